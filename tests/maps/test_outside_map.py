"""A map written outside the package against release 0.1.0, as its CONTRIBUTING.md showed."""

import numpy as np
from topostream.maps.geometry import principal_axes, read_out
from topostream.maps.scaling import Scaler

from tests.maps.feeds import feed
from topostream.arrays import Floats32
from topostream.maps.base import Map
from topostream.persistence import codec
from topostream.samples import Samples
from topostream.schema.maps import MapOptions


class PcaOptions(MapOptions):
    question = "Which way does it vary most?"
    reading = "The two directions in which the readings spread furthest."


class Pca(Map[PcaOptions]):
    _axes: Floats32  # annotated attributes are saved

    def _start(self) -> None:
        rows = np.nan_to_num(self._scaler.scaled(self._memory.values))
        self._axes = np.ascontiguousarray(principal_axes(rows, 2).T, np.float32)

    def _refit(self, old: Scaler) -> None:
        self._start()

    def _project(self, features: Floats32, samples: Samples) -> Floats32:
        return read_out(features, self._axes)


def test_it_learns_and_goes_on_the_same_after_a_save():
    stream = Samples.evenly_spaced(feed(1500))
    first = Pca.started(stream[:500], PcaOptions(), seed=0, layout=1)
    first.update(stream[500:800])
    axes = first._axes
    second = Pca.restored(codec.load(codec.dump(first.state())), PcaOptions())
    places, layouts = first.update(stream[800:])
    places_again, layouts_again = second.update(stream[800:])
    assert np.isfinite(places).all()
    assert not np.array_equal(first._axes, axes)
    assert places_again.tobytes() == places.tobytes()
    assert layouts_again.tolist() == layouts.tolist()
