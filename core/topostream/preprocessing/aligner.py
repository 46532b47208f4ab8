"""Puts readings that arrive one at a time into rows on a grid of event time."""

import math
from typing import Self

import numpy as np
from numpy.lib.recfunctions import rename_fields

from topostream.arrays import Bools, Floats, Ints
from topostream.persistence.codec import State
from topostream.persistence.state_format import Converter, Field, StateFormat, adding
from topostream.schema.period import seconds
from topostream.schema.settings import MOST_HELD_ROWS, Settings
from topostream.schema.unavailable import is_unavailable

# A reading this many intervals beyond the lateness, ahead or behind, is not believed at once.
_STRAY = 10
_MOST_STRAYS = 2000
_DEFAULT_HOLD = 10
# After so many late readings in a run, the grid is wrong and they are right.
_MOST_BEHIND = 10_000
# A channel's next reading may come this much later than its last step suggests.
_JITTER = 1.1
# Of each channel: the value to hold and the slot it came in; the time of its latest reading, and
# the step to that from the one before.
_CHANNEL = np.dtype([(name, "<f8") for name in ("last_value", "value_slot", "last_time", "step")])
_UNHEARD = np.array((np.nan, -np.inf, -np.inf, 0.0), _CHANNEL)
# An open row has, for each channel, its readings' sum and count, and the last of them, which
# is NaN if the channel said it was unavailable. They are saved in this order.
_SUM, _COUNT, _LAST = range(3)
Closed = list[tuple[int, Floats]]


def _name_every_value(state: State) -> State:
    """Version 1 kept its numbers in two lists, and had other names for a channel's fields."""
    state["late"], state["late_at"] = state["late"]
    state["next_slot"], state["newest"], state["filled"], state["behind"] = state.pop("grid")
    new_names = {"held": "last_value", "since": "value_slot", "last": "last_time"}
    state["channels"] = rename_fields(state["channels"], new_names)
    return state


def _heard(readings: Floats) -> Bools:
    return ~np.isnan(readings) | is_unavailable(readings)


