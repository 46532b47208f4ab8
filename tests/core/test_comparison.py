"""Finding the odd one among simulated like machines."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.fleets import CHANNELS, pump
from topostream.comparison import Machine, compare
from topostream.schema.settings import Settings

LOADS = (0.5, 0.6, 0.7, 0.8)
HEAD = CHANNELS.index("head")


def fleet(loads=LOADS):
    return [pump(load, seed) for seed, load in enumerate(loads)]


def compared(tables, **info):
    given = Settings(channel_info=info)
    return compare([Machine(str(i), CHANNELS, each, given) for i, each in enumerate(tables)])


def odd(comparison):
    return {each.name: each.channels[0].name for each in comparison.streams if each.odd}


@pytest.mark.parametrize("channel", CHANNELS)
def test_a_sensor_that_was_always_wrong_is_named(channel):
    tables = fleet()
    tables[2][:, CHANNELS.index(channel)] *= 1.2
    found = compared(tables)
    assert odd(found) == {"2": channel}
    first, *others = found.streams
    blamed = first.channels[0]
    assert blamed.kind == "high"
    assert blamed.share > 0.7
    assert blamed.observed / blamed.expected == pytest.approx(1.2, abs=0.04)
    assert math.hypot(first.x, first.y) > 1 > max(math.hypot(o.x, o.y) for o in others)


@pytest.mark.parametrize("far", [0.2, 1.3])
def test_a_load_that_no_other_reaches_is_not_odd(far):
    tables = fleet([0.55, 0.6, 0.65, far])
    assert odd(compared(tables)) == {}
    tables[1][:, HEAD] *= 0.88
    assert odd(compared(tables)) == {"1": "head"}


@pytest.mark.parametrize(
    ("kind", "spoil"),
    [
        ("stuck", lambda head: np.full_like(head, head.mean())),
        ("erratic", lambda head: head + np.random.default_rng(0).normal(0, 0.3, len(head))),
        ("unresponsive", lambda head: head.mean() + (head.mean() - head) / 4),
        ("high", lambda head: head * 100),
    ],
)
def test_a_broken_sensor_is_blamed_and_not_those_it_predicts(kind, spoil):
    tables = fleet()
    tables[1][:, HEAD] = spoil(tables[1][:, HEAD])
    found = compared(tables)
    assert odd(found) == {"1": "head"}
    assert found.streams[0].channels[0].kind == kind


def test_three_machines_name_the_odd_one_and_two_only_differ():
    tables = fleet([0.6, 0.65, 0.7])
    tables[0][:, HEAD] *= 1.3
    assert odd(compared(tables)) == {"0": "head"}
    pair = compared(tables[:2])
    assert odd(pair) == {}
    assert [(each.oddness > 0.5, each.channels[0].name) for each in pair.streams] == [
        (True, "head")
    ] * 2


def test_machines_with_one_fault_do_not_hide_each_other_and_lie_together():
    tables = fleet(np.linspace(0.5, 0.9, 30))
    for index in (3, 14, 15, 22):
        tables[index][:, HEAD] *= 1.15
    found = compared(tables)
    assert odd(found) == dict.fromkeys(("3", "14", "15", "22"), "head")
    assert np.ptp([math.atan2(each.y, each.x) for each in found.streams[:4]]) < 0.3


def test_channel_sets_may_differ():
    tables = fleet([0.5, 0.55, 0.6, 0.65, 0.7])
    tables[1][:, HEAD] *= 1.2
    kept = [[3, 2, 1, 0], [1, 2, 3], [0, 1, 2], [0, 1, 2, 3], [0, 2, 3]]
    machines = [
        Machine(str(i), [CHANNELS[c] for c in columns], tables[i][:, columns])
        for i, columns in enumerate(kept)
    ]
    machines += [Machine("fan", ["rpm"], tables[0][:, :1]), Machine("new", CHANNELS, tables[0][:9])]
    found = compare(machines)
    assert odd(found) == {"1": "head"}
    assert len(found.streams) == 5
    assert [(each.name, each.reason[:16]) for each in found.skipped] == [
        ("fan", "no other stream "),
        ("new", "it has 9 samples"),
    ]


def test_glitches_gaps_counters_and_passing_faults_make_no_machine_odd():
    tables = fleet()
    tables[0][::90, HEAD] = -9999
    tables[1][np.arange(len(tables[1])) % 5 > 0, 0] = np.nan
    tables[2][100:120, HEAD] += 1
    machines = [
        Machine(str(i), [*CHANNELS, "hours"], np.c_[each, 10.0**i + np.arange(len(each))])
        for i, each in enumerate(tables)
    ]
    assert "hours" not in machines[0].readings
    found = compare(machines)
    assert (odd(found), found.skipped) == ({}, [])


def test_sensors_may_report_in_turn():
    tables = fleet()
    tables[2][:, HEAD] *= 1.2
    for table in tables[1:]:
        table[np.arange(len(table))[:, None] % 4 != np.arange(4)] = np.nan
    assert odd(compared(tables)) == {"2": "head"}


@pytest.mark.parametrize("role", ["context", "ignore"])
def test_a_channel_that_is_not_watched_is_never_blamed(role):
    tables = fleet()
    tables[2][:, HEAD] *= 1.2
    found = compared(tables, head={"role": role})
    assert all(blamed.name != "head" for each in found.streams for blamed in each.channels)


def test_units_and_the_order_of_machines_do_not_matter():
    tables = fleet()
    plain = compared(tables).streams
    machines = [Machine(str(i), CHANNELS, t * [1e6, 1, 1e-6, 3]) for i, t in enumerate(tables)]
    other = {each.name: each.oddness for each in compare(machines[::-1]).streams}
    assert other == pytest.approx({each.name: each.oddness for each in plain}, abs=0.03)


@settings(max_examples=25)
@given(st.lists(arrays(float, st.tuples(st.sampled_from([0, 31, 60]), st.just(4))), max_size=4))
def test_any_readings_give_finite_answers(tables):
    found = compared(tables)
    assert len(found.streams) + len(found.skipped) == len(tables)
    for each in found.streams:
        assert 0 <= each.oddness <= 1
        assert np.isfinite([each.x, each.y, *(blamed.share for blamed in each.channels)]).all()
