"""Which columns hold the time, and how to read them."""

import copy
import re
from collections.abc import Iterable, Sequence

import numpy as np

from topostream.arrays import Floats
from topostream_client.files import cells, dates, stamps, years
from topostream_client.files.header import TIME_NAME, words
from topostream_client.files.options import FileError, ReadOptions, quoted
from topostream_client.files.rows import Chunk
from topostream_client.files.stamps import Reader, Times
from topostream_client.files.table import Table
from topostream_client.files.time_columns import (
    PARTS,
    Kinds,
    TimeColumns,
    formatted,
    from_parts,
    of_column,
)

_DATE_NAME = re.compile("date|datum|day|fecha|date time")
_CLOCK_NAME = rf"time|uhrzeit|zeit|hhmm(ss)?|{PARTS['hour']}"
# A column of numbers is the time only if its name says nothing else: "cycle time" is a sensor.
_ONLY_TIME = re.compile(
    r"((unix|posix|epoch|excel|serial|utc|gmt|local|elapsed|relative|event|sample|log|record) ?)*"
    r"(t|ts|time|date|date ?time|time ?stamp|epoch|unix|elapsed|zeit|zeitstempel|datum|fecha|temps"
    r"|x value|t stamp)"
    r"( (in|utc|gmt|local|unix|epoch|excel|serial"
    r"|[mµμun]?s|secs?|(milli)?seconds|min(utes)?|h|hours))*"
)


def find_time(table: Table, usable: Sequence[int], options: ReadOptions) -> TimeColumns | None:
    """The time among the `usable` columns, or in those the user named."""
    names = table.header.names
    given = [i for name in options.time for i in table.header.find(name, "--time")]
    usable = given or usable
    named = [i for i in usable if TIME_NAME.fullmatch(words(names[i]))]
    if options.time_format:
        columns = given or named[: 2 if "%" in options.time_format else 1] or usable[:1]
        return formatted(table, columns, options.time_format, options.year)
    kinds = text_kinds(table, usable)
    found = (
        _from_text(table, kinds, usable, options)
        or from_parts(table, usable, kinds, options.year)
        or _from_numbers(table, usable, kinds, options)
        or _from_clock(table, kinds, options)
    )
    if found is None:
        for i in given or named:
            text = [c for c in filled(table.head.columns[i]) if not cells.is_value(c)]
            if given or (
                _ONLY_TIME.fullmatch(words(names[i])) and re.search(r"\d", "".join(text[:1]))
            ):
                raise FileError(
                    f"cannot read {quoted([*text, ''][0])} in {quoted(names[i])} as a time; give"
                    " its --time-format, such as '%d/%m/%Y %H:%M', or --ignore that column"
                )
    return found and _with_milliseconds(table, usable, found)


def _with_milliseconds(table: Table, usable: Sequence[int], time: TimeColumns) -> TimeColumns:
    at = max(time.columns) + 1
    if at not in usable or not re.fullmatch("millitm|milliseconds?", words(table.header.names[at])):
        return time

    def read(chunk: Chunk) -> Times:
        wall, offset = time.read(chunk)
        return wall + np.nan_to_num(stamps.numbers(chunk.columns[at])) / 1e3, offset

    return TimeColumns((*time.columns, at), read, time.how)


def repeats_the_time(table: Table, i: int) -> bool:
    """Whether a column of numbers, beside the one read as the time, is a calendar's too."""
    name = words(table.header.names[i])
    if name == "t" or not _ONLY_TIME.fullmatch(name):
        return name in ("year", "month", "day", "hour", "minute", "second")
    steps = np.diff(stamps.numbers(table.head.columns[i]))
    return bool((steps >= 0).all() or (steps <= 0).all())


def filled(column: Iterable[str]) -> list[str]:
    return [cell.strip() for cell in column if not cells.is_missing(cell)]


