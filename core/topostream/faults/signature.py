"""What an incident is compared by: which channels are wrong, and in what way."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from topostream.arrays import Array, Floats, Ints
from topostream.faults.sketch import BLAME, COUNT, ERROR, ERROR2, Sketch
from topostream.schema.incidents import Incident

TRAITS = 2


@dataclass(frozen=True, slots=True)
class Signature:
    channels: Ints  # positions in the stream
    views: Array  # (views, channels, TRAITS)

    @classmethod
    def of(cls, sketch: Sketch) -> Self:
        sums = sketch.blocks.sum(axis=0, dtype=float)
        bias = sums[ERROR] / np.sqrt(sums[ERROR2] * sums[COUNT] + 1e-12)
        traits = np.sqrt(sums[BLAME]) * np.stack([bias, np.sqrt(np.fmax(1 - bias**2, 0))])
        channels = np.flatnonzero(sums[BLAME])
        return cls(channels, traits.T[None, channels].astype(np.float32))

    @classmethod
    def guessed(cls, incident: Incident, names: Sequence[str]) -> Self:
        blames = [blame for blame in incident.channels if blame.name in names]
        views = np.zeros((1, len(blames), TRAITS), np.float32)
        for row, blame in zip(views[0], blames, strict=True):
            row[0] = np.sqrt(blame.share) * np.sign((blame.observed or 0) - (blame.expected or 0))
        return cls(np.array([names.index(blame.name) for blame in blames], np.int64), views)

    def on(self, channels: Ints) -> Floats:
        """Unit vectors, cut down to `channels`."""
        table = np.zeros((len(self.views), len(channels), TRAITS))
        _, here, there = np.intersect1d(self.channels, channels, return_indices=True)
        table[:, there] = self.views[:, here]
        lengths = np.sqrt((self.views.astype(float) ** 2).sum(axis=(1, 2))) + 1e-12
        return np.asarray(table.reshape(len(table), -1) / lengths[:, None])
