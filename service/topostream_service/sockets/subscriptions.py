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


class Feed:
    """Tells its listeners which incidents each commit changed; None if it may have missed some."""

    def __init__(self) -> None:
        self.listeners: set[Listener] = set()
        self.notice = Notice()
        # What viewers have made of the notice's points.
        self.encoded: dict[Hashable, Any] = {}
        self._reads: dict[Hashable, asyncio.Future[Any]] = {}

    def hear(self, message: bytes | None) -> None:
        self._reads.clear()
        self.encoded.clear()
        self.notice = Notice.decode(message) if message else Notice()
        for listener in self.listeners:
            listener(self.notice.incidents if message else None)

    async def shared(self, key: Hashable, read: Callable[[], Awaitable[Result]]) -> Result:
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


class Feeds:
    def __init__(self, connection: Connection, bus: Bus) -> None:
        self.viewers = 0
        self._channels = connection.channels
        self._bus = bus
        self._feeds: dict[str, Feed] = {}

    @contextlib.contextmanager
    def following(self, name: str, listener: Listener) -> Iterator[Feed]:
        if name not in self._feeds:
            self._feeds[name] = Feed()
            self._bus.subscribe(self._channels.live(name), self._feeds[name].hear)
        feed = self._feeds[name]
        feed.listeners.add(listener)
        self.viewers += 1
        try:
            yield feed
        finally:
            self.viewers -= 1
            feed.listeners.remove(listener)
            if not feed.listeners:
                del self._feeds[name]
                self._bus.unsubscribe(self._channels.live(name))
