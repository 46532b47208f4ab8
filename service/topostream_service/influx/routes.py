"""The routes that make the service look like InfluxDB to a writer."""

import asyncio
import contextlib
import zlib
from typing import Annotated, Any
from urllib.parse import parse_qs

from fastapi import APIRouter, Depends, Query, Request, Response, WebSocket, WebSocketDisconnect
from starlette.requests import HTTPConnection

from topostream.schema.limits import MessageError, PastLimitError
from topostream.schema.responses import Error, LinesAck, LinesError, Rejection
from topostream_service.api.auth import require
from topostream_service.api.errors import Json, refusal
from topostream_service.dependencies import Service, TheService
from topostream_service.influx.lines import PRECISIONS, PRECISIONS_3
from topostream_service.influx.writes import Outcome, Writes
from topostream_service.routes.common import read_body

_MOST_MEMBERS = 16
_LINE_SHOWN = 200
_PAUSE = 0.2
# How often a frame is tried before its socket is closed, which is all that Telegraf notices.
_TRIES = 150
_TRY_LATER = 1013
# InfluxDB's clients read these when they check the connection.
_VERSION = {"X-Influxdb-Version": "v2.0.0", "X-Influxdb-Build": "topostream"}
_CODES = {400: "invalid", 413: "request too large", 503: "unavailable"}
_EXAMPLE = "pump,site=north temp=21.5,flow=3i 1735689600000000000"
_TEXT = {"text/plain": {"schema": {"type": "string"}, "example": _EXAMPLE}}
_WRITE: dict[str, Any] = {"status_code": 204, "openapi_extra": {"requestBody": {"content": _TEXT}}}


async def _writes(caller: HTTPConnection, service: TheService) -> Writes:
    """For those who may write. InfluxDB 1 clients can give their password as `p`."""
    tokens = service.tokens
    password = caller.query_params.get("p", "")
    require(tokens.role_of(caller) or tokens.role_of_token(password), "write")
    if not hasattr(caller.app.state, "writes"):
        caller.app.state.writes = Writes(service)
    writes: Writes = caller.app.state.writes
    return writes


TheWrites = Annotated[Writes, Depends(_writes)]
Precision = Annotated[str, Query(description="The timestamps' unit: ns, us, ms, s, m or h.")]

router = APIRouter(
    tags=["line protocol"],
    responses={
        "4XX": {"model": Error, "description": "After a 400, the good lines are stored."},
        503: {"model": Error, "description": "Some lines were not stored. Send them all again."},
    },
)


@router.post("/write", summary="Write (InfluxDB 1)", **_WRITE)
@router.post("/api/v2/write", summary="Write (InfluxDB 2)", **_WRITE)
async def write(
    request: Request, service: TheService, writes: TheWrites, precision: Precision = "ns"
) -> Response:
    """Store line protocol, plain or gzipped. Each series is a stream, and each field a channel.

    `org`, `bucket` and `db` are ignored. The WebSocket at `/telegraf` takes the same lines.
    """
    try:
        outcome = await writes.read(await _body(request, service), _checked(precision))
    except MessageError as error:
        return _unreadable(error, service)
    await writes.store(outcome)
    if outcome.postponed:
        # Not 429: Telegraf's InfluxDB 1 output drops a batch on any 4xx.
        return _refusal(503, outcome.postponed)
    if outcome.rejected:
        return _refusal(400, f"partial write {_summary(outcome)}")
    return Response(status_code=204, headers=_VERSION)


@router.post("/api/v3/write_lp", summary="Write (InfluxDB 3)", **_WRITE)
async def write_lp(
    request: Request,
    service: TheService,
    writes: TheWrites,
    precision: Annotated[
        str, Query(description="auto, second, millisecond, microsecond or nanosecond.")
    ] = "auto",
    accept_partial: Annotated[
        str, Query(description="With false, one bad line keeps all the lines out.")
    ] = "true",
) -> Response:
    """Store line protocol, as the other routes do. `db` and `no_sync` are ignored."""
    try:
        if (unit := PRECISIONS_3.get(precision or "auto")) is None:
            names = "auto, second, millisecond, microsecond or nanosecond"
            raise MessageError(f"precision must be {names}, got {precision[:20]!r}")
        if accept_partial.lower() not in ("true", "false"):
            raise MessageError(f"accept_partial must be true or false, got {accept_partial[:20]!r}")
        body = await _body(request, service)
        outcome = await writes.read(body, unit)
    except MessageError as error:
        return _unreadable(error, service)
    if outcome.rejected and accept_partial.lower() == "false":
        error_3 = "parsing failed for write_lp endpoint"
        data = _bad_lines(body, outcome)[0]
        return _refusal(400, f"nothing written {_summary(outcome)}", error=error_3, data=data)
    await writes.store(outcome)
    if outcome.postponed:
        return _refusal(503, outcome.postponed)
    if outcome.rejected:
        error_3 = "partial write of line protocol occurred"
        listed = _bad_lines(body, outcome)
        return _refusal(400, f"partial write {_summary(outcome)}", error=error_3, data=listed)
    return Response(status_code=204, headers=_VERSION)


