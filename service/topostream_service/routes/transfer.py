"""Moving a stream, with its model, between services."""

from collections.abc import AsyncIterator

from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from topostream.schema.responses import Stream
from topostream.store import streams, transfer
from topostream.store.streams import Record
from topostream_service.api import channel_places, stream_status
from topostream_service.api.auth import needs
from topostream_service.api.errors import Json
from topostream_service.dependencies import TheService
from topostream_service.routes.common import Name, stream_router

router = stream_router("streams")
_BYTES = "application/octet-stream"
_FILE = {"content": {_BYTES: {"schema": {"type": "string", "format": "binary"}}}}


@router.get(
    "/{name}/export", dependencies=[needs("admin")], response_class=Response, responses={200: _FILE}
)
async def export_stream(name: Name, service: TheService) -> Response:
    """The whole stream as one file: settings, model, waiting samples, points and incidents."""
    frames = transfer.export(service.connection, name)
    # Read before the reply starts, so that an unknown stream can still be a 404.
    first = await anext(frames)

    async def body() -> AsyncIterator[bytes]:
        yield first
        async for frame in frames:
            yield frame

    headers = {"Content-Disposition": f'attachment; filename="{name}.topostream"'}
    return StreamingResponse(body(), media_type=_BYTES, headers=headers)


@router.post(
    "/{name}/import",
    response_model=Stream,
    dependencies=[needs("admin")],
    openapi_extra={"requestBody": _FILE | {"required": True}},
)
async def import_stream(name: Name, request: Request, service: TheService) -> Response:
    """Create a stream from an exported file. It carries on as the original would have."""

    async def admit(exported: Record) -> None:
        in_use = channel_places.in_use(exported)
        await service.intake.admit(Record(name), exported.settings, len(exported.channels), in_use)

    await transfer.import_(service.connection, name, request.stream(), admit)
    return Json(stream_status.stream(await streams.get(service.connection, name)).model_dump())
