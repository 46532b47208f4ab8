"""Sends many streams' commits together, and those that hold only points in one script call."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from topostream.store import keys
from topostream.store.connection import Connection, translated
from topostream.store.script import Script

_COMMIT = Script("commit_points")
# Redis does nothing else while a script runs.
_GROUP_STREAMS = 64
# A commit that can wait goes with the next that cannot, or else after this long.
_HOLD_SECONDS = 0.04


@dataclass
class _Group:
    keys: list[str] = field(default_factory=list)
    arguments: list[Any] = field(default_factory=list)
    waiting: list[asyncio.Future[int | None]] = field(default_factory=list)


class Committer:
    """Lets commits share a write and an fsync. Each still has its own fate.

    Parameters
    ----------
    connection : Where the streams are.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        # A script may reach only one slot of a cluster, so there each partition has its own group.
        self._open: dict[int | None, _Group] = {}
        self._groups: list[_Group] = []
        self._others: list[asyncio.Future[None]] = []
        self._timer: asyncio.TimerHandle | None = None
        self._is_leaving = False

    def add_points(
        self, name: str, arguments: Sequence[Any], can_wait: bool
    ) -> asyncio.Future[int | None]:
        """The reply of `commit_points.lua` to one stream's arguments."""
        slot = keys.partition(name) if self._connection.is_cluster else None
        group = self._open.get(slot)
        if group is None or len(group.waiting) >= _GROUP_STREAMS:
            group = _Group()
            self._open[slot] = group
            self._groups.append(group)
        future = asyncio.get_running_loop().create_future()
        group.keys += keys.of_stream(name, _COMMIT.keys)
        group.arguments += arguments
        group.waiting.append(future)
        self._schedule(can_wait)
        return future

    def wait_for_others(self, can_wait: bool) -> asyncio.Future[None]:
        """Completes when a commit that has a call of its own should make it."""
        future = asyncio.get_running_loop().create_future()
        self._others.append(future)
        self._schedule(can_wait)
        return future

    def _schedule(self, can_wait: bool) -> None:
        if self._is_leaving:
            return
        if not can_wait:
            self._is_leaving = True
            asyncio.get_running_loop().call_soon(self._leave)
        elif not self._timer:
            self._timer = asyncio.get_running_loop().call_later(
                _HOLD_SECONDS, self._schedule, False
            )

    def _leave(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        self._is_leaving = False
        for group in self._groups:
            self._connection.spawn(self._send(group))
        for future in self._others:
            if not future.done():
                future.set_result(None)
        self._open.clear()
        self._groups.clear()
        self._others.clear()

    async def _send(self, group: _Group) -> None:
        try:
            replies = await self._connection.run_on(_COMMIT, group.keys, *group.arguments)
        except Exception as error:
            replies = [error] * len(group.waiting)
        for future, reply in zip(group.waiting, replies, strict=True):
            if future.cancelled():
                continue
            if isinstance(reply, Exception):
                future.set_exception(translated(reply))
            else:
                future.set_result(reply)
