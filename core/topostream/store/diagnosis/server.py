"""Checks of a running Redis."""

import time
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import Any

from redis import exceptions

from topostream.store import (
    disk,
    health,
    keys,
    members,
    permissions,
    server_clock,
    streams,
)
from topostream.store.connection import Connection
from topostream.store.diagnosis import history
from topostream.store.diagnosis.findings import SKEW_SECONDS, Finding, Level, shown
from topostream.store.errors import StoreError, UnavailableError
from topostream.store.formats import FORMAT

_NOTABLE_STEP_SECONDS = 86_400
_Verdict = tuple[Level, str]


async def of_redis(
    url: str, folder: Path | None = None, history_address: str | None = None
) -> AsyncIterator[Finding]:
    """The findings of a server, or of a cluster's primaries. `folder` is an embedded server's."""
    try:
        connection = await Connection.open(url, folder)
    except (StoreError, UnavailableError) as error:
        yield Finding("problem", "connection", str(error))
        return
    try:
        servers = await connection.info()
        for server in servers:
            health.check_version(server)
        found = (finding for server in servers for finding in _settings(server))
        for finding in dict.fromkeys(found):
            yield finding
        for subject, examine in _EXAMINATIONS.items():
            try:
                level, text = await examine(connection)
                yield Finding(level, subject, text)
            except (StoreError, UnavailableError, exceptions.RedisError) as error:
                yield Finding("problem", subject, str(error))
        async for finding in history.of_catalogues(connection, history_address, folder):
            yield finding
    except (StoreError, UnavailableError, exceptions.RedisError) as error:
        yield Finding("problem", "server", str(error))
    finally:
        await connection.close()


def _settings(server: dict[str, Any]) -> Iterator[Finding]:
    valkey = server.get("valkey_version")
    yield Finding(
        "ok", "version", f"Valkey {valkey}" if valkey else f"Redis {server['redis_version']}"
    )
    if warning := health.eviction_warning(server):
        yield Finding("warning", "eviction", warning)
    else:
        yield Finding("ok", "eviction", f"maxmemory-policy is {server.get('maxmemory_policy')}")


async def _persistence(connection: Connection) -> _Verdict:
    for server in await connection.info():
        if warning := health.persistence_warning(server):
            return "warning", warning
    try:
        policy = (await connection.client.config_get("appendfsync")).get("appendfsync")
    except exceptions.ResponseError:
        return "ok", "appendonly is on; this user may not see appendfsync, which should be always"
    if policy != "always":
        return (
            "warning",
            f"appendfsync is {policy}, so a power cut can lose acknowledged samples; "
            "set it to always",
        )
    return "ok", "appendonly is on, and appendfsync is always"


async def _permissions(connection: Connection) -> _Verdict:
    await permissions.check(connection)
    return "ok", "this Redis user may run every command that topostream needs"


async def _format(connection: Connection) -> _Verdict:
    if not (marker := await connection.command("GET", keys.FORMAT_KEY)):
        return "ok", "topostream has not used this database"
    health.check_format(marker.decode(errors="replace"), "Redis")
    if int(marker) < FORMAT:
        return "warning", f"the next start raises it from {int(marker)} to {FORMAT}; back up first"
    return "ok", str(FORMAT)


async def _writes(connection: Connection) -> _Verdict:
    await health.check(connection)
    return "ok", "Redis takes them"


async def _memory(connection: Connection) -> _Verdict:
    servers = await connection.info()
    used = disk.megabytes(sum(server["used_memory"] for server in servers))
    if not all(server.get("maxmemory") for server in servers):
        return (
            "warning",
            f"{used} are used, with no limit; set maxmemory, so that "
            "Redis refuses samples before the system kills it",
        )
    memory = await health.memory(connection)
    text = f"{used} of {disk.megabytes(memory.limit)} are used"
    if memory.nearly_full:
        return "warning", f"{text}, so history gives way early; raise maxmemory or --max-memory"
    return "ok", text


async def _clock(connection: Connection) -> _Verdict:
    for server in await connection.info():
        if abs(skew := server["server_time_usec"] / 1e6 - time.time()) > SKEW_SECONDS:
            side = "ahead of" if skew > 0 else "behind"
            return (
                "warning",
                f"Redis's is {abs(skew):,.0f} s {side} this machine's; turn on NTP on both",
            )
    reading = await server_clock.read(connection)
    text = f"it reads {shown(reading.now)}"
    if steps := [s for s in reading.steps if abs(s.after - s.before) > _NOTABLE_STEP_SECONDS]:
        before, after = steps[-1]
        text += f"; it last jumped from {shown(before)} to {shown(after)}"
        if reading.now - after < _NOTABLE_STEP_SECONDS:
            return "warning", f"{text}. Unless topostream was stopped for that long, check the time"
    return "ok", text


async def _workers(connection: Connection) -> _Verdict:
    if alive := await members.alive(connection):
        return "ok", f"{len(alive)} running"
    if await streams.total(connection):
        return "warning", "none is running, so no stream is scored; start topostream worker"
    return "ok", "none is running, and there are no streams"


_EXAMINATIONS = {
    "persistence": _persistence,
    "permissions": _permissions,
    "format": _format,
    "writes": _writes,
    "memory": _memory,
    "clock": _clock,
    "workers": _workers,
}
