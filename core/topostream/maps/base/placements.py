"""Where the latest samples were placed on arrival, and how faithful that was."""

import numpy as np

from topostream.arrays import Floats32, Ints
from topostream.kernels.jit import inlined
from topostream.maps.shared.quality_report import FEWEST_SAMPLES, MOST_SAMPLES, quality_report
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import StateFormat
from topostream.schema.views import Quality

_LENGTH = 512


class RecentPlacements(Saved):
    """A ring of the latest samples' places, each with its `seq` and its layout number.

    A sample is placed before it is learned, so these places are an honest test of the map.
    """

    state_format = StateFormat(
        "recent placements",
        {
            "_places": "_places",
            "_labels": "_labels",
        },
    )

    _places: Floats32
    _labels: Ints

    def __init__(self) -> None:
        self._places = np.zeros((_LENGTH, 2), np.float32)
        self._labels = np.zeros((_LENGTH, 2), np.int64)

    @property
    def arrays(self) -> tuple[Floats32, Ints]:
        """What `note` takes."""
        return self._places, self._labels

    def quality(self, seq: Ints, scaled: Floats32) -> Quality:
        """The map's quality on samples with (n,) numbers `seq` and (n, channels) values `scaled`.

        Only those on one layout count: the latest that has a full set of them, or else the one with
        most. Ten neighbours among a few dozen samples in a row would be another, and harder, test.
        """
        noted, layouts = self._labels[seq % _LENGTH].T
        places = self._places[seq % _LENGTH]
        usable = (noted == seq) & ~np.isnan(places[:, 1]) & ~np.isnan(scaled).all(axis=1)
        numbers, counts = np.unique(layouts[usable], return_counts=True)
        if not (counts >= FEWEST_SAMPLES).any():
            return Quality()
        chosen = numbers[counts >= min(counts.max(), MOST_SAMPLES)][-1]
        rows = np.flatnonzero(usable & (layouts == chosen))
        rng = np.random.default_rng(0)
        rows = rng.permutation(rows)[:MOST_SAMPLES]
        data = np.nan_to_num(scaled[rows])
        if not np.ptp(data, axis=0).any():
            return Quality()
        return quality_report(data, places[rows], rng)


@inlined
def note(seq: int, x: float, y: float, layout: int, placements: tuple[Floats32, Ints]) -> None:
    """Record where sample `seq` was placed."""
    places, labels = placements
    slot = seq % _LENGTH
    places[slot, 0] = x
    places[slot, 1] = y
    labels[slot, 0] = seq
    labels[slot, 1] = layout
