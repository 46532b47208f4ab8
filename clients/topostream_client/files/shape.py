"""What a table's rows of data look like, and so where they start."""

import re
from collections import Counter
from collections.abc import Sequence

from topostream_client.files import cells, dates, header_rows
from topostream_client.files.options import FileError


def is_comment(row: Sequence[str]) -> bool:
    """Whether it starts with #, but not with a row number or a spreadsheet's #N/A."""
    return row[0][:1] == "#" and not re.fullmatch(r"#(\d+|##+|N/?[AVD]|[A-Z/0]+[!?])", row[0])


class Shape:
    """What a row of data looks like, judged by the later rows of the file's head."""

    def __init__(self, rows: list[list[str]]) -> None:
        self._rows = rows
        later = [row for row in rows if not is_comment(row)]
        later = later[len(later) // 2 :]
        later = [row for row in later[-60:] if any(map(cells.is_value, row))]
        if not later:
            raise FileError("it has no rows of numbers")
        widths = Counter(map(len, later))
        self.width = max(
            width
            for width, count in widths.items()
            if count >= len(later) / 5 or count == max(widths.values())
        )
        self.values: list[int] = []
        self.dated: int | None = None
        for i in range(self.width):
            filled = [row[i] for row in later if i < len(row) and not cells.is_missing(row[i])]
            if 2 * sum(map(cells.is_value, filled)) > len(filled):
                self.values.append(i)
            if self.dated is None and 2 * sum(bool(dates.kind(c)) for c in filled) > len(later):
                self.dated = i

    def times(self) -> list[int]:
        """The columns of dates and of times of day."""
        last = [row for row in self._rows[-3:] if len(row) == self.width]
        return [i for i in self.values if i == self.dated or any(dates.kind(r[i]) for r in last)]

    def first_data_row(self, start: int) -> int:
        rows = self._rows
        named = start > 0
        for i in range(start, len(rows)):
            is_data = self._is_data(rows[i], named) and not self._is_among_headings(i)
            if is_data and not self._is_title(rows[i], rows[i + 1 : i + 4]):
                return i
            named = named or len(rows[i]) >= self.width - 1
        raise FileError("it has no rows of numbers")

    def _is_among_headings(self, i: int) -> bool:
        """Whether the row has a word where data has a number, and names still follow."""
        label = self._rows[i][0]
        worded = 0 in self.values and not re.search(r"\d", label) and not cells.is_value(label)
        following = (row for row in self._rows[i + 1 : i + 9] if len(row) == self.width)
        return (
            worded
            and not cells.is_missing(label)
            and any(not any(map(cells.is_value, row)) for row in following)
        )

    def _is_title(self, row: list[str], following: list[list[str]]) -> bool:
        """A line above the table may hold a date or a number too, but is not followed by data."""
        is_data = [self._is_data(each, True) for each in following]
        if self.dated is None:
            return 2 * sum(is_data) < len(is_data) - 1
        return sum(map(cells.is_value, row)) < len(self.values) and not all(is_data[:2])

    def _is_heading(self, row: list[str]) -> bool:
        """Serial numbers and ranges look like readings, but have a label or no time beside them."""
        if self.dated is None:
            return 0 in self.values and header_rows.is_label(row[0])
        if any(map(dates.kind, row[self.dated + 2 :: 2])) and not row[0]:
            return False
        time = row[self.dated] if self.dated < len(row) else ""
        if time:
            return not re.search(r"\d", time) and not cells.is_missing(time)
        return header_rows.is_label(row[0]) or all(cell.isdigit() for cell in row if cell)

    def _is_data(self, row: list[str], named: bool) -> bool:
        """Until names have been seen, a row with any text where numbers go is taken for them."""
        if is_comment(row):
            return False
        if self.dated is not None and self.dated < len(row) and dates.kind(row[self.dated]):
            return True
        if self._is_heading(row):
            return False
        present = [row[i] for i in self.values if i < len(row)]
        values = sum(map(cells.is_value, present))
        text = sum(not cells.is_value(cell) and not cells.is_missing(cell) for cell in present)
        if named:
            return values > text
        counting = [cell for cell in row if cell] == list(map(str, range(len(row) - (not row[0]))))
        return values > 0 and not text and not (counting and len(row) > 2) and self.dated is None
