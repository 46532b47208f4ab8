"""Numbers kept on disk between reading a file and using it, so that memory stays flat."""

import io
from collections.abc import Iterator
from typing import IO

import numpy as np

from topostream.arrays import Floats, Ints

_NUMBERS_AT_ONCE = 250_000
_RUN = 200_000
_INDEX_EVERY = 1024


class Spool:
    """A (rows, width) table of floats, kept in `file` and added to at the end."""

    def __init__(self, file: IO[bytes], width: int) -> None:
        self._file = file
        self._width = width
        self.rows = 0

    def add(self, table: Floats) -> None:
        self._file.seek(0, io.SEEK_END)
        self._file.write(table.tobytes())
        self.rows += len(table)

    def read(self, start: int, stop: int) -> Floats:
        self._file.seek(8 * self._width * start)
        data = self._file.read(8 * self._width * (min(stop, self.rows) - start))
        return np.frombuffer(data, np.float64).reshape(-1, self._width)

    def tables(self, backwards: bool = False) -> Iterator[Floats]:
        size = max(1, _NUMBERS_AT_ONCE // self._width)
        starts = range(0, self.rows, size)
        for start in reversed(starts) if backwards else starts:
            yield self.read(start, start + size)[:: -1 if backwards else 1]

    def taken(self, rows: Ints) -> Iterator[Floats]:
        """These rows, in this order."""
        size = max(1, _NUMBERS_AT_ONCE // self._width)
        for start in range(0, len(rows), size):
            some = rows[start : start + size]
            runs = np.split(some, np.flatnonzero(np.abs(np.diff(some)) != 1) + 1)
            parts = [self.read(run.min(), run.max() + 1)[run - run.min()] for run in runs]
            yield np.concatenate(parts)


class Sorter:
    """Rows whose first column is a time, given in any order and given back by time.

    It writes sorted runs and indexes them sparsely. Rows of one time keep their order, and come
    back in the same table.
    """

    def __init__(self, spool: Spool) -> None:
        self._spool = spool
        self._pending: list[Floats] = []
        self._runs: list[tuple[int, int, Floats]] = []

    def add(self, table: Floats) -> None:
        self._pending.append(table)
        if sum(map(len, self._pending)) >= _RUN:
            self._write_run()

    def tables(self) -> Iterator[Floats]:
        self._write_run()
        if not self._runs:
            return
        marks = np.sort(np.concatenate([index for _, _, index in self._runs]))
        bounds = [*np.unique(marks[:: max(1, _RUN // _INDEX_EVERY // 2)]), np.inf]
        for low, high in zip(bounds, bounds[1:], strict=False):  # noqa: RUF007
            parts = []
            for start, stop, index in self._runs:
                first, last = np.searchsorted(index, [low, high]).tolist()
                first = start + max(first - 1, 0) * _INDEX_EVERY
                rows = self._spool.read(first, min(stop, start + last * _INDEX_EVERY))
                parts.append(rows[(rows[:, 0] >= low) & (rows[:, 0] < high)])
            yield _by_time(np.concatenate(parts))

    def _write_run(self) -> None:
        if sum(map(len, self._pending)):
            run = _by_time(np.concatenate(self._pending))
            start = self._spool.rows
            self._spool.add(run)
            self._runs.append((start, self._spool.rows, run[::_INDEX_EVERY, 0].copy()))
        self._pending = []


def _by_time(table: Floats) -> Floats:
    return table[np.argsort(table[:, 0], kind="stable")]
