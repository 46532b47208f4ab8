"""Statistics that ignore missing values."""

import numpy as np

from topostream.arrays import Array, Floats


def mean(values: Array, axis: int) -> Floats:
    """The mean along `axis` of the values that are not NaN; NaN if there are none."""
    present = ~np.isnan(values)
    return np.asarray(np.where(present, values, 0).sum(axis) / present.sum(axis))


class Ranked:
    """Order statistics down the first axis, of the values that are not NaN.

    Parameters
    ----------
    values : (n, ...) numbers. Every result has the shape of one row.

    Attributes
    ----------
    count : How many values in each column are not NaN.
    """

    def __init__(self, values: Array) -> None:
        self._sorted = np.sort(values, axis=0)
        self.count = (~np.isnan(values)).sum(axis=0)

    def at(self, rank: Array) -> Floats:
        """Each column's value at its `rank`, where 0 is the smallest."""
        index = np.asarray(np.clip(rank, 0, len(self._sorted) - 1), np.int64)
        return np.asarray(np.take_along_axis(self._sorted, index[None], 0)[0], np.float64)

    def median(self) -> Floats:
        return 0.5 * self.at((self.count - 1) // 2) + 0.5 * self.at(self.count // 2)

    def bounds(self, share: float) -> tuple[Floats, Floats]:
        """The range without the outer `share` on each side, and never with the most extreme."""
        tail = np.minimum(1 + (self.count * share).astype(np.int64), (self.count - 1) // 2)
        return self.at(tail), self.at(self.count - 1 - tail)
