"""Redis's clock, which stamps every arrival, and the ages that can be trusted by it.

Each worker's heartbeat notes the time. A time that is behind the last one noted, or far ahead of
it, is recorded as a step: the clock was set, or nothing was running. Ages leave the steps out.
"""

from collections.abc import Sequence
from typing import NamedTuple

import orjson

from topostream.store import keys, streams
from topostream.store.connection import Connection
from topostream.store.script import Script

_READ = Script("read_clock")
_START = Script("start_clock")


class Step(NamedTuple):
    """The times on either side of a step of the clock, in epoch seconds."""

    before: float
    after: float


class Reading(NamedTuple):
    """The server's time in epoch seconds, and the steps that led to it, oldest first."""

    now: float
    steps: Sequence[Step]

    def cutoff(self, seconds: float) -> float:
        """The lowest time that the clock has shown in the last `seconds` of running.

        Whatever bears an earlier time is truly older than that, wherever the clock has been.

        >>> Reading(9010, [Step(before=1000, after=9000)]).cutoff(100)
        910
        """
        time = self.now
        lowest = self.now
        for step in reversed(self.steps):
            if time - step.after >= seconds:
                break
            seconds -= time - step.after
            lowest = min(lowest, step.after)
            time = step.before
        return min(lowest, time - seconds)


async def read(connection: Connection) -> Reading:
    now, steps = await connection.run_on(_READ, [keys.CLOCK])
    return Reading(float(now), [Step(*map(float, step)) for step in orjson.loads(steps) or ()])


async def cutoff(connection: Connection, seconds: float) -> float:
    """The arrival time before which data is over `seconds` old. Delete by age only with this."""
    return (await read(connection)).cutoff(seconds)


async def start(connection: Connection) -> None:
    """Where no time has been noted, as in an earlier release's data, note the latest arrival."""
    if await connection.command("HEXISTS", keys.CLOCK, "seen"):
        return
    records = await streams.records(connection, await streams.names(connection))
    if latest := max((record.number("arrived") or 0 for record in records), default=0):
        await connection.run_on(_START, [keys.CLOCK], latest / 1000)
