"""Puts every channel on one footing, whatever its units and offset."""

import numpy as np

from topostream.arrays import Array, Bools, Floats, Ints
from topostream.kernels.jit import exact_kernel, inlined

UNITS = np.dtype([("origin", "<f8"), ("unit", "<f8")])
# Standard values are cut off here, so that their squares and products stay finite.
FARTHEST = 1e12
_LARGEST = 1e300
# A baseline value this many ranges beyond the rest is a glitch, not a state.
_WILD = 3.0
# Far values are rare if they fill no more than this share of the baseline, on either side.
_RARE = 0.05
# This many ranges away, only zero can be a state.
_ABSURD = 1000.0


def without_glitches(baseline: Floats) -> Floats:
    """A copy in which the few values far from all the others are missing."""
    clean = np.clip(baseline, -_LARGEST, _LARGEST)
    ordered, count = _sorted(clean)
    few = np.maximum(count // 100, 1)
    low, high = _ends(ordered, count, few)
    # A switch that is rarely on: a value that comes twice is real.
    low, high = np.where(low == high, _ends(ordered, count, 1), (low, high))
    reach = _WILD * (high - low)
    clean[((clean < low - reach) | (clean > high + reach)) & (count >= 5)] = np.nan
    return clean


def _sorted(baseline: Floats) -> tuple[Floats, Ints]:
    """Each channel's values in order, with NaN last, and how many it has."""
    ordered = np.array(baseline.T, order="C")
    ordered.sort()
    return ordered, np.count_nonzero(ordered == ordered, axis=1)


def _ends(ordered: Floats, count: Ints, skipped: Ints | int) -> tuple[Floats, Floats]:
    """Each channel's lowest and highest value, after skipping some."""
    each, skipped = np.arange(len(count)), np.minimum(skipped, count // 2)
    return ordered[each, skipped], ordered[each, count - 1 - skipped]


def rare(baseline: Floats) -> tuple[Bools, Floats]:
    """Which rare, far values to learn no limits from; and each channel's rare state, or NaN.

    One exact value again and again, on a channel that otherwise varies, is a code and not a
    measurement. It is still a state, such as "off", if the channel went to it and stayed.
    """
    codes, states = np.zeros(baseline.shape, np.bool_), np.full(baseline.shape[1], np.nan)
    ordered, count = _sorted(baseline)
    low, high = _ends(ordered, count, (_RARE * count).astype(np.int64))
    outside = np.maximum(low - baseline, baseline - high)
    for channel in np.flatnonzero((outside / _WILD > high - low).any(axis=0) & (low < high)):
        rows, width = np.flatnonzero(~np.isnan(baseline[:, channel])), high[channel] - low[channel]
        seen, beyond = baseline[rows, channel], outside[rows, channel]
        far = beyond / _WILD > width
        absurd = (beyond / _ABSURD > width) & (seen != 0.0)
        kinds, counts = np.unique(seen[far], return_counts=True)
        code = np.isin(seen, kinds[counts >= max(3, far.sum() / 4)])
        starting = np.logical_and.accumulate(code)
        stayed = np.append(False, far[1:] & far[:-1])
        codes[rows, channel] = code | (absurd & ~stayed.any())
        state = stayed & ~starting & ~(code & absurd)
        if state.any() and np.ptp(seen[state]) < beyond[state].max():  # one state, not several
            states[channel] = np.sort(seen[state])[state.sum() // 2]
    return codes, states


def measured(baseline: Floats) -> Array:
    """Each channel's `UNITS`: its median and its range, or 1% of a constant's size."""
    units = np.zeros(baseline.shape[1], UNITS)
    ordered, count = _sorted(baseline)
    low, high = _ends(ordered, count, 0)
    origin = np.where(count, ordered[np.arange(len(count)), count // 2], 0.0)
    constant = np.where(abs(origin) / 100 > 0, abs(origin) / 100, 0.01)
    units["origin"] = origin
    units["unit"] = np.where(high - low > 1e-12 * abs(origin), high - low, constant)
    return units


@inlined
def standardise(values: Floats, units: Array, out: Floats) -> None:
    for j in range(len(values)):
        value = (values[j] - units[j].origin) / units[j].unit
        if abs(value) > FARTHEST:
            value = FARTHEST if value > 0.0 else -FARTHEST
        out[j] = value


def standard(values: Floats, units: Array) -> Floats:
    out = np.empty_like(values)
    _standard(values, units, out)
    return out


@exact_kernel
def _standard(values: Floats, units: Array, out: Floats) -> None:
    for i in range(len(values)):
        standardise(values[i], units, out[i])
