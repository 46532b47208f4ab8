"""A Monitor's healthy ranges and earlier models."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.spoiled import spoiled
from tests.streams import START, names, simulated
from topostream import Monitor
from topostream.model.backtest import Backtest
from topostream.model.replay import Run
from topostream.schema.settings import Settings
from topostream_client.plant import Plant

VALUES, T = spoiled(3000, returns=[2000, 2600])


def taught(**given):
    """A monitor that has seen 2,400 samples, and their points."""
    monitor = Monitor(names(VALUES), **{"maps": []} | given)
    return monitor, monitor.update(VALUES[:2400], T[:2400])


def going_on(monitor, start=2400, stop=3000):
    return monitor.update(VALUES[start:stop], T[start:stop])


def raised(points):
    return [(incident.id, incident.channels[0].name) for incident in points.incidents]


def test_a_fault_of_the_baseline_alarms_once_healthy_ranges_are_learned_and_not_when_restored():
    monitor, points = taught()
    assert raised(going_on(Monitor.load(monitor.save()))) == []
    monitor.relearn([points[600:1100], points[1400:1900]])
    after = going_on(Monitor.load(monitor.save()))
    assert not np.isnan(after.score).any()
    assert raised(after) == [(2601, "c1")]
    assert [(each.id, each.reason) for each in monitor.models] == [(2, "ranges"), (1, "first")]
    monitor.restore_model(1)
    assert raised(going_on(monitor)) == []
    assert [(each.id, each.source) for each in monitor.models] == [(3, 1), (2, None), (1, None)]


def test_every_range_is_learned_to_its_end():
    rng = np.random.default_rng(0)

    def at(load, count):
        return np.outer(np.full(count, load), [1, 2, 3]) + rng.normal(0, 0.1, (count, 3))

    def outliers(*ranges):
        monitor = Monitor(3, maps=[])
        monitor.relearn(ranges)
        assert not any("step" in note for note in monitor.status().notes)
        return monitor.update(np.vstack([at(0, 200), at(5, 200), at(0, 200)])).outlier.sum()

    assert outliers(at(0, 1500)) > 100
    assert outliers(at(0, 1500), at(5, 400)) == 0


def test_a_join_is_not_learned_as_a_step():
    """The ranges end at a crest and begin in a trough, ten times the size of the fault apart."""
    steps = np.arange(6000)
    values = np.sin(2 * np.pi * steps / 400) + np.random.default_rng(0).normal(0, 0.01, 6000)
    values[5500:5510] += 0.2
    monitor = Monitor(1, maps=[])
    points = monitor.update(values[:5000, None], START + 60.0 * steps[:5000])
    ranges = [points[start : start + 600] for start in range(300, 4000, 800)]

    def found(healthy):
        monitor_ = Monitor.load(monitor.save())
        monitor_.relearn(healthy)
        later = monitor_.update(values[5000:, None], START + 60.0 * steps[5000:])
        return [incident.id for incident in later.incidents]

    assert found(ranges) == [5501]
    assert found([np.vstack([each.records["values"] for each in ranges])]) == []


def test_a_fault_that_is_going_on_alarms_at_once_with_its_own_time():
    monitor, points = taught()
    going_on(monitor, 2400, 2610)
    monitor.relearn([points[600:1900]])
    (incident,) = going_on(monitor, 2610, 2611).incidents
    assert (incident.id, incident.start) == (2611, T[2610])


def test_a_model_that_was_replaced_during_an_alarm_comes_back_calm():
    monitor, points = taught()
    monitor.relearn([points[600:1900]])
    going_on(monitor, 2400, 2620)
    assert [incident.resolution for incident in monitor.relearn()] == ["relearned"]
    going_on(monitor, 2620, 2700)
    monitor.restore_model(2)
    assert raised(going_on(monitor, 2700)) == []


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("seen", [0, 3000], ids=["with no samples before", "live"])
def test_taking_over_raises_no_alarm_where_channels_lag_one_another(seed, seen):
    readings = Plant(seed, [], midnight=START).read(0, 3200)
    monitor = Monitor(readings.values.shape[1], maps=[])
    monitor.update(readings.values[:seen], readings.t[:seen])
    monitor.relearn([(readings.values[500:2300], readings.t[500:2300])])
    assert monitor.update(readings.values[3000:], readings.t[3000:]).incidents == []


def test_a_model_that_has_missed_nothing_goes_on_as_if_it_had_never_left():
    monitor, _ = taught()
    undisturbed = going_on(Monitor.load(monitor.save()))
    monitor.relearn()
    monitor.restore_model(1)
    assert going_on(monitor).rows() == undisturbed.rows()


def test_channels_settings_and_names_from_since_the_model_was_learned_survive():
    monitor, points = taught(maps=["oving"])
    monitor.relearn([points[600:1900]])
    (incident,) = going_on(monitor, 2400, 2700).incidents
    monitor.name_incident(incident, "leak")
    monitor.relearn()
    monitor.add_channels(["new"])
    changes = {
        "threshold": 0.6,
        "maps": ["oving", "esn"],
        "channel_info": {"c3": {"role": "ignore"}},
    }
    monitor.configure(monitor.settings.patched(changes))
    values, t = simulated(4600, 5, faults=[(4000, 30, 1), (4200, 30, 3), (4400, 30, 4)])
    layouts = monitor.update(values[2700:3800], t[2700:3800]).oving_layout
    monitor.retire_channels(["c0"])
    values[:, 0] = np.nan
    monitor.restore_model(2)
    assert monitor.used_channels == ["c1", "c2", "new"]
    after = monitor.update(values[3800:], t[3800:])
    assert raised(after) == [(4001, "c1"), (4401, "new")]
    assert after.incidents[0].looks_like.label == "leak"
    assert (after.outlier == (after.score > 0.6)).all()
    assert after.oving_layout.min() > layouts.max()
    assert not np.isnan(after.esn_x).any()


@pytest.mark.parametrize("period", [24, "1d", "auto"])
@pytest.mark.parametrize("seen", [0, 2400], ids=["before the ranges", "after them"])
def test_every_kind_of_period_and_map_carries_over(period, seen):
    _, points = taught()
    maps = ["oving", "esn", "cmds", *["residual"] * (period == 24)]
    monitor = Monitor(names(VALUES), period=period, maps=maps)
    going_on(monitor, 0, seen)
    monitor.relearn([points[607:1000], points[1103:1900]])
    assert monitor.status().period == ("1d" if period == "auto" else period)
    after = going_on(monitor, seen, seen + 240)
    assert raised(after) == [(2601 if seen else 101, "c1")]
    assert not np.isnan(after.records["places"]).any()
    assert all(monitor.view(name).layout for name in maps)


def test_only_so_many_models_are_kept_and_a_warm_up_pushes_none_out():
    values, _ = simulated(20)
    monitor = Monitor(4, baseline=20, maps=[])
    for _ in range(12):
        monitor.update(values)
        monitor.relearn()
    monitor.relearn()
    monitor.update(values)
    monitor.configure(monitor.settings.patched({"interval": "1h"}))
    assert [each.id for each in monitor.models] == [15, 14, *range(12, 5, -1)]
    assert monitor.models[0].reason == "settings"
    with pytest.raises(KeyError, match="those kept are 15, 14"):
        monitor.restore_model(1)
    monitor = Monitor.load(monitor.save())
    monitor.restore_model(14)
    assert (monitor.live, monitor.settings.interval) == (True, None)


@pytest.mark.parametrize(
    ("ranges", "said"),
    [
        ([], "too short"),
        ([VALUES[:99]], "99 samples"),
        ([np.full((500, 4), np.nan)], "0 samples"),
        ([VALUES[:500], VALUES[:0]], "range 1 holds no samples"),
        ([VALUES[:500, :3]], "4 channels"),
    ],
)
def test_useless_ranges_are_refused_and_change_nothing(ranges, said):
    monitor, _ = taught()
    before = monitor.save()
    with pytest.raises(ValueError, match=said):
        monitor.relearn(ranges)
    assert monitor.save() == before


@settings(max_examples=10)
@given(st.lists(st.integers(2400, 2700), max_size=4), st.booleans())
def test_batching_and_saving_do_not_matter_after_a_relearn(cuts, restore):
    monitor, points = taught(maps=["oving"])
    monitor.relearn([points[600:900]])
    if restore:
        monitor.restore_model(1)
    projected = monitor.project(VALUES[2400:2700], T[2400:2700])
    whole = going_on(Monitor.load(monitor.save()), 2400, 2700)
    rows = []
    for start, stop in zip([2400, *sorted(cuts)], [*sorted(cuts), 2700], strict=True):
        monitor = Monitor.load(monitor.save())
        rows += going_on(monitor, start, stop).rows()
    assert rows == whole.rows()
    assert (projected.score == whole.score).all()


def test_a_backtest_with_another_interval_reports_by_the_stored_samples():
    values, _ = simulated(3000, seed=1, faults=[(2000, 40, 2)])
    run = Run(np.arange(5001, 8001), START + np.arange(3000.0), values)
    test = Backtest(names(values), Settings(interval="2s"), True, 5001, 8000)
    test.take(run)
    result = test.result(Settings(interval="1s"))
    assert [(each.id, each.start) for each in result.incidents] == [(7001, START + 2000)]
    assert "another interval" in result.notes[0]


def test_ranges_of_raw_readings_are_aligned_if_the_stream_now_has_an_interval():
    monitor, points = taught()
    monitor.configure(monitor.settings.patched({"interval": "2h"}))
    monitor.relearn([points[600:1100], points[1400:1900]])
    assert [incident.start for incident in going_on(monitor).incidents] == [T[2600]]


def test_modes_keep_their_names():
    loads = np.repeat(np.tile([0.0, 5.0], 10), 150)
    values = loads[:, None] + np.random.default_rng(0).normal(0, 0.1, (3000, 3))
    monitor = Monitor(3, maps=["oving"])
    points = monitor.update(values[:2400])
    monitor.name_mode(int(points.mode[-1]), "loaded")
    monitor.relearn([points[600:1800]])
    relearned = monitor.update(values[2400:2700])
    monitor.restore_model(1)
    restored = monitor.update(values[2700:])
    named = [mode.id for mode in monitor.modes if mode.name == "loaded"]
    assert named == [relearned.mode[-1]] == [restored.mode[-1]]
