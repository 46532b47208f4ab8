"""The rows of a wide table, each a sample, kept on disk and given back in order of time."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from topostream.arrays import Floats, Ints
from topostream_client.files.options import Tally
from topostream_client.files.order import put_in_order
from topostream_client.files.readings import Part
from topostream_client.files.spool import Spool


class WideRows:
    """Takes parts with `add`. After `finish` it has their `count`, `notes` and `tables`.

    Parameters
    ----------
    file : Where the rows wait, each as its line, its time and its readings.
    kept : The positions of the columns that are channels.
    timed : Whether the table has times.
    """

    def __init__(self, file: IO[bytes], kept: list[int], timed: bool) -> None:
        self.count = 0
        self.newest_first = False
        self.notes: list[str] = []
        self._spool = Spool(file, 2 + len(kept))
        self._kept = kept
        self._timed = timed
        self._forward = Tally()
        self._backward = Tally()
        self._timeless = Tally()
        self._last = np.nan
        self._order: Ints | None = None

    def add(self, part: Part) -> None:
        t = part.t[:, 0]
        rows = np.column_stack([part.lines, t, part.values[:, self._kept]])
        if self._timed:
            known = ~np.isnan(t)
            good = known | ~np.isnan(part.values).all(axis=1)
            steps = np.diff(t[known], prepend=self._last)
            self._last = t[known][-1] if known.any() else self._last
            self._forward.add_lines(part.lines[known][steps > 0])
            self._backward.add_lines(part.lines[known][steps < 0])
            self._timeless.add_lines(part.lines[good & ~known])
            rows = rows[good]
        self._spool.add(rows)

    def finish(self, as_written: bool) -> None:
        self.count = self._spool.rows
        self.newest_first = self._backward.count > self._forward.count
        against = self._forward if self.newest_first else self._backward
        if against.count and not as_written:
            against = self._sort()
        self.notes += against.note("step", "back in time, left in place")
        self.notes += self._timeless.note("row", "with no time")

    def tables(self) -> Iterator[tuple[Floats, Floats]]:
        spool = self._spool
        found = spool.tables(self.newest_first) if self._order is None else spool.taken(self._order)
        for rows in found:
            yield rows[:, 1], rows[:, 2:].copy()

    def _sort(self) -> Tally:
        """Choose the order of the rows. Return the steps back that remain."""
        weights = np.random.default_rng(0).integers(2**62, size=len(self._kept)) | 1
        parts = []
        for rows in self._spool.tables(self.newest_first):
            bits = rows[:, 2:].view(np.int64)
            parts.append((rows[:, 0].copy(), rows[:, 1].copy(), (bits ^ (bits >> 32)) @ weights))
        lines, t, digests = map(np.concatenate, zip(*parts, strict=True))
        order = put_in_order(t, digests)
        self._order = len(t) - 1 - order.rows if self.newest_first else order.rows
        self.count = len(order.rows)
        late, copies, turns = (Tally() for _ in range(3))
        for tally, indices in ((late, order.late), (copies, order.copies), (turns, order.turns)):
            tally.add_lines(np.sort(lines[indices]))
        self.notes += late.note("row", "out of order, sorted by time")
        self.notes += copies.note("row", "skipped: the same as an earlier one")
        return turns
