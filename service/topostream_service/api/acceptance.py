"""The command that has a stream's model take an incident as normal."""

from typing import Any

import numpy as np

from topostream.schema.feedback import readings_of, rows_wanted
from topostream.schema.incidents import Incident
from topostream.schema.points import Points
from topostream.store import points as stored_points
from topostream.store import streams
from topostream.store.connection import Connection
from topostream.store.errors import ConflictError

# A long incident is read in this many stretches.
_STRETCHES = 16


async def acceptance_of(
    connection: Connection, name: str, incident: Incident
) -> dict[str, Any] | None:
    """None if it is accepted already. A closed one's readings go in the log, as points expire."""
    if incident.resolution == "accepted":
        return None
    if incident.end_seq is None:
        return {"do": "accept", "incident": incident.id}
    record = await streams.get(connection, name)
    if record.status.get("state") != "live":
        raise ConflictError(f"{name} has no model to teach until it is live again")
    first = max(incident.id, record.count("first", 1))
    wanted = rows_wanted(len(record.channels))
    runs = [
        run
        for after, until in _stretches(first, incident.end_seq, incident.peak_seq, wanted)
        async for run in stored_points.read_all(connection, name, after, until)
    ]
    if not runs or not len(readings := readings_of(incident, Points.join(runs))):
        raise ConflictError(f"the samples of incident {incident.id} are no longer kept")
    stored = incident.model_copy(update={"acknowledged": False})
    return {"do": "accept_closed", "incident": stored.model_dump(), "readings": readings.tolist()}


def _stretches(first: int, last: int, peak: int, wanted: int) -> list[tuple[int, int]]:
    """Rising ranges (after, until] of about `wanted` samples in all, one of them at the peak."""
    if last - first < 4 * wanted:
        return [(first - 1, last)]
    size = wanted // _STRETCHES
    spread = np.linspace(first - 1, last - size, _STRETCHES).astype(np.int64).tolist()
    starts = sorted({*spread, max(peak, first) - 1})
    ends = [*starts[1:], last]
    return [(start, min(start + size, end)) for start, end in zip(starts, ends, strict=True)]