class Aligner:
    """Resamples readings that arrive separately into rows, one for each interval of time.

    A row covers one `interval`, has the time of its start, and each channel's mean reading.

    It closes once no known channel is due to report in it again, or once a reading comes
    `lateness` after its end. A channel that has not reported keeps its last value for `hold`,
    unless it has since said that it is `UNAVAILABLE`.
    A reading for a row already closed is late: it only becomes the value that is held.

    Times are counted in intervals. A slot is a whole number of them.

    Parameters
    ----------
    settings : Its `interval`, which must be set, and its `hold` and `lateness` are used.
    channels : How many columns a reading has.
    """

    state_format = StateFormat(
        "aligner",
        {
            "late": "late",
            "late_at": "_late_at",
            "channels": Field("_channels", _CHANNEL),
            "open": Field("_open", Converter(lambda rows: list(rows.items()), dict)),
            "strays": Field("_strays", Converter(list, lambda pairs: list(map(tuple, pairs)))),
            "next_slot": "_next_slot",
            "newest": "_newest",
            "filled": "_filled",
            "behind": "_behind",
            "last_arrival": "_last_arrival",
        },
        version=3,
        migrations={1: _name_every_value, 2: adding(last_arrival=-math.inf)},
    )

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
        self._next_slot: int | None = None
        self._newest = -math.inf
        self._filled = 0
        self._behind = 0
        # The time of the latest reading that had none of its own.
        self._last_arrival = -math.inf

    @property
    def is_losing_readings(self) -> bool:
        """Whether a reading has lately come too late for its row."""
        return abs(self._newest - self._late_at) <= MOST_HELD_ROWS

    def widen(self, channels: int) -> None:
        """Add columns on the right, to make `channels` in all."""
        extra = channels - len(self._channels)
        self._channels = np.concatenate([self._channels, _UNHEARD.repeat(extra)])
        self._open = {slot: np.pad(row, ((0, 0), (0, extra))) for slot, row in self._open.items()}
        blank = np.full(extra, np.nan)
        self._strays = [(at, np.concatenate([reading, blank])) for at, reading in self._strays]

    def forget(self, channels: Ints) -> None:
        """Drop what these channels have reported, and stop waiting for them."""
        self._channels[channels] = _UNHEARD
        for row in self._open.values():
            row[:, channels] = 0
        for _, reading in self._strays:
            reading[channels] = np.nan

    def push(
        self, readings: Floats, t: Floats, by_arrival: Bools | None = None
    ) -> tuple[Floats, Floats]:
        """Take (n, channels) readings, NaN where a channel is silent, at (n,) epoch seconds `t`.

        `by_arrival`, (n,), marks the times that are of arrival. Those cannot be out of order, so
        one that goes back shows that the clock was set, and the grid follows it at once.

        Return the rows that they close, (rows, channels), and those rows' times, (rows,).
        """
        if np.isnan(t).any():
            raise ValueError("with an interval, every reading needs a time")
        closed: Closed = []
        # Without the nudge, rounding would put a time that is on the grid in the row before.
        positions = (t + 1e-6) / self._interval
        useful = _heard(readings).any(axis=1)
        arrivals = np.zeros(len(t), bool) if by_arrival is None else by_arrival
        for reading, position, is_arrival in zip(
            readings[useful], positions[useful].tolist(), arrivals[useful].tolist(), strict=True
        ):
            if is_arrival:
                if position < min(self._last_arrival, self._newest) - 1:
                    self._turn_back(closed)
                self._last_arrival = position
            if self._next_slot is None or abs(position - self._newest) <= _STRAY + self._lateness:
                self._drop_strays()
                self._behind = 0
                self._take(reading, position, closed)
            elif position > self._newest or self._may_turn_back(reading):
                self._set_aside(reading, position, closed)
            else:
                self._behind += 1
                self._take_late(reading, math.floor(position))
        values = np.array([row for _, row in closed]).reshape(len(closed), len(self._channels))
        return values, np.array([slot * self._interval for slot, _ in closed], np.float64)

    def _may_turn_back(self, reading: Floats) -> bool:
        """Only a channel that set the time can unset it: any other is just catching up."""
        leaders = self._channels["last_time"] >= self._newest
        return self._behind > _MOST_BEHIND or not np.isnan(reading[leaders]).all()

    def _set_aside(self, reading: Floats, position: float, closed: Closed) -> None:
        """Keep far-off readings aside until one for a later row shows that time has moved."""
        first = math.floor(self._strays[0][0]) if self._strays else None
        if first is None or position < first + 1:
            if first != math.floor(position) or len(self._strays) >= _MOST_STRAYS:
                self._drop_strays()
            self._strays.append((position, reading.copy()))
            return
        if first < self._newest:
            self._turn_back(closed)
        strays = self._strays
        self._strays = []
        self._behind = 0
        for at, stray in strays:
            self._take(stray, at, closed)
        if position - first <= _STRAY + self._lateness:
            self._take(reading, position, closed)
        else:
            self._strays.append((position, reading.copy()))

    def _turn_back(self, closed: Closed) -> None:
        """Close the open rows, and let the next reading start the grid anew."""
        if self._open:
            self._close(max(self._open) + 1, closed)
        self._next_slot = None
        self._newest = -math.inf
        self._channels[:] = _UNHEARD

    def _drop_strays(self) -> None:
        if self._strays:
            self.late += len(self._strays)
            self._late_at = self._newest
            self._strays.clear()

    def _take(self, reading: Floats, position: float, closed: Closed) -> None:
        slot = math.floor(position)
        channels = self._channels
        given = ~np.isnan(reading)
        heard = given | is_unavailable(reading)
        if self._next_slot is None or (
            slot < self._next_slot and np.isinf(channels["value_slot"]).all()
        ):
            self._next_slot = slot
        onward = heard & (position > channels["last_time"])
        np.copyto(channels["step"], position - channels["last_time"], where=onward)
        channels["last_time"][onward] = position
        if slot < self._next_slot:
            self._take_late(reading, slot)
            return
        if slot not in self._open:
            self._open[slot] = np.zeros((3, len(reading)))
        row = self._open[slot]
        with np.errstate(over="ignore", invalid="ignore"):
            np.add(row[_SUM], reading, row[_SUM], where=given)
        row[_COUNT] += given
        np.copyto(row[_LAST], reading, where=heard)
        self._newest = max(self._newest, position)
        self._close(math.floor(self._newest - self._lateness), closed)

    def _take_late(self, reading: Floats, slot: int) -> None:
        if slot < self._newest - 1 - self._lateness:
            self.late += 1
            self._late_at = self._newest
        newer = _heard(reading) & (self._channels["value_slot"] <= slot)
        self._channels["last_value"][newer] = reading[newer]
        self._channels["value_slot"][newer] = slot

    def _close(self, before: int, closed: Closed) -> None:
        """Close the rows before slot `before`, and then those that are complete."""
        assert self._next_slot is not None
        last_value = self._channels["last_value"]
        value_slot = self._channels["value_slot"]
        while self._next_slot < before or self._is_complete(self._next_slot):
            slot = self._next_slot
            row = self._open.pop(slot, None)
            self._filled = self._filled + 1 if row is None else 0
            values = np.where(slot - value_slot <= self._hold, last_value, np.nan)
            if row is not None:
                reported = row[_COUNT] > 0
                heard = reported | np.isnan(row[_LAST])
                last_value[heard] = row[_LAST, heard]
                value_slot[heard] = slot
                values[heard] = np.nan
                means = row[_SUM, reported] / row[_COUNT, reported]
                values[reported] = np.where(np.isfinite(means), means, last_value[reported])
            if self._filled <= MOST_HELD_ROWS and not np.isnan(values).all():
                closed.append((slot, values))
                self._next_slot += 1
            else:
                self._next_slot = max(slot + 1, min([before, *self._open]))

    def _is_complete(self, slot: int) -> bool:
        if slot not in self._open:
            return False
        channels = self._channels
        row = self._open[slot]
        known = np.isfinite(channels["value_slot"])
        if not known.any() or not ((row[_COUNT] > 0) | np.isnan(row[_LAST]))[known].all():
            return False
        next_due = channels["last_time"][known] + _JITTER * channels["step"][known]
        return bool((next_due >= slot + 1).all())

    def state(self) -> State:
        return self.state_format.save(self)

    @classmethod
    def restored(cls, state: State, settings: Settings) -> Self:
        aligner = cls(settings, 0)
        cls.state_format.restore(aligner, state)
        return aligner
