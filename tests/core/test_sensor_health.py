"""Each channel's grade, and the setting that goes with it."""

import numpy as np

from tests.scoring.streams import guilty, machine, monitor, noise, weather
from topostream import Monitor


def grades(watching):
    return {name: health.grade for name, health in watching.status().health.items()}


def follow_advice(watching):
    health = watching.status().model_dump()["health"]
    advice = {name: each["setting"] for name, each in health.items()}
    watching.configure(watching.settings.patched({"channel_info": advice}))
    return advice


def test_each_fault_of_a_sensor_has_its_grade_which_its_setting_takes_away():
    own = noise(1000, 8).T
    rows = np.arange(1000)
    channels = {
        "fine": own[0],
        "twin": own[0] + 0.1 * own[1],
        "fahrenheit": np.round(32 + 1.8 * own[0], 2),
        "flat": np.full(1000, 3.0),
        "patchy": np.where(rows % 5, np.nan, own[2]),
        "loose": np.where(rows % 50, own[3], -127),
        "stuck": np.where(rows < 800, own[4], own[4, 800]),
        "meter": np.cumsum(np.abs(own[5])) % 300,
        "valve": (rows // 70 % 2) * (rows < 800),
        "pressure": np.round(1001 + own[6]).clip(999),
    }
    watching = Monitor(channels, maps=[])
    watching.update(np.column_stack(list(channels.values())))
    assert grades(watching) == {
        "fahrenheit": "duplicate",
        "flat": "flat",
        "patchy": "mostly_missing",
        "loose": "placeholder",
        "stuck": "stuck",
        "meter": "counter",
    }
    assert watching.status().health["fahrenheit"].reason == "It repeats fine."
    advice = follow_advice(watching)
    assert list(advice["loose"]["missing"]) == [-127]
    assert advice["meter"] == {"kind": "counter"}
    assert grades(watching) == {}


def test_healthy_channels_are_fine_even_if_they_share_a_step_or_report_separately():
    stepped = noise(900) + 1e4 * (np.arange(900) > 600)[:, None]
    apart = np.where(np.arange(900)[:, None] % 6 == np.arange(6), noise(900), np.nan)
    for values in (machine(900), weather(900), stepped, apart, 1e300 * noise(900)):
        watching = monitor()
        watching.update(values)
        assert grades(watching) == {}


def test_a_sensor_that_has_been_stuck_for_long_is_not_called_flat():
    values = noise(2000, 3)
    values[700:, 1] = 0.5
    watching = monitor(3)
    watching.update(values)
    assert grades(watching) == {"b": "stuck"}


def test_a_channel_behind_most_incidents_is_offered_a_tolerance():
    values = noise(3000, 3)
    values[600::300, 1] += 12
    values[1000, 2] += 12
    watching = monitor(3)
    assert guilty(watching.update(values)).count("b") == 8
    assert watching.status().health["b"].reason == "It is behind 8 of the latest 9 incidents."
    assert 13 < follow_advice(watching)["b"]["tolerance"] < 20
    assert grades(watching) == {}
