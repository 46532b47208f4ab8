"""Off and maintenance: each silences the stop and the restart, and nothing else."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from topostream import Monitor
from topostream.schema.points import Points

NAMES = ["speed", "flow", "temp", "vibration", "energy"]
SPEED, FLOW, TEMP, VIBRATION, ENERGY = range(5)
OFF_WHEN = {"channel": "speed", "below": 5}
START = 1_735_689_600.0
STOP, RESTART = 1500, 1900


def pump(count=3200, stops=((STOP, RESTART),), warming=40.0, seed=0):
    """A simulated pump, with a temperature that lags its load and falls while it stands."""
    rng = np.random.default_rng(seed)
    running = np.ones(count)
    for first, last in stops:
        running[first:last] = 0
    load = np.zeros(count)
    temp = np.full(count, 60.0)
    for i in range(1, count):
        load[i] = 0.9 * load[i - 1] + 0.44 * rng.normal()
        target = 60 + 3 * load[i] if running[i] else 20
        temp[i] = temp[i - 1] + (target - temp[i - 1]) / warming
    speed = running * (1500 + 50 * load + 5 * rng.normal(size=count))
    flow = running * (30 + 2 * load + 0.2 * rng.normal(size=count))
    vibration = running * (2 + 0.1 * rng.normal(size=count))
    energy = np.cumsum(speed * (1 + 0.05 * rng.normal(size=count)) / 1000)
    return np.column_stack([speed, flow, temp + 0.1 * rng.normal(size=count), vibration, energy])


def times(count, step=1.0):
    return START + step * np.arange(count)


def run(values, step=1.0, **given):
    monitor = Monitor(NAMES, **{"maps": [], "off_when": OFF_WHEN} | given)
    return monitor.update(values, times(len(values), step))


def after_the_stop(points):
    return [incident for incident in points.incidents if incident.id > STOP]


def window(first=STOP, last=RESTART):
    return [{"from": START + first, "to": START + last}]


@pytest.mark.parametrize(("step", "warming"), [(1, 5), (1, 40), (1, 200), (60, 40)])
def test_a_stop_and_the_warm_up_after_it_raise_nothing(step, warming):
    values = pump(3000 + 14 * warming, warming=warming)
    assert after_the_stop(run(values, step, off_when=None))
    points = run(values, step)
    assert not points.outlier[STOP:].any()
    assert set(points.downtime[STOP:RESTART]) == {"off"}
    assert points.downtime[RESTART] == "restart"
    assert not points.downtime[:STOP].any()
    assert not points.downtime[-200:].any()
    assert not points.missing.any()


def test_a_fault_that_is_there_at_the_restart_alarms_while_another_channel_still_warms_up():
    values = pump(warming=200)
    values[RESTART:, VIBRATION] += 1.5
    points = run(values)
    first = after_the_stop(points)[0]
    assert first.channels[0].name == "vibration"
    assert RESTART < first.id <= RESTART + 130
    assert points.downtime[first.id] == "restart"


@pytest.mark.parametrize("channel", [FLOW, TEMP])
def test_a_channel_that_never_gets_back_to_normal_alarms(channel):
    values = pump()
    values[RESTART:, channel] -= 25
    assert after_the_stop(run(values))[0].channels[0].name == NAMES[channel]


def test_a_brief_fault_soon_after_a_restart_is_not_missed():
    values = pump()
    values[RESTART + 40 : RESTART + 45, VIBRATION] += 2
    assert [incident.id for incident in after_the_stop(run(values))] == [RESTART + 41]


def test_a_stop_is_mapped_but_not_learned():
    values = pump(2200, [(100, 300), (STOP, RESTART)], warming=2)
    monitor = Monitor(NAMES, off_when=OFF_WHEN)
    monitor.update(values[:400])
    assert monitor.warm_up.learned == 200
    monitor.update(values[400:STOP])
    nodes = monitor.view("oving").nodes
    stopped = monitor.update(values[STOP:RESTART])
    assert np.isfinite(stopped.oving_x).all()
    assert np.isfinite(stopped.esn_x).all()
    assert [node.values for node in monitor.view("oving").nodes] == [n.values for n in nodes]
    assert monitor.status().downtime == "off"
    monitor.update(values[RESTART:])
    monitor.configure(monitor.settings.patched({"off_when": None}))
    assert monitor.update(values[STOP:RESTART][:10]).outlier.all()


def test_maintenance_silences_exactly_its_span():
    values = pump(stops=())
    values[STOP:RESTART] *= np.random.default_rng(1).uniform(0, 3, (RESTART - STOP, 5))
    values[2500:2510, FLOW] += 10
    points = run(values, off_when=None, maintenance=window(STOP, 1800) + window(1700, RESTART))
    assert np.flatnonzero(points.downtime == "maintenance").tolist() == list(range(STOP, RESTART))
    assert [incident.id for incident in after_the_stop(points)] == [2501]


def test_a_window_with_no_samples_in_it_is_followed_by_a_restart():
    kept = np.r_[:STOP, RESTART:3200]
    values = pump()[kept]
    t = times(3200)[kept]
    assert Monitor(NAMES, maps=[]).update(values, t).outlier[STOP:].any()
    assert not Monitor(NAMES, maps=[], maintenance=window()).update(values, t).outlier[STOP:].any()


def test_samples_without_times_are_in_maintenance_by_their_arrival():
    monitor = Monitor(NAMES, maps=[], maintenance=window())
    points = monitor.update(pump(), arrived=times(3200))
    assert set(points.downtime[STOP:RESTART]) == {"maintenance"}
    assert not points.outlier[STOP:].any()


@pytest.mark.parametrize("role", ["ignore", "context"])
def test_the_rule_works_on_a_channel_that_is_not_watched_and_drops_out(role):
    values = pump()
    values[1600:1650, SPEED] = 9999
    points = run(values, channel_info={"speed": {"role": role, "missing": [9999]}})
    assert set(points.downtime[STOP:RESTART]) == {"off"}
    assert not points.outlier[STOP:].any()


def test_a_dead_channel_does_not_keep_the_machine_off_for_ever():
    values = pump()
    values[RESTART:, SPEED] = np.nan
    values[2900:2910, VIBRATION] += 2
    monitor = Monitor(NAMES, maps=[], off_when=OFF_WHEN)
    assert monitor.update(values, times(3200)).outlier[2900:2910].all()
    assert "No values from speed, so the machine counts as running." in monitor.status().notes


def test_a_rule_may_look_above_and_says_if_its_channel_is_unknown():
    values = pump()
    points = run(-values, off_when={"channel": "speed", "above": -5})
    assert set(points.downtime[STOP:RESTART]) == {"off"}
    monitor = Monitor(NAMES, off_when={"channel": "rpm", "below": 5})
    assert "off_when has no effect: there is no channel rpm." in monitor.status().notes


def test_an_incident_outlasts_a_pause_but_not_a_stop_and_opens_again_if_the_fault_is_there():
    values = pump(stops=[(1400, 1405), (STOP, RESTART)])
    values[1350:, VIBRATION] += 1.5
    first, second, *_ = run(values).incidents
    assert (first.id, first.resolution, first.end_seq) == (1351, "stopped", STOP)
    assert second.id > RESTART
    assert second.channels[0].name == "vibration"


def test_an_alarm_from_the_run_down_seldom_comes_back_with_the_restart():
    again = 0
    for seed in range(8):
        values = pump(2400, seed=seed)
        values[STOP - 15 : STOP, [SPEED, FLOW, VIBRATION]] *= np.linspace(1, 0.05, 15)[:, None]
        points = run(values)
        assert "stopped" in [incident.resolution for incident in points.incidents]
        again += points.outlier[STOP:].any()
    assert again <= 2


def test_a_machine_that_never_runs_for_long_is_still_watched():
    stops = [(first, first + 10) for first in range(20, 3200, 30)]
    values = pump(stops=stops, warming=1)
    values[2500:, VIBRATION] *= 2
    assert run(values).outlier[2500:2600].any()


def test_projecting_gives_what_comes_next_and_changes_nothing():
    values = pump()
    monitor = Monitor(NAMES, maps=["oving"], off_when=OFF_WHEN)
    monitor.update(values[:1400], times(1400))
    saved = monitor.save()
    rest = values[1400:2100], times(2100)[1400:]
    projected = monitor.project(*rest)
    assert monitor.save() == saved
    points = monitor.update(*rest)
    assert np.array_equal(projected.score, points.score)
    assert np.array_equal(projected.downtime, points.downtime)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 1299), max_size=12), st.integers(650, 1000))
def test_any_batching_and_a_save_and_load_give_the_same_points(cuts, singly):
    values = pump(1300, [(50, 90), (600, 700), (740, 745)], warming=15)
    values[580:, VIBRATION] *= 1.6
    values[::7, FLOW] = -127
    values[640:660, SPEED] = np.nan
    t = times(1300)
    options = {"baseline": 300, "off_when": OFF_WHEN, "maintenance": window(900, 960)}
    options["channel_info"] = {"flow": {"missing": [-127]}, "energy": {"role": "ignore"}}
    whole = Monitor(NAMES, **options)
    expected = whole.update(values, t)
    monitor = Monitor(NAMES, **options)
    edges = sorted({0, *cuts, *range(singly, singly + 60), 1300})
    parts = []
    for first, last in itertools.pairwise(edges):
        parts.append(monitor.update(values[first:last], t[first:last]))
        if last in cuts or last == singly + 30:
            monitor = Monitor.load(monitor.save())
    assert Points.join(parts).records.tobytes() == expected.records.tobytes()
    incidents = {incident.id: incident for part in parts for incident in part.incidents}
    assert list(incidents.values()) == expected.incidents
    assert monitor.status() == whole.status()
