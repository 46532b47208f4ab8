"""A body of lines, stored as samples: one stream for each series."""

import asyncio
import math
import time
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from topostream.schema.limits import Limits, PastLimitError
from topostream.schema.messages import Batch, is_text
from topostream.store import streams
from topostream.store.errors import BacklogFullError, ConflictError, UnavailableError
from topostream_client.names import stream_name
from topostream_service.dependencies import Service
from topostream_service.influx.lines import BadLine, parse

_MOST_FIELDS = 1_000_000
_REMEMBERED = 100_000
_STREAMS_AT_ONCE = 32
# A longer body is parsed off the event loop.
_SMALL_BODY = 32 * 1024
_PROBLEMS_KEPT = 100


class _Reading(NamedTuple):
    number: int
    nanoseconds: int | None
    values: dict[str, float]
    #: Tells it from every other line; None without a timestamp, where a repeat is a new reading.
    digest: int | None


@dataclass
class Outcome:
    """The progress of one body of lines: those stored, those rejected, and those waiting."""

    accepted: int = 0
    rejected: int = 0
    problems: list[BadLine] = field(default_factory=list)
    #: Why some streams could not be written just now, which `Writes.store` can try again.
    postponed: str | None = None
    waiting: dict[str, list[_Reading]] = field(default_factory=lambda: defaultdict(list))

    def reject(self, problem: BadLine, count: int = 1) -> None:
        self.rejected += count
        if len(self.problems) < _PROBLEMS_KEPT:
            self.problems.append(problem)


class Writes:
    """Stores line protocol as samples, and ignores lines that it has already stored.

    Line protocol has no message ids, and Telegraf retries a batch with newer lines added. So the
    latest lines stored are remembered one by one, and as in InfluxDB, writing the same fields at
    the same timestamp again changes nothing.

    Parameters
    ----------
    service : The parts of this API process.
    """

    def __init__(self, service: Service) -> None:
        self._service = service
        self._limits = service.config.limits
        # When each line was stored, in two generations.
        self._newer: dict[int | None, float] = {}
        self._older: dict[int | None, float] = {}
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def read(self, body: bytes, precision: str) -> Outcome:
        """Raises `PastLimitError` for a body that should be sent in parts."""
        if len(body) > _SMALL_BODY:
            outcome = await asyncio.to_thread(_read, body, precision, self._limits)
        else:
            outcome = _read(body, precision, self._limits)
        self._service.metrics.rejected.inc(outcome.rejected)
        return outcome

    async def store(self, outcome: Outcome) -> None:
        """Store what is waiting. One stream's trouble does not keep the others out."""
        outcome.postponed = None
        names = iter(list(outcome.waiting))

        async def work() -> None:
            for name in names:
                try:
                    async with self._turns.setdefault(name, asyncio.Lock()):
                        await self._drop_repeats(name, outcome)
                        await self._store(name, outcome.waiting[name][:], outcome)
                    del outcome.waiting[name]
                except (BacklogFullError, ConflictError) as error:
                    outcome.postponed = str(error)
                except UnavailableError as error:
                    outcome.postponed = str(error)
                    return

        await asyncio.gather(*(work() for _ in range(min(_STREAMS_AT_ONCE, len(outcome.waiting)))))

    async def _drop_repeats(self, name: str, outcome: Outcome) -> None:
        readings = outcome.waiting[name]
        stored = [self._newer.get(r.digest) or self._older.get(r.digest, 0.0) for r in readings]
        if not any(stored):
            return
        # A line stored before the stream was deleted is new to it.
        record = await streams.find(self._service.connection, name)
        created = (record.exists and record.number("created")) or math.inf
        new = [reading for reading, when in zip(readings, stored, strict=True) if when < created]
        self._service.metrics.duplicates.inc(len(new) < len(readings))
        outcome.accepted += len(readings) - len(new)
        outcome.waiting[name] = new

    async def _store(self, name: str, readings: list[_Reading], outcome: Outcome) -> None:
        if not readings:
            return
        try:
            await self._service.intake.store(name, [_batch(readings, self._limits)])
        except PastLimitError as error:
            if any(each.values.keys() != readings[0].values.keys() for each in readings):
                # It may be the fields of only some lines that are too many.
                await self._store(name, readings[: len(readings) // 2], outcome)
                await self._store(name, readings[len(readings) // 2 :], outcome)
                return
            self._service.metrics.count_refusal(error)
            outcome.reject(BadLine(readings[0].number, f"{name}: {error}"), len(readings))
        else:
            outcome.accepted += len(readings)
            if len(self._newer) >= _REMEMBERED:
                self._older = self._newer
                self._newer = {}
            digests = (each.digest for each in readings if each.digest is not None)
            self._newer.update(dict.fromkeys(digests, time.time()))
        del outcome.waiting[name][: len(readings)]


def _read(body: bytes, precision: str, limits: Limits) -> Outcome:
    if body.count(b"\n", 0, -1) >= limits.message_samples:
        raise PastLimitError(f"a message may hold at most {limits.message_samples:,} lines")
    if body.count(b"=") > _MOST_FIELDS:
        raise PastLimitError(f"a message may hold at most {_MOST_FIELDS:,} tags and fields")
    outcome = Outcome()
    names: dict[object, str] = {}
    for line in parse(body.decode("utf-8-sig", "surrogateescape"), precision):
        if isinstance(line, BadLine):
            outcome.reject(line)
            continue
        values = {key: value for key, value in line.fields.items() if not isinstance(value, str)}
        if problem := _limit_problem(values, limits):
            outcome.reject(BadLine(line.number, problem))
        elif values:
            if (series := (line.measurement, line.tags)) not in names:
                names[series] = stream_name([line.measurement, *(tag for _, tag in line.tags)])
            # Text is hashed with a secret; numbers are not, and -1 collides with -2.
            digest = None if line.nanoseconds is None else hash(repr(line[1:]))
            outcome.waiting[names[series]].append(
                _Reading(line.number, line.nanoseconds, values, digest)
            )
    return outcome


def _limit_problem(values: dict[str, float], limits: Limits) -> str | None:
    if len(values) > limits.channels:
        return f"a stream may have at most {limits.channels:,} channels"
    if max(map(len, values), default=0) > limits.name_length:
        return f"a field's name may have at most {limits.name_length} characters"
    if not is_text("".join(values)):
        return "a field's name is not UTF-8"
    return None


def _batch(readings: list[_Reading], limits: Limits) -> Batch:
    """Lines with one timestamp and different fields are one sample, as they are one point."""
    samples: list[tuple[float, dict[str, float]]] = []
    latest: dict[int | None, dict[str, float]] = {}
    for _, nanoseconds, values, _ in readings:
        sample = latest.get(nanoseconds)
        if nanoseconds is not None and sample and sample.keys().isdisjoint(values):
            sample.update(values)
        else:
            sample = dict(values)
            latest[nanoseconds] = sample
            samples.append((math.nan if nanoseconds is None else nanoseconds / 10**9, sample))
    channels = list(dict.fromkeys(chain.from_iterable(each.values for each in readings)))
    limits.check_channels(len(channels))
    limits.check_values(len(samples), len(channels))
    rows = [[t, *map(sample.get, channels)] for t, sample in samples]
    return Batch(channels, np.array(rows, np.float64))
