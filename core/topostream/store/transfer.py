"""A whole stream as one file: its settings, models, log, history, incidents and names.

The file is a series of frames, each a little-endian uint32 length and a checksummed state.
"""

import contextlib
import secrets
import struct
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

import numpy as np
import orjson

from topostream.history.errors import HistoryError
from topostream.persistence import codec
from topostream.store import (
    archiving,
    catalogue,
    cleanup,
    health,
    history_store,
    keys,
    log,
    pages,
    runs,
    streams,
)
from topostream.store import points as stored_points
from topostream.store.connection import Connection
from topostream.store.errors import ConflictError, FencedError, UnavailableError, UnknownStreamError
from topostream.store.script import Script

_EXPORT = Script("export")
_IMPORT = Script("import")
_LENGTH = struct.Struct("<I")
_LARGEST_FRAME = 256 * 1024 * 1024
_NOT_AN_EXPORT = "this is not a file that topostream exported"
# These belong to one copy of a stream, not to its content.
_LOCAL_FIELDS = ("epoch", "claims", "revision", "created", "tail_header", "live_spans")
# The frames that are stored as they come.
_PLAIN_PARTS = ("incident", "example", "producer", "model")


def _frame(part: str, *arguments: Any) -> bytes:
    arrays = [np.frombuffer(a, np.uint8) if isinstance(a, bytes) else a for a in arguments]
    body = codec.dump({"part": part, "arguments": arrays})
    return _LENGTH.pack(len(body)) + body


async def export(connection: Connection, name: str) -> AsyncIterator[bytes]:
    """The frames of the stream's file. The stream may go on taking samples meanwhile."""
    reply = await connection.run(_EXPORT, name)
    if reply is None:
        raise UnknownStreamError(name)
    fields, snapshot, tail, incidents, acknowledged, producers, entries, named, models = reply
    record = streams.Record(name, fields)
    record.check_format()
    if record.count("first", 1) <= record.count("archive_evicted"):
        # While the caller can still be told why.
        await history_store.verify(connection)
    yield _frame("record", *fields)
    if snapshot:
        yield _frame("snapshot", snapshot)
    for id_, model in zip(models[::2], models[1::2], strict=True):
        yield _frame("model", id_, model)
    for position, (_, samples, _, data) in entries:
        yield _frame("entry", position, samples, data)
    for incident in incidents:
        id_ = b"%d" % orjson.loads(incident)["incident"]["id"]
        yield _frame("incident", id_, incident, int(id_ in acknowledged))
    for example in named:
        yield _frame("example", *example)
    for producer, remembered in zip(producers[::2], producers[1::2], strict=True):
        yield _frame("producer", producer, remembered)
    paged = record.count("processed")
    for points in record.points_of(tail):
        paged -= len(points)
        yield _frame("tail", int(points.seq[-1]), runs.encode(points))
    location = await stored_points.locate(connection, name, stored_points.Selection(until=paged))
    async for index in stored_points.touched_pages(connection, location):
        async for points, arrived in stored_points.read_pages(connection, name, index):
            page = pages.Page.of(points, arrived)
            yield _frame("page", page.last, page.data, page.summary, page.index)
    if (await streams.get(connection, name)).fields["created"] != record.fields["created"]:
        raise ConflictError(f"{name} was replaced while it was being exported")
    yield _frame("end")


async def _frames(chunks: AsyncIterator[bytes]) -> AsyncIterator[tuple[str, list[Any]]]:
    buffer = bytearray()
    async for chunk in chunks:
        buffer += chunk
        while len(buffer) >= _LENGTH.size + len(codec.MAGIC):
            end = _LENGTH.size + _LENGTH.unpack_from(buffer)[0]
            if end > _LARGEST_FRAME or not buffer.startswith(codec.MAGIC, _LENGTH.size):
                raise codec.StateError(_NOT_AN_EXPORT)
            if len(buffer) < end:
                break
            frame = codec.load(bytes(buffer[_LENGTH.size : end]))
            del buffer[:end]
            if not {"part", "arguments"} <= frame.keys():
                raise codec.StateError(_NOT_AN_EXPORT)
            given = frame["arguments"]
            yield frame["part"], [a.tobytes() if isinstance(a, np.ndarray) else a for a in given]
    raise codec.StateError("the file is cut short")


def _migrated(record: streams.Record, part: str, arguments: list[Any]) -> list[Any]:
    """A frame's arguments as this release stores them. What it could not read is refused.

    The model is migrated by the first worker to load it, as only workers have the model's code.
    """

    def rewritten(run: bytes) -> bytes:
        return runs.encode(record.points_of([run])[0])

    match part, arguments:
        case "page", [last, data, summary, index]:
            return [last, rewritten(data), rewritten(summary), index]
        case "tail", [last, run]:
            return [last, rewritten(run)]
        case "snapshot", [snapshot]:
            # A damaged model is no reason to refuse the history: its stream can relearn.
            try:
                codec.load(snapshot)
            except codec.NewerFormatError:
                raise
            except codec.StateError:
                pass
        case "entry", [_, samples, data]:
            if not int(samples):
                log.decode_command(data)
        case _ if part not in _PLAIN_PARTS:
            raise codec.StateError(_NOT_AN_EXPORT)
    return arguments


async def import_(
    connection: Connection,
    name: str,
    chunks: AsyncIterator[bytes],
    admit: Callable[[streams.Record], Awaitable[None]],
) -> None:
    """Create stream `name` from an export, whole or not at all. `admit` may refuse it."""
    frames = _frames(chunks)
    part, fields = await anext(frames)
    if part != "record":
        raise codec.StateError(_NOT_AN_EXPORT)
    record = streams.Record(name, fields)
    record.check_format()
    await admit(record)
    token = secrets.token_hex(8)

    async def write(part: str, *arguments: Any) -> None:
        if not await connection.run(_IMPORT, name, token, part, *arguments):
            raise ConflictError(f"there is already a stream named {name!r}; delete it first")

    await write("reserve", "revision", token, "created", repr(time.time()), "channels", "[]")
    try:
        first_page = None
        # The pages go on to the history store as they come, so that Redis need not hold them all.
        batch = archiving.batch_bytes((await health.memory(connection)).limit)
        waiting = 0
        async for part, arguments in frames:
            if part == "end":
                break
            if part == "page" and first_page is None:
                first_page = int(np.frombuffer(arguments[-1], pages.INDEX)["first"][0])
            await write(part, *_migrated(record, part, arguments))
            waiting += len(arguments[1]) if part == "page" else 0
            if connection.history and waiting > batch:
                await _archive(connection, name, token, record)
                waiting = 0
        kept: dict[str, Any] = {
            field: value
            for field, value in record.fields.items()
            if field not in _LOCAL_FIELDS and not field.startswith(catalogue.FIELD_PREFIX)
        }
        kept |= {
            "revision": secrets.token_hex(8),
            "first": max(first_page or 1, record.count("first", 1)),
        }
        work = connection.channels.work(keys.partition(name))
        await write("finish", name, work, *(item for pair in kept.items() for item in pair))
    except BaseException:
        with contextlib.suppress(UnavailableError):
            if (await streams.find(connection, name)).fields.get("importing") == token.encode():
                await cleanup.delete_stream(connection, name)
        raise


async def _archive(connection: Connection, name: str, token: str, record: streams.Record) -> None:
    """If the store is away, the pages stay in Redis. If the import was ended, `write` says so."""
    with contextlib.suppress(HistoryError, FencedError):
        while await archiving.publish(connection, name, importing=(token, record)):
            await catalogue.evict(connection, name, 0)
