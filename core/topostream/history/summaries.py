"""The extremes of groups of consecutive points, from which long ranges are drawn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from topostream.arrays import Array, Bools, Ints
from topostream.schema.points import Points
from topostream.similarity.series import Envelopes

# In place of a granule's size: a summary for each page.
BY_PAGE = 1
# A granule is the pages that end in one aligned block of this many points. Each size is a
# multiple of the last, so small granules merge into large ones wherever their pages are stored.
GRANULES = (16, 64, 256, 1024, 2048, 8192, 32_768, 131_072)
# Granules of fewer pages than this save too little.
_LEAST_PAGES = 4


def granules_for(page_points: float) -> list[int]:
    """The sizes of granule that are worth having for pages of about this many points."""
    return [size for size in GRANULES if size >= _LEAST_PAGES * page_points]


@dataclass
class Summaries:
    """One record for each of n groups of consecutive points, oldest first.

    Parameters
    ----------
    lows : Each group's first point, with its lowest score and readings, and its mean `expected`.
    highs : Its last point, with its highest score and readings.
    peaks : Its highest-scoring point.
    counts : (n,) how many points it has.
    weights : (n, channels) how many points each mean stands for.
    """

    lows: Points
    highs: Points
    peaks: Points
    counts: Ints
    weights: Ints

    @classmethod
    def of_points(cls, points: Points) -> "Summaries":
        """Each point as a group of its own."""
        return cls._of(points, points, points, np.ones(len(points), np.int64))

    @classmethod
    def of_pages(cls, stored: Points) -> "Summaries":
        """From three records for each page, as `store.pages.summarise` makes them."""
        counts = stored.seq[1::3] - stored.seq[::3] + 1
        return cls._of(stored[::3], stored[1::3], stored[2::3], counts)

    @classmethod
    def _of(cls, lows: Points, highs: Points, peaks: Points, counts: Ints) -> "Summaries":
        return cls(
            lows, highs, peaks, counts, ~np.isnan(lows.records["expected"]) * counts[:, None]
        )

    @classmethod
    def join(cls, parts: Sequence["Summaries"]) -> "Summaries":
        """The groups of all `parts`, with every column that any has."""
        if len(parts) == 1:
            return parts[0]
        lows = Points.join([part.lows for part in parts])
        weights = np.zeros((len(lows), len(lows.columns.channels)), np.int64)
        start = 0
        for part in parts:
            weights[start : start + len(part), : part.weights.shape[1]] = part.weights
            start += len(part)
        return cls(
            lows,
            Points.join([part.highs for part in parts]),
            Points.join([part.peaks for part in parts]),
            np.concatenate([part.counts for part in parts]),
            weights,
        )

    def __len__(self) -> int:
        return len(self.counts)

    def where(self, wanted: Bools) -> "Summaries":
        lows, highs, peaks = (_take(each, wanted) for each in (self.lows, self.highs, self.peaks))
        return Summaries(lows, highs, peaks, self.counts[wanted], self.weights[wanted])

    @property
    def nbytes(self) -> int:
        return 3 * self.lows.records.nbytes + self.counts.nbytes + self.weights.nbytes

    def envelopes(self) -> Envelopes:
        """The quarter of these that a search for similar stretches needs, as a copy."""
        peaks = self.peaks.records
        blamed = peaks["blamed"][:, 0].astype(np.int64)
        rows = np.flatnonzero(peaks["outlier"] & (blamed >= 0))
        scores = np.full(len(self), -1.0)
        scores[rows] = peaks["score"][rows]
        errors = np.zeros(len(self))
        errors[rows] = peaks["values"][rows, blamed[rows]] - peaks["expected"][rows, blamed[rows]]
        return Envelopes(
            self.lows.seq.copy(),
            self.highs.seq.copy(),
            self.lows.t.copy(),
            self.lows.records["values"].copy(),
            self.highs.records["values"].copy(),
            peaks["seq"].copy(),
            scores,
            blamed,
            errors,
        )

    def granules(self, size: int) -> Ints:
        """The number of the granule that each group falls in."""
        numbers: Ints = (self.highs.seq - 1) // size
        return numbers

    def merged(self, labels: Ints) -> "Summaries":
        """One group for each run of equal `labels`, which must not fall."""
        starts = np.flatnonzero(np.diff(labels, prepend=-1))
        if len(starts) == len(self):
            return self
        lows = _take(self.lows, starts)
        highs = _take(self.highs, np.append(starts[1:], len(self)) - 1)
        for field in ("score", "values"):
            lows.records[field] = _reduce(np.fmin, self.lows.records[field], starts)
            highs.records[field] = _reduce(np.fmax, self.highs.records[field], starts)
        weights = _reduce(np.add, self.weights, starts)
        with np.errstate(all="ignore"):
            totals = np.where(self.weights > 0, self.lows.records["expected"] * self.weights, 0)
            lows.records["expected"] = _reduce(np.add, totals, starts) / weights
        by_score = np.lexsort((-np.nan_to_num(self.peaks.score, nan=-1), labels))
        peaks = _take(self.peaks, by_score[starts])
        return Summaries(lows, highs, peaks, np.add.reduceat(self.counts, starts), weights)


def _take(points: Points, rows: Array) -> Points:
    """`points[rows]`, copied as whole records, which is several times faster than by field."""
    records = points.records
    whole = records.view(np.dtype((np.void, records.itemsize)))
    return Points(points.columns, whole[rows].view(records.dtype))


def _reduce(operation: np.ufunc, values: Array, starts: Ints) -> Array:
    """`operation.reduceat`, which is slow on groups of a few rows. Those are taken in steps."""
    sizes = np.diff(starts, append=len(values))
    if sizes.max() > 4:
        reduced: Array = operation.reduceat(values, starts)
        return reduced
    reduced = values[starts]
    for step in range(1, sizes.max()):
        longer = np.flatnonzero(sizes > step)
        reduced[longer] = operation(reduced[longer], values[starts[longer] + step])
    return reduced
