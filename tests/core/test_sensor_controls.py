"""Each channel's own controls silence what they should, and nothing else."""

import numpy as np
import pytest

from tests.scoring.streams import NAMES, guilty, machine, monitor, noise
from topostream import Monitor


def change(watching, **channel_info):
    return watching.configure(watching.settings.patched({"channel_info": channel_info}))


@pytest.mark.parametrize("interval", [None, "1s"])
def test_a_missing_value_is_the_same_as_none(interval):
    values = machine(900)
    values[800:810, 1] += 20
    t = np.arange(900.0)
    blank = values.copy()
    blank[5::9, 1] = np.nan
    values[5::9, 1] = np.resize([-127, np.float32(-999.9)], 100)
    values[700, 2] = blank[700, 2] = -127
    told = Monitor(NAMES, interval=interval, channel_info={"b*": {"missing": [-127, -999.9]}})
    points = told.update(values, t)
    expected = Monitor(NAMES, interval=interval).update(blank, t)
    assert points.rows(explain=True) == expected.rows(explain=True)
    assert guilty(points) == ["c", "b"]


def test_samples_of_nothing_but_missing_or_ignored_values_do_not_count_in_the_warm_up():
    watching = monitor(2, channel_info={"a": {"missing": [9999]}, "b": {"role": "ignore"}})
    values = noise(100, 2)
    values[:30, 0] = 9999
    watching.update(values)
    assert watching.warm_up.learned == 70


@pytest.mark.parametrize("channels", [1, 3])
def test_a_channel_that_has_learned_a_missing_value_is_learned_afresh(channels):
    values = noise(1200, channels)
    values[:900:3, 0] = 9999
    values[1100:1110, 0] += 12
    watching = monitor(channels, threshold=0.65)
    watching.update(values[:900])
    untold = Monitor.load(watching.save())
    assert [incident.id for incident in untold.update(values[900:]).incidents] != [1101]
    change(watching, a={"missing": [9999]})
    assert [incident.id for incident in watching.update(values[900:]).incidents] == [1101]


def test_an_ignored_channel_is_stored_and_changes_nothing_else():
    values = machine(900)
    values[700:, 0] += 50
    values[800:810, 3] += 20
    watching = Monitor(NAMES, channel_info={"a": {"role": "ignore"}})
    points = watching.update(values)
    without = Monitor(NAMES[1:]).update(values[:, 1:])
    for field in ("score", "oving_x", "esn_y"):
        assert np.array_equal(getattr(points, field), getattr(without, field), equal_nan=True)
    assert guilty(points) == ["d"]
    assert np.array_equal(points.records["values"], values)
    assert watching.view("oving").channels == NAMES[1:]
    assert watching.status().channel_states == {"a": "ignored"}


def test_ignoring_a_channel_closes_its_incident_and_keeps_the_rest():
    values = noise(3600)
    values[:400, 1:] += 6 * (np.arange(400) // 40 % 2)[:, None]  # a state that is not seen again
    values[1900:2500, 0] += 30
    values[1970:2010, 4] += 15
    values[2100:2110, 2] += 15
    values[3400:3410, 0] += 15
    watching = Monitor(NAMES)
    watching.update(values[:2000])
    (closed,) = change(watching, a={"role": "ignore"})
    assert (closed.resolution, closed.channels[0].name) == ("muted", "a")
    assert [incident.channels[0].name for incident in watching.incidents] == ["e"]
    assert max(np.mean(node.values) for node in watching.view("oving").nodes) > 5
    watching = Monitor.load(watching.save())
    assert guilty(watching.update(values[2000:2500])) == ["e", "c"]
    change(watching, a={"role": "watch"})
    points = watching.update(values[2500:])
    assert np.isfinite(points.score).all()
    assert [incident.id for incident in points.incidents] == [3401]


def test_with_every_channel_ignored_it_waits_for_one():
    watching = monitor(2)
    watching.update(noise(600, 2))
    change(watching, **{"*": {"role": "ignore"}})
    assert not watching.update(noise(600, 2) + 50).outlier.any()
    assert "Every channel is ignored, so there is nothing to learn." in watching.status().notes
    change(watching, a={"role": "watch"})
    watching.update(noise(500, 2))
    assert watching.used_channels == ["a"]


@pytest.mark.parametrize(
    ("keys", "left"),
    [
        ({"role": "context"}, [1601]),
        ({"direction": "above"}, [1001, 1401, 1601]),
        ({"direction": "below"}, [1201, 1601]),
        ({"tolerance": 20}, [1401, 1601]),
    ],
)
def test_a_control_set_on_a_live_stream_silences_only_its_own(keys, left):
    values = noise(1800)
    for start, channel, size in [(1000, 0, 12), (1200, 0, -12), (1400, 0, 40), (1600, 1, 12)]:
        values[start : start + 10, channel] += size
    watching = monitor(threshold=0.6)
    watching.update(values[:800])
    change(watching, a=keys)
    assert [incident.id for incident in watching.update(values[800:]).incidents] == left


def test_a_channel_that_becomes_context_has_its_incident_closed():
    watching = monitor()
    watching.update(noise(700) + np.eye(6)[0] * 30 * (np.arange(700) > 680)[:, None])
    assert [incident.resolution for incident in change(watching, a={"role": "context"})] == [
        "muted"
    ]
    assert not watching.update(noise(50) + np.eye(6)[0] * 30).outlier.any()


def test_the_period_is_still_found_after_a_channel_is_ignored():
    values = 0.1 * noise(3000, 3) + np.sin(np.arange(3000) * 2 * np.pi / 200)[:, None]
    watching = monitor(3, period="auto")
    watching.update(values[:650])
    change(watching, a={"role": "ignore"})
    watching.update(values[650:])
    assert watching.status().period == 200
