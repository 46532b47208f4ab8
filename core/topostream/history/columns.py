"""Points as a flat Arrow table, with a column for each reading, and back.

Arrays are built from their buffers, because `pyarrow.array` loads pandas if it is installed.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from topostream.arrays import Array
from topostream.history.layout import is_sane
from topostream.schema.points import Columns, Points

# Every other column of ours has a colon in its name. `stream` and `date` are the folders'.
_RESERVED = {"seq", "t", "time", "score", "outlier", "missing", "mode", "stream", "date"}
_OUR_PREFIXES = ("value:", "expected:", "map:", "part:", "blamed:", "shares:", "point:")
_CONTROL = re.compile(r"[\x00-\x1f\x7f]")


def reading_names(channels: Sequence[str]) -> list[str]:
    """The name of each channel's column, which depends only on the channels before it.

    It is the channel's own name, unless a reader would confuse that with another column (DuckDB
    ignores case) or take it for a pattern (Polars). It then starts with `value:`.
    """
    names = []
    taken = set(_RESERVED)
    for channel in channels:
        plain = _CONTROL.sub("_", channel)
        name = plain
        if plain in ("", "*") or plain.lower().startswith(("^", *_OUR_PREFIXES)):
            name = f"value:{plain}"
        copies = 0
        while name.lower() in taken:
            copies += 1
            name = f"value:{plain}" if copies == 1 else f"value:{plain}:{copies}"
        taken.add(name.lower())
        names.append(name)
    return names


def _views(points: Points, readings: Sequence[str]) -> Iterator[tuple[str, Array]]:
    """Each column's name, and a view of its values in the records."""
    records = points.records
    columns = points.columns
    readings = readings[: len(columns.channels)]
    named = {
        "values": readings,
        "expected": [f"expected:{name}" for name in readings],
        "places": [f"map:{name}:{axis}" for name in columns.maps for axis in "xy"],
        "layouts": [f"map:{name}:layout" for name in columns.maps],
        "parts": [f"part:{name}" for name in columns.parts],
    }
    for field in records.dtype.names or ():
        values = records[field]
        if values.ndim == 1:
            yield field if field in _RESERVED else f"point:{field}", values
            continue
        for number, at in enumerate(np.ndindex(values.shape[1:])):
            name = named[field][number] if field in named else f"{field}:{number + 1}"
            yield name, values[(slice(None), *at)]


def to_table(points: Points, readings: Sequence[str]) -> Any:
    """NaN becomes null, and a blamed channel its name. `readings` is from `reading_names`."""
    channels = _strings(points.columns.channels)
    arrays = {}
    for name, values in _views(points, readings):
        column = np.ascontiguousarray(values)
        if name.startswith("blamed:"):
            arrays[name] = pa.DictionaryArray.from_arrays(_array(column, column >= 0), channels)
        else:
            arrays[name] = _array(column, column == column)
        if name == "t":
            sane = is_sane(column)
            microseconds = np.round(np.where(sane, column, 0) * 1e6).astype(np.int64)
            arrays["time"] = _array(microseconds, sane).view(pa.timestamp("us", "UTC"))
    return pa.Table.from_arrays(list(arrays.values()), list(arrays))


def from_table(table: Any, columns: Columns, readings: Sequence[str]) -> Points:
    """The points of `to_table`, under `columns`. What the table lacks is blank."""
    points = Points.blank(columns, table.num_rows)
    stored = dict(zip(table.column_names, table.columns, strict=True))
    for name, values in _views(points, readings):
        start = 0
        for chunk in stored[name].chunks if name in stored else ():
            target = values[start : start + len(chunk)]
            start += len(chunk)
            if chunk.null_count == len(chunk):
                continue
            valid = _bits(chunk, 0) if chunk.null_count else True
            if name.startswith("blamed:"):
                numbers = {channel: number for number, channel in enumerate(columns.channels)}
                known = np.array([numbers.get(each, -1) for each in chunk.dictionary.to_pylist()])
                found = known.take(_numbers(chunk.indices), mode="clip")
            else:
                found = _bits(chunk, 1) if chunk.type == pa.bool_() else _numbers(chunk)
            np.copyto(target, found, "unsafe", valid)
    return points


def floats(column: Any) -> Array:
    """A column of readings, with NaN for null."""
    parts = [
        np.where(_bits(chunk, 0), _numbers(chunk), np.nan) if chunk.null_count else _numbers(chunk)
        for chunk in column.chunks
    ]
    return np.concatenate(parts)


def repeats(array: Any) -> bool:
    """Whether the array's distinct values are few enough for a dictionary of them to pay."""
    values = _numbers(array)[_bits(array, 0)] if array.null_count else _numbers(array)
    ordered = np.sort(values)
    return bool(np.count_nonzero(ordered[1:] != ordered[:-1]) <= 0.75 * len(values))


def _array(values: Array, valid: Array) -> Any:
    data = np.packbits(values, bitorder="little") if values.dtype == bool else values
    mask = None if valid.all() else pa.py_buffer(np.packbits(valid, bitorder="little"))
    kind = pa.from_numpy_dtype(values.dtype)
    return pa.Array.from_buffers(kind, len(values), [mask, pa.py_buffer(data)])


def _strings(texts: Sequence[str]) -> Any:
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def _bits(array: Any, buffer: int) -> Array:
    bits = np.unpackbits(np.frombuffer(array.buffers()[buffer], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(bool)


def _numbers(array: Any) -> Array:
    kind = "f" if pa.types.is_floating(array.type) else "i"
    kind = "u" if pa.types.is_unsigned_integer(array.type) else kind
    dtype = np.dtype(f"<{kind}{array.type.bit_width // 8}")
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)
