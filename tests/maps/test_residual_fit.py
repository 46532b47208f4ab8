"""A fit of the residual map that is saved part of the way through."""

from typing import get_args

import numpy as np
import pytest

from benchmarks.simulated import changed, resonant
from tests.fixtures import cases
from topostream import Monitor
from topostream.maps import Residual
from topostream.maps.residual import predictor_fit
from topostream.maps.residual.features import CAUSES
from topostream.persistence import codec
from topostream.samples import Samples
from topostream.schema.views import Cause

STAGES = ["pending", "predictor", "summaries", "layout", "reference"]


def started(channels, baseline=300, **options):
    """A map whose first full fit has yet to take a step, and the samples that follow."""
    values = resonant(changed("none", channels, baseline + 200, 0, seed=1))
    values[np.random.default_rng(0).random(values.shape) < 0.02] = np.nan
    stream = Samples.evenly_spaced(values)
    return Residual.started(stream[:baseline], Residual(**options).options, 0, 1), stream[baseline:]


def reloaded(map_):
    return Residual.restored(codec.load(codec.dump(map_.state())), map_.options)


def stage_of(map_):
    fit = map_.state()["fit"]
    return fit and fit["stage"]


@pytest.mark.parametrize(
    ("channels", "options"),
    [
        (1, {"method": "nns", "window": 8, "baseline": 800}),
        (3, {"method": "tns", "window": 20, "noise": "compound", "spectral": 0.5}),
        (18, {"method": "piso", "window": 30, "standardise": False}),
        (6, {"method": "pwnm", "by": "channel"}),
        (2, {"method": "plle", "by": "channel"}),
        (2, {"method": "plle", "window": 20}),
    ],
)
def test_reloading_after_every_step_changes_no_bit(channels, options):
    steady, later = started(channels, **options)
    restarted = reloaded(steady)
    stages = []
    for at in range(len(later)):
        stages.append(stage_of(steady))
        if stages[-1] is None:
            break
        sample = later[at : at + 1]
        assert restarted.update(sample)[0].tobytes() == steady.update(sample)[0].tobytes()
        restarted = reloaded(restarted)
        assert codec.dump(restarted.state()) == codec.dump(steady.state())
    assert list(dict.fromkeys(stages)) == [*STAGES, None]


def test_a_reloaded_fit_does_no_step_again(monkeypatch):
    map_, later = started(3, window=20)
    while stage_of(map_) != "summaries":
        map_.update(later[:1])
        later = later[1:]
    monkeypatch.setattr(predictor_fit, "regress", None)
    map_ = reloaded(map_)
    map_.update(later[:1])
    assert stage_of(map_) == "layout"


def test_a_fit_with_no_windows_to_read_keeps_the_model():
    map_, later = started(2, baseline=20, window=100)
    before = codec.dump(map_.state()["map"]["model"])
    map_ = reloaded(map_)
    map_.update(later[:1])
    assert stage_of(map_) is None
    assert codec.dump(map_.state()["map"]["model"]) == before


@pytest.mark.parametrize("name", ["fitting-windows", "fitting-channels"])
def test_a_fit_that_format_1_saved_as_a_count_of_steps_ends_when_it_did_then(name):
    case = cases.CASES[name]
    monitor = Monitor.load(cases.files(1)[f"{name}.monitor"])
    assert any(f'"stage":"{stage}"'.encode() in monitor.save() for stage in STAGES[1:])
    later = Monitor.load(monitor.save()).update(*case.readings(case.processed, cases.TOTAL))
    for field, places in cases.shown(1)["monitors"][name]["later_places"].items():
        found = np.array([row[field] for row in later.rows()])
        # That release trained the network differently, but each change comes at the same sample.
        np.testing.assert_allclose(found, places, atol=0.1 * np.ptp(places))
        assert np.array_equal(np.diff(found) != 0, np.diff(places) != 0)


def test_every_cause_has_a_saved_number():
    assert sorted(CAUSES) == sorted(get_args(Cause))
