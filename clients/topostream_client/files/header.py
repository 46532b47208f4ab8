"""Where the data starts, and what the rows above it say: titles, names and units."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

from topostream_client.files import cells, dates, header_rows
from topostream_client.files.header_rows import BRACKETED, unit_in
from topostream_client.files.options import FileError, counted, listed, quoted
from topostream_client.files.preamble import Preamble, read_preamble
from topostream_client.files.rows import Row, Source
from topostream_client.files.shape import Shape

TIME_NAME = re.compile(
    r"t|ts|dt|epoch|unix|when|(created|recorded|received|measured|updated) at|last changed"
    r"|.*\b(time|date|datetime|timestamp|tstamp|timestring|zeit|uhrzeit|zeitstempel|datum|fecha"
    r"|hora|heure|horodatage|tijd|время|дата|时间|日期|日時|時刻)\b.*"
)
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
    preamble: Preamble = field(default_factory=Preamble)
    #: The name of the time, if the names are one row that may come again further down.
    time_name: str | None = None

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
    name = name if name.isascii() else unicodedata.normalize("NFKC", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"^\d+:", "", name))
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def find_header(source: Source, head: list[Row], line: int | None) -> Header:
    """`line` is the user's word on which line has the names, 0 for none."""
    if source.names is not None:
        names = distinct(source.names)
        return Header(names, list(map(unit_in, names)), 0, True, [])
    rows = [(number, trimmed(row)) for number, row in head if trimmed(row)]
    rows = [row for row in rows if row[0] >= (line or 0)]
    rows = _first_table([row for row in rows if row[1][0] not in _ANNOTATIONS])
    if line and (not rows or rows[0][0] != line):
        raise FileError(f"--header: line {line} is empty, or too far down")
    shape = Shape([row for _, row in rows])
    first = shape.first_data_row(1 if line else 0)
    lines = [number for number, _ in rows]
    above = [_uncommented(row) for _, row in rows[:first]]
    data = [row for _, row in rows[first:]]
    preamble = read_preamble(above, source.separator)
    anchor = None if line == 0 else 0 if line else _names_row(above, shape)
    if anchor is None:
        if above and line is None and 1 < len(above[-1]) < shape.width - 1:
            raise FileError(
                f"line {lines[first - 1]} has {len(above[-1])} names, but line {lines[first]} has"
                f" {len(data[0])} cells; give the --separator, or the --header line (0 for none)"
            )
        names = distinct([""] * shape.width)
        return Header(names, [""] * shape.width, lines[first], False, ["no header"], preamble)
    chosen = anchor
    if not line and source.separator != " ":
        chosen = header_rows.better_names(above, anchor, _readings(above[anchor], shape))
    names = _names(above, anchor, chosen, shape)
    facts = [f"names on line {lines[chosen]}"]
    units: list[str] = []
    if (at := header_rows.units_row(above, anchor, chosen)) is not None:
        units = [header_rows.unit(cell) for cell in above[at]]
        facts.append(f"units on line {lines[at]}")
    if source.separator == " ":
        names = _rejoined(names)
        if len(names) > shape.width:
            raise FileError(
                f"line {lines[chosen]} has {len(names)} names over {shape.width} columns;"
                " put quotes around those with blanks, or pass --header 0"
            )
    at = _unnamed_column(names, data, shape)
    if source.separator == " " and 0 < len(units) < len(names):
        units = [""] * (len(names) - len(units)) + units
    if at is not None:
        names = [*names[:at], "", *names[at:]]
        units = [*units[:at], "", *units[at:]]
    plain = names == above[anchor]
    names = distinct(names + [""] * (shape.width - len(names)))
    units = [
        unit or unit_in(name) for name, unit in zip(names, units + [""] * len(names), strict=False)
    ]
    if skipped := len(above) - len(facts):
        facts.append(f"{counted(skipped, 'other line')} above the data")
    time_name = _time_name(above[anchor]) if plain else None
    return Header(names, units, lines[first], True, facts, preamble, time_name)


def is_names(row: Sequence[str], time_name: str) -> bool:
    """Whether a row among the data is a header again, going by the name of the time."""
    return time_name in row and len(row) > 1 and not any(map(cells.is_value, row))


def _time_name(row: Sequence[str]) -> str | None:
    return next((cell for cell in row if TIME_NAME.fullmatch(words(cell))), None)


