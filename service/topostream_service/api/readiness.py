"""Whether the service is doing its work, and if not, why: for /readyz, statuses and metrics."""

import asyncio
import contextlib
import logging
from collections.abc import Sequence

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from topostream.schema.responses import Stream
from topostream.store import disk, health, members, permissions
from topostream.store.connection import Connection
from topostream.store.errors import DiskFullError, UnavailableError
from topostream.store.progress import Progress

logger = logging.getLogger(__name__)
_PATIENCE_SECONDS = 3.0
_LOOK_SECONDS = 3.0
# A stream that has waited this long for a commit is stalled; with no worker, for a lease's time.
_STALL_SECONDS = 15.0


class Readiness:
    """Checks Redis, the workers and the streams' progress: when asked, and every few seconds.

    Parameters
    ----------
    connection : The store.
    workers : The names of the workers that must be alive.
    """

    def __init__(self, connection: Connection, workers: Sequence[str]) -> None:
        self._connection = connection
        self._workers = set(workers)
        self._progress = Progress(connection)
        # What the last check found.
        self._refusal: UnavailableError | None = None
        self._stalled: list[str] = []

    async def run(self) -> None:
        while True:
            try:
                with contextlib.suppress(UnavailableError):
                    await self._progress.look()
                with contextlib.suppress(UnavailableError):
                    await self.check()
            except Exception:
                logger.exception("readiness could not be checked")
            await asyncio.sleep(_LOOK_SECONDS)

    async def check(self, scoring: bool = True) -> None:
        """Raise `UnavailableError` with the cause. Stalled streams count only with `scoring`."""
        try:
            alive = await self._ask_redis()
        except UnavailableError as error:
            self._refusal = error
            # The workers could not have committed meanwhile.
            self._progress.forget()
            self._stalled = []
            raise
        self._refusal = None
        self._stalled = self._progress.stalled(_STALL_SECONDS if alive else members.LEASE_SECONDS)
        if not self._workers <= set(alive):
            raise UnavailableError(
                "a worker is starting, or has stopped answering; a first start compiles its kernels"
            )
        if scoring and self._stalled:
            others = f" and {len(self._stalled) - 1} more" if len(self._stalled) > 1 else ""
            cause = "see the workers' logs" if alive else "no worker is running"
            raise UnavailableError(
                f"the samples of {self._stalled[0]}{others} are not being scored; {cause}"
            )

    def notes(self, stream: str) -> list[str]:
        """What the last check found that a stream's status should say."""
        if self._refusal:
            return [f"Samples are being refused: {self._refusal}."]
        if stream in self._stalled:
            return ["Samples are waiting, and no worker is scoring them. See the workers' logs."]
        return []

    def annotated(self, stream: Stream) -> Stream:
        """`stream`, with its `notes` from here before its own."""
        stream.notes = [*self.notes(stream.name), *stream.notes]
        return stream

    async def exposition(self) -> bytes:
        """The result of a new check, as Prometheus metrics."""
        ready = False
        with contextlib.suppress(UnavailableError):
            await self.check()
            ready = True
        gauges = [
            ("ready", "1 if /readyz answers 200.", float(ready)),
            ("disk_full", "1 if Redis cannot write.", isinstance(self._refusal, DiskFullError)),
            ("streams_stalled", "Streams whose samples wait, unscored.", len(self._stalled)),
        ]
        if folder := self._connection.folder:
            with contextlib.suppress(OSError):
                gauges.append(("disk_free_bytes", "For the data folder.", disk.room(folder).free))
        registry = CollectorRegistry()
        for name, meaning, value in gauges:
            Gauge(f"topostream_{name}", meaning, registry=registry).set(value)
        return generate_latest(registry)

    async def _ask_redis(self) -> list[str]:
        """Check that it takes writes, and return the workers that are alive."""
        try:
            async with asyncio.timeout(_PATIENCE_SECONDS):
                await health.check(self._connection)
                await permissions.check(self._connection)
                if self._stalled:
                    await self._progress.look()
                return await members.alive(self._connection)
        except TimeoutError:
            raise UnavailableError("Redis does not answer") from None
