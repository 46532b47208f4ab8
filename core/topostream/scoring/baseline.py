"""Reads a baseline before it is learned: its kinds and units, its junk, and any step in it."""

from dataclasses import dataclass

import numpy as np

from topostream.arrays import Array, Bools, Floats
from topostream.scoring import inputs

_LARGEST = 1e300
# A value this many ranges beyond the rest is far. Far values that fill no more than the first
# share of the baseline are glitches; up to the second share they may be a code or a rare state.
_FAR = 3.0
_GLITCHES = 0.01
_RARE = 0.05
# This many ranges away, only zero can be a state.
_ABSURD = 1000.0
# A step explains this share of a channel's variance, and most of it comes within a few samples.
_STEP = 0.8
_ABRUPT = 5


@dataclass
class Baseline:
    """A baseline made ready for learning.

    Attributes
    ----------
    sources : (channels,) of `inputs.INPUT`, with kinds and units, before any reading.
    junk : (n, channels), true where a value must not be learned.
    rare : (channels,) standard values of a rare, far state; NaN for none.
    exact : (channels,) whether that state is one exact value, such as 0 for "off".
    signed : (channels,) whether the quantity is ever negative.
    stepped : (channels,) whether the channel steps once, for good, within the baseline.
    """

    sources: Array
    junk: Bools
    rare: Floats
    exact: Bools
    signed: Bools
    stepped: Bools


def examine(readings: Floats, elapsed: Floats, sources: Array) -> Baseline:
    """Examine (n, channels) `readings`, each row `elapsed` seconds after the one before.

    `sources` has the kinds that the user has named. Those with a unit keep it, and their kind.
    """
    sources = sources.copy()
    new = sources["unit"] == 0
    for j in np.flatnonzero(new & (sources["kind"] == inputs.ANGLE)).tolist():
        turns = np.nansum(np.exp(1j * np.radians(readings[:, j])))
        sources["origin"][j] = np.degrees(np.angle(turns)) % inputs.CIRCLE
    amounts = np.empty_like(readings)
    counted = sources.copy()
    inputs.quantities(readings, elapsed, counted, amounts)
    sources["kind"][new] = counted["kind"][new]
    inputs.quantities(readings, elapsed, sources.copy(), amounts)
    amounts = np.clip(amounts, -_LARGEST, _LARGEST)
    junk = np.zeros(amounts.shape, np.bool_)
    rare = np.full(len(sources), np.nan)
    exact = np.zeros(len(sources), np.bool_)
    stepped = exact.copy()
    for j, column in enumerate(amounts.T):
        rows = np.flatnonzero(~np.isnan(column))
        junk[rows, j], rare[j], exact[j] = _junk(column[rows])
        clean = column[rows][~junk[rows, j]]
        if new[j]:
            sources["origin"][j], sources["unit"][j] = _units(clean)
        stepped[j] = _holds_step((clean - sources["origin"][j]) / sources["unit"][j])
    rare = (rare - sources["origin"]) / sources["unit"]
    signed = np.asarray(((amounts < 0) & ~junk).any(axis=0))
    return Baseline(sources, junk, rare, exact, signed, stepped)


def _beyond(values: Floats, skipped: int) -> Floats:
    """How far each value lies outside the rest, in ranges of the rest, with some ends skipped."""
    ordered = np.sort(values)
    low = ordered[skipped]
    high = ordered[-1 - skipped]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.asarray(np.nan_to_num(np.maximum(low - values, values - high) / (high - low)))


def _junk(values: Floats) -> tuple[Bools, float, bool]:
    """Which values to learn nothing from, the level of a rare state, and whether it is exact.

    One exact value again and again, on a channel that otherwise varies, is a code and not a
    measurement. It is still a state, such as "off", if the channel went to it and stayed.
    """
    if len(values) < 5:
        return np.zeros(len(values), np.bool_), np.nan, False
    ordered = np.sort(values)
    skipped = max(int(_RARE * len(values)), 1)
    low = float(ordered[skipped])
    high = float(ordered[-1 - skipped])
    if max(low - ordered[0], ordered[-1] - high) <= _FAR * (high - low):
        return np.zeros(len(values), np.bool_), np.nan, False  # as most are, and it is quick to see
    beyond = _beyond(values, max(int(_GLITCHES * len(values)), 1))
    if beyond.max() > _LARGEST:  # a switch that is rarely on: a value that comes twice is real
        return _beyond(values, 1) > _FAR, np.nan, False
    glitches = beyond > _FAR
    beyond = _beyond(values, int(_RARE * len(values)))
    far = (beyond > _FAR) & (beyond < _LARGEST) & ~glitches
    if not far.any():
        return glitches, np.nan, False
    absurd = far & (beyond > _ABSURD) & (values != 0.0)
    kinds, counts = np.unique(values[far], return_counts=True)
    code = np.isin(values, kinds[counts >= max(3, far.sum() / 4)])
    stayed = np.append(False, far[1:] & far[:-1])
    state = stayed & ~np.logical_and.accumulate(code) & ~(code & absurd)
    junk = glitches | code | (absurd & ~stayed.any())
    if state.sum() < 0.75 * far.sum() or np.ptp(beyond[state]) > 0.5 * beyond[state].max():
        return junk, np.nan, False
    return junk | far, float(np.median(values[state])), bool(code[state].all())


def _units(values: Floats) -> tuple[float, float]:
    """The median and the standard deviation, or for a constant 1% of its size."""
    origin = float(np.sort(values)[len(values) // 2]) if len(values) else 0.0
    width = float(np.ptp(values)) if len(values) else 0.0
    if width > 1e-12 * abs(origin):
        return origin, float(np.std((values - origin) / width)) * width or width
    return origin, abs(origin) / 100 or 0.01


def _holds_step(values: Floats) -> bool:
    count = len(values)
    if count < 8 * _ABRUPT:
        return False
    centred = values - values.mean()
    if not (variance := centred @ centred / count):
        return False
    before = np.arange(1, count)
    sums = np.cumsum(centred)[:-1]
    explained = sums**2 / (before * (count - before) * variance)
    at = int(explained.argmax()) + 1
    if explained.max() < _STEP or min(at, count - at) < 2 * _ABRUPT:
        return False
    jump = values[at : at + _ABRUPT].mean() - values[at - _ABRUPT : at].mean()
    return bool(jump / (values[at:].mean() - values[:at].mean()) > 0.5)
