"""Notices when a live feed stops, and when it is back. It polls nothing."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import replace

from topostream.persistence.codec import NewerFormatError
from topostream.store import keys, outbox, server_clock, streams
from topostream.store.connection import Connection
from topostream.store.errors import UnavailableError
from topostream.store.outbox import SILENCE, Alert
from topostream.store.streams import Record
from topostream.store.timeouts import wait_at_most
from topostream_workers.liveness import Liveness

LEAST_SILENCE = 30.0
# A feed is silent after this many of its longest usual pauses.
_PAUSES = 3
_TICK_SECONDS = 0.5


class SilenceWatch:
    """Keeps a timer for each of a worker's feeds, which its samples put off.

    Only a timer that runs out leads to a look at the store. A stream that has no live feed, or is
    known to be silent, has none.

    Parameters
    ----------
    connection : Where the streams are.
    least : The shortest silence that is an alert, in seconds.
    queued : Called with a stream's name once it has queued an alert.
    """

    def __init__(self, connection: Connection, least: float, queued: Callable[[str], None]) -> None:
        self._connection = connection
        self._least = least
        self._queued = queued
        self._partitions: set[int] = set()
        self._unread: set[int] = set()
        # By the monotonic clock: when each stream is next looked at, and the earliest at which any
        # may be called silent. After an outage of ours, feeds need time to reconnect.
        self._due: dict[str, float] = {}
        self._patient_until = 0.0
        # Streams with no timer, which are to be looked at now.
        self._to_look_at: set[str] = set()
        self._woken = asyncio.Event()

    def take(self, partitions: set[int]) -> None:
        self._unread |= partitions - self._partitions
        self._partitions = partitions
        self._woken.set()

    def note(self, name: str) -> None:
        """Take note of a commit of a stream that has a feed."""
        if name in self._due:
            self._due[name] = time.monotonic() + self._least
        else:
            # It may have been silent. The look decides, and starts its timer.
            self._to_look_at.add(name)
            self._woken.set()

    async def run(self) -> None:
        while True:
            self._woken.clear()
            try:
                await self._look_at_due()
            except UnavailableError:
                self._patient_until = time.monotonic() + self._least
                self._woken.set()
            await asyncio.sleep(_TICK_SECONDS)
            soonest = min(self._due.values(), default=None)
            # A sample may bring a timer forward, but never to less than this from now.
            wait = None if soonest is None else min(soonest - time.monotonic(), self._least)
            await wait_at_most(self._woken, wait)

    async def _look_at_due(self) -> None:
        if unread := set(self._unread):
            self._patient_until = time.monotonic() + self._least
            listed = await streams.names(self._connection)
            self._to_look_at |= {name for name in listed if keys.partition(name) in unread}
            self._unread -= unread
        now = time.monotonic()
        names = self._to_look_at | {name for name, due in self._due.items() if due <= now}
        if not names:
            return
        clock = await server_clock.read(self._connection)
        for name in names:
            self._to_look_at.discard(name)
            self._due.pop(name, None)
            try:
                wait = await self._look(name, clock)
            except NewerFormatError:
                continue
            except UnavailableError:
                self._to_look_at.add(name)
                raise
            if wait is not None:
                self._due[name] = time.monotonic() + wait

    async def _look(self, name: str, clock: server_clock.Reading) -> float | None:
        """Queue what is to be said of the stream. Return the seconds until its next look."""
        if keys.partition(name) not in self._partitions:
            return None
        record = await streams.find(self._connection, name)
        if not record.exists or not Liveness.of(record).is_feed:
            return None
        arrived = record.count("arrived") / 1000
        if alert := await outbox.silence(self._connection, name):
            start = alert.incident.start or 0.0
            if start == arrived:
                return None
            await self._queue(record, Alert.stand_in(name, SILENCE, arrived, start, arrived))
        left = seconds_left(record, clock._replace(now=record.read_at), self._least)
        if (left := max(left, self._patient_until - time.monotonic())) > 0:
            return left
        await self._queue(record, Alert.stand_in(name, SILENCE, record.read_at, arrived))
        return None

    async def _queue(self, record: Record, alert: Alert) -> None:
        alert = replace(alert, timezone=record.settings.timezone)
        try:
            await outbox.queue_silence(self._connection, alert, record.fields["arrived"])
        finally:
            # Even a call that failed may have queued it.
            self._queued(record.name)


def seconds_left(record: Record, clock: server_clock.Reading, least: float) -> float:
    """How long the stream may yet go without a sample. At 0 or less it is silent.

    Time in which no worker ran does not count, and the wait starts afresh after maintenance.
    """
    patience = max(least, _PAUSES * float(record.status.get("pause", 0.0)))
    quiet_since = record.count("arrived") / 1000
    if quiet_since > clock.now + patience:
        # The clock has been set back, and nothing has come since.
        quiet_since = clock.steps[-1].after if clock.steps else clock.now - patience
    for window in record.settings.maintenance:
        if window.start <= clock.now:
            quiet_since = max(quiet_since, window.end)
    return quiet_since - clock.cutoff(patience)
