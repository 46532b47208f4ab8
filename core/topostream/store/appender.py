"""Writing to streams' logs. What comes while one write is out shares the next, and its fsync."""

import asyncio
from collections import deque
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import orjson

from topostream.arrays import Floats
from topostream.schema.settings import Settings
from topostream.store import effort, keys
from topostream.store.connection import Connection, translated
from topostream.store.errors import BacklogFullError
from topostream.store.log import Changes, encode_command
from topostream.store.script import Script

_APPEND = Script("append")
# A large message is logged in parts, so that a worker can take turns between streams.
_PART_BYTES = 64 * 1024
# Redis does nothing else while a script runs.
_GROUP_BYTES = 1024 * 1024
_GROUP_STREAMS = 256

# Rows of a time and then the channels; and a producer with its id, if resends are to be known.
Message = tuple[Floats, str | None, Any]


class Written(NamedTuple):
    """The last position written; and for each message, whether it is a resend, and its `seq`."""

    position: str
    duplicates: Sequence[int]
    seqs: Sequence[int]


class _Group:
    """The appends of one script call."""

    def __init__(self, max_backlog: int) -> None:
        self.keys: list[str] = []
        self.arguments: list[Any] = [max_backlog]
        self.waiting: list[tuple[str, asyncio.Future[Written | None]]] = []
        self.size = 0


class Appender:
    """Appends to the logs of any streams, grouping concurrent appends into one script call.

    Parameters
    ----------
    connection : Where the logs are.
    max_backlog : A stream with this many unprocessed samples takes no more; 0 for no limit.
    """

    def __init__(self, connection: Connection, max_backlog: int) -> None:
        self._connection = connection
        self._max_backlog = max_backlog
        # A script may reach only one slot of a cluster, so there each partition has its own queue.
        self._queues: dict[int | None, deque[_Group]] = {}
        self._address = lru_cache(maxsize=50_000)(self._find_address)

    def append(
        self,
        name: str,
        revision: str,
        messages: Sequence[Message],
        changes: Changes | None,
        settings: Settings | None = None,
    ) -> asyncio.Future[Written | None]:
        """Log `changes`, then `messages`. Messages may meet a `BacklogFullError`.

        The result is None, and nothing is written, unless the stream is at `revision` ("" if new).
        With the stream's `settings`, a message that is much work is logged in more parts.
        """
        queue, its_keys, channel = self._address(name)
        arguments: list[Any] = [name, channel, revision, _encode(changes) if changes else b""]
        size = 0
        for table, producer, id_ in messages:
            if settings and settings.interval:
                parts = [each for piece in effort.split(table, settings) for each in _parts(piece)]
            else:
                parts = _parts(table)
            arguments += f"{id_:020d}{producer}" if producer else b"", len(parts) // 2, *parts
            size += table.nbytes
        group = self._open_group(queue)
        future = asyncio.get_running_loop().create_future()
        group.keys += its_keys
        group.arguments += len(arguments), *arguments
        group.waiting.append((name, future))
        group.size += size
        return future

    def _find_address(self, name: str) -> tuple[int | None, tuple[str, ...], str]:
        connection = self._connection
        partition = keys.partition(name)
        queue = partition if connection.is_cluster else None
        return queue, keys.of_stream(name, _APPEND.keys), connection.channels.work(partition)

    def _open_group(self, queue: int | None) -> _Group:
        if (groups := self._queues.get(queue)) is None:
            groups = deque()
            self._queues[queue] = groups
            self._connection.spawn(self._write(queue))
        if (
            not groups
            or groups[-1].size > _GROUP_BYTES
            or len(groups[-1].waiting) >= _GROUP_STREAMS
        ):
            groups.append(_Group(self._max_backlog))
        return groups[-1]

    async def _write(self, queue: int | None) -> None:
        groups = self._queues[queue]
        while groups:
            group = groups.popleft()
            try:
                replies = await self._connection.run_on(_APPEND, group.keys, *group.arguments)
            except Exception as error:
                # Those behind would only wait as long again for the same error.
                for each in (group, *groups):
                    self._resolve(each, [error] * len(each.waiting))
                break
            self._resolve(group, replies)
        del self._queues[queue]

    def _resolve(self, group: _Group, replies: list[Any]) -> None:
        for (name, future), reply in zip(group.waiting, replies, strict=True):
            if future.cancelled():
                continue
            if isinstance(reply, list):
                future.set_result(Written(reply[0].decode(), reply[1::2], reply[2::2]))
            elif reply == b"stale":
                future.set_result(None)
            elif reply == b"full":
                future.set_exception(BacklogFullError(name, self._max_backlog))
            else:
                future.set_exception(translated(reply))


def _parts(table: Floats) -> list[int | bytes]:
    """Each part's count of samples, then its data."""
    if table.nbytes <= _PART_BYTES or len(table) == 1:
        return [len(table), table.astype("<f8", copy=False).tobytes()] if len(table) else []
    step = max(1, _PART_BYTES // table[0].nbytes)
    return [each for at in range(0, len(table), step) for each in _parts(table[at : at + step])]


def _encode(changes: Changes) -> bytes:
    commands = [encode_command(command).decode() for command in changes.commands]
    return orjson.dumps({"commands": commands, "meta": changes.meta})
