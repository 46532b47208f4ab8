"""A worker's part in alerts: it delivers those that are queued, and watches for silent feeds."""

import asyncio
from collections.abc import Sequence

from topostream.store import keys
from topostream.store.bus import Bus, publish
from topostream.store.connection import Connection
from topostream.store.errors import UnavailableError
from topostream_workers.deliveries import Folded, OneByOne
from topostream_workers.destinations import Destination
from topostream_workers.silence import SilenceWatch

_ALL = frozenset(range(keys.PARTITIONS))
# Whoever has this partition writes to people for all of them, so that a flood is one message.
_SPEAKER = 0
_RETRY_SECONDS = 1.0
_NEVER = 3650 * 86_400.0


class AlertSender:
    """Delivers the alerts of a worker's partitions to every destination.

    Parameters
    ----------
    connection : Where the alerts are queued.
    destinations : Each keeps its own position in the queues.
    bus : Brings word of other workers' alerts.
    silent_after : The shortest silence of a feed that is an alert, in seconds; None for never.
    """

    def __init__(
        self,
        connection: Connection,
        destinations: Sequence[Destination],
        bus: Bus | None = None,
        silent_after: float | None = None,
    ) -> None:
        self._connection = connection
        self._each = [OneByOne(connection, each) for each in destinations if not each.folds]
        self._folded = [Folded(connection, each) for each in destinations if each.folds]
        self._silence = None
        if destinations:
            # Even if none is wanted, a silence that was alerted before must be seen to end.
            self._silence = SilenceWatch(connection, silent_after or _NEVER, self.wake)
        self._speaks = False
        self._unannounced: asyncio.Queue[str] = asyncio.Queue()
        if bus and self._folded:
            bus.subscribe(connection.channels.alerts, self._hear)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for delivery in (*self._each, *self._folded):
                group.create_task(delivery.run())
            if self._silence:
                group.create_task(self._silence.run())
            if self._folded:
                group.create_task(self._announce())

    def take(self, partitions: set[int]) -> None:
        """Look after these partitions from now on, starting with what others left."""
        self._speaks = _SPEAKER in partitions
        for each in self._each:
            each.take(partitions)
        for folded in self._folded:
            folded.take(set(_ALL) if self._speaks else set())
        if self._silence:
            self._silence.take(partitions)

    def wake(self, stream: str) -> None:
        """Take note that a stream of this worker has queued alerts."""
        for delivery in (*self._each, *self._folded):
            delivery.wake({keys.partition(stream)})
        if self._folded and not self._speaks:
            self._unannounced.put_nowait(stream)

    def note_feed(self, stream: str) -> None:
        """Take note of a commit of a stream that has a live feed."""
        if self._silence:
            self._silence.note(stream)

    async def _announce(self) -> None:
        while True:
            name = await self._unannounced.get()
            try:
                channel = self._connection.channels.alerts
                await publish(self._connection, name, channel, name.encode())
            except UnavailableError:
                self._unannounced.put_nowait(name)
                await asyncio.sleep(_RETRY_SECONDS)

    def _hear(self, message: bytes | None) -> None:
        partitions = set(_ALL) if message is None else {keys.partition(message.decode())}
        for delivery in self._folded:
            delivery.wake(partitions)
