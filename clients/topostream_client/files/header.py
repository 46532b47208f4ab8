"""Where the data starts, and what the rows above it say: titles, names and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from topostream_client.files import cells, dates
from topostream_client.files.options import FileError, counted, listed, quoted
from topostream_client.files.rows import Row, Source

TIME_NAME = re.compile(
    r"t|ts|dt|epoch|unix|when|(created|recorded|received|measured|updated) at|last changed"
    r"|.*\b(time|date|datetime|timestamp|tstamp|timestring|zeit|uhrzeit|zeitstempel|datum|fecha"
    r"|hora|heure|horodatage|tijd|время|дата|时间|日期|日時|時刻)\b.*"
)
_NOT_A_UNIT = re.compile(r"|-+|ts|rn|units?|none|.*(yy|hh:mm).*", re.IGNORECASE)
_BRACKETED = re.compile(r"[(\[]\s*([^()\[\]]{1,40}?)\s*[)\]]$")
_HEADER_ROWS = 6
# InfluxDB's export has these rows above each table. They look like names, but are not.
_ANNOTATIONS = ("#group", "#datatype", "#default")


@dataclass(frozen=True)
class Header:
    """What the rows above the data say: the columns' names and units, and where data starts."""

    names: list[str]
    units: list[str]
    #: The line of the first row of data.
    start: int
    named: bool
    facts: list[str]

    def find(self, wanted: str, flag: str) -> list[int]:
        """The columns a flag means: by name in any case, by number, or several with commas."""
        for form in (str, words):
            found = [i for i, name in enumerate(self.names) if form(name) == form(wanted)]
            if found and form(wanted):
                return found
        if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(self.names):
            return [int(wanted) - 1]
        if "," in wanted:
            return [i for part in wanted.split(",") for i in self.find(part.strip(), flag)]
        raise FileError(f"{flag}: no column {quoted(wanted)} among {listed(self.names, 30)}")


def words(name: str) -> str:
    """`3:dateTime (UTC)` as `date time utc`."""
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"^\d+:", "", name))
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def is_comment(row: Sequence[str]) -> bool:
    """Whether it starts with #, but not with a row number or a spreadsheet's #N/A."""
    return row[0][:1] == "#" and not re.fullmatch(r"#(\d+|##+|N/?[AVD]|[A-Z/0]+[!?])", row[0])


def find_header(source: Source, head: list[Row], line: int | None) -> Header:
    """`line` is the user's word on which line has the names, 0 for none."""
    if source.names is not None:
        names = _distinct(source.names)
        return Header(names, list(map(_unit_in, names)), 0, True, [])
    rows = [(number, _trimmed(row)) for number, row in head if _trimmed(row)]
    rows = [row for row in rows if row[0] >= (line or 0)]
    rows = [row for row in rows if row[1][0] not in _ANNOTATIONS]
    if line and (not rows or rows[0][0] != line):
        raise FileError(f"--header: line {line} is empty, or too far down")
    shape = _Shape([row for _, row in rows])
    first = shape.first_data_row(1 if line else 0)
    above = [(number, _uncommented(row)) for number, row in rows[:first]]
    data = [row for _, row in rows[first:]]
    chosen = None if line == 0 else 0 if line else _names_row([row for _, row in above], shape)
    if chosen is None:
        if above and line is None and 1 < len(above[-1][1]) < shape.width - 1:
            raise FileError(
                f"line {above[-1][0]} has {len(above[-1][1])} names, but line {rows[first][0]} has"
                f" {len(data[0])} cells; give the --separator, or the --header line (0 for none)"
            )
        names = _distinct([""] * shape.width)
        return Header(names, [""] * shape.width, rows[first][0], False, ["no header"])
    names = above[chosen][1]
    facts = [f"names on line {above[chosen][0]}"]
    if len(set(names)) < len(names) and chosen:
        names = _grouped(above[chosen - 1][1], names)
    units: list[str] = []
    if source.separator == " ":
        names = _rejoined(names)
    for number, row in above[chosen + 1 :]:
        if not units and (_is_units(row) or (chosen + 2 == len(above) and _may_be_units(row))):
            units = [_unit(cell) for cell in row]
            facts.append(f"units on line {number}")
    if source.separator == " " and len(names) > shape.width:
        raise FileError(
            f"line {above[chosen][0]} has {len(names)} names over {shape.width} columns;"
            " put quotes around those with blanks, or pass --header 0"
        )
    at = _unnamed_column(names, data, shape)
    if source.separator == " " and 0 < len(units) < len(names):
        units = [""] * (len(names) - len(units)) + units
    if at is not None:
        names = [*names[:at], "", *names[at:]]
        units = [*units[:at], "", *units[at:]]
    names = _distinct(names + [""] * (shape.width - len(names)))
    units = [
        unit or _unit_in(name) for name, unit in zip(names, units + [""] * len(names), strict=False)
    ]
    if skipped := len(above) - len(facts):
        facts.append(f"{counted(skipped, 'other line')} above the data")
    return Header(names, units, rows[first][0], True, facts)


