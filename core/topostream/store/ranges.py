"""Which stored samples a relearn or a backtest would read, and whether it may."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from topostream.schema import tuning
from topostream.schema.jobs import JobError
from topostream.schema.limits import PastLimitError
from topostream.schema.points import Points
from topostream.schema.settings import Settings
from topostream.store import overview
from topostream.store import points as stored_points
from topostream.store.connection import Connection
from topostream.store.points import Selection
from topostream.store.streams import Record


@dataclass
class Span:
    """The selected points of one range: the `seq` of the first and the last, and how many."""

    selection: Selection
    first: int
    last: int
    samples: int


async def healthy(
    connection: Connection, record: Record, ranges: Sequence[tuning.Range], settings: Settings
) -> list[Span]:
    """Find healthy ranges, in the order of their samples. Raise if they cannot be learned."""
    spans = [
        await _find(connection, record, each, f"ranges.{number}: the range")
        for number, each in enumerate(ranges)
    ]
    spans.sort(key=lambda span: span.first)
    samples = sum(each.samples for each in merged(spans))
    if samples < (least := tuning.least_healthy(settings)):
        raise JobError(
            f"ranges: too short to learn from: they hold {samples:,} samples, and at least "
            f"{least} are needed"
        )
    most = _most(record, tuning.MAX_HEALTHY_SAMPLES, tuning.MAX_HEALTHY_VALUES)
    if samples > most:
        raise PastLimitError(
            f"ranges: they hold {samples:,} samples, and this stream can learn at most {most:,} at "
            "once; choose shorter ones"
        )
    return spans


async def tested(connection: Connection, record: Record, wanted: tuning.Range) -> Span:
    """Find a backtest's samples. Raise if there are none, or too many."""
    span = await _find(connection, record, wanted, "the range to test")
    most = _most(record, tuning.MAX_BACKTEST_SAMPLES, tuning.MAX_BACKTEST_VALUES)
    if span.samples > most:
        raise PastLimitError(
            f"the range to test holds {span.samples:,} samples, and a backtest of this stream may "
            f"take at most {most:,}; narrow it with from and to"
        )
    return span


def merged(spans: Sequence[Span]) -> list[Span]:
    """Spans in order, with those that overlap joined, so that no sample counts twice."""
    joined: list[Span] = []
    for span in spans:
        if joined and span.first <= joined[-1].last:
            before = joined.pop()
            last = max(before.last, span.last)
            samples = min(before.samples + span.samples, last - before.first + 1)
            span = Span(Selection(before.first - 1, last), before.first, last, samples)
        joined.append(span)
    return joined


async def read(connection: Connection, name: str, spans: Sequence[Span]) -> AsyncIterator[Points]:
    """Each point that any of `spans` selects, once and in order, from Redis or from files."""
    for group in merged(spans):
        inside = [span.selection for span in spans if group.first <= span.first <= group.last]
        async for run in stored_points.read_all(connection, name, group.first - 1, group.last):
            wanted = np.isin(run.seq, np.concatenate([each.of(run).seq for each in inside]))
            if wanted.any():
                yield run[wanted]


def is_timed(record: Record) -> bool:
    """Whether the stream's samples have times of their own. If not, points show their arrival."""
    if record.status.get("interval") or record.settings.interval:
        return True
    if not record.status.get("error"):
        return False
    # A halted model tells nothing of its clock.
    return record.number("t") != record.number("point_arrived")


def _most(record: Record, samples: int, values: int) -> int:
    return min(samples, values // max(1, len(record.channels)))


async def _find(connection: Connection, record: Record, wanted: tuning.Range, what: str) -> Span:
    processed = record.count("processed")
    until = processed if wanted.until is None else min(wanted.until, processed)
    selection = Selection(wanted.after or 0, until, wanted.start, wanted.end)
    found = await overview.read(connection, record.name, selection, 1)
    if not found:
        raise JobError(f"{what} holds no stored samples; {await _stored(connection, record)}")
    first = int(found.lows.seq[0])
    last = int(found.highs.seq[-1])
    return Span(replace(selection, after=first - 1, until=last), first, last, found.samples)


async def _stored(connection: Connection, record: Record) -> str:
    oldest = await stored_points.scan(connection, record.name, Selection(), 1)
    if not oldest:
        return "the stream has none"
    start = _in_words(float(oldest[0].t[0]))
    end = _in_words(record.number("t"))
    return f"those stored are {oldest[0].seq[0]} to {record.count('processed')}, {start} to {end}"


def _in_words(t: float | None) -> str:
    if t is None or not -6e10 < t < 2e11:
        return "an unknown time"
    return datetime.fromtimestamp(t, UTC).isoformat(timespec="seconds")
