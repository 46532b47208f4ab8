import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.streams import names, simulated
from topostream import Monitor
from topostream.persistence import codec
from topostream.preprocessing.aligner import Aligner
from topostream.schema.settings import Settings

NAN = np.nan


def one_at_a_time(readings, channels):
    """(t, channel, value) triples as a table."""
    table = np.full((len(readings), channels), NAN)
    for row, (_, channel, value) in zip(table, readings, strict=True):
        row[channel] = value
    return table, np.array([t for t, _, _ in readings], float)


def aligned(readings, channels=2, **settings):
    aligner = Aligner(Settings(interval="10s", **settings), channels)
    values, t = aligner.push(*one_at_a_time(readings, channels))
    return np.c_[t, values].tolist(), aligner


def both(t, value):
    return [(t, 0, value), (t + 1, 1, -value)]


def test_readings_sent_apart_give_the_points_of_rows():
    values, t = simulated(700, faults=[(600, 20, 2)])
    readings = [(t[i], c, values[i, c]) for i in range(700) for c in range(4)]
    apart = Monitor(names(values), interval="1h", period="1d").update(*one_at_a_time(readings, 4))
    assert apart.rows() == Monitor(names(values), period="1d").update(values, t).rows()


def test_a_complete_row_closes_at_once():
    rows, _ = aligned(both(0, 1) + both(10, 2) + both(20, 3) + [(30, 0, 4)])
    assert rows == [[0, 1, -1], [10, 2, -2], [20, 3, -3]]


def test_a_silent_channel_is_held_and_then_missing():
    rows, _ = aligned(both(0, 1) + [(t, 0, t) for t in range(10, 70, 10)], hold="20s")
    np.testing.assert_equal([row[2] for row in rows[:5]], [-1, -1, -1, NAN, NAN])


def test_a_reading_within_the_lateness_reaches_its_row():
    start = both(0, 1) + both(10, 2) + both(20, 3)
    rows, aligner = aligned(
        [*start, (30, 0, 4), (40, 0, 5), (50, 0, 6), (35, 1, -4)], lateness="30s"
    )
    assert (rows[3], aligner.late) == ([30, 4, -4], 0)
    rows, aligner = aligned([*start, (30, 0, 4), (40, 0, 5), (55, 0, 6), (35, 1, -4)])
    assert (rows[3], aligner.late) == ([30, 4, -3], 1)


def test_a_wild_time_closes_nothing():
    steady = [reading for t in range(0, 100, 10) for reading in both(t, t)]
    rows, aligner = aligned([*steady[:9], (4e9, 0, 7), (4e9, 1, 7), *steady[9:]])
    assert rows == aligned(steady)[0]
    assert aligner.late == 2


@pytest.mark.parametrize("jump", [1e6, -1e6])
def test_the_grid_follows_a_real_jump(jump):
    times = [0, 10, 20, jump, jump + 10, jump + 20]
    rows, _ = aligned([reading for t in times for reading in both(t, 1)], hold="1s")
    assert [row[0] for row in rows] == times


@pytest.mark.parametrize("step", [-30, -100, -1e8])
def test_rows_go_on_at_once_when_the_clock_of_arrivals_goes_back(step):
    """The rare channel is the last to report before the step."""
    before = [(t, 0, 1) for t in range(0, 100, 10)] + [(95, 1, 1)]
    table, arrived = one_at_a_time(before + [(step + t, 0, 2) for t in range(100, 150, 10)], 2)
    points = Monitor(2, interval="10s").update(table, arrived=arrived)
    assert points.t.tolist() == [*range(0, 100, 10), *(step + t for t in range(100, 150, 10))]


def test_a_fast_channel_is_averaged_and_none_of_its_readings_is_lost():
    fast = [(t, 0, t) for t in range(60)]
    rows, aligner = aligned(sorted(fast + [(t, 1, t) for t in range(0, 60, 10)]))
    assert rows == [[t, t + 4.5, t] for t in range(0, 60, 10)]
    assert aligner.late == 0


@pytest.mark.parametrize(("lateness", "lost"), [(None, True), ("5m", False)])
def test_a_sensor_that_uploads_in_batches_does_not_turn_the_grid_back(lateness, lost):
    readings = []
    for upload in range(0, 3000, 300):
        readings += [(t, channel, t) for channel in (0, 1) for t in range(upload, upload + 300, 10)]
    rows, aligner = aligned(readings, lateness=lateness)
    assert [row[0] for row in rows] == list(range(0, 3000, 10))
    assert aligner.is_losing_readings == lost == any(row[2] != row[0] for row in rows)


def test_a_channel_too_rare_to_join_is_named_in_the_status():
    values = simulated(2000, 2)[0]
    values[np.arange(2000) % 300 > 0, 1] = NAN
    monitor = Monitor(["fast", "rare"], maps=[])
    monitor.update(values)
    assert [note.partition(".")[0] for note in monitor.status().notes] == [
        "Too few values to be scored: rare"
    ]


READINGS = st.lists(
    st.tuples(st.floats(0, 400) | st.floats(-1e10, 1e10), st.integers(0, 2), st.floats(-9, 9)),
    max_size=40,
)


@given(READINGS, st.integers(0, 40))
def test_rows_do_not_depend_on_batches_or_a_restore(readings, cut):
    settings = Settings(interval="10s")
    table, t = one_at_a_time(readings, 3)
    first = Aligner(settings, 3)
    before = first.push(table[:cut], t[:cut])
    after = Aligner.restored(codec.load(codec.dump(first.state())), settings).push(
        table[cut:], t[cut:]
    )
    whole = Aligner(settings, 3).push(table, t)
    np.testing.assert_equal(np.vstack([before[0], after[0]]), whole[0])
    np.testing.assert_equal(np.r_[before[1], after[1]], whole[1])
    assert (whole[1] % 10 == 0).all()


def test_without_an_interval_the_status_suggests_one():
    monitor = Monitor(3, maps=[])
    monitor.update(*one_at_a_time([(t, t % 3, 1.0) for t in range(30)], 3))
    assert any("interval" in note for note in monitor.status().notes)
