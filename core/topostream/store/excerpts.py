"""A few short runs of a stream's points, spread evenly over a range that may be long."""

import numpy as np

from topostream.schema.points import Points
from topostream.store import points as stored_points
from topostream.store.connection import Connection
from topostream.store.points import Selection

RUN = 200
# Without a range: the stream's last week, or its latest so many points if that is more.
_RECENT_SECONDS = 7 * 86_400
_RECENT_POINTS = 2000


async def read(connection: Connection, name: str, times: Selection, runs: int) -> list[Points]:
    """At most `runs` times `RUN` points from the range of `times`, oldest first."""
    newest = await stored_points.read(connection, name, -RUN)
    if not newest.runs:
        return []
    if times.by_time:
        after, until = await _span(connection, name, times, newest.processed)
    else:
        # The median, as the last time may be a wild one.
        now = float(np.median(np.concatenate([run.t for run in newest.runs])))
        recent = Selection(start=now - _RECENT_SECONDS)
        after, _ = await _span(connection, name, recent, newest.processed)
        until = newest.processed
        after = max(min(after, until - _RECENT_POINTS), newest.first - 1)
    spans = [(after, until)]
    if until - after > runs * RUN:
        # A range is known only to its pages, so runs keep clear of its ends. The newest is exact.
        margin = min((until - after - runs * RUN) // (2 * runs), 256) if times.by_time else 0
        starts = np.linspace(after + margin, until - margin - RUN, runs).astype(int).tolist()
        spans = [(start, start + RUN) for start in starts]
    return [
        times.of(run)
        for span in spans
        async for run in stored_points.read_all(connection, name, *span)
    ]


async def _span(connection: Connection, name: str, times: Selection, last: int) -> tuple[int, int]:
    """The (after, until) of the pages that may hold these times."""
    location = await stored_points.locate(connection, name, times)
    ends = dict.fromkeys(location.files[:1] + location.files[-1:])
    in_files = [await stored_points.pages_in(connection, file, location.selection) for file in ends]
    index = np.concatenate([*in_files, location.extents[1:-1], location.pages])
    if not len(index):
        return location.tail_after, last
    after = max(int(index["first"].min()) - 1, location.selection.after)
    until = int(index["last"].max())
    # The tail has no index, and can follow on only from the newest page.
    return after, last if until >= location.tail_after else until
