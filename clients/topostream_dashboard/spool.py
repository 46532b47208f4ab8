"""A recording's points, kept on disk and read back thinned, so that memory stays bounded."""

import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from topostream.arrays import Array, Floats, Ints
from topostream.schema.points import Columns, Points

_CHUNK = 4096
# A map with memory needs the samples before a chunk to place the first ones in it.
_LEAD_IN = 200
# So many samples on each side of a marked one are kept unthinned.
_DETAIL = 100


class Buckets(NamedTuple):
    """Stretches of consecutive samples, one row each."""

    peaks: Array  # the record with the highest score
    first_seq: Ints
    first_mode: Ints
    low: Floats
    high: Floats
    expected: Floats


class Spool:
    """Stores a recording's points in a temporary file, and reads ranges of them downsampled."""

    def __init__(self) -> None:
        self.count = 0
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (closed with the spool)
        weakref.finalize(self, self._file.close)
        self._runs: list[tuple[Columns, int]] = []

    def add(self, points: Points) -> None:
        same = self._runs and self._runs[-1][0] == points.columns
        before = self._runs.pop()[1] if same else 0
        self._runs.append((points.columns, before + len(points)))
        self._file.seek(0, 2)
        self._file.write(points.records.tobytes())
        self.count += len(points)

    def thinned(
        self, budget: int, marked: Iterable[int], place: Callable[[Points], Points]
    ) -> Buckets:
        """About `budget` buckets of the points as `place` gives them, finer near `marked` seqs."""
        stride = -(-self.count // budget)
        detail = np.add.outer(np.fromiter(marked, np.int64), np.arange(-_DETAIL, _DETAIL + 1))
        parts: list[Buckets] = []
        lead_in: list[Points] = []
        for chunk in self._chunks(max(1, _CHUNK // stride) * stride):
            records = place(Points.join([*lead_in, chunk])).records[-len(chunk) :]
            starts = (np.arange(len(chunk)) % stride == 0) | np.isin(chunk.seq, detail)
            parts.append(_buckets(records, starts))
            lead_in = [chunk[-_LEAD_IN:]]
        return Buckets(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    def _chunks(self, size: int) -> Iterator[Points]:
        self._file.seek(0)
        for columns, count in self._runs:
            dtype = Points.dtype(columns)
            for done in range(0, count, size):
                data = self._file.read(min(size, count - done) * dtype.itemsize)
                yield Points(columns, np.frombuffer(data, dtype))


def _buckets(records: Array, starts: Array) -> Buckets:
    first = np.flatnonzero(starts)
    by_score = np.lexsort((-np.nan_to_num(records["score"], nan=-1), np.cumsum(starts)))
    known = np.add.reduceat(~np.isnan(records["expected"]), first, dtype=float)
    total = np.add.reduceat(np.nan_to_num(records["expected"]), first)
    return Buckets(
        records[by_score[first]],
        records["seq"][first],
        records["mode"][first].astype(np.int64),
        np.fmin.reduceat(records["values"], first),
        np.fmax.reduceat(records["values"], first),
        total / np.where(known > 0, known, np.nan),
    )
