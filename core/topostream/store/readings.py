"""A few channels' readings, and every channel's extremes, without reading whole points."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence

from topostream.history.layout import File
from topostream.history.summaries import Summaries
from topostream.schema.points import Points
from topostream.similarity.search import Span
from topostream.similarity.series import Envelopes, Readings, less, pick_columns
from topostream.store import history_store, overview, pages
from topostream.store import points as stored_points
from topostream.store.connection import Connection
from topostream.store.points import LAST_SEQ, Location

_FILES_AT_ONCE = 16


async def read(
    connection: Connection,
    name: str,
    files: Sequence[File],
    spans: Sequence[Span],
    columns: Sequence[int],
    errors: bool = False,
) -> list[Readings]:
    """What is kept of each span. Of these `files`, only the wanted columns are read.

    With `errors`, each reading is less its expected value.
    """
    in_files: dict[File, list[tuple[int, Span]]] = defaultdict(list)
    parts: list[list[Readings]] = [[] for _ in spans]

    async def from_points(number: int, after: int, until: int) -> None:
        async for run in stored_points.read_all(connection, name, after, until):
            values = pick_columns(run.records["values"], columns)
            if errors:
                values = less(values, pick_columns(run.records["expected"], columns))
            parts[number].append(Readings(run.seq.copy(), run.t.copy(), values))

    async def from_file(file: File) -> None:
        numbers, wanted = zip(*in_files[file], strict=True)
        reading = history_store.of(connection).readings(file, wanted, columns, errors)
        found = await stored_points.from_file(connection, reading)
        for number, part in zip(numbers, found or (), strict=False):
            parts[number].append(part)

    for number, span in enumerate(spans):
        reached = max(0, span.first - 1)
        for file in files:
            if file.last > reached and file.first <= span.last:
                await from_points(number, reached, file.first - 1)
                first = max(file.first, reached + 1)
                reached = min(file.last, span.last)
                in_files[file].append((number, Span(first, reached)))
        await from_points(number, reached, span.last)
    needed = list(in_files)
    for start in range(0, len(needed), _FILES_AT_ONCE):
        await asyncio.gather(*map(from_file, needed[start : start + _FILES_AT_ONCE]))
    return [
        Readings.join(sorted(each, key=lambda part: part.seq[:1].tolist()), len(columns))
        for each in parts
    ]


async def envelopes(
    connection: Connection, name: str, location: Location, granule: int
) -> Envelopes | None:
    """The extremes of all that `location` has, by page or by granule. None if it has nothing."""
    parts: list[Envelopes] = []
    for start in range(0, len(location.files), _FILES_AT_ONCE):
        reads = [
            stored_points.from_file(
                connection, history_store.of(connection).envelopes(file, granule)
            )
            for file in location.files[start : start + _FILES_AT_ONCE]
        ]
        for found in await asyncio.gather(*reads):
            parts += found or []
    async for part in overview.of_redis(connection, name, location.pages, location.selection):
        parts.append(part.envelopes().merged(granule))
    tail = stored_points.read_all(connection, name, location.tail_after, LAST_SEQ)
    if runs := [run async for run in tail]:
        parts.append(Summaries.of_pages(pages.summarise(Points.join(runs))).envelopes())
    parts = sorted(filter(len, parts), key=lambda part: int(part.first[0]))
    return await asyncio.to_thread(lambda: Envelopes.join(parts).merged(granule)) if parts else None
