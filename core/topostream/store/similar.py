"""The stretches of a stream's whole history that are most like a given one.

| History | Query | How |
|---|---|---|
| Short | Any | Every sample is compared |
| Long | Up to 16 pages | Pages' extremes are screened, and the likeliest samples compared |
| Long | Longer | The extremes alone are compared |

In the first two, a query that alarmed but is ordinary in its readings is compared by its errors.
All computing is on a thread, so the caller's event loop stays free.
"""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from topostream.arrays import Ints
from topostream.history.summaries import BY_PAGE, granules_for
from topostream.schema.similar import ComparedChannel, Match, Matches
from topostream.similarity.measure import Measure
from topostream.similarity.screening import EnvelopeSearch, Screening
from topostream.similarity.search import (
    Candidates,
    SampleSearch,
    Span,
    telling_channels,
)
from topostream.similarity.series import Envelopes, Readings
from topostream.store import pages, readings
from topostream.store import points as stored_points
from topostream.store.connection import Connection
from topostream.store.points import LAST_SEQ, Location, Selection
from topostream.store.streams import Record

# A history is short if it is within both of these.
_SHORT_SAMPLES = 100_000
_SHORT_READINGS = 1_500_000
_SHORT_QUERY_PAGES = 16
# Past either of these, a history is screened by granules and not by pages.
_MOST_GROUPS = 40_000
_MOST_EXTREMES = 600_000
# A long query is compared in at least this many groups, if it has as many pages.
_QUERY_GROUPS = 32
# What is ordinary is judged from this many times the query's length on each side of it. That is
# cut to so many readings, but never to less than twice its length.
_SURROUNDINGS = 6
_SURROUNDING_READINGS = 150_000
# Selected samples with no more than this many late or wild ones between them are one stretch.
_STRAYS = 256
# A query of this rarity has ten times the weight of all that is ordinary in it.
_RARE = 3.0


async def stretch_of(connection: Connection, name: str, selection: Selection) -> Span | None:
    """The selected samples; of several runs of them, as after a clock's reset, the longest."""
    location = await stored_points.locate(connection, name, selection)
    selection = location.selection
    pieces: list[tuple[int, int]] = []
    edges = [Span(location.tail_after + 1, selection.until)]
    async for index in stored_points.touched_pages(connection, location):
        whole = selection.covers(index)
        pieces += [(after + 1, until) for after, until in stored_points.spans(index[whole])]
        edges += [Span(after + 1, until) for after, until in stored_points.spans(index[~whole])]
    start, end = selection.times
    for edge in await readings.read(connection, name, location.files, edges, ()):
        edge = edge.between(selection.after + 1, selection.until)
        seq = edge.seq[(edge.t >= start) & (edge.t <= end)]
        runs = np.split(seq, np.flatnonzero(np.diff(seq) > _STRAYS) + 1)
        pieces += [(int(run[0]), int(run[-1])) for run in runs if len(run)]
    return max(_merged(pieces, _STRAYS), key=lambda span: span.length, default=None)


async def find(
    connection: Connection,
    record: Record,
    query: Span,
    limit: int,
    channels: Sequence[str],
    timed: bool,
) -> Matches:
    """Up to `limit` matches, judged on the most telling of these channels.

    `timed` says that the samples' times are their own, so that lost samples can be told.
    """
    if not channels:
        return Matches(matches=[], channels=[], first_seq=query.first, last_seq=query.last)
    location = await stored_points.locate(connection, record.name, Selection())
    columns = np.array([record.columns[channel] for channel in channels], np.int64)
    return await _Search(connection, record, location, query, columns, limit, timed).run()


