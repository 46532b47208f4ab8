import json

import numpy as np
import pytest
from pydantic import ValidationError

from tests.streams import names, simulated
from topostream import Monitor
from topostream.schema.settings import Settings


@pytest.fixture(scope="module")
def awkward():
    """Faults, holes, a constant channel, a late channel, a gap and a wild time."""
    values, t = simulated(2600, 6, faults=[(900, 40, 1), (2000, 30, 3)])
    values[np.random.default_rng(1).random(values.shape) < 0.02] = np.nan
    values[:, 4] = 7.0
    values[:800, 5] = np.nan
    values[[100, 1200]] = np.nan
    t[1500:] += 10 * 86_400
    t[1700] = 4e9
    return values, t


def run(values, t, batch, restore_at=()):
    monitor, rows, incidents = Monitor(names(values), period="1d"), [], {}
    for start in range(0, len(values), batch):
        if start in restore_at:
            monitor = Monitor.load(monitor.save())
        points = monitor.update(values[start : start + batch], t[start : start + batch])
        rows += points.rows(explain=True)
        incidents |= {incident.id: incident for incident in points.incidents}
    return rows, incidents, monitor


@pytest.fixture(scope="module")
def whole(awkward):
    return run(*awkward, 10_000)


@pytest.mark.parametrize("batch", [1, 37, 1000])
def test_any_batches_give_the_same_points(awkward, whole, batch):
    assert run(*awkward, batch)[:2] == whole[:2]


def test_a_save_and_restore_changes_nothing(awkward, whole):
    assert run(*awkward, 130, restore_at=range(0, 2600, 130))[:2] == whole[:2]


def test_points_are_null_while_warming_and_then_never(whole):
    rows, incidents, _ = whole
    json.dumps(rows, allow_nan=False)
    assert [row["seq"] for row in rows] == list(range(1, 2601))
    for field in ("score", "oving_x", "esn_y", "cmds_y", "oving_layout"):
        # The row with no values does not count towards the baseline.
        assert all(row[field] is None for row in rows[:501])
        assert all(row[field] is not None for row in rows[501:])
    assert {901, 2001} <= incidents.keys()


def test_a_late_channel_joins_and_is_then_watched(awkward):
    values, t = awkward
    monitor = Monitor(names(values)[:5])
    monitor.update(values[:800, :5], t[:800])
    monitor.add_channels(["c5"])
    monitor.update(values[800:1000], t[800:1000])
    assert monitor.status().channel_states == {"c4": "constant", "c5": "joining"}
    monitor.update(values[1000:1450], t[1000:1450])
    assert "c5" not in monitor.status().channel_states
    assert monitor.project(np.nan_to_num(values[1449:1450]) + np.eye(6)[5] * 50).share[0] > 0


def test_when_a_channel_is_named_does_not_matter(awkward, whole):
    values, t = awkward
    monitor = Monitor(names(values)[:5], period="1d")
    rows = monitor.update(values[:800, :5], t[:800]).rows()
    monitor.add_channels(["c5"])
    rows += monitor.update(values[800:], t[800:]).rows()
    assert rows == [{field: row[field] for field in rows[0]} for row in whole[0]]


def test_looking_changes_nothing(awkward, whole):
    monitor = Monitor.load(whole[2].save())
    values = np.nan_to_num(awkward[0][-5:])
    t = awkward[1][-1] + 3600 * np.arange(1, 6)
    before = monitor.save()
    projected = monitor.project(values, t)
    monitor.placed_anew(projected)
    monitor.status()
    for name in monitor.settings.map_names:
        assert len(monitor.view(name).trail) > 100
    assert monitor.save() == before
    assert monitor.update(values, t).score[0] == projected.score[0]


def test_one_channel_is_enough():
    values, t = simulated(700, 1, faults=[(650, 5, 0)])
    points = Monitor(["only"], period="1d").update(values, t)
    assert np.isfinite([points.oving_x, points.esn_y, points.cmds_y])[:, 500:].all()
    assert points.channel[650] == "only"


def test_state_stops_growing():
    monitor, sizes = Monitor(4, period=24), []
    for seed in range(2):
        monitor.update(simulated(24_000, seed=seed)[0])
        sizes.append(len(monitor.save()))
    assert sizes[1] < 1.01 * sizes[0]


def test_new_options_restart_only_their_map():
    values, t = simulated(1400)
    # oving follows the scorer's verdict, which a period may change near the usual threshold.
    changed = Monitor(4, threshold=0.9)
    left = Monitor(4, threshold=0.9)
    before = changed.update(values[:1000], t[:1000])
    settings = changed.settings.patched({"esn": {"units": 50}, "period": "1d"})
    assert settings.restarts(changed.settings) == ["esn", "cmds"]
    changed.configure(settings)
    after = changed.update(values[1000:], t[1000:])
    np.testing.assert_array_equal(after.oving_x, left.update(values, t).oving_x[1000:])
    assert after.esn_layout[0] > before.esn_layout[-1]
    assert np.isfinite(after.cmds_y).all()


def test_relearning_warms_up_again_and_keeps_counting():
    monitor = Monitor(4, baseline=100)
    before = monitor.update(simulated(150)[0])
    monitor.relearn()
    after = monitor.update(simulated(150)[0] + 100)
    assert after.seq[0] == 151
    assert np.isnan(after.score[:100]).all()
    assert not after.outlier.any()
    assert after.oving_layout[100] > before.oving_layout[-1]


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        ({"baseline": 1}, "baseline"),
        ({"period": "soon"}, "period"),
        ({"period": 1.5}, "period"),
        ({"timezone": "../etc"}, "timezone"),
        ({"maps": ["cmds"]}, "maps"),
        ({"maps": ["umap"]}, "maps"),
        ({"esn": {"units": 10**9}}, "esn"),
        ({"treshold": 0.5}, "treshold"),
    ],
)
def test_bad_settings_name_the_field(settings, field):
    with pytest.raises(ValidationError) as refusal:
        Settings(**settings)
    assert refusal.value.errors()[0]["loc"][0] == field


def test_a_wrong_shape_is_refused_and_costs_nothing():
    monitor = Monitor(["a", "b"])
    with pytest.raises(ValueError, match="expected 2 channels, got 3"):
        monitor.update(np.ones((4, 3)))
    with pytest.raises(ValueError, match="expected 4 times"):
        monitor.update(np.ones((4, 2)), [1, 2])
    assert monitor.update(np.ones((1, 2))).seq.tolist() == [1]
