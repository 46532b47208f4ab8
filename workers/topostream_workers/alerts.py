"""Delivers queued alerts: in order per stream, at least once, however long a receiver is down."""

import asyncio
import logging
import time
from collections.abc import Sequence

import httpx

from topostream.store import keys, outbox
from topostream.store.connection import Connection
from topostream.store.errors import UnavailableError
from topostream.store.timeouts import wait_at_most
from topostream_workers.destinations import Destination

logger = logging.getLogger(__name__)
_FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 60.0
# These refusals are about the one alert. Any other may be put right, so it is tried again.
_PERMANENT_REFUSALS = (400, 413, 422)


class _Delivery:
    """One destination's deliveries. A slow receiver holds up no other."""

    def __init__(self, connection: Connection, destination: Destination) -> None:
        self.partitions: set[int] = set()
        self.waiting: set[int] = set()
        self.woken = asyncio.Event()
        self._connection = connection
        self._destination = destination
        self.remind_at = 0.0
        # The partition and position of an alert that was sent, until Redis has noted that.
        self._unmarked: tuple[int, str] | None = None

    async def run(self) -> None:
        pause = _FIRST_PAUSE
        async with httpx.AsyncClient(timeout=10) as http:
            while True:
                self.woken.clear()
                try:
                    await self._deliver_waiting(http)
                    await self._remind(http)
                except (httpx.HTTPError, ConnectionError, UnavailableError) as error:
                    if pause == _FIRST_PAUSE:
                        reason = str(error) or type(error).__name__
                        logger.warning("alerts to %s wait: %s", self._destination.label, reason)
                    await asyncio.sleep(pause)
                    pause = min(2 * pause, _LONGEST_PAUSE)
                    continue
                pause = _FIRST_PAUSE
                await wait_at_most(self.woken, self._destination.remind_every)

    async def _deliver_waiting(self, http: httpx.AsyncClient) -> None:
        key = self._destination.key
        await self._mark()
        while self.waiting:
            partition = self.waiting.pop()
            try:
                for position, alert in await outbox.undelivered(self._connection, partition, key):
                    if partition not in self.partitions:
                        break
                    self.waiting.add(partition)
                    await self._post(http, alert)
                    self._unmarked = (partition, position)
                    await self._mark()
            except Exception:
                self.waiting.add(partition)
                raise

    async def _mark(self) -> None:
        if self._unmarked:
            partition, position = self._unmarked
            key = self._destination.key
            await outbox.mark_delivered(self._connection, partition, key, position)
            self._unmarked = None

    async def _remind(self, http: httpx.AsyncClient) -> None:
        if self._destination.remind_every and time.monotonic() >= self.remind_at:
            began = time.monotonic()
            partitions = self.partitions
            for partition in partitions:
                for alert in await outbox.firing(self._connection, partition):
                    await self._post(http, alert)
            if partitions is self.partitions:
                self.remind_at = began + self._destination.remind_every

    async def _post(self, http: httpx.AsyncClient, alert: outbox.Alert) -> None:
        destination = self._destination
        async with http.stream("POST", destination.url, json=destination.body(alert)) as response:
            status = response.status_code
        if status in _PERMANENT_REFUSALS:
            logger.error("%s refused an alert of %s: %d", destination.label, alert.stream, status)
        elif not 200 <= status < 300:
            raise ConnectionError(f"it answered {status}")


class AlertSender:
    """Delivers the alerts of a worker's partitions to every destination.

    Parameters
    ----------
    connection : Where the alerts are queued.
    destinations : Each keeps its own position in the queues.
    """

    def __init__(self, connection: Connection, destinations: Sequence[Destination]) -> None:
        self._deliveries = [_Delivery(connection, destination) for destination in destinations]

    async def run(self) -> None:
        await asyncio.gather(*(delivery.run() for delivery in self._deliveries))

    def take(self, partitions: set[int]) -> None:
        """Deliver for these partitions from now on, starting with what others left."""
        for delivery in self._deliveries:
            delivery.waiting |= partitions - delivery.partitions
            delivery.partitions = partitions
            delivery.remind_at = 0.0
            delivery.woken.set()

    def wake(self, stream: str) -> None:
        for delivery in self._deliveries:
            delivery.waiting.add(keys.partition(stream))
            delivery.woken.set()
