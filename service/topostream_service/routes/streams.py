"""Listing, configuring, steering and deleting streams."""

import asyncio
import time
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import HTTPException, Query, Request, Response

from topostream.schema.responses import SettingsChange, Stream, StreamPage
from topostream.schema.settings import Settings
from topostream.store import cleanup, log, members, streams
from topostream.store.errors import UnknownStreamError
from topostream.store.streams import Record
from topostream_service.api import stream_status
from topostream_service.api.auth import needs
from topostream_service.api.errors import Json
from topostream_service.dependencies import Service, TheService
from topostream_service.routes.common import Name, documented_body, read_object, stream_router

router = stream_router("streams")
_ADMIN = [needs("admin")]
_SETTINGS = {"$ref": "#/components/schemas/Settings"}
_PATIENCE_SECONDS = 3.0


@router.get("", response_model=StreamPage)
async def list_streams(
    service: TheService,
    after: Annotated[str, Query(max_length=200, description="Start after this name.")] = "",
    limit: Annotated[int, Query(ge=1, le=1000)] = 1000,
) -> Response:
    """Every stream with its state and latest score."""
    connection = service.connection
    names = await streams.names(connection, after, limit + 1)
    records = streams.each_record(connection, names[:limit], service.cadence.is_crowded)
    summaries = [stream_status.summary(record) async for record in records]
    return Json(
        {
            "streams": summaries,
            "total": await streams.total(connection),
            "next": names[limit - 1] if len(names) > limit else None,
        }
    )


@router.get("/{name}", response_model=Stream)
async def get_stream(name: Name, service: TheService) -> Response:
    """A stream's state, channels, counts and settings."""
    stream = stream_status.stream(await streams.get(service.connection, name))
    return Json(service.readiness.annotated(stream).model_dump())


@router.put(
    "/{name}",
    response_model=SettingsChange,
    dependencies=_ADMIN,
    openapi_extra=documented_body(_SETTINGS, daily={"period": "1d", "timezone": "Europe/Madrid"}),
)
async def replace_settings(name: Name, request: Request, service: TheService) -> Response:
    """Replace the settings, creating the stream if need be. What is left out takes its default."""
    settings = Settings.model_validate(await read_object(request))
    return await configure(service, name, lambda _: settings)


@router.patch(
    "/{name}",
    response_model=SettingsChange,
    dependencies=_ADMIN,
    openapi_extra=documented_body(_SETTINGS, quieter={"threshold": 0.6}),
)
async def change_settings(name: Name, request: Request, service: TheService) -> Response:
    """Change some settings and keep the rest."""
    changes = await read_object(request)

    def patched(record: Record) -> Settings:
        if not record.exists:
            raise UnknownStreamError(name)
        return record.settings.patched(changes)

    return await configure(service, name, patched)


@router.delete("/{name}", status_code=204, dependencies=_ADMIN)
async def delete_stream(name: Name, service: TheService) -> None:
    """Delete the stream with its model, points, history files and incidents."""
    if not await cleanup.delete_stream(service.connection, name):
        raise UnknownStreamError(name)


@router.post("/{name}/freeze", response_model=Stream, dependencies=_ADMIN)
async def freeze(name: Name, service: TheService) -> Response:
    """Stop learning. Samples are still scored and placed."""
    return await _command(service, name, "freeze")


@router.post("/{name}/unfreeze", response_model=Stream, dependencies=_ADMIN)
async def unfreeze(name: Name, service: TheService) -> Response:
    """Learn again."""
    return await _command(service, name, "unfreeze")


@router.delete("/{name}/channels/{channel:path}", response_model=Stream, dependencies=_ADMIN)
async def drop_channel(name: Name, channel: str, service: TheService) -> Response:
    """Retire a channel now. Its history is kept, and if it reports again it joins as a new one."""
    if channel not in (await streams.get(service.connection, name)).columns:
        raise HTTPException(404, f"the stream has no channel {channel[:60]!r}")
    position = await service.intake.command(name, log.retirement([channel]))
    return Json(stream_status.stream(await once_applied(service, name, position)).model_dump())


async def once_applied(service: Service, name: str, position: str) -> Record:
    """The stream once a worker has reached `position`, or as it is if that takes too long.

    The command is stored either way; waiting only lets the reply show its effect.
    """
    deadline = time.monotonic() + _PATIENCE_SECONDS
    working = await members.alive(service.connection)
    while True:
        record = await streams.get(service.connection, name)
        applied = log.order(record.position) >= log.order(position)
        if applied or not working or time.monotonic() > deadline:
            return record
        await asyncio.sleep(0.01)


async def _command(service: Service, name: str, action: str) -> Response:
    position = await service.intake.command(name, {"do": action})
    return Json(stream_status.stream(await once_applied(service, name, position)).model_dump())


async def configure(service: Service, name: str, change: Callable[[Record], Settings]) -> Response:
    old, settings, position = await service.intake.configure(name, change)
    reply: dict[str, Any] = {"restarted": []}
    if old.count("taken"):
        reply["restarted"] = settings.restarts(old.settings)
        record = await once_applied(service, name, position)
    else:
        record = await streams.get(service.connection, name)
    return Json(stream_status.stream(record).model_dump() | reply)
