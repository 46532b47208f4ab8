"""The client's methods that span streams."""

from datetime import datetime
from typing import Any, TypeAlias

from topostream.schema.times import to_seconds
from topostream_client.connection import Connection

Json: TypeAlias = dict[str, Any]
Time: TypeAlias = float | str | datetime | None
_PAGE = 1000


class FleetMethods:
    """Part of `AsyncClient`."""

    _connection: Connection

    async def all_incidents(
        self,
        match: str = "*",
        *,
        open: bool | None = None,
        acknowledged: bool | None = None,
        signal: str | None = None,
        channel: str | None = None,
        start: Time = None,
        end: Time = None,
        limit: int | None = None,
    ) -> list[Json]:
        """The incidents of the streams that match, newest first, each with its `stream`.

        `match` and `channel` are patterns, such as "pump-*". `limit` keeps the newest so many.
        """
        query = _query(match, start, end) | {"open": open, "acknowledged": acknowledged}
        query |= {"signal": signal, "channel": channel, "limit": min(limit or _PAGE, _PAGE)}
        found: list[Json] = []
        while limit is None or len(found) < limit:
            page = await self._connection.request("GET", "/v1/incidents", query)
            found += page["incidents"]
            if page["next"] is None:
                break
            query["before"] = page["next"]
        return found[:limit]

    async def compare(self, match: str, start: Time = None, end: Time = None) -> Json:
        """Compare like machines: the `streams` that match, oddest first, and those `skipped`."""
        answer: Json = await self._connection.request(
            "GET", "/v1/compare", _query(match, start, end)
        )
        return answer


def _query(match: str, start: Time, end: Time) -> Json:
    times = {"from": start, "to": end}
    return {"match": match} | {key: to_seconds(t) for key, t in times.items() if t is not None}
