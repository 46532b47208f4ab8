"""The map of windows of time (sections 6.3 and 6.4)."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from topostream.arrays import Bools, Floats, Ints
from topostream.maps.residual.base import Fit, Subject, listed, moved
from topostream.maps.residual.distributions import taken
from topostream.maps.residual.model import Model
from topostream.maps.residual.training_windows import Archive, excerpt
from topostream.maps.residual.window_log import LATEST, Log
from topostream.maps.residual.windowing import LAGS, Cutter, by_window
from topostream.maps.shared.numerics import Steps, at_once
from topostream.samples import Samples
from topostream.schema.maps import ResidualOptions

# A hasty fit reads this many windows.
_HASTY = 12
# A fit is due when the stream has grown by half, and at the latest after this many windows.
_REFIT = 50
# Of a longer baseline than this many windows, the later ones are favoured.
_BASELINE = 1024


class Windows(Subject):
    _archive: Archive
    _log: Log
    _usual: Bools
    _unfitted: int

    @classmethod
    def started(cls, baseline: Samples, options: ResidualOptions, seed: int) -> Self:
        self = cls()
        self._seed = seed
        self._archive, self._log = Archive(seed), Log()
        found = self._take(baseline, options)
        seq, t, windows = (np.array(each) for each in zip(*found, strict=True))
        usual = np.ones(len(seq), bool)
        self.model, verdicts, sketches = at_once(
            Model.fitted(windows, usual, options, self._seed, None)
        )
        verdicts["seq"], verdicts["t"] = seq, t
        whole = (seq <= baseline.seq[-1]) & ~np.isnan(verdicts["spread"])
        self._log.add(verdicts[whole], taken(sketches, whole))
        self._freeze(options)
        return self

    def widen(self, recent: Samples, options: ResidualOptions) -> None:
        window, unfinished = options.window, self.cutter
        # The window that `recent` begins in is known better already.
        self._archive.widen(recent.values.shape[1], int(recent.seq[0]) + window - 1)
        found = self._take(recent, options)
        if unfinished.end == self.cutter.end:
            self.cutter.rows[:, : unfinished.rows.shape[1]] = unfinished.rows
        seq, _, windows = (np.array(each) for each in zip(*found, strict=True))
        usual = ~self._log.waiting(seq, options.patience)
        if usual.sum() < _HASTY // 2:
            rows = np.flatnonzero(~self._log.waiting(self._archive.seq, options.patience))
            rows = rows[self._archive.seq[rows] < seq[0]][-_HASTY // 2 :]
            if len(rows):
                seq = np.r_[self._archive.seq[rows], seq]
                windows = np.concatenate([self._archive.windows(rows), windows])
            usual = np.r_[np.ones(len(rows), bool), usual]
        usual |= not usual.any()
        self.model, verdicts, _ = at_once(Model.fitted(windows, usual, options, self._seed, None))
        logged = self._log.verdicts
        _, new, old = np.intersect1d(seq, logged["seq"], return_indices=True)
        if len(new):
            self.model.chart.lay_over(verdicts["place"][new], logged["place"][old])
        # Earlier windows lack the new channels, so they stay where they were drawn.
        self._log.sketches = {}
        self._freeze(options)

    def close(self, t: float, options: ResidualOptions, learn: bool) -> None:
        rows, end = self.cutter.rows, self.cutter.end
        found = self.model.describe(rows[None], options)
        if not np.isnan(found.spreads[0]):
            verdicts = self.model.judge(found)
            verdicts["seq"], verdicts["t"] = end, t
            self._log.add(verdicts, found.sketches)
        if learn and np.isfinite(rows[LAGS:]).any():
            self._archive.offer(end, rows, options.horizon // options.window)
            self._unfitted += 1

    def prepare(self, options: ResidualOptions) -> bool:
        if due := self._unfitted >= min(max(self._archive.seen // 3, 1), _REFIT):
            self._freeze(options)
        return due

    def fit(self, options: ResidualOptions) -> Steps[Fit]:
        if not len(self._usual):
            return self.model, self._log.verdicts, self._log.sketches
        windows = self._archive.windows(np.arange(len(self._usual)))
        return (yield from Model.fitted(windows, self._usual, options, self._seed, self.model))

    def adopt(self, fit: Fit) -> float:
        (self.model, _, sketches), sketched = fit, self._log.sketched
        if not len(sketched):
            return 0.0
        # The windows that the fit read now have residuals from the new predictor.
        read = self._archive.seq[: len(self._usual)]
        _, new, old = np.intersect1d(read, sketched["seq"], return_indices=True)
        for kind, each in self._log.sketches.items():
            each[old] = sketches[kind][new]
        before, places = sketched["place"].copy(), self.model.place(self._log.sketches)
        sketched["place"] = self.model.chart.lay_over(places, before)
        return moved(before, sketched["place"])

    def track(self) -> tuple[Ints, Floats]:
        return self._log.latest["seq"], self._log.latest["place"]

    def retrace(self, samples: Samples, options: ResidualOptions) -> tuple[Ints, Floats]:
        ends, places = [], [np.zeros((0, 2))]
        cutter = Cutter(options.window, options.window, samples.values.shape[1])
        for part in by_window(samples, options.window):
            cutter.add(part)
            if 2 * len(part) >= options.window or len(part) == len(samples):
                found = self.model.describe(cutter.rows[None], options)
                if not np.isnan(found.spreads[0]):
                    ends.append(cutter.end)
                    places.append(self.model.place(found.sketches))
        return np.array(ends, np.int64), np.vstack(places)

    def drawing(self, options: ResidualOptions) -> dict[str, Any]:
        verdicts = self._log.verdicts
        return {
            "windows": listed(self._log.latest, options.window),
            "strangest": listed(verdicts[:-LATEST], options.window),
            "surface": self.model.chart.surface(verdicts["place"]),
            "quality": self._quality(self._log.sketches, self._log.sketched["place"]),
        }

    def _take(self, samples: Samples, options: ResidualOptions) -> list[tuple[int, float, Floats]]:
        """Start the cutter on `samples`, and remember their windows. Return the last few."""
        found: list[tuple[int, float, Floats]] = []
        for end, t, rows in self._cut(samples, options.window):
            if end <= samples.seq[-1] and end not in self._archive.seq:
                self._archive.seen += 1
                self._archive.add(end, rows)
                if len(self._archive.seq) > _BASELINE:
                    self._archive.thin(self._log.waiting(self._archive.seq, options.patience))
            found = [*found[1 - _HASTY :], (end, t, excerpt(rows).copy())]
        return found or [(self.cutter.end, np.nan, excerpt(self.cutter.rows))]

    def _cut(self, samples: Samples, window: int) -> Iterator[tuple[int, float, Floats]]:
        self.cutter = Cutter(window, window, samples.values.shape[1])
        for part in by_window(samples, window):
            self.cutter.add(part)
            # A scrap of a window would only blur what is usual, unless there is little else.
            enough = 2 * len(part) >= window or len(samples) < 2 * window
            if enough and not np.isnan(part.values).all():
                yield self.cutter.end, float(part.t[-1]), self.cutter.rows

    def _freeze(self, options: ResidualOptions) -> None:
        """Settle which remembered windows the next fit reads, and which it takes as usual."""
        self._archive.thin(self._log.waiting(self._archive.seq, options.patience))
        self._usual = ~self._log.waiting(self._archive.seq, options.patience)
        if not self._usual.any():
            self._usual[:] = True
        self._unfitted = 0
