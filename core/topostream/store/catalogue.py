"""The list of a stream's published files. Only a file that is listed here is ever read."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import orjson

from topostream.arrays import Array
from topostream.history.layout import File
from topostream.store import keys, pages
from topostream.store.connection import Connection
from topostream.store.errors import UnknownStreamError
from topostream.store.formats import UNMARKED, refuse_newer
from topostream.store.script import Script

_READ = Script("read_catalogue")
TRIM = Script("archive_trim")
# The fields of a stream's record that describe its files start with this.
FIELD_PREFIX = "archive_"
_FIELDS = ("format", "channels", "importing", "first", "processed", "point_bytes")
_FIELDS_OF_FILES = ("archive_id", "archive_last", "archive_intent", "archive_error")
_STREAMS_AT_ONCE = 500


@dataclass
class Catalogue:
    """Where a stream's points are, at one instant.

    Parameters
    ----------
    channels : The names of its channels, as a JSON list.
    importing : True until an import that is creating it has ended.
    first, processed : The `seq` of its oldest and newest kept point.
    point_bytes : The size of its newest point.
    archive_id : In the names of its files. Empty until it has one.
    archived : The last `seq` that was published.
    intent : A file that is whole and is about to be published, with the token of its writing.
    error : Why its files cannot be kept up, or nothing.
    files : Oldest first.
    pages : The `pages.INDEX` records of the pages in Redis that end after `archived`.
    """

    channels: bytes
    importing: bool
    first: int
    processed: int
    point_bytes: int
    archive_id: str
    archived: int
    intent: tuple[File, str] | None
    error: str
    files: list[File]
    pages: Array


def encode_file(file: File) -> bytes:
    return orjson.dumps(list(file))


def decode_file(stored: bytes) -> File:
    return File(*orjson.loads(stored))


async def read(
    connection: Connection, name: str, after: int = 0, most_pages: int = -1
) -> Catalogue:
    """The catalogue, without the files and pages that end at or before `after`."""
    wanted = (*_FIELDS, *_FIELDS_OF_FILES)
    reply = await connection.run(_READ, name, after, most_pages, *wanted)
    if reply is None:
        raise UnknownStreamError(name)
    values, files, index = reply
    found = {field: value for field, value in zip(wanted, values, strict=True) if value}
    refuse_newer(int(found.get("format", UNMARKED)), f"the stream {name}")
    token, _, intended = found.get("archive_intent", b"").partition(b" ")
    return Catalogue(
        channels=found["channels"],
        importing="importing" in found,
        first=int(found.get("first", 1)),
        processed=int(found.get("processed", 0)),
        point_bytes=int(found.get("point_bytes", 0)),
        archive_id=found.get("archive_id", b"").decode(),
        archived=int(found.get("archive_last", 0)),
        intent=(decode_file(intended), token.decode()) if intended else None,
        error=found.get("archive_error", b"").decode(),
        files=list(map(decode_file, files)),
        pages=np.frombuffer(b"".join(index), pages.INDEX),
    )


@dataclass(frozen=True)
class Usage:
    """About how many bytes a stream's points take in Redis, and how many its files take."""

    memory: int
    disk: int


async def usage(connection: Connection, names: Sequence[str]) -> dict[str, Usage]:
    async def of(name: str) -> Usage:
        (meta,) = keys.of_stream(name, ("meta",))
        fields = ("first", "processed", "point_bytes", "archive_evicted", "archive_bytes")
        values = await connection.command("HMGET", meta, *fields)
        first, processed, point_bytes, evicted, disk = (int(value or 0) for value in values)
        return Usage(max(0, processed - max(first - 1, evicted)) * point_bytes, disk)

    found: list[Usage] = []
    for start in range(0, len(names), _STREAMS_AT_ONCE):
        found += await asyncio.gather(*map(of, names[start : start + _STREAMS_AT_ONCE]))
    return dict(zip(names, found, strict=True))


async def evict(connection: Connection, name: str, keep_bytes: int) -> None:
    """Drop from Redis the pages that files hold, but for the newest `keep_bytes` of points."""
    await connection.run(TRIM, name, "evict", keep_bytes)


async def set_error(connection: Connection, name: str, error: str) -> None:
    await connection.run(TRIM, name, "error", error)