class _Shape:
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

    def first_data_row(self, start: int) -> int:
        rows = self._rows
        named = start > 0
        for i in range(start, len(rows)):
            if self._is_data(rows[i], named) and not self._is_title(rows[i], rows[i + 1 : i + 4]):
                return i
            named = named or len(rows[i]) >= self.width - 1
        raise FileError("it has no rows of numbers")

    def _is_title(self, row: list[str], following: list[list[str]]) -> bool:
        """A line above the table may hold a date or a number too, but is not followed by data."""
        is_data = [self._is_data(each, True) for each in following]
        if self.dated is None:
            return 2 * sum(is_data) < len(is_data) - 1
        return sum(map(cells.is_value, row)) < len(self.values) and not all(is_data[:2])

    def _is_data(self, row: list[str], named: bool) -> bool:
        """Until names have been seen, a row with any text where numbers go is taken for them."""
        if is_comment(row):
            return False
        if self.dated is not None and self.dated < len(row) and dates.kind(row[self.dated]):
            return True
        present = [row[i] for i in self.values if i < len(row)]
        values = sum(map(cells.is_value, present))
        text = sum(not cells.is_value(cell) and not cells.is_missing(cell) for cell in present)
        if named:
            return values > text
        counting = [cell for cell in row if cell] == list(map(str, range(len(row) - (not row[0]))))
        return values > 0 and not text and not (counting and len(row) > 2) and self.dated is None


def _names_row(above: list[list[str]], shape: _Shape) -> int | None:
    def merit(i: int) -> tuple[bool, ...]:
        row = above[i]
        filled = [cell for cell in row if cell]
        time = row[shape.dated or 0] if (shape.dated or 0) < len(row) else ""
        return (
            len(filled) >= len(shape.values) - 1,
            bool(TIME_NAME.fullmatch(words(time))),
            not _is_units(row),
            len(set(filled)) == len(filled),
            len(row) == shape.width,
        )

    candidates = [
        i
        for i in range(max(0, len(above) - _HEADER_ROWS), len(above))
        if len(above[i]) >= max(shape.width - 1, min(shape.width, 2))
        or (len(above[i]) == 1 and shape.width == 2 and i == len(above) - 1 == 0)
        if re.search(r"[^\W_]", "".join(above[i]))
    ]
    return max(reversed(candidates), key=merit, default=None)


def _unnamed_column(names: list[str], data: list[list[str]], shape: _Shape) -> int | None:
    """Where a name is lacking: over R's row names, or over a time that a blank cut in two."""
    if len(names) != shape.width - 1 or not all(names):
        return None
    row = next((row for row in data if len(row) == shape.width), data[0])
    timed = [i for i, name in enumerate(names) if TIME_NAME.fullmatch(words(name))]
    at = shape.dated
    if at is not None and timed[:1] == [at]:
        return at + 1 if at + 1 < len(row) and dates.kind(row[at + 1]) == "clock" else None
    labels = [row[0] for row in data]
    if at == 0 or (at is not None and timed[:1] == [at - 1]):
        return 0
    if len(set(labels)) == len(labels) and not any(re.search(r"\d[.,]\d", x) for x in labels):
        return 0
    raise FileError(
        f"it has {counted(len(names), 'name')} over {shape.width} columns;"
        " add the one that is lacking, or pass --header 0"
    )


def _trimmed(row: Sequence[str]) -> list[str]:
    trimmed = [" ".join(cell.split()) for cell in row]
    while trimmed and not trimmed[-1].strip(",;\x1a"):
        trimmed.pop()
    return trimmed


def _uncommented(row: list[str]) -> list[str]:
    first = re.sub(r"^(#+|//|%)\s*(fields:\s*)?", "", row[0], flags=re.IGNORECASE)
    return [re.sub(r"^'(.*)'$", r"\1", cell) for cell in (first, *row[1:])]


def _rejoined(names: list[str]) -> list[str]:
    """Blank-separated names, with each `[°C]` back on the name before it."""
    joined: list[str] = []
    for name in filter(None, names):
        if joined and _BRACKETED.fullmatch(name):
            joined[-1] += f" {name}"
        else:
            joined.append(name)
    return joined


def _grouped(groups: list[str], names: list[str]) -> list[str]:
    """Names under a row of merged cells, each of which spans several."""
    if sum(map(bool, groups)) < 2:
        return names
    full = []
    group = ""
    for i, name in enumerate(names):
        group = (groups[i] if i < len(groups) else "") or group
        full.append(f"{group} {name}".strip())
    return full


def _is_units(row: list[str]) -> bool:
    filled = [cell for cell in row if not _NOT_A_UNIT.fullmatch(cell)]
    units = sum(cells.is_unit(cell) or bool(_BRACKETED.fullmatch(cell)) for cell in filled)
    return bool(filled) and 2 * units >= len(filled)


def _may_be_units(row: list[str]) -> bool:
    return all(len(cell) <= 20 for cell in row) and any(map(str.isalpha, "".join(row)))


def _unit(cell: str) -> str:
    bracketed = _BRACKETED.fullmatch(cell)
    unit = bracketed[1] if bracketed else cell
    return "" if _NOT_A_UNIT.fullmatch(unit) else unit[:40]


def _unit_in(name: str) -> str:
    """The unit that ends a name: anything in square brackets, or a known one in round ones."""
    match = _BRACKETED.search(name)
    if not match or not match.start() or match[1].isdigit():
        return ""
    acronym = re.fullmatch("[A-Z]{2,}", match[1]) and name[match.start() - 1] != " "
    return match[1] if name.endswith("]") or (cells.is_unit(match[1]) and not acronym) else ""


def _distinct(names: Sequence[str]) -> list[str]:
    taken: dict[str, None] = {}
    for i, name in enumerate(names, 1):
        name = name.encode(errors="replace").decode() or f"column {i}"
        while name in taken:
            name = f"{name} ({i})"
        taken[name] = None
    return list(taken)
