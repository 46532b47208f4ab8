"""Finds streams whose samples wait and are not being worked on, whatever the reason."""

import asyncio
import random
import time

from topostream.store import keys
from topostream.store.connection import Connection
from topostream.store.lease import pending

# Each look takes up this many more streams, and keeps this many that have stood still longest.
_MOST_WATCHED = 256


class Progress:
    """Compares the waiting streams' positions from one look to the next, by no wall clock.

    Parameters
    ----------
    connection : Where the streams are.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        # Each watched stream's creation and position, and when it was first seen there.
        self._watched: dict[str, tuple[object, float]] = {}
        self._looked_at = 0.0

    def stalled(self, seconds: float) -> list[str]:
        """The streams that, at the last look, had had work but no commit for this long."""
        since = self._looked_at - seconds
        return sorted(name for name, (_, seen) in self._watched.items() if seen <= since)

    def forget(self) -> None:
        self._watched = {}

    async def look(self) -> None:
        waiting = await pending(self._connection, range(keys.PARTITIONS))
        random.shuffle(waiting)
        watched = [name for name in waiting if name in self._watched]
        watched.sort(key=lambda name: self._watched[name][1])
        del watched[_MOST_WATCHED:]
        watched += [name for name in waiting if name not in self._watched][:_MOST_WATCHED]
        places = await asyncio.gather(*map(self._place, watched))
        now = time.monotonic()
        earlier = self._watched
        self._watched = {}
        for name, place in zip(watched, places, strict=True):
            before, seen = earlier.get(name, (None, now))
            self._watched[name] = (place, seen if place == before else now)
        self._looked_at = now

    async def _place(self, name: str) -> object:
        (meta,) = keys.of_stream(name, ("meta",))
        return await self._connection.command("HMGET", meta, "created", "position")
