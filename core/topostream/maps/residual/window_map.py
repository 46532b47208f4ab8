"""The map of windows of time (sections 6.3 and 6.4)."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from topostream.arrays import Bools, Floats, Ints
from topostream.maps.residual.base import DistributionMap, displacement, listed
from topostream.maps.residual.distributions import taken
from topostream.maps.residual.model_fit import FitInputs, FitResult, Pending
from topostream.maps.residual.training_windows import TrainingWindows, excerpt
from topostream.maps.residual.window_log import LATEST, WindowLog
from topostream.maps.residual.windowing import LAGS, WindowBuffer, by_window
from topostream.persistence.state_format import Field, StateFormat
from topostream.samples import Samples
from topostream.schema.maps import ResidualOptions

# A provisional fit reads this many windows.
_PROVISIONAL = 12
# A fit is due when the stream has grown by half, and at the latest after this many windows.
_REFIT = 50
# Of a longer baseline than this many windows, the later ones are favoured.
_BASELINE = 1024


class WindowMap(DistributionMap):
    """Each item is a window of all the channels. The stream's place is the latest one's."""

    state_format = StateFormat(
        "window map",
        {
            "_archive": Field("_training", TrainingWindows),
            "_log": Field("_log", WindowLog),
            "_usual": "_usual",
            "_unfitted": "_unfitted",
        },
    )

    _training: TrainingWindows
    _log: WindowLog
    # For each training window that the current fit reads: whether it is taken as usual.
    _usual: Bools
    # How many windows have come since that fit began.
    _unfitted: int

    @classmethod
    def started(cls, baseline: Samples, options: ResidualOptions, seed: int) -> Self:
        self = cls()
        self._seed = seed
        self._training = TrainingWindows(seed)
        self._log = WindowLog()
        found = self._take(baseline, options)
        seq, t, windows = (np.array(each) for each in zip(*found, strict=True))
        usual = np.ones(len(seq), bool)
        fit = Pending(FitInputs(windows, usual, options, self._seed))
        self.model, window_scores, distributions = fit.run()
        window_scores["seq"] = seq
        window_scores["t"] = t
        whole = (seq <= baseline.seq[-1]) & ~np.isnan(window_scores["spread"])
        self._log.add(window_scores[whole], taken(distributions, whole))
        self._choose_training(options)
        return self

    def widen(self, recent: Samples, options: ResidualOptions) -> None:
        window = options.window
        unfinished = self.buffer
        # The window that `recent` begins in is known better already.
        self._training.widen(recent.values.shape[1], int(recent.seq[0]) + window - 1)
        found = self._take(recent, options)
        if unfinished.end == self.buffer.end:
            self.buffer.rows[:, : unfinished.rows.shape[1]] = unfinished.rows
        seq, _, windows = (np.array(each) for each in zip(*found, strict=True))
        usual = ~self._log.waiting(seq, options.patience)
        if usual.sum() < _PROVISIONAL // 2:
            rows = np.flatnonzero(~self._log.waiting(self._training.seq, options.patience))
            rows = rows[self._training.seq[rows] < seq[0]][-_PROVISIONAL // 2 :]
            if len(rows):
                seq = np.r_[self._training.seq[rows], seq]
                windows = np.concatenate([self._training.windows(rows), windows])
            usual = np.r_[np.ones(len(rows), bool), usual]
        usual |= not usual.any()
        self.model, window_scores, _ = Pending(FitInputs(windows, usual, options, self._seed)).run()
        logged = self._log.window_scores
        _, new, old = np.intersect1d(seq, logged["seq"], return_indices=True)
        if len(new):
            self.model.layout.align(window_scores["place"][new], logged["place"][old])
        # Earlier windows lack the new channels, so they stay where they were drawn.
        self._log.distributions = {}
        self._choose_training(options)

    def close(self, t: float, options: ResidualOptions, learn: bool) -> None:
        rows = self.buffer.rows
        end = self.buffer.end
        found = self.model.summarise(rows[None], options)
        if not np.isnan(found.spreads[0]):
            window_scores = self.model.score(found)
            window_scores["seq"] = end
            window_scores["t"] = t
            self._log.add(window_scores, found.distributions)
        if learn and np.isfinite(rows[LAGS:]).any():
            self._training.offer(end, rows, options.horizon // options.window)
            self._unfitted += 1

    def prepare(self, options: ResidualOptions) -> bool:
        if due := self._unfitted >= min(max(self._training.seen // 3, 1), _REFIT):
            self._choose_training(options)
        return due

    def fit_inputs(self, options: ResidualOptions) -> FitInputs:
        windows = self._training.windows(np.arange(len(self._usual)))
        return FitInputs(windows, self._usual, options, self._seed, self.model)

    def adopt(self, fit: FitResult) -> float:
        self.model = fit.model
        logged = self._log.with_distributions
        if not len(logged):
            return 0.0
        # The windows that the fit read now have residuals from the new predictor.
        read = self._training.seq[: len(self._usual)]
        _, new, old = np.intersect1d(read, logged["seq"], return_indices=True)
        for kind, each in fit.distributions.items():
            self._log.distributions[kind][old] = each[new]
        before = logged["place"].copy()
        places = self.model.place(self._log.distributions)
        logged["place"] = self.model.layout.align(places, before)
        return displacement(before, logged["place"])

    def trajectory(self) -> tuple[Ints, Floats]:
        return self._log.latest["seq"], self._log.latest["place"]

    def trajectory_of(self, samples: Samples, options: ResidualOptions) -> tuple[Ints, Floats]:
        ends = []
        places = [np.zeros((0, 2))]
        buffer = WindowBuffer(options.window, options.window, samples.values.shape[1])
        for part in by_window(samples, options.window):
            buffer.add(part)
            if 2 * len(part) >= options.window or len(part) == len(samples):
                found = self.model.summarise(buffer.rows[None], options)
                if not np.isnan(found.spreads[0]):
                    ends.append(buffer.end)
                    places.append(self.model.place(found.distributions))
        return np.array(ends, np.int64), np.vstack(places)

    def view_fields(self, options: ResidualOptions) -> dict[str, Any]:
        window_scores = self._log.window_scores
        return {
            "windows": listed(self._log.latest, options.window),
            "strangest": listed(window_scores[:-LATEST], options.window),
            "surface": self.model.layout.surface(window_scores["place"]),
            "quality": self._quality(
                self._log.distributions, self._log.with_distributions["place"]
            ),
        }

    def _take(self, samples: Samples, options: ResidualOptions) -> list[tuple[int, float, Floats]]:
        """Start the buffer on `samples`, and train on their windows. Return the last few."""
        found: list[tuple[int, float, Floats]] = []
        for end, t, rows in self._cut(samples, options.window):
            if end <= samples.seq[-1] and end not in self._training.seq:
                self._training.seen += 1
                self._training.add(end, rows)
                if len(self._training.seq) > _BASELINE:
                    self._training.thin(self._log.waiting(self._training.seq, options.patience))
            found = [*found[1 - _PROVISIONAL :], (end, t, excerpt(rows).copy())]
        return found or [(self.buffer.end, np.nan, excerpt(self.buffer.rows))]

    def _cut(self, samples: Samples, window: int) -> Iterator[tuple[int, float, Floats]]:
        """Start the buffer on `samples`. Yield each window's last `seq`, time and readings."""
        self.buffer = WindowBuffer(window, window, samples.values.shape[1])
        for part in by_window(samples, window):
            self.buffer.add(part)
            # A scrap of a window would only blur what is usual, unless there is little else.
            enough = 2 * len(part) >= window or len(samples) < 2 * window
            if enough and not np.isnan(part.values).all():
                yield self.buffer.end, float(part.t[-1]), self.buffer.rows

    def _choose_training(self, options: ResidualOptions) -> None:
        """Settle which training windows the next fit reads, and which it takes as usual."""
        self._training.thin(self._log.waiting(self._training.seq, options.patience))
        self._usual = ~self._log.waiting(self._training.seq, options.patience)
        if not self._usual.any():
            self._usual[:] = True
        self._unfitted = 0
