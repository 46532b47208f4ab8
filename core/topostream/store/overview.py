"""A range of any length in a bounded number of buckets, keeping its extremes.

A short range is read point by point, a longer one from its pages' summaries, and a still longer
one from granules of pages. Which depends on the range alone, not on where its points are stored.
"""

import asyncio
from collections.abc import AsyncIterator
from dataclasses import dataclass

import numpy as np

from topostream.arrays import Array
from topostream.history.layout import File
from topostream.history.summaries import BY_PAGE, Summaries, granules_for
from topostream.schema.points import Points
from topostream.store import history_store, pages
from topostream.store import points as stored_points
from topostream.store.connection import Connection
from topostream.store.points import Selection

# Beyond this much, whole pages are read as their summaries.
_EXACT_BYTES = 16 * 1024 * 1024
_SUMMARIES_AT_ONCE = 1000
_FILES_AT_ONCE = 16


@dataclass
class Overview:
    """One record per bucket in each of `lows`, `highs` and `peaks`; see `Summaries`."""

    samples: int
    lows: Points
    highs: Points
    peaks: Points


async def read(
    connection: Connection, name: str, selection: Selection, budget: int
) -> Overview | None:
    """None if no point is selected."""
    location = await stored_points.locate(connection, name, selection)
    selection = location.selection
    covered = selection.covers(location.extents)
    whole_files = [file for file, whole in zip(location.files, covered, strict=True) if whole]
    edges = {
        file: await stored_points.pages_in(connection, file, selection)
        for file, whole in zip(location.files, covered, strict=True)
        if not whole
    }
    paged = np.concatenate([*edges.values(), location.pages])
    size = _points_in(location.extents[covered]) + _points_in(paged)
    sizes = granules_for(pages.points_per_page(location.point_bytes))
    granule = max([BY_PAGE, *(each for each in sizes if each * budget <= size)])
    parts: list[Summaries] = []

    def keep(part: Summaries, granule: int) -> None:
        if len(part):
            parts.append(part.merged(part.granules(granule)) if granule > 1 else part)

    if size * location.point_bytes <= _EXACT_BYTES:
        granule = 1
        exact = np.sort(np.concatenate([location.extents[covered], paged]), order="first")
    else:
        exact = paged[~selection.covers(paged)]
        async for part in of_redis(connection, name, location.pages, selection):
            keep(part, granule)
        for file, index in edges.items():
            wanted = index[selection.covers(index)]
            for part in await _of_file(connection, file, BY_PAGE) if len(wanted) else ():
                for after, until in stored_points.spans(wanted):
                    keep(part.where((part.highs.seq > after) & (part.highs.seq <= until)), granule)
        for start in range(0, len(whole_files), _FILES_AT_ONCE):
            some = whole_files[start : start + _FILES_AT_ONCE]
            for found in await asyncio.gather(*(_of_file(connection, f, granule) for f in some)):
                for part in found:
                    keep(part, granule)
    # Stray times can leave no page wholly inside a long range. Its points are merged as they come.
    if _points_in(exact) * location.point_bytes > _EXACT_BYTES and granule == 1:
        granule = max(1, size // budget // 4)
    for after, until in [*stored_points.spans(exact), (location.tail_after, selection.until)]:
        async for run in stored_points.read_all(connection, name, after, until):
            keep(Summaries.of_points(selection.of(run)), granule)
    if not parts:
        return None
    parts.sort(key=lambda part: int(part.lows.seq[0]))
    return _in_buckets(Summaries.join(parts), granule, budget)


def _points_in(index: Array) -> int:
    return int((index["last"] - index["first"] + 1).sum())


async def _of_file(connection: Connection, file: File, granule: int) -> list[Summaries]:
    reading = history_store.of(connection).summaries(file, granule)
    return await stored_points.from_file(connection, reading) or []


async def of_redis(
    connection: Connection, name: str, index: Array, selection: Selection
) -> AsyncIterator[Summaries]:
    """The summaries of those of these pages that are wholly selected."""
    index = index[selection.covers(index)]
    for start in range(0, len(index), _SUMMARIES_AT_ONCE):
        some = index[start : start + _SUMMARIES_AT_ONCE]
        unread = np.ones(len(some), bool)
        for after, until in stored_points.spans(some):
            for run in await stored_points.read_summaries(connection, name, after + 1, until):
                unread &= ~np.isin(some["last"], run.seq[1::3])
                yield Summaries.of_pages(run)
        # These have gone to a file since the index was read.
        async for page, _ in stored_points.read_pages(connection, name, some[unread]):
            yield Summaries.of_pages(pages.summarise(page))


def _in_buckets(groups: Summaries, granule: int, budget: int) -> Overview:
    samples = int(groups.counts.sum())
    before = np.cumsum(groups.counts) - groups.counts
    # A granule may have come in pieces, from two files, say. They go where the first one does.
    opens = np.diff(groups.granules(granule), prepend=-1) > 0
    buckets = groups.merged(np.maximum.accumulate(before * opens) // -(-samples // budget))
    return Overview(samples, buckets.lows, buckets.highs, buckets.peaks)
