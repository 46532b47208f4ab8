"""One way to talk to a single server or a cluster, which sends concurrent calls together."""

import asyncio
import contextlib
import math
import re
import time
from collections import Counter, defaultdict
from collections.abc import Coroutine, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

from redis import exceptions
from redis.asyncio import Redis, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from topostream.history.archive import Archive
from topostream.store import disk, keys
from topostream.store.address import check_address, sentinel_refusal
from topostream.store.address import without_secrets as without_secrets
from topostream.store.errors import RULES, DeniedError, DiskFullError, StoreError, UnavailableError
from topostream.store.link import ClusterLink, Command, Link
from topostream.store.script import Script

Result = TypeVar("Result")
_Queued = list[tuple[Command, asyncio.Future[Any]]]

_TIMEOUT = 10.0
# Calls that arrive while this many pipelines are out share the next one, and so one fsync.
_PIPELINES = 2
# A slot that is being moved refuses scripts, unrun, for a moment.
_MOVING_TRIES = 100
_MOVING_PAUSE = 0.05
_TRANSIENT = (
    OSError,
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    exceptions.ClusterError,
    exceptions.RedisClusterException,
    exceptions.AskError,
    exceptions.TryAgainError,
)
_TRANSIENT_REPLIES = ("BUSY", "NOREPLICAS", "UNBLOCKED", "CLUSTERDOWN")
# Each release of Redis words these in its own way, and in another from within a script.
_REPLICA_REPLY = re.compile(r"READONLY|MASTERDOWN|read.?only replica")
_DENIED_REPLY = re.compile(r"NOPERM|ACL failure|The user executing the script can't")
# The disk is looked at no more often than this, however many calls fail.
_DISK_SECONDS = 0.25


