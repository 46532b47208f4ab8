"""The map of channels (section 6.5): which of an array of like sensors is the odd one."""

from typing import Any, Self

import numpy as np

from topostream.arrays import Array, Floats, Ints
from topostream.maps.residual.base import DistributionMap, displacement, listed
from topostream.maps.residual.distributions import Distributions, taken
from topostream.maps.residual.model import WINDOW_SCORE, Model
from topostream.maps.residual.model_fit import FitInputs, FitResult, Pending
from topostream.maps.residual.windowing import LAGS, WindowBuffer, by_window
from topostream.maps.shared.nan_statistics import Ranked
from topostream.persistence.state_format import Field, StateFormat
from topostream.samples import Samples
from topostream.schema.maps import ResidualOptions

# Channels are compared over whole windows of at least this many samples, half of them new.
_SPAN = 400
_HISTORY = 256
# From none of the channels' median being taken off them, to all of it: correlations of 0.3 and 0.6.
_AGREEING = 0.2, 0.4
_FEWEST_SHARING = 4


class ChannelMap(DistributionMap):
    """Each channel is taken as a window of one and the same sensor, so all share a predictor.

    The stream's own place is that of its oddest channel.
    """

    state_format = StateFormat(
        "channel map",
        {
            "_verdicts": Field("_window_scores", WINDOW_SCORE),
            "_sketches": "_distributions",
            "_rows": "_fit_rows",
            "_end": "_fit_end",
            "_t": "_fit_t",
            "_latest_t": "_latest_t",
            "_oddest": "_oddest",
        },
    )

    # One for each channel.
    _window_scores: Array
    _distributions: Distributions
    # The readings that the current fit reads, and the `seq` and time of the last.
    _fit_rows: Floats
    _fit_end: int
    _fit_t: float
    _latest_t: float
    # (n, 2): a `seq`, and the channel that was the oddest from then on.
    _oddest: Ints

    @classmethod
    def started(cls, baseline: Samples, options: ResidualOptions, seed: int) -> Self:
        self = cls()
        self._seed = seed
        self._oddest = np.zeros((0, 2), np.int64)
        self._take(self._provisional_fit(baseline, options))
        return self

    def widen(self, recent: Samples, options: ResidualOptions) -> None:
        before = self._window_scores["place"]
        model, window_scores, distributions = self._provisional_fit(recent, options)
        model.layout.align(window_scores["place"][: len(before)], before)
        window_scores["place"] = model.place(distributions)
        self._take(FitResult(model, window_scores, distributions))

    def close(self, t: float, options: ResidualOptions, learn: bool) -> None:
        self._latest_t = t
        # A frozen map has no fit to judge the channels, so the model that it has does.
        if not learn and self._is_due() and np.isfinite(self.buffer.rows[LAGS:]).any():
            found = self.model.summarise(_as_windows(self.buffer.rows), options)
            self._record(self.model.score(found), found.distributions, self.buffer.end, t)

    def prepare(self, options: ResidualOptions) -> bool:
        if due := self._is_due() and bool(np.isfinite(self.buffer.rows[LAGS:]).any()):
            self._fit_rows = self.buffer.rows.copy()
            self._fit_end = self.buffer.end
            self._fit_t = self._latest_t
        return due

    def fit_inputs(self, options: ResidualOptions) -> FitInputs:
        return self._inputs(options, self.model)

    def adopt(self, fit: FitResult) -> float:
        before = self._window_scores["place"]
        self._take(fit)
        return displacement(before, self._window_scores["place"])

    def trajectory(self) -> tuple[Ints, Floats]:
        return self._oddest[:, 0], self._window_scores["place"][self._oddest[:, 1]]

    def trajectory_of(self, samples: Samples, options: ResidualOptions) -> tuple[Ints, Floats]:
        ends = []
        places = []
        buffer = _new_buffer(options.window, samples.values.shape[1])
        stride = max((len(buffer.rows) - LAGS) // options.window // 2, 1)
        parts = list(by_window(samples, options.window))
        for number, part in enumerate(parts, 1):
            buffer.add(part)
            if (number % stride == 0 or number == len(parts)) and 2 * len(part) >= options.window:
                found = self.model.score(self.model.summarise(_as_windows(buffer.rows), options))
                ends.append(buffer.end)
                places.append(found["place"][found["surprise"].argmax()])
        return np.array(ends, np.int64), np.reshape(places, (-1, 2))

    def view_fields(self, options: ResidualOptions) -> dict[str, Any]:
        measured = ~np.isnan(self._window_scores["spread"])
        window_scores = self._window_scores[measured]
        return {
            "question": "Which sensor is the odd one?",
            "reading": "Each disc is a channel; larger is stranger. Shading is where most lie.",
            "windows": listed(window_scores, len(self.buffer.rows) - LAGS),
            "surface": self.model.layout.surface(window_scores["place"]),
            "quality": self._quality(taken(self._distributions, measured), window_scores["place"]),
        }

    def _is_due(self) -> bool:
        new_samples = self.buffer.end - max(self._fit_end, int(self._window_scores["seq"][0]))
        return 2 * new_samples >= min(len(self.buffer.rows) - LAGS, self.buffer.end)

    def _provisional_fit(self, samples: Samples, options: ResidualOptions) -> FitResult:
        self.buffer = _new_buffer(options.window, samples.values.shape[1])
        for part in by_window(samples[-len(self.buffer.rows) :], options.window):
            self.buffer.add(part)
        self._fit_rows = self.buffer.rows.copy()
        self._fit_end = int(samples.seq[-1])
        self._latest_t = float(samples.t[-1])
        self._fit_t = self._latest_t
        return Pending(self._inputs(options, None)).run()

    def _inputs(self, options: ResidualOptions, previous: Model | None) -> FitInputs:
        usual = np.ones(self._fit_rows.shape[1], bool)
        return FitInputs(_as_windows(self._fit_rows), usual, options, self._seed, previous)

    def _take(self, fit: FitResult) -> None:
        self.model = fit.model
        self._record(fit.window_scores, fit.distributions, self._fit_end, self._fit_t)

    def _record(
        self, window_scores: Array, distributions: Distributions, end: int, t: float
    ) -> None:
        window_scores["seq"] = end
        window_scores["t"] = t
        window_scores["columns"] = np.arange(len(window_scores))[:, None]
        self._window_scores = window_scores
        self._distributions = distributions
        earlier = self._oddest[self._oddest[:, 0] < end][1 - _HISTORY :]
        self._oddest = np.vstack([earlier, [end, window_scores["surprise"].argmax()]])


def _new_buffer(window: int, channels: int) -> WindowBuffer:
    return WindowBuffer(window, -(-_SPAN // window) * window, channels)


def _as_windows(rows: Floats) -> Floats:
    """(channels, samples, 1), each about its own median: like sensors may differ in level."""
    middle = Ranked(np.where(np.isinf(rows), np.nan, rows)).median()
    centred = 0.25 * rows - 0.25 * middle
    return np.ascontiguousarray((centred - _shared(centred)[:, None]).T[..., None])


def _shared(rows: Floats) -> Floats:
    """The signal that the channels all measure, if they do. It would hide one that does not."""
    known = np.where(np.isinf(rows), np.nan, rows)[:, np.isfinite(rows).any(axis=0)]
    if known.shape[1] < _FEWEST_SHARING:
        return np.zeros(len(rows))
    # Not the very middle one of an odd number, as that would be left with exactly nothing.
    ranked = Ranked(known.T)
    beside = 0.5 * ranked.at(ranked.count // 2 - 1) + 0.5 * ranked.at((ranked.count + 1) // 2)
    middle = np.nan_to_num(np.where(ranked.count < _FEWEST_SHARING, ranked.median(), beside))
    # How often neighbours lie on the same side of their medians, which wild values cannot sway.
    signs = np.nan_to_num(np.sign(known))
    both = np.hstack([signs * np.roll(signs, step, axis=1) for step in (1, 2)])
    agreement = np.quantile(both.sum(axis=0) / np.maximum(np.abs(both).sum(axis=0), 1), 0.7)
    return np.asarray(middle * np.interp(agreement, _AGREEING, (0.0, 1.0)))
