"""How much history is kept."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from topostream.store import catalogue, history_store, server_clock
from topostream.store.catalogue import Catalogue
from topostream.store.connection import Connection
from topostream.store.formats import FORMAT
from topostream.store.points import Selection, pages_in
from topostream.store.script import Script

_EXPIRE = Script("expire")


@dataclass(frozen=True)
class Retention:
    """How much of each stream's history is kept.

    Parameters
    ----------
    seconds : How long points and closed incidents are kept after they arrive.
    points : How many points are kept. Each is stored with its readings.
    incidents : How many incidents are kept.
    size : The bytes that all streams' history files may take. None for the store's own limit.
    """

    seconds: float
    points: int
    incidents: int
    size: int | None = None


async def expire(
    connection: Connection, name: str, retention: Retention, max_bytes: int | None
) -> bool:
    """Drop from Redis what `retention` no longer keeps, and the oldest points beyond `max_bytes`.

    Return whether the stream has pages or files.
    """
    cutoff = await server_clock.cutoff(connection, retention.seconds)
    most = 2**53 if max_bytes is None else max_bytes
    return bool(await connection.run(_EXPIRE, name, cutoff, retention.points, most, FORMAT))


async def expire_files(
    connection: Connection, name: str, found: Catalogue, retention: Retention, cutoff: float
) -> None:
    """Give up the points in files that are too many, or arrived before `cutoff`, page by page.

    `found.first` is brought up to date.
    """
    first = found.first
    oldest_wanted = found.processed + 1 - retention.points
    for file in found.files:
        if file.last < max(first, oldest_wanted) or file.arrived < cutoff:
            first = max(first, file.last + 1)
            continue
        if file.first < oldest_wanted or file.opened < cutoff:
            index = await pages_in(connection, file, Selection(after=first - 1))
            expired = (index["last"] < oldest_wanted) | (index["arrived"] < cutoff)
            first = (
                int(index["last"][np.logical_and.accumulate(expired)].max(initial=first - 1)) + 1
            )
        break
    if found.files and (first > found.first or found.files[0].last < first):
        found.first = first
        await _drop_before(connection, name, found.archive_id, first)


async def shrink_files(connection: Connection, name: str, excess: int) -> int:
    """Remove the stream's oldest files, `excess` bytes of them if it can. Return how many."""
    found = await catalogue.read(connection, name, most_pages=0)
    first = found.first
    freed = 0
    for file in found.files:
        if freed < excess:
            first = max(first, file.last + 1)
            freed += file.size
    await _drop_before(connection, name, found.archive_id, first)
    return freed


async def _drop_before(connection: Connection, name: str, archive_id: str, first: int) -> None:
    """A file stays listed until it is gone, so a crash leaves none behind."""
    history = history_store.of(connection)
    if expired := await connection.run(catalogue.TRIM, name, "expire", archive_id, first):
        await history_store.verify(connection)
        for stored in expired:
            file = catalogue.decode_file(stored)
            await history.run(history.backend.remove, file.path)
            await connection.run(catalogue.TRIM, name, "removed", archive_id, stored, file.size)


def fair_share(sizes: Iterable[int], total: float) -> int | None:
    """The size to which the largest are cut so that all fit in `total`. None if they fit.

    >>> fair_share([1, 1, 50, 100], 62)
    30
    """
    ascending = sorted(sizes)
    for position, size in enumerate(ascending):
        share = total / (len(ascending) - position)
        if size > share:
            return max(0, int(share))
        total -= size
    return None
