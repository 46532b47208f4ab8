"""Reading stored points, by `seq` and by time, from Redis and from the history store."""

import contextlib
import math
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from topostream.arrays import Array, Bools
from topostream.history.errors import MissingFileError
from topostream.history.layout import File
from topostream.schema.points import Points
from topostream.store import catalogue, history_store, pages
from topostream.store.connection import Connection
from topostream.store.errors import UnknownStreamError
from topostream.store.script import Script

Result = TypeVar("Result")

_READ = Script("read_points")
_SUMMARIES = Script("read_summaries")
LAST_SEQ = 2**53
# No call holds Redis for longer than it takes to copy this much.
_READ_BYTES = 1024 * 1024


@dataclass(frozen=True)
class Selection:
    """Points with `after < seq <= until` and `start <= t <= end`."""

    after: int = 0
    until: int = LAST_SEQ
    start: float | None = None
    end: float | None = None

    @property
    def times(self) -> tuple[float, float]:
        start = self.start
        end = self.end
        return -math.inf if start is None else start, math.inf if end is None else end

    @property
    def by_time(self) -> bool:
        return self.start is not None or self.end is not None

    def of(self, points: Points) -> Points:
        start, end = self.times
        wanted = (points.seq > self.after) & (points.seq <= self.until)
        if self.by_time:
            wanted &= (points.t >= start) & (points.t <= end)
        return points if wanted.all() else points[wanted]

    def touches(self, index: Array) -> Bools:
        """Whether each of these `pages.INDEX` records may hold a selected point."""
        start, end = self.times
        touched: Bools = (index["last"] > self.after) & (index["first"] <= self.until)
        return touched & ~(index["t_max"] < start) & ~(index["t_min"] > end)

    def covers(self, index: Array) -> Bools:
        """Whether all the points of each are selected."""
        start, end = self.times
        covered: Bools = (index["first"] > self.after) & (index["last"] <= self.until)
        if self.by_time:
            covered &= (index["t_min"] >= start) & (index["t_max"] <= end)
        return covered


@dataclass
class Stretch:
    """Some consecutive points, and how the stream stood when they were read.

    Parameters
    ----------
    runs : The points, split wherever their columns change.
    created : When the stream was created.
    first, processed : The `seq` of its oldest and newest stored point.
    """

    runs: list[Points]
    created: float
    first: int
    processed: int


async def read(connection: Connection, name: str, after: int, until: int = LAST_SEQ) -> Stretch:
    """The first few megabytes of points in (after, until]. A negative `after` counts back."""
    reply = await connection.run(_READ, name, after, until, _READ_BYTES)
    if reply is None:
        raise UnknownStreamError(name)
    created, channels, first, processed, after, data, tail_header, stored_file = reply
    runs = pages.decode(data, channels, tail_header)
    if stored_file:
        file = catalogue.decode_file(stored_file)
        runs = await from_file(connection, history_store.of(connection).points(file, after)) or []
        if not runs or file.first > after + 1:
            # To a reader, points that have gone from the store are like expired ones.
            first = file.first if runs else file.last + 1
    runs = [Selection(after, until).of(run) for run in runs]
    return Stretch([run for run in runs if len(run)], float(created), first, processed)


async def from_file(connection: Connection, reading: Awaitable[Result]) -> Result | None:
    """None if the file has gone: it expired just now, or somebody removed it."""
    try:
        return await reading
    except MissingFileError:
        await history_store.verify(connection)
        return None


async def read_all(
    connection: Connection, name: str, after: int, until: int
) -> AsyncIterator[Points]:
    while after < until:
        stretch = await read(connection, name, after, until)
        for run in stretch.runs:
            yield run
        if not stretch.runs and stretch.first - 1 <= after:
            return
        after = int(stretch.runs[-1].seq[-1]) if stretch.runs else stretch.first - 1
        until = min(until, stretch.processed)


async def read_summaries(connection: Connection, name: str, first: int, last: int) -> list[Points]:
    """Three records for each page in Redis that ends in [first, last]; see `pages.summarise`."""
    channels, data = await connection.run(_SUMMARIES, name, first, last)
    return pages.decode(data, channels) if channels else []


