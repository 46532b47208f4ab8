"""Dates with no year, as EnergyPlus and syslog write them."""

import calendar
import re
from collections.abc import Iterable, Sequence

import numpy as np

from topostream_client.files import dates, stamps
from topostream_client.files.dates import DAY
from topostream_client.files.options import DateOrder, FileError, quoted
from topostream_client.files.stamps import Reader, Times

#: Dates are first read as if in this leap year, where they all exist.
STAND_IN = 2000
_NEW_YEAR = 946_684_800
_LEAP_DAY = _NEW_YEAR + 59 * DAY
# A date this far back from the last is in the next year.
_TURN = 300 * DAY
# EnergyPlus's shape, which has the month first.
_ENERGYPLUS = re.compile(r" ?\d\d/\d\d  \d\d:\d\d:\d\d")


class InYears:
    """Moves times from the stand-in year to the real one, counting each New Year that they pass.

    Parameters
    ----------
    read : Reads cells as times in the stand-in year.
    year : The year of the file's first row.
    """

    def __init__(self, read: Reader, year: int) -> None:
        self._read = read
        self._year = year
        self._last = np.nan

    def __call__(self, column: Sequence[str]) -> Times:
        wall, offset = self._read(column)
        known = ~np.isnan(wall)
        if not known.any():
            return wall, offset
        steps = np.diff(wall[known], prepend=self._last)
        years = self._year + np.cumsum((steps < -_TURN).astype(np.int64) - (steps > _TURN))
        self._year = int(years[-1])
        self._last = wall[known][-1]
        plain = np.array([not calendar.isleap(year) for year in years.tolist()])
        # 24:00 on the 28th is no leap day.
        if (leap_days := plain & (np.abs(wall[known] - _LEAP_DAY - DAY / 2) < DAY / 2)).any():
            raise FileError(f"it has a 29 February, but {years[leap_days][0]} had none; see --year")
        starts = (years - 1970).astype("M8[Y]").astype("M8[s]").astype(np.int64)
        wall[known] += starts - _NEW_YEAR - DAY * (plain & (wall[known] >= _LEAP_DAY + DAY))
        return wall, offset


def lacks_year(column: Iterable[str]) -> bool:
    sample = [cell for cell in column if cell.strip()][:40]
    return 2 * sum(dates.with_year(cell, STAND_IN) is not None for cell in sample) > len(sample)


def required(year: int | None, example: str) -> int:
    if year is None:
        raise FileError(
            f"dates such as {quoted(example.strip())} have no year; give that of the first row"
            " with --year (no --time-format can supply it)"
        )
    return year


def reader(
    chunks: Iterable[Sequence[str]], order: DateOrder | None, year: int, by_the_hour: bool
) -> tuple[Reader, str]:
    """A reader for a column of dates with no year, and a note on how it reads them."""
    order = order if order != "year-first" else "month-first"
    order = order or _settle_order(chunks, by_the_hour)
    return InYears(_in_stand_in(order), year), f"{order}, from the year {year}"


def _in_stand_in(order: DateOrder) -> Reader:
    read = stamps.of_dates(order)
    return lambda column: read([dates.with_year(cell, STAND_IN) or "" for cell in column])


def _settle_order(chunks: Iterable[Sequence[str]], by_the_hour: bool) -> DateOrder:
    """The order in which the dates exist, or else in which the days follow each other."""
    seen: dict[str, None] = {}
    for column in chunks:
        if _ENERGYPLUS.fullmatch(column[0]):
            return "month-first"
        found = (dates.parts(dates.with_year(cell, STAND_IN) or "") for cell in set(column))
        seen |= dict.fromkeys(each[0] for each in found if each)
    both: list[DateOrder] = ["day-first", "month-first"]
    days = {o: [d for text in sorted(seen) if (d := dates.day(text, o)) is not None] for o in both}
    orders = [order for order in both if len(days[order]) == max(map(len, days.values()))]
    if len(orders) == 1 or days[both[0]] == days[both[1]] or "." in min(seen):
        return orders[0]
    running = [o for o in orders if len(seen) > 1 and np.ptp(days[o]) == (len(seen) - 1) * DAY]
    if by_the_hour and len(running) == 1:
        return running[0]
    raise FileError(
        f"the date {quoted(min(seen)[:-5])} could have the day first (--dates day-first) or the"
        " month (--dates month-first); say which"
    )
