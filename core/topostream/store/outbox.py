"""Alerts waiting to go out. A commit queues them, so none is lost and none delays scoring."""

import contextlib
from dataclasses import dataclass, replace
from typing import Self

import orjson

from topostream.schema.incidents import Incident, Recognised
from topostream.store import incidents, keys
from topostream.store.connection import Connection
from topostream.store.errors import UnknownStreamError
from topostream.store.script import Script

_READ = Script("read_alerts")
_MARK = Script("mark_alert")


@dataclass(frozen=True)
class Alert:
    """An incident as it was when it opened, came to look like a named fault, or closed.

    Parameters
    ----------
    stream : The stream's name.
    arrived : When the samples that caused it arrived, in epoch seconds.
    incident : The incident at that moment.
    """

    stream: str
    arrived: float
    incident: Incident

    @property
    def event(self) -> str:
        if self.incident.end_seq is not None:
            return "closed"
        return "recognised" if isinstance(self.incident, Recognised) else "opened"

    @classmethod
    def decode(cls, data: bytes) -> Self:
        record = orjson.loads(data)
        kind = Recognised if "recognised" in record["incident"] else Incident
        return cls(record["stream"], record["arrived"], kind.model_validate(record["incident"]))


async def undelivered(
    connection: Connection, partition: int, destination: str
) -> list[tuple[str, Alert]]:
    """The partition's oldest alerts that `destination` has not had, each with its position."""
    its_keys = [keys.of_partition(partition, kind) for kind in _READ.keys]
    entries = await connection.run_on(_READ, its_keys, destination)
    return [(position.decode(), Alert.decode(data)) for position, (_, data) in entries]


async def mark_delivered(
    connection: Connection, partition: int, destination: str, position: str
) -> None:
    await connection.run_on(_MARK, [keys.of_partition(partition, "alerted")], destination, position)


async def firing(connection: Connection, partition: int) -> list[Alert]:
    """The alerts of the partition's open incidents, each with its incident as it is now."""
    records = await connection.command("HVALS", keys.of_partition(partition, "firing"))
    found = []
    for alert in map(Alert.decode, records):
        with contextlib.suppress(UnknownStreamError):
            incident = await incidents.get(connection, alert.stream, alert.incident.id)
            if incident and incident.end_seq is None:
                found.append(replace(alert, incident=incident))
    return found
