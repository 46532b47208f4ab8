from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from topostream.preprocessing.clock import Clock
from topostream.schema.times import as_seconds, to_seconds

STEADY = 1e9 + 60.0 * np.arange(50)


def read(t, period=None, timezone="UTC"):
    return Clock(period, timezone).read(np.array(t, float), 1)


@pytest.mark.parametrize("wild", [4e9, 0.0])
def test_one_wild_time_does_not_move_the_clock(wild):
    t = STEADY.copy()
    t[20] = wild
    timing = read(t)
    assert np.flatnonzero(~timing["on_time"]).tolist() == [20]
    assert not timing["gap"][21:].any()


@pytest.mark.parametrize("wild", [4e9, 0.0])
def test_a_wild_first_time_is_got_over(wild):
    clock = Clock(None, "UTC")
    timing = clock.read(np.r_[wild, STEADY], 1)
    assert timing["on_time"][4:].all()
    assert clock.interval == pytest.approx(60)


def test_a_night_without_samples_is_one_gap():
    timing = read(np.r_[STEADY, STEADY + 50_000])
    assert np.flatnonzero(timing["gap"]).tolist() == [50]
    assert timing["on_time"][52:].all()


def test_a_clock_set_back_is_followed():
    timing = read(np.r_[STEADY, STEADY - 1e6])
    assert timing["on_time"][52:].all()
    assert not timing["gap"].any()


def test_a_feed_that_slows_down_stops_being_gaps():
    timing = read(np.r_[STEADY, STEADY[-1] + 3600.0 * np.arange(1, 20)])
    assert not timing["gap"][53:].any()


def test_repeated_times_are_on_time():
    timing = read(np.repeat(STEADY, 3))
    assert timing["on_time"].all()
    assert not timing["gap"].any()


@pytest.mark.parametrize(("day", "hours"), [((2025, 3, 30), 23), ((2025, 10, 26), 25)])
def test_phases_follow_the_wall_clock_when_it_changes(day, hours):
    zone = ZoneInfo("Europe/Madrid")
    t = datetime(*day, tzinfo=zone).timestamp() + 3600.0 * np.arange(48)
    timing = read(t, "1d", "Europe/Madrid")
    wall = [datetime.fromtimestamp(time, zone).hour for time in t]
    np.testing.assert_allclose(timing["phase"] * 24, wall, atol=1e-9)
    assert (timing["cycle"] == timing["cycle"][0]).sum() == hours


def test_samples_without_times_have_a_phase_only_by_count():
    assert read([np.nan] * 5, 4)["phase"].tolist() == [0, 0.25, 0.5, 0.75, 0]
    assert np.isnan(read([np.nan] * 5, "1d")["phase"]).all()


@given(st.lists(st.floats(-1e11, 1e11) | st.just(np.nan), min_size=1), st.integers(0, 20))
def test_any_times_give_the_same_timing_in_any_batches(t, cut):
    t, clock = np.array(t), Clock("8h", "Asia/Kathmandu")
    parts = [*clock.read(t[:cut], 1).tolist(), *clock.read(t[cut:], cut + 1).tolist()]
    whole = read(t, "8h", "Asia/Kathmandu")
    np.testing.assert_equal(parts, whole.tolist())
    assert not ((whole["phase"] < 0) | (whole["phase"] >= 1)).any()


@pytest.mark.parametrize(
    "time",
    [
        1735689600.5,
        1735689600500,
        1735689600500000,
        1735689600500000000,
        "1735689600500",
        "2025-01-01T00:00:00.5Z",
        "2025-01-01 00:00:00.500",
        "2025-01-01T01:00:00.5+01:00",
    ],
)
def test_every_way_to_write_a_time(time):
    assert to_seconds(time) == as_seconds([time])[0] == 1735689600.5


@pytest.mark.parametrize("time", ["noon", True, [1]])
def test_what_is_not_a_time_is_refused(time):
    with pytest.raises(ValueError, match=r"^t "):
        to_seconds(time)


def test_a_number_too_wild_for_any_unit_is_no_time():
    assert np.isnan([to_seconds(10**400), *as_seconds([1e30, -np.inf])]).all()


@pytest.mark.parametrize("time", ["2024-12-31T24:00:00Z", "2024-12-31T23:59:60Z"])
def test_the_end_of_a_day(time):
    assert to_seconds(time) == 1735689600


@pytest.mark.parametrize("burst", [2, 5, 40])
def test_the_pauses_between_bursts_are_not_gaps(burst):
    index = np.arange(400)
    timing = read(1e9 + index // burst * 3000.0 + index % burst * 0.01)
    assert timing["on_time"][50:].all()
    assert not timing["gap"][50:].any()
