"""A sender's word that what now arrives at a stream is replayed history, which alerts nobody."""

from topostream.store.connection import Connection
from topostream.store.errors import UnknownStreamError
from topostream.store.outbox import Origin
from topostream.store.script import Script
from topostream.store.streams import Record

_MARK = Script("mark_replay")


async def mark(connection: Connection, name: str, seconds: float, alert: bool = False) -> None:
    """Count what arrives in the next `seconds` as replayed. With 0, a replay ends.

    With `alert` its incidents are sent as a live feed's are.
    The mark runs out by itself, so that a sender that dies cannot mute a stream for good.
    """
    if not await connection.run(_MARK, name, round(1000 * seconds), int(alert)):
        raise UnknownStreamError(name)


def origin(record: Record, arrived: float) -> Origin | None:
    """What samples that arrived then count as, if they were part of the latest replay."""
    if not record.count("replay_from") <= round(1000 * arrived) <= record.count("replay_until"):
        return None
    return "live" if record.count("replay_alerts") else "replay"
