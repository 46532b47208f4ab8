"""A whole range of points or readings as a CSV file, sent as it is read."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

from fastapi import Query, Response
from fastapi.responses import StreamingResponse

from topostream.schema.points import Columns, Points
from topostream.store import points as stored_points
from topostream.store.connection import Connection
from topostream.store.points import Selection
from topostream.store.streams import Record
from topostream_service.api import csv_text

Format = Annotated[
    Literal["json", "csv"],
    Query(description="`csv` streams every sample in the range, whatever `limit` or `budget`."),
]
ALSO_CSV: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/csv": {"schema": {"type": "string"}}}}
}
# Formatting holds the interpreter's lock, so it is done this many bytes of points at a time.
_PIECE_BYTES = 512 * 1024


def attachment(filename: str) -> dict[str, str]:
    """The header that saves a reply as a file. A stream's name needs no quoting."""
    return {"Content-Disposition": f'attachment; filename="{filename.replace(":", "_")}"'}


async def points(connection: Connection, record: Record, selection: Selection) -> Response:
    """The columns are those of the stream's present maps, and of any that the range began with."""
    first, runs = await _begin(connection, record, selection)
    maps = [*(first.columns.maps if first else ()), *record.settings.map_names]
    fields = Columns((), tuple(dict.fromkeys(maps)), ()).fields
    rows = _rows(csv_text.header(fields), first, runs, lambda run: csv_text.point_rows(run, fields))
    return _reply(rows, f"{record.name}-points.csv")


async def readings(
    connection: Connection,
    record: Record,
    selection: Selection,
    channels: Sequence[str],
    expected: bool,
) -> Response:
    first, runs = await _begin(connection, record, selection)
    wanted = [record.columns[channel] for channel in channels]
    header = await asyncio.to_thread(csv_text.reading_header, record.channels, wanted, expected)
    rows = _rows(header, first, runs, lambda run: csv_text.reading_rows(run, wanted, expected))
    return _reply(rows, f"{record.name}-values.csv")


async def _begin(
    connection: Connection, record: Record, selection: Selection
) -> tuple[Points | None, AsyncIterator[Points]]:
    """The first run is read before the reply starts, so that a failure can still be a status."""
    # Without an end, a slow reader of a fast stream would never finish.
    bounded = replace(selection, until=min(selection.until, record.count("processed")))
    runs = stored_points.read_selected(connection, record.name, bounded)
    return await anext(runs, None), runs


async def _rows(
    header: bytes, run: Points | None, rest: AsyncIterator[Points], write: Callable[[Points], bytes]
) -> AsyncIterator[bytes]:
    yield header
    while run is not None:
        step = max(1, _PIECE_BYTES // run.records.itemsize)
        for start in range(0, len(run), step):
            yield await asyncio.to_thread(write, run[start : start + step])
        run = await anext(rest, None)


def _reply(rows: AsyncIterator[bytes], filename: str) -> Response:
    return StreamingResponse(rows, media_type="text/csv", headers=attachment(filename))
