"""Points and readings as CSV, with numbers as JSON has them and text that is never a formula."""

from collections.abc import Iterable, Sequence

import numpy as np
import orjson

from topostream.arrays import Array, Floats
from topostream.history.layout import is_sane
from topostream.schema.points import Points


def text_cell(text: str) -> bytes:
    """A leading apostrophe makes a spreadsheet show a would-be formula as text."""
    if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")):
        text = f"'{text}"
    # A spreadsheet set to split at semicolons would otherwise start a new cell inside the name.
    for separator in ";\t\r\n":
        for start in "=+-@":
            text = text.replace(separator + start, f"{separator}'{start}")
    if any(mark in text for mark in ',;"\t\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode()


def header(names: Iterable[str]) -> bytes:
    return b",".join(map(text_cell, names)) + b"\n"


def point_rows(points: Points, fields: Sequence[str]) -> bytes:
    """These fields of each point, with nothing for null or for a field that the points lack."""
    columns = []
    for field in fields:
        values = getattr(points, field) if field in points.fields else np.full(len(points), np.nan)
        if values.dtype == object:
            columns.append([b"" if text is None else text_cell(text) for text in values])
        elif field == "mode" or field.endswith("_layout"):
            columns.append(_cells([number or None for number in values.tolist()]))
        else:
            columns.append(_cells(np.ascontiguousarray(values)))
    return _lines(columns) if len(points) else b""


def reading_header(channels: Sequence[str], wanted: Sequence[int], expected: bool) -> bytes:
    """The columns are named as in the history files, so that no two have the same name."""
    # That module loads pyarrow, which a service without history never needs otherwise.
    from topostream.history.columns import reading_names

    names = reading_names(channels)
    readings = [names[column] for column in wanted]
    predicted = [f"expected:{name}" for name in readings if expected]
    return header(["seq", "t", "time", *readings, *predicted, "score"])


def reading_rows(points: Points, wanted: Sequence[int], expected: bool) -> bytes:
    """The rows under `reading_header`. A channel that came after these points is empty."""
    if not len(points):
        return b""
    columns = np.array(wanted, np.int64)
    present = columns < len(points.columns.channels)
    tables = []
    for field in ("values", "expected") if expected else ("values",):
        table = np.full((len(points), len(columns)), np.nan)
        table[:, present] = points.records[field][:, columns[present]]
        tables.append(table)
    numbers = _dumps(np.column_stack([*tables, points.score]))[2:-2].split(b"],[")
    leading = [_cells(np.ascontiguousarray(column)) for column in (points.seq, points.t)]
    return _lines([*leading, _times(points.t), numbers])


def _times(t: Floats) -> list[bytes]:
    """ISO 8601 in UTC, to the millisecond. A wild time is left empty."""
    sane = is_sane(t)
    moments = np.round(np.where(sane, t, 0) * 1000).astype(np.int64).view("M8[ms]")
    texts = np.datetime_as_string(moments, timezone="UTC")
    return list(np.where(sane, texts, "").astype(bytes).tolist())


def _dumps(values: Array | list[int | None]) -> bytes:
    return orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY).replace(b"null", b"")


def _cells(values: Array | list[int | None]) -> list[bytes]:
    return _dumps(values)[1:-1].split(b",")


def _lines(columns: Sequence[Sequence[bytes]]) -> bytes:
    return b"".join(b",".join(row) + b"\n" for row in zip(*columns, strict=True))
