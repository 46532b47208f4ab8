"""A file's rows of data, all of one width, in chunks."""

from collections.abc import Iterator
from itertools import islice

from topostream_client.files import cells
from topostream_client.files.header import find_header, is_comment
from topostream_client.files.options import FileError, Tally
from topostream_client.files.rows import Chunk, Row, Source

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
    """

    def __init__(self, source: Source, header_line: int | None) -> None:
        self.source = source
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
        while some := list(islice(rows, max(100, _CELLS_AT_ONCE // max(self.width, 1)))):
            lines, table = zip(*some, strict=True)
            yield Chunk(lines, list(zip(*table, strict=True)))

    def notes(self) -> list[str]:
        """What the latest pass over the chunks found amiss."""
        return self._uneven.note("row", f"skipped: not {self.width} cells") + self._short.note(
            "row", "cut short, the rest read as missing"
        )

    def _even_rows(self) -> Iterator[Row]:
        width = self.width
        start = self.header.start
        for line, row in self.source.rows():
            if line < start:
                continue
            if row[0][:1] == "#" and self.source.separator and is_comment(row):
                continue
            if len(row) == width:
                yield line, row
            elif len(row) > width and not "".join(row[width:]).strip(" \t,;"):
                yield line, row[:width]
            elif len(row) > width or self.source.separator == " ":
                # There is no telling which cell belongs to which column.
                self._uneven.add(line, " ".join(row))
            else:
                if any(map(cells.is_value, row)):
                    self._short.add(line)
                yield line, row + [""] * (width - len(row))
