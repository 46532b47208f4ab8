"""Comparing a query with samples, and choosing the matches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from topostream.arrays import Bools, Floats, Ints
from topostream.similarity import series
from topostream.similarity.measure import Measure
from topostream.similarity.series import Readings

# A query is compared in up to this many bins, so a match is placed to within 1% of its length.
_BINS = 64
# What lies just outside the query counts too: without it, a step would be only a flat line.
MARGIN = 1 / 6
_LEAST_MARGIN = 4
# How many other windows show what is ordinary, and how many channels are compared.
_WINDOWS = 64
_CHANNELS = 8
_ENOUGH_WINDOWS = 8
# The best matches are also tried at these lengths. Another length must be nearer by this much.
_STRETCHES = (0.8, 0.87, 0.94, 1.06, 1.13, 1.21)
_STRETCH_COST = 0.1


class Span(NamedTuple):
    """The samples from `first` to `last`, by `seq`."""

    first: int
    last: int

    @property
    def length(self) -> int:
        return self.last - self.first + 1

    def widened(self, reach: int) -> "Span":
        return Span(self.first - reach, self.last + reach)


@dataclass
class Candidates:
    """Stretches and their distances, as (n,) arrays. Times are NaN where they are not known."""

    first: Ints
    last: Ints
    start: Floats
    end: Floats
    distance: Floats

    @classmethod
    def untimed(cls, first: Ints, last: Ints, distance: Floats) -> "Candidates":
        unknown = np.full(len(first), np.nan)
        return cls(first, last, unknown, unknown, distance)

    @classmethod
    def join(cls, parts: Sequence["Candidates"]) -> "Candidates":
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def __getitem__(self, rows: Ints | Bools) -> "Candidates":
        return Candidates(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def spans(self) -> list[Span]:
        return list(map(Span, self.first.tolist(), self.last.tolist()))

    def nearest(
        self, count: int, query: Span, times: tuple[float, float] | None = None
    ) -> "Candidates":
        """Nearest first, and overlapping neither each other nor the query.

        Given the query's `times`, they do not overlap in time either, however late their samples.
        """
        return self[self.nearest_rows(count, query, times)]

    def nearest_rows(
        self, count: int, query: Span, times: tuple[float, float] | None = None
    ) -> Ints:
        left = self.distance.copy()
        chosen: list[int] = []
        taken = query
        while len(chosen) < count and len(left):
            left[(self.first <= taken.last) & (self.last >= taken.first)] = np.inf
            if times:
                left[(self.start <= times[1]) & (self.end >= times[0])] = np.inf
            best = int(left.argmin())
            if not np.isfinite(left[best]):
                break
            chosen.append(best)
            left[best] = np.inf
            taken = Span(self.first[best], self.last[best])
            times = (self.start[best], self.end[best]) if times else None
        return np.array(chosen, np.int64)


def telling_channels(*measures: Measure) -> Ints:
    """The few channels that have most of the weight."""
    weights = np.sum([measure.weights.sum((1, 2)) for measure in measures], axis=0)
    order = np.argsort(-weights, kind="stable")[:_CHANNELS]
    weighed: Ints = order[weights[order] > 0]
    return weighed


def other_windows(count: int, length: int, taken: int) -> Ints:
    """(windows, length) bins among `count`, clear of the window at `taken` if any can be."""
    starts = np.arange(max(1, count - length + 1))
    clear = starts[np.abs(starts - taken) >= length]
    drawn = np.random.default_rng(0).choice(clear if len(clear) else starts, _WINDOWS)
    windows: Ints = np.minimum(np.sort(drawn)[:, None] + np.arange(length), count - 1)
    return windows


class SampleSearch:
    """Compares the query with readings, at every offset of a bin.

    Parameters
    ----------
    around : The query's samples and enough others to show what is ordinary.
    query : Must hold at least one of them.
    timed : Whether the samples' times are their own, and not those of their arrival.
    levels : If `around` is not the whole stream, the `Measure.levels` of that.
    """

    def __init__(
        self, around: Readings, query: Span, timed: bool, levels: Floats | None = None
    ) -> None:
        near = around.between(*query.widened(_LEAST_MARGIN))
        self._pace = series.pace_of(near.seq, near.t) if timed else None
        self._span = query
        places = self._places(around)
        inside = places[slice(*np.searchsorted(around.seq, [query.first, query.last + 1]))]
        self._extent = inside[-1] - inside[0]
        self._width = int(self._extent // _BINS) + 1
        core = int((self._extent + 0.5) // self._width) + 1
        self._margin = max(round(core * MARGIN), _LEAST_MARGIN)
        self._length = core + 2 * self._margin
        # Bins are laid so that one starts with the query.
        taken = int(inside[0] // self._width) + 1
        origin = inside[0] - (taken + self._margin) * self._width
        count = self._bins(places) + self._length
        table = series.of_readings(around.values, places, self._width, origin, count)
        self._query = table[:, :, taken : taken + self._length].copy()
        others = other_windows(self._bins(places), self._length, taken)
        self.measure = Measure.fit(self._query, table[:, :, others], levels)
        #: From 0 to 1. Among only a few separate windows, any phase of a cycle looks rare.
        self.trust = min(1.0, (self._bins(places) / self._length - 1) / _ENOUGH_WINDOWS) ** 2

    def candidates(self, regions: Sequence[Readings], channels: Ints, wanted: int) -> Candidates:
        """Every window of these regions, which hold just these channels.

        Around the `wanted` nearest there are shorter and longer windows too.
        """
        tables = []
        windows = []
        offset = 0
        for region in filter(len, regions):
            places = self._places(region)
            count = max(self._length, self._bins(places))
            origin = -self._margin * self._width
            tables.append(series.of_readings(region.values, places, self._width, origin, count))
            starts = np.arange(count - self._length + 1) * self._width
            first = np.searchsorted(places, starts - 0.5)
            last = np.searchsorted(places, starts + self._extent + 0.5) - 1
            rows = np.flatnonzero(first <= last)
            t = series.steadied(region.t)
            ends = np.array([first[rows], last[rows]])
            windows.append((region.seq[ends], np.sort(t[ends], axis=0), offset + rows))
            offset += count
        seqs, times, bins = (np.concatenate(each, axis=-1) for each in zip(*windows, strict=True))
        measure = self.measure.of_channels(channels)
        table = np.concatenate(tables, axis=-1)
        query = self._query[channels]
        found = Candidates(
            seqs[0], seqs[1], times[0], times[1], measure.distances(query, table)[bins]
        )
        best = bins[found.nearest_rows(wanted, self._span)]
        row_at = np.full(offset + self._length, -1)
        row_at[bins] = np.arange(len(bins))
        parts = [found]
        for starts, longer, distances in self._stretched(measure, query, table, best):
            # It starts where one window does, and ends where another does.
            first = row_at[starts]
            last = row_at[starts + longer]
            each = Candidates(
                seqs[0, first], seqs[1, last], times[0, first], times[1, last], distances
            )
            parts.append(each[(first >= 0) & (last >= 0) & (each.first <= each.last)])
        return Candidates.join(parts)

    def _stretched(
        self, measure: Measure, query: Floats, table: Floats, best: Ints
    ) -> Iterator[tuple[Ints, int, Floats]]:
        """For each other length: bins near `best`, its extra bins, and the distances there."""
        margin = self._margin
        core = self._length - 2 * margin
        reach = core // 4 + 1
        near = (best[:, None] + np.arange(-reach, self._length + 2 * reach)).ravel()
        near = near.clip(0, table.shape[-1] - 1)
        starts = np.flatnonzero(np.arange(len(near)) % (self._length + 3 * reach) <= 2 * reach)
        for size in {round(core * stretch) for stretch in _STRETCHES if len(best)} - {core}:
            inner = margin + np.linspace(0, core - 1, size).round().astype(int)
            bins = np.concatenate(
                [np.arange(margin), inner, np.arange(margin + core, self._length)]
            )
            distances = measure.distances(query[..., bins], table[..., near])[starts]
            yield near[starts], size - core, np.minimum(distances + _STRETCH_COST, 2)

    def _places(self, readings: Readings) -> Floats:
        return series.places_of(readings.seq, readings.t, self._pace, self._span.length)

    def _bins(self, places: Floats) -> int:
        return int((places[-1] + 0.5) // self._width) + 1 + 2 * self._margin
