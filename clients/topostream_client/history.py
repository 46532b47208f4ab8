"""The client's methods for searching a stream's history and taking it away."""

import os
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, TypeAlias

from topostream.schema.times import to_seconds
from topostream_client.connection import Connection, stream_path

Json: TypeAlias = dict[str, Any]
Time: TypeAlias = float | str | datetime | None
Channels: TypeAlias = str | Sequence[str] | None


class HistoryMethods:
    """The part of `AsyncClient` that reads trends, finds similar stretches and saves files."""

    _connection: Connection

    async def values(
        self,
        stream: str,
        start: Time = None,
        end: Time = None,
        channels: Channels = None,
        budget: int = 1000,
    ) -> Json:
        """Readings, expected readings and scores in up to `budget` buckets, with their extremes."""
        params = _query(start, end, channels) | {"budget": budget}
        return dict(await self._connection.request("GET", stream_path(stream, "/values"), params))

    async def similar(
        self, stream: str, start: Time, end: Time, limit: int = 10, channels: Channels = None
    ) -> list[Json]:
        """The stretches of all stored history that are most like this one, nearest first.

        Each has its `start`, `end` and `distance`: 0 for an exact repeat, about 1 for no likeness.
        """
        params = _query(start, end, channels) | {"limit": limit}
        found = await self._connection.request("GET", stream_path(stream, "/similar"), params)
        return list(found["matches"])

    async def save_values(
        self,
        stream: str,
        path: str | os.PathLike[str],
        start: Time = None,
        end: Time = None,
        channels: Channels = None,
        expected: bool = False,
    ) -> Path:
        """Write every reading in the range as CSV; with `expected`, the model's values too."""
        params = _query(start, end, channels) | {"format": "csv", "expected": expected}
        return await self._connection.download(stream_path(stream, "/values"), params, Path(path))

    async def save_points(
        self, stream: str, path: str | os.PathLike[str], start: Time = None, end: Time = None
    ) -> Path:
        """Write every point in the range as CSV."""
        params = _query(start, end) | {"format": "csv"}
        return await self._connection.download(stream_path(stream, "/points"), params, Path(path))

    async def save_incident_report(
        self, stream: str, incident: int, path: str | os.PathLike[str]
    ) -> Path:
        """Write an incident's report, which is one HTML file."""
        route = stream_path(stream, f"/incidents/{incident:d}/report")
        return await self._connection.download(route, {}, Path(path))


def _query(start: Time, end: Time, channels: Channels = None) -> Json:
    times = {"from": start, "to": end}
    query: Json = {name: to_seconds(time) for name, time in times.items() if time is not None}
    return query | {"channel": channels}
