"""Where and when a worker's streams compute."""

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")

# Two, so that one stream's long fit does not hold up all the others.
_THREADS = 2
# Snapshots are large, and a takeover or a stop would otherwise move them all at once.
_SNAPSHOTS_AT_ONCE = 4
_TICK_SECONDS = 0.01


class Pool:
    """Threads for work that would stall the event loop. Streams wait only within their pool.

    Parameters
    ----------
    name : The start of its threads' names.
    """

    def __init__(self, name: str) -> None:
        self.restoring = asyncio.Semaphore(_SNAPSHOTS_AT_ONCE)
        self.saving = asyncio.Semaphore(_SNAPSHOTS_AT_ONCE)
        self._threads = ThreadPoolExecutor(_THREADS, name)

    def start(self, function: Callable[..., Result], *arguments: Any) -> asyncio.Future[Result]:
        return asyncio.get_running_loop().run_in_executor(self._threads, function, *arguments)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)


class TurnTimer:
    """Lets streams take their turns together, so that their commits share a write and an fsync.

    On a quiet worker nobody waits.
    """

    def __init__(self) -> None:
        self._last = -math.inf
        self._next: asyncio.Event | None = None

    async def wait(self) -> None:
        if not self._next:
            early = self._last + _TICK_SECONDS - time.monotonic()
            if early <= 0:
                self._last = time.monotonic()
                return
            self._next = asyncio.Event()
            asyncio.get_running_loop().call_later(early, self._tick, self._next)
        await self._next.wait()

    def _tick(self, due: asyncio.Event) -> None:
        self._last = time.monotonic()
        self._next = None
        due.set()
