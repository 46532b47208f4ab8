"""LabVIEW's measurement files (.lvm), turned into a plain table with full times."""

import math
import re
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

from topostream_client.files import dates
from topostream_client.files.options import DecimalMark, FileError
from topostream_client.files.rows import Row, Source
from topostream_client.files.text import Text, split

_END_OF_HEADER = "***End_of_Header***"
# LabVIEW counts absolute time from 1904, in UTC. No recording is as long as that count.
_EPOCH = -2_082_844_800
_LEAST_ABSOLUTE = 2e9
_NUMBER_START = frozenset("0123456789+-.")


def is_labview(head: list[str]) -> bool:
    return any(line.lstrip('"').startswith(_END_OF_HEADER) for line in head) and any(
        "X_Value" in line or "LabVIEW Measurement" in line for line in head
    )


def measurements(content: Text) -> Source:
    head = "".join(content.head)
    found = re.search(r'^"?(?:Separator|Channels|X_Value)"?([\t,;])', head, re.MULTILINE)
    separator = found[1] if found else "\t"
    comma = separator != "," and re.search(r'Decimal_Separator"?[\t;]"?,', head)
    decimal: DecimalMark | None = "comma" if comma else None
    units: dict[str, str] = {}

    def rows() -> Iterator[Row]:
        return _Segments(units).rows(split(content.lines(), separator))

    facts = [*content.facts, "LabVIEW"]
    return Source(rows, facts, content.progress, decimal=decimal, separator=separator, units=units)


class _Segments:
    """Follows the headers. Each segment has its own, with a start and a step for each channel."""

    def __init__(self, units: dict[str, str]) -> None:
        self._units = units
        self._fields: dict[str, list[str]] = {}
        # Each channel's column, and the column of its X values.
        self._columns: list[tuple[int, int]] = []
        self._own_times = False
        self._origins: dict[int, float] = {}
        self._last: dict[int, float] = {}
        self._index = 0

    def rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        special = False
        for line, cells in rows:
            key = cells[0].strip()
            if key in ("***Start_Special***", "***End_Special***"):
                special = key == "***Start_Special***"
            elif special:
                continue
            elif key == "X_Value":
                yield line, self._names(cells)
            elif key and key[0] not in _NUMBER_START:
                self._fields[key] = cells
                self._index = 0
            elif self._columns:
                yield line, self._row(cells)
                self._index += 1

    def _names(self, cells: list[str]) -> list[str]:
        if self._field("X_Dimension", 1) not in ("", "Time"):
            raise FileError(f"its X values are {self._field('X_Dimension', 1)[:40]}, not time")
        self._columns = []
        x = 0
        for i, name in enumerate(map(str.strip, cells)):
            if name == "X_Value":
                x = i
            elif name and name != "Comment":
                self._columns.append((i, x))
                self._units[name] = self._field("Y_Unit_Label", i)
        grids = {(x, self._field("Delta_X", i), self._field("X0", i)) for i, x in self._columns}
        self._own_times = len(grids) > 1 and self._field("X_Columns", 1) != "One"
        return self._with_times([("time", cells[i]) for i, _ in self._columns])

    def _row(self, cells: list[str]) -> list[str]:
        cells = cells + [""] * (self._columns[-1][0] + 1 - len(cells))
        timed = self._columns if self._own_times else self._columns[:1]
        times = [self._time(i, cells[x]) for i, x in timed] + [""] * len(self._columns)
        return self._with_times(
            [(t, cells[i]) for t, (i, _) in zip(times, self._columns, strict=False)]
        )

    def _with_times(self, pairs: list[tuple[str, str]]) -> list[str]:
        if self._own_times:
            return [cell for pair in pairs for cell in pair]
        return [pairs[0][0], *(value for _, value in pairs)] if pairs else ["time"]

    def _time(self, column: int, cell: str) -> str:
        x = _number(cell)
        if self._field("X_Columns", 1) == "No":
            step = _number(self._field("Delta_X", column))
            x = _number(self._field("X0", column) or "0") + self._index * step
        if x > _LEAST_ABSOLUTE:
            return _iso(x + _EPOCH) + "Z"
        # X values either run on from the segment before, or start again from this one's time.
        if column not in self._origins or (self._index == 0 and not x > self._last[column]):
            self._origins[column] = self._start(column)
        self._last[column] = x
        return _iso(self._origins[column] + x) or cell

    def _start(self, column: int) -> float:
        day, clock = (self._field(key, column) or self._field(key, 1) for key in ("Date", "Time"))
        found = dates.stamp(f"{day} {clock}", "year-first" if day[:4].isdigit() else "day-first")
        return found[0] if found else 0.0

    def _field(self, key: str, column: int) -> str:
        cells = self._fields.get(key, ())
        return cells[column].strip() if column < len(cells) else ""


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _iso(seconds: float) -> str:
    try:
        return (datetime(1970, 1, 1) + timedelta(seconds=seconds)).isoformat(" ", "microseconds")
    except (ValueError, OverflowError):
        return ""