class Connection:
    """Calls to a single server or a cluster. Get one from `open`.

    Replies are as Redis sends them: bytes, integers and lists. No call is repeated unless it is
    known not to have run, because a repeated XADD is stored twice.

    Parameters
    ----------
    url : The server's address, which may hold a password.
    client : redis-py's client for it.
    database : The database's number; 0 in a cluster.
    folder : The data folder, if the server is the embedded one. A failure may be its disk's.

    Attributes
    ----------
    failed_over : Set, and replaced, when the address may have moved to another server.
    """

    def __init__(
        self, url: str, client: Redis | RedisCluster, database: int, folder: Path | None = None
    ) -> None:
        self.url = url
        self.folder = folder
        self.failed_over = asyncio.Event()
        self.client = client
        self.is_cluster = isinstance(client, RedisCluster)
        self.channels = keys.Channels(database)
        # Where older points are; see `history_store.attach`.
        self.history: Archive | None = None
        self._queues: dict[str, _Queued] = defaultdict(list)
        self._sending: Counter[str] = Counter()
        self._spare_links: list[Link | ClusterLink] = []
        # Those whose socket is no older than the last failover.
        self._current_links: set[Link | ClusterLink] = set()
        self._next_wait: dict[str, asyncio.Task[None]] = {}
        self._waiting: dict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._tasks: set[asyncio.Task[Any]] = set()
        self._disk_trouble: str | None = None
        self._disk_seen_at = -math.inf

    @classmethod
    async def open(cls, url: str, folder: Path | None = None) -> Self:
        """Connect, and find out whether the server is part of a cluster."""
        check_address(url)
        try:
            client = Redis.from_url(url, **_options())
            client.connection_pool.make_connection()  # type: ignore[no-untyped-call]
        except (ValueError, TypeError, exceptions.RedisError) as error:
            raise StoreError(f"an option in the Redis address is wrong: {error}") from None
        try:
            server = await client.info()
            if "sentinel_masters" in server:
                await client.aclose()
                raise sentinel_refusal(without_secrets(url))
            if not server.get("cluster_enabled"):
                database = client.connection_pool.connection_kwargs.get("db", 0)
                return cls(url, client, database, folder)
            await client.aclose()
            return cls(url, await RedisCluster.from_url(url, **_options()).initialize(), 0)
        except (*_TRANSIENT, exceptions.RedisError) as error:
            await client.aclose()
            raise _refusal_at_start(error, without_secrets(url)) from None

    async def close(self) -> None:
        if self.history:
            self.history.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for link in self._spare_links:
            await link.close()
        await self.client.aclose()

    async def run(self, script: Script, name: str, *arguments: Any) -> Any:
        """Run `script` on one stream's keys."""
        return await self.run_on(script, keys.of_stream(name, script.keys), *arguments)

    async def run_on(self, script: Script, its_keys: Sequence[str], *arguments: Any) -> Any:
        """Run `script` on these keys, which in a cluster must share a slot."""
        tail = (len(its_keys), *its_keys, *arguments)
        try:
            return await self._call(its_keys[0], ("EVALSHA", script.sha, *tail))
        except exceptions.NoScriptError:
            return await self._call(its_keys[0], ("EVAL", script.source, *tail))

    async def command(self, verb: str, key: str, *arguments: Any) -> Any:
        return await self._call(key, (verb, key, *arguments))

    async def wait_for_replicas(self, name: str, replicas: int) -> None:
        """Return once so many replicas hold everything written to the stream's server."""
        (key,) = keys.of_stream(name, ("replicated",))
        server = self._server(key)
        # One wait that has not yet begun will do for all who have written.
        if server not in self._next_wait:
            self._next_wait[server] = self.spawn(self._wait(server, key, replicas))
        await asyncio.shield(self._next_wait[server])

    async def _wait(self, server: str, key: str, replicas: int) -> None:
        async with self._waiting[server]:
            del self._next_wait[server]
            await self._confirm(key, replicas)

    async def _confirm(self, key: str, replicas: int) -> None:
        node = self._node(key)
        # WAIT counts only writes made on its own connection, so make one just before it.
        pipeline = self.client.pipeline(transaction=False)
        pipeline.execute_command("SET", key, 1)
        pipeline.execute_command("WAIT", replicas, 2000, **({"target_nodes": node} if node else {}))
        try:
            _, reached = await pipeline.execute()
        except (*_TRANSIENT, exceptions.RedisError) as error:
            raise self._failure(error) from error
        if reached < replicas:
            raise UnavailableError(f"only {reached} of {replicas} Redis replicas confirmed")

    async def info(self) -> list[dict[str, Any]]:
        """INFO from each primary."""
        # In a task of its own: on Python 3.11, redis-py can swallow its caller's cancellation.
        return await asyncio.shield(self.spawn(self._info()))

    async def _info(self) -> list[dict[str, Any]]:
        try:
            if isinstance(self.client, Redis):
                return [await self.client.info()]
            await self.client.ping(target_nodes=RedisCluster.PRIMARIES)
            return [await self.client.info(target_nodes=n) for n in self.client.get_primaries()]
        except (*_TRANSIENT, exceptions.RedisError) as error:
            raise self._failure(error) from error

    async def rewrite_append_only_files(self) -> None:
        """Start a rewrite on a single server, unless one is under way."""
        with contextlib.suppress(exceptions.ResponseError):
            await self._call("", ("BGREWRITEAOF",))

    def single_server(self, attempt: int) -> Redis:
        """A new client of one server, for pub/sub. In a cluster, each attempt tries another."""
        client = Redis.from_url(self.url, **_options())
        if isinstance(self.client, RedisCluster) and (nodes := self.client.get_nodes()):
            node = nodes[attempt % len(nodes)]
            client.connection_pool.connection_kwargs.update(host=node.host, port=node.port)
        return client

    def spawn(self, work: Coroutine[Any, Any, Result]) -> asyncio.Task[Result]:
        """Run `work` until it is done or the connection is closed."""
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def _server(self, key: str) -> str:
        return getattr(self._node(key), "name", "")

    def _node(self, key: str) -> Any:
        if type(self.client) is Redis:
            return None
        assert isinstance(self.client, RedisCluster)
        try:
            return self.client.get_node_from_key(key)
        except exceptions.RedisClusterException:
            return None

    async def _call(self, key: str, command: Command) -> Any:
        for _ in range(_MOVING_TRIES):
            # A queue per server, so that one failed shard does not fail the others' calls.
            server = self._server(key)
            future = asyncio.get_running_loop().create_future()
            queue = self._queues[server]
            queue.append((command, future))
            if len(queue) == 1 and self._sending[server] < _PIPELINES:
                self._sending[server] += 1
                self.spawn(self._drain(server))
            reply = await future
            if not isinstance(reply, Exception):
                return reply
            if not isinstance(reply, exceptions.TryAgainError):
                break
            await asyncio.sleep(_MOVING_PAUSE)
        raise self._failure(reply)

    def _failure(self, error: Exception) -> Exception:
        """What to raise for `error`, after doing what may help the next call."""
        if _is_from_replica(error):
            self._reconnect()
        failure = translated(error)
        if self.folder and isinstance(failure, UnavailableError):
            if time.monotonic() - self._disk_seen_at > _DISK_SECONDS:
                self._disk_trouble = disk.trouble(self.folder, strict=True)
                self._disk_seen_at = time.monotonic()
            # The embedded server is told to want replicas only so that it takes no writes.
            if self._disk_trouble or "NOREPLICAS" in str(error):
                return DiskFullError(self._disk_trouble or "the disk of the data folder was full")
        return failure

    def _reconnect(self) -> None:
        """Give up every socket, so that the address is looked up and followed afresh."""
        if isinstance(self.client, Redis):
            self._current_links.clear()
            self.failed_over.set()
            self.failed_over = asyncio.Event()
            self.spawn(self._drop_pooled(self.client))

    @staticmethod
    async def _drop_pooled(client: Redis) -> None:
        with contextlib.suppress(*_TRANSIENT):
            await client.connection_pool.disconnect(inuse_connections=False)

    async def _drain(self, server: str) -> None:
        link = self._spare_links.pop() if self._spare_links else self._new_link()
        try:
            while queued := self._queues.pop(server, None):
                if link not in self._current_links:
                    self._current_links.add(link)
                    await link.close()
                replies = await link.exchange([command for command, _ in queued])
                for (_, future), reply in zip(queued, replies, strict=True):
                    if not future.done():
                        future.set_result(reply)
        finally:
            self._sending[server] -= 1
            self._spare_links.append(link)

    def _new_link(self) -> Link | ClusterLink:
        return Link(self.client) if isinstance(self.client, Redis) else ClusterLink(self.client)


