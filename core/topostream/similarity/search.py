"""The steps of a search: comparing samples, screening envelopes, and choosing the matches."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from topostream.arrays import Bools, Floats, Ints
from topostream.similarity import series
from topostream.similarity.measure import Measure
from topostream.similarity.series import Envelopes, Readings

# A query is compared in up to this many bins, so a match is placed to within 1% of its length.
_BINS = 64
# What lies just outside the query counts too: without it, a step would be only a flat line.
_MARGIN = 1 / 6
_LEAST_MARGIN = 4
# How many other windows show what is ordinary, and how many channels are compared.
_WINDOWS = 64
_CHANNELS = 8
_ENOUGH_WINDOWS = 8
# A repeat may fall anywhere in a group of samples. The query is tried at up to so many places.
_SHIFTS = 8
# Screening passes on up to this many places more than are wanted, but not from this distance on:
# each is a read from another file.
_SPARE = 14
_HOPELESS = 0.6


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
        return self[np.array(chosen, np.int64)]


def telling_channels(*measures: Measure) -> Ints:
    """The few channels that have most of the weight."""
    weights = np.sum([measure.weights.sum((1, 2)) for measure in measures], axis=0)
    order = np.argsort(-weights, kind="stable")[:_CHANNELS]
    weighed: Ints = order[weights[order] > 0]
    return weighed


def _other_windows(count: int, length: int, taken: int) -> Ints:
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
        self._longest_gap = query.length
        places = self._places(around)
        inside = places[slice(*np.searchsorted(around.seq, [query.first, query.last + 1]))]
        self._extent = inside[-1] - inside[0]
        self._width = int(self._extent // _BINS) + 1
        core = int((self._extent + 0.5) // self._width) + 1
        self._margin = max(round(core * _MARGIN), _LEAST_MARGIN)
        self._length = core + 2 * self._margin
        # Bins are laid so that one starts with the query.
        taken = int(inside[0] // self._width) + 1
        origin = inside[0] - (taken + self._margin) * self._width
        count = self._bins(places) + self._length
        table = series.of_readings(around.values, places, self._width, origin, count)
        self._query = table[:, :, taken : taken + self._length].copy()
        others = _other_windows(self._bins(places), self._length, taken)
        self.measure = Measure.fit(self._query, table[:, :, others], levels)
        #: From 0 to 1. Among only a few separate windows, any phase of a cycle looks rare.
        self.trust = min(1.0, (self._bins(places) / self._length - 1) / _ENOUGH_WINDOWS) ** 2

    def candidates(self, regions: Sequence[Readings], channels: Ints) -> Candidates:
        """Every window of these regions, which hold just these channels."""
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
        distances = measure.distances(self._query[channels], np.concatenate(tables, axis=-1))
        return Candidates(seqs[0], seqs[1], times[0], times[1], distances[bins])

    def _places(self, readings: Readings) -> Floats:
        return series.places_of(readings.seq, readings.t, self._pace, self._longest_gap)

    def _bins(self, places: Floats) -> int:
        return int((places[-1] + 0.5) // self._width) + 1 + 2 * self._margin


class Screening:
    """Finds where a query of a few groups or less may recur, from the groups' extremes.

    Parameters
    ----------
    envelopes : Of the whole stream.
    around : The query's samples, and those of four groups on each side.
    columns : The channels of `envelopes` that `around` has.
    """

    def __init__(self, envelopes: Envelopes, around: Readings, query: Span, columns: Ints) -> None:
        self._envelopes = envelopes
        self._span = query
        self._columns = columns
        self.group = int(np.median(envelopes.last - envelopes.first)) + 1
        shifts = _SHIFTS if query.length < self.group else _SHIFTS // 2
        self._leads = self.group + np.arange(shifts) * self.group // shifts
        length = -(-(query.length + int(self._leads[-1])) // self.group) + 1
        self._queries = [
            self._grouped(around, query.first - lead, length) for lead in self._leads.tolist()
        ]
        taken = int(np.searchsorted(envelopes.last, query.first)) - 1
        others = envelopes.series(_other_windows(len(envelopes), length, taken), columns)
        self.measure = Measure.fit(self._queries[shifts // 2], others)

    def _grouped(self, around: Readings, first: int, count: int) -> Floats:
        table = np.full((count * self.group, around.values.shape[1]), np.nan)
        inside = around.between(first, first + len(table) - 1)
        table[inside.seq - first] = inside.values
        groups = table.reshape(count, self.group, -1)
        return series.of_extremes(np.fmin.reduce(groups, axis=1), np.fmax.reduce(groups, axis=1))

    def likely(self, wanted: int, channels: Ints) -> list[Span]:
        """About where the `wanted` likeliest repeats are, some that come close, and like alarms."""
        count = wanted + _SPARE
        envelopes = self._envelopes
        length = self._queries[0].shape[-1]
        groups = np.concatenate([[-1], np.arange(len(envelopes)), np.full(length - 2, -1)])
        table = envelopes.series(groups, self._columns[channels])
        measure = self.measure.of_channels(channels)
        distances = np.array([measure.distances(each[channels], table) for each in self._queries])
        first = envelopes.first + self._leads[distances.argmin(axis=0)] - self.group
        # A window that is one group off has much the same distance, and is the same candidate.
        last = first + max(self._span.length * 3 // 4, self.group)
        found = Candidates.untimed(first, last, distances.min(axis=0)).nearest(count, self._span)
        found = found[(np.arange(len(found.first)) < wanted) | (found.distance < _HOPELESS)]
        starts = [*found.first.tolist(), *self._like_alarms(count // 2)]
        return [Span(start, start + self._span.length - 1) for start in starts]

    def _like_alarms(self, count: int) -> list[int]:
        """An event within a channel's usual swing leaves no extreme, but may have left an alarm."""
        envelopes = self._envelopes
        span = self._span
        alarmed = envelopes.peak_score >= 0
        own = alarmed & (envelopes.peak_seq >= span.first) & (envelopes.peak_seq <= span.last)
        if not own.any():
            return []
        peak = np.where(own, envelopes.peak_score, -1).argmax()
        first = envelopes.peak_seq - (envelopes.peak_seq[peak] - span.first)
        unlike = np.nan_to_num(np.abs(envelopes.peak_error - envelopes.peak_error[peak]))
        alarms = Candidates.untimed(first, first + span.length - 1, unlike)
        same = alarmed & (envelopes.peak_channel == envelopes.peak_channel[peak])
        return list(alarms[same].nearest(count, span).first.tolist())


