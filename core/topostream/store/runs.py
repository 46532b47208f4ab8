"""Runs of points as bytes: a line of JSON that describes a record, then the records.

The line names each field with its type, shape and offset, and records are read by those names.
So a release may add, drop or reorder the fields of `Points` and still read what earlier ones
stored. The channels' names are not in the line: they are stored once, with the stream.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np
import orjson

from topostream.persistence.codec import StateError
from topostream.schema.points import Columns, Points
from topostream.store.formats import FORMAT, refuse_newer


@lru_cache(maxsize=1024)
def header_of(columns: Columns) -> bytes:
    """The line that describes this release's records of `columns`, without its newline."""
    dtype = Points.dtype(columns)
    fields = [
        [name, kind.base.str, kind.shape, offset]
        for name, (kind, offset, *_) in (dtype.fields or {}).items()
    ]
    return orjson.dumps(
        {
            "format": FORMAT,
            "channels": len(columns.channels),
            "maps": columns.maps,
            "parts": columns.parts,
            "size": dtype.itemsize,
            "fields": fields,
        }
    )


def encode(points: Points) -> bytes:
    """A run that describes itself."""
    return header_of(points.columns) + b"\n" + points.records.tobytes()


def decode(runs: Sequence[bytes], channels: bytes, shared_header: bytes = b"") -> list[Points]:
    """The points of encoded runs, joined where their headers agree.

    Parameters
    ----------
    runs : As stored, by this release or an earlier one.
    channels : The names of the stream's channels, as a JSON list.
    shared_header : The header of those runs whose own line is empty.
    """
    decoded = []
    for header, group in groupby(runs, lambda run: run[: run.find(b"\n")]):
        data = b"".join(memoryview(run)[len(header) + 1 :] for run in group)
        decoded.append(_reader(header or shared_header, channels).read(data))
    return decoded


def pack(points: Points) -> bytes:
    """Like `encode`, with the channels' names, for points on their way between processes."""
    return _packed_header(points.columns) + points.records.tobytes()


@lru_cache(maxsize=1024)
def _packed_header(columns: Columns) -> bytes:
    return b"%b\n%b\n" % (orjson.dumps(columns.channels), header_of(columns))


def unpack(data: bytes) -> Points:
    """The points that `pack` was given."""
    channels, header, records = data.split(b"\n", 2)
    return _reader(header, channels).read(records)


@dataclass(frozen=True)
class _Reader:
    """Turns the records that one header describes into this release's."""

    columns: Columns
    stored: np.dtype
    is_current: bool

    def read(self, data: bytes) -> Points:
        if len(data) % self.stored.itemsize:
            raise StateError("stored points are damaged: their last record is cut short")
        records = np.frombuffer(data, self.stored)
        if self.is_current:
            return Points(self.columns, records)
        return Points.conformed(self.columns, records)


@lru_cache(maxsize=1024)
def _reader(header: bytes, channels: bytes) -> _Reader:
    try:
        described = orjson.loads(header)
        if isinstance(described, list):
            described = _from_format_1(*described)
        refuse_newer(described["format"], "a page of points")
        names = tuple(orjson.loads(channels)[: described["channels"]])
        columns = Columns(names, tuple(described["maps"]), tuple(described["parts"]))
        stored = _record_type(described["fields"], described["size"])
    except StateError:
        raise
    except (ValueError, TypeError, KeyError) as error:
        raise StateError(f"stored points are damaged: their header is wrong ({error})") from error
    return _Reader(columns, stored, stored == Points.dtype(columns))


def _record_type(fields: list[Any], size: int) -> np.dtype:
    names, types, shapes, offsets = zip(*fields, strict=True)
    if any(np.dtype(kind).kind not in "biuf" for kind in types) or size < 1:
        raise TypeError("a record holds only numbers")
    formats = [np.dtype((kind, tuple(shape))) for kind, shape in zip(types, shapes, strict=True)]
    return np.dtype({"names": names, "formats": formats, "offsets": offsets, "itemsize": size})


def _from_format_1(channels: int, maps: list[str], parts: list[str]) -> dict[str, Any]:
    """Format 1 gave only these three. Its record was always the one below, with no padding."""
    fields = []
    size = 0
    for name, kind, shape in (
        ("seq", "<i8", ()),
        ("t", "<f8", ()),
        ("score", "<f8", ()),
        ("values", "<f8", (channels,)),
        ("expected", "<f8", (channels,)),
        ("places", "<f4", (len(maps), 2)),
        ("layouts", "<i4", (len(maps),)),
        ("parts", "<f4", (len(parts),)),
        ("shares", "<f4", (3,)),
        ("blamed", "<i2", (3,)),
        ("missing", "<i2", ()),
        ("outlier", "|b1", ()),
    ):
        fields.append([name, kind, shape, size])
        size += np.dtype((kind, shape)).itemsize
    columns = {"channels": channels, "maps": maps, "parts": parts}
    return columns | {"format": 1, "size": size, "fields": fields}