def text_kinds(table: Table, usable: Sequence[int]) -> Kinds:
    """The columns that hold dates, times of day, or both."""
    kinds: Kinds = {}
    for i in usable:
        column = table.head.columns[i]
        sample = filled(column[:20]) + filled(column[20 :: len(column) // 40 + 1])
        found = [kind for kind in map(dates.kind, sample) if kind]
        if 2 * len(found) <= len(sample):
            # Alone, 3/17 could be a fraction and 17.03 a reading.
            if _DATE_NAME.fullmatch(words(table.header.names[i])) and years.lacks_year(sample):
                kinds[i] = "date"
            continue
        # Excel drops a midnight's time. 18.00.00 is no date, though 10.05.12 could be either.
        kinds[i] = "datetime" if "datetime" in found else max(found, key=found.count)
        after_date = "date" in [kinds.get(j) for j in range(i)]
        if after_date and all(map(dates.time_only, sample)):
            kinds[i] = "clock"
    return kinds


def dated_column(table: Table, i: int, options: ReadOptions) -> tuple[Reader, str]:
    order = options.dates or table.header.preamble.dates
    chunks = (chunk.columns[i] for chunk in table.chunks())
    head = table.head.columns[i]
    if years.lacks_year(head):
        year = years.required(options.year, next(filter(str.strip, head)))
        return years.reader(chunks, order, year, ":" in head[0] or len(set(head)) < len(head) / 2)
    order = options.dates or dates.settle_order(chunks, order)
    return stamps.of_dates(order or "day-first"), order or ""


def _from_text(
    table: Table, kinds: Kinds, usable: Sequence[int], options: ReadOptions
) -> TimeColumns | None:
    head = table.head.columns
    dated = [i for i, kind in kinds.items() if kind != "clock"]
    if not dated:
        return None
    # A calibration date, or the start of a query or a batch, stands still; the time moves.
    moves = {i: len(set(head[i])) if kinds[i] == "datetime" else 0 for i in dated}
    at = max(dated, key=lambda i: (moves[i] > max(max(moves.values()) / 2, 1), -i))
    read, how = dated_column(table, at, options)
    # A copy, as a reader may count the years that it has passed.
    first = copy.copy(read)(head[at])[0]
    if kinds[at] == "date" or not np.nansum(first % dates.DAY):
        return _with_clock(table, usable, kinds, at, read, how)
    return TimeColumns((at,), of_column(read, at), how)


def _with_clock(
    table: Table, usable: Sequence[int], kinds: Kinds, at: int, read: Reader, how: str
) -> TimeColumns:
    """A column of dates, with the time of day from another column if there is one."""
    names = table.header.names
    head = table.head.columns
    others = [i for i in usable if i != at]
    clocks: dict[int, Reader] = {i: stamps.of_clocks for i in others if kinds.get(i) == "clock"}
    for i in others:
        name = words(names[i])
        if kinds.get(i) == "datetime" and head[i][0].startswith(("1899", "1900", "1970-01-01")):
            clocks[i] = stamps.of_excel_clocks
        elif i not in kinds and re.fullmatch(_CLOCK_NAME, name):
            numeric = stamps.of_numeric_clocks(stamps.numbers(head[i]), name)
            clocks |= {i: numeric} if numeric else {}
    if not clocks:
        return TimeColumns((at,), of_column(read, at), how)
    other = min(clocks, key=lambda i: abs(i - at - 0.1))
    finer = {
        i: size
        for i in others
        for part, size in (("minute", 60.0), ("second", 1.0))
        if re.fullmatch(PARTS["hour"], words(names[other]))
        and i > other
        and re.fullmatch(PARTS[part], words(names[i]))
    }
    last = ""

    def both(chunk: Chunk) -> Times:
        nonlocal last
        # Some sheets write each date only on its first row.
        days = [last := cell.strip() or last for cell in chunk.columns[at]]
        since, offset = clocks[other](chunk.columns[other])
        for i, size in finer.items():
            since = since + size * stamps.numbers(chunk.columns[i])
        return read(days)[0] + since, offset

    return TimeColumns((at, other, *finer), both, how)


def _from_numbers(
    table: Table, usable: Sequence[int], kinds: Kinds, options: ReadOptions
) -> TimeColumns | None:
    given = bool(options.time)
    for i in usable:
        name = table.header.names[i]
        unit = table.header.units[i]
        named = given or bool(_ONLY_TIME.fullmatch(words(name)))
        if i in kinds or not (named or i == 0 or TIME_NAME.fullmatch(words(name))):
            continue
        values = stamps.numbers(table.head.columns[i])
        values = values[np.isfinite(values)]
        if 2 * len(values) <= len(filled(table.head.columns[i])):
            continue
        steps = np.diff(values)
        steady = len(steps) > 2 and 0.9 * len(steps) <= max((steps >= 0).sum(), (steps <= 0).sum())
        form = stamps.evident_form(values)
        if not named:
            # A meter's total can be as large as an epoch time, but it has a name of its own.
            unnamed = not table.header.named or re.fullmatch(r"column 1|index.*", words(name))
            if not (form and steady and (unnamed or TIME_NAME.fullmatch(words(name)))):
                continue
        elif not form:
            # T and t are as often temperatures.
            strict = (steps > 0).all() or (steps < 0).all() or (name == "t" and steady)
            # Rows written late go back and forth, but still move on as a whole.
            onward = steady or (len(steps) > 9 and _trend(values) > 0.9)
            if not given and not (steps.any() and (strict if words(name) == "t" else onward)):
                continue
            if not given and name[0] == "T" and words(name) == "t":
                continue
            form = _small_numbers(values, name, unit)
        read = stamps.of_numbers(form)
        if form in ("excel", "digits") and not np.nansum(
            read(table.head.columns[i])[0] % dates.DAY
        ):
            return _with_clock(table, usable, kinds, i, read, stamps.FORMS[form])
        if form in stamps.UNITS and (start := _start(table, options)):
            how = f"{form} from {table.header.preamble.start}"
            return TimeColumns((i,), of_column(stamps.counted_from(start, read), i), how)
        return TimeColumns((i,), of_column(read, i), stamps.FORMS[form])
    return None


def _trend(values: Floats) -> float:
    """From 0 to 1, how closely the order of the values follows that of the rows, or its reverse."""
    ranks = np.argsort(np.argsort(values, kind="stable"))
    return abs(float(np.corrcoef(ranks, np.arange(len(values)))[0, 1]))


def _small_numbers(values: Floats, name: str, unit: str) -> str:
    """Elapsed time in some unit, or Excel's count of days."""
    for word in (unit.lower(), *words(name).split()):
        if word in stamps.UNITS:
            return stamps.UNITS[word]
    if not (values.min() > 20_000 and values.max() < 80_000):
        return "s"
    steps = np.abs(np.diff(values))
    fine = (np.abs(values - values.round(3)) > 1e-9).any() and 2 * np.sum(steps < 1) >= len(steps)
    if fine or re.search("dat|stamp|stempel|excel|serial|fecha", words(name)):
        return "excel"
    raise FileError(
        f"{values[0]:.10g} in {quoted(name)} could be an Excel date (--time-format excel) or a"
        " count of seconds (--time-format s); say which"
    )


def _start(table: Table, options: ReadOptions) -> dates.Wall | None:
    """The start that the lines above the table give, unless it could be read in two ways."""
    preamble = table.header.preamble
    if preamble.start is None or dates.with_year(preamble.start, years.STAND_IN):
        return None
    try:
        order = options.dates or dates.settle_order([[preamble.start]], preamble.dates)
    except FileError as error:
        table.source.notes.append(f"the start above the table is not used: {error}")
        return None
    return dates.stamp(preamble.start, order or "day-first")


def _from_clock(table: Table, kinds: Kinds, options: ReadOptions) -> TimeColumns | None:
    at = next(iter(kinds), None)
    if at is None:
        return None
    read: Reader = stamps.RunningClock()
    start = _start(table, options)
    if start is None:
        return TimeColumns((at,), of_column(read, at), "no dates, so from 1970-01-01")
    # A stopwatch counts from the start, and a clock from the midnight before it.
    stopwatch = stamps.of_clocks(filled(table.head.columns[at])[:1])[0][0] < 60
    origin = start[0] if stopwatch else start[0] // dates.DAY * dates.DAY
    read = stamps.counted_from((origin, start[1]), read)
    return TimeColumns((at,), of_column(read, at), f"from {table.header.preamble.start}")
