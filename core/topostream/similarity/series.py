"""Readings and their envelopes, and the evenly spaced series that are compared.

Each channel gives two series, its centre and its spread, so a table of series has the shape
(channels, 2, bins). The spread is what shows a burst of vibration or a sensor that has stuck.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from topostream.arrays import Array, Floats, Ints

# Squares of readings up to this size cannot overflow.
_LARGEST = 1e100
_SMOOTHING = (1, 2, 3, 2, 1)
# If gaps would make an axis this many times longer, its times are not worth following.
_MOST_STRETCH = 3


@dataclass
class Readings:
    """Some channels of n samples, in the order of `seq`: (n,), (n,) and (n, channels)."""

    seq: Ints
    t: Floats
    values: Floats

    @classmethod
    def join(cls, parts: Sequence["Readings"], channels: int) -> "Readings":
        if len(parts) == 1:
            return parts[0]
        nothing = cls(np.empty(0, np.int64), np.empty(0), np.empty((0, channels)))
        return cls(*_joined([nothing, *parts]))

    def __len__(self) -> int:
        return len(self.seq)

    def between(self, first: int, last: int) -> "Readings":
        rows = slice(*np.searchsorted(self.seq, [first, last + 1]))
        return Readings(self.seq[rows], self.t[rows], self.values[rows])

    def of_channels(self, channels: Ints) -> "Readings":
        return Readings(self.seq, self.t, self.values[:, channels])


@dataclass
class Envelopes:
    """The extremes of n groups of consecutive samples, oldest first.

    Parameters
    ----------
    first, last : (n,) each group's first and last `seq`.
    start : (n,) the time of its first sample.
    low, high : (n, channels) its lowest and highest readings.
    peak_seq, peak_score : (n,) its highest-scoring sample. The score is -1 unless it is an outlier.
    peak_channel, peak_error : (n,) the channel to blame there, and its reading less the expected.
    """

    first: Ints
    last: Ints
    start: Floats
    low: Floats
    high: Floats
    peak_seq: Ints
    peak_score: Floats
    peak_channel: Ints
    peak_error: Floats

    @classmethod
    def join(cls, parts: Sequence["Envelopes"]) -> "Envelopes":
        """The groups of all `parts`, of which there must be one, with every channel of any."""
        return parts[0] if len(parts) == 1 else cls(*_joined(parts))

    def __len__(self) -> int:
        return len(self.first)

    @property
    def nbytes(self) -> int:
        return sum(getattr(self, field.name).nbytes for field in fields(self))

    def worst_alarm(self, first: int, last: int) -> int | None:
        """The group with the highest-scoring outlier from `first` to `last`, if any has one.

        Failing that, one at either end whose peak is outside, as that of a growing fault is.
        """
        alarmed = (self.last >= first) & (self.first <= last) & (self.peak_score >= 0)
        inside = (self.peak_seq >= first) & (self.peak_seq <= last)
        scores = np.where(alarmed, self.peak_score + inside, -1)
        return int(scores.argmax()) if scores.max() >= 0 else None

    def merged(self, size: int) -> "Envelopes":
        """One group for those that end in each aligned block of `size` samples."""
        blocks = (self.last - 1) // size
        starts = np.flatnonzero(np.diff(blocks, prepend=-1))
        if len(starts) == len(self):
            return self
        peaks = np.lexsort((-self.peak_score, blocks))[starts]
        return Envelopes(
            self.first[starts],
            np.maximum.reduceat(self.last, starts),
            self.start[starts],
            np.fmin.reduceat(self.low, starts),
            np.fmax.reduceat(self.high, starts),
            self.peak_seq[peaks],
            self.peak_score[peaks],
            self.peak_channel[peaks],
            self.peak_error[peaks],
        )

    def series(self, groups: Ints, channels: Ints) -> Floats:
        """(channels, 2, *groups.shape). A group of -1, or a channel that came later, is blank."""
        columns = np.minimum(channels, self.low.shape[1] - 1)

        def cells(table: Floats) -> Any:
            # Taking rows and columns in turn, the fewer first, is faster than both at once.
            if groups.size < len(self):
                return table.take(groups, axis=0).take(columns, axis=-1)
            return np.moveaxis(table.T[columns].take(groups, axis=1), 0, -1)

        table = of_extremes(cells(self.low), cells(self.high))
        table[channels != columns] = np.nan
        table[:, :, groups < 0] = np.nan
        return table


def _joined(parts: Sequence[Readings] | Sequence[Envelopes]) -> list[Array]:
    found = []
    for field in fields(parts[0]):
        arrays = [getattr(part, field.name) for part in parts]
        if arrays[0].ndim == 2:
            width = max(array.shape[1] for array in arrays)
            arrays = [_widened(array, width) for array in arrays]
        found.append(np.concatenate(arrays))
    return found


def _widened(table: Floats, width: int) -> Floats:
    absent = width - table.shape[1]
    return np.pad(table, ((0, 0), (0, absent)), constant_values=np.nan) if absent else table


def pick_columns(table: Floats, columns: Sequence[int]) -> Floats:
    """These columns of a table of readings. One that came after the table is blank."""
    return _widened(table, max(table.shape[1], max(columns, default=0) + 1))[:, list(columns)]


def less(values: Floats, expected: Floats) -> Floats:
    """The errors of some readings. None overflows."""
    errors: Floats = values.clip(-_LARGEST, _LARGEST) - expected.clip(-_LARGEST, _LARGEST)
    return errors


def of_extremes(low: Floats, high: Floats) -> Floats:
    """Series from extremes whose last axis is the channels."""
    low = np.moveaxis(low, -1, 0).clip(-_LARGEST, _LARGEST)
    high = np.moveaxis(high, -1, 0).clip(-_LARGEST, _LARGEST)
    table = np.empty((len(low), 2, *low.shape[1:]))
    np.subtract(high, low, out=table[:, 1])
    low += high
    np.multiply(low, 0.5, out=table[:, 0])
    return table


def of_readings(values: Floats, places: Floats, width: int, origin: float, count: int) -> Floats:
    """Series of `count` bins of `width` from `origin`, for readings at these rising `places`.

    The centre is the mean, and the spread is the mean step between neighbouring readings.
    """
    bins = np.floor((places - origin + 0.5) / width).astype(np.int64)
    rows = slice(*np.searchsorted(bins, [0, count]))
    bins = bins[rows]
    readings = values[rows].T.clip(-_LARGEST, _LARGEST, order="C")
    totals = np.zeros((len(readings), 2, count))
    counts = np.zeros_like(totals)
    if len(bins):
        steps = np.empty_like(readings)
        steps[:, 0] = np.nan
        np.subtract(readings[:, 1:], readings[:, :-1], out=steps[:, 1:])
        np.abs(steps, out=steps)
        steps[:, 1:] /= np.maximum(1, np.diff(places[rows]))
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        for kind, table in enumerate((readings, steps)):
            counts[:, kind] = np.bincount(bins, minlength=count)
            missing = np.flatnonzero(np.isnan(table))
            table.flat[missing] = 0
            channels, samples = np.divmod(missing, len(bins))
            lost = np.bincount(channels * count + bins[samples], minlength=len(table) * count)
            counts[:, kind] -= lost.reshape(-1, count)
            sums = table if len(starts) == len(bins) else np.add.reduceat(table, starts, 1)
            totals[:, kind, bins[starts]] = sums
    # A few steps say little about a spread, so each bin's is shared with its neighbours'.
    totals[:, 1] = _smoothed(totals[:, 1])
    counts[:, 1] = _smoothed(counts[:, 1]) * (counts[:, 0] > 0)
    return totals / np.where(counts > 0, counts, np.nan)


def _smoothed(table: Floats) -> Floats:
    count = table.shape[1]
    reach = len(_SMOOTHING) // 2
    padded = np.zeros((len(table), count + 2 * reach))
    padded[:, reach:-reach] = table
    total = np.zeros_like(table)
    for shift, weight in enumerate(_SMOOTHING):
        total += weight * padded[:, shift : shift + count]
    return total


def steadied(t: Floats) -> Floats:
    """Each time as the median of itself and its neighbours, which removes a lone wild one."""
    steady = t.copy()
    steady[1:-1] = np.clip(t[1:-1], np.minimum(t[:-2], t[2:]), np.maximum(t[:-2], t[2:]))
    return steady


def pace_of(seq: Ints, t: Floats) -> float | None:
    """The usual seconds from one sample to the next. None if the times do not advance."""
    pace = float(np.median(np.diff(t) / np.diff(seq))) if len(seq) > 1 else 0.0
    return pace if pace > 0 else None


def places_of(seq: Ints, t: Floats, pace: float | None, longest_gap: int) -> Floats:
    """Rising places from 0, in usual steps of time, so that lost samples leave a gap.

    Without a `pace`, and wherever time runs backwards, they follow `seq`.
    """
    counted = np.diff(seq).astype(np.float64)
    steps = counted
    if pace:
        timed = np.diff(steadied(t)) / pace
        steps = np.where(timed >= 0, np.minimum(timed, counted + longest_gap), counted)
        if steps.sum() > _MOST_STRETCH * (counted.sum() + longest_gap):
            steps = counted
    return np.concatenate([[0.0], np.cumsum(steps)])[: len(seq)]
