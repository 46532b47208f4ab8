"""Whether Redis is fit to hold our data."""

from dataclasses import dataclass
from typing import Any

from topostream.persistence.codec import NewerFormatError
from topostream.store import keys, permissions, programs, server_clock
from topostream.store.connection import Connection
from topostream.store.errors import DiskFullError, StoreError, UnavailableError
from topostream.store.formats import FORMAT, refuse_newer
from topostream.store.script import Script

_RAISE_FORMAT = Script("raise_format")
_PROBE = Script("probe")
# Past this share of its memory, history gives way so that samples can still be taken.
_NEARLY_FULL = 0.75


async def prepare(connection: Connection) -> list[str]:
    """Check the server and mark it with our format, so that no earlier release starts on it.

    Return warnings for the operator.
    """
    warnings: set[str] = set()
    for server in await connection.info():
        check_version(server)
        warnings.update(filter(None, [eviction_warning(server), persistence_warning(server)]))
    await permissions.check(connection)
    found = await connection.command("GET", keys.FORMAT_KEY)
    if found != b"%d" % FORMAT:
        if found is not None:
            check_format(found.decode(errors="replace"), "Redis")
        # A newer release may be starting at the same moment.
        found = await connection.run_on(_RAISE_FORMAT, [keys.FORMAT_KEY], FORMAT)
        check_format(found.decode(errors="replace"), "Redis")
    await server_clock.start(connection)
    return sorted(warnings)


def check_version(server: dict[str, Any]) -> None:
    """Raise `StoreError` if the server that gave this INFO is too old."""
    version = str(server["redis_version"])
    if tuple(map(int, version.split(".")[:2])) < programs.OLDEST:
        raise StoreError(f"Redis 7.0 or later is needed; the server is {version}")


def eviction_warning(server: dict[str, Any]) -> str | None:
    if not (policy := server.get("maxmemory_policy", "")).startswith("allkeys"):
        return None
    return (
        f"Redis's maxmemory-policy is {policy}, which deletes whole streams when memory "
        "is full; set it to noeviction"
    )


def persistence_warning(server: dict[str, Any]) -> str | None:
    if server.get("aof_enabled", True):
        return None
    return "Redis has appendonly off: if it restarts, acknowledged samples are lost; set it to yes"


def check_format(marker: str, place: str) -> None:
    """Raise `StoreError` unless the text of `place`'s marker is a format that we can read."""
    text = marker.strip()[:20]
    if not (text.isascii() and text.isdigit() and int(text)):
        raise StoreError(f"{place} is marked {text!r}, which is not a format; nothing was changed")
    try:
        refuse_newer(int(text), place)
    except NewerFormatError as error:
        raise StoreError(str(error)) from None


@dataclass(frozen=True)
class MemoryUse:
    """How much memory Redis has, and whether it is running out.

    Parameters
    ----------
    limit : Bytes, over all primaries. Without a `maxmemory`, half of the machine's memory.
    nearly_full : Whether any primary is past three quarters of its own limit.
    used : Bytes, as if every primary were as full as the fullest.
    """

    limit: int
    nearly_full: bool
    used: int


async def check(connection: Connection) -> None:
    """Raise `UnavailableError` unless every primary can take writes."""
    await connection.run_on(_PROBE, [keys.WORKERS])
    # The probe has reached only one server of a cluster.
    for server in await connection.info():
        if 0 < server.get("maxmemory", 0) < _counted_memory(server):
            raise UnavailableError("Redis is out of memory")
        if server.get("loading"):
            raise UnavailableError("Redis is loading its data")
        if server.get("aof_last_write_status", "ok") != "ok":
            raise DiskFullError("Redis cannot write to its disk, which may be full")
        if server.get("role") == "slave":
            raise UnavailableError("Redis is a read-only replica")


async def memory(connection: Connection) -> MemoryUse:
    total = 0
    fullest = 0.0
    for server in await connection.info():
        limit = server.get("maxmemory") or server.get("total_system_memory", 0) // 2
        total += limit
        fullest = max(fullest, _counted_memory(server) / limit if limit else 0)
    return MemoryUse(total, fullest > _NEARLY_FULL, int(fullest * total))


def _counted_memory(server: dict[str, Any]) -> int:
    """What `maxmemory` applies to."""
    return int(server["used_memory"] - server.get("mem_not_counted_for_evict", 0))
