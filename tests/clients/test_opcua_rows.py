"""Change-only values become rows, whatever the sources' clocks do."""

import itertools

from asyncua import ua
from hypothesis import given
from hypothesis import strategies as st

from topostream_client.opcua import values
from topostream_client.opcua.rows import Change, RowMaker

NOON = 1_742_212_800.0


class Plant:
    """Changes by monotonic time, from a server whose clock shows noon at 0."""

    def __init__(self, interval=1.0, last=None, **initial):
        self.maker = RowMaker(interval, NOON, 0.0, last)
        self.rows = []
        for name, value in initial.items():
            self.change(0, name, value, NOON - 50_000)

    def change(self, received, name, value, source):
        self.maker.add(hash(name), Change({name: value}, source, received))

    def until(self, known):
        self.rows += [(round(t - NOON, 3), row) for t, row in self.maker.until(known)]

    def column(self, name):
        return {t: row[name] for t, row in self.rows}


def test_a_steady_value_is_in_every_row_for_hours_and_its_age_is_no_rows_time():
    plant = Plant(interval=10, level=4.0)
    for known in range(0, 6 * 3600 + 1, 30):
        plant.until(known)
    assert plant.column("level") == dict.fromkeys(range(0, 6 * 3600 + 1, 10), 4.0)


def test_changes_go_by_their_source_times_and_bad_ones_stay_missing():
    plant = Plant(temp=20.0, flow=3.0)
    plant.change(3.2, "temp", 21.0, NOON + 1.5)
    plant.change(3.2, "temp", 22.0, NOON + 3.0)
    plant.change(3.2, "flow", None, NOON + 2.9)
    plant.until(4.0)
    plant.change(5.5, "flow", 3.5, NOON + 5.4)
    plant.until(6.5)
    assert plant.column("temp") == {0: 20, 1: 20, 2: 21, 3: 22, 4: 22, 5: 22, 6: 22}
    assert list(plant.column("flow").values()) == [3, 3, 3, None, None, None, 3.5]


def test_nothing_is_sent_while_everything_is_bad():
    plant = Plant(temp=None)
    plant.change(2.5, "temp", 1.0, NOON + 2.5)
    plant.until(4)
    assert plant.column("temp") == {3: 1, 4: 1}


def test_rows_follow_a_source_whose_clock_is_not_the_servers():
    plant = Plant(temp=0.0)
    for second in range(1, 8):
        plant.change(second, "temp", float(second), NOON - 10**7 + second)
        plant.until(second - 2)
    assert plant.column("temp") == {second - 10**7: second for second in range(6)}


def test_one_wild_or_frozen_clock_moves_neither_the_rows_nor_the_others():
    plant = Plant(a=0.0, b=0.0, unset=0.0, frozen=0.0)
    for second in range(1, 10):
        wild = 10**9 if second == 4 else 0
        plant.change(second, "a", float(second), NOON + second + wild)
        plant.change(second, "b", float(second), NOON + second)
        plant.change(second, "unset", float(second), float(second))
        plant.change(second, "frozen", float(second), NOON - 50_000)
        plant.until(second - 0.5)
    for name in ("a", "b", "unset", "frozen"):
        assert plant.column(name) == {second: second for second in range(9)}, name


def test_a_clock_that_is_set_leaves_a_gap_and_invents_no_rows():
    for step in (86_400, 1800, -1800):
        plant = Plant(temp=0.0)
        for second in range(1, 13):
            plant.change(second, "temp", float(second), NOON + second + step * (second > 5))
            plant.until(second - 2)
        # The two seconds of lateness may be in both clocks.
        assert len(plant.rows) <= 11 + 2
        assert plant.rows[-1] == (10 + step, {"temp": 10})


def test_a_new_connection_repeats_no_row_and_fills_no_outage():
    again = Plant(last=NOON + 2, temp=1.0)
    again.until(4)
    assert list(again.column("temp")) == [3, 4]
    later = Plant(last=NOON - 20, temp=1.0)
    later.until(1)
    assert list(later.column("temp")) == [0, 1]


@given(st.lists(st.tuples(st.sampled_from("abc"), st.floats(0.01, 3), st.floats(0, 0.9))))
def test_each_row_has_the_last_value_at_or_before_its_time(changes):
    plant = Plant(a=-1.0, b=-1.0, c=-1.0)
    times = list(itertools.accumulate(round(gap, 2) for _, gap, _ in changes))
    received = 0.0
    for number, ((name, _, delay), t) in enumerate(zip(changes, times, strict=True)):
        received = max(received, t + delay)
        plant.until(received - 2)
        plant.change(received, name, float(number), NOON + t)
    plant.until(received + 3)
    first = plant.rows[0][0]
    assert [t for t, _ in plant.rows] == [first + number for number in range(len(plant.rows))]
    for t, row in plant.rows:
        before = {each[0]: n for n, each in enumerate(changes) if times[n] <= t + 1e-3}
        assert row == dict.fromkeys("abc", -1) | before


def test_a_single_precision_value_is_read_as_it_was_written():
    def read(value, kind):
        return values.content(ua.DataValue(ua.Variant(value, kind)))

    sent = 21.799999237060547
    assert read(sent, ua.VariantType.Float) == 21.8
    assert read([sent, 1.5], ua.VariantType.Float) == [21.8, 1.5]
    assert read(sent, ua.VariantType.Double) == sent
