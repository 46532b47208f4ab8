"""The list of streams, and each one's record."""

import asyncio
import fnmatch
import re
import secrets
import time
from collections.abc import AsyncIterator, Sequence
from functools import cached_property, lru_cache
from typing import Any

import orjson

from topostream.schema.incidents import Incident
from topostream.schema.points import Points
from topostream.schema.settings import Settings
from topostream.store import keys, log, runs
from topostream.store.connection import Connection
from topostream.store.errors import ConflictError, UnknownStreamError
from topostream.store.formats import FORMAT, UNMARKED, refuse_newer
from topostream.store.notices import Notice
from topostream.store.script import Script

_READ = Script("read_stream")
_REGISTER = Script("register")
_DELETE = Script("delete")
# A long list is read this many streams at a time, so that samples and points pass in between.
_AT_ONCE = 20
_LONGEST_REST = 0.01


@lru_cache(maxsize=1024)
def _settings(text: bytes) -> Settings:
    return Settings.model_validate_json(text)


class Record:
    """What Redis holds about a stream besides its log, model and history.

    The API writes the channels and settings, and a new `revision` with each change to them.
    The stream's worker writes the rest.

    Parameters
    ----------
    name : The stream's name.
    fields : The `meta` hash as Redis gives it, names and values in turn. Empty for no stream.
    acknowledged : The ids of those of its open incidents that are acknowledged.
    read_at : When it was read, in epoch seconds by the clock that stamps its arrivals.
    """

    def __init__(
        self,
        name: str,
        fields: Sequence[bytes] = (),
        acknowledged: Sequence[bytes] = (),
        read_at: float = 0.0,
    ) -> None:
        self.name = name
        self.read_at = read_at
        self.acknowledged = set(map(int, acknowledged))
        self.fields = dict(zip(map(bytes.decode, fields[::2]), fields[1::2], strict=True))
        self.revision = self.fields.get("revision", b"").decode()

    @property
    def exists(self) -> bool:
        return bool(self.revision)

    @property
    def position(self) -> str:
        """The last log entry whose results are committed."""
        return self.fields.get("position", b"").decode() or log.START

    @property
    def format(self) -> int:
        """The format of the latest release whose worker has committed to the stream."""
        return self.count("format", UNMARKED)

    def check_format(self) -> None:
        """Raise `NewerFormatError` if a newer release has written to the stream."""
        newest = max(self.format, self.count("settings_format", UNMARKED))
        refuse_newer(newest, f"the stream {self.name}")

    @cached_property
    def channels(self) -> list[str]:
        channels: list[str] = orjson.loads(self.fields.get("channels", b"[]"))
        return channels

    def points_of(self, stored: Sequence[bytes]) -> list[Points]:
        """The points of runs from the stream's pages or tail."""
        return runs.decode(stored, self.fields["channels"], self.fields.get("tail_header", b""))

    @cached_property
    def columns(self) -> dict[str, int]:
        return {name: column for column, name in enumerate(self.channels)}

    @cached_property
    def settings(self) -> Settings:
        refuse_newer(self.count("settings_format", UNMARKED), f"the stream {self.name}")
        return _settings(self.fields.get("settings", b"{}"))

    @cached_property
    def status(self) -> dict[str, Any]:
        status: dict[str, Any] = orjson.loads(self.fields.get("status", b"{}"))
        return status

    @cached_property
    def open_incidents(self) -> list[Incident]:
        """The open incidents as of the last commit, oldest first."""
        # Format 1 had at most one, and no list.
        stored = self.status.get("incidents") or filter(None, [self.status.get("incident")])
        return [
            Incident.model_validate(each | {"acknowledged": each["id"] in self.acknowledged})
            for each in stored
        ]

    def count(self, field: str, default: int = 0) -> int:
        return int(self.fields.get(field, default))

    def number(self, field: str) -> float | None:
        number = float(self.fields.get(field, "nan"))
        return number if number == number else None

    def changed(
        self, channels: list[str] | None = None, settings: Settings | None = None
    ) -> tuple[log.Changes, "Record"]:
        """What to log to make this change, creating the stream if need be, and its result."""
        if "importing" in self.fields:
            raise ConflictError(f"{self.name} is being imported; if that failed, delete it")
        self.check_format()
        changes = log.Changes([], {"revision": secrets.token_hex(8)})
        if not self.exists:
            changes.meta |= {"created": repr(time.time()), "channels": "[]"}
            settings = settings or Settings()
        if settings:
            changes.commands.append({"do": "configure", "settings": settings.model_dump()})
            changes.meta["settings"] = settings.model_dump_json()
            changes.meta["settings_format"] = str(FORMAT)
            changes.meta["aligned"] = "1" if settings.interval else "0"
        if channels:
            changes.commands.append({"do": "add_channels", "channels": channels})
            changes.meta["channels"] = orjson.dumps([*self.channels, *channels]).decode()
        after = Record(self.name)
        after.fields = self.fields | {key: value.encode() for key, value in changes.meta.items()}
        after.revision = changes.meta["revision"]
        return changes, after


async def find(connection: Connection, name: str) -> Record:
    """The stream's record, which is empty if there is no such stream."""
    fields, acknowledged, (seconds, microseconds) = await connection.run(_READ, name)
    return Record(name, fields, acknowledged, int(seconds) + int(microseconds) / 1e6)


async def get(connection: Connection, name: str) -> Record:
    record = await find(connection, name)
    if not record.exists:
        raise UnknownStreamError(name)
    return record


async def register(connection: Connection, name: str, limit: int) -> bool:
    """Put a name on the list, before its stream is created. Return False if the list is full."""
    return bool(await connection.run_on(_REGISTER, [keys.STREAMS], name, limit))


async def names(connection: Connection, after: str = "", limit: int = -1) -> list[str]:
    found = await connection.command(
        "ZRANGEBYLEX", keys.STREAMS, f"({after}" if after else "-", "+", "LIMIT", 0, limit
    )
    return [name.decode() for name in found]


async def matching(connection: Connection, patterns: str) -> list[str]:
    """The names that match any of these shell patterns, which have commas between them."""
    either = re.compile("|".join(fnmatch.translate(each.strip()) for each in patterns.split(",")))
    return list(filter(either.match, await names(connection)))


async def total(connection: Connection) -> int:
    return int(await connection.command("ZCARD", keys.STREAMS))


async def each_record(
    connection: Connection, listed: Sequence[str], gently: bool = False
) -> AsyncIterator[Record]:
    """The records of those of these streams that exist, in order.

    `gently` leaves half of the time to other work, counting what the caller does with them.
    """
    began = time.monotonic()
    for start in range(0, len(listed), _AT_ONCE):
        if gently and start:
            await asyncio.sleep(min(time.monotonic() - began, _LONGEST_REST))
            began = time.monotonic()
        some = listed[start : start + _AT_ONCE]
        for record in await asyncio.gather(*(find(connection, name) for name in some)):
            if record.exists:
                yield record


async def records(connection: Connection, listed: Sequence[str]) -> list[Record]:
    return [record async for record in each_record(connection, listed)]


async def delete(connection: Connection, name: str) -> bool:
    """Return whether there was such a stream."""
    # In this order, a stream re-created meanwhile is never left off the list.
    await connection.command("ZREM", keys.STREAMS, name)
    work = connection.channels.work(keys.partition(name))
    live = connection.channels.live(name)
    return bool(await connection.run(_DELETE, name, name, work, live, Notice().encode()))
