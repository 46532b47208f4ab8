"""What real feeds do: holes, odd channels, wild values and bad clocks."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.scoring.streams import MIDNIGHT, guilty, machine, monitor, noise, run, weather


def test_missing_values_are_counted_filled_and_raise_no_alarm():
    values = machine(3000)
    values[np.random.default_rng(1).random(values.shape) < 0.1] = np.nan
    values[1000:1050] = np.nan
    points = run(values)[500:]
    assert np.array_equal(points.missing, np.isnan(values[500:]).sum(axis=1))
    assert np.isfinite(points.score).all()
    assert np.isfinite(points.records["expected"]).all()
    assert points.outlier.sum() <= 1


def test_a_missing_channel_is_filled_from_its_partners():
    healthy = machine(1500)
    values = healthy.copy()
    values[1000:, 2] = np.nan
    assert np.std(run(values).records["expected"][1000:, 2] - healthy[1000:, 2]) < 0.3


@pytest.mark.parametrize("stream", [machine, weather])
def test_a_channel_that_leaves_and_returns_is_quiet_and_still_watched(stream):
    values = stream(6000)
    values[1500:5000, 3] = np.nan
    values[5500:5600, 3] += 10
    points = run(values)
    assert not points.outlier[5000:5100].any()
    assert (points.channel[5500:5600] == "d").all()


def test_a_fault_on_a_sparse_channel_is_one_incident():
    values = noise(8000)
    values[6000:7000, 0] += 15
    values[np.arange(8000) % 40 > 0, 0] = np.nan
    assert guilty(run(values)) == ["a"]


@pytest.mark.parametrize(("level", "change"), [(0, 1), (0, 1e-3), (21.5, 0.1), (-3e9, 1e5)])
def test_a_constant_channel_is_quiet_until_it_changes(level, change):
    values = noise(1500)
    values[:, 2] = level * (1 + 1e-15 * values[:, 2])
    values[1000:1100, 2] += change
    points = run(values)
    assert np.flatnonzero(points.outlier).tolist() == list(range(1000, 1100))
    assert points.expected[1050] == pytest.approx(level)


def test_a_pause_that_began_in_the_baseline_is_not_stuck():
    values = noise(1000)
    values[300:700, 0] = 0.2
    assert not run(values).outlier.any()


def test_a_wholly_constant_stream_scores_next_to_nothing():
    assert run(np.ones((800, 3))).score[500:].max() < 0.01


ODD = {
    "binary": lambda n, random: random.random(n) < 0.3,
    "rare switch": lambda n, random: np.isin(np.arange(n) // 10, [20, *range(300, 380), 700]),
    "quantised": lambda n, random: np.round(0.3 * random.normal(size=n)),
    "counter": lambda n, random: 1e9 + np.cumsum(random.poisson(3, n)),
    "clock": lambda n, random: np.arange(n),
    "sawtooth": lambda n, random: np.arange(n) % 150,
    "sample and hold": lambda n, random: random.normal(size=n // 10).repeat(10),
}


@pytest.mark.parametrize("kind", ODD)
@pytest.mark.parametrize("copies", [1, 2])
def test_odd_and_duplicated_channels_are_quiet_and_hide_nothing(kind, copies):
    values = noise(10_000)
    values[:, :copies] = ODD[kind](10_000, np.random.default_rng(0))[:, None]
    values[9900:, 5] += 10
    points = run(values)
    assert points.outlier[:9900].mean() < 0.002
    assert (points.channel[9900:] == "f").all()


def test_units_and_offsets_do_not_matter():
    values = machine(1500)
    values[1200:1300, 1] += 3
    scaled = values * [1e-150, 1e-9, -1, 1e9, 1e150, 1] + [0, 0, 0, 0, 0, 1e6]
    assert run(scaled).score[500:] == pytest.approx(run(values).score[500:], abs=1e-3)


@pytest.mark.parametrize("row", [0, 250, 700])
@pytest.mark.parametrize("wild", [1e300, -1.7e308, -9999])
def test_one_wild_value_does_not_blind_the_model(row, wild):
    values = machine(1500)
    values[row, 1] = wild
    values[1200:1300, 1] += 2
    points = run(values)
    assert guilty(points) == ["b"] * (1 + (row > 500))
    assert points.outlier[:1200].sum() == (row > 500)


@pytest.mark.parametrize(("baseline", "channels"), [(20, 1), (20, 60), (50, 1000), (100_000, 2)])
def test_any_baseline_and_width(baseline, channels):
    values = noise(baseline + 400, channels)
    values[-50:, -1] += 12
    points = run(values, baseline=baseline)
    assert points.outlier[:-50].sum() <= 8
    assert (points.records["blamed"][-50:, 0] == channels - 1).all()
    assert points.outlier[-50:].all()


def test_a_late_channel_joins_and_the_others_keep_their_model():
    values, model = machine(3000), monitor(5)
    values[900:2000, 0] += 10
    values[2500:2600, 5] *= -1
    model.update(values[:600, :5])
    model.add_channels(["f"])
    points = model.update(values[600:])
    assert points.outlier[300:1100].all()
    assert guilty(points) == ["a", "f"]


@pytest.mark.parametrize("stream", [machine, weather])
def test_a_gap_is_no_alarm(stream):
    kept = np.r_[:1500, 4500:5000]
    values = stream(5000)
    values[:, 0] = np.arange(5000)
    points = run(values[kept], t=MIDNIGHT + kept)
    assert not points.outlier[1500:1700].any()


@pytest.mark.parametrize("stream", [noise, weather])
def test_a_wild_value_right_after_a_gap_is_one_outlier(stream):
    values, t = stream(2500), MIDNIGHT + np.arange(2500.0)
    t[2000:] += 50_000
    values[2000, 1] = -9999
    assert np.flatnonzero(run(values, t).outlier[1990:2100]).tolist() == [10]


def daily(t, zone="UTC"):
    """A machine that runs from 8:00 to 17:00 by the wall clock."""
    hours = np.array([datetime.fromtimestamp(each, ZoneInfo(zone)).hour for each in t])
    return 10.0 * ((hours >= 8) & (hours < 17))[:, None] + noise(len(t), 2) / 3


@pytest.mark.parametrize("days", [75, 285])  # the clocks change on days 88 and 298
def test_short_and_long_days_raise_no_alarm(days):
    t = MIDNIGHT + days * 86_400 + 900 * np.arange(96 * 20)
    points = run(daily(t, "Europe/Madrid"), t, period="1d", timezone="Europe/Madrid")
    assert not points.outlier.any()
    assert points.records["parts"][96 * 12 :, points.columns.parts.index("cycle")].max() < 0.45


@pytest.mark.parametrize("flaw", ["late", "repeated", "swapped", "future", "past", "none"])
def test_a_bad_timestamp_is_no_alarm_and_the_cycle_is_still_watched(flaw):
    t = MIDNIGHT + 900.0 * np.arange(2000)
    values = daily(t)
    values[96 * 18 : 96 * 19] = noise(96, 2) / 3  # a day off
    rows = np.arange(700, 1500, 37)
    if flaw == "swapped":
        t[rows], t[rows + 1] = t[rows + 1], t[rows]
    else:
        slips = {"late": -40_000, "repeated": -900, "future": 1e9, "past": -1.7e9, "none": np.nan}
        t[rows] += slips[flaw]
    (incident,) = run(values, t, period="1d").incidents
    assert (incident.signal, incident.id // 96) == ("cycle", 18)


def test_a_wild_time_does_not_end_an_incident_before_it_starts():
    values, t = noise(1200), MIDNIGHT + np.arange(1200.0)
    values[1000:1100, 0] += 10
    t[1099] = 5.0
    (incident,) = run(values, t).incidents
    assert (incident.start, incident.end) == (t[1000], t[1098])
