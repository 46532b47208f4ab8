"""A bounded memory of whole windows, spread over time."""

import numpy as np

from topostream.arrays import Bools, Floats, Ints
from topostream.maps.residual.windowing import LAGS
from topostream.persistence.saved import Saved

_FEWEST, _MOST, _VALUES = 10, 96, 400_000
# Of a window with more values than this, only the end is kept: 100 samples or more.
_WINDOW_VALUES = 2**15


class Archive(Saved):
    """Readings, so that each new predictor can find the residuals again.

    Windows are only ever added at the end, except by `thin` and `widen`, so a fit that is under
    way can go on reading the first so many.
    """

    seq: Ints
    seen: int
    _windows: list[Floats]
    _rng: np.random.Generator

    def __init__(self, seed: int) -> None:
        self.seq, self._windows, self.seen = np.zeros(0, np.int64), [], 0
        self._rng = np.random.default_rng(seed)

    def windows(self, rows: Ints) -> Floats:
        return np.stack([self._windows[row] for row in rows])

    def offer(self, seq: int, window: Floats, horizon: int) -> None:
        """Take it by chance, so that a window outlives about `horizon` later ones."""
        self.seen += 1
        if not self._windows or (
            self._rng.random() * min(self.seen, horizon) < self._room
            and len(self.seq) < self._room * 3 // 2
        ):
            self.add(seq, window)

    def add(self, seq: int, window: Floats) -> None:
        self._windows.append(excerpt(window).copy())
        self.seq = np.append(self.seq, seq)

    def thin(self, waiting: Bools) -> None:
        """Make room. Of the `waiting` windows the first are kept, in up to half of it."""
        if not self._windows:
            return
        spare = max(self._room // 2, self._room - int((~waiting).sum()))
        kept = np.flatnonzero(~waiting | (np.cumsum(waiting) <= spare))
        self._keep(np.sort(self._rng.permutation(kept)[: self._room]))

    def widen(self, channels: int, since: int) -> None:
        """Add empty columns, and forget the windows that end at `since` or later."""
        self._keep(np.flatnonzero(self.seq < since))
        for i, window in enumerate(self._windows):
            extra = ((0, 0), (0, channels - window.shape[1]))
            self._windows[i] = excerpt(np.pad(window, extra, constant_values=np.nan)).copy()

    @property
    def _room(self) -> int:
        return min(max(_VALUES // self._windows[0].size, _FEWEST), _MOST)

    def _keep(self, rows: Ints) -> None:
        self.seq, self._windows = self.seq[rows], [self._windows[row] for row in rows]


def excerpt(window: Floats) -> Floats:
    return window[-LAGS - max(_WINDOW_VALUES // window.shape[1], 100) :]
