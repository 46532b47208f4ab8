"""Columns of times, in each form they come in, turned into seconds."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from typing import TypeAlias

import numpy as np

from topostream.arrays import Floats
from topostream.schema.times import as_seconds
from topostream_client.files import cells, dates
from topostream_client.files.dates import DAY, Wall
from topostream_client.files.options import DateOrder

#: Wall-clock seconds since 1970 (NaN if unreadable), and offsets from UTC (NaN if not given).
Times: TypeAlias = tuple[Floats, Floats]
Reader: TypeAlias = Callable[[Sequence[str]], Times]

_SECONDS = {"s": 1.0, "min": 60.0, "h": 3600.0}
_PER_SECOND = {"ms": 1e3, "us": 1e6, "ns": 1e9}
FORMS = {"epoch": "epoch", "excel": "Excel dates", "digits": "year first, digits only"}
FORMS |= {unit: f"{unit} from 1970-01-01" for unit in (*_SECONDS, *_PER_SECOND)}
UNITS = {unit: unit for unit in (*_SECONDS, *_PER_SECOND)}
UNITS |= {"sec": "s", "secs": "s", "seconds": "s", "milliseconds": "ms", "µs": "us", "μs": "us"}
UNITS |= {"minutes": "min", "hours": "h"}
_EPOCH = datetime(1970, 1, 1)
_EXCEL_EPOCH = 25_569
_ISO = re.compile(
    r"^(\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:\.\d{1,6})?)0*(Z|[+-]\d\d:?\d\d|)$", re.MULTILINE
)


def numbers(column: Sequence[str]) -> Floats:
    """NaN for what is no number, or too large to be any part of a time."""
    try:
        values = np.array(list(map(float, column)), np.float64)
    except ValueError:
        values = np.array([cells.number(cell, "point") for cell in column], np.float64)
    return np.where(np.abs(values) < 1e20, values, np.nan)


def of_dates(order: DateOrder) -> Reader:
    def read(column: Sequence[str]) -> Times:
        with suppress(ValueError):
            return _all_iso(column)
        known = {cell: dates.stamp(cell, order) for cell in dict.fromkeys(column)}
        return _times(map(known.get, column))

    return read


def _all_iso(column: Sequence[str]) -> Times:
    """The quick way, for a column of ISO 8601 to the microsecond at most."""
    found = _ISO.findall("\n".join(column))
    if len(found) != len(column):
        raise ValueError("not all ISO 8601")
    texts, zones = zip(*found, strict=True)
    offsets = {zone: (dates.clock(f"0:0{zone}") or (0, None))[1] for zone in set(zones)}
    ticks = np.array(texts, "M8[us]").astype(np.int64)
    return ticks / 1e6, np.array([offsets[zone] for zone in zones], np.float64)


def of_pattern(pattern: str) -> Reader:
    def one(cell: str) -> Wall | None:
        # `strptime` has no hour 24.
        text, ends = re.subn(r"(?<![\d:])24(?=:00(?!:[1-9]|:0[1-9]|\d))", "00", cell.strip())
        try:
            moment = datetime.strptime(text, pattern)
        except (ValueError, re.error):
            return None
        offset = moment.utcoffset()
        wall = (moment.replace(tzinfo=None) - _EPOCH).total_seconds() + DAY * ends
        return wall, None if offset is None else offset.total_seconds()

    return lambda column: _times(map(one, column))


def of_clocks(column: Sequence[str]) -> Times:
    return _times(map(dates.time_only, column))


def of_excel_clocks(column: Sequence[str]) -> Times:
    """Times of day that a spreadsheet has put on its day zero."""
    wall, offset = of_dates("day-first")(column)
    return wall % DAY, offset


def of_numeric_clocks(sample: Floats, name: str) -> Reader | None:
    """Times of day as an hour, a fraction of a day, HH.MM, HHMM or HHMMSS, if `sample` is one."""
    sample = sample[np.isfinite(sample)]
    if not len(sample) or sample.min() < 0:
        return None
    top = sample.max()
    whole = not (sample % 1).any()
    if top <= 1 and not whole:
        return lambda column: _naive((numbers(column) * DAY).round(3))
    if top <= 24 and (whole or name != "time" or (sample % 1).max() > 0.595):
        return lambda column: _naive(numbers(column) * 3600)
    scale = 1e4 if top <= 24 else 100 if top <= 2400 else 1

    def read(values: Floats) -> Floats:
        hour, rest = np.divmod((values * scale).round(3), 1e4)
        minute, second = np.divmod(rest, 100)
        valid = (hour <= 24) & (minute < 60) & (second < 60)
        return np.where(valid, hour * 3600 + minute * 60 + second, np.nan)

    return None if np.isnan(read(sample)).any() else lambda column: _naive(read(numbers(column)))


def counted_from(start: Wall, read: Reader) -> Reader:
    """Elapsed times, as times since `start`."""

    def since(column: Sequence[str]) -> Times:
        offset = np.nan if start[1] is None else start[1]
        return start[0] + read(column)[0], np.full(len(column), offset)

    return since


class RunningClock:
    """Times of day with no date. A jump of over half a day is a midnight passed."""

    def __init__(self) -> None:
        self._last = math.nan

    def __call__(self, column: Sequence[str]) -> Times:
        wall, offset = of_clocks(column)
        known = np.isfinite(wall)
        if known.any():
            start = wall[known][0] if math.isnan(self._last) else self._last
            wall[known] = np.unwrap(np.append(start, wall[known]), period=DAY)[1:]
            self._last = wall[known][-1]
        return wall, offset


def evident_form(values: Floats) -> str | None:
    """The form of numbers that can hardly be anything but dates."""
    if np.isfinite(_from_digits(values)).mean() > 0.95:
        return "digits"
    # A clock that was not yet set leaves small numbers first.
    middle = float(np.median(values[values > 1e9] if _jumps(values) else values))
    return "epoch" if any(3e8 < middle / unit < 5e9 for unit in (1, 1e3, 1e6, 1e9)) else None


def _jumps(values: Floats) -> bool:
    """Whether small numbers are followed by epoch times, with nothing between."""
    return bool(values.max() > 1e9 and np.abs(np.diff(values)).max(initial=0) > 0.9 * values.max())


def of_numbers(form: str) -> Reader:
    def read(column: Sequence[str]) -> Times:
        values = numbers(column)
        if form == "digits":
            return _naive(_from_digits(values))
        if form == "excel":
            # Excel keeps milliseconds, and a CSV often too few digits for even those.
            seconds = (values - _EXCEL_EPOCH) * DAY
            near = np.abs(seconds - seconds.round()) < _rounding(column)
            return _naive(np.where(near, seconds.round(), seconds.round(3)))
        values = values * _SECONDS.get(form, 1.0) / _PER_SECOND.get(form, 1.0)
        return as_seconds(values) if form in ("epoch", "s") else values, np.zeros(len(values))

    return read


def _rounding(column: Sequence[str]) -> float:
    """How many seconds the last digit of these counts of days may be off."""
    digits = max(len(re.split("[.,]", cell.strip())[-1]) for cell in column)
    return 0.51 * DAY * 10.0**-digits


def from_parts(columns: Mapping[str, Sequence[str]]) -> Floats:
    part = {name: numbers(column) for name, column in columns.items()}
    if "month" in part and np.isnan(part["month"]).all():
        first_days = (
            dates.day(f"1 {name.strip().lower()} 1970", "day-first") for name in columns["month"]
        )
        part["month"] = np.array(list(first_days), np.float64) // (29.5 * DAY) + 1
    one = np.ones(len(part["year"]))
    year = part["year"] + np.select([part["year"] < 69, part["year"] < 100], [2000, 1900], 0)
    if "day of year" in part:
        wall = _midnights(year, one, one) + (part["day of year"] - 1) * DAY
    else:
        wall = _midnights(year, part["month"], part.get("day", one))
    if "hour and minute" in part:
        part["hour"], part["minute"] = np.divmod(part["hour and minute"], 100)
    for name, size in (("hour", 3600), ("minute", 60), ("second", 1)):
        wall = wall + size * part.get(name, 0.0)
    return wall


def _from_digits(values: Floats) -> Floats:
    """YYYYMMDD, alone or followed by HH, HHMM or HHMMSS."""
    full = np.full(len(values), np.nan)
    for scale in (1e6, 1e4, 1e2, 1.0):
        fits = (values > 1.8e13 / scale) & (values < 2.2e13 / scale)
        full[fits] = values[fits] * scale
    year, month, day, hour, minute = (
        full // 10.0**n % m for n, m in ((10, 1e4), (8, 100), (6, 100), (4, 100), (2, 100))
    )
    valid = (hour <= 24) & (minute < 60) & (full % 100 < 60)
    since = hour * 3600 + minute * 60 + full % 100
    return np.where(valid, _midnights(year, month, day) + since, np.nan)


def _midnights(year: Floats, month: Floats, day: Floats) -> Floats:
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("M8[M]")
    first, following = (m.astype("M8[D]").astype(np.int64) for m in (months, months + 1))
    return np.where(valid & (first + day - 1 < following), (first + day - 1) * DAY, np.nan)


def _naive(wall: Floats) -> Times:
    return wall, np.full(len(wall), np.nan)


def _times(found: Iterable[Wall | None]) -> Times:
    table = np.array([each or (None, None) for each in found], np.float64).reshape(-1, 2)
    return table[:, 0].copy(), table[:, 1].copy()
