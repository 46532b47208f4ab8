"""Every state in the healthy ranges is normal afterwards, and its faults are still found."""

import numpy as np
import pytest

from topostream import Monitor
from topostream.model import joins

NOISE = np.array([5, 0.1, 0.3, 0.05])


def pump(count, seed, load=1.0, shift=(0, 0, 0, 0)):
    """Simulated speed, flow, temperature and vibration."""
    level = np.array([1450 * load, 14.5 * load, 40 + 20 * load, 2]) + shift
    return level + NOISE * np.random.default_rng(seed).normal(size=(count, 4))


def outliers(ranges, *later):
    monitor = Monitor(4, maps=[])
    monitor.relearn(ranges)
    return [int(monitor.update(part).outlier.sum()) for part in later]


@pytest.mark.parametrize("load", [0.9, 0.95])
def test_going_from_the_state_of_one_range_to_that_of_another_breaks_no_relation(load):
    ranges = [pump(1200, 1), pump(1200, 2, load)]
    fault = pump(30, 6, load, (0, 0, 0, 1))
    *healthy, found = outliers(ranges, pump(200, 3), pump(200, 4, load), pump(200, 5), fault)
    assert sum(healthy) < 10
    assert found == 30


def test_only_channels_that_change_state_step_at_a_join():
    values = np.c_[np.r_[pump(50, 1), pump(50, 2, 0.5)], np.arange(100.0)]
    stepped = values.copy()
    joins.add_steps(stepped, [50])
    assert np.argwhere(stepped != values).tolist() == [[50, 0], [50, 1], [50, 2]]
    assert (stepped[50, :3] == values[49, :3]).all()


@pytest.mark.parametrize(
    ("count", "state"), [(12, {"load": 0.5}), (160, {"shift": (0, 0, 15, 0)})], ids=["0.6%", "8%"]
)
def test_a_rare_state_is_normal(count, state):
    ranges = [pump(count, 1, **state), pump(2000 - count, 2)]
    again = pump(80, 4, **state)
    fault = pump(30, 6, shift=(0, 0, 30, 0))
    *healthy, found = outliers(ranges, pump(100, 3), again, pump(100, 5), fault)
    assert sum(healthy) < 5
    assert found == 30


def test_a_failed_sensors_code_in_a_healthy_range_is_not():
    healthy = pump(2000, 1)
    healthy[900:912, 2] = -127
    assert outliers([healthy], healthy[850:950]) == [12]
