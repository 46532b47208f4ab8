"""Samples as the maps and the scorer see them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from topostream.arrays import Array, Bools, Floats, Ints
from topostream.kernels.jit import Direct

# What the clock says of each sample.
TIMING = np.dtype(
    [
        ("seq", "<i8"),
        ("t", "<f8"),
        ("phase", "<f8"),
        ("cycle", "<i8"),
        ("gap", "?"),
        ("on_time", "?"),
    ],
    align=True,
)


@dataclass(slots=True)
class Samples:
    """A run of consecutive samples.

    `values` is (n, channels), C-contiguous, in the user's units; NaN is a missing value and
    nothing is infinite. `timing` is an (n,) array of `TIMING`, which kernels take as it is.
    """

    values: Floats
    timing: Array

    @classmethod
    def evenly_spaced(cls, values: ArrayLike, period: int | None = None, first: int = 1) -> Self:
        """Samples without times, numbered from `first`, with a period that is a count."""
        table = as_table(values)
        timing = np.zeros(len(table), TIMING)
        timing["seq"] = np.arange(first, first + len(table))
        timing["t"] = np.nan
        timing["phase"] = np.nan
        timing["on_time"] = True
        if period:
            timing["cycle"], position = np.divmod(timing["seq"] - 1, period)
            timing["phase"] = position / period
        return cls(table, timing)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> "Samples":
        return Samples(self.values[rows], self.timing[rows])

    def of_channels(self, channels: Ints) -> "Samples":
        return Samples(self.values.take(channels, axis=1), self.timing)

    @property
    def seq(self) -> Ints:
        return self.timing["seq"]

    @property
    def t(self) -> Floats:
        """Epoch seconds, for showing only: it may be an arrival time, wild, or NaN."""
        return self.timing["t"]

    @property
    def phase(self) -> Floats:
        """The place in the period, in [0, 1); NaN if there is none."""
        return self.timing["phase"]

    @property
    def cycle(self) -> Ints:
        """Which period the sample falls in. Meaningful only where `phase` is."""
        return self.timing["cycle"]

    @property
    def gap(self) -> Bools:
        """True after a hole in time: short memory should start again at this sample."""
        return self.timing["gap"]

    @property
    def on_time(self) -> Bools:
        """False if the time is late or not yet believed: do not learn or judge by its phase."""
        return self.timing["on_time"]


def as_table(values: ArrayLike) -> Floats:
    """Copy `values` into an (n, channels) array in which anything not finite is NaN."""
    table = np.array(values, np.float64, order="C")
    if table.ndim != 2:
        raise ValueError(f"expected an (n, channels) array, got one of shape {table.shape}")
    _drop_infinities.call(table)
    return table


@Direct
def _drop_infinities(table: Floats) -> None:
    for i in range(table.shape[0]):
        for j in range(table.shape[1]):
            table[i, j] = table[i, j] if abs(table[i, j]) < np.inf else np.nan
