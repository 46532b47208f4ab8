"""A stream's stored record, as the API shows it."""

from typing import Any

from topostream.schema.incidents import foremost
from topostream.schema.responses import ModelStatus, Stream, StreamSummary
from topostream.store.streams import Record

# A stream is silent after this many of its longest usual pauses, but never sooner than this.
_SILENT_AFTER_PAUSES = 3
_LEAST_SILENCE = 10.0
_UNSTARTED = ModelStatus().model_dump()
_NO_SPARKLINE: dict[str, Any] = {"sparkline": [], "sparkline_outliers": []}


def backlog(record: Record) -> int:
    return record.count("taken") - record.count("consumed")


def received(record: Record) -> int:
    """Waiting readings are not yet samples if they have still to be aligned."""
    return record.count("processed") + (0 if record.settings.interval else backlog(record))


def _arrived(record: Record) -> float | None:
    milliseconds = record.number("arrived")
    return milliseconds and milliseconds / 1000


def silent_from(record: Record) -> float | None:
    """When the stream counts as silent, unless a sample comes first."""
    arrived = _arrived(record)
    t = record.number("t")
    if arrived is None:
        return None
    pause = record.status.get("pause", 0.0)
    interval = record.status.get("interval") or 0.0
    # A feed that has caught up with the present will now keep the pace of its timestamps.
    if t is not None and abs(arrived - t) <= _SILENT_AFTER_PAUSES * interval:
        pause = max(pause, interval)
    return arrived + max(_LEAST_SILENCE, _SILENT_AFTER_PAUSES * float(pause))


def is_silent(record: Record, now: float) -> bool:
    since = silent_from(record)
    arrived = _arrived(record)
    if since is None or arrived is None:
        return False
    # A last arrival in the future means that none has come since the clock went back.
    return abs(now - arrived) >= since - arrived


def _common_fields(record: Record) -> dict[str, Any]:
    fields: dict[str, Any] = _UNSTARTED | _NO_SPARKLINE | record.status
    fields.pop("pause", None)
    first = foremost(record.open_incidents)
    fields["incident"] = first and first.model_dump()
    fields["incidents"] = [incident.model_dump() for incident in record.open_incidents]
    if not record.status:
        fields["warm_up"] = {"learned": 0, "needed": record.settings.baseline}
    return fields | {
        "name": record.name,
        "received": received(record),
        "processed": record.count("processed"),
        "readings": record.count("taken"),
        "backlog": backlog(record),
        "score": record.number("score"),
        "t": record.number("t"),
        "arrived": _arrived(record),
        "silent": is_silent(record, record.read_at),
        "threshold": record.settings.threshold,
    }


def summary(record: Record) -> dict[str, Any]:
    fields = _common_fields(record)
    return {field: fields[field] for field in StreamSummary.model_fields}


def stream(record: Record) -> Stream:
    """Everything about the stream. Its settings list the maps in use, even the default ones."""
    settings = record.settings
    details = {
        "created": record.number("created"),
        "first": record.count("first", 1),
        "channels": record.channels,
        "settings": settings.model_copy(update={"maps": settings.map_names}),
    }
    history = _history(record)
    fields: dict[str, Any] = _common_fields(record) | details | {"history": history}
    if history and (error := history["error"]):
        note = f"Older points are not being saved, and fill memory meanwhile: {error}"
        fields["notes"] = [note, *fields["notes"]]
    return Stream.model_validate(fields)


def _history(record: Record) -> dict[str, Any] | None:
    archived = record.count("archive_last")
    error = record.fields.get("archive_error", b"").decode() or None
    if not (archived or error):
        return None
    return {"archived": archived, "bytes": record.count("archive_bytes"), "error": error}
