"""Simulated readings with repeats of an event planted in them, stored with no model."""

import numpy as np

from tests.history.streams import START
from tests.store.bench import Bench
from topostream.schema.points import Columns, Points
from topostream.store import archiving, catalogue, keys, similar
from topostream.store.lease import Lease, Step
from topostream.store.points import Selection

SHAPES = {
    "bump": lambda x, rng: np.sin(np.pi * x) ** 2,
    "dip": lambda x, rng: -(np.sin(np.pi * x) ** 2),
    "step": lambda x, rng: np.ones_like(x),
    "ramp": lambda x, rng: x,
    "ringing": lambda x, rng: np.exp(-2 * x) * np.sin(6 * np.pi * x),
    "burst": lambda x, rng: rng.normal(0, 0.5, len(x)),
}


def background(n, channels, seed=0, periods=(86_400, 28_800, 3600, 600)):
    """Every channel has its own mix of a few cycles, its own scale and its own noise."""
    rng = np.random.default_rng(seed)
    cycles = np.sin(2 * np.pi * np.arange(n)[:, None] / periods)
    values = cycles @ rng.normal(0, 0.5, (len(periods), channels))
    values += 0.1 * rng.standard_normal((n, channels), np.float32)
    return values


def plant(values, channel, shape, starts, length, size=4.0):
    for start in starts:
        event = SHAPES[shape](np.linspace(0, 1, length), np.random.default_rng(start))
        values[start : start + length, channel] += size * event


class Stored(Bench):
    """A stream whose points are these readings."""

    async def fill(self, values, t=None, archived=0.0, change=None):
        """The first share `archived` goes to files. `change` may edit the records first."""
        names = [f"c{number}" for number in range(values.shape[1])]
        points = Points.blank(Columns(tuple(names), (), ()), len(values))
        points.records["seq"] = np.arange(1, len(values) + 1)
        points.records["t"] = START + np.arange(len(values)) if t is None else t
        points.records["values"] = values
        if change:
            change(points.records)
        await self.configure()
        changes, _ = (await self.record()).changed(names)
        (meta,) = keys.of_stream(self.name, ("meta",))
        await self.connection.command("HSET", meta, "channels", changes.meta["channels"])
        lease, _ = await Lease.claim(self.connection, self.name)
        for start in range(0, len(values), 20_000):
            position = await self.intake.command(self.name, {"do": "unfreeze"})
            await lease.commit(Step(position, 0, [points[start : start + 20_000]]), 10**9, 1000)
            while start < archived * len(values) and await archiving.publish(
                self.connection, self.name, archiving.FILE_BYTES
            ):
                await catalogue.evict(self.connection, self.name, 0)
        return self

    async def similar(self, start, length, limit=10, channels=None):
        """The matches for the seconds from `start`, counted from the first sample's time."""
        selection = Selection(start=START + start, end=START + start + length - 1)
        query = await similar.stretch_of(self.connection, self.name, selection)
        record = await self.record()
        channels = channels or record.channels
        return await similar.find(self.connection, record, query, limit, channels, True)


def offsets(found, starts):
    """How far each of `starts` is from the nearest of as many of the best matches, in seconds."""
    best = np.array([match.start - START for match in found.matches[: len(starts)]])
    return [float(np.abs(best - start).min()) for start in starts]
