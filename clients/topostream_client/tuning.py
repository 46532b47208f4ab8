"""The client's methods for healthy ranges, backtests and earlier models."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any, TypeAlias

from topostream.schema.times import to_seconds
from topostream_client.connection import stream_path
from topostream_client.jobs import JobMethods, Json

_Time: TypeAlias = float | str | datetime | None
# (from, to), or a mapping with `from` and `to`, or with `after` and `until`.
Range: TypeAlias = tuple[_Time, _Time] | Mapping[str, Any]


class TuningMethods(JobMethods):
    """The part of `AsyncClient` that teaches a stream. With `wait=False`, a job's id is returned
    as `{"job": id}` in place of its result."""

    async def relearn(
        self, stream: str, ranges: Iterable[Range] | None = None, wait: bool = True
    ) -> Json:
        """Learn stored `ranges` as healthy; return the new `model` and its count of `samples`.

        With no ranges, warm up again on the next samples, and return the stream's status.
        """
        if ranges is None:
            return dict(await self._request("POST", stream_path(stream, "/relearn")))
        return await self._start(stream, "/relearn", {"ranges": list(map(_range, ranges))}, wait)

    async def backtest(
        self,
        stream: str,
        settings: Mapping[str, Any] | None = None,
        start: _Time = None,
        end: _Time = None,
        ranges: Iterable[Range] | None = None,
        wait: bool = True,
    ) -> Json:
        """Score stored samples under other `settings`. The result has their `incidents`."""
        body = _range((start, end)) | {"settings": dict(settings or {})}
        if ranges is not None:
            body["ranges"] = list(map(_range, ranges))
        return await self._start(stream, "/backtest", body, wait)

    async def models(self, stream: str) -> list[Json]:
        """The present model and the earlier ones that can be restored, newest first."""
        return list((await self._request("GET", stream_path(stream, "/models")))["models"])

    async def restore_model(self, stream: str, model: int) -> Json:
        """Go back to an earlier model. Return the stream's status."""
        return dict(await self._request("POST", stream_path(stream, f"/models/{model:d}/restore")))

    async def _start(self, stream: str, rest: str, body: Json, wait: bool) -> Json:
        started = dict(await self._request("POST", stream_path(stream, rest), body=body))
        return await self.wait_for_job(stream, started["job"]) if wait else started


def _range(given: Range) -> Json:
    ends = given if isinstance(given, Mapping) else dict(zip(("from", "to"), given, strict=True))
    return {
        key: to_seconds(end) if key in ("from", "to") else end
        for key, end in ends.items()
        if end is not None
    }
