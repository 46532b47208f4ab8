"""Sending many commands at once. A reply that is an error is returned, not raised."""

import asyncio
from collections.abc import Sequence
from typing import Any

from hiredis import pack_command
from redis import exceptions
from redis.asyncio import Redis, RedisCluster

# Text, bytes and numbers.
Command = tuple[Any, ...]


class Link:
    """One socket to a single server, for one exchange at a time.

    redis-py's own pipeline sets a timer for every reply and packs commands in Python, which
    costs more than the rest of storing a sample.

    Parameters
    ----------
    client : Gives the address, the options and the conversions of replies.
    """

    def __init__(self, client: Redis) -> None:
        pool = client.connection_pool
        self._conversions: Any = client.response_callbacks
        self._timeout: float = pool.connection_kwargs["socket_timeout"]
        options: dict[str, Any] = pool.connection_kwargs | {"socket_timeout": None}
        self._socket = pool.connection_class(**options)

    async def exchange(self, commands: Sequence[Command]) -> list[Any]:
        """Where the socket failed, the replies still owed are that failure."""
        replies: list[Any] = []
        clock = asyncio.get_running_loop().time
        try:
            async with asyncio.timeout_at((replied_at := clock()) + self._timeout) as deadline:
                await self._drop_if_dead()
                packed = b"".join(map(pack_command, commands))
                await self._socket.send_packed_command(packed, check_health=False)
                for command in commands:
                    try:
                        reply = await self._socket.read_response()
                        convert = self._conversions.get(command[0])
                        replies.append(convert(reply) if convert else reply)
                    except exceptions.ResponseError as refusal:
                        replies.append(refusal)
                    if clock() > replied_at + 1:
                        deadline.reschedule((replied_at := clock()) + self._timeout)
        except Exception as error:
            await self.close()
            replies += [error] * (len(commands) - len(replies))
        return replies

    async def close(self) -> None:
        await self._socket.disconnect(nowait=True)

    async def _drop_if_dead(self) -> None:
        """The server may have closed an idle socket. Sending then opens another."""
        try:
            dead = self._socket.is_connected and await self._socket.can_read()
        except (OSError, exceptions.ConnectionError):
            dead = True
        if dead:
            await self.close()


class ClusterLink:
    """A `Link` to a cluster, through redis-py's pipeline, which follows slots as they move."""

    def __init__(self, client: RedisCluster) -> None:
        self._client = client

    async def exchange(self, commands: Sequence[Command]) -> list[Any]:
        pipeline = self._client.pipeline(transaction=False)
        try:
            for command in commands:
                pipeline.execute_command(*command)
            return await pipeline.execute(raise_on_error=False)
        except Exception as error:
            return [error] * len(commands)

    async def close(self) -> None:
        """Its sockets belong to the client."""
