"""A file's rows of data, all of one width, in chunks."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from topostream_client.files import cells
from topostream_client.files.header import distinct, find_header, is_names, trimmed
from topostream_client.files.header_rows import unit_in
from topostream_client.files.options import FileError, Tally, TooLargeError
from topostream_client.files.rows import Chunk, Row, Source
from topostream_client.files.shape import is_comment

_CELLS_AT_ONCE = 10_000
_MOST_COLUMNS = 10_000
_HEAD_ROWS = 400
_HEAD_CELLS = 50_000


class Table:
    """A file's rows of data, all of one width.

    `chunks()` starts from the top each time, and `head` is its first chunk.

    Parameters
    ----------
    source : The file's rows of text cells.
    header_line : The header's line, from 1; 0 for no header, or None to find it.
    most_cells : A limit on rows times columns, which short rows can take far past the file's size.
    """

    def __init__(
        self, source: Source, header_line: int | None, most_cells: int | None = None
    ) -> None:
        self.source = source
        self._most_cells = most_cells
        head: list[Row] = []
        size = 0
        for row in islice(source.rows(), _HEAD_ROWS + (header_line or 0)):
            if len(row[1]) > 2 * _MOST_COLUMNS:
                raise FileError(f"it has over {_MOST_COLUMNS:,} columns; samples go in rows")
            if row[0] >= (header_line or 0):
                head.append(row)
                if (size := size + len(row[1])) > _HEAD_CELLS and len(head) >= 50:
                    break
        self.header = find_header(source, head, header_line)
        # Joined files, and exports in several tables, repeat the rows above the data.
        self._above = {tuple(row) for line, row in head if line < self.header.start}
        self._starts = {row[0] for line, row in head if line < self.header.start}
        self._first_width = len(self.header.names)
        self._added: dict[str, None] = {}
        self._measure()

    def widen(self) -> bool:
        """Add the columns that only a later header names. Return whether a pass found any."""
        added = list(self._added)
        self._added.clear()
        if added:
            names = self.header.names + added
            units = self.header.units + list(map(unit_in, added))
            self.header = replace(self.header, names=names, units=units)
            self._measure()
        return bool(added)

    def _measure(self) -> None:
        self.width = len(self.header.names)
        if self.width > _MOST_COLUMNS:
            raise FileError(f"it has over {_MOST_COLUMNS:,} columns; samples go in rows")
        first = next(self.chunks(), None)
        if first is None or not self.width:
            raise FileError("it has no rows of numbers")
        self.head = first

    def chunks(self) -> Iterator[Chunk]:
        self._short = Tally()
        self._uneven = Tally()
        rows = self._even_rows()
        size = 0
        while some := list(islice(rows, max(100, _CELLS_AT_ONCE // max(self.width, 1)))):
            size += len(some) * self.width
            if self._most_cells is not None and size > self._most_cells:
                raise TooLargeError(f"it has more than the limit of {self._most_cells:,} cells")
            lines, table = zip(*some, strict=True)
            yield Chunk(lines, list(zip(*table, strict=True)))

    def notes(self) -> list[str]:
        """What the latest pass over the chunks found amiss."""
        return self._uneven.note("row", f"skipped: not {self.width} cells") + self._short.note(
            "row", "cut short, the rest read as missing"
        )

    def _even_rows(self) -> Iterator[Row]:
        """The rows of data, with each cell under the name that its own header gave it."""
        start = self.header.start
        time_name = self.header.time_name
        width = self._first_width
        places = None if width == self.width else self._places(self.header.names[:width])
        for line, row in self.source.rows():
            if line < start:
                continue
            if row[0][:1] == "#" and self.source.separator and is_comment(row):
                continue
            if time_name and time_name in row and is_names(row, time_name):
                names = distinct(trimmed(row))
                same = names == self.header.names[: len(names)]
                width = max(len(names), self._first_width) if same else len(names)
                places = None if same and width == self.width else self._places(names)
                continue
            if row[0] in self._starts and tuple(row) in self._above:
                continue
            if len(row) != width and not (row := self._fitted(line, row, width)):
                continue
            yield line, row if places is None else [row[i] if i >= 0 else "" for i in places]

    def _places(self, names: list[str]) -> list[int]:
        """Where each of the table's columns is in a row under `names`, or -1."""
        at = {name: i for i, name in enumerate(names)}
        known = set(self.header.names)
        self._added |= dict.fromkeys(name for name in names if name not in known)
        if len(self._added) > _MOST_COLUMNS:
            raise FileError(f"its headers name over {_MOST_COLUMNS:,} columns")
        return [at.get(name, -1) for name in self.header.names]

    def _fitted(self, line: int, row: list[str], width: int) -> list[str]:
        """The row with `width` cells, or with none if it cannot be used."""
        if len(row) > width and not "".join(row[width:]).strip(" \t,;"):
            return row[:width]
        if len(row) > width or self.source.separator == " ":
            # There is no telling which cell belongs to which column.
            self._uneven.add(line, " ".join(row))
            return []
        if any(map(cells.is_value, row)):
            self._short.add(line)
        return row + [""] * (width - len(row))