def translated(error: Exception) -> Exception:
    """An `UnavailableError` if `error` is transient, and otherwise `error` itself."""
    if isinstance(error, UnavailableError):
        return error
    if isinstance(error, exceptions.OutOfMemoryError):
        return UnavailableError("Redis is out of memory")
    if _is_from_replica(error):
        return UnavailableError("Redis is a read-only replica; looking for the primary")
    if "MISCONF" in str(error):
        return DiskFullError(f"Redis cannot write to its disk, which may be full: {error}")
    if isinstance(error, exceptions.NoPermissionError) or _DENIED_REPLY.search(str(error)):
        return DeniedError(f"the Redis user needs the ACL rules {RULES}; Redis said: {error}")
    if isinstance(error, _TRANSIENT) or any(word in str(error) for word in _TRANSIENT_REPLIES):
        return UnavailableError(f"Redis is unavailable: {error or type(error).__name__}")
    return error


def _is_from_replica(error: Exception) -> bool:
    kinds = exceptions.ReadOnlyError, exceptions.MasterDownError
    return isinstance(error, kinds) or bool(_REPLICA_REPLY.search(str(error)))


def _refusal_at_start(error: Exception, place: str) -> Exception:
    if isinstance(error, exceptions.AuthenticationError):
        return StoreError(f"Redis at {place} refused the password")
    if isinstance(error, exceptions.InvalidResponse):
        return StoreError(f"what answers at {place} is not Redis")
    if isinstance(failure := translated(error), DeniedError):
        return failure
    if "unknown command 'select'" in str(error).lower():
        return sentinel_refusal(place)
    if re.search("DB index|SELECT is not allowed", str(error)):
        return StoreError(f"Redis at {place} has no such database: {error}")
    return UnavailableError(f"cannot reach Redis at {place}: {error}")


def _options() -> dict[str, Any]:
    return {
        "protocol": 2,
        "retry": Retry(NoBackoff(), 0),
        "socket_timeout": _TIMEOUT,
        "socket_connect_timeout": 2.0,
    }
