"""Files that no catalogue lists. Only those that bear one of this Redis's ids are touched."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterable

from topostream.history import layout
from topostream.history.errors import HistoryError
from topostream.store import catalogue, history_store, keys, streams
from topostream.store.connection import Connection

logger = logging.getLogger(__name__)
_STAGED_SECONDS = 86_400


async def delete_stream(connection: Connection, name: str) -> bool:
    """Return whether there was such a stream. If its files cannot go now, a worker removes them."""
    existed = await streams.delete(connection, name)
    if connection.history:
        with contextlib.suppress(HistoryError):
            await remove_deleted(connection, [keys.partition(name)])
    return existed


async def remove_deleted(connection: Connection, partitions: Iterable[int]) -> None:
    """Remove the files of these partitions' deleted streams, which `delete.lua` has noted."""
    history = history_store.of(connection)
    backend = history.backend
    sets = [keys.of_partition(number, "deleted") for number in partitions]
    found = await asyncio.gather(*(connection.command("SMEMBERS", key) for key in sets))
    for key, members in zip(sets, found, strict=True):
        for member in members:
            await history_store.verify(connection)
            name, _, archive_id = member.decode().partition("/")
            # Staged files first, so that none can be moved in behind us.
            for path in await history.run(backend.files, layout.STAGING):
                if path.startswith(layout.staged_path(archive_id, "")):
                    await history.run(backend.remove, path)
            for path in await history.run(backend.files, layout.stream_folder(name)):
                if layout.first_in(path, archive_id) is not None:
                    await history.run(backend.remove, path)
            await connection.command("SREM", key, member)


async def set_orphans_aside(connection: Connection, name: str) -> None:
    """Take out of sight the files that Redis forgot when it lost its latest writes.

    Their points are published again, so a reader of the folder would see them twice.
    """
    history = history_store.of(connection)
    backend = history.backend
    await history_store.verify(connection)
    # In this order: a file is intended before it appears.
    paths = await history.run(backend.files, layout.stream_folder(name))
    found = await catalogue.read(connection, name, most_pages=0)
    listed = {file.path for file in [*found.files, *(found.intent or ())[:1]]}
    for path in sorted(paths.keys() - listed):
        if found.archive_id and layout.first_in(path, found.archive_id) is not None:
            await history.run(backend.move, path, layout.orphan_path(path))
            logger.warning("Redis has no record of %s; moved it to %s", path, layout.ORPHANS)


async def remove_stale_staged(connection: Connection) -> None:
    """What a fenced writer left as it died. Removing a staged file never loses a point."""
    history = history_store.of(connection)
    for path, written in (await history.run(history.backend.files, layout.STAGING)).items():
        if written < time.time() - _STAGED_SECONDS:
            await history.run(history.backend.remove, path)
