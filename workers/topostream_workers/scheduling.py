"""Where and when a worker's streams compute."""

import asyncio
import math
import random
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from topostream.schema.settings import Settings
from topostream.store import effort, log

Result = TypeVar("Result")

# Two, so that one stream's long fit does not hold up all the others.
_THREADS = 2
# Snapshots are large, and a takeover or a stop would otherwise move them all at once.
_SNAPSHOTS_AT_ONCE = 4
_TICK_SECONDS = 0.01
# A worker is busy from this many log entries a second. A stream that nobody is watching then takes
# its samples together, up to this many seconds apart: a turn costs far more than a sample.
_BUSY_ENTRIES = 400
_UNWATCHED_SECONDS = 2.5
# A turn's share of the processor, and its work in rows until a stream's own speed is known.
_TURN_SECONDS = 0.05
_FIRST_EFFORT = 2048.0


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
        # One more than the threads, so that none stands idle.
        self._backlog_places = asyncio.Semaphore(_THREADS + 1)

    def start(self, function: Callable[..., Result], *arguments: Any) -> asyncio.Future[Result]:
        return asyncio.get_running_loop().run_in_executor(self._threads, function, *arguments)

    async def after_others(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """As `start`, for a stream with a backlog. However many have one, others wait for few."""
        async with self._backlog_places:
            return await self.start(function, *arguments)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)


class TurnBudget:
    """Cuts one stream's log into turns that each take about the same processor time.

    A model's points do not depend on its batches, so they do not depend on these timings.
    """

    def __init__(self) -> None:
        self._allowed = _FIRST_EFFORT
        self._last_time = math.nan

    def cut(self, entries: Sequence[log.Entry], settings: Settings) -> tuple[int, float]:
        """How many of `entries` make the next turn, which is at least one, and their work."""
        if len(entries) == 1 and not settings.interval:
            return 1, entries[0].samples
        totals = np.cumsum(effort.of_entries(entries, settings, self._last_time)[0])
        count = max(1, int(np.searchsorted(totals, self._allowed, "right")))
        _, self._last_time = effort.of_entries(
            entries[count - 1 : count], settings, self._last_time
        )
        return count, float(totals[count - 1])

    def timed(self, work: float, turn: Callable[[], Result]) -> Result:
        """Take a turn of this much work, and size the next by how long it took."""
        began = time.thread_time()
        result = turn()
        if work:
            seconds = max(time.thread_time() - began, 1e-6)
            # One cheap turn, such as a warm-up's, is not proof that the next will be.
            self._allowed = min(work * _TURN_SECONDS / seconds, max(2 * work, self._allowed))
        return result


class TurnTimer:
    """Lets streams take their turns together, so that their commits share a write and an fsync.

    On a quiet worker nobody waits.

    Attributes
    ----------
    is_busy : Whether many log entries were taken in the last second or so.
    """

    def __init__(self) -> None:
        self._last = -math.inf
        self._next: asyncio.Event | None = None
        self.is_busy = False
        self._entries = 0
        self._counted_at = time.monotonic()

    def count(self, entries: int) -> None:
        """Note that a turn takes this many log entries."""
        self._entries += entries
        if (seconds := time.monotonic() - self._counted_at) >= 1:
            self.is_busy = self._entries >= _BUSY_ENTRIES * seconds
            self._entries = 0
            self._counted_at += seconds

    def unwatched_wait(self, last_turn: float) -> float:
        """The seconds for which a stream with no viewer, and no backlog, lets samples gather."""
        if not self.is_busy:
            return 0.0
        # Uneven, or the streams that began to wait together would all take their turns together.
        return last_turn + _UNWATCHED_SECONDS * random.uniform(0.4, 1.0) - time.monotonic()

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
