"""The client for asyncio. `Client` is the same without `await`."""

import asyncio
import os
from collections.abc import AsyncGenerator, Callable, Iterable
from datetime import datetime
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypedDict, Unpack

from numpy.typing import ArrayLike

from topostream.schema import binary
from topostream.schema.times import to_seconds
from topostream_client import live
from topostream_client.alerts import AlertMethods
from topostream_client.connection import DEFAULT_URL, Connection, ServiceError, stream_path
from topostream_client.controls import ControlMethods
from topostream_client.fleet import FleetMethods
from topostream_client.history import HistoryMethods
from topostream_client.modes import ModeMethods
from topostream_client.samples import Block, Rejected, to_blocks
from topostream_client.tuning import TuningMethods
from topostream_client.uploads import FileMethods
from topostream_client.writer import AsyncWriter, Receipt

if TYPE_CHECKING:
    import pandas as pd

Json: TypeAlias = dict[str, Any]
Time: TypeAlias = float | str | datetime | None
_NOT_NUMBERS = ("channel", "channels", "parts", "values", "downtime")


class PointQuery(TypedDict, total=False):
    """Which points: by `seq` (`after`, `until`) or by time (`start`, `end`).

    `limit` keeps the oldest so many; `budget` thins the whole range to so many instead.
    """

    after: int
    until: int
    start: Time
    end: Time
    limit: int
    budget: int
    layout: str
    explain: bool


