"""The client's methods for alerts."""

from collections.abc import Callable, Coroutine
from typing import Any, TypeAlias

from topostream_client.connection import stream_path

Json: TypeAlias = dict[str, Any]


class AlertMethods:
    """The part of `AsyncClient` that tests alerts, and keeps history from causing them."""

    _request: Callable[..., Coroutine[Any, Any, Any]]

    async def alert_destinations(self) -> list[Json]:
        """Where the service sends alerts: each one's `id`, `label` and `streams`."""
        return list((await self._request("GET", "/v1/alerts/destinations"))["destinations"])

    async def test_alert(self, destination: int) -> Json:
        """Send a destination a test. The result has `delivered`, and the receiver's `answer`."""
        return dict(await self._request("POST", f"/v1/alerts/destinations/{destination:d}/test"))

    async def mark_replay(self, stream: str, seconds: float, alert: bool = False) -> None:
        """Say that what the stream gets in the next `seconds` is history; 0 ends that.

        Its incidents are then no alerts, or with `alert` all are, and its end is no silent feed.
        """
        body = {"seconds": seconds, "alert": alert}
        await self._request("PUT", stream_path(stream, "/replay"), body=body)
