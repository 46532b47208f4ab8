"""How points are stored: in full pages, then a tail of the short runs that came since."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

import numpy as np
import orjson

from topostream.schema.points import Columns, Points

_PAGE_POINTS, _PAGE_BYTES = 256, 128 * 1024
# One per page, so that a range of times or arrivals is found without reading pages.
INDEX = np.dtype(
    [("first", "<i8"), ("last", "<i8"), ("t_min", "<f8"), ("t_max", "<f8"), ("arrived", "<f8")]
)


@lru_cache(maxsize=1024)
def _header(columns: Columns) -> bytes:
    return orjson.dumps([len(columns.channels), columns.maps, columns.parts]) + b"\n"


@lru_cache(maxsize=1024)
def _columns(header: bytes, channels: bytes) -> Columns:
    width, maps, parts = orjson.loads(header)
    return Columns(tuple(orjson.loads(channels)[:width]), tuple(maps), tuple(parts))


def encode(points: Points) -> bytes:
    """A line of JSON, then the records. The channels' names are kept once, with the stream."""
    return _header(points.columns) + points.records.tobytes()


def decode(runs: Sequence[bytes], channels: bytes) -> list[Points]:
    """The points of encoded runs, joined where their columns agree."""
    decoded = []
    for header, group in groupby(runs, lambda run: run[: run.index(b"\n")]):
        columns = _columns(header, channels)
        data = b"".join(memoryview(run)[len(header) + 1 :] for run in group)
        decoded.append(Points(columns, np.frombuffer(data, Points.dtype(columns))))
    return decoded


def pack(points: Points) -> bytes:
    """Like `encode`, with the channels' names, for points on their way between processes."""
    return orjson.dumps(points.columns.channels) + b"\n" + encode(points)


def unpack(data: bytes) -> Points:
    channels, header, records = data.split(b"\n", 2)
    columns = _columns(header, channels)
    return Points(columns, np.frombuffer(records, Points.dtype(columns)))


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
    last: int
    data: bytes
    summary: bytes
    index: bytes


class Pager:
    """Cuts a stream's points into pages. It holds a copy of the stored tail."""

    def __init__(self, tail: Sequence[Points] = ()) -> None:
        self._columns = tail[-1].columns if tail else None
        self._tail = bytearray(Points.join(tail).records.tobytes() if tail else b"")

    def add(self, runs: Sequence[Points], arrived: float) -> tuple[list[Page], bytes]:
        """The pages that `runs` complete, which replace the stored tail; and a run to add to it."""
        pages: list[Page] = []
        stored = len(self._tail)
        for run in runs:
            if self._tail and run.columns is not self._columns and run.columns != self._columns:
                pages.append(self._cut(len(self._tail), arrived))
            self._columns = run.columns
            self._tail += run.records.tobytes()
            size = run.records.itemsize
            page_bytes = size * max(1, min(_PAGE_POINTS, _PAGE_BYTES // size))
            while len(self._tail) >= page_bytes:
                pages.append(self._cut(page_bytes, arrived))
        added = self._tail[0 if pages else stored :]
        return pages, _header(self._columns) + added if added else b""

    def _cut(self, size: int, arrived: float) -> Page:
        assert self._columns
        page = Points(self._columns, np.frombuffer(self._tail[:size], Points.dtype(self._columns)))
        del self._tail[:size]
        first, last = int(page.seq[0]), int(page.seq[-1])
        index = np.array((first, last, page.t.min(), page.t.max(), arrived), INDEX)
        return Page(last, encode(page), encode(summarise(page)), index.tobytes())
