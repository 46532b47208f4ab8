"""What the state map remembers, and what it keeps off."""

import numpy as np
import pytest

from tests.fixtures import cases
from tests.maps.feeds import width
from topostream import Monitor
from topostream.maps import Oving

DAY = 86_400
# Offsets that take a reading beyond its usual range, and that only break the channels' relations.
BEYOND = [0] * 9 + [0.5]
WITHIN = [2, -3, 0, 0, 0, 2, 0, 0, 0, 0]


def machine(count, seed, load=None):
    """Eight channels that follow a load, and two that are noise."""
    rng = np.random.default_rng(seed)
    load = np.sin(np.arange(count) * 2 * np.pi / 97) if load is None else np.full(count, load)
    return load[:, None] * [1, 2, 1, -1, 3, 1, -2, 1, 0, 0] + rng.normal(0, 0.05, (count, 10))


def gaps(places, others):
    """Each place's distance to the nearest of `others`."""
    return np.linalg.norm(places[:, None] - others, axis=2).min(axis=1)


@pytest.mark.parametrize(("step", "days_before"), [(300, 7), (10, 7), (10, 120)])
@pytest.mark.parametrize("offset", [BEYOND, WITHIN], ids=["beyond", "within"])
def test_a_state_of_two_days_is_still_known_after_a_month(step, days_before, offset):
    day = DAY // step
    map_ = Oving().partial_fit(machine(days_before * day, 1))
    map_.partial_fit(machine(2 * day, 2, load=-0.5) + offset)
    map_.partial_fit(machine(30 * day, 3))

    returned = machine(200, 4, load=-0.5) + offset
    own = gaps(map_.nodes, returned) < gaps(map_.nodes, machine(500, 5))
    assert own.sum() >= 2
    places = map_.transform(returned)
    to_own = gaps(places, map_.positions[own])
    assert np.median(to_own) < 0.05 * width(map_.positions)
    assert np.mean(to_own < gaps(places, map_.positions[~own])) > 0.95


def test_a_map_of_format_1_gains_the_long_memory():
    monitor = Monitor.load(cases.files(1)["every-map.monitor"])
    map_ = monitor.atlas.maps["oving"]
    map_.partial_fit(np.resize(cases.VALUES[:300], (400_000, len(cases.CHANNELS))))
    # By the horizon alone, one row in 20,000 would be this old.
    assert np.mean(map_._memory.seq < 100_000) > 0.05


@pytest.mark.parametrize("fault", [BEYOND, [2] + [0] * 9], ids=["beyond", "within"])
def test_a_brief_fault_is_drawn_off_the_graph_and_wins_no_node_however_often_it_comes(fault):
    values = machine(6000, 1)
    starts = range(2000, 6000, 800)
    rows = np.concatenate([np.arange(start, start + 40) for start in starts])
    values[rows] = machine(len(rows), 2, load=-1) + fault
    monitor = Monitor(10, maps=["oving"])
    monitor.update(values)
    map_ = monitor.atlas.maps["oving"]
    assert gaps(map_.nodes, machine(500, 3)).max() < 0.3
    assert gaps(map_.transform(values[rows]), map_.positions).min() > 0.05 * width(map_.positions)


def test_a_lasting_fault_joins_the_map():
    values = machine(3000, 1)
    values[2000:, 8] += 3
    monitor = Monitor(10, maps=["oving"], accept_after=None)
    monitor.update(values)
    assert (monitor.atlas.maps["oving"].nodes[:, 8] > 2).sum() > 20
