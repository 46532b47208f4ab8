"""Columns of text turned into columns of numbers."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
import orjson

from topostream.arrays import Bools, Floats
from topostream.schema.unavailable import UNAVAILABLE
from topostream_client.files import cells
from topostream_client.files.options import DecimalMark, FileError, Tally, quoted
from topostream_client.files.rows import Chunk

# Stands for a cell of text while a column is converted. Real infinities become NaN first.
_TEXT = math.inf
_REMEMBERED = 2000


class Markers:
    """The user's own spellings of a missing value. As a number, -200 also matches -200,0."""

    def __init__(self, markers: Iterable[str]) -> None:
        self.texts = {marker.strip().lower() for marker in markers}
        numbers = (cells.number(text, "point") for text in self.texts)
        self.numbers = [number for number in numbers if number is not None]


class NumberColumn:
    """Converts one column of text to numbers, chunk by chunk, and counts what it finds.

    Parameters
    ----------
    mark : The decimal mark to assume where a cell is ambiguous.
    markers : The user's spellings of a missing value.
    """

    def __init__(self, mark: DecimalMark, markers: Markers) -> None:
        self.numbers = 0
        self.text = Tally()
        self._mark = mark
        self._markers = markers
        self._known: dict[str, tuple[float, str]] = {}

    def convert(self, column: Sequence[str]) -> tuple[Floats, Bools, Sequence[str]]:
        """The numbers, with NaN for anything else; which cells were text; and their units, if any.

        A cell that says why it has no number is `UNAVAILABLE`.
        """
        values = self._all_plain(column)
        units: Sequence[str] = ()
        if values is None:
            numbers, units = zip(*map(self._cell, column), strict=True)
            values = np.array(numbers, np.float64)
            text = values == _TEXT
        else:
            text = np.zeros(len(values), bool)
        values[np.isinf(values)] = UNAVAILABLE
        for marker in self._markers.numbers:
            values[values == marker] = UNAVAILABLE
        return values, text, units if any(units) else ()

    def count(
        self, values: Floats, text: Bools, column: Sequence[str], lines: Sequence[int]
    ) -> None:
        self.numbers += int(np.count_nonzero(values == values))
        if text.any():
            first = int(text.argmax())
            self.text.add(lines[first], column[first], int(text.sum()))

    def _all_plain(self, column: Sequence[str]) -> Floats | None:
        joined = "".join(column)
        if "_" in joined or ("." if self._mark == "comma" else ",") in joined:
            return None
        if self._mark == "comma":
            column = [cell.replace(",", ".") for cell in column]
        try:
            # A JSON parser is several times quicker than `float`, and rounds the same.
            listed = ",".join(column)
            if not any(mark in listed for mark in '[{"ul'):
                return np.array(orjson.loads(f"[{listed}]"), np.float64).reshape(len(column))
        except ValueError:
            pass
        try:
            return np.array([float(cell or "nan") for cell in column], np.float64)
        except ValueError:
            return None

    def _cell(self, cell: str) -> tuple[float, str]:
        if (known := self._known.get(cell)) is not None:
            return known
        if "_" not in cell and (self._mark == "point" or "." not in cell):
            try:
                value = float(cell if self._mark == "point" else cell.replace(",", "."))
                return UNAVAILABLE if math.isinf(value) else value, ""
            except ValueError:
                pass
        if len(self._known) > _REMEMBERED:
            self._known.clear()
        self._known[cell] = self._unusual(cell)
        return self._known[cell]

    def _unusual(self, cell: str) -> tuple[float, str]:
        if cell.strip().lower() in self._markers.texts or cells.is_outage(cell):
            return UNAVAILABLE, ""
        if cells.is_missing(cell):
            return math.nan, ""
        text, unit = cells.without_unit(cell)
        value = cells.number(text, self._mark)
        if value is None:
            return _TEXT, ""
        return UNAVAILABLE if math.isinf(value) else value, unit


def decimal_marks(
    chunks: Iterable[Chunk],
    columns: Sequence[int],
    separator: str | None,
    stated: DecimalMark | None,
) -> dict[int, DecimalMark]:
    """Each column's mark: what its own cells show, or else what the others show, or `stated`.

    Reading stops at the first chunk that shows any, so it is rarely more than the file's head.
    """
    doubt: tuple[int, str] | None = None
    for chunk in chunks:
        shown = {i: mark for i in columns if (mark := _shown(chunk.columns[i]))}
        if shown:
            marks = list(shown.values())
            usual = max(marks, key=marks.count)
            return {i: shown.get(i, usual) for i in columns}
        for i in columns:
            doubt = doubt or _doubt(chunk.columns[i], chunk.lines, separator)
    if doubt and not stated:
        line, cell = doubt
        raise FileError(
            f"{quoted(cell)} on line {line} could have a decimal mark or a thousands mark;"
            " say which mark is the decimal one with --decimal comma or --decimal point"
        )
    return dict.fromkeys(columns, stated if doubt and stated else "point")


def _shown(column: Sequence[str]) -> DecimalMark | None:
    if not re.search("[.,]", "".join(column)):
        return None
    marks = []
    for cell in column:
        if ("." in cell or "," in cell) and (mark := cells.mark_shown_by(cell)):
            marks.append(mark)
            if len(marks) == 15:
                break
    return max(marks, key=marks.count) if marks else None


def _doubt(
    column: Sequence[str], lines: Sequence[int], separator: str | None
) -> tuple[int, str] | None:
    """1,234 is always in doubt. 1.234 is only beside the likes of 987, in a European layout."""
    joined = "\n".join(column)
    european = separator == ";" and re.search(r"^\s*[1-9]\d\d\s*$", joined, re.MULTILINE)
    suspects = ",." if european else ","
    if any(mark in joined for mark in suspects):
        for line, cell in zip(lines, column, strict=True):
            text = cells.tidy(cells.without_unit(cell)[0])
            if cells.AMBIGUOUS.fullmatch(text) and text[-4] in suspects:
                return line, cell
    return None
