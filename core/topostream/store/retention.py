"""How much history is kept."""

from dataclasses import dataclass

from topostream.store import server_clock
from topostream.store.connection import Connection
from topostream.store.formats import FORMAT
from topostream.store.script import Script

_EXPIRE = Script("expire")


@dataclass(frozen=True)
class Retention:
    """How much of each stream's history is kept.

    Parameters
    ----------
    seconds : How long points and closed incidents are kept after they arrive.
    points : How many points are kept. Each is stored with its readings.
    incidents : How many incidents are kept.
    """

    seconds: float
    points: int
    incidents: int


async def expire(
    connection: Connection, name: str, retention: Retention, max_bytes: int | None
) -> None:
    """Drop what `retention` no longer keeps, and the oldest points beyond `max_bytes`."""
    cutoff = await server_clock.cutoff(connection, retention.seconds)
    await connection.run(_EXPIRE, name, cutoff, retention.points, max_bytes or 2**53, FORMAT)
