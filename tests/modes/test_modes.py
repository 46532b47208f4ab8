"""Operating modes, through a Monitor."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from tests.machines import EXCURSION, MACHINES, Machine, adjusted_rand_index
from topostream import Monitor
from topostream.schema.settings import Settings

SMALL = {"maps": ["oving"], "oving": {"nodes": 16}}
VALUES, TRUTH = Machine(channels=4, ramp=6, apart=14).run(4, 4000, seed=1)
T = 1.7e9 + 60.0 * np.arange(len(VALUES))


def learned(values=VALUES, t=None, **more):
    monitor = Monitor(values.shape[1], **SMALL | more)
    return monitor, monitor.update(values, t)


def ids_of_states(points, truth):
    """The commonest mode of each true state."""
    states = np.unique(truth[truth != EXCURSION])
    return [int(np.bincount(points.mode[truth == state]).argmax()) for state in states]


def switching(levels, stay, count, seed=0):
    """Each row of `levels` in turn, with unit noise."""
    truth = np.arange(count) // stay % len(levels)
    levels = np.array(levels, float)
    return levels[truth] + np.random.default_rng(seed).normal(size=(count, levels.shape[1])), truth


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(MACHINES)))
def test_modes_are_the_machines_states(kind, seed):
    states = 3 + seed % 4
    machine = MACHINES[kind]
    values, truth = replace(machine, stay=min(machine.stay, 600)).run(states, 6000, 100 + seed)
    monitor, points = learned(values)
    assert len(monitor.modes) == states
    assert adjusted_rand_index(truth, monitor.placed_anew(points).mode) > 0.9
    assert adjusted_rand_index(truth[3000:], points.mode[3000:]) > 0.9


STEPS = np.arange(5000)[:, None]
NOISE = np.random.default_rng(0).normal(size=(5000, 6))
ONE_STATE = {
    "noise": NOISE,
    "long tails": NOISE**3,
    "slow noise": lfilter([1], [1, -0.95], NOISE, axis=0),
    "a cycle": np.sin(STEPS / 40 + np.arange(6)) + 0.03 * NOISE,
    "a drift": STEPS / 200 + NOISE,
    "coarse sensors": np.round(0.6 * NOISE),
    "a coarse sensor with jitter": np.round(NOISE[:, :1]) + 0.02 * NOISE[:, 1:2],
    "held readings": NOISE[::5].repeat(5, axis=0),
    "constant": np.ones((5000, 2)),
}


@pytest.mark.parametrize("kind", ONE_STATE)
def test_one_state_gives_one_mode(kind):
    monitor, points = learned(ONE_STATE[kind])
    assert [(mode.id, mode.share, mode.channels) for mode in monitor.modes] == [(1, 1.0, [])]
    assert (points.mode[500:] == 1).mean() > 0.9


def test_states_drawn_afresh_for_each_sample_are_found():
    rng = np.random.default_rng(0)
    truth = rng.integers(3, size=2000)
    _, points = learned(rng.normal(0, 5, (3, 6))[truth] + rng.normal(size=(2000, 6)))
    assert adjusted_rand_index(truth[500:], points.mode[500:]) > 0.98


def test_an_excursion_and_the_warm_up_have_no_mode():
    values, _ = switching([[0, 0, 0], [12, 12, 0]], 100, 3000)
    values[2010:2040, 2] += 40
    monitor, points = learned(values)
    assert np.flatnonzero(points.mode == 0).tolist() == [*range(500), *range(2010, 2040)]
    assert [row["mode"] for row in points[2009:2011].rows()] == [1, None]
    assert len(monitor.modes) == 2


def test_a_long_fault_is_a_mode_only_until_it_is_rare():
    values, _ = switching([[0, 0, 0], [12, 12, 0]], 100, 12_000)
    values[1000:1100, 2] += 40
    monitor, points = learned(values)
    assert points.mode[1099] == 3
    assert sorted(mode.id for mode in monitor.modes) == [1, 2]


def test_a_mode_has_its_hours_its_visits_and_the_channels_that_mark_it():
    values, truth = switching([[0, 0, 0], [0, 0, 0], [20, 0, 0], [0, -30, 0]], 100, 4000)
    t = T + 86_400 * (np.arange(4000) >= 2050)  # a day's silence is spent in no mode
    monitor, _ = learned(values, t)
    idle, *others = monitor.modes
    hot, low = sorted(others, key=lambda mode: mode.id)
    for mode, share in ((idle, 0.5), (hot, 0.25), (low, 0.25)):
        assert mode.share == pytest.approx(share, abs=0.01)
        assert mode.seconds == pytest.approx(share * 4000 * 60, rel=0.02)
        assert (mode.visits, mode.current) == (10, mode is low and truth[-1] == 3)
    assert [(each.name, each.level) for each in (hot.channels[0], low.channels[0])] == [
        ("0", "high"),
        ("1", "low"),
    ]
    assert hot.channels[0].typical == pytest.approx(20, abs=0.5)
    assert all(each.name != "2" for mode in monitor.modes for each in mode.channels)
    assert learned(values)[0].modes[0].seconds is None


def test_a_late_state_gets_a_new_id_and_the_others_keep_theirs():
    levels = [[0, 0, 0], [12, 0, 12], [0, 14, 0]]
    monitor, first = learned(switching(levels[:2], 150, 3000)[0])
    values, truth = switching(levels[::-1], 400, 2400, seed=1)
    assert ids_of_states(monitor.update(values), truth) == [3, 2, 1]
    assert set(first.mode.tolist()) == {0, 1, 2}


@settings(max_examples=8)
@given(st.lists(st.integers(1, len(VALUES) - 1), max_size=12, unique=True))
def test_batching_and_saving_do_not_matter(cuts):
    whole, points = learned(VALUES, T)
    monitor = Monitor(4, **SMALL)
    modes = []
    for values, t in zip(np.split(VALUES, sorted(cuts)), np.split(T, sorted(cuts)), strict=True):
        monitor.view("oving")
        monitor.project(values[:3])
        modes += monitor.update(values, t).mode.tolist()
        monitor = Monitor.load(monitor.save())
    assert modes == points.mode.tolist()
    assert monitor.modes == whole.modes


@pytest.mark.parametrize("change", ["relearn", "map restart", "no state map", "channels", "ranges"])
def test_ids_and_names_outlive(change):
    monitor, points = learned()
    before = ids_of_states(points, TRUTH)
    monitor.name_mode(before[0], " Idle ")
    values = VALUES
    if change == "relearn":
        monitor.relearn()
    elif change == "ranges":
        monitor.relearn([points[1000:2000]])
    elif change == "map restart":
        monitor.configure(monitor.settings.patched({"oving": {"nodes": 20}}))
    elif change == "no state map":
        monitor.configure(Settings(maps=[]))
        assert (monitor.update(VALUES[:50]).mode.any(), monitor.modes) == (False, [])
        monitor.configure(Settings(**SMALL))
    else:
        monitor.add_channels(["late"])
        values = np.column_stack([VALUES, NOISE[: len(VALUES), 0]])
    monitor = Monitor.load(monitor.save())
    assert ids_of_states(monitor.update(values), TRUTH) == before
    assert {mode.id: mode.name for mode in monitor.modes} == dict.fromkeys(before) | {
        before[0]: "Idle"
    }


def test_naming_refuses_what_is_not_a_mode_or_not_a_name():
    monitor, _ = learned(VALUES[:1000])
    with pytest.raises(KeyError, match="no mode 99"):
        monitor.name_mode(99, "Idle")
    with pytest.raises(ValueError, match="one line"):
        monitor.name_mode(1, "a\nb")
    monitor.name_mode(1, "Idle")
    monitor.name_mode(1, None)
    assert all(mode.name is None for mode in monitor.modes)


def test_modes_merge_when_the_valley_fills_unless_both_are_named():
    values, _ = switching([[0], [10]], 100, 1000)
    between = np.random.default_rng(1).uniform(-1, 11, (8000, 1))
    for named, left in (([], 1), ([2], 1), ([1, 2], 2)):
        monitor, _ = learned(values)
        for id_ in named:
            monitor.name_mode(id_, f"mode {id_}")
        monitor.update(between)
        assert len(monitor.modes) == left
        assert {mode.id for mode in monitor.modes} >= set(named)


def test_a_frozen_stream_labels_but_finds_nothing_new():
    levels = [[0, 0], [12, 0], [0, 30]]
    monitor, _ = learned(switching(levels[:2], 100, 1000)[0])
    monitor.frozen = True
    values, truth = switching(levels, 300, 900)
    assert ids_of_states(monitor.update(values), truth) == [1, 2, 0]


def test_ignored_channels_and_stops_make_no_mode():
    values, truth = switching([[0, 0, 50], [30, 0, 50], [0, 0, 0]], 100, 3000)
    monitor, points = learned(
        values, channel_info={"0": {"role": "ignore"}}, off_when={"channel": "2", "below": 25}
    )
    assert len(monitor.modes) == 1
    assert ids_of_states(points, truth) == ids_of_states(monitor.placed_anew(points), truth)
    assert ids_of_states(points, truth) == [1, 1, 0]


def test_the_state_maps_nodes_have_their_modes():
    monitor, _ = learned(switching([[0, 0], [20, 0]], 100, 1500)[0])
    view = monitor.view("oving")
    assert view.modes == monitor.modes
    assert {(node.values[0] > 10, node.mode) for node in view.nodes} == {(False, 1), (True, 2)}


AWKWARD = [np.nan, 0.0, 1.0, -1e300, 1e300, 1e-300]


@settings(max_examples=15)
@given(st.lists(st.tuples(*[st.sampled_from(AWKWARD)] * 2, st.integers(1, 200)), max_size=10))
def test_any_readings_give_modes_that_can_be_sent(runs):
    monitor, _ = learned(NOISE[:30, :2], baseline=20)
    for *level, count in runs:
        monitor.update(np.array(level) * (1 + 0.01 * NOISE[:count, :2]))
    assert sum(mode.share for mode in monitor.modes) == pytest.approx(1)
    readings = [each.typical for mode in monitor.view("oving").modes for each in mode.channels]
    assert np.isfinite(readings).all()
