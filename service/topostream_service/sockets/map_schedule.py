"""When a viewer gets each map. Maps change slowly, and cost a worker more than many samples do."""

import asyncio
import random
import time
from collections.abc import Callable, Coroutine, Iterable
from typing import Any, TypeVar

from topostream.schema.responses import Stream

Result = TypeVar("Result")

# While samples come, all maps are sent again after about this long.
_SECONDS = 3.0
# Or after this long, once this many samples have come.
_BUSY_SECONDS = 2.0
_BUSY_SAMPLES = 200
# With a longer wait for each viewer, all of them together cost the workers a bounded share.
_SECONDS_PER_VIEWER = 0.2
# After each map the workers rest for twice the time that it took.
_REST = 2.0
# A slow map holds up the others for at most this many seconds.
_LONGEST_TURN = 0.1


class MapThrottle:
    """Runs all viewers' requests for maps one at a time, so that they cannot delay the points."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()

    async def run(self, ask: Callable[[], Coroutine[Any, Any, Result]]) -> Result:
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
    """Decides when one viewer is sent each map.

    A map is due at the start, when its layout or the stream's settings or state change, and every
    few seconds while samples arrive. The event `due` is set when any map becomes due.

    Parameters
    ----------
    status : The stream as the viewer first saw it.
    """

    def __init__(self, status: Stream) -> None:
        self.due = asyncio.Event()
        self._settings = status.settings
        self._state = status.state
        self._layouts: dict[str, int] = {}
        self._due_maps: dict[str, None] = {}
        self._mark_all_due(status.processed)

    def take(self) -> list[str]:
        """Return the names of the maps that are due, and clear them."""
        names = self._due_maps
        self._due_maps = {}
        return list(names)

    def mark_due(self, names: Iterable[str]) -> None:
        self._due_maps |= dict.fromkeys(names)
        self.due.set()

    def note_points(self, seq: int, layouts: dict[str, int], viewers: int) -> None:
        """The viewer has been sent the points up to `seq`, the last of them on `layouts`."""
        known = self._layouts or layouts
        self._layouts = layouts
        if layouts != known:
            self.mark_due([name for name, layout in layouts.items() if layout != known.get(name)])
            if not any(known.values()) and all(layouts.values()):
                self._state = "live"  # the status will say so too, and is then no news
        pause = _BUSY_SECONDS if seq - self._last_refresh_seq >= _BUSY_SAMPLES else _SECONDS
        pause = (pause + viewers * _SECONDS_PER_VIEWER) * self._jitter
        if time.monotonic() - self._last_refresh >= pause:
            self._mark_all_due(seq)

    def note_status(self, status: Stream) -> None:
        if (status.settings, status.state) != (self._settings, self._state):
            self._settings = status.settings
            self._state = status.state
            self._mark_all_due(status.processed)

    def _mark_all_due(self, seq: int) -> None:
        self._last_refresh_seq = seq
        self._last_refresh = time.monotonic()
        # Viewers that came together should not all ask together.
        self._jitter = random.uniform(0.7, 1.3)
        self.mark_due(self._settings.map_names)