class EnvelopeSearch:
    """Compares a query of many groups by their extremes alone. A match is placed to half a group.

    Parameters
    ----------
    envelopes : Of the whole stream.
    columns : The channels that may be compared.
    timed : Whether the samples' times are their own.
    """

    def __init__(self, envelopes: Envelopes, query: Span, columns: Ints, timed: bool) -> None:
        self._envelopes = envelopes
        self._columns = columns
        own = (envelopes.last >= query.first) & (envelopes.first <= query.last)
        pace = series.pace_of(envelopes.first[own], envelopes.start[own]) if timed else None
        places = series.places_of(envelopes.first, envelopes.start, pace, query.length)
        sizes = envelopes.last - envelopes.first + 1
        self._width = float(np.median(sizes))
        self._knots = np.append(places, places[-1] + sizes[-1])
        self._seqs = np.append(envelopes.first, envelopes.last[-1] + 1)
        self._ends = np.interp(query, self._seqs, self._knots)
        first, last = (self._ends // self._width).astype(int)
        margin = max(1, round((last - first) * _MARGIN))
        # Each bin has the group that its middle falls in, unless that is in a gap after the group.
        middles = (
            np.arange(-margin, self._knots[-1] // self._width + margin + 1) + 0.5
        ) * self._width
        groups = np.searchsorted(places, middles) - 1
        self._groups = np.where(middles - places[groups] < 1.5 * sizes[groups], groups, -1)
        self._taken = first
        length = last - first + 1 + 2 * margin
        self._query = envelopes.series(self._groups[first : first + length], columns)
        others = self._groups[_other_windows(len(self._groups), length, first)]
        self.measure = Measure.fit(self._query, envelopes.series(others, columns))

    def candidates(self, channels: Ints) -> Candidates:
        table = self._envelopes.series(self._groups, self._columns[channels])
        distances = self.measure.of_channels(channels).distances(self._query[channels], table)
        shifts = (np.arange(len(distances)) - self._taken) * self._width
        first, last = (np.interp(end + shifts, self._knots, self._seqs) for end in self._ends)
        last = np.minimum(last, self._seqs[-1] - 1)
        found = Candidates.untimed(
            first.round().astype(np.int64), last.round().astype(np.int64), distances
        )
        return found[found.first < found.last]
