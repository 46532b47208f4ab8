"""Parameters, bodies and replies that several routes share."""

import math
import re
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request
from pydantic import AfterValidator

from topostream.schema.limits import PastLimitError
from topostream.schema.names import NAME_PATTERN, check_name
from topostream.schema.responses import Error
from topostream.schema.times import to_seconds
from topostream.store import streams
from topostream.store.points import LAST_SEQ, Selection
from topostream_service.api.auth import needs
from topostream_service.dependencies import Service

_SMALL_BODY = 1024 * 1024

Name = Annotated[
    str,
    Path(
        description="The stream.", examples=["pump-1"], json_schema_extra={"pattern": NAME_PATTERN}
    ),
    AfterValidator(check_name),
]


def stream_router(tag: str, prefix: str = "/v1/streams") -> APIRouter:
    """Routes about streams. None is open to a caller who may not even read."""
    problem = {"model": Error}
    return APIRouter(
        prefix=prefix,
        tags=[tag],
        dependencies=[needs("read")],
        responses={
            "4XX": problem | {"description": "The request is refused; the message says why."},
            503: problem | {"description": "Redis or the workers cannot be reached. Try again."},
        },
    )


def _time(field: str, text: str | None) -> float | None:
    if not text:
        return None
    try:
        # An offset's unescaped + arrives as a blank.
        seconds = to_seconds(re.sub(r"(:[0-9.]+) (?=[0-9]{2}:?[0-9]{2}$)", r"\1+", text))
    except ValueError as error:
        raise HTTPException(422, f"{field}{str(error).removeprefix('t')}") from None
    if math.isnan(seconds):
        raise HTTPException(422, f"{field} is out of range for a time")
    return seconds


async def _times(
    start: Annotated[
        str | None, Query(alias="from", description="The earliest time: epoch or ISO 8601.")
    ] = None,
    end: Annotated[str | None, Query(alias="to", description="The latest time.")] = None,
) -> Selection:
    return Selection(start=_time("from", start), end=_time("to", end))


Times = Annotated[Selection, Depends(_times)]


async def _selection(
    times: Times,
    after: Annotated[
        int, Query(description="Only points with a higher `seq`.", ge=0, le=LAST_SEQ)
    ] = 0,
    until: Annotated[
        int, Query(description="The last `seq` wanted.", ge=0, le=LAST_SEQ)
    ] = LAST_SEQ,
) -> Selection:
    return Selection(after, until, times.start, times.end)


Selected = Annotated[Selection, Depends(_selection)]


async def read_body(request: Request, limit: int) -> bytes:
    """The body, refused as soon as it is known to be longer than `limit` bytes."""
    too_long = PastLimitError(f"the body may be at most {limit:,} bytes")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_long
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise too_long
    return bytes(body)


async def read_object(request: Request) -> dict[str, Any]:
    """A small JSON object, whatever the Content-Type: `curl -d` does not send the right one."""
    body = await read_body(request, _SMALL_BODY)
    try:
        found = orjson.loads(body or b"{}")
    except orjson.JSONDecodeError as error:
        raise HTTPException(400, f"the body is not JSON: {error}") from None
    if not isinstance(found, dict):
        raise HTTPException(422, "the body must be a JSON object")
    return found


def documented_body(schema: dict[str, Any], **examples: Any) -> dict[str, Any]:
    """`openapi_extra` for a route that reads its own body."""
    named = {name: {"value": value} for name, value in examples.items()}
    content = {"application/json": {"schema": schema, "examples": named}}
    return {"requestBody": {"required": True, "content": content}}


async def ask(
    service: Service, name: str, kind: str, payload: bytes = b"", /, **arguments: Any
) -> bytes:
    """The answer of the stream's model, from the worker that holds it."""
    await streams.get(service.connection, name)
    status, body = await service.asker.ask(name, kind, arguments, payload)
    if status != 200:
        raise HTTPException(status, body.decode())
    return body
