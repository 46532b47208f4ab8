"""A table's columns of readings: converted, counted, and in the end kept or left out."""

import re
from collections.abc import Sequence

import numpy as np

from topostream.arrays import Bools, Floats
from topostream_client.files import cells
from topostream_client.files.header import words
from topostream_client.files.numbers import Markers, NumberColumn, decimal_marks
from topostream_client.files.options import FileError, ReadOptions, Tally, listed, quoted
from topostream_client.files.rows import Chunk
from topostream_client.files.table import Table
from topostream_client.files.times import repeats_the_time

_COUNTER_NAME = re.compile(
    r"|column 1|unnamed.*|index.*|idx|id|n[or]?|num(ber)?|seq(uence)?"
    r"|(row|line|rec|record|sample|scan)( ?(id|no|nr|num|number|index))?"
)
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum(me)?|average|avg|mean|(min|max)(imum)?|std( ?dev)?|gesamt|mittelwert"
)
_USUAL_MARKERS = (-200.0, -999.0, -999.9, -999.25, -9999.0, -99999.0, -32768.0, 9999.0, 9.9e37)


class Columns:
    """Converts columns of text to numbers, and decides at the end which of them are channels.

    Parameters
    ----------
    table : The file's rows.
    columns : The indices of the columns to convert.
    options : The user's flags.
    """

    def __init__(self, table: Table, columns: Sequence[int], options: ReadOptions) -> None:
        if not columns:
            raise FileError("it has no columns of numbers besides the time")
        self.columns = list(columns)
        #: Why each column that is no channel is not, once there is a `verdict`.
        self.left_out: dict[int, str] = {}
        self._table = table
        header = table.header
        self._kept = {i for name in options.keep for i in header.find(name, "--keep")}
        mark = options.decimal or table.source.decimal
        marks = dict.fromkeys(columns, mark) if mark else None
        marks = marks or decimal_marks(
            table.chunks(), columns, table.source.separator, header.preamble.decimal
        )
        self.facts = ["decimal commas"] if "comma" in marks.values() else []
        markers = Markers(options.missing)
        self._numbers = [NumberColumn(marks[i], markers) for i in columns]
        self._skipped = Tally()
        self._suspects = np.zeros(len(_USUAL_MARKERS), np.int64)
        # For telling row counters: whether each column has only stepped by +1, -1, or up.
        self._last = np.zeros((0, len(columns)))
        self._steps = np.ones((3, len(columns)), bool)
        self._rows = 0

    def convert(
        self, chunk: Chunk, bad_time: Bools | None
    ) -> tuple[Floats, Bools, dict[int, Sequence[str]]]:
        """Every row's numbers; which rows are data, not a footer; and by position, cells' units."""
        pairs = list(zip(self._numbers, (chunk.columns[i] for i in self.columns), strict=True))
        converted = [numbers.convert(column) for numbers, column in pairs]
        values = np.column_stack([each[0] for each in converted])
        text = np.column_stack([each[1] for each in converted])
        skip: Bools
        if bad_time is None:
            skip = np.asarray(text.any(axis=1) & np.isnan(values).all(axis=1))
            for row in np.flatnonzero(skip | text[:, 0]).tolist():
                label = words(chunk.columns[0][row])
                # Beside a column of text, a row with every reading missing is still a row.
                skip[row] &= not all(
                    cells.is_missing(column[row])
                    for numbers, column in pairs
                    if not _is_text(column)
                )
                skip[row] |= bool(_SUMMARY.fullmatch(label)) and row >= len(skip) - 6
        else:
            skip = bad_time
        if skip.any():
            row = int(skip.argmax())
            example = " ".join(column[row] for column in chunk.columns[:4]).strip()
            self._skipped.add(chunk.lines[row], example, int(skip.sum()))
            values[skip] = np.nan
            text[skip] = False
        for i, (numbers, column) in enumerate(pairs):
            numbers.count(values[:, i], text[:, i], column, chunk.lines)
        self._watch(values[~skip].clip(-1e300, 1e300))
        return values, ~skip, {i: each[2] for i, each in enumerate(converted) if each[2]}

    def unit(self, position: int) -> str:
        """The unit that the rows above the data give."""
        header = self._table.header
        i = self.columns[position]
        return self._table.source.units.get(header.names[i]) or header.units[i]

    def keep(self, columns: Sequence[int]) -> None:
        """Make these channels, whatever they hold."""
        self._kept.update(columns)

    def has_text(self) -> bool:
        return any(numbers.text.count > numbers.numbers for numbers in self._numbers)

    def verdict(self, timed: bool) -> tuple[list[int], list[str]]:
        """The positions of the channels among `columns`, and notes on the rest."""
        names = [self._table.header.names[i] for i in self.columns]
        reasons = [self._reason(position, name, timed) for position, name in enumerate(names)]
        if None not in reasons:
            reasons = [None if reason == "row counter" else reason for reason in reasons]
        channels = [position for position, reason in enumerate(reasons) if reason is None]
        self.left_out = {i: why for i, why in zip(self.columns, reasons, strict=True) if why}
        left_out = {
            reason: [name for name, its in zip(names, reasons, strict=True) if its == reason]
            for reason in dict.fromkeys(filter(None, reasons))
        }
        summary = "; ".join(f"{listed(some)} ({reason})" for reason, some in left_out.items())
        if not channels:
            raise FileError(f"it has no columns of numbers, only {summary}")
        notes = [f"left out: {summary}"] if left_out else []
        notes += self._skipped.note("row", f"skipped: no readable {'time' if timed else 'sample'}")
        dirty = [position for position in channels if self._numbers[position].text.count]
        for position in dirty[:3]:
            what = f"of text in {quoted(names[position])} read as missing"
            notes += self._numbers[position].text.note("cell", what)
        if dirty[3:]:
            notes.append(f"and likewise in {listed([names[position] for position in dirty[3:]])}")
        if self._suspects.max() >= 3:
            marker = f"{_USUAL_MARKERS[self._suspects.argmax()]:g}"
            notes.append(
                f"{marker} comes {self._suspects.max():,} times;"
                f" if it means no reading, pass --missing={marker}"
            )
        return channels, notes

    def _watch(self, values: Floats) -> None:
        self._rows += len(values)
        steps = np.diff(np.vstack([self._last, values]), axis=0)
        self._last = values[-1:] if len(values) else self._last
        rising = (steps > 0) & (steps == steps.round())
        self._steps &= np.array([steps == 1, steps == -1, rising]).all(axis=1)
        # A marker lies beyond the readings, with none of them near it.
        for i, marker in enumerate(_USUAL_MARKERS):
            hits = values == marker
            if hits.any():
                near = (np.abs(values - marker) < abs(marker) / 4) & ~hits
                self._suspects[i] += hits[:, ~near.any(axis=0)].sum()

    def _reason(self, position: int, name: str, timed: bool) -> str | None:
        numbers = self._numbers[position]
        if self.columns[position] in self._kept:
            return None
        if numbers.text.count > 4 * numbers.numbers:
            return "text"
        if not numbers.numbers:
            return "empty"
        if timed and repeats_the_time(self._table, self.columns[position]):
            return "also the time"
        up, down, rising = self._steps[:, position]
        named = bool(_COUNTER_NAME.fullmatch(words(name)))
        if named and self._rows > 1 and (up or down or (rising and self._table.header.named)):
            return "row counter"
        first = self.columns[position] == 0
        return "row counter" if first and (up or down) and self._rows >= 10 else None


def _is_text(column: Sequence[str]) -> bool:
    sample = [cell for cell in column[:20] if not cells.is_missing(cell)]
    return 2 * sum(map(cells.is_value, sample)) < len(sample)
