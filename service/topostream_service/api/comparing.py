"""Reads the streams of a comparison, and has it worked out off the event loop."""

import asyncio

import numpy as np

from topostream.arrays import nullable
from topostream.comparison import Machine, compare
from topostream.schema.limits import PastLimitError
from topostream.schema.plant import Comparison
from topostream.schema.points import Points
from topostream.store import excerpts, streams
from topostream.store.connection import Connection
from topostream.store.errors import UnavailableError, UnknownStreamError
from topostream.store.points import Selection
from topostream.store.streams import Record

MAX_STREAMS = 1000
MAX_CHANNELS = 500
MAX_CHANNELS_IN_ALL = 20_000
_MAX_READINGS = 300_000
_MAX_WAITING = 8
# The streams share so many runs of points, and their channels so many, within these bounds.
_RUNS = 600
_CHANNEL_RUNS = 30_000
_FEWEST_RUNS = 3
_MOST_RUNS = 12
_STREAMS_AT_ONCE = 16


class Comparer:
    """Makes one comparison at a time, so that many requests cannot take the API's memory or CPU.

    Parameters
    ----------
    connection : An open connection to the store.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._turn = asyncio.Lock()
        self._waiting = 0

    async def compare(self, match: str, times: Selection, readings: int) -> Comparison:
        """Compare the streams that match, giving up to `readings` samples of each as well."""
        names = await streams.matching(self._connection, match)
        _check(len(names), MAX_STREAMS, "streams")
        records = await streams.records(self._connection, names)
        channels = [name for record in records for name in _watched(record)]
        _check(len(set(channels)), MAX_CHANNELS, "different channels")
        _check(len(channels), MAX_CHANNELS_IN_ALL, "channels in all")
        runs = min(_RUNS // (len(records) or 1), _CHANNEL_RUNS // (len(channels) or 1), _MOST_RUNS)
        if self._waiting >= _MAX_WAITING:
            raise UnavailableError("too many comparisons are under way")
        self._waiting += 1
        try:
            async with self._turn:
                machines = await self._machines(records, times, max(runs, _FEWEST_RUNS))
                readings = min(readings, _MAX_READINGS // (len(channels) or 1))
                return await asyncio.to_thread(_compared, machines, readings)
        finally:
            self._waiting -= 1

    async def _machines(self, records: list[Record], times: Selection, runs: int) -> list[Machine]:
        machines: list[Machine | None] = []
        for start in range(0, len(records), _STREAMS_AT_ONCE):
            some = records[start : start + _STREAMS_AT_ONCE]
            machines += await asyncio.gather(*(self._machine(each, times, runs) for each in some))
        return [machine for machine in machines if machine]

    async def _machine(self, record: Record, times: Selection, runs: int) -> Machine | None:
        try:
            found = await excerpts.read(self._connection, record.name, times, runs)
        except UnknownStreamError:
            return None
        return await asyncio.to_thread(_machine, record, found)


def _watched(record: Record) -> list[str]:
    settings = record.settings
    if not settings.channel_info:
        return record.channels
    return [name for name in record.channels if settings.info(name).role != "ignore"]


def _check(count: int, most: int, what: str) -> None:
    if count > most:
        raise PastLimitError(f"a comparison takes at most {most:,} {what}, and these are {count:,}")


def _machine(record: Record, runs: list[Points]) -> Machine:
    if not runs:
        return Machine(record.name, [], np.empty((0, 0)))
    points = Points.join(runs)
    running = points.records["values"][points.off == 0]
    return Machine(record.name, points.columns.channels, running, record.settings)


def _compared(machines: list[Machine], readings: int) -> Comparison:
    comparison = compare(machines)
    by_name = {machine.name: machine for machine in machines}
    for stream in comparison.streams if readings else ():
        machine = by_name[stream.name]
        rows = np.sort(np.random.default_rng(0).permutation(machine.samples)[:readings])
        stream.readings = {name: nullable(each[rows]) for name, each in machine.readings.items()}
    return comparison
