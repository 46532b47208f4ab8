"""Searching a long history by the extremes of its groups of samples."""

import numpy as np

from topostream.arrays import Floats, Ints
from topostream.similarity import series
from topostream.similarity.measure import Measure
from topostream.similarity.search import MARGIN, Candidates, Span, other_windows
from topostream.similarity.series import Envelopes, Readings

# A repeat may fall anywhere in a group of samples. The query is tried at up to so many places.
_SHIFTS = 8
# Every window is compared at one in so many of those places, and this many of the nearest at all.
_ROUGH = 4
_SHORTLIST = 256
# Screening passes on a few places more than are wanted, and at least so many, but not from this
# distance on: each is a read from another file.
_SPARE = 2
_LEAST = 12
_HOPELESS = 0.6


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
        #: A repeat is within this many samples of where it is said to be.
        self.reach = self.group + query.length // 2
        shifts = _SHIFTS if query.length < self.group else _SHIFTS // 2
        self._leads = self.group + np.arange(shifts) * self.group // shifts
        length = -(-(query.length + int(self._leads[-1])) // self.group) + 1
        self._queries = [
            self._grouped(around, query.first - lead, length) for lead in self._leads.tolist()
        ]
        taken = int(np.searchsorted(envelopes.last, query.first)) - 1
        others = envelopes.series(other_windows(len(envelopes), length, taken), columns)
        self.measure = Measure.fit(self._queries[shifts // 2], others)

    def _grouped(self, around: Readings, first: int, count: int) -> Floats:
        inside = around.between(first, first + count * self.group - 1)
        groups, starts = np.unique((inside.seq - first) // self.group, return_index=True)
        low, high = np.full((2, count, around.values.shape[1]), np.nan)
        low[groups] = np.fmin.reduceat(inside.values, starts)
        high[groups] = np.fmax.reduceat(inside.values, starts)
        return series.of_extremes(low, high)

    def likely(self, wanted: int, channels: Ints) -> list[Span]:
        """About where the `wanted` likeliest repeats are, some that come close, and like alarms."""
        count = max(wanted + _SPARE, _LEAST)
        windows, distances = self._shortlist(channels, max(_SHORTLIST, 8 * count))
        first = self._envelopes.first[windows] + self._leads[distances.argmin(axis=0)] - self.group
        # A window that is one group off has much the same distance, and is the same candidate.
        last = first + max(self._span.length * 3 // 4, self.group)
        found = Candidates.untimed(first, last, distances.min(axis=0)).nearest(count, self._span)
        found = found[(np.arange(len(found.first)) < wanted) | (found.distance < _HOPELESS)]
        spans = [Span(start, start + self._span.length - 1) for start in found.first.tolist()]
        return spans + self.like_alarms(wanted)

    def _shortlist(self, channels: Ints, count: int) -> tuple[Ints, Floats]:
        """The `count` roughly nearest windows, and their distances as (shifts, windows)."""
        envelopes = self._envelopes
        length = self._queries[0].shape[-1]
        groups = np.concatenate([[-1], np.arange(len(envelopes)), np.full(length - 2, -1)])
        table = envelopes.series(groups, self._columns[channels])
        measure = self.measure.of_channels(channels)
        queries = [each[channels] for each in self._queries]
        rough = [measure.distances(each, table) for each in queries[_ROUGH // 2 :: _ROUGH]]
        windows = np.argsort(np.min(rough, axis=0))[:count]
        # End to end, so that one pass compares them all.
        joined = table[..., (windows[:, None] + np.arange(length)).ravel()]
        return windows, np.array([measure.distances(each, joined)[::length] for each in queries])

    def like_alarms(self, wanted: int) -> list[Span]:
        """An event within a channel's usual swing leaves no extreme, but may have left an alarm."""
        envelopes = self._envelopes
        span = self._span
        peak = envelopes.worst_alarm(*span)
        if peak is None:
            return []
        alarmed = envelopes.peak_score >= 0
        first = envelopes.peak_seq - (envelopes.peak_seq[peak] - span.first)
        unlike = np.nan_to_num(np.abs(envelopes.peak_error - envelopes.peak_error[peak]))
        alarms = Candidates.untimed(first, first + span.length - 1, unlike)
        same = alarmed & (envelopes.peak_channel == envelopes.peak_channel[peak])
        return alarms[same].nearest(max(wanted + _SPARE, _LEAST), span).spans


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
        margin = max(1, round((last - first) * MARGIN))
        # Each bin has the group that its middle falls in, unless that is in a gap after the group.
        middles = (
            np.arange(-margin, self._knots[-1] // self._width + margin + 1) + 0.5
        ) * self._width
        groups = np.searchsorted(places, middles) - 1
        self._groups = np.where(middles - places[groups] < 1.5 * sizes[groups], groups, -1)
        self._taken = first
        length = last - first + 1 + 2 * margin
        self._query = envelopes.series(self._groups[first : first + length], columns)
        others = self._groups[other_windows(len(self._groups), length, first)]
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
