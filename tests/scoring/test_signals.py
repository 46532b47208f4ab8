"""Signals as plants have them: long tails, historians, curves, counters, angles, hard limits."""

import numpy as np
import pytest

from tests.scoring.streams import MIDNIGHT, guilty, machine, monitor, noise, run, weather


def minutes(values):
    return MIDNIGHT + 60.0 * np.arange(len(values))


def opened_after(points, row):
    return [each.id for each in points.incidents if each.id > row]


@pytest.mark.parametrize("length", [1, 15])
def test_a_fault_is_found_the_twentieth_time(length):
    values = 4 * weather(20_000) + 0.3 * noise(20_000, seed=1)
    starts = range(6000, 20_000, 700)
    for start in starts:
        values[start : start + length, 4] += 6
    found = [each.id - 1 for each in run(values).incidents if each.channels[0].name == "e"]
    assert set(starts) <= set(found)


def test_blips_of_long_tailed_channels_are_quiet_and_a_shift_is_not():
    values = np.random.default_rng(3).lognormal(1, 0.9, size=(20_000, 6))
    values[19_000:19_080, 2] += 50
    points = run(values)
    assert len(opened_after(points, 5000)) <= 4
    assert (points.channel[19_020:19_080] == "c").all()


def test_a_historians_ramps_and_plateaus_are_quiet():
    random = np.random.default_rng(0)
    stored = np.cumsum(np.ceil(random.lognormal(3, 1.2, (3, 2000))), axis=1)
    rows = np.arange(25_000)
    values = np.transpose([np.interp(rows, at, random.integers(70, 74, 2000)) for at in stored])
    assert len(opened_after(run(values, MIDNIGHT + rows), 6000)) <= 2


def test_a_historians_lines_are_as_quiet_when_they_are_rounded():
    random = np.random.default_rng(0)
    stored = np.cumsum(np.ceil(random.lognormal(4.5, 1.2, (3, 500))), axis=1)
    rows = np.arange(12_000)
    values = np.transpose([np.interp(rows, at, random.normal(size=500)) for at in stored])
    exact, rounded = (
        run(each, MIDNIGHT + rows, baseline=2000) for each in (values, values.round(3))
    )
    assert rounded.outlier.sum() <= exact.outlier.sum() + 10


def test_a_brief_small_shift_in_many_channels_is_pooled():
    values = noise(4000, 40)
    values[3000:3003] += 2 * np.sign(noise(1, 40, seed=1))
    assert opened_after(run(values), 1000) == [3001]


def test_a_curved_relation_holds_at_new_loads_and_its_break_is_found():
    speed = np.random.default_rng(0).uniform(0.3, 1, 80).repeat(150)
    values = np.c_[speed, speed**2, speed**3, 2 * speed] + 0.003 * noise(12_000, 4)
    healthy = values[:, 2].copy()
    values[11_000:11_500, 2] += 0.05
    points = run(values, minutes(values))
    assert opened_after(points, 3000) == [11_001]
    assert guilty(points)[-1] == "c"
    assert abs(points.records["expected"][11_000:11_500, 2] - healthy[11_000:11_500]).mean() < 0.01


@pytest.mark.parametrize("wrap", [np.inf, 4096, 500])
def test_a_counter_is_watched_by_its_rate_through_resets(wrap):
    rate = 3 + 0.2 * noise(6000, 2)
    rate[5000:5050, 0] *= 2
    values = np.c_[np.cumsum(rate[:, 0]) % wrap, rate[:, 1]]
    points = run(values, minutes(values))
    assert opened_after(points, 0) == [5001]
    if wrap == np.inf:
        assert points.expected[5049] == pytest.approx(values[4999, 0] + 150, abs=15)


def test_a_meter_that_starts_after_the_baseline_is_found_to_be_a_counter():
    rate = (3 + 0.2 * noise(6000, 1)) * (np.arange(6000) > 700)[:, None]
    rate[5000:5050] *= 2
    values = np.c_[80 + np.cumsum(rate), noise(6000, 1, seed=1)]
    assert opened_after(run(values, minutes(values)), 1000) == [5001]


def test_a_kind_that_is_named_wins_and_can_be_changed_on_a_live_stream():
    rate = 3 + 0.2 * noise(4000, 1)
    rate[3500:3520] *= 2
    values = np.c_[np.cumsum(rate), noise(4000, 1, seed=1)]
    assert not run(values, channel_info={"a": {"kind": "gauge"}}).incidents
    model = monitor(2, channel_info={"a": {"kind": "gauge"}})
    model.update(values[:1000])
    model.configure(model.settings.patched({"channel_info": {"a": {"kind": "counter"}}}))
    assert opened_after(model.update(values[1000:]), 0) == [3501]


@pytest.mark.parametrize("turns", [0, 9])
def test_an_angle_passes_north_quietly(turns):
    values = noise(8000, 2)
    values[:, 0] += 5 * weather(8000)[:, 0] + np.linspace(0, 360 * turns, 8000)
    values[7000:7020, 0] += 170
    values[:, 0] %= 360
    points = run(values, channel_info={"a": {"kind": "angle"}})
    crossings = np.flatnonzero(abs(np.diff(values[:7000, 0])) > 180) + 1
    assert len(crossings) > 10
    assert not points.outlier[crossings].any()
    assert 7001 in opened_after(points, 4000)
    assert len(opened_after(points, 2000)) <= 2
    assert abs((points.expected[7001] - values[6999, 0] + 180) % 360 - 180) < 10


@pytest.mark.parametrize("limit", [{"max": 2.5}, {"min": -2.5}])
def test_a_reading_beyond_a_hard_limit_is_an_outlier_at_once_and_always(limit):
    values = noise(3000, 2)
    points = run(values, channel_info={"b": limit}, threshold=0.99, accept_after=10)
    beyond = (values[500:, 1] > limit.get("max", 9)) | (values[500:, 1] < limit.get("min", -9))
    assert beyond.sum() > 5
    assert np.array_equal(points.outlier[500:], beyond)
    assert set(guilty(points)) == {"b"}
    assert points.incidents[0].channels[0].limit == next(iter(limit.values()))


def test_expected_values_stay_plausible_when_channels_are_nearly_copies():
    values = machine(4000)
    values[:, 1] = values[:, 0] + 1e-9 * noise(4000, 1)[:, 0]
    values[2000:2300, 1] += 5
    values[3000:3100, 2] = 1e12
    assert abs(run(values).records["expected"][500:]).max() < 10


def test_a_step_in_the_baseline_is_pointed_out():
    values = noise(600)
    values[300:, 2] += 8
    values[:, 3] += 8 * (np.arange(600) // 50 % 2)
    values[:, 4] += np.linspace(0, 20, 600)
    model = monitor()
    model.update(values)
    (note,) = model.status().notes
    assert "step in c," in note


@pytest.mark.parametrize("seed", range(3))
def test_two_blips_close_together_on_a_long_tailed_channel_are_not_noise(seed):
    values = np.exp(noise(9000, seed=seed))
    values[[8000, 8006], 2] = np.sort(values[:8000, 2])[-2]
    assert not run(values).outlier[8000:8040].any()
