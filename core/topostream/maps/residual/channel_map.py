"""The map of channels (section 6.5): which of an array of like sensors is the odd one."""

from typing import Any, Self

import numpy as np

from topostream.arrays import Array, Floats, Ints
from topostream.maps.residual.base import Fit, Subject, listed, moved
from topostream.maps.residual.distributions import Sketches, taken
from topostream.maps.residual.model import Model
from topostream.maps.residual.windowing import LAGS, Cutter, by_window
from topostream.maps.shared.numerics import Ranked, Steps, at_once
from topostream.samples import Samples
from topostream.schema.maps import ResidualOptions

# Channels are compared over whole windows of at least this many samples, half of them new.
_SPAN = 400
_HISTORY = 256
# From none of the channels' median being taken off them, to all of it: correlations of 0.3 and 0.6.
_AGREEING = 0.2, 0.4
_QUORUM = 4


class Channels(Subject):
    """Each channel is taken as a window of one and the same sensor, so all share a predictor.

    The stream's own place is that of its oddest channel.
    """

    _verdicts: Array
    _sketches: Sketches
    _rows: Floats
    _end: int
    _t: float
    _latest_t: float
    _oddest: Ints

    @classmethod
    def started(cls, baseline: Samples, options: ResidualOptions, seed: int) -> Self:
        self = cls()
        self._seed = seed
        self._oddest = np.zeros((0, 2), np.int64)
        self._take(self._hasty(baseline, options))
        return self

    def widen(self, recent: Samples, options: ResidualOptions) -> None:
        before, (model, verdicts, sketches) = self._verdicts["place"], self._hasty(recent, options)
        model.chart.lay_over(verdicts["place"][: len(before)], before)
        verdicts["place"] = model.place(sketches)
        self._take((model, verdicts, sketches))

    def close(self, t: float, options: ResidualOptions, learn: bool) -> None:
        self._latest_t = t
        # A frozen map has no fit to judge the channels, so the model that it has does.
        if not learn and self._is_due() and np.isfinite(self.cutter.rows[LAGS:]).any():
            found = self.model.describe(_as_windows(self.cutter.rows), options)
            self._note(self.model.judge(found), found.sketches, self.cutter.end, t)

    def prepare(self, options: ResidualOptions) -> bool:
        if due := self._is_due() and bool(np.isfinite(self.cutter.rows[LAGS:]).any()):
            self._rows, self._end = self.cutter.rows.copy(), self.cutter.end
            self._t = self._latest_t
        return due

    def fit(self, options: ResidualOptions) -> Steps[Fit]:
        usual = np.ones(self._rows.shape[1], bool)
        return (
            yield from Model.fitted(_as_windows(self._rows), usual, options, self._seed, self.model)
        )

    def adopt(self, fit: Fit) -> float:
        before = self._verdicts["place"]
        self._take(fit)
        return moved(before, self._verdicts["place"])

    def track(self) -> tuple[Ints, Floats]:
        return self._oddest[:, 0], self._verdicts["place"][self._oddest[:, 1]]

    def retrace(self, samples: Samples, options: ResidualOptions) -> tuple[Ints, Floats]:
        ends, places, cutter = [], [], _cutter(options.window, samples.values.shape[1])
        stride = max((len(cutter.rows) - LAGS) // options.window // 2, 1)
        parts = list(by_window(samples, options.window))
        for number, part in enumerate(parts, 1):
            cutter.add(part)
            if (number % stride == 0 or number == len(parts)) and 2 * len(part) >= options.window:
                found = self.model.judge(self.model.describe(_as_windows(cutter.rows), options))
                ends.append(cutter.end)
                places.append(found["place"][found["surprise"].argmax()])
        return np.array(ends, np.int64), np.reshape(places, (-1, 2))

    def drawing(self, options: ResidualOptions) -> dict[str, Any]:
        heard = ~np.isnan(self._verdicts["spread"])
        verdicts = self._verdicts[heard]
        return {
            "question": "Which sensor is the odd one?",
            "reading": "Each disc is a channel; larger is stranger. Shading is where most lie.",
            "windows": listed(verdicts, len(self.cutter.rows) - LAGS),
            "surface": self.model.chart.surface(verdicts["place"]),
            "quality": self._quality(taken(self._sketches, heard), verdicts["place"]),
        }

    def _is_due(self) -> bool:
        news = self.cutter.end - max(self._end, int(self._verdicts["seq"][0]))
        return 2 * news >= min(len(self.cutter.rows) - LAGS, self.cutter.end)

    def _hasty(self, samples: Samples, options: ResidualOptions) -> Fit:
        self.cutter = _cutter(options.window, samples.values.shape[1])
        for part in by_window(samples[-len(self.cutter.rows) :], options.window):
            self.cutter.add(part)
        self._rows, self._end = self.cutter.rows.copy(), int(samples.seq[-1])
        self._t = self._latest_t = float(samples.t[-1])
        usual = np.ones(self._rows.shape[1], bool)
        return at_once(Model.fitted(_as_windows(self._rows), usual, options, self._seed, None))

    def _take(self, fit: Fit) -> None:
        self.model = fit[0]
        self._note(*fit[1:], self._end, self._t)

    def _note(self, verdicts: Array, sketches: Sketches, end: int, t: float) -> None:
        verdicts["seq"], verdicts["t"] = end, t
        verdicts["columns"] = np.arange(len(verdicts))[:, None]
        self._verdicts, self._sketches = verdicts, sketches
        earlier = self._oddest[self._oddest[:, 0] < end][1 - _HISTORY :]
        self._oddest = np.vstack([earlier, [end, verdicts["surprise"].argmax()]])


def _cutter(window: int, channels: int) -> Cutter:
    return Cutter(window, -(-_SPAN // window) * window, channels)


def _as_windows(rows: Floats) -> Floats:
    """(channels, samples, 1), each about its own median: like sensors may differ in level."""
    middle = Ranked(np.where(np.isinf(rows), np.nan, rows)).median()
    centred = 0.25 * rows - 0.25 * middle
    return np.ascontiguousarray((centred - _shared(centred)[:, None]).T[..., None])


def _shared(rows: Floats) -> Floats:
    """The signal that the channels all measure, if they do. It would hide one that does not."""
    known = np.where(np.isinf(rows), np.nan, rows)[:, np.isfinite(rows).any(axis=0)]
    if known.shape[1] < _QUORUM:
        return np.zeros(len(rows))
    # Not the very middle one of an odd number, as that would be left with exactly nothing.
    ranked = Ranked(known.T)
    beside = 0.5 * ranked.at(ranked.count // 2 - 1) + 0.5 * ranked.at((ranked.count + 1) // 2)
    middle = np.nan_to_num(np.where(ranked.count < _QUORUM, ranked.median(), beside))
    # How often neighbours lie on the same side of their medians, which wild values cannot sway.
    signs = np.nan_to_num(np.sign(known))
    both = np.hstack([signs * np.roll(signs, step, axis=1) for step in (1, 2)])
    agreement = np.quantile(both.sum(axis=0) / np.maximum(np.abs(both).sum(axis=0), 1), 0.7)
    return np.asarray(middle * np.interp(agreement, _AGREEING, (0.0, 1.0)))
