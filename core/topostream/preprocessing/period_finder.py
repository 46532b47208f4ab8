"""Finds the period of a stream whose setting is `period: "auto"`."""

import math

import numpy as np

from topostream.arrays import Array, Floats
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import Field, StateFormat, adding
from topostream.preprocessing.periodogram import PeriodEstimate, estimate_period
from topostream.preprocessing.scaling import Scaler
from topostream.samples import Samples

_BINS = 2048
_CHANNELS = 32
# It searches again when the stream has grown by this share, or by this many samples.
_GROWTH = 0.15
_LONGEST_WAIT = 5000
# A period is checked against the growing history until that holds this many cycles.
_SURE = 50
_CALENDAR = {"1w": 604_800, "1d": 86_400, "12h": 43_200, "8h": 28_800, "1h": 3600, "1m": 60}


class History(Saved):
    """The stream's means in equal bins of time, which merge in pairs when they run out.

    Time is in seconds if the first samples had times, and otherwise in samples.

    Parameters
    ----------
    samples : The first samples, which set the width of a bin.
    event_time : (n,) epoch seconds of those samples, NaN where they had none.
    """

    state_format = StateFormat(
        "period history",
        {
            "timed": "timed",
            "step": "step",
            "span": "span",
            "_merged": "_merged",
            "_origin": "_origin",
            "_every": "_every",
            "_sums": "_sums",
            "_counts": "_counts",
        },
    )

    span: float
    _merged: int
    _origin: float
    _sums: Floats
    _counts: Array

    def __init__(self, samples: Samples, event_time: Floats) -> None:
        steps = np.diff(event_time[samples.on_time])
        self.timed = bool(np.isnan(event_time).mean() < 0.5 and (steps > 0).any())
        self.step = float(np.median(steps[steps > 0])) if self.timed else 1.0
        self._every = math.ceil(samples.values.shape[1] / _CHANNELS)
        self._clear(math.nan)
        self.add(samples, event_time)

    @property
    def width(self) -> float:
        return self.step * self._merged

    def add(self, samples: Samples, event_time: Floats) -> None:
        when = event_time if self.timed else samples.seq.astype(np.float64)
        usable = ~np.isnan(when) & (samples.on_time | (not self.timed))
        if not usable.any():
            return
        when = when[usable]
        values = samples.values[usable, :: self._every][:, :_CHANNELS]
        latest = float(when[-1])
        fewer = values.shape[1] < self._sums.shape[1]
        if fewer or not 0 <= (latest - self._origin) / self.width < 4 * _BINS:
            # The first samples, a channel has left, or the clock has leapt: keep what is plausibly
            # the same run.
            self._clear(float(when[np.abs(when - latest) <= 10 * len(when) * self.step].min()))
        while (latest - self._origin) / self.step + 0.5 >= _BINS * self._merged:
            self._merge()
        self.span = latest - self._origin
        bins = np.floor((when - self._origin) / self.step + 0.5) // self._merged
        inside = (bins >= 0) & (bins < _BINS)
        rows = bins[inside].astype(np.int64)
        values = values[inside]
        if more := values.shape[1] - self._sums.shape[1]:
            self._sums, self._counts = (np.pad(a, ((0, 0), (0, more))) for a in self._tables())
        np.add.at(self._sums, rows, np.nan_to_num(values).clip(-1e290, 1e290))
        np.add.at(self._counts, rows, (~np.isnan(values)).astype(np.int32))

    def estimate(self) -> PeriodEstimate | None:
        """The period in bins, if the history shows one."""
        filled = np.flatnonzero(self._counts.any(axis=1))
        if not len(filled):
            return None
        sums, counts = (table[: filled[-1] + 1] for table in self._tables())
        means = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
        day = _CALENDAR["1d"] / self.width if self.timed else None
        return estimate_period(Scaler(means).scaled(means), day)

    def _tables(self) -> tuple[Array, Array]:
        return self._sums, self._counts

    def _clear(self, origin: float) -> None:
        self._origin = origin
        self._merged = 1
        self.span = 0.0
        self._sums = np.zeros((_BINS, 0))
        self._counts = np.zeros((_BINS, 0), np.int32)

    def _merge(self) -> None:
        self._merged *= 2
        for table in self._tables():
            table[: _BINS // 2] = table[0::2] + table[1::2]
            table[_BINS // 2 :] = 0


class PeriodFinder(Saved):
    """Searches the whole history, and the latest samples, ever less often as the stream grows.

    `period` is a duration if the samples have times, a count if not, and None until found.
    An early estimate is rough, so it may be corrected a few times in the first 50 cycles.
    """

    state_format = StateFormat(
        "period finder",
        {
            "period": "period",
            "settled": "settled",
            "_length": "_length",
            "_history": Field("_history", History),
            "_first": "_first_seq",
            "_read": "_last_seq",
            "_due": "_next_search",
        },
        version=2,
        # Version 1 left out what was not yet known.
        migrations={1: adding(_length=0.0, _history=None, _first=0, _read=0)},
    )

    def __init__(self) -> None:
        self.period: str | int | None = None
        self.settled = False
        self._length = 0.0
        self._history: History | None = None
        self._first_seq = 0
        self._last_seq = 0
        self._next_search = 0

    def read(self, recent: Samples, event_time: Floats) -> bool:
        """Take in those of `recent` not yet read. Return whether `period` has changed."""
        seq = int(recent.seq[-1])
        before = self.period
        if self._history:
            new = slice(int(np.searchsorted(recent.seq, self._last_seq, "right")), None)
            self._history.add(recent[new], event_time[new])
        else:
            self._history = History(recent, event_time)
            self._first_seq = int(recent.seq[0])
        self._last_seq = seq
        if seq >= self._next_search:
            self._next_search = seq + 1 + min(int(_GROWTH * (seq - self._first_seq)), _LONGEST_WAIT)
            self._search(self._history, recent, event_time)
        return self.period != before

    def _search(self, history: History, recent: Samples, event_time: Floats) -> None:
        estimate = history.estimate()
        if estimate is None and self.period is None and recent.seq[0] > self._first_seq:
            # A quick cycle that began late is lost in the history's wide bins.
            history = History(recent, event_time)
            if estimate := history.estimate():
                self._history = history
                self._first_seq = int(recent.seq[0])
        if estimate is None:
            return
        self._consider(estimate, history)
        if self.period and history.span >= _SURE * self._length:
            self.settled = True
            self._history = None

    def _consider(self, estimate: PeriodEstimate, history: History) -> None:
        """Take the estimate as the period, unless the present one explains it."""
        length = estimate.length * history.width
        tolerance = estimate.tolerance * history.width
        # A calendar period is likelier than its neighbours, and a shorter one is a harmonic.
        slack = 3 * tolerance if self.period in _CALENDAR else tolerance
        if self.period is not None and (
            abs(length - self._length) <= slack or length < 0.6 * self._length
        ):
            return
        whole = round(length / history.step) * history.step
        if not history.timed:
            if abs(length - whole) <= max(tolerance, 0.02 * length):
                self.period = round(whole)
                self._length = self.period
            return
        for name, seconds in _CALENDAR.items():
            if abs(length - seconds) <= 2 * tolerance:
                self.period = name
                self._length = seconds
                return
        self._length = whole if abs(length - whole) <= tolerance else length
        self.period = f"{min(max(self._length, 1e-6), 1e9 - 1):.6f}".rstrip("0").rstrip(".") + "s"