@dataclass
class Location:
    """Where a selection's points may be. Together these are in the order of `seq`.

    Parameters
    ----------
    selection : As it was asked for, without the points that have expired.
    point_bytes : The size of the stream's newest point.
    files : The files that may have selected pages.
    extents : For each of those, a `pages.INDEX` record that spans all its pages.
    pages : The index of the pages that may have selected points, and that only Redis has.
    tail_after : The `seq` after which the points are in no page yet.
    """

    selection: Selection
    point_bytes: int
    files: list[File]
    extents: Array
    pages: Array
    tail_after: int


async def locate(connection: Connection, name: str, selection: Selection) -> Location:
    found = await catalogue.read(connection, name, selection.after)
    selection = replace(selection, after=max(selection.after, found.first - 1))
    files = [file for file in found.files if file.pages_first <= file.pages_last]
    extents = [(f.pages_first, f.pages_last, f.t_min, f.t_max, f.arrived) for f in files]
    index = np.array(extents, pages.INDEX)
    touched = selection.touches(index)
    paged = max([selection.after, *index["last"][-1:].tolist(), *found.pages["last"][-1:].tolist()])
    return Location(
        selection,
        found.point_bytes,
        [file for file, wanted in zip(files, touched, strict=True) if wanted],
        index[touched],
        found.pages[selection.touches(found.pages)],
        paged,
    )


async def pages_in(connection: Connection, file: File, selection: Selection) -> Array:
    """The index of the file's pages that may hold selected points."""
    index = await from_file(connection, history_store.of(connection).index(file))
    return np.empty(0, pages.INDEX) if index is None else index[selection.touches(index)]


async def touched_pages(connection: Connection, location: Location) -> AsyncIterator[Array]:
    """The index of all the pages that may hold selected points, a file at a time."""
    for file in location.files:
        yield await pages_in(connection, file, location.selection)
    yield location.pages


async def read_pages(
    connection: Connection, name: str, index: Array
) -> AsyncIterator[tuple[Points, float]]:
    """What is still kept of each of these pages, with the time it arrived."""
    for after, until in spans(index):
        page: list[Points] = []
        async for run in read_all(connection, name, after, until):
            numbers = np.searchsorted(index["last"], run.seq)
            for number in np.unique(numbers):
                first, last, _, _, arrived = index[number].item()
                part = run[slice(*np.searchsorted(numbers, [number, number + 1]))]
                page = [*(each for each in page if each.seq[0] >= first), part]
                if part.seq[-1] == last:
                    yield Points.join(page), arrived


def spans(index: Array) -> list[tuple[int, int]]:
    """The (after, until) of each unbroken run of these pages."""
    breaks = np.flatnonzero(index["first"][1:] != index["last"][:-1] + 1) + 1
    groups = np.split(index, breaks) if len(index) else []
    return [(int(group["first"][0]) - 1, int(group["last"][-1])) for group in groups]


async def _ranges(
    connection: Connection, name: str, selection: Selection
) -> AsyncGenerator[tuple[int, int], None]:
    if not selection.by_time:
        yield selection.after, selection.until
        return
    location = await locate(connection, name, selection)
    async for index in touched_pages(connection, location):
        for span in spans(index):
            yield span
    yield location.tail_after, selection.until


async def scan(connection: Connection, name: str, selection: Selection, limit: int) -> list[Points]:
    """The first `limit` selected points, oldest first."""
    found: list[Points] = []
    async with contextlib.aclosing(_ranges(connection, name, selection)) as ranges:
        async for after, until in ranges:
            while limit and after < until:
                # Without a time filter, ask for no more than is needed.
                stop = until if selection.by_time else min(until, after + limit)
                stretch = await read(connection, name, after, stop)
                for run in stretch.runs:
                    if len(run := selection.of(run)[:limit]):
                        found.append(run)
                        limit -= len(run)
                if stretch.runs:
                    after = int(stretch.runs[-1].seq[-1])
                else:
                    after = stretch.first - 1 if stretch.first - 1 > after else stop
                until = min(until, stretch.processed)
            if not limit:
                break
    return found


async def read_selected(
    connection: Connection, name: str, selection: Selection
) -> AsyncIterator[Points]:
    """Every selected point, oldest first, a few megabytes at a time."""
    async for after, until in _ranges(connection, name, selection):
        async for run in read_all(connection, name, after, until):
            if len(selected := selection.of(run)):
                yield selected
