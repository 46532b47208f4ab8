"""Appends every transport's samples, and every command, to the streams' logs."""

import sys
import time
from collections.abc import Awaitable, Callable, Collection, Sequence
from functools import partial
from itertools import accumulate
from typing import Any, TypeVar

import numpy as np

from topostream.arrays import Floats
from topostream.schema.limits import LEAST_SILENCE, Limits, PastLimitError
from topostream.schema.messages import Batch
from topostream.schema.responses import Ack
from topostream.schema.settings import Settings
from topostream.store import log, streams
from topostream.store.appender import Appender, Message, Written
from topostream.store.connection import Connection
from topostream.store.errors import (
    BacklogFullError,
    DiskFullError,
    UnavailableError,
    UnknownStreamError,
)
from topostream.store.streams import Record
from topostream_service.api import channel_places, stream_status
from topostream_service.api.metrics import Metrics

Result = TypeVar("Result")
_CACHED_STREAMS = 20_000
# Each try that fails does so because another writer's succeeded.
_TRIES = 200


class Intake:
    """Checks samples, settings and commands against the limits, and appends them to the log.

    Parameters
    ----------
    connection : The store.
    limits : What a sender may send.
    metrics : Counts what is stored and refused.
    wait_replicas : How many replicas must have a write before it is acknowledged.
    """

    def __init__(
        self, connection: Connection, limits: Limits, metrics: Metrics, wait_replicas: int = 0
    ) -> None:
        self.limits = limits
        self._connection = connection
        self._appender = Appender(connection, limits.backlog)
        self._metrics = metrics
        self._wait_replicas = wait_replicas
        # Only hints: the log refuses anything written for an out-of-date revision.
        self._known: dict[str, Record] = {}

    async def store(self, name: str, batches: Sequence[Batch]) -> list[Ack]:
        """Store `batches` in order, all or none, creating the stream if need be. Return their acks.

        Raises `PastLimitError`; or `BacklogFullError` or `UnavailableError`, worth trying again.
        """
        began = time.perf_counter()
        try:
            # Usually the stream is as it was last time, and one call to Redis does it.
            record = self._known.get(name)
            written = None
            if record and self._is_ready(batches, record):
                message = (batches[0].table, batches[0].producer, batches[0].id)
                written = await self._appender.append(
                    name, record.revision, [message], None, record.settings
                )
            elif record and (tables := self._tables_if_unchanged(batches, record)):
                written = await self._append(batches, tables, record)
            written = written or await self._retry_on_conflict(
                name, partial(self._append_with_changes, batches)
            )
        except BacklogFullError:
            # The next try will then look first, and not send Redis the samples in vain.
            self._known.pop(name, None)
            self._metrics.refused.labels("backlog").inc(len(batches))
            raise
        except UnavailableError as error:
            reason = "disk_full" if isinstance(error, DiskFullError) else "unavailable"
            self._metrics.refused.labels(reason).inc(len(batches))
            raise
        self._metrics.store_seconds.observe(time.perf_counter() - began)
        return self._acks(batches, written)

    async def configure(
        self, name: str, change: Callable[[Record], Settings]
    ) -> tuple[Record, Settings, str]:
        """Log the settings `change(record)`. Return the old record, them, and their position."""

        async def attempt(record: Record) -> tuple[Record, Settings, str] | None:
            settings = change(record)
            await self.admit(record, settings, len(record.channels))
            written = await self._write(record, (), record.changed(settings=settings)[0])
            return written and (record, settings, written.position)

        return await self._retry_on_conflict(name, attempt)

    async def command(self, name: str, command: dict[str, Any]) -> str:
        """Log a command for the stream's model. Return its position."""

        async def attempt(record: Record) -> str | None:
            if not record.exists:
                raise UnknownStreamError(name)
            changes, _ = record.changed()
            changes.commands.append(command)
            written = await self._write(record, (), changes)
            return written and written.position

        return await self._retry_on_conflict(name, attempt)

    async def admit(
        self, record: Record, settings: Settings, channels: int, in_use: int = 0
    ) -> None:
        """Check a stream's new shape against the limits, and list the stream if it is new.

        `channels` counts retired ones too. `in_use` does not, and is given if it may have grown.
        """
        self.limits.check_channels(in_use)
        self.limits.check_columns(channels)
        self.limits.check_values(settings.baseline, channels, "a baseline")
        limit = self.limits.streams
        if not record.exists and not await streams.register(self._connection, record.name, limit):
            raise PastLimitError(f"this service may have at most {limit:,} streams")

    async def _retry_on_conflict(
        self, name: str, attempt: Callable[[Record], Awaitable[Result | None]]
    ) -> Result:
        """Call `attempt` with the stream's record, and again if None says that it has changed."""
        for _ in range(_TRIES):
            if result := await attempt(await streams.find(self._connection, name)):
                return result
        raise UnavailableError(f"{name} keeps being changed by others")

    def _is_ready(self, batches: Sequence[Batch], known: Record) -> bool:
        """Whether this is one message that can be appended as it is, with nothing to follow."""
        batch = batches[0]
        single = len(batches) == 1 and len(batch.table) == 1
        return single and batch.channels == known.channels and not self._wait_replicas

    def _tables_if_unchanged(self, batches: Sequence[Batch], known: Record) -> list[Floats] | None:
        """The tables to append, or None if the cached record `known` is not enough to decide."""
        try:
            tables = self._tables(batches, known)
        except (KeyError, PastLimitError):
            return None
        return tables if any(map(len, tables)) else None

    def _tables(self, batches: Sequence[Batch], record: Record) -> list[Floats]:
        """Each batch's table under the stream's channels; `KeyError` if the stream lacks one."""
        channels = record.channels
        tables = [batch.table for batch in batches]
        self.limits.check_values(sum(map(len, tables)), len(channels))
        for index, batch in enumerate(batches):
            if batch.channels != channels:
                tables[index] = _widened(batch, record)
        return tables

    async def _append_with_changes(
        self, batches: Sequence[Batch], record: Record
    ) -> Written | None:
        named = dict.fromkeys(name for b in batches if len(b.table) for name in b.channels)
        if not named:
            return Written(
                "", [False] * len(batches), [stream_status.received(record)] * len(batches)
            )
        changes = None
        after = record
        if new := [name for name in named if name not in record.columns]:
            changes, after = await self._with_channels(record, named, new)
        tables = self._tables(batches, after)
        if stream_status.backlog(record) >= self.limits.backlog > 0:
            raise BacklogFullError(record.name, self.limits.backlog)
        if written := await self._append(batches, tables, record, changes):
            if len(self._known) >= _CACHED_STREAMS:
                self._known.clear()
            self._known[record.name] = after
        return written

    async def _with_channels(
        self, record: Record, named: Collection[str], new: list[str]
    ) -> tuple[log.Changes, Record]:
        """The changes that add the `new` among the channels `named`, and their result."""
        in_use = channel_places.in_use(record, named)
        backlog = stream_status.backlog(record)
        if len(named) <= self.limits.channels < in_use and backlog >= LEAST_SILENCE:
            # Once the worker has caught up, more channels may prove to be silent.
            raise BacklogFullError(record.name, backlog)
        await self.admit(record, record.settings, len(record.channels) + len(new), in_use)
        changes, after = record.changed(channels=new)
        if silent := channel_places.to_retire(record, named, self.limits):
            changes.commands.append(log.retirement(silent, LEAST_SILENCE))
        return changes, after

    async def _append(
        self,
        batches: Sequence[Batch],
        tables: list[Floats],
        record: Record,
        changes: log.Changes | None = None,
    ) -> Written | None:
        if len(batches) == 1 or any(batch.producer for batch in batches):
            return await self._write(record, list(map(_message, batches, tables)), changes)
        # With no resend to look for, many small messages may as well be one log entry.
        written = await self._write(record, [(np.concatenate(tables), None, None)], changes)
        return written and _split_result(written, tables, record)

    async def _write(
        self, record: Record, messages: Sequence[Message], changes: log.Changes | None
    ) -> Written | None:
        written = await self._appender.append(
            record.name, record.revision, messages, changes, record.settings
        )
        if written and not record.exists:
            # Again, in case a delete took the name off the list in between.
            await streams.register(self._connection, record.name, sys.maxsize)
        if written and self._wait_replicas:
            await self._connection.wait_for_replicas(record.name, self._wait_replicas)
        return written

    def _acks(self, batches: Sequence[Batch], written: Written) -> list[Ack]:
        acks = []
        stored = 0
        for batch, duplicate, seq in zip(batches, written.duplicates, written.seqs, strict=True):
            if duplicate:
                self._metrics.duplicates.inc()
            else:
                stored += len(batch.table)
                if batch.rejected:
                    self._metrics.rejected.inc(len(batch.rejected))
            acks.append(
                Ack(
                    id=batch.id,
                    accepted=len(batch.table),
                    rejected=batch.rejected,
                    seq=seq,
                    duplicate=bool(duplicate),
                )
            )
        self._metrics.accepted.inc(stored)
        return acks


def _widened(batch: Batch, record: Record) -> Floats:
    table = np.full((len(batch.table), len(record.channels) + 1), np.nan)
    if len(table):
        table[:, [0, *(record.columns[name] + 1 for name in batch.channels)]] = batch.table
    return table


def _message(batch: Batch, table: Floats) -> Message:
    return table, batch.producer, batch.id


def _split_result(written: Written, tables: list[Floats], record: Record) -> Written:
    """What each table would have been told, had they not gone as one message."""
    # Readings that have still to be aligned do not move `seq`.
    ends = list(accumulate(0 if record.settings.interval else len(table) for table in tables))
    before = written.seqs[0] - ends[-1]
    return Written(written.position, [False] * len(ends), [before + end for end in ends])
