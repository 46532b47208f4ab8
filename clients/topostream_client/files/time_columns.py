"""The columns that hold the time, and those of them that are in parts or in a given format."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from topostream_client.files import dates, stamps, years
from topostream_client.files.header import words
from topostream_client.files.options import FileError, listed, quoted
from topostream_client.files.rows import Chunk
from topostream_client.files.stamps import Reader, Times
from topostream_client.files.table import Table

Kinds: TypeAlias = dict[int, dates.Kind]
PARTS = {
    "year": r"year|yr|yy|yyyy|jahr|année|año",
    "month": r"month|mon?|mm|monat|mois|mes",
    "day": r"day|dy|dd|day of month|tag|jour|d[ií]a",
    "day of year": r"doy|day of year|julian day|jday|yday",
    "hour": r"hours?|hr|hh|stunde|heure|hora",
    "hour and minute": r"hhmm|hh mm|hr ?mi?n|hour ?minute(?: rtm)?",
    "minute": r"minutes?|min|mi|mn|mm( \d+)?|minuto",
    "second": r"seconds?|sec|ss|sekunde",
}


@dataclass(frozen=True)
class TimeColumns:
    """The `columns` that hold the time, a function to `read` them, and a note on `how`."""

    columns: tuple[int, ...]
    read: Callable[[Chunk], Times]
    how: str


def from_parts(
    table: Table, usable: Sequence[int], kinds: Kinds, year: int | None
) -> TimeColumns | None:
    where: dict[str, int] = {}
    for i in usable:
        name = words(table.header.names[i])
        fitting = (p for p in PARTS if p not in where and re.fullmatch(PARTS[p], name))
        if i not in kinds and (part := next(fitting, None)):
            where[part] = i
    if "month" in where and "day" in where:
        where.pop("day of year", None)
    if "hour" in where:
        where.pop("hour and minute", None)
    else:
        where.pop("minute", None)
    if not {"minute", "hour and minute"} & set(where):
        where.pop("second", None)
    if not {"month", "day of year"} & set(where):
        return None
    if "year" not in where and not year:
        if {"day", "day of year"} & set(where):
            table.source.notes.append("its columns of dates have no year; give it with --year")
        return None
    has_hours = {"hour", "hour and minute"} & set(where)
    clock = None if has_hours else next((i for i in kinds if kinds[i] == "clock"), None)

    def read(chunk: Chunk) -> Times:
        given = {"year": [str(year)] * len(chunk.lines)}
        wall = stamps.from_parts(given | {part: chunk.columns[i] for part, i in where.items()})
        if clock is None:
            return wall, np.full(len(wall), np.nan)
        since, offset = stamps.of_clocks(chunk.columns[clock])
        return wall + since, offset

    if np.isnan(read(table.head)[0]).mean() > 0.5:
        return None
    return TimeColumns((*where.values(), *([] if clock is None else [clock])), read, "")


def formatted(table: Table, columns: Sequence[int], form: str, year: int | None) -> TimeColumns:
    if form in stamps.FORMS:
        return TimeColumns((columns[0],), of_column(stamps.of_numbers(form), columns[0]), form)
    if "%" not in form:
        raise FileError(
            f"--time-format is a pattern such as '%d/%m/%Y', or {listed([*stamps.FORMS])}"
        )
    yearless = re.search("%[dj]", form) and not re.search("%[YyGcx]", form)
    read = stamps.of_pattern(f"{form} %Y" if yearless else form)
    ending = [str(years.STAND_IN)] if yearless else []

    def joined(chunk: Chunk, columns: Sequence[int]) -> list[str]:
        parts = zip(*(chunk.columns[i] for i in columns), strict=True)
        return [" ".join([*map(str.strip, row), *ending]) for row in parts]

    example = " ".join(table.head.columns[i][0] for i in columns)
    fitting = (
        c for c in (columns, columns[:1]) if not np.isnan(read(joined(table.head, c))[0]).all()
    )
    used = next(fitting, None)
    if used is None:
        raise FileError(f"--time-format {quoted(form)} does not fit {quoted(example)}")
    dated = years.InYears(read, years.required(year, example)) if yearless else read
    return TimeColumns(tuple(used), lambda chunk: dated(joined(chunk, used)), form)


def of_column(read: Reader, i: int) -> Callable[[Chunk], Times]:
    return lambda chunk: read(chunk.columns[i])
