"""What the operator says of a channel silences what it should, and nothing else."""

import numpy as np
import pytest

from topostream import Monitor

NAMES = ["a", "b", "c", "d"]


def noise(rows=3000, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, 4))


def opened(values, monitor=None, **info):
    """The row at which each incident opens, with the channel that it blames first."""
    monitor = monitor or Monitor(NAMES, maps=[], channel_info=info)
    first = monitor.seq
    incidents = monitor.update(values).incidents
    return [(each.id - 1 - first, each.channels[0].name) for each in incidents]


@pytest.mark.parametrize(("direction", "sign"), [("above", 1), ("below", -1)])
@pytest.mark.parametrize(("size", "length"), [(12, 1), (12, 60), (3, 200)])
def test_a_direction_silences_the_other_way_and_the_return_from_it(direction, sign, size, length):
    values = noise()
    values[1500 : 1500 + length, 0] -= sign * size
    values[2000 : 2000 + length, 1] -= sign * size
    values[2500 : 2500 + length, 0] += sign * size
    assert [name for _, name in opened(values)] == ["a", "b", "a"]
    found = opened(values, a={"direction": direction})
    assert [(row // 100, name) for row, name in found] == [(20, "b"), (25, "a")]


def test_a_tolerance_is_in_the_channels_own_units():
    values = 500 + 0.01 * noise()
    values[1500:1560, 0] += 0.2
    values[2000:2060, 1] += 0.2
    values[2500:2560, 0] -= 0.4
    assert len(opened(values)) == 3
    assert opened(values, a={"tolerance": 0.3}) == [(2000, "b"), (2500, "a")]


def test_neither_hides_a_stuck_sensor_or_a_hard_limit():
    values = noise()
    values[1500:1600, 0] = values[1499, 0]
    values[2500, 0] = -9
    found = opened(values, a={"direction": "above", "tolerance": 20, "min": -8})
    assert [(row // 100, name) for row, name in found] == [(15, "a"), (25, "a")]


def following_a_set_point():
    random = np.random.default_rng(1)
    values = noise(5000)
    values[:, 0] = np.repeat(random.uniform(0, 20, 100), 50)
    values[3000:3300, 0] = 60
    values[:, 1] = 2 * values[:, 0] + 0.2 * values[:, 1]
    return values


def test_context_never_alarms_and_excuses_the_channel_that_follows_it():
    values = following_a_set_point()
    assert any(3000 <= row < 3300 for row, _ in opened(values))
    values[3600:3900, 0] = values[3600, 0]
    values[3600:3900, 1] = 2 * values[3600, 0] + 0.2 * noise(300)[:, 0]
    assert opened(values, a={"role": "context", "max": 50}) == []


def test_context_still_shows_a_fault_in_the_channel_that_follows_it():
    values = following_a_set_point()
    values[4500:4600, 1] += 4  # well within its own range
    assert opened(values, a={"role": "context"}) == [(4500, "b")]


def test_making_a_channel_context_ends_its_incident_and_no_other():
    values = noise()
    values[1500:, 0] += 20
    values[2600:, 1] += 20
    monitor = Monitor(NAMES, maps=[])
    monitor.update(values[:2700])
    assert [each.standing for each in monitor.incidents] == [True, False]
    monitor.configure(monitor.settings.patched({"channel_info": {"a": {"role": "context"}}}))
    monitor.update(values[2700:])
    assert [each.channels[0].name for each in monitor.incidents] == ["b"]


def taught(values, rows):
    """A monitor that has been told that its incident in `rows` was normal."""
    monitor = Monitor(NAMES, maps=[])
    (incident,) = (i for i in monitor.update(values).incidents if i.id == rows.start + 1)
    monitor._pipeline.scorer.take_as_normal(incident, values[rows])
    return Monitor.load(monitor.save())


@pytest.mark.parametrize(
    ("shift", "alarms"),
    [([20, 20, 0, 0], False), ([20, 0, 0, 0], True), ([40, 40, 0, 0], True), ([-20] * 4, True)],
)
def test_a_state_called_normal_is_that_state_alone(shift, alarms):
    values = noise(2000)
    values[1500:1600, :2] += 20
    monitor = taught(values, slice(1500, 1600))
    values = noise(600, seed=1)
    values[200:350] += shift
    assert len(opened(values, monitor)) == alarms


@pytest.mark.parametrize(("level", "alarms"), [(0, False), (10, True)])
def test_the_way_back_from_a_normal_state_is_silent_unless_it_stops_short(level, alarms):
    values = noise(2000)
    values[1500:1600, 0] += 20
    monitor = taught(values, slice(1500, 1600))
    values = noise(600, seed=1)
    values[200:, 0] += np.interp(np.arange(400), [50, 90], [20, level])
    assert len(opened(values, monitor)) == alarms


def test_another_fault_shows_during_a_state_called_normal():
    values = noise(2000)
    values[1500:1600, 0] += 20
    monitor = taught(values, slice(1500, 1600))
    values = noise(600, seed=1)
    values[200:400, 0] += 20
    values[300:320, 2] += 15
    assert opened(values, monitor) == [(300, "c")]


def test_a_broken_relation_called_normal_is_normal_at_any_load():
    values = following_a_set_point()[:3000]
    values[:, 2] = values[:, 0] + 0.1 * values[:, 2]  # with a third, the blame is beyond doubt
    values[2000:2040, 1] += 4
    values[2400:2500, 1] += 4
    values[2800:2900, 1] -= 4
    monitor = taught(values[:2200], slice(2000, 2040))
    assert [row for row, _ in opened(values[2200:], monitor)] == [600]


def test_a_reading_that_hovers_at_its_limit_is_one_incident():
    values = noise(4000)
    crossings = np.flatnonzero(values[500:, 0] > 2.5)
    assert (np.diff(crossings) > 20).sum() > 10
    values[3500:, 0] -= 15
    monitor = Monitor(NAMES, maps=[], channel_info={"a": {"max": 2.5, "direction": "above"}})
    (incident,) = monitor.update(values).incidents
    assert incident.resolution == "recovered"
