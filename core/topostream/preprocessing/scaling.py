"""Standardises readings for the maps, so that units do not matter."""

import math

import numpy as np

from topostream.arrays import Array, Floats, Floats32, Ints
from topostream.kernels.jit import exact_kernel, inlined, kernel
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import StateFormat
from topostream.samples import Samples

# Scaled values stop here: further out, how far says nothing more about a sample's state.
LIMIT = 12.0
# Scaled values are rounded to this, so that the rounding of a change of units leaves no trace.
_ROUNDING_STEP = 2.0**-16
# A missing value is the last one seen, which fades to the mean by this factor a sample.
_DECAY = 0.99
_TAIL = 0.01
# The rows of `Scaler.table`. They are saved in this order.
_CENTRE, _SCALE, LOW, HIGH = range(4)


class Scaler(Saved):
    """Each channel's mean, standard deviation and usual range in a set of samples.

    The outer 1% on each side, and always the most extreme value, count only up to a fence, so
    a wild value does not set the scale. A constant channel has scale 0: its value scales to 0
    and any other to `LIMIT`.

    Parameters
    ----------
    values : (n, channels) readings to measure, NaN if missing.
    common : If true, the channels share one scale, so that their relative sizes are kept.
    """

    state_format = StateFormat(
        "scaler",
        {
            "_table": "_table",
        },
    )

    def __init__(self, values: Floats, common: bool = False) -> None:
        self._table: Floats = np.zeros((4, values.shape[1]))
        columns = np.array(values.T, order="C")
        columns.sort()
        _measure(columns, self._table)
        if common and (largest := self.scale.max()) > 0:
            shared = largest * math.sqrt(np.mean((self.scale / largest) ** 2))
            self._table[LOW:] *= self.scale / shared
            self._table[_SCALE] = shared

    @property
    def centre(self) -> Floats:
        return self._table[_CENTRE, :]

    @property
    def scale(self) -> Floats:
        return self._table[_SCALE, :]

    @property
    def table(self) -> Floats:
        """(4, channels), for kernels. Rows `LOW` and `HIGH` bound the usual scaled values."""
        return self._table

    def scaled(self, values: Floats, rows: Ints | None = None) -> Floats32:
        """Standardise (n, channels) `values`, or some `rows` of them. Missing values stay NaN."""
        rows = np.arange(len(values)) if rows is None else rows
        scaled = np.empty((len(rows), values.shape[1]), np.float32)
        _scale(values, rows, self._table, scaled)
        return scaled

    def filled(self, samples: Samples, imputed: Floats32) -> Floats32:
        """Standardise consecutive samples, imputing missing values as `fill_row` does."""
        scaled = np.empty(samples.values.shape, np.float32)
        _fill(samples.values, samples.timing, self._table, imputed, scaled)
        return scaled

    def cover(self, columns: Floats32, margin: float) -> None:
        """Widen the usual range to take in (channels, n) scaled values, with a margin."""
        np.minimum(self._table[LOW], columns.min(axis=1) - margin, out=self._table[LOW])
        np.maximum(self._table[HIGH], columns.max(axis=1) + margin, out=self._table[HIGH])

    def readings(self, scaled: Array) -> Floats:
        """Back to the user's units; NaN for a channel that has had no value."""
        with np.errstate(over="ignore"):
            return np.asarray(self.centre + scaled * self.scale)

    def carried(self, scaled: Floats32, old: "Scaler") -> Floats32:
        """Convert rows that `old` scaled to this scaler's units. Missing values become 0."""
        carried = self.scaled(np.ascontiguousarray(old.readings(scaled)))
        carried[carried != carried] = 0.0
        return carried


@kernel
def _measure(columns: Floats, table: Floats) -> None:
    """`columns` holds each channel's values in order, with NaN last."""
    for c in range(len(columns)):
        column = columns[c]
        n = columns.shape[1]
        while n > 0 and math.isnan(column[n - 1]):
            n -= 1
        if n == 0:
            table[_CENTRE, c] = np.nan
            continue
        tail = min(1 + int(n * _TAIL), (n - 1) // 2)
        low = column[tail]
        high = column[n - 1 - tail]
        # Working in halves of the range keeps squares of huge or tiny units in bounds.
        half = 0.5 * high - 0.5 * low
        middle = 0.5 * high + 0.5 * low
        table[_CENTRE, c] = low
        if half < 1e-300 or half < 1e-14 * abs(middle):
            continue
        total = 0.0
        squares = 0.0
        for i in range(n):
            value = min(max((column[i] - middle) / half, -3.0), 3.0)
            total += value
            squares += value * value
        mean = total / n
        deviation = math.sqrt(squares / n - mean * mean)
        table[_CENTRE, c] = middle + mean * half
        table[_SCALE, c] = deviation * half
        table[LOW, c] = (-2.0 - mean) / deviation
        table[HIGH, c] = (2.0 - mean) / deviation


@inlined
def _scaled(value: float, centre: float, scale: float) -> float:
    offset = value - centre
    ratio = offset / scale if abs(offset) > 1e-13 * abs(centre) else 0.0
    ratio = np.rint(min(max(ratio, -LIMIT), LIMIT) / _ROUNDING_STEP) * _ROUNDING_STEP
    return np.nan if math.isnan(value) else ratio


@inlined
def scale_row(values: Floats, table: Floats, out: Floats32) -> None:
    for c in range(len(values)):
        out[c] = _scaled(values[c], table[_CENTRE, c], table[_SCALE, c])


@inlined
def fill_row(values: Floats, gap: bool, table: Floats, imputed: Floats32) -> None:
    """Standardise one sample. Missing values decay towards the mean.

    Parameters
    ----------
    values : (channels,) readings, NaN if missing.
    gap : If true, missing values restart at the mean.
    table : Each channel's centre and scale, from `Scaler.table`.
    imputed : (channels,) previous result, which is overwritten with the new one.
    """
    for c in range(len(values)):
        value = _scaled(values[c], table[_CENTRE, c], table[_SCALE, c])
        fading = (not gap) & (abs(imputed[c]) > _ROUNDING_STEP) & (abs(imputed[c]) < LIMIT)
        guess = imputed[c] * _DECAY if fading else 0.0
        imputed[c] = guess if math.isnan(value) else value


@exact_kernel
def _scale(values: Floats, rows: Ints, table: Floats, out: Floats32) -> None:
    for i in range(len(rows)):
        scale_row(values[rows[i]], table, out[i])


@exact_kernel
def _fill(values: Floats, timing: Array, table: Floats, imputed: Floats32, out: Floats32) -> None:
    for i in range(len(values)):
        fill_row(values[i], timing[i].gap, table, imputed)
        for c in range(len(imputed)):
            out[i, c] = imputed[c]