def _first_table(rows: list[Row]) -> list[Row]:
    """The rows before a second header, under which the columns may be others."""
    for i, (_, names) in enumerate(rows[:40]):
        time_name = _time_name(names)
        if time_name and is_names(names, time_name):
            for j in range(i + 2, len(rows)):
                again = rows[j][1]
                if is_names(again, time_name) and again != names:
                    widths = {
                        len(row) for _, row in rows[i + 1 : j] if any(map(cells.is_value, row))
                    }
                    alike = 2 * len(set(names) & set(again)) >= len(names)
                    if alike and len(names) in widths and (j > i + 2 or len(names) > 2):
                        return rows[:j]
            break
    return rows


def _readings(names: list[str], shape: Shape) -> list[int]:
    """The columns of numbers, but for the time and a row counter in front of it."""
    times = shape.times() + [i for i, name in enumerate(names) if _time_name([name])]
    numbers = [i for i in shape.values if i not in times]
    return [i for i in numbers if i > min(times, default=0)] or numbers


def _names(above: list[list[str]], anchor: int, chosen: int, shape: Shape) -> list[str]:
    names = list(above[chosen])
    if chosen != anchor:
        # Over the time, this row has its own label or nothing.
        readings = _readings(above[anchor], shape)
        names += [""] * (len(above[anchor]) - len(names))
        for i, name in enumerate(above[anchor]):
            names[i] = names[i] if i in readings or (i > readings[0] and names[i]) else name
        names = header_rows.told_apart(above, chosen, names)
    if len(set(names)) < len(names) and chosen:
        names = _grouped(above[chosen - 1], names)
    return header_rows.told_apart(above, chosen, names)


def _names_row(above: list[list[str]], shape: Shape) -> int | None:
    def merit(i: int) -> tuple[bool, ...]:
        row = above[i]
        filled = [cell for cell in row if cell]
        time = row[:2] if shape.dated is None else row[shape.dated : shape.dated + 1]
        return (
            len(filled) >= len(shape.values) - 1,
            bool(_time_name(time)),
            not header_rows.is_units(row),
            len(set(filled)) == len(filled),
            len(row) == shape.width,
        )

    # Rows as wide as the data are all headings, however many there are.
    stacked = sum(len(row) == shape.width > 2 for row in above[-_HEADER_ROWS * 3 :])
    candidates = [
        i
        for i in range(max(0, len(above) - _HEADER_ROWS - stacked), len(above))
        if len(above[i]) >= max(shape.width - 1, min(shape.width, 2))
        or (len(above[i]) == 1 and shape.width == 2 and i == len(above) - 1 == 0)
        if re.search(r"[^\W_]", "".join(above[i]))
    ]
    return max(reversed(candidates), key=merit, default=None)


def _unnamed_column(names: list[str], data: list[list[str]], shape: Shape) -> int | None:
    """Where a name is lacking: over R's row names, or over a time that a blank cut in two."""
    if len(names) != shape.width - 1 or not all(names):
        return None
    row = next((row for row in data if len(row) == shape.width), data[0])
    timed = [i for i, name in enumerate(names) if TIME_NAME.fullmatch(words(name))]
    at = shape.dated
    if at is not None and timed[:1] == [at]:
        return at + 1 if at + 1 < len(row) and dates.kind(row[at + 1]) == "clock" else None
    if at == len(names) and not timed:
        return at
    labels = [row[0] for row in data]
    if at == 0 or (at is not None and timed[:1] == [at - 1]):
        return 0
    if len(set(labels)) == len(labels) and not any(re.search(r"\d[.,]\d", x) for x in labels):
        return 0
    raise FileError(
        f"it has {counted(len(names), 'name')} over {shape.width} columns;"
        " add the one that is lacking, or pass --header 0"
    )


def trimmed(row: Sequence[str]) -> list[str]:
    tidy = [" ".join(cell.split()) for cell in row]
    while tidy and not tidy[-1].strip(",;\x1a"):
        tidy.pop()
    return tidy


def _uncommented(row: list[str]) -> list[str]:
    first = re.sub(r"^(#+|//|%)\s*(fields:\s*)?", "", row[0], flags=re.IGNORECASE)
    return [re.sub(r"^'(.*)'$", r"\1", cell) for cell in (first, *row[1:])]


def _rejoined(names: list[str]) -> list[str]:
    """Blank-separated names, with each `[°C]` back on the name before it."""
    joined: list[str] = []
    for name in filter(None, names):
        if joined and BRACKETED.fullmatch(name):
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


def distinct(names: Sequence[str]) -> list[str]:
    taken: dict[str, None] = {}
    for i, name in enumerate(names, 1):
        name = name.encode(errors="replace").decode() or f"column {i}"
        while name in taken:
            name = f"{name} ({i})"
        taken[name] = None
    return list(taken)
