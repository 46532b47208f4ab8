"""Durations are times: sample rates, long memory, and wear."""

import numpy as np
import pytest

from benchmarks import pump_station
from tests.scoring.streams import MIDNIGHT, guilty, machine, noise, run, smoothed
from topostream import Monitor

DAY = 86_400


@pytest.mark.parametrize(("step", "seed"), [(10, 3), (30, 7), (300, 7)])
def test_a_machine_gives_the_same_incidents_at_any_rate(step, seed):
    values, t = pump_station.readings(seed=seed, step=step)
    points = Monitor(pump_station.CHANNELS, maps=[]).update(values, t)
    t -= t[0]
    false = [each for each in points.incidents if t[each.id - 1] > pump_station.WEEK]
    for fault in pump_station.FAULTS:
        inside = [each for each in false if fault.start <= t[each.id - 1] < fault.end]
        inside = [each for each in inside if each.channels[0].name == fault.channel]
        false = [each for each in false if each not in inside]
        middle = (fault.start + fault.end) / 2
        assert 1 <= len(inside) <= 4
        assert t[inside[0].id - 1] < middle
        assert points.outlier[(middle < t) & (t < fault.end)].mean() > 0.5
    assert len(false) <= 4


@pytest.mark.parametrize(("rate", "limit"), [(0.4, {"max": 12}), (-0.4, {"min": -12}), (0.4, {})])
def test_wear_is_a_drift_with_its_rate_and_the_date_of_its_limit(rate, limit):
    days = np.arange(30 * 144) / 144
    values = machine(len(days))
    values[:, 3] += rate * np.maximum(days - 22, 0)
    (incident,) = run(values, MIDNIGHT + DAY * days, channel_info={"d": limit}).incidents
    assert (incident.signal, incident.trend.channel, incident.end) == ("drift", "d", None)
    assert incident.trend.per_day == pytest.approx(rate, rel=0.1)
    if limit:
        assert (incident.trend.limit_at - MIDNIGHT) / DAY == pytest.approx(52, abs=3)
    else:
        assert incident.trend.limit_at is None


def test_a_clog_on_a_fast_feed_is_one_incident_to_its_end():
    clog = next(fault for fault in pump_station.FAULTS if fault.name == "clog")
    values, t = pump_station.readings(seed=42, step=2)
    kept = t - t[0] < clog.end
    points = Monitor(pump_station.CHANNELS, maps=[]).update(values[kept], t[kept])
    seconds = t[kept] - t[0]
    assert len([each for each in points.incidents if seconds[each.id - 1] >= clog.start]) == 1
    assert points.outlier[seconds > (clog.start + clog.end) / 2].all()


def test_a_slow_climb_is_found_on_a_fast_feed():
    values = noise(150_000, 2)
    values[120_000:, 1] += np.linspace(0, 6, 30_000)
    points = run(values, MIDNIGHT + np.arange(150_000.0))
    assert set(guilty(points)) == {"b"}
    assert points.outlier[135_000:].all()


def test_a_climb_of_some_minutes_is_an_alarm_but_no_drift():
    values = noise(9000, 2)
    values[7500:, 1] += np.linspace(0, 12, 1500)
    incidents = run(values, MIDNIGHT + np.arange(9000.0)).incidents
    assert {(each.channels[0].name, each.trend) for each in incidents} == {("b", None)}


def test_a_year_of_seasons_is_no_drift():
    days = np.arange(365 * 48) / 48
    weather = 10 * np.sin(2 * np.pi * days / 365) + 3 * smoothed(noise(len(days), 1), 0.99)[:, 0]
    weather += 4 * np.sin(2 * np.pi * days)
    values = np.c_[weather, 0.6 * weather, 40 - weather] + 0.3 * noise(len(days), 3, seed=1)
    points = run(values, MIDNIGHT + DAY * days)
    assert not any(each.trend for each in points.incidents)
    assert points.outlier.mean() < 0.005


@pytest.mark.parametrize("step", [20, 300])
def test_a_weekend_is_still_known_a_month_later(step):
    days = np.arange(0, 45 * DAY, step) / DAY
    idle = ((days > 5) & (days < 7)) | ((days > 12) & (days < 14)) | (days > 44)
    load = np.where(
        idle, 0.2, 0.8 + 0.05 * smoothed(noise(len(days), 1), np.exp(-step / 3600))[:, 0]
    )
    values = np.c_[load, load**2, 1 - load, load**3] + 0.005 * noise(len(days), 4, seed=1)
    points = run(values, MIDNIGHT + DAY * days)
    assert points.outlier[(days > 5) & (days < 7)].any()
    assert points.outlier[days > 44].mean() < 0.01


@pytest.mark.parametrize(("step", "length"), [(1, 600), (10, 60)])
def test_accept_after_can_be_a_duration(step, length):
    values = noise(3000)
    values[1000:, 1] += 10
    (incident,) = run(values, MIDNIGHT + step * np.arange(3000.0), accept_after="10m").incidents
    assert (incident.end_seq, incident.resolution) == (1000 + length, "accepted_automatically")


def test_the_default_accepts_nothing_within_hours_on_a_fast_feed():
    values = noise(12_000, 2)
    values[1000:, 1] += 10
    (incident,) = run(values, MIDNIGHT + np.arange(12_000.0)).incidents
    assert (incident.standing, incident.resolution) == (True, None)
