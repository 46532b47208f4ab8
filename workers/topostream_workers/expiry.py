"""Applies retention to a worker's streams, idle ones too."""

import asyncio
import logging
import math
import time
from collections.abc import Callable

from topostream.store import health, retention, streams
from topostream.store.connection import Connection
from topostream.store.errors import UnavailableError

logger = logging.getLogger(__name__)
_CHECK_SECONDS = 5.0
_SWEEP_SECONDS = 600.0
# When Redis is nearly full, the streams' histories share this much of its memory equally.
_HISTORY_SHARE = 0.4


async def run(
    connection: Connection, kept: retention.Retention, is_mine: Callable[[str], bool]
) -> None:
    """Sweep now and then for ever, and every few seconds while Redis is nearly full."""
    swept = -math.inf
    was_nearly_full = False
    while True:
        await asyncio.sleep(min(_CHECK_SECONDS, kept.seconds / 2))
        try:
            memory = await health.memory(connection)
            if memory.nearly_full and not was_nearly_full:
                logger.warning("Redis is short of memory: dropping the oldest points early")
            was_nearly_full = memory.nearly_full
            due = time.monotonic() - swept > min(_SWEEP_SECONDS, kept.seconds / 10)
            if memory.nearly_full or due:
                await sweep(connection, kept, is_mine, memory)
                swept = time.monotonic()
        except UnavailableError:
            continue


async def sweep(
    connection: Connection,
    kept: retention.Retention,
    is_mine: Callable[[str], bool],
    memory: health.MemoryUse,
) -> None:
    """Expire the history of each stream for whose name `is_mine` is true."""
    names = await streams.names(connection)
    share = None
    if memory.nearly_full and names:
        share = int(_HISTORY_SHARE * memory.limit / len(names))
    for name in filter(is_mine, names):
        await retention.expire(connection, name, kept, share)
