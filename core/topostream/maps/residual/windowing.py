"""Cutting a stream into windows."""

from collections.abc import Iterator

import numpy as np

from topostream.arrays import Floats
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import StateFormat
from topostream.samples import Samples

# A window carries this many earlier samples, for predicting its first ones.
LAGS = 16
# Stands in for the first sample after a gap, so that nothing is predicted across one.
GAP = np.inf


def by_window(samples: Samples, window: int) -> Iterator[Samples]:
    """The parts of `samples` that fall in each window. Windows end at multiples of `window`."""
    numbers = (samples.seq - 1) // window
    cuts = [0, *(np.flatnonzero(np.diff(numbers)) + 1).tolist(), len(samples)]
    if len(samples):
        yield from (samples[cuts[i] : cuts[i + 1]] for i in range(len(cuts) - 1))


class WindowBuffer(Saved):
    """Collects the samples of the window that is being filled, and some before it.

    Parameters
    ----------
    window : Windows end at the multiples of this.
    length : How many samples to keep beside the `LAGS`; a multiple of `window`.
    channels : The number of channels.

    Attributes
    ----------
    rows : (LAGS + length, channels) readings up to `end`; NaN if missing or yet to come.
    end : The `seq` of the last sample of the window being filled.
    """

    state_format = StateFormat(
        "window buffer", {"rows": "rows", "end": "end", "_window": "_window"}
    )

    def __init__(self, window: int, length: int, channels: int) -> None:
        self.rows: Floats = np.full((LAGS + length, channels), np.nan)
        self.end = 0
        self._window = window

    def add(self, part: Samples) -> None:
        """Take samples that all fall in one window."""
        end = -(-int(part.seq[0]) // self._window) * self._window
        if end != self.end:
            kept = self.rows[end - self.end :] if end > self.end else self.rows[:0]
            self.rows = np.full_like(self.rows, np.nan)
            self.end = end
            self.rows[: len(kept)] = kept
        self.rows[part.seq - end - 1] = np.where(part.gap[:, None], GAP, part.values)
