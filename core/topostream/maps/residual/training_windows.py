"""The windows that the next fit learns from: a bounded sample, spread over time."""

import numpy as np

from topostream.arrays import Bools, Floats, Ints
from topostream.maps.residual.windowing import LAGS
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import Field, StateFormat

# The capacity is the number of windows that hold so many values, within these limits.
_FEWEST = 10
_MOST = 96
_VALUES = 400_000
# Of a window with more values than this, only the end is kept: 100 samples or more.
_WINDOW_VALUES = 2**15


class TrainingWindows(Saved):
    """Whole windows of readings, so that each new predictor can find their residuals again.

    Windows are only ever added at the end, except by `thin` and `widen`, so a fit that is under
    way can go on reading the first so many.

    Parameters
    ----------
    seed : For choosing which windows to keep.

    Attributes
    ----------
    seq : (n,) the last sample of each window that is kept.
    seen : How many windows have been offered.
    """

    state_format = StateFormat(
        "training windows",
        {
            "seq": "seq",
            "seen": "seen",
            "_windows": "_windows",
            "_rng": Field("_rng", np.random.Generator),
        },
    )

    def __init__(self, seed: int) -> None:
        self.seq: Ints = np.zeros(0, np.int64)
        self._windows: list[Floats] = []
        self.seen = 0
        self._rng = np.random.default_rng(seed)

    def windows(self, rows: Ints) -> Floats:
        """(len(rows), LAGS + length, channels) readings of the windows at these positions."""
        return np.stack([self._windows[row] for row in rows]) if len(rows) else np.zeros((0, 0, 0))

    def offer(self, seq: int, window: Floats, horizon: int) -> None:
        """Take it by chance, so that a window outlives about `horizon` later ones."""
        self.seen += 1
        if not self._windows or (
            self._rng.random() * min(self.seen, horizon) < self._capacity
            and len(self.seq) < self._capacity * 3 // 2
        ):
            self.add(seq, window)

    def add(self, seq: int, window: Floats) -> None:
        """Keep a copy of the (LAGS + length, channels) window that ends at `seq`."""
        self._windows.append(excerpt(window).copy())
        self.seq = np.append(self.seq, seq)

    def thin(self, waiting: Bools) -> None:
        """Drop windows down to the capacity. The first `waiting` ones may have half of it."""
        if not self._windows:
            return
        spare = max(self._capacity // 2, self._capacity - int((~waiting).sum()))
        kept = np.flatnonzero(~waiting | (np.cumsum(waiting) <= spare))
        self._keep(np.sort(self._rng.permutation(kept)[: self._capacity]))

    def widen(self, channels: int, since: int) -> None:
        """Add empty columns, and forget the windows that end at `since` or later."""
        self._keep(np.flatnonzero(self.seq < since))
        for i, window in enumerate(self._windows):
            extra = ((0, 0), (0, channels - window.shape[1]))
            self._windows[i] = excerpt(np.pad(window, extra, constant_values=np.nan)).copy()

    @property
    def _capacity(self) -> int:
        return min(max(_VALUES // self._windows[0].size, _FEWEST), _MOST)

    def _keep(self, rows: Ints) -> None:
        self.seq = self.seq[rows]
        self._windows = [self._windows[row] for row in rows]


def excerpt(window: Floats) -> Floats:
    """The window, or only its end if it is large."""
    return window[-LAGS - max(_WINDOW_VALUES // window.shape[1], 100) :]
