"""Times written before a logger's clock was set, when it counted from 1970 or the like."""

from dataclasses import dataclass

import numpy as np

from topostream.arrays import Bools, Floats
from topostream_client.files.dates import DAY

# Where clocks start, and for how many days one is believed to run unset. Any other New Year's Day
# counts too, for a day. An uptime in milliseconds, read as epoch seconds, runs through years.
_STARTS = {1900: 31, 1904: 31, 1970: 3650, 1980: 31, 2000: 31, 2001: 31}
_LONG_GAP = 400 * DAY
_YEAR_2000 = 946_684_800


@dataclass
class _Era:
    """Times with no gap of over a year among them."""

    first: float
    last: float
    #: Whether some day has several times.
    busy: bool


class UnsetClock:
    """Notes the days that a file has, to find those that start at a clock's zero and then jump."""

    def __init__(self) -> None:
        self._days: dict[float, tuple[float, float]] = {}

    def note(self, t: Floats) -> None:
        times = np.unique(t[~np.isnan(t)])
        days, starts, counts = np.unique(times // DAY, return_index=True, return_counts=True)
        spans = zip(times[starts].tolist(), times[starts + counts - 1].tolist(), strict=True)
        for day, (first, last) in zip(days.tolist(), spans, strict=True):
            known = self._days.get(day, (first, last))
            self._days[day] = min(first, known[0]), max(last, known[1])

    def spans(self) -> list[tuple[float, float]]:
        """The first and last time of each stretch that the clock was not set for."""
        eras: list[_Era] = []
        for first, last in sorted(self._days.values()):
            if not eras or first - eras[-1].last > _LONG_GAP:
                eras.append(_Era(first, last, False))
            eras[-1].last = last
            eras[-1].busy |= last > first
        return [(era.first, era.last) for era in eras[:-1] if _is_unset(era, eras[-1])]

    def never_set(self) -> bool:
        """Whether every time is in the first weeks of 1970."""
        return bool(self._days) and min(self._days) >= -1 and max(self._days) < 60


def within(t: Floats, spans: list[tuple[float, float]]) -> Bools:
    found = np.zeros(t.shape, bool)
    for first, last in spans:
        found |= (t >= first) & (t <= last)
    return found


def _is_unset(era: _Era, latest: _Era) -> bool:
    # A time zone, or a spreadsheet's day zero, can put the start just before New Year.
    new_year = np.datetime64(int(era.first + 2 * DAY), "s").astype("M8[Y]")
    year = int(new_year.astype(np.int64)) + 1970
    zero = float(new_year.astype("M8[s]").astype(np.int64))
    if latest.first < _YEAR_2000 or era.last - zero > _STARTS.get(year, 1) * DAY:
        return False
    if year == 1970:
        return latest.last > latest.first or era.busy
    return latest.busy
