"""Following a stream, with no point missed or repeated."""

from collections.abc import AsyncGenerator, AsyncIterator, Callable
from typing import Any

import orjson

from topostream_client.connection import (
    Connection,
    Interrupted,
    Retries,
    ServiceError,
    log,
    stream_path,
)

PAGE = 10_000


async def follow(
    connection: Connection,
    stream: str,
    params: dict[str, Any],
    select: Callable[[dict[str, Any]], list[dict[str, Any]]] = lambda message: [message],
) -> AsyncGenerator[dict[str, Any], None]:
    """What `select` finds in each message of `/live`, whose query is `params`.

    A `skipped` message is passed on only for points that are no longer kept.
    """
    retries = Retries(connection)
    path = stream_path(stream, "/live")
    created = None
    while True:
        reason = None
        try:
            async with connection.socket(path, params) as socket:
                while True:
                    message = orjson.loads(await socket.recv())
                    if message["type"] == "error":
                        # The close code that follows tells a refusal from a passing failure.
                        reason = message["message"]
                        continue
                    if message["type"] == "snapshot":
                        retries.reset()
                        if created not in (None, message["stream"]["created"]):
                            raise ServiceError(f"{stream} was deleted and created again", 404)
                        created = message["stream"]["created"]
                    async for each in _filled(connection, stream, message, params["values"]):
                        params = params | {"after": _reached(each, params["after"])}
                        for selected in select(each):
                            yield selected
        except Interrupted as cause:
            await retries.pause(Interrupted(reason or cause))
        except ServiceError as error:
            raise ServiceError(reason, error.status) if reason else error from None


def points_of(message: dict[str, Any]) -> list[dict[str, Any]]:
    return message["points"] if message["type"] == "points" else []


def _reached(message: dict[str, Any], after: int | None) -> int | None:
    """Where to resume after this message."""
    if points := points_of(message):
        return int(points[-1]["seq"])
    key = {"snapshot": "seq", "skipped": "resume"}.get(message["type"])
    return message[key] if key else after


async def _filled(
    connection: Connection, stream: str, message: dict[str, Any], values: bool
) -> AsyncIterator[dict[str, Any]]:
    """The message itself or, for a `skipped` one, the points it stands for."""
    if message["type"] != "skipped":
        yield message
        return
    after = message["after"]
    until = message["resume"]
    while after < until:
        params = {"after": after, "until": until, "limit": PAGE, "explain": values}
        points = (await connection.request("GET", stream_path(stream, "/points"), params))["points"]
        kept_after = points[0]["seq"] - 1 if points else until
        if kept_after > after:
            log.warning("%s: points %d to %d are no longer kept", stream, after + 1, kept_after)
            yield {"type": "skipped", "after": after, "resume": kept_after}
        if not points:
            return
        for point in points:
            # `explain` brings these along with the values; live points do not have them.
            point.pop("channels", None)
            point.pop("parts", None)
        after = points[-1]["seq"]
        yield {"type": "points", "points": points}
