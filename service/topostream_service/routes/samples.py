"""Taking samples, and following their points."""

from typing import Annotated

from fastapi import HTTPException, Query, Request, Response, WebSocket

from topostream.schema.limits import MessageError, PastLimitError
from topostream.schema.messages import parse
from topostream.schema.responses import Ack, Projection
from topostream.store import pages, streams
from topostream.store.points import LAST_SEQ
from topostream_service.api.auth import needs
from topostream_service.api.errors import Json
from topostream_service.dependencies import TheService
from topostream_service.routes.common import Name, ask, documented_body, read_body, stream_router
from topostream_service.sockets.sender import Sender
from topostream_service.sockets.viewer import TRY_LATER, Viewer, close_with_error

router = stream_router("samples")
# A projection travels to its worker and back through pub/sub, which is for small things.
_PROJECT_SAMPLES = 10_000
_PROJECT_VALUES = 200_000

_VALUE = {"type": ["number", "boolean", "null"]}
_TIME = {"type": ["number", "string", "null"], "description": "Epoch number or ISO 8601."}
_SAMPLE = {
    "title": "Sample",
    "type": "object",
    "properties": {"t": _TIME},
    "additionalProperties": _VALUE,
}
_BLOCK = {
    "title": "Block",
    "type": "object",
    "required": ["channels", "rows"],
    "properties": {
        "channels": {"type": "array", "items": {"type": "string"}},
        "rows": {"type": "array", "items": {"type": "array", "items": _VALUE}},
        "t": {"type": "array", "items": _TIME},
        "id": {"type": "integer", "minimum": 0, "description": "Comes back in the ack."},
        "producer": {
            "type": "string",
            "description": "With a rising `id`, makes resends harmless.",
        },
    },
}
_SAMPLES_BODY = documented_body(
    {"anyOf": [_SAMPLE, {"title": "Samples", "type": "array", "items": _SAMPLE}, _BLOCK]},
    one={"t": 1735689600.5, "temp": 21.5, "flow": None},
    several=[{"temp": 21.5, "flow": 3.1}, {"temp": 21.6, "flow": 3.0}],
    block={
        "channels": ["temp", "flow"],
        "t": [1735689600, 1735689601],
        "rows": [[21.5, 3], [21.6, 3]],
    },
)


@router.post(
    "/{name}/samples",
    response_model=Ack,
    dependencies=[needs("write")],
    openapi_extra=_SAMPLES_BODY,
)
async def send_samples(name: Name, request: Request, service: TheService) -> Response:
    """Store samples, creating the stream if need be. A bad sample is rejected and the rest kept.

    The WebSocket at `/v1/streams/{name}/ingest` takes the same messages and gives the same acks.
    """
    limits = service.config.limits
    try:
        batch = parse(await read_body(request, limits.message_bytes), limits)
        (ack,) = await service.intake.store(name, [batch])
    except MessageError as error:
        service.metrics.count_refusal(error)
        raise
    return Json(ack.model_dump())


@router.post("/{name}/project", response_model=Projection, openapi_extra=_SAMPLES_BODY)
async def project(name: Name, request: Request, service: TheService) -> Response:
    """Place and score samples as if they came next, without storing or learning them."""
    limits = service.config.limits
    batch = parse(await read_body(request, limits.message_bytes), limits)
    width = len((await streams.get(service.connection, name)).channels)
    most = min(_PROJECT_SAMPLES, _PROJECT_VALUES // max(1, width, len(batch.channels)))
    if len(batch.table) > most:
        raise PastLimitError(f"at most {most:,} of this stream's samples can be projected at once")
    if batch.rejected:
        raise HTTPException(422, "sample {index}: {reason}".format(**batch.rejected[0]))
    answer = await ask(service, name, "project", batch.table.tobytes(), channels=batch.channels)
    return Json({"points": pages.unpack(answer).rows(explain=True)})


@router.websocket("/{name}/ingest", dependencies=[needs("write")])
async def ingest(socket: WebSocket, name: Name, service: TheService) -> None:
    await socket.accept()
    await Sender(socket, name, service.intake, service.cadence, service.metrics).serve()


@router.websocket("/{name}/live")
async def live(
    socket: WebSocket,
    name: Name,
    service: TheService,
    after: Annotated[int | None, Query(ge=0, le=LAST_SEQ)] = None,
    maps: bool = True,
    values: bool = False,
) -> None:
    await socket.accept()
    limit = service.config.limits.viewers
    if service.subscriptions.viewers >= limit:
        await close_with_error(socket, TRY_LATER, f"this service takes at most {limit:,} viewers")
    else:
        await Viewer(socket, name, service, values).serve(after, maps)
