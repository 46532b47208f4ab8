"""Pub/sub over one connection per process. Messages may be lost, so the facts are in keys."""

import asyncio
import itertools
import logging
import math
import time
from collections.abc import Callable
from typing import Any

from redis import exceptions

from topostream.store import keys
from topostream.store.connection import Connection
from topostream.store.script import Script
from topostream.store.timeouts import wait_at_most

logger = logging.getLogger(__name__)
_PUBLISH = Script("publish")
_QUIET_SECONDS = 5.0
_DEAD_SECONDS = 4.0
_RECONNECT_SECONDS = 0.2


async def publish(connection: Connection, name: str, channel: str, message: bytes) -> None:
    """Publish through the server that holds stream `name`."""
    await connection.run_on(_PUBLISH, keys.of_stream(name, _PUBLISH.keys), channel, message)


async def _end_at(failed_over: asyncio.Event) -> None:
    """A server that is no longer the primary still answers pings, but may hear nothing."""
    await failed_over.wait()
    raise ConnectionResetError


class Bus:
    """Calls a handler with each message on its channel, and with None once it is subscribed.

    None comes again after every reconnection: anything may have been missed before it.

    Parameters
    ----------
    connection : Says which server to subscribe at. The bus opens a socket of its own in `run`.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._handlers: dict[str, Callable[[bytes | None], None]] = {}
        self._changed = asyncio.Event()
        self._unsent: set[str] = set()
        self._received_at = 0.0

    def subscribe(self, channel: str, handler: Callable[[bytes | None], None]) -> None:
        self._handlers[channel] = handler
        self._unsent.add(channel)
        self._changed.set()

    def unsubscribe(self, channel: str) -> None:
        self._handlers.pop(channel, None)
        self._unsent.add(channel)
        self._changed.set()

    async def run(self) -> None:
        for attempt in itertools.count():
            failed_over = self._connection.failed_over
            client = self._connection.single_server(attempt)
            try:
                pool: Any = client.connection_pool
                link = await pool.get_connection()
                self._unsent = set(self._handlers)
                self._changed.set()
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._keep_subscriptions(link))
                    tasks.create_task(self._listen(link))
                    tasks.create_task(_end_at(failed_over))
            except* (OSError, exceptions.RedisError) as errors:
                logger.debug("pub/sub is down: %s", errors.exceptions[0])
            finally:
                await client.aclose()
            await asyncio.sleep(_RECONNECT_SECONDS)

    async def _keep_subscriptions(self, link: Any) -> None:
        # When something was sent that nothing has come back since.
        unanswered = time.monotonic()
        while True:
            await wait_at_most(self._changed, _QUIET_SECONDS)
            self._changed.clear()
            unsent = self._unsent
            self._unsent = set()
            commands: list[tuple[str, ...]] = [
                ("SUBSCRIBE" if channel in self._handlers else "UNSUBSCRIBE", channel)
                for channel in unsent
            ]
            if self._received_at > unanswered:
                unanswered = time.monotonic()
            if not link.is_connected or time.monotonic() - unanswered > _DEAD_SECONDS:
                raise ConnectionResetError
            # With nothing else to say, a ping, so that silence means a dead socket.
            await link.send_packed_command(link.pack_commands(commands or [("PING",)]))

    async def _listen(self, link: Any) -> None:
        while True:
            # A timer for each message would cost more than the message.
            reply = await link.read_response(timeout=math.inf)
            self._received_at = time.monotonic()
            if isinstance(reply, list) and reply[0] in (b"message", b"subscribe"):
                handler = self._handlers.get(reply[1].decode())
                try:
                    if handler:
                        handler(reply[2] if reply[0] == b"message" else None)
                except Exception:
                    logger.exception("a message on %r could not be handled", reply[1])
