"""The incidents of many streams as one list, the latest to start first.

Streams are asked in waves. Once a page is full, later waves are asked only for what would displace
its last entry, so most streams answer after looking at one record.
"""

import asyncio
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import orjson

from topostream.schema.incidents import Incident
from topostream.store import incidents
from topostream.store.connection import Connection
from topostream.store.points import LAST_SEQ
from topostream.store.script import Script

_SEARCH = Script("search_incidents")
_FIRST_WAVE = 8
# Other calls to Redis wait behind no more than this many.
_LARGEST_WAVE = 128


class Place(NamedTuple):
    """Where an incident comes in the list, which runs from the greatest place to the least."""

    start: float
    stream: str
    id: int


@dataclass(frozen=True)
class Filter:
    """Which incidents are wanted. What is None lets all through.

    Parameters
    ----------
    open, acknowledged, signal : What the incident must have.
    channel : A channel that it blames, in which `*` stands for any text. A to Z match either case.
    times : A range that it must overlap, in epoch seconds.
    """

    open: bool | None = None
    acknowledged: bool | None = None
    signal: str | None = None
    channel: str | None = None
    times: tuple[float, float] = (-math.inf, math.inf)

    def query(self) -> dict[str, Any]:
        """The filter as `search_incidents.lua` takes it, with text to look for in the JSON."""
        query: dict[str, Any] = {"open": self.open, "acknowledged": self.acknowledged}
        query["ends_from"] = repr(self.times[0])
        if self.signal is not None:
            query["signal"] = f'"signal":{orjson.dumps(self.signal).decode()}'
        if self.channel is not None:
            pieces = self.channel.encode(errors="replace").lower().decode().split("*")
            query["channel"] = pieces
            query["channel_text"] = orjson.dumps(max(pieces, key=len)).decode()[1:-1]
        return {key: value for key, value in query.items() if value is not None}


async def search(
    connection: Connection, names: Sequence[str], wanted: Filter, count: int, before: Place | None
) -> list[tuple[Place, Incident]]:
    """The first `count` wanted incidents of these streams that come after `before` in the list."""
    latest = min(wanted.times[1], before.start if before else math.inf)
    query = wanted.query() | {"count": count, "latest": repr(latest)}

    def below(name: str) -> int:
        if before is None or latest < before.start or name < before.stream:
            return LAST_SEQ
        return before.id if name == before.stream else 0

    found: list[tuple[Place, Any]] = []
    asked = 0
    while asked < len(names):
        wave = names[asked : asked + min(max(asked, _FIRST_WAVE), _LARGEST_WAVE)]
        asked += len(wave)
        earliest = found[-1][0].start if len(found) == count else -math.inf
        text = orjson.dumps(query | {"earliest": repr(earliest)})
        replies = await asyncio.gather(*(connection.run(_SEARCH, n, text, below(n)) for n in wave))
        for name, reply in zip(wave, replies, strict=True):
            found += [(Place(float(start), name, id_), stored) for start, id_, *stored in reply]
        found.sort(key=lambda each: each[0], reverse=True)
        del found[count:]
    return [(place, incidents.decode(*stored)) for place, stored in found]
