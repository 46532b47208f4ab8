"""Where the latest samples were placed on arrival, and how faithful that was."""

import numpy as np

from topostream.arrays import Floats32, Ints
from topostream.kernels.jit import inlined
from topostream.maps.shared.quality_report import FEWEST_SAMPLES, MOST_SAMPLES, quality_report
from topostream.persistence.saved import Saved
from topostream.schema.views import Quality

_LENGTH = 512


class RecentPlacements(Saved):
    """A sample is placed before it is learned, so these places are an honest test of the map."""

    _places: Floats32
    _labels: Ints

    def __init__(self) -> None:
        self._places = np.zeros((_LENGTH, 2), np.float32)
        self._labels = np.zeros((_LENGTH, 2), np.int64)

    @property
    def arrays(self) -> tuple[Floats32, Ints]:
        return self._places, self._labels

    def quality(self, seq: Ints, scaled: Floats32) -> Quality:
        """Measured on those of the given samples that are on the latest layout with enough."""
        noted, layouts = self._labels[seq % _LENGTH].T
        places = self._places[seq % _LENGTH]
        usable = (noted == seq) & ~np.isnan(places[:, 1]) & ~np.isnan(scaled).all(axis=1)
        numbers, counts = np.unique(layouts[usable], return_counts=True)
        if not (counts >= FEWEST_SAMPLES).any():
            return Quality()
        rows = np.flatnonzero(usable & (layouts == numbers[counts >= FEWEST_SAMPLES][-1]))
        rng = np.random.default_rng(0)
        rows = rng.permutation(rows)[:MOST_SAMPLES]
        data = np.nan_to_num(scaled[rows])
        if not np.ptp(data, axis=0).any():
            return Quality()
        return quality_report(data, places[rows], rng)


@inlined
def note(seq: int, x: float, y: float, layout: int, track: tuple[Floats32, Ints]) -> None:
    (places, labels), slot = track, seq % _LENGTH
    places[slot, 0], places[slot, 1] = x, y
    labels[slot, 0], labels[slot, 1] = seq, layout
