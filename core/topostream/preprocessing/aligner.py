"""Puts readings that arrive one at a time into rows on a grid of event time."""

import math
from typing import Self

import numpy as np

from topostream.arrays import Floats
from topostream.persistence.codec import State
from topostream.schema.period import seconds
from topostream.schema.settings import Settings

# A reading this many intervals beyond the lateness, ahead or behind, is not believed at once.
_STRAY, _MOST_STRAYS = 10, 2000
# The most rows in a run that are made of held values alone.
_MOST_FILLED = 100
_DEFAULT_HOLD = 10
# After so many late readings in a run, the grid is wrong and they are right.
_MOST_BEHIND = 10_000
# A channel's next reading may come this much later than its last step suggests.
_JITTER = 1.1
_CHANNEL = np.dtype([(name, "<f8") for name in ("held", "since", "last", "step")])
_UNHEARD = np.array((np.nan, -np.inf, -np.inf, 0.0), _CHANNEL)
# An open row has, for each channel, its readings' sum and count, and the last of them.
_SUM, _COUNT, _LAST = range(3)
Closed = list[tuple[int, Floats]]


class Aligner:
    """A row covers one `interval`, has the time of its start, and each channel's mean reading.

    It closes once no known channel is due to report in it again, or once a reading comes
    `lateness` after its end. A channel that has not reported keeps its last value for `hold`.
    A reading for a row already closed is late: it only becomes the value that is held.

    Times are counted in intervals. A slot is a whole number of them.
    """

    def __init__(self, settings: Settings, channels: int) -> None:
        assert settings.interval
        self._interval = seconds(settings.interval)
        self._hold = seconds(settings.hold) / self._interval if settings.hold else _DEFAULT_HOLD
        self._lateness = seconds(settings.lateness) / self._interval if settings.lateness else 1
        self.late = 0
        self._late_at = -math.inf
        self._channels = _UNHEARD.repeat(channels)
        self._open: dict[int, Floats] = {}
        self._strays: list[tuple[float, Floats]] = []
        self._next: int | None = None
        self._newest = -math.inf
        self._filled = self._behind = 0

    @property
    def is_losing_readings(self) -> bool:
        return abs(self._newest - self._late_at) <= _MOST_FILLED

    def widen(self, channels: int) -> None:
        extra = channels - len(self._channels)
        self._channels = np.concatenate([self._channels, _UNHEARD.repeat(extra)])
        self._open = {slot: np.pad(row, ((0, 0), (0, extra))) for slot, row in self._open.items()}
        blank = np.full(extra, np.nan)
        self._strays = [(at, np.concatenate([reading, blank])) for at, reading in self._strays]

    def push(self, readings: Floats, t: Floats) -> tuple[Floats, Floats]:
        """Take (n, channels) readings, NaN where a channel is silent. Return the closed rows."""
        if np.isnan(t).any():
            raise ValueError("with an interval, every reading needs a time")
        closed: Closed = []
        # Without the nudge, rounding would put a time that is on the grid in the row before.
        positions = (t + 1e-6) / self._interval
        useful = ~np.isnan(readings).all(axis=1)
        for reading, position in zip(readings[useful], positions[useful].tolist(), strict=True):
            if self._next is None or abs(position - self._newest) <= _STRAY + self._lateness:
                self._drop_strays()
                self._behind = 0
                self._take(reading, position, closed)
            elif position > self._newest or self._may_turn_back(reading):
                self._doubt(reading, position, closed)
            else:
                self._behind += 1
                self._take_late(reading, math.floor(position))
        values = np.array([row for _, row in closed]).reshape(len(closed), len(self._channels))
        return values, np.array([slot * self._interval for slot, _ in closed], np.float64)

    def _may_turn_back(self, reading: Floats) -> bool:
        """Only a channel that set the time can unset it: any other is just catching up."""
        leaders = self._channels["last"] >= self._newest
        return self._behind > _MOST_BEHIND or not np.isnan(reading[leaders]).all()

    def _doubt(self, reading: Floats, position: float, closed: Closed) -> None:
        """Keep far-off readings aside until one for a later row shows that time has moved."""
        first = math.floor(self._strays[0][0]) if self._strays else None
        if first is None or position < first + 1:
            if first != math.floor(position) or len(self._strays) >= _MOST_STRAYS:
                self._drop_strays()
            self._strays.append((position, reading.copy()))
            return
        if first < self._newest:
            self._close(max(self._open, default=first) + 1, closed)
            self._next, self._newest, self._channels[:] = None, -math.inf, _UNHEARD
        strays, self._strays, self._behind = self._strays, [], 0
        for at, stray in strays:
            self._take(stray, at, closed)
        if position - first <= _STRAY + self._lateness:
            self._take(reading, position, closed)
        else:
            self._strays.append((position, reading.copy()))

    def _drop_strays(self) -> None:
        if self._strays:
            self.late, self._late_at = self.late + len(self._strays), self._newest
            self._strays.clear()

    def _take(self, reading: Floats, position: float, closed: Closed) -> None:
        slot, channels = math.floor(position), self._channels
        given = ~np.isnan(reading)
        if self._next is None or (slot < self._next and np.isinf(channels["since"]).all()):
            self._next = slot
        onward = given & (position > channels["last"])
        np.copyto(channels["step"], position - channels["last"], where=onward)
        channels["last"][onward] = position
        if slot < self._next:
            self._take_late(reading, slot)
            return
        if slot not in self._open:
            self._open[slot] = np.zeros((3, len(reading)))
        row = self._open[slot]
        with np.errstate(over="ignore", invalid="ignore"):
            np.add(row[_SUM], reading, row[_SUM], where=given)
        row[_COUNT] += given
        np.copyto(row[_LAST], reading, where=given)
        self._newest = max(self._newest, position)
        self._close(math.floor(self._newest - self._lateness), closed)

    def _take_late(self, reading: Floats, slot: int) -> None:
        if slot < self._newest - 1 - self._lateness:
            self.late, self._late_at = self.late + 1, self._newest
        newer = ~np.isnan(reading) & (self._channels["since"] <= slot)
        self._channels["held"][newer], self._channels["since"][newer] = reading[newer], slot

    def _close(self, before: int, closed: Closed) -> None:
        """Close the rows before slot `before`, and then those that are complete."""
        assert self._next is not None
        held, since = self._channels["held"], self._channels["since"]
        while self._next < before or self._is_complete(self._next):
            slot = self._next
            row = self._open.pop(slot, None)
            self._filled = self._filled + 1 if row is None else 0
            values = np.where(slot - since <= self._hold, held, np.nan)
            if row is not None:
                reported = row[_COUNT] > 0
                held[reported], since[reported] = row[_LAST, reported], slot
                means = row[_SUM, reported] / row[_COUNT, reported]
                values[reported] = np.where(np.isfinite(means), means, held[reported])
            if self._filled <= _MOST_FILLED and not np.isnan(values).all():
                closed.append((slot, values))
                self._next += 1
            else:
                self._next = max(slot + 1, min([before, *self._open]))

    def _is_complete(self, slot: int) -> bool:
        if slot not in self._open:
            return False
        channels = self._channels
        known = ~np.isnan(channels["held"])
        if not known.any() or not self._open[slot][_COUNT, known].all():
            return False
        return bool((channels["last"][known] + _JITTER * channels["step"][known] >= slot + 1).all())

    def state(self) -> State:
        return {
            "late": [self.late, self._late_at],
            "channels": self._channels,
            "open": list(self._open.items()),
            "strays": self._strays,
            "grid": [self._next, self._newest, self._filled, self._behind],
        }

    @classmethod
    def restored(cls, state: State, settings: Settings) -> Self:
        aligner = cls(settings, 0)
        aligner.late, aligner._late_at = state["late"]
        aligner._channels, aligner._open = state["channels"], dict(state["open"])
        aligner._strays = [(position, reading) for position, reading in state["strays"]]
        aligner._next, aligner._newest, aligner._filled, aligner._behind = state["grid"]
        return aligner
