"""The messages of `/live`, as JSON in text or UTF-8. The schema's models define each one."""

from typing import Any

from topostream.schema.incidents import Incident
from topostream.schema.responses import (
    IncidentMessage,
    MapMessage,
    PointsMessage,
    SkippedMessage,
    SnapshotMessage,
    StatusMessage,
    Stream,
)
from topostream_service.api.errors import encode

# Points and maps are large, and their content already has the schema's form. Validating it again
# would cost more than encoding it, so only their envelopes come from the models.
_POINTS_ENVELOPE = PointsMessage(points=[]).model_dump()
_MAP_PREFIX = MapMessage(map="").model_dump_json(include={"type"}).removesuffix("}").encode() + b","


def snapshot(stream: Stream, seq: int, incidents: list[Incident]) -> str:
    return SnapshotMessage(stream=stream, seq=seq, incidents=incidents).model_dump_json()


def points(rows: list[dict[str, Any]]) -> bytes:
    """A `PointsMessage`, from the result of `Points.rows`."""
    return encode(_POINTS_ENVELOPE | {"points": rows})


def map_view(view: bytes) -> bytes:
    """A `MapMessage`, from a `MapView` that a worker has encoded."""
    return _MAP_PREFIX + view[1:]


def incident(incident: Incident) -> str:
    return IncidentMessage(incident=incident).model_dump_json()


def status(stream: Stream) -> str:
    return StatusMessage(stream=stream).model_dump_json()


def skipped(after: int, resume: int) -> str:
    return SkippedMessage(after=after, resume=resume).model_dump_json()
