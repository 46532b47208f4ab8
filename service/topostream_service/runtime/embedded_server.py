"""Keeps the embedded server running: mends its files before each start, and watches its disk."""

import asyncio
import contextlib
import logging
import time

from topostream.store import disk, embedded
from topostream.store.connection import Connection
from topostream.store.embedded import DataFolder
from topostream.store.errors import StoreError, UnavailableError
from topostream_service.runtime.child_process import MAX_START_FAILURES, ChildProcess

logger = logging.getLogger(__name__)
_WATCH_SECONDS = 0.25
# How often a rewrite is considered, on a disk that is getting short and on one that is not.
_CRAMPED_SECONDS = 1.0
_ROOMY_SECONDS = 15.0


class EmbeddedServer:
    """Starts the server at once, and keeps it running until `stop` is called.

    The server ends if a write to its disk fails. So while the disk is nearly full it is made to
    refuse writes: what it holds can still be read, and it takes them again once there is room.

    Parameters
    ----------
    folder : Its data folder.
    max_memory : Its limit in bytes; None for half of the machine's memory.
    """

    def __init__(self, folder: DataFolder, max_memory: int | None) -> None:
        self._folder = folder
        self._max_memory = max_memory
        self._connection: Connection | None = None
        self._trouble: str | None = None
        # Whether the running server takes writes, and whether it has loaded its files.
        self._writable = True
        self._loaded = False
        self._starts = 0
        lock = folder.lock_for_server()
        self._process = ChildProcess("the embedded server", self._prepare, files=[lock])

    async def started(self) -> None:
        """Return once the server has loaded its data. Raise `StoreError` if it cannot."""
        folder = self._folder
        while not await self._has_loaded():
            if self._process.refusal:
                raise StoreError(self._process.refusal)
            if self._process.failures >= MAX_START_FAILURES:
                raise StoreError(
                    f"the embedded server will not start: {self._trouble or folder.last_words()}. "
                    f"See {folder.log}. If its files are damaged, restore the folder from a back-up"
                )
            await asyncio.sleep(0.05)
        folder.record_server()
        for reason in folder.passed_over:
            logger.info(reason)
        logger.info("the embedded server is %s", folder.program)
        assert self._connection
        self._connection.spawn(self._watch(self._connection))

    async def stop(self) -> None:
        if self._connection:
            await self._connection.close()
        await self._process.stop()

    async def _has_loaded(self) -> bool:
        with contextlib.suppress(UnavailableError):
            self._connection = self._connection or await Connection.open(self._folder.url)
            (server,) = await self._connection.info()
            self._loaded = not server["loading"]
        return self._loaded

    async def _prepare(self) -> list[str]:
        # Reading the files through takes seconds, so it waits until a server has failed on them.
        failed_to_load = bool(self._starts) and not self._loaded
        self._loaded = False
        await asyncio.to_thread(self._folder.mend, thorough=failed_to_load)
        self._look_at_disk(strict=bool(self._starts))
        self._starts += 1
        self._writable = not self._trouble
        return self._folder.server_command(self._max_memory, self._writable)

    def _look_at_disk(self, strict: bool) -> None:
        trouble = disk.trouble(self._folder.path, strict)
        if trouble and not self._trouble:
            logger.error("%s. Until then samples are refused", trouble)
        elif self._trouble and not trouble:
            logger.info("the disk of the data folder has room again")
        self._trouble = trouble

    async def _watch(self, connection: Connection) -> None:
        compact_at = 0.0
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            self._look_at_disk(strict=bool(self._trouble))
            with contextlib.suppress(UnavailableError, OSError):
                if not (self._loaded or await self._has_loaded()):
                    continue
                if (writable := not self._trouble) != self._writable:
                    await embedded.allow_writes(connection, writable)
                    self._writable = writable
                if time.monotonic() >= compact_at:
                    room = disk.room(self._folder.path)
                    short = await embedded.compact_if_cramped(connection, room.free, room.reserve)
                    compact_at = time.monotonic() + (_CRAMPED_SECONDS if short else _ROOMY_SECONDS)
