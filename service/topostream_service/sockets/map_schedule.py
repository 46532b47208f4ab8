"""When a viewer gets each map. Maps change slowly, and cost a worker more than many samples do."""

import asyncio
import random
import time
from collections.abc import Callable, Coroutine
from typing import Any, TypeVar

Result = TypeVar("Result")

# While samples come, all maps are sent again after about this long; sooner for a busy stream.
_SECONDS = 3.0
_BUSY_SECONDS = 2.0
_BUSY_SAMPLES = 200
# With a longer wait for each viewer, all of them together cost the workers a bounded share.
_SECONDS_PER_VIEWER = 0.2
# After each map the workers rest for twice the time that it took. A slow one holds up few others.
_REST = 2.0
_LONGEST_TURN = 0.1


class MapTurns:
    """All viewers' maps are asked for one at a time, so that a crowd cannot delay the points."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()

    async def take(self, ask: Callable[[], Coroutine[Any, Any, Result]]) -> Result:
        await self._turn.acquire()
        loop = asyncio.get_running_loop()
        began = loop.time()
        answer = loop.create_task(ask())
        try:
            await asyncio.wait([answer], timeout=_LONGEST_TURN)
        except asyncio.CancelledError:
            answer.cancel()
            raise
        finally:
            loop.call_later(_REST * (loop.time() - began), self._turn.release)
        return await answer


class MapSchedule:
    def __init__(self, status: dict[str, Any]) -> None:
        self.due = asyncio.Event()
        self._settings = status["settings"]
        self._state = status["state"]
        self._layouts: dict[str, int] = {}
        self._owed: dict[str, None] = {}
        self._owe_all(status["processed"])

    def take(self) -> list[str]:
        owed = self._owed
        self._owed = {}
        return list(owed)

    def owe(self, names: list[str]) -> None:
        self._owed |= dict.fromkeys(names)
        self.due.set()

    def note_points(self, seq: int, layouts: dict[str, int], viewers: int) -> None:
        """The viewer has been sent the points up to `seq`, the last of them on `layouts`."""
        known = self._layouts or layouts
        self._layouts = layouts
        if layouts != known:
            self.owe([name for name, layout in layouts.items() if layout != known.get(name)])
            if not any(known.values()) and all(layouts.values()):
                self._state = "live"  # the status will say so too, and is then no news
        pause = _BUSY_SECONDS if seq - self._seq >= _BUSY_SAMPLES else _SECONDS
        if time.monotonic() - self._when >= (pause + viewers * _SECONDS_PER_VIEWER) * self._pace:
            self._owe_all(seq)

    def note_status(self, status: dict[str, Any]) -> None:
        if (status["settings"], status["state"]) != (self._settings, self._state):
            self._settings = status["settings"]
            self._state = status["state"]
            self._owe_all(status["processed"])

    def _owe_all(self, seq: int) -> None:
        self._seq = seq
        self._when = time.monotonic()
        # Viewers that came together should not all ask together.
        self._pace = random.uniform(0.7, 1.3)
        self.owe(self._settings["maps"])
