"""What a stream's viewers share: one subscription, and each read from Redis made once."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Hashable, Iterator, Sequence
from typing import Any, TypeVar

from topostream.store.bus import Bus
from topostream.store.connection import Connection
from topostream.store.notices import Notice

Result = TypeVar("Result")
Listener = Callable[[Sequence[int] | None], None]
_SHARED_READS = 8


class Subscription:
    """One stream's commit notices, shared by all its viewers in this process.

    Attributes
    ----------
    listeners : Called after each commit with the ids of the incidents that it changed, or with
        None if notices may have been missed.
    notice : The latest notice.
    """

    def __init__(self) -> None:
        self.listeners: set[Listener] = set()
        self.notice = Notice()
        # The notice's points as encoded messages, by whether they include values.
        self.encoded: dict[Hashable, Any] = {}
        self._reads: dict[Hashable, asyncio.Future[Any]] = {}

    def on_notice(self, message: bytes | None) -> None:
        self._reads.clear()
        self.encoded.clear()
        self.notice = Notice.decode(message) if message else Notice()
        for listener in self.listeners:
            listener(self.notice.incidents if message else None)

    async def shared_read(self, key: Hashable, read: Callable[[], Awaitable[Result]]) -> Result:
        """`read()`, or another viewer's result of it if the stream has not changed since."""
        future = self._reads.get(key)
        if not future or (future.done() and future.exception()):
            future = asyncio.ensure_future(read())
            # Its viewer may leave before it fails.
            future.add_done_callback(lambda done: done.cancelled() or done.exception())
            self._reads[key] = future
            if len(self._reads) > _SHARED_READS:
                del self._reads[next(iter(self._reads))]
        result: Result = await asyncio.shield(future)
        return result

    def forget(self, key: Hashable) -> None:
        """Make the next `shared_read` of `key` a new one."""
        self._reads.pop(key, None)


class Subscriptions:
    """A `Subscription` for each stream that has a viewer. `viewers` counts their listeners.

    Parameters
    ----------
    connection : The store, which names the pub/sub channels.
    bus : This process's pub/sub connection.
    """

    def __init__(self, connection: Connection, bus: Bus) -> None:
        self.viewers = 0
        self._channels = connection.channels
        self._bus = bus
        self._by_stream: dict[str, Subscription] = {}

    def has(self, name: str) -> bool:
        return name in self._by_stream

    @contextlib.contextmanager
    def subscribe(self, name: str, listener: Listener) -> Iterator[Subscription]:
        """Call `listener` after each commit to the stream `name`, until the block ends."""
        if name not in self._by_stream:
            self._by_stream[name] = Subscription()
            self._bus.subscribe(self._channels.live(name), self._by_stream[name].on_notice)
        subscription = self._by_stream[name]
        subscription.listeners.add(listener)
        self.viewers += 1
        try:
            yield subscription
        finally:
            self.viewers -= 1
            subscription.listeners.remove(listener)
            if not subscription.listeners:
                del self._by_stream[name]
                self._bus.unsubscribe(self._channels.live(name))
