"""The `points` messages of `/live`, made from a commit's notice or from the store."""

from dataclasses import dataclass, field
from typing import Any

from topostream.schema.points import Points
from topostream.store import points as stored_points
from topostream.store.connection import Connection
from topostream_service.sockets import messages
from topostream_service.sockets.subscriptions import Subscription

_POINTS_AT_ONCE = 1000


@dataclass
class Update:
    """A `points` message, and how the stream stood when they were read."""

    created: float | None
    first: int
    processed: int
    message: bytes = b""
    last: int = 0
    layouts: dict[str, int] = field(default_factory=dict)


def announced(subscription: Subscription, after: int, values: bool) -> Update | None:
    """The latest notice's points, if they come straight after the `seq` `after`."""
    notice = subscription.notice
    if not notice.points or notice.points.records["seq"].item(0) != after + 1:
        return None
    if values not in subscription.encoded:
        update = Update(notice.created, 1, after + len(notice.points))
        subscription.encoded[values] = _with_points(update, [notice.points], values)
    found: Update = subscription.encoded[values]
    return found


async def read(connection: Connection, name: str, after: int, values: bool) -> Update:
    """The next stored points after the `seq` `after`."""
    stretch = await stored_points.read(connection, name, after, after + _POINTS_AT_ONCE)
    update = Update(stretch.created, stretch.first, stretch.processed)
    return _with_points(update, stretch.runs, values) if stretch.runs else update


def _with_points(update: Update, runs: list[Points], values: bool) -> Update:
    rows = [row for run in runs for row in _rows(run, values)]
    update.message = messages.points(rows)
    update.last = rows[-1]["seq"]
    layouts = runs[-1].records["layouts"][-1].tolist()
    update.layouts = dict(zip(runs[-1].columns.maps, layouts, strict=True))
    return update


def _rows(points: Points, values: bool) -> list[dict[str, Any]]:
    rows = points.rows()
    if values:
        for row, readings in zip(rows, points.records["values"].tolist(), strict=True):
            row["values"] = dict(zip(points.columns.channels, readings, strict=True))
    return rows
