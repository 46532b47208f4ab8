"""Which workers are alive. A worker that stops renewing its lease loses its streams."""

from topostream.store import keys
from topostream.store.connection import Connection
from topostream.store.script import Script

_HEARTBEAT = Script("heartbeat")
_LIST = Script("list_workers")
LEASE_SECONDS = 5.0


async def renew(connection: Connection, worker: str, seconds: float) -> list[str]:
    """Hold the lease for `seconds` more; 0 ends it. Return the workers that hold one."""
    arguments = worker, seconds, LEASE_SECONDS, connection.channels.workers
    workers = await connection.run_on(_HEARTBEAT, [keys.WORKERS, keys.CLOCK], *arguments)
    return sorted(name.decode() for name in workers)


async def alive(connection: Connection) -> list[str]:
    return [name.decode() for name in await connection.run_on(_LIST, [keys.WORKERS], LEASE_SECONDS)]
