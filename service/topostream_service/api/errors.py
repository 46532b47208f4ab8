"""Every refusal, as `{"type": "error", "message": ...}` with a fitting status."""

from collections.abc import Mapping, Sequence
from typing import Any

import orjson
from fastapi import FastAPI, Response
from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, HTTPConnection

from topostream.history.errors import HistoryError
from topostream.persistence.codec import StateError
from topostream.schema.jobs import JobError
from topostream.schema.limits import MessageError, PastLimitError
from topostream.store.errors import (
    BacklogFullError,
    ConflictError,
    TooManyJobsError,
    UnavailableError,
    UnknownStreamError,
)

_STATUSES: dict[type[Exception], int] = {
    PastLimitError: 413,
    MessageError: 400,
    StateError: 400,
    ClientDisconnect: 400,
    UnknownStreamError: 404,
    ConflictError: 409,
    JobError: 422,
    BacklogFullError: 429,
    TooManyJobsError: 429,
    UnavailableError: 503,
    HistoryError: 503,
}
_INVALID = (ValidationError, RequestValidationError, WebSocketRequestValidationError)


class Json(Response):
    """A JSON response, with NaN and infinity as null. Bytes are sent as they are."""

    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        return content if isinstance(content, bytes) else encode(content)


def encode(content: Any) -> bytes:
    return orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY)


def refusal(
    status: int, message: str, headers: Mapping[str, str] | None = None, **more: Any
) -> Response:
    retry = {"Retry-After": "1"} if status in (429, 503) else {}
    body = {"type": "error", "message": _printable(message), **more}
    return Json(body, status, retry | dict(headers or {}))


def install(app: FastAPI) -> None:
    for kind in (*_STATUSES, *_INVALID, HTTPException):
        app.add_exception_handler(kind, _handle)


async def _handle(_: HTTPConnection, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return refusal(error.status_code, error.detail, error.headers)
    if isinstance(error, _INVALID):
        return _invalid(error.errors()[:20])
    status = next(status for kind, status in _STATUSES.items() if isinstance(error, kind))
    return refusal(status, str(error))


def _invalid(problems: Sequence[Mapping[str, Any]]) -> Response:
    detail = [
        {
            "loc": [_printable(str(part)[:100]) for part in problem["loc"]],
            "msg": _printable(problem["msg"].removeprefix("Value error, ")),
        }
        for problem in problems
    ]
    lines = []
    for problem in detail:
        field = ".".join(part for part in problem["loc"] if part not in ("query", "path", "body"))
        lines.append(f"{field}: {problem['msg']}" if field else str(problem["msg"]))
    return refusal(422, "; ".join(lines), detail=detail)


def _printable(text: str) -> str:
    return text.encode(errors="replace").decode()
