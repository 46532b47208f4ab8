"""One history file: ordinary Parquet, with its pages' index and summaries in front of the footer.

    row groups | summaries by page, then by granule | contents | its length | footer

Parquet's readers go by the offsets in the footer, and never see what lies between. Being in the
same file, the summaries are published and deleted with their points.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from topostream.arrays import Array
from topostream.history import columns as table_columns
from topostream.history.summaries import BY_PAGE, Summaries, granules_for
from topostream.persistence import codec
from topostream.schema.points import BLAMED, Columns, Points
from topostream.similarity.series import Readings, less

# The unit of reading. An hour of 30 channels at 1 Hz is in one or two.
_GROUP_BYTES = 4 * 2**20
_LEAST_GROUP_ROWS = 256
# One read of this much usually holds the footer, the contents and the coarser summaries.
_REMOTE_END_BYTES = 256 * 1024
_LEAST_BYTES = 16
# Once parsed, each byte of Parquet's footer takes about this many.
_PARSED_BYTES = 15
_LENGTH = struct.Struct("<I")
_MAGIC = b"PAR1"


@dataclass
class Content:
    """What a file holds.

    Parameters
    ----------
    runs : Consecutive points, split at least wherever their columns change.
    index : A `store.pages.INDEX` record for each page that ends among them.
    summaries : Those pages' summaries.
    """

    runs: list[Points]
    index: Array
    summaries: list[Summaries]


def encode(content: Content) -> bytes:
    """The whole file."""
    columns = Points.join([run[:0] for run in content.runs]).columns
    readings = table_columns.reading_names(columns.channels)
    parquet = memoryview(_table_file(content.runs, columns, readings))
    footer = len(parquet) - 8 - _LENGTH.unpack_from(parquet, len(parquet) - 8)[0]

    by_page = [Summaries.join(list(same)) for _, same in groupby(content.summaries, _columns_of)]
    levels = {BY_PAGE: by_page}
    pages = content.index["last"] - content.index["first"] + 1
    for size in granules_for(pages.mean()) if len(pages) else ():
        levels[size] = [part.merged(part.granules(size)) for part in by_page]
    sections = []
    described = []
    offset = footer
    for size, parts in levels.items():
        saved = codec.dump({"parts": [_saved_summaries(part) for part in parts]})
        sections.append(pa.compress(saved, "zstd", asbytes=True))
        described.append([size, offset, len(sections[-1]), len(saved)])
        offset += len(sections[-1])
    segments = [list(same) for _, same in groupby(content.runs, lambda run: run.columns)]
    contents = codec.dump(
        {
            "first": int(content.runs[0].seq[0]),
            "channels": columns.channels,
            "readings": readings,
            "segments": [[sum(map(len, runs)), _saved(runs[0].columns)] for runs in segments],
            "index": content.index,
            "summaries": described,
        }
    )
    ours = [*sections, contents, _LENGTH.pack(len(contents))]
    return b"".join([parquet[:footer], *ours, parquet[footer:]])


def _table_file(runs: Sequence[Points], columns: Columns, readings: list[str]) -> Any:
    rows = max(_LEAST_GROUP_ROWS, _GROUP_BYTES // Points.dtype(columns).itemsize)
    sink = pa.BufferOutputStream()
    writer = None
    for group in _regrouped(runs, rows):
        table = table_columns.to_table(group.widened(columns), readings)
        writer = writer or pq.ParquetWriter(
            sink,
            table.schema,
            compression="zstd",
            store_schema=False,
            write_page_checksum=True,
            write_statistics=["seq", "t", "time", "score"],
            **_encodings(table),
        )
        writer.write_table(table)
    assert writer
    writer.close()
    return sink.getvalue()


def _regrouped(runs: Sequence[Points], rows: int) -> Iterator[Points]:
    group = []
    room = rows
    for run in runs:
        while len(run):
            group.append(run[:room])
            run = run[room:]
            room -= len(group[-1])
            if not room:
                yield Points.join(group)
                group = []
                room = rows
    if group:
        yield Points.join(group)


def _encodings(table: Any) -> dict[str, Any]:
    """A dictionary suits readings that repeat, as quantised ones do. Split bytes suit the rest."""
    dictionary = []
    others = {}
    for name, column in zip(table.column_names, table.columns, strict=True):
        if name in ("seq", "time"):
            others[name] = "DELTA_BINARY_PACKED"
        elif pa.types.is_floating(column.type) and not table_columns.repeats(column.chunk(0)):
            others[name] = "BYTE_STREAM_SPLIT"
        else:
            dictionary.append(name)
    return {"use_dictionary": dictionary, "column_encoding": others}


def _columns_of(summaries: Summaries) -> Columns:
    return summaries.lows.columns


def _saved(columns: Columns) -> list[Any]:
    return [len(columns.channels), columns.maps, columns.parts]


def _saved_summaries(part: Summaries) -> dict[str, Any]:
    return {
        "columns": _saved(_columns_of(part)),
        "records": [each.records for each in (part.lows, part.highs, part.peaks)],
        "counts": part.counts,
        "weights": part.weights,
    }


@dataclass(frozen=True)
class Footer:
    """What a `Reader` parsed from the end of a file of `size` bytes, and about its memory."""

    size: int
    contents: dict[str, Any]
    metadata: Any
    nbytes: int


class Reader:
    """Reads a file that `encode` made. Damage raises `ValueError` or `OSError`.

    Parameters
    ----------
    file : A pyarrow `NativeFile`, which the caller closes.
    is_remote : True if a read is a round trip. Otherwise only the bytes that are needed are read.
    footer : That of an earlier reader, which is used unless the file has grown since.
    """

    def __init__(self, file: Any, is_remote: bool = False, footer: Footer | None = None) -> None:
        self._file = file
        self._is_remote = is_remote
        self.size: int = file.size()
        self._end_offset = self.size
        self._end = b""
        self._known = footer if footer and footer.size == self.size else None
        self._contents = self._known.contents if self._known else self._read_contents()
        self.index: Array = self._contents["index"]

    def _read_contents(self) -> dict[str, Any]:
        wanted = _REMOTE_END_BYTES if self._is_remote else _LEAST_BYTES
        self._end_offset = max(0, self.size - wanted)
        self._end = self._file.read_at(self.size - self._end_offset, self._end_offset)
        if len(self._end) < _LEAST_BYTES or not self._end.endswith(_MAGIC):
            raise ValueError("it is cut short, or is not Parquet")
        self._footer = self.size - 8 - _LENGTH.unpack(self._end[-8:-4])[0]
        (length,) = _LENGTH.unpack(self._bytes(self._footer - 4, 4))
        return codec.load(self._bytes(self._footer - 4 - length, length))

    def _bytes(self, offset: int, length: int) -> bytes:
        if offset < 0:
            raise ValueError("topostream did not write it")
        start = offset - self._end_offset
        found = (
            self._end[start : start + length] if start >= 0 else self._file.read_at(length, offset)
        )
        return bytes(found)

    def _columns(self, saved: list[Any]) -> Columns:
        channels, maps, parts = saved
        return Columns(tuple(self._contents["channels"][:channels]), tuple(maps), tuple(parts))

    def summaries(self, granule: int) -> list[Summaries]:
        """The coarsest that are stored with at most `granule` points to a granule."""
        _, offset, length, full = max(s for s in self._contents["summaries"] if s[0] <= granule)
        saved = codec.load(pa.decompress(self._bytes(offset, length), full, "zstd", asbytes=True))
        found = []
        for part in saved["parts"]:
            columns = self._columns(part["columns"])
            lows, highs, peaks = (Points.conformed(columns, each) for each in part["records"])
            found.append(Summaries(lows, highs, peaks, part["counts"], part["weights"]))
        return found

    @cached_property
    def footer(self) -> Footer:
        if self._known:
            return self._known
        stored = self._bytes(self._footer, self.size - self._footer)
        metadata = pq.ParquetFile(pa.BufferReader(stored)).metadata
        nbytes = _PARSED_BYTES * len(stored) + self.index.nbytes
        return Footer(self.size, self._contents, metadata, nbytes)

    @cached_property
    def _parquet(self) -> Any:
        return pq.ParquetFile(
            self._file,
            metadata=self.footer.metadata,
            read_dictionary=[f"blamed:{number + 1}" for number in range(BLAMED)],
            pre_buffer=self._is_remote,
            page_checksum_verification=True,
        )

    def readings(
        self, first: int, last: int, columns: Sequence[int], errors: bool = False
    ) -> Readings:
        """These channels from `first` to `last`. No other column is read.

        With `errors`, each reading is less its expected value.
        """
        names = self._contents["readings"]
        stored = {at: names[column] for at, column in enumerate(columns) if column < len(names)}
        rows = self._parquet.metadata.row_group(0).num_rows
        start = first - self._contents["first"]
        count = last - first + 1
        if start < 0 or start + count > self._parquet.metadata.num_rows:
            raise ValueError(f"it does not hold points {first} to {last}")
        groups = range(start // rows, (start + count - 1) // rows + 1)
        expected = [f"expected:{name}" for name in stored.values() if errors]
        wanted = ["t", *stored.values(), *expected]
        table = self._parquet.read_row_groups(groups, wanted, use_threads=False)
        table = table.slice(start % rows, count)
        # A channel's readings lie together, as they are read and as they are compared.
        values = np.full((count, len(columns)), np.nan, order="F")
        for at, name in stored.items():
            values[:, at] = table_columns.floats(table[name])
        for at, name in zip(stored, expected, strict=False):
            values[:, at] = less(values[:, at], table_columns.floats(table[name]))
        return Readings(np.arange(first, last + 1), table_columns.floats(table["t"]), values)

    def group_with(self, seq: int) -> list[Points]:
        """The points of the row group that holds `seq`, split wherever their columns change."""
        rows = self._parquet.metadata.row_group(0).num_rows
        number = (seq - self._contents["first"]) // rows
        if not 0 <= number < self._parquet.num_row_groups:
            raise ValueError(f"it does not hold point {seq}")
        table = self._parquet.read_row_group(number, use_threads=False)
        runs = []
        start = -number * rows
        for length, saved in self._contents["segments"]:
            low, high = np.clip([start, start + length], 0, table.num_rows)
            start += length
            if low < high:
                part = table.slice(low, high - low)
                columns = self._columns(saved)
                runs.append(table_columns.from_table(part, columns, self._contents["readings"]))
        if not runs or runs[-1].seq[-1] < seq:
            raise ValueError(f"it does not hold point {seq}")
        return runs
