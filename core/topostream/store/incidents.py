"""Stored incidents. A worker writes them; acknowledgements and labels are kept beside them."""

from collections.abc import Iterable, Sequence
from typing import Any

import orjson

from topostream.schema.incidents import TOO_MANY_EXAMPLES, Incident
from topostream.schema.limits import MAX_EXAMPLES, PastLimitError
from topostream.store import keys, log
from topostream.store.connection import Connection
from topostream.store.errors import UnknownStreamError
from topostream.store.notices import Notice
from topostream.store.points import LAST_SEQ, Selection
from topostream.store.script import Script

_READ = Script("read_incidents")
_ACKNOWLEDGE = Script("acknowledge")
_EXAMPLES = Script("read_examples")
_NAME = Script("name")
_FORGET = Script("forget")
_AT_ONCE = 500


async def newest(
    connection: Connection, name: str, count: int, before: int = LAST_SEQ
) -> list[Incident]:
    return _decoded(name, await connection.run(_READ, name, before, count))


async def named(connection: Connection, name: str, *ids: int) -> list[Incident]:
    """The incidents that have a label, or those among `ids`. Retention does not drop them."""
    return _decoded(name, await connection.run(_EXAMPLES, name, *ids))


async def get(connection: Connection, name: str, id_: int) -> Incident | None:
    found = await newest(connection, name, 1, id_ + 1)
    if not found or found[0].id != id_:
        found = await named(connection, name, id_)
    return found[0] if found else None


async def with_ids(connection: Connection, name: str, ids: Iterable[int]) -> list[Incident]:
    """Those of these incidents that are still kept, newest first."""
    wanted = sorted(ids, reverse=True)
    read: dict[int, Incident] = {}
    found = []
    for at, id_ in enumerate(wanted):
        # Many at once are mostly neighbours, so one read finds the next ones too.
        if id_ not in read:
            count = min(len(wanted) - at, _AT_ONCE)
            read = {each.id: each for each in await newest(connection, name, count, id_ + 1)}
        found.append(read.get(id_) or await get(connection, name, id_))
    return [incident for incident in found if incident]


async def overlapping(
    connection: Connection, name: str, selection: Selection, count: int, before: int
) -> list[Incident]:
    """Up to `count` incidents that overlap the selection's times, newest first."""
    if not selection.by_time:
        return await newest(connection, name, count, before)
    start, end = selection.times
    found: list[Incident] = []
    while len(found) < count and (some := await newest(connection, name, _AT_ONCE, before)):
        found += [
            incident
            for incident in some
            if (incident.start is None or incident.start <= end)
            and (incident.end is None or incident.end >= start)
        ]
        before = some[-1].id
    return found[:count]


async def acknowledge(connection: Connection, name: str, id_: int, acknowledged: bool) -> None:
    await acknowledge_many(connection, name, [id_], acknowledged)


async def acknowledge_many(
    connection: Connection, name: str, ids: Sequence[int], acknowledged: bool
) -> int:
    """Mark those of these incidents that are kept. Return how many that changed."""
    live = connection.channels.live(name)
    changed = 0
    for start in range(0, len(ids), _AT_ONCE):
        some = ids[start : start + _AT_ONCE]
        notice = Notice(some).encode()
        changed += await connection.run(_ACKNOWLEDGE, name, int(acknowledged), live, notice, *some)
    return changed


async def acknowledge_all(
    connection: Connection, name: str, before: int, acknowledged: bool
) -> int:
    """Mark every incident whose id is below `before`. Return how many that changed."""
    changed = 0
    while some := await newest(connection, name, _AT_ONCE, before):
        ids = [incident.id for incident in some if incident.acknowledged != acknowledged]
        changed += await acknowledge_many(connection, name, ids, acknowledged)
        before = some[-1].id
    return changed


async def set_label(
    connection: Connection, name: str, incident: Incident, signature: list[Any] | None
) -> str | None:
    """Store `incident.label`, and log it for the model. Return where, or None if it is gone."""
    command = {"do": "name", "incident": incident.model_dump(), "signature": signature}
    logged = _command_arguments(connection, name, command, [incident.id])
    label = incident.label or ""
    reply: bytes = await connection.run(_NAME, name, incident.id, label, MAX_EXAMPLES, *logged)
    if reply == b"full":
        raise PastLimitError(TOO_MANY_EXAMPLES)
    return None if reply == b"gone" else reply.decode()


async def forget(connection: Connection, name: str, label: str) -> str | None:
    """Take `label` from every incident. Return the command's position, or None if none has it."""
    ids = [incident.id for incident in await named(connection, name) if incident.label == label]
    logged = _command_arguments(connection, name, {"do": "forget", "label": label}, ids)
    reply: bytes | None = await connection.run(_FORGET, name, label, *logged)
    return reply.decode() if reply else None


def _command_arguments(
    connection: Connection, name: str, command: dict[str, Any], ids: list[int]
) -> list[Any]:
    """The arguments of `log_command.lua`."""
    work = connection.channels.work(keys.partition(name))
    live = connection.channels.live(name)
    return [name, log.encode_command(command), work, live, Notice(ids).encode()]


def _decoded(name: str, reply: list[tuple[bytes, int, bytes]] | None) -> list[Incident]:
    if reply is None:
        raise UnknownStreamError(name)
    return [decode(*stored) for stored in reply]


def decode(record: bytes, acknowledged: int, label: bytes) -> Incident:
    beside = {"acknowledged": acknowledged, "label": label.decode() or None}
    return Incident.model_validate(orjson.loads(record)["incident"] | beside)
