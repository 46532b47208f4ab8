"""Starting, scheduling and ending maintenance, without rewriting the whole list of windows."""

from typing import Annotated, Any, Self

from fastapi import Request, Response
from pydantic import AfterValidator, Field, model_validator

from topostream.schema.downtime import MAX_WINDOWS, EventTime, MaintenanceWindow, Note
from topostream.schema.maps import Options
from topostream.schema.period import seconds
from topostream.schema.responses import SettingsChange
from topostream.schema.settings import Settings
from topostream.store.errors import UnknownStreamError
from topostream.store.streams import Record
from topostream_service.api.auth import needs
from topostream_service.dependencies import TheService
from topostream_service.routes.common import Name, documented_body, read_object, stream_router
from topostream_service.routes.streams import configure

router = stream_router("maintenance")
_ADMIN = [needs("admin")]
# A feed whose times are this near their arrival, in seconds or in intervals, follows the clock.
_LIVE_SECONDS = 60.0
_LIVE_INTERVALS = 3
_INSTANT = 1e-5


def _check_duration(text: str) -> str:
    seconds(text)
    return text


class NewWindow(Options):
    """A window of maintenance. It has either `to` or `duration`."""

    start: EventTime | None = Field(None, alias="from", description="By default now.")
    end: EventTime | None = Field(None, alias="to")
    duration: Annotated[str, AfterValidator(_check_duration)] | None = Field(
        None, description='How long it lasts, such as "2h".'
    )
    note: Note = None

    @model_validator(mode="after")
    def _one_end(self) -> Self:
        if (self.end is None) == (self.duration is None):
            raise ValueError("give either to or duration")
        return self

    def window(self, now: float) -> MaintenanceWindow:
        start = now if self.start is None else self.start
        end = start + seconds(self.duration) if self.duration else self.end
        return MaintenanceWindow.model_validate({"from": start, "to": end, "note": self.note})


@router.post(
    "/{name}/maintenance",
    response_model=SettingsChange,
    dependencies=_ADMIN,
    openapi_extra=documented_body(
        NewWindow.model_json_schema(),
        now={"duration": "2h", "note": "new seal"},
        later={"from": "2030-03-02T06:00Z", "to": "2030-03-02T14:00Z"},
    ),
)
async def add_maintenance(name: Name, request: Request, service: TheService) -> Response:
    """Add a window to `maintenance`. If the list is full, the oldest past one makes room."""
    wanted = NewWindow.model_validate(await read_object(request))

    def added(record: Record) -> Settings:
        now = _now(record)
        windows = {*record.settings.maintenance, wanted.window(now)}
        oldest = min(windows, key=lambda window: window.end)
        if len(windows) > MAX_WINDOWS and oldest.end <= now:
            windows.remove(oldest)
        return _with_windows(record, [window.model_dump() for window in windows])

    return await configure(service, name, added)


@router.post("/{name}/maintenance/end", response_model=SettingsChange, dependencies=_ADMIN)
async def end_maintenance(name: Name, service: TheService) -> Response:
    """End the maintenance that is under way, if any. Later windows stay."""

    def ended(record: Record) -> Settings:
        now = _now(record)
        windows = [window.model_dump() for window in record.settings.maintenance]
        for window in windows:
            if window["from"] <= now < window["to"]:
                # One that has had no sample is kept, so that the next is still a restart.
                window["to"] = max(now, window["from"] + _INSTANT)
        return _with_windows(record, windows)

    return await configure(service, name, ended)


def _with_windows(record: Record, windows: list[dict[str, Any]]) -> Settings:
    windows.sort(key=lambda window: (window["from"], window["to"], window["note"] or ""))
    return record.settings.patched({"maintenance": windows})


def _now(record: Record) -> float:
    """The present in the stream's event time, which stands still in a replay that has paused."""
    if not record.exists:
        raise UnknownStreamError(record.name)
    t = record.number("t")
    if t is None:
        return record.read_at
    arrived = record.number("point_arrived") or t
    interval = record.status.get("interval") or 0.0
    live = abs(arrived - t) <= max(_LIVE_SECONDS, _LIVE_INTERVALS * interval)
    return t + _INSTANT + (max(record.read_at - arrived, 0.0) if live else 0.0)
