"""Alerts waiting to go out. A commit queues them, so none is lost and none delays scoring."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import orjson

from topostream.schema.incidents import Incident, Recognised
from topostream.store import incidents, keys
from topostream.store.connection import Connection
from topostream.store.errors import UnknownStreamError
from topostream.store.script import Script

_READ = Script("read_alerts")
_MARK = Script("mark_alert")
_START = Script("start_alerts")
_SILENCE = Script("silence")

# How an incident's samples came: as they were taken, long after, or in a declared replay.
Origin = Literal["live", "backfill", "replay"]
# The signals of the stand-ins for an incident, in alerts about something else.
SILENCE = "silence"
TEST = "test"
# No sample has this `seq`, so no incident has this id.
_STAND_IN_ID = 0


@dataclass(frozen=True)
class Alert:
    """An incident as it was when it opened, came to look like a named fault, or closed.

    A silence and a test have a stand-in for an incident, so that all alerts have one shape.

    Parameters
    ----------
    stream : The stream's name.
    arrived : When the samples that caused it arrived, in epoch seconds.
    incident : The incident at that moment.
    units : Of those of its channels that have one.
    timezone : The stream's.
    origin : How its samples came.
    was : If it opened in history and is opened again now that the feed is live, its first origin.
    """

    stream: str
    arrived: float
    incident: Incident
    units: Mapping[str, str] = field(default_factory=dict)
    timezone: str = "UTC"
    origin: Origin = "live"
    was: Origin | None = None

    @property
    def is_open(self) -> bool:
        return self.incident.end_seq is None

    @property
    def event(self) -> str:
        if self.incident.signal == TEST:
            return "test"
        if self.incident.signal == SILENCE:
            return "silent" if self.is_open else "resumed"
        if not self.is_open:
            return "closed"
        return "recognised" if isinstance(self.incident, Recognised) else "opened"

    @classmethod
    def stand_in(
        cls, stream: str, signal: str, now: float, start: float, end: float | None = None
    ) -> Self:
        incident = Incident(
            id=_STAND_IN_ID,
            start=start,
            end=end,
            end_seq=None if end is None else _STAND_IN_ID,
            resolution=None if end is None else "recovered",
            peak_score=0.0,
            peak_seq=_STAND_IN_ID,
            signal=signal,
            channels=[],
        )
        return cls(stream, now, incident)

    def encode(self) -> str:
        return orjson.dumps(vars(self) | {"incident": self.incident.model_dump()}).decode()

    @classmethod
    def decode(cls, data: bytes) -> Self:
        record = orjson.loads(data)
        kind = Recognised if "recognised" in record["incident"] else Incident
        return cls(**record | {"incident": kind.model_validate(record["incident"])})


async def undelivered(
    connection: Connection, partition: int, destination: str, count: int = 100
) -> list[tuple[str, Alert]]:
    """The partition's oldest alerts that `destination` has not had, each with its position."""
    its_keys = [keys.of_partition(partition, kind) for kind in _READ.keys]
    entries = await connection.run_on(_READ, its_keys, destination, count)
    return [(position.decode(), Alert.decode(data)) for position, (_, data) in entries]


async def start(connection: Connection, partition: int, destination: str, seconds: float) -> None:
    """If `destination` is new to the partition, spare it the alerts older than `seconds`."""
    its_keys = [keys.of_partition(partition, kind) for kind in _START.keys]
    await connection.run_on(_START, its_keys, destination, seconds)


async def mark_delivered(
    connection: Connection, partition: int, destination: str, position: str
) -> None:
    await connection.run_on(_MARK, [keys.of_partition(partition, "alerted")], destination, position)


async def firing(connection: Connection, partition: int) -> list[Alert]:
    """The alerts of the partition's open incidents, each with its incident as it is now."""
    records = await connection.command("HVALS", keys.of_partition(partition, "firing"))
    found = []
    for alert in map(Alert.decode, records):
        if alert.incident.signal == SILENCE:
            found.append(alert)
            continue
        with contextlib.suppress(UnknownStreamError):
            incident = await incidents.get(connection, alert.stream, alert.incident.id)
            if incident and incident.end_seq is None:
                found.append(replace(alert, incident=incident, was=None))
    return found


async def opened(connection: Connection, name: str, ids: Sequence[int]) -> list[Alert]:
    """The latest alert of each of these open incidents that has had one."""
    (key,) = keys.of_stream(name, ("firing",))
    records = await connection.command("HMGET", key, *(f"{name}/{id_}" for id_ in ids))
    return [Alert.decode(record) for record in records if record]


async def silence(connection: Connection, name: str) -> Alert | None:
    """The alert that the stream is silent, while it stands."""
    found = await opened(connection, name, [_STAND_IN_ID])
    return found[0] if found else None


async def queue_silence(connection: Connection, alert: Alert, arrived: bytes) -> bool:
    """Queue the start or the end of a silence, once, whoever else tries. Return if this call did.

    A start is dropped if the stream's last arrival is no longer `arrived`.
    """
    place = f"{alert.stream}/{_STAND_IN_ID}"
    arguments = (place, int(alert.is_open), arrived, alert.encode())
    return bool(await connection.run(_SILENCE, alert.stream, *arguments))
