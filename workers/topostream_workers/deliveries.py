"""One destination's way through the queued alerts: in order, and each at least once."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence

import httpx

from topostream.store import outbox
from topostream.store.connection import Connection
from topostream.store.errors import UnavailableError
from topostream.store.outbox import Alert
from topostream.store.timeouts import wait_at_most
from topostream_workers.destinations import Destination

logger = logging.getLogger(__name__)
_FIRST_PAUSE = 0.5
_LONGEST_PAUSE = 60.0
# A message waits until no alert has come for the first of these, but no longer than the second.
_LULL_SECONDS = 2.0
_GATHER_SECONDS = 10.0
# So many messages may go in a row. After that there is one each `_MESSAGE_SECONDS`.
_BURST = 5
_MESSAGE_SECONDS = 60.0
_MOST_QUEUED = 1000
_MOST_FOLDED = 5000
# People who are new to the alerts are told only of those that are this recent.
_CATCH_UP_SECONDS = 3600


class _NotTakenError(Exception):
    """The receiver did not take an alert, and may yet."""


class Delivery(ABC):
    """Delivers to one destination. A slow receiver holds up no other.

    Parameters
    ----------
    connection : Where the alerts are queued.
    destination : It has its own position in each partition's queue.
    """

    def __init__(self, connection: Connection, destination: Destination) -> None:
        self._connection = connection
        self._destination = destination
        self._partitions: set[int] = set()
        self._waiting: set[int] = set()
        self._woken = asyncio.Event()
        # The positions of alerts that were sent, by partition, until Redis has noted them.
        self._unmarked: dict[int, str] = {}

    def take(self, partitions: set[int]) -> None:
        """Deliver for these partitions from now on, starting with what others left."""
        self._partitions = partitions
        self.wake(partitions)

    def wake(self, partitions: set[int]) -> None:
        self._waiting |= partitions
        self._woken.set()

    async def run(self) -> None:
        pause = _FIRST_PAUSE
        label = self._destination.label
        async with httpx.AsyncClient(timeout=10) as http:
            while True:
                self._woken.clear()
                try:
                    await self._mark()
                    await self._deliver(http)
                except (_NotTakenError, UnavailableError) as error:
                    if pause == _FIRST_PAUSE:
                        logger.warning("alerts to %s wait: %s", label, error)
                    await asyncio.sleep(pause)
                    pause = min(2 * pause, _LONGEST_PAUSE)
                    continue
                if pause > _FIRST_PAUSE:
                    logger.info("alerts to %s no longer wait", label)
                pause = _FIRST_PAUSE
                await wait_at_most(self._woken, self._destination.remind_every)

    @abstractmethod
    async def _deliver(self, http: httpx.AsyncClient) -> None: ...

    async def _mark(self) -> None:
        key = self._destination.key
        for partition, position in list(self._unmarked.items()):
            await outbox.mark_delivered(self._connection, partition, key, position)
            del self._unmarked[partition]

    async def _send(self, http: httpx.AsyncClient, alerts: Sequence[Alert]) -> None:
        answer = await self._destination.send(http, alerts)
        if not answer.is_final:
            raise _NotTakenError(answer.text)
        if not answer.delivered:
            label = self._destination.label
            logger.error("%s refused an alert of %s: %s", label, alerts[0].stream, answer.text)


class OneByOne(Delivery):
    """Gives a program each alert on its own, and reminds it of open ones if it needs that."""

    _remind_at = 0.0

    def take(self, partitions: set[int]) -> None:
        super().take(partitions)
        self._remind_at = 0.0

    async def _deliver(self, http: httpx.AsyncClient) -> None:
        while self._waiting:
            partition = self._waiting.pop()
            try:
                await self._deliver_from(http, partition)
            except Exception:
                self._waiting.add(partition)
                raise
        await self._remind(http)

    async def _deliver_from(self, http: httpx.AsyncClient, partition: int) -> None:
        key = self._destination.key
        for position, alert in await outbox.undelivered(self._connection, partition, key):
            if partition not in self._partitions:
                break
            self._waiting.add(partition)
            wanted = self._destination.wants(alert)
            if wanted:
                await self._send(http, [alert])
            self._unmarked[partition] = position
            if wanted:
                await self._mark()
        await self._mark()

    async def _remind(self, http: httpx.AsyncClient) -> None:
        if self._destination.remind_every and time.monotonic() >= self._remind_at:
            began = time.monotonic()
            partitions = self._partitions
            for partition in partitions:
                for alert in await outbox.firing(self._connection, partition):
                    if self._destination.wants(alert):
                        await self._send(http, [alert])
            if partitions is self._partitions:
                self._remind_at = began + self._destination.remind_every


class Folded(Delivery):
    """Gives people all the alerts that wait as one message, and not too many messages."""

    def __init__(self, connection: Connection, destination: Destination) -> None:
        super().__init__(connection, destination)
        self._started: set[int] = set()
        # When the allowance of messages will be whole again, by the monotonic clock.
        self._rested_at = 0.0

    async def _deliver(self, http: httpx.AsyncClient) -> None:
        for partition in self._partitions - self._started:
            key = self._destination.key
            await outbox.start(self._connection, partition, key, _CATCH_UP_SECONDS)
            self._started.add(partition)
        while self._waiting & self._started & self._partitions:
            await self._gather()
            read: set[int] = set()
            try:
                await self._deliver_together(http, read)
            except Exception:
                self._waiting |= read
                raise

    async def _gather(self) -> None:
        allowed_at = self._rested_at - (_BURST - 1) * _MESSAGE_SECONDS
        await asyncio.sleep(allowed_at - time.monotonic())
        latest = time.monotonic() + _GATHER_SECONDS
        while (left := latest - time.monotonic()) > 0:
            self._woken.clear()
            if not await wait_at_most(self._woken, min(left, _LULL_SECONDS)):
                break
        # Partitions may have been taken meanwhile.
        self._woken.set()

    async def _deliver_together(self, http: httpx.AsyncClient, read: set[int]) -> None:
        key = self._destination.key
        alerts: list[Alert] = []
        reached = {}
        for partition in self._waiting & self._started & self._partitions:
            if len(alerts) >= _MOST_FOLDED:
                break
            self._waiting.discard(partition)
            read.add(partition)
            if found := await outbox.undelivered(self._connection, partition, key, _MOST_QUEUED):
                alerts += [alert for _, alert in found if self._destination.wants(alert)]
                reached[partition] = found[-1][0]
        if alerts:
            await self._send(http, alerts)
            self._rested_at = max(self._rested_at, time.monotonic()) + _MESSAGE_SECONDS
        self._unmarked |= reached
        await self._mark()
