"""The client's methods for telling a stream what the operator knows."""

from collections.abc import Callable, Coroutine, Iterable
from datetime import datetime
from typing import Any, TypeAlias

from topostream.schema.times import to_seconds
from topostream_client.connection import stream_path

Json: TypeAlias = dict[str, Any]
Time: TypeAlias = float | str | datetime | None


class ControlMethods:
    """The part of `AsyncClient` for single channels, maintenance, and many incidents at once."""

    _request: Callable[..., Coroutine[Any, Any, Any]]

    async def configure_channel(self, /, stream: str, channel: str, **info: Any) -> Json:
        """Change these keys of a channel, or of a pattern, in `channel_info`. None unsets one."""
        body = {"channel_info": {channel: info}}
        return dict(await self._request("PATCH", stream_path(stream), body=body))

    async def add_maintenance(
        self,
        stream: str,
        duration: str | None = None,
        *,
        start: Time = None,
        end: Time = None,
        note: str | None = None,
    ) -> Json:
        """Add a window from `start`, by default now, for a `duration` like "2h" or until `end`."""
        times = {"from": start, "to": end}
        body: Json = {name: to_seconds(time) for name, time in times.items() if time is not None}
        body |= {"duration": duration, "note": note}
        return dict(await self._request("POST", stream_path(stream, "/maintenance"), body=body))

    async def end_maintenance(self, stream: str) -> Json:
        """End the maintenance that is under way, if any."""
        return dict(await self._request("POST", stream_path(stream, "/maintenance/end")))

    async def acknowledge_all(self, stream: str, incidents: Iterable[int] | None = None) -> int:
        """Acknowledge the incidents with these ids, or all of them. Return how many were not."""
        body = {"acknowledged": True, "ids": None if incidents is None else list(incidents)}
        answer = await self._request("PATCH", stream_path(stream, "/incidents"), body=body)
        return int(answer["changed"])
