"""Applies retention to a worker's streams, idle ones too, and makes room when Redis is short."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable, Sequence

from topostream.schema.points import Points
from topostream.store import catalogue, health, history_store, retention, streams
from topostream.store.connection import Connection
from topostream.store.errors import UnavailableError
from topostream.store.timeouts import wait_at_most
from topostream_workers.archiver import Archiver

logger = logging.getLogger(__name__)
_CHECK_SECONDS = 5.0
_SWEEP_SECONDS = 600.0
# Memory is also checked whenever this worker has committed points to this share of it.
_CHECK_SHARE = 1 / 64
# Points give way until Redis is this full. If all else takes more, they keep a little of the rest.
_RELIEVED = 0.65
_LEAST_OF_REST = 0.2


class Expiry:
    """Keeps a worker's streams within their retention, and within Redis's memory.

    Parameters
    ----------
    connection : Where the streams are. If it has a history store, older points are moved there.
    kept : How much history is kept.
    is_mine : Whether a stream, by its name, is this worker's.
    is_busy : Whether the worker is taking many messages.
    """

    def __init__(
        self,
        connection: Connection,
        kept: retention.Retention,
        is_mine: Callable[[str], bool],
        is_busy: Callable[[], bool] = lambda: False,
    ) -> None:
        self._connection = connection
        self._kept = kept
        self._is_mine = is_mine
        self._archiver = (
            Archiver(connection, kept, is_mine, is_busy) if connection.history else None
        )
        self._check_due = asyncio.Event()
        self._swept = -math.inf
        # Bytes of points that may still be committed before the next check.
        self._unchecked = 0.0
        self._nearly_full = False

    async def note_commit(self, name: str, runs: Sequence[Points]) -> None:
        for run in runs:
            self._unchecked -= run.records.nbytes
            if self._archiver:
                self._archiver.note(name, run)
        if self._unchecked < 0:
            self._check_due.set()
        if self._archiver:
            await self._archiver.catch_up(name)

    def is_short_of_memory(self) -> bool:
        return self._nearly_full

    def note_new_streams(self) -> None:
        """Their former owner may have left a file half published."""
        self._swept = -math.inf

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            if self._archiver:
                group.create_task(self._archiver.run())
            while True:
                await wait_at_most(self._check_due, min(_CHECK_SECONDS, self._kept.seconds / 2))
                self._check_due.clear()
                with contextlib.suppress(UnavailableError):
                    await self._check()

    async def _check(self) -> None:
        self._unchecked = math.inf
        memory = await health.memory(self._connection)
        self._unchecked = _CHECK_SHARE * memory.limit or math.inf
        if self._archiver:
            self._archiver.note_memory(memory.limit)
        elif memory.nearly_full and not self._nearly_full:
            logger.warning("Redis is short of memory: dropping the oldest points early")
        self._nearly_full = memory.nearly_full
        if memory.nearly_full:
            await self.make_room(memory)
        if time.monotonic() - self._swept > min(_SWEEP_SECONDS, self._kept.seconds / 10):
            self._swept = time.monotonic()
            try:
                await self.sweep()
            except UnavailableError:
                self._swept = -math.inf

    async def sweep(self) -> None:
        if not self._archiver:
            # Another worker may have made the first file since this one started.
            await history_store.refuse_files(self._connection)
        with_history = [
            name
            for name in filter(self._is_mine, await streams.names(self._connection))
            if await retention.expire(self._connection, name, self._kept, None)
        ]
        if self._archiver:
            self._archiver.sweep(with_history)

    async def make_room(self, memory: health.MemoryUse) -> None:
        """Cut the largest histories in Redis to one size. Every worker works out the same one.

        With a history store no point is dropped: it leaves Redis once a file has it.
        """
        connection = self._connection
        used = await catalogue.usage(connection, await streams.names(connection))
        sizes = {name: each.memory for name, each in used.items()}
        others = memory.used - sum(sizes.values())
        room = max(_RELIEVED * memory.limit - others, _LEAST_OF_REST * (memory.limit - others))
        share = retention.fair_share(sizes.values(), room)
        for name in sorted(filter(self._is_mine, sizes), key=sizes.__getitem__, reverse=True):
            if share is None or sizes[name] <= share:
                break
            if self._archiver:
                await catalogue.evict(connection, name, share)
                self._archiver.hurry(name, share)
            else:
                await retention.expire(connection, name, self._kept, share)
