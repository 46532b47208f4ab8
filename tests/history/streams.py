"""Streams of random points, committed as a worker would, with no model."""

from itertools import groupby

import numpy as np
import pyarrow.parquet as pq

from tests.store.bench import Bench
from topostream.schema.points import Columns, Points
from topostream.store import archiving, catalogue, keys, log
from topostream.store import points as stored_points
from topostream.store.lease import Lease, Step

START = 1_735_689_600.0
CHANNELS = tuple(f"c{number}" for number in range(40))
USUAL = Columns(CHANNELS[:3], ("oving",), ("level",))


def random_points(columns, first, t, seed=0):
    """Every field is filled, and some of each are blank."""
    rng = np.random.default_rng([seed, first])
    points = Points.blank(columns, len(t))
    records = points.records
    for field in records.dtype.names:
        shape = records[field].shape
        if records[field].dtype.kind == "f":
            records[field] = np.where(rng.random(shape) < 0.05, np.nan, rng.normal(size=shape))
        else:
            records[field] = rng.integers(0, 2, shape)
    records["values"][:, ::2] = records["values"][:, ::2].round(1)
    records["score"] = np.abs(records["score"]) / 5
    records["blamed"] = rng.integers(-1, len(columns.channels), records["blamed"].shape)
    records["seq"] = np.arange(first, first + len(t))
    records["t"] = t
    return points


def assert_same(found, expected):
    """Bit for bit, and under the same columns point by point."""

    def flat(runs):
        groups = groupby(runs, lambda run: run.columns)
        return [(key, b"".join(run.records.tobytes() for run in same)) for key, same in groups]

    assert flat(found) == flat(expected)


def seqs_in(folder):
    """The `seq` of every row that a reader of the folder finds."""
    paths = sorted(folder.glob("**/*.parquet"))
    columns = [pq.ParquetFile(path).read(["seq"])["seq"].to_pylist() for path in paths]
    return sorted(seq for column in columns for seq in column)


class Stream(Bench):
    def __init__(self, connection, name="s", channels=CHANNELS, seed=0):
        super().__init__(connection, name=name)
        self.runs = []
        self.count = 0
        self._channels = channels
        self._seed = seed
        self._lease = None

    async def add(self, n, columns=USUAL, t=None, step=1.0):
        """Commit `n` points, which arrive now."""
        if not self._lease:
            await self.configure()
            changes, _ = (await self.record()).changed(list(self._channels))
            (meta,) = keys.of_stream(self.name, ("meta",))
            await self.connection.command("HSET", meta, "channels", changes.meta["channels"])
            self._lease, _ = await Lease.claim(self.connection, self.name)
        position = await self.intake.command(self.name, {"do": "unfreeze"})
        t = START + step * (self.count + np.arange(n)) if t is None else t
        run = random_points(columns, self.count + 1, t, self._seed)
        await self._lease.commit(Step(position, 0, [run]), 10**9, 1000)
        self.runs.append(run)
        self.count += n
        return log.order(position)[0] / 1000

    async def archive(self, file_bytes=archiving.FILE_BYTES):
        """Move all that can be moved out of Redis."""
        while await archiving.publish(self.connection, self.name, file_bytes):
            await catalogue.evict(self.connection, self.name, 0)

    async def catalogue(self):
        return await catalogue.read(self.connection, self.name)

    async def read(self, after=0):
        runs = stored_points.read_all(self.connection, self.name, after, stored_points.LAST_SEQ)
        return [run async for run in runs]
