"""A range of any length in a bounded number of buckets, keeping its extremes."""

from dataclasses import dataclass

import numpy as np

from topostream.arrays import Array, Ints
from topostream.schema.points import Points
from topostream.store import points as stored_points
from topostream.store import streams
from topostream.store.connection import Connection
from topostream.store.points import Selection

# Beyond this much, whole pages are read as their summaries.
_EXACT_BYTES = 16 * 1024 * 1024
_SUMMARIES_AT_ONCE = 1000


@dataclass
class Overview:
    """One record per bucket in each of `lows`, `highs` and `peaks`; see `pages.summarise`."""

    samples: int
    lows: Points
    highs: Points
    peaks: Points


async def read(
    connection: Connection, name: str, selection: Selection, budget: int
) -> Overview | None:
    """None if no point is selected."""
    point_bytes = (await streams.get(connection, name)).count("point_bytes")
    index, tail_after = await stored_points.touched_pages(connection, name, selection)
    start, end = selection.times
    whole = (index["first"] > selection.after) & (index["last"] <= selection.until)
    whole &= (index["t_min"] >= start) & (index["t_max"] <= end)
    size = int((index["last"] - index["first"] + 1).sum())
    whole &= size * point_bytes > _EXACT_BYTES

    parts: list[tuple[Points, Points, Points, Ints]] = []
    summarised = index[whole]
    for at in range(0, len(summarised), _SUMMARIES_AT_ONCE):
        for after, until in stored_points.spans(summarised[at : at + _SUMMARIES_AT_ONCE]):
            for run in await stored_points.read_summaries(connection, name, after + 1, until):
                parts.append((run[::3], run[1::3], run[2::3], run.seq[1::3] - run.seq[::3] + 1))
    for after, until in [*stored_points.spans(index[~whole]), (tail_after, selection.until)]:
        async for run in stored_points.read_all(connection, name, after, until):
            if len(run := selection.of(run)):
                parts.append((run, run, run, np.ones(len(run), np.int64)))
    if not parts:
        return None
    parts.sort(key=lambda part: int(part[0].seq[0]))
    lows, highs, peaks, counts = zip(*parts, strict=True)
    low = Points.join(lows)
    high = Points.join(highs)
    peak = Points.join(peaks)
    return _merged(low, high, peak, np.concatenate(counts), budget)


def _merged(lows: Points, highs: Points, peaks: Points, counts: Ints, budget: int) -> Overview:
    samples = int(counts.sum())
    bucket = (np.cumsum(counts) - counts) // -(-samples // budget)
    starts = np.flatnonzero(np.diff(bucket, prepend=-1))
    low = lows[starts]
    high = highs[np.append(starts[1:], len(counts)) - 1]
    for field in ("score", "values"):
        low.records[field] = np.fmin.reduceat(lows.records[field], starts)
        high.records[field] = np.fmax.reduceat(highs.records[field], starts)
    low.records["expected"] = _means(lows.records["expected"], counts, starts)
    by_score = np.lexsort((-np.nan_to_num(peaks.score, nan=-1), bucket))
    return Overview(samples, low, high, peaks[by_score[starts]])


def _means(values: Array, counts: Ints, starts: Ints) -> Array:
    weights = ~np.isnan(values) * counts[:, None]
    with np.errstate(all="ignore"):
        totals = np.add.reduceat(np.nan_to_num(values) * weights, starts)
        means: Array = totals / np.add.reduceat(weights, starts)
    return means
