"""Lets many senders' messages be stored together, so that they share one call and one fsync."""

import asyncio
import math
import time
from collections.abc import Callable

# From this many streams that write in a second, a message is held for up to this long.
_MANY_WRITERS = 50
_HOLD_SECONDS = 0.04
# One that a viewer is waiting for is held only until a screen's frame after the last release.
_LEAST_SECONDS_APART = 0.016
# If none has come for this long, the senders may all be waiting for those that are held.
_LULL_SECONDS = 0.005
# After this many lulls in a row that each found only a few held, none is held for a while.
_FRUITLESS_HOLDS = 2
_FEW = 6
_RESPITE_SECONDS = 0.25


class Cadence:
    """Holds writers back and lets them go together, but only while more keep coming.

    Senders that wait for each ack are soon all held, so they go once half of them are.

    Parameters
    ----------
    is_watched : Whether a stream, by its name, is known to have a viewer.
    """

    def __init__(self, is_watched: Callable[[str], bool]) -> None:
        self._is_watched = is_watched
        self._held: list[asyncio.Future[None]] = []
        self._timer: asyncio.TimerHandle | None = None
        self._arrived_at = -math.inf
        self._due_at = math.inf
        self._released_at = -math.inf
        self._fruitless = 0
        self._respite_until = -math.inf
        self._writers: set[str] = set()
        self._counted_at = time.monotonic()
        self._writers_a_second = 0.0

    @property
    def is_crowded(self) -> bool:
        """Whether many streams are writing."""
        return bool(self._writers_a_second) and time.monotonic() - self._released_at < 1

    def hold(self, name: str, turn: asyncio.Future[None]) -> None:
        """Complete `turn` when stream `name` should write, unless something else has by then."""
        now = time.monotonic()
        self._arrived_at = now
        self._writers.add(name)
        self._held.append(turn)
        if 2 * len(self._held) >= self._writers_a_second or now < self._respite_until:
            self._release()
            return
        due_at = now + _HOLD_SECONDS
        if self._is_watched(name):
            due_at = self._released_at + _LEAST_SECONDS_APART
        if due_at < self._due_at:
            self._due_at = due_at
            self._look_later(now)

    def _look_later(self, now: float) -> None:
        if self._timer:
            self._timer.cancel()
        wait = min(self._due_at, self._arrived_at + _LULL_SECONDS) - now
        self._timer = asyncio.get_running_loop().call_later(max(0.0, wait), self._look)

    def _look(self) -> None:
        # The loop's timers count whole milliseconds, and may be up to one early.
        now = time.monotonic()
        is_lull = now + 0.001 >= self._arrived_at + _LULL_SECONDS
        if not (is_lull or now + 0.001 >= self._due_at):
            self._look_later(now)
            return
        self._fruitless = self._fruitless + 1 if is_lull and len(self._held) <= _FEW else 0
        if self._fruitless >= _FRUITLESS_HOLDS:
            self._respite_until = now + _RESPITE_SECONDS
        self._release()

    def _release(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        for turn in self._held:
            if not turn.done():
                turn.set_result(None)
        self._held.clear()
        self._due_at = math.inf
        self._released_at = time.monotonic()
        self._count_writers()

    def _count_writers(self) -> None:
        if (seconds := self._released_at - self._counted_at) >= 1:
            rate = len(self._writers) / seconds
            self._writers_a_second = rate if rate >= _MANY_WRITERS else 0.0
            self._writers.clear()
            self._counted_at += seconds
        elif len(self._writers) >= max(_MANY_WRITERS, self._writers_a_second):
            self._writers_a_second = len(self._writers)