@dataclass
class _Search:
    connection: Connection
    record: Record
    location: Location
    query: Span
    columns: Ints
    limit: int
    timed: bool
    # Whether readings are compared less their expected values.
    errors: bool = False

    async def run(self) -> Matches:
        kept = Span(self.location.selection.after + 1, self.record.count("processed"))
        if kept.length <= min(_SHORT_SAMPLES, _SHORT_READINGS // len(self.columns)):
            return await self._by_samples(Span(kept.first, LAST_SEQ), None)
        page = pages.points_per_page(self.location.point_bytes)
        sizes = [page, *granules_for(page)]
        most = min(_MOST_GROUPS, _MOST_EXTREMES // len(self.record.channels))
        finest = next((size for size in sizes if size * most >= kept.length), sizes[-1])
        size = max([finest, *(each for each in sizes if each * _QUERY_GROUPS <= self.query.length)])
        granule = BY_PAGE if size == page else size
        found = await self._envelopes(granule)
        if not found:
            return self._nothing()
        # Where the groups are large, a query of a few is still compared sample by sample.
        affordable = _SHORT_READINGS // (4 * len(self.columns))
        if self.query.length > max(_SHORT_QUERY_PAGES * page, min(8 * size, affordable)):
            return await self._by_envelopes(found)
        reach = min(_SURROUNDINGS * self.query.length, _SURROUNDING_READINGS // len(self.columns))
        reach = max(reach, 2 * self.query.length, 4 * size)
        return await self._by_samples(self.query.widened(reach), found)

    async def _by_samples(self, near: Span, envelopes: Envelopes | None) -> Matches:
        (around,) = await self._read([near], self.columns)
        if not around.between(*self.query).values.size:
            return self._nothing()
        screening = None
        if envelopes:
            search, screening = await asyncio.to_thread(self._fit, around, envelopes)
        else:
            search = await asyncio.to_thread(SampleSearch, around, self.query, self.timed)
        if search.measure.rarest < _RARE:
            envelopes = envelopes or await self._envelopes(BY_PAGE)
            if envelopes and (found := await self._by_errors(near, envelopes, screening)):
                return found
        if not screening:
            return await self._compare(search, telling_channels(search.measure), around, [])
        channels = telling_channels(search.measure, screening.measure)
        likely = await asyncio.to_thread(screening.likely, self.limit, channels)
        return await self._compare(search, channels, around, _widened(likely, screening.reach))

    def _fit(self, around: Readings, envelopes: Envelopes) -> tuple[SampleSearch, Screening]:
        screening = Screening(envelopes, around, self.query, self.columns)
        search = SampleSearch(around, self.query, self.timed, screening.measure.levels)
        # One sees fine detail but only the surroundings; the other sees all history, coarsely.
        search.measure = search.measure.advised(screening.measure, search.trust)
        screening.measure = screening.measure.advised(search.measure)
        return search, screening

    async def _by_errors(
        self, near: Span, envelopes: Envelopes, screening: Screening | None
    ) -> Matches | None:
        """An event that hides in its channel's swing may be plain in the model's errors.

        None unless the query alarmed, and the errors of the channel to blame are rare.
        """
        alarm = envelopes.worst_alarm(*self.query)
        if alarm is None or envelopes.peak_channel[alarm] not in self.columns:
            return None
        blamed = replace(self, columns=envelopes.peak_channel[[alarm]], errors=True)
        (around,) = await blamed._read([near], blamed.columns)
        if not len(around.between(*self.query)):
            return None
        search = await asyncio.to_thread(SampleSearch, around, self.query, self.timed)
        if search.measure.rarest < _RARE:
            return None
        likely = _widened(screening.like_alarms(self.limit), screening.reach) if screening else []
        return await blamed._compare(search, np.array([0]), around, likely)

    async def _compare(
        self, search: SampleSearch, channels: Ints, around: Readings, elsewhere: list[Span]
    ) -> Matches:
        if not len(channels):
            return self._nothing()
        regions = await self._read(elsewhere, self.columns[channels])
        own = around.between(*self.query)

        def compare() -> Candidates:
            found = search.candidates(
                [around.of_channels(channels), *regions], channels, self.limit
            )
            times = self._times(own.t[0], own.t[-1])
            return found.nearest(self.limit, self.query, times)

        return self._matches(await asyncio.to_thread(compare), search.measure, channels)

    async def _by_envelopes(self, envelopes: Envelopes) -> Matches:
        def compare() -> tuple[Candidates, Measure, Ints]:
            search = EnvelopeSearch(envelopes, self.query, self.columns, self.timed)
            channels = telling_channels(search.measure)
            found = search.candidates(channels).nearest(self.limit + 1, self.query)
            return found, search.measure, channels

        found, measure, channels = await asyncio.to_thread(compare)
        if not len(channels):
            return self._nothing()
        ends = [Span(seq, seq) for span in (self.query, *found.spans) for seq in span]
        read = await self._read(ends, np.empty(0, np.int64))
        times = np.array([each.t[0] if len(each) else np.nan for each in read]).reshape(-1, 2)
        found.start, found.end = np.sort(times[1:]).T
        found = found[~np.isnan(found.end)].nearest(self.limit, self.query, self._times(*times[0]))
        return self._matches(found, measure, channels)

    async def _envelopes(self, granule: int) -> Envelopes | None:
        return await readings.envelopes(self.connection, self.record.name, self.location, granule)

    async def _read(self, spans: Sequence[Span], columns: Ints) -> list[Readings]:
        kept = [Span(max(first, self.location.selection.after + 1), last) for first, last in spans]
        files = self.location.files
        return await readings.read(
            self.connection, self.record.name, files, kept, columns.tolist(), self.errors
        )

    def _times(self, start: float, end: float) -> tuple[float, float] | None:
        return (min(start, end), max(start, end)) if self.timed else None

    def _nothing(self) -> Matches:
        return Matches(
            matches=[], channels=[], first_seq=self.query.first, last_seq=self.query.last
        )

    def _matches(self, found: Candidates, measure: Measure, channels: Ints) -> Matches:
        matches = self._nothing()
        for span, start, end, distance in zip(
            found.spans, found.start, found.end, found.distance, strict=True
        ):
            seqs = {"first_seq": span.first, "last_seq": span.last}
            matches.matches.append(Match(start=start, end=end, distance=distance, **seqs))
        shares = measure.of_channels(channels).weights.sum((1, 2))
        for at in np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]:
            name = self.record.channels[self.columns[channels[at]]]
            matches.channels.append(ComparedChannel(name=name, share=shares[at]))
        return matches


def _widened(spans: Sequence[Span], reach: int) -> list[Span]:
    return _merged([span.widened(reach) for span in spans], 0)


def _merged(spans: Sequence[tuple[int, int]], gap: int) -> list[Span]:
    """In order, with those joined that have at most `gap` samples between them."""
    found: list[Span] = []
    for first, last in sorted(spans):
        if found and first <= found[-1].last + gap + 1:
            found[-1] = Span(found[-1].first, max(last, found[-1].last))
        else:
            found.append(Span(first, last))
    return found