@router.websocket("/telegraf")
@router.websocket("/api/v2/write")
async def write_frames(
    socket: WebSocket, service: TheService, writes: TheWrites, precision: Precision = "ns"
) -> None:
    await socket.accept()
    with contextlib.suppress(WebSocketDisconnect, RuntimeError):
        while (frame := await socket.receive())["type"] == "websocket.receive":
            body = frame.get("bytes") or (frame.get("text") or "").encode()
            try:
                outcome = await writes.read(body, _checked(precision))
            except MessageError as error:
                service.metrics.count_refusal(error)
                await _answer(socket, LinesError(message=str(error), retry=False))
                continue
            await _store_with_retries(writes, outcome)
            if outcome.postponed:
                await _answer(socket, LinesError(message=outcome.postponed, retry=True))
                await socket.close(_TRY_LATER)
                return
            rejected = [Rejection(index=n - 1, reason=why) for n, why in sorted(outcome.problems)]
            await _answer(socket, LinesAck(accepted=outcome.accepted, rejected=rejected))


@router.api_route("/ping", methods=["GET", "HEAD"], include_in_schema=False)
async def ping() -> Response:
    return Response(status_code=204, headers=_VERSION)


@router.api_route("/query", methods=["GET", "POST"], include_in_schema=False)
async def query(request: Request, _: TheWrites) -> Response:
    """Telegraf creates its database when it starts. There is nothing to create."""
    form = parse_qs((await read_body(request, 65_536)).decode(errors="replace"))
    statement = request.query_params.get("q") or form.get("q", [""])[0]
    if statement.lower().split()[:2] != ["create", "database"]:
        return _refusal(400, "this is topostream, which answers no InfluxQL; see /docs")
    return Json({"results": [{"statement_id": 0}]}, headers=_VERSION)


async def _store_with_retries(writes: Writes, outcome: Outcome) -> None:
    """The sender will not resend, so wait out a full backlog or a short outage."""
    for _ in range(_TRIES):
        await writes.store(outcome)
        if not outcome.postponed:
            return
        await asyncio.sleep(_PAUSE)


async def _answer(socket: WebSocket, answer: LinesAck | LinesError) -> None:
    # Frames that a sender left behind are still stored.
    with contextlib.suppress(WebSocketDisconnect, RuntimeError):
        await socket.send_text(answer.model_dump_json())


async def _body(request: Request, service: Service) -> bytes:
    limit = service.config.limits.message_bytes
    body = await read_body(request, limit)
    return _unpacked(body, request.headers.get("content-encoding", ""), limit)


def _unreadable(error: MessageError, service: Service) -> Response:
    service.metrics.count_refusal(error)
    return _refusal(413 if isinstance(error, PastLimitError) else 400, str(error))


def _summary(outcome: Outcome) -> str:
    lines = "; ".join(f"line {number}: {why}" for number, why in sorted(outcome.problems)[:5])
    return f"({outcome.accepted:,} stored, {outcome.rejected:,} rejected): {lines}"


def _bad_lines(body: bytes, outcome: Outcome) -> list[dict[str, Any]]:
    """The rejected lines, as InfluxDB 3 lists them."""
    lines = body.split(b"\n")
    return [
        {
            "original_line": lines[number - 1][:_LINE_SHOWN].decode(errors="replace").strip(),
            "line_number": number,
            "error_message": reason.encode(errors="replace").decode(),
        }
        for number, reason in sorted(outcome.problems)
    ]


def _checked(precision: str) -> str:
    if precision and precision not in PRECISIONS:
        raise MessageError(f"precision must be ns, us, ms, s, m or h, got {precision[:20]!r}")
    return precision or "ns"


def _unpacked(body: bytes, encoding: str, limit: int) -> bytes:
    if encoding.lower() in ("", "identity"):
        return body
    if encoding.lower() not in ("gzip", "x-gzip"):
        raise MessageError(f"Content-Encoding must be gzip or identity, got {encoding[:20]!r}")
    unpacked = b""
    # A body may be several gzip members, one after another.
    for _ in range(_MOST_MEMBERS):
        member = zlib.decompressobj(16 + zlib.MAX_WBITS)
        try:
            unpacked += member.decompress(body, limit + 1 - len(unpacked))
        except zlib.error as error:
            raise MessageError(f"the body is not gzip: {error}") from None
        if len(unpacked) > limit:
            raise PastLimitError(f"the body may be at most {limit:,} bytes when unpacked")
        if body and not member.eof:
            raise MessageError("the gzip body is cut short")
        if not (body := member.unused_data):
            return unpacked
    raise MessageError(f"the gzip body has over {_MOST_MEMBERS} members")


def _refusal(status: int, message: str, **more: Any) -> Response:
    """InfluxDB 2 clients read `code` and `message`; those of 1 and 3 read `error`."""
    message = message.encode(errors="replace").decode()
    return refusal(status, message, None, **{"code": _CODES[status], "error": message} | more)
