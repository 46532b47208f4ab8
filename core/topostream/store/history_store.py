"""Which history store belongs to a Redis.

Redis records the id of a marker file in the store. An unmounted disk, or another folder of the
same name on another machine, lacks the marker, and is neither written to nor taken to be empty.
"""

import secrets
from dataclasses import dataclass

from topostream.history import layout
from topostream.history.address import OFF
from topostream.history.archive import Archive
from topostream.history.errors import HistoryError
from topostream.store import catalogue, keys, streams
from topostream.store.connection import Connection
from topostream.store.errors import StoreError
from topostream.store.script import Script

_BIND = Script("bind_history")
_TO_FORGET = f"To do without those files, start once with --history {OFF}"


@dataclass(frozen=True)
class Binding:
    """What Redis records of its history store.

    Parameters
    ----------
    id : Of the store's marker.
    name : The store's address when it was first used.
    size_limit : Bytes that its files may take unless the operator says otherwise; 0 for any.
    """

    id: str
    name: str
    size_limit: int


async def attach(connection: Connection, address: str) -> None:
    """Give `connection` the store at `address`, which is not reached yet.

    Without an address, a Redis that has files is refused: its retention would expire them. With
    `OFF`, it forgets them, and they stay where they are.
    """
    if address and address != OFF:
        connection.history = Archive(address)
    elif not address:
        await refuse_files(connection)
    elif await recorded(connection):
        for name in await streams.names(connection):
            await connection.run(catalogue.TRIM, name, "detach")
        await connection.command("DEL", keys.HISTORY)


async def refuse_files(connection: Connection) -> None:
    """For a process that has no store: raise `StoreError` if this Redis has files in one."""
    if (binding := await recorded(connection)) and await _has_files(connection):
        raise StoreError(
            f"this Redis keeps its older points in {binding.name}; give that as --history. "
            f"{_TO_FORGET}"
        )


def of(connection: Connection) -> Archive:
    if not connection.history:
        raise HistoryError("older points are in a history store; start this API with --history")
    return connection.history


async def verify(connection: Connection) -> Binding:
    """Raise `HistoryError` unless the store is this Redis's. While it has no files, any is."""
    history = of(connection)
    backend = history.backend
    while True:
        binding = await recorded(connection)
        if binding and await history.run(backend.size, layout.marker_path(binding.id)) is not None:
            return binding
        if binding and await _has_files(connection):
            where = "there" if binding.name == backend.name else f"at {binding.name}"
            raise HistoryError(
                f"{backend.name} is not the history store that was set up {where}: it lacks "
                f"{layout.marker_path(binding.id)}. Mount that store, or copy all of it here. "
                f"{_TO_FORGET}"
            )
        await _bind(connection, binding)


async def _bind(connection: Connection, former: Binding | None) -> None:
    history = of(connection)
    backend = history.backend
    store_id = secrets.token_hex(8)
    await history.run(backend.write, layout.marker_path(store_id), b"")
    if await history.run(backend.size, layout.marker_path(store_id)) is None:
        raise HistoryError(f"the history store {backend.name} does not keep what is written to it")
    # Fixed now, so that whatever else fills the disk later cannot push the history out.
    limit = 0
    if (free := await history.run(backend.free_bytes)) is not None:
        in_redis = sum(server["used_memory"] for server in await connection.info())
        limit = max(free // 2, in_redis)
    fields = ("id", store_id, "name", backend.name, "size_limit", limit)
    await connection.run_on(_BIND, [keys.HISTORY], former.id if former else "", *fields)


async def recorded(connection: Connection) -> Binding | None:
    id_, name, limit = await connection.command("HMGET", keys.HISTORY, "id", "name", "size_limit")
    return Binding(id_.decode(), name.decode(), int(limit)) if id_ else None


async def _has_files(connection: Connection) -> bool:
    used = await catalogue.usage(connection, await streams.names(connection))
    return any(each.disk for each in used.values())
