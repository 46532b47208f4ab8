"""Where and when a worker's streams compute."""

import asyncio
import math
import random
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from topostream.schema.settings import Settings
from topostream.store import effort, log
from topostream.store.timeouts import wait_at_most

Result = TypeVar("Result")

# Two, so that one stream's long fit does not hold up all the others.
_THREADS = 2
# Snapshots are large, and a takeover or a stop would otherwise move them all at once.
_SNAPSHOTS_AT_ONCE = 4
_TICK_SECONDS = 0.008
# A worker is busy from this many log entries a second. A stream that nobody is watching then takes
# its samples together, up to this many seconds apart: a turn costs far more than a sample.
_BUSY_ENTRIES = 400
_COUNTED_SECONDS = 0.5
_UNWATCHED_SECONDS = 0.88
# The passes of the event loop between the start of a quick turn and the sending of its commit.
_PASSES_TO_COMMIT = 4
# Work that nobody is waiting for gives way to other work for at most this long.
_GIVE_WAY_SECONDS = 0.25
# How many statuses a worker renews each second merely because they are old, and how many at once.
_STATUSES = 10
_STATUSES_AT_ONCE = 20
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
        self._spare_place = asyncio.Lock()
        self._awaited: set[asyncio.Future[Any]] = set()
        self._none_awaited = asyncio.Event()
        self._none_awaited.set()

    def start(self, function: Callable[..., Result], *arguments: Any) -> asyncio.Future[Result]:
        """Run `function` as soon as a thread is free."""
        running = self._run(function, *arguments)
        self._awaited.add(running)
        self._none_awaited.clear()
        running.add_done_callback(self._forget)
        return running

    async def after_others(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """As `start`, for a stream with a backlog. However many have one, others wait for few."""
        async with self._backlog_places:
            return await self._run(function, *arguments)

    async def in_spare_time(self, function: Callable[..., Result], rest: bool) -> Result:
        """As `start`, for work that nobody is waiting for: one at a time, and after all else.

        With `rest`, the next such work waits for half as long as this takes.
        """
        await self._spare_place.acquire()
        loop = asyncio.get_running_loop()
        began = loop.time()
        try:
            await wait_at_most(self._none_awaited, _GIVE_WAY_SECONDS)
            began = loop.time()
            return await self._run(function)
        finally:
            pause = min((loop.time() - began) / 2, _GIVE_WAY_SECONDS) if rest else 0.0
            loop.call_later(pause, self._spare_place.release)

    def _run(self, function: Callable[..., Result], *arguments: Any) -> asyncio.Future[Result]:
        return asyncio.get_running_loop().run_in_executor(self._threads, function, *arguments)

    def _forget(self, done: asyncio.Future[Any]) -> None:
        self._awaited.remove(done)
        if not self._awaited:
            self._none_awaited.set()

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
        if not settings.interval:
            samples = sum([entry.samples for entry in entries])
            if samples <= self._allowed:
                return len(entries), samples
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
    """

    def __init__(self) -> None:
        self._last = -math.inf
        self._waiting: list[asyncio.Future[None]] = []
        self._yielding: deque[asyncio.Future[None]] = deque()
        self._passes_to_yield = 0
        self._busy_until = -math.inf
        self._entries = 0
        self._counted_at = time.monotonic()
        self._statuses_at = -math.inf

    @property
    def is_busy(self) -> bool:
        """Whether many log entries were taken in the last second or so."""
        return time.monotonic() < self._busy_until

    @property
    def is_hurried(self) -> bool:
        """Whether a turn has been given to `start` in the last second."""
        return time.monotonic() - self._last < 1

    def count(self, entries: int) -> None:
        """Note that a turn takes this many log entries."""
        now = time.monotonic()
        if now - self._counted_at > _COUNTED_SECONDS:
            self._entries = 0
            self._counted_at = now
        self._entries += entries
        if self._entries >= _BUSY_ENTRIES * _COUNTED_SECONDS:
            self._busy_until = now + 1

    def unwatched_wait(self) -> float:
        """The seconds for which a stream with no viewer, and no backlog, lets samples gather."""
        # Uneven, or the streams that began to wait together would all take their turns together.
        return _UNWATCHED_SECONDS * random.uniform(0.5, 1.0)

    def may_renew_status(self) -> bool:
        """Whether there is time for one more. Streams that began together all ask together."""
        now = time.monotonic()
        if self._statuses_at > now:
            return False
        self._statuses_at = (
            max(self._statuses_at, now - _STATUSES_AT_ONCE / _STATUSES) + 1 / _STATUSES
        )
        return True

    def start(self, turn: asyncio.Future[None]) -> None:
        """Complete `turn` now, or at the next tick if the last has only just been."""
        if not self._waiting:
            early = self._last + _TICK_SECONDS - time.monotonic()
            asyncio.get_running_loop().call_later(max(0.0, early), self._tick)
        self._waiting.append(turn)
        self._passes_to_yield = _PASSES_TO_COMMIT

    def start_when_free(self, turn: asyncio.Future[None]) -> None:
        """Complete `turn` after the others given here.

        They come one to a pass of the event loop, and make way for any turn given to `start`.
        """
        if not self._yielding:
            asyncio.get_running_loop().call_soon(self._start_next)
        self._yielding.append(turn)

    def _start_next(self) -> None:
        if self._passes_to_yield:
            self._passes_to_yield -= 1
        elif not (turn := self._yielding.popleft()).done():
            turn.set_result(None)
        if self._yielding:
            asyncio.get_running_loop().call_soon(self._start_next)

    def _tick(self) -> None:
        self._last = time.monotonic()
        for turn in self._waiting:
            if not turn.done():
                turn.set_result(None)
        self._waiting.clear()
        self._passes_to_yield = _PASSES_TO_COMMIT
