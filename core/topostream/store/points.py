"""Reading stored points, by `seq` and by time."""

import math
from collections.abc import AsyncIterator
from dataclasses import dataclass

import numpy as np

from topostream.arrays import Array
from topostream.schema.points import Points
from topostream.store import keys, pages
from topostream.store.connection import Connection
from topostream.store.errors import UnknownStreamError
from topostream.store.script import Script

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
    """The first megabyte or so of points in (after, until]. A negative `after` counts back."""
    reply = await connection.run(_READ, name, after, until, _READ_BYTES)
    if reply is None:
        raise UnknownStreamError(name)
    created, channels, first, processed, after, data, tail_header = reply
    runs = [Selection(after, until).of(run) for run in pages.decode(data, channels, tail_header)]
    return Stretch([run for run in runs if len(run)], float(created), first, processed)


async def read_all(
    connection: Connection, name: str, after: int, until: int
) -> AsyncIterator[Points]:
    while after < until:
        stretch = await read(connection, name, after, until)
        if not stretch.runs:
            return
        for run in stretch.runs:
            yield run
        after = int(stretch.runs[-1].seq[-1])
        until = min(until, stretch.processed)


async def read_summaries(connection: Connection, name: str, first: int, last: int) -> list[Points]:
    """Three records for each page that ends in [first, last]; see `pages.summarise`."""
    channels, data = await connection.run(_SUMMARIES, name, first, last)
    return pages.decode(data, channels) if channels else []


async def touched_pages(
    connection: Connection, name: str, selection: Selection
) -> tuple[Array, int]:
    """The index records of the pages that may hold selected points, and where the tail starts."""
    (key,) = keys.of_stream(name, ("index",))
    found = await connection.command("ZRANGEBYSCORE", key, f"({selection.after}", "+inf")
    index = np.frombuffer(b"".join(found), pages.INDEX)
    start, end = selection.times
    touched = (index["first"] <= selection.until) & ~(index["t_max"] < start)
    touched &= ~(index["t_min"] > end)
    return index[touched], int(index["last"][-1]) if len(index) else selection.after


def spans(index: Array) -> list[tuple[int, int]]:
    """The (after, until) of each unbroken run of these pages."""
    breaks = np.flatnonzero(index["first"][1:] != index["last"][:-1] + 1) + 1
    groups = np.split(index, breaks) if len(index) else []
    return [(int(group["first"][0]) - 1, int(group["last"][-1])) for group in groups]


async def scan(connection: Connection, name: str, selection: Selection, limit: int) -> list[Points]:
    """The first `limit` selected points, oldest first."""
    ranges = [(selection.after, selection.until)]
    if selection.by_time:
        index, tail_after = await touched_pages(connection, name, selection)
        ranges = [*spans(index), (tail_after, selection.until)]
    found: list[Points] = []
    for after, until in ranges:
        while limit and after < until:
            # Without a time filter, ask for no more than is needed.
            stop = until if selection.by_time else min(until, after + limit)
            stretch = await read(connection, name, after, stop)
            for run in stretch.runs:
                if len(run := selection.of(run)[:limit]):
                    found.append(run)
                    limit -= len(run)
            reached = int(stretch.runs[-1].seq[-1]) if stretch.runs else stop
            after = max(reached, stretch.first - 1)
            until = min(until, stretch.processed)
    return found
