"""Turns values that are reported only when they change into rows at a steady interval."""

import math
import statistics
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

Values = Mapping[str, float | None]

# Clocks this close agree. A variable whose clock does not agree with most is placed by arrival.
_AGREEMENT_SECONDS = 60.0
# A variable has a say in what time it is for this long after a change.
_VOTE_SECONDS = 120.0
# A time that outruns the variable's last by more than this has no say until the next bears it out.
_LEAP_SECONDS = 3600.0
# A longer run of rows with no change, all due at once, is a clock that was set forward.
_MOST_HELD_AT_ONCE = 300
_ROUNDING = 1e-4


class Change(NamedTuple):
    """A variable's new value.

    Parameters
    ----------
    values : By channel; an array has several. None for no reading.
    source : Its source timestamp in epoch seconds, if it has one.
    received : When it came, by the monotonic clock.
    """

    values: Values
    source: float | None
    received: float


@dataclass
class _Variable:
    waiting: deque[Change] = field(default_factory=deque)
    # Its latest change that had a source timestamp, and the latest that followed on from another.
    timed: Change | None = None
    vote: Change | None = None


def _offset(change: Change) -> float:
    return (change.source or 0.0) - change.received


def _follows(change: Change, before: Change) -> bool:
    is_later = (change.source or 0.0) > (before.source or 0.0)
    return is_later and _offset(change) - _offset(before) <= _LEAP_SECONDS


class RowMaker:
    """Gives each channel's value as it was at every multiple of the interval, in source time.

    A value holds until it changes, for however long. So that rows go on while nothing changes,
    source time is carried forward by the monotonic clock from the median of recent changes.

    Parameters
    ----------
    interval : Seconds between rows.
    offset : The server's time less the monotonic clock's. It serves until something changes.
    start : No row is from before this, by the monotonic clock.
    last : The time of the last row of an earlier connection, which is not made again.
    """

    def __init__(self, interval: float, offset: float, start: float, last: float | None) -> None:
        self.last = last
        self._interval = interval
        self._offset = offset
        self._start = start
        self._next: int | None = None
        self._variables: dict[int, _Variable] = {}
        self._held: dict[str, float | None] = {}

    def add(self, handle: int, change: Change) -> None:
        """Take a variable's next change. Its first is its present value, of whatever age."""
        variable = self._variables.get(handle)
        if variable is None:
            self._variables[handle] = _Variable(timed=None if change.source is None else change)
            self._held.update(change.values)
            return
        if change.source is not None:
            before = variable.timed
            variable.timed = change
            if before and change.source == before.source:
                # A timestamp that stands still says nothing of when the value changed.
                change = change._replace(source=None)
            elif before and _follows(change, before):
                variable.vote = change
        variable.waiting.append(change)

    def until(self, known: float) -> Iterator[tuple[float, Values]]:
        """The rows up to `known` by the monotonic clock, before which no more changes will come.

        A row with no reading at all is left out.
        """
        self._follow_clocks(known)
        due = self._waiting_by_row()
        final = math.floor((known + self._offset) / self._interval + _ROUNDING)
        row = self._first_row(final, due)
        while row <= final:
            while due and due[0][0] <= row:
                self._held.update(due.popleft()[1].waiting.popleft().values)
            if any(value is not None for value in self._held.values()):
                self.last = round(row * self._interval, 6)
                yield self.last, dict(self._held)
            row += 1
            upcoming = min(due[0][0], final) if due else final
            if upcoming - row > _MOST_HELD_AT_ONCE:
                row = upcoming
            self._next = row

    def _follow_clocks(self, now: float) -> None:
        votes = [each.vote for each in self._variables.values() if each.vote]
        if recent := [_offset(vote) for vote in votes if now - vote.received <= _VOTE_SECONDS]:
            # Of two clocks the later one: a clock that is wrong has usually never been set.
            self._offset = statistics.median_high(recent)

    def _first_row(self, final: int, due: deque[tuple[int, _Variable]]) -> int:
        patience = _AGREEMENT_SECONDS / self._interval + 1
        upcoming = min(due[0][0], final) if due else final
        first = self._next
        if first is None:
            first = self._row_at(self._start + self._offset)
            first = min(first, due[0][0]) if due else first
            if self.last is not None and 0 <= self.last / self._interval + 1 - first <= patience:
                first = round(self.last / self._interval) + 1
        if first - final > patience or upcoming - first > _MOST_HELD_AT_ONCE:
            # The clock was set.
            return upcoming
        return first

    def _waiting_by_row(self) -> deque[tuple[int, _Variable]]:
        """Each waiting change's first row, with its variable, in order."""
        found = []
        for variable in self._variables.values():
            timed = variable.timed
            agrees = timed and abs(_offset(timed) - self._offset) <= _AGREEMENT_SECONDS
            latest = math.inf
            rows = []
            # Backwards, so that no change comes after a later one.
            for change in reversed(variable.waiting):
                is_wild = _offset(change) - self._offset > _AGREEMENT_SECONDS
                source = change.source if agrees and not is_wild else None
                latest = min(latest, change.received + self._offset if source is None else source)
                rows.append(self._row_at(latest))
            found += [(row, variable) for row in reversed(rows)]
        return deque(sorted(found, key=lambda each: each[0]))

    def _row_at(self, t: float) -> int:
        return math.ceil(t / self._interval - _ROUNDING)