class AsyncClient(
    HistoryMethods,
    FileMethods,
    AlertMethods,
    ControlMethods,
    FleetMethods,
    TuningMethods,
    ModeMethods,
):
    """An asyncio client of one topostream service.

    Parameters
    ----------
    url : The service's address. By default, TOPOSTREAM_URL.
    token : The access token. By default, TOPOSTREAM_TOKEN.
    patience : Once the service has answered, a failure is retried for this many seconds before
        `Unreachable` is raised. With `math.inf` it is retried for ever, from the first try.
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, patience: float = 120.0
    ) -> None:
        url = url or os.environ.get("TOPOSTREAM_URL") or DEFAULT_URL
        self._connection = Connection(url, token or os.environ.get("TOPOSTREAM_TOKEN"), patience)
        self._request = self._connection.request
        self.url = self._connection.url

    async def close(self) -> None:
        await self._connection.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *error: object) -> None:
        await self.close()

    def writer(
        self,
        stream: str,
        batch: int = 1000,
        linger: float = 0.05,
        window: int = 8,
        on_reject: Callable[[Rejected], None] | None = None,
    ) -> AsyncWriter:
        """A writer for a feed that goes on. Use it in `async with`, which flushes at the end."""
        return AsyncWriter(self._connection, stream, batch, linger, window, on_reject)

    async def send(
        self,
        stream: str,
        samples: Any,
        channels: Iterable[str] | None = None,
        t: ArrayLike | None = None,
    ) -> Receipt:
        """Send dicts, a data frame, or an array with its `channels`, and wait until stored."""
        async with self.writer(stream) as writer:
            await writer.write(samples, channels, t)
        return writer.receipt

    async def wait(self, stream: str, seq: int | None = None) -> Json:
        """Wait for the points of all samples so far, or up to `seq`. Return the status."""
        pause = 0.02
        status = await self.status(stream)
        # Not `received`: with an interval, that counts only the rows made so far.
        taken = status["readings"]
        while True:
            if status["state"] == "error":
                raise ServiceError(f"{stream} has stopped scoring: {status['error']}")
            drained = status["readings"] - status["backlog"] >= taken
            if drained if seq is None else status["processed"] >= seq:
                return status
            await asyncio.sleep(pause)
            pause = min(1.5 * pause, 0.5)
            status = await self.status(stream)

    async def streams(self) -> list[Json]:
        """Every stream's state and latest score."""
        return await self._pages("/v1/streams", "streams", "after", {"limit": 1000})

    async def status(self, stream: str) -> Json:
        """The stream's state, channels, counts and settings."""
        return await self._object("GET", stream)

    async def configure(self, /, stream: str, **settings: Any) -> Json:
        """Change these settings and keep the others, creating the stream if need be."""
        answer: Json = await self._connection.configure(stream, settings)
        return answer

    async def delete(self, stream: str) -> None:
        await self._request("DELETE", stream_path(stream))

    async def points(self, stream: str, **query: Unpack[PointQuery]) -> list[Json]:
        """All the points that match, oldest first."""
        params: Json = dict(query)
        params |= _range(params.pop("start", None), params.pop("end", None))
        wanted = params.get("limit")
        params["limit"] = min(wanted or live.PAGE, live.PAGE)
        return await self._pages(stream_path(stream, "/points"), "points", "after", params, wanted)

    async def frame(self, stream: str, **query: Unpack[PointQuery]) -> "pd.DataFrame":
        """`points` as a pandas data frame, indexed by time in UTC."""
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("frame() needs pandas: pip install pandas") from None
        points = await self.points(stream, **query)
        frame = pd.DataFrame(points, columns=None if points else ["seq", "t", "score", "outlier"])
        numeric = frame.columns.difference(["seq", "outlier", "missing", *_NOT_NUMBERS])
        frame = frame.astype(dict.fromkeys(numeric, float))
        # Whole microseconds: finer digits of an epoch float are rounding noise.
        microseconds = (frame.pop("t") * 1e6).round()
        frame.index = pd.DatetimeIndex(microseconds.to_numpy().astype("M8[us]"), tz="UTC", name="t")
        return frame

    async def latest(self, stream: str) -> Json:
        """The newest point, with its explanation."""
        return await self._object("GET", stream, "/latest")

    async def incidents(self, stream: str, start: Time = None, end: Time = None) -> list[Json]:
        """The incidents that overlap the range, newest first."""
        path = stream_path(stream, "/incidents")
        return await self._pages(path, "incidents", "before", _range(start, end) | {"limit": 1000})

    async def acknowledge(self, stream: str, incident: int) -> Json:
        body = {"acknowledged": True}
        return await self._object("PATCH", stream, f"/incidents/{incident:d}", body)

    async def accept(self, stream: str, incident: int) -> Json:
        """Take an incident's state as normal, whether it is open or closed."""
        return await self._object("PATCH", stream, f"/incidents/{incident:d}", {"accepted": True})

    async def name_incident(self, stream: str, incident: int, label: str | None) -> Json:
        """Make an incident an example of the fault `label`. None takes its name away."""
        return await self._object("PATCH", stream, f"/incidents/{incident:d}", {"label": label})

    async def known_faults(self, stream: str) -> list[Json]:
        """The names given to the stream's incidents, each with its examples."""
        return list((await self._object("GET", stream, "/faults"))["faults"])

    async def forget_fault(self, stream: str, label: str) -> None:
        """Take this name from every incident that has it."""
        await self._request("DELETE", stream_path(stream, "/faults"), {"label": label})

    async def map(self, stream: str, name: str) -> Json:
        """The current projection of one map."""
        if not name.isidentifier():
            raise ValueError(f'expected a map such as "oving", got {name[:40]!r}')
        return await self._object("GET", stream, f"/maps/{name}")

    async def cycles(self, stream: str, start: Time = None, end: Time = None) -> Json:
        """Each cycle's curve and outlierness, and the nominal curve."""
        answer: Json = await self._request(
            "GET", stream_path(stream, "/cycles"), _range(start, end)
        )
        return answer

    async def project(
        self,
        stream: str,
        samples: Any,
        channels: Iterable[str] | None = None,
        t: ArrayLike | None = None,
    ) -> list[Json]:
        """Place and score samples as if they came next, without storing or learning them."""
        blocks = []
        for part in to_blocks(samples, channels, t):
            if isinstance(part, Rejected):
                raise ValueError(f"sample {part.index}: {part.reason}")
            blocks.append(part)
        if not blocks:
            return []
        block = Block.join(blocks)
        body = binary.encode(block.channels, block.values, block.t)
        return list((await self._object("POST", stream, "/project", body))["points"])

    def messages(
        self, stream: str, after: int | None = None, maps: bool = False, values: bool = False
    ) -> AsyncGenerator[Json, None]:
        """Every message of `/live`, for ever, resuming after a lost connection."""
        return live.follow(
            self._connection, stream, {"after": after, "maps": maps, "values": values}
        )

    def subscribe(
        self, stream: str, after: int | None = None, values: bool = False
    ) -> AsyncGenerator[Json, None]:
        """Each point after `after` (default: from now on), once and in order, for ever."""
        params = {"after": after, "maps": False, "values": values}
        return live.follow(self._connection, stream, params, live.points_of)

    async def _object(self, method: str, stream: str, rest: str = "", body: Any = None) -> Json:
        answer: Json = await self._request(method, stream_path(stream, rest), body=body)
        return answer

    async def _pages(
        self, path: str, key: str, cursor: str, params: Json, wanted: int | None = None
    ) -> list[Json]:
        found: list[Json] = []
        while wanted is None or len(found) < wanted:
            page = await self._request("GET", path, params)
            found += page[key]
            if page.get("next") is None:
                break
            params = params | {cursor: page["next"]}
        return found[:wanted]


def _range(start: Time, end: Time) -> Json:
    times = {"from": start, "to": end}
    return {name: to_seconds(time) for name, time in times.items() if time is not None}
