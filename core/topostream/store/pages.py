"""How points are stored: in full pages, then a tail of the short runs that came since.

A page describes its own records; see `runs`. The tail's runs are often a single point, so they
share one header, which is kept in the stream's record.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from topostream.schema.points import Columns, Points
from topostream.store.runs import decode, encode, header_of, pack, unpack

__all__ = ["INDEX", "Page", "Pager", "decode", "encode", "pack", "summarise", "unpack"]

_PAGE_POINTS = 256
_PAGE_BYTES = 128 * 1024
# One per page, so that a range of times or arrivals is found without reading pages.
# It is stored as it is and `expire.lua` reads it, so it cannot change.
INDEX = np.dtype(
    [("first", "<i8"), ("last", "<i8"), ("t_min", "<f8"), ("t_max", "<f8"), ("arrived", "<f8")]
)


def points_per_page(point_bytes: int) -> int:
    return max(1, min(_PAGE_POINTS, _PAGE_BYTES // max(1, point_bytes)))


def summarise(page: Points) -> Points:
    """Three records that stand for a page: its lows, its highs, and its highest-scoring point."""
    records = page.records
    summary = records.take([0, -1, int(np.fmax(records["score"], -1).argmax())])
    for field in ("score", "values"):
        # NumPy reduces along contiguous rows several times faster than down a record's fields.
        columns = records[field].T.copy()
        summary[field][0] = np.fmin.reduce(columns, axis=-1)
        summary[field][1] = np.fmax.reduce(columns, axis=-1)
    expected = records["expected"].T.copy()
    unknown = np.isnan(expected)
    expected[unknown] = 0
    with np.errstate(all="ignore"):
        summary["expected"][0] = expected.sum(axis=1) / (len(records) - unknown.sum(axis=1))
    return Points(page.columns, summary)


@dataclass
class Page:
    """A full page as it is stored.

    Parameters
    ----------
    last : The `seq` of its last point.
    data, summary : Its points and their `summarise`, encoded.
    index : One `INDEX` record.
    """

    last: int
    data: bytes
    summary: bytes
    index: bytes

    @classmethod
    def of(cls, points: Points, arrived: float) -> "Page":
        first = int(points.seq[0])
        last = int(points.seq[-1])
        index = np.array((first, last, points.t.min(), points.t.max(), arrived), INDEX)
        return cls(last, encode(points), encode(summarise(points)), index.tobytes())


class Pager:
    """Cuts a stream's points into pages. It holds a copy of the stored tail.

    Parameters
    ----------
    tail : The points of the stored tail.
    header : The stored header that the tail's runs share, if there is one. The attribute of this
        name is what must be stored with the results of `add`.
    """

    def __init__(self, tail: Sequence[Points] = (), header: bytes = b"") -> None:
        joined = Points.join(tail) if tail else None
        self.header = header
        self._columns = joined.columns if joined else None
        # The columns that `header` was last made for.
        self._checked: Columns | None = None
        self._tail = bytearray(joined.records.tobytes() if joined else b"")

    def add(self, runs: Sequence[Points], arrived: float) -> tuple[list[Page], bytes]:
        """The pages that `runs` complete, which replace the stored tail; and a run to add to it."""
        pages: list[Page] = []
        stored = len(self._tail)
        for run in runs:
            if run.columns is not self._checked:
                header = header_of(run.columns)
                # The stored header may also be an earlier release's, with other fields.
                if self._tail and not (
                    run.columns == self._columns and self.header in (header, b"")
                ):
                    pages.append(self._cut(len(self._tail), arrived))
                self.header = header
                self._columns = run.columns
                self._checked = run.columns
            self._tail += run.records.tobytes()
            size = run.records.itemsize
            page_bytes = size * points_per_page(size)
            while len(self._tail) >= page_bytes:
                pages.append(self._cut(page_bytes, arrived))
        added = self._tail[0 if pages else stored :]
        return pages, b"\n" + added if added else b""

    def _cut(self, size: int, arrived: float) -> Page:
        assert self._columns
        page = Points(self._columns, np.frombuffer(self._tail[:size], Points.dtype(self._columns)))
        del self._tail[:size]
        return Page.of(page, arrived)
