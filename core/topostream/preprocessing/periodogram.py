"""Estimates the period of evenly spaced readings from their spectrum."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from topostream.arrays import Array, Floats, Floats32

_FEWEST_CYCLES = 6
# A spectral line stands this many times above the median of the frequencies around it. Noise
# does that about once in a million frequencies.
_PROMINENCE = 80.0
_IF_LIKELY = 30.0
_AROUND = 25
# Repeating must explain this share of some channel's variation about its trend.
_EXPLAINED = 0.25
# A multiple of the line's period is taken if it leaves this much less unexplained.
_MULTIPLES = 7
_BETTER = 0.2
_PHASES = 48


@dataclass(frozen=True)
class PeriodEstimate:
    """A period's `length`, and the `tolerance` within which it is known. Both are in rows."""

    length: float
    tolerance: float


def estimate_period(scaled: Floats32, likely: float | None = None) -> PeriodEstimate | None:
    """The main period of (n, channels) standardised readings, which may have NaN.

    A drifting signal has most of its power at long periods without repeating at all, so a
    candidate must be a line that stands out from its own neighbourhood in the spectrum. The
    strongest may be a harmonic, so its multiples are tried too, by folding. A `likely` period,
    such as a day, needs less proof, and is preferred to its multiples.
    """
    rows = len(scaled)
    series = np.array([_interpolated(column) for column in scaled.T if not np.isnan(column).all()])
    if rows < 8 * _FEWEST_CYCLES or not len(series):
        return None
    series = series.clip(-4, 4)
    tapered = (series - series.mean(axis=1, keepdims=True)) * np.hanning(rows)
    lines = _spectral_lines(tapered, likely)
    if not lines.any():
        return None
    peak = int(lines.sum(axis=0).argmax())
    length = rows / _refined(tapered[lines[:, peak] > 0], peak)
    series = series[lines.any(axis=1)]
    length *= _multiple(series, length, likely)
    if rows / length < _FEWEST_CYCLES - 0.5:
        return None
    if _unexplained(_detrended(series, length), length, 1).min() > 1 - _EXPLAINED:
        return None
    # A fifth of a cycle, over the whole record.
    return PeriodEstimate(length, 0.2 * length**2 / rows)


def _spectral_lines(tapered: Floats, likely: float | None) -> Floats:
    """Each channel's power spectrum, with zero wherever it does not stand out."""
    rows = tapered.shape[1]
    power = np.abs(np.fft.rfft(tapered)) ** 2
    floor = np.array([median_filter(each, _AROUND, mode="nearest") for each in power])
    cycles = np.arange(power.shape[1])
    needed = np.where(np.abs(cycles - rows / (likely or np.inf)) < 1, _IF_LIKELY, _PROMINENCE)
    return np.where((power > needed * floor + 1e-4 * rows) & (cycles >= _FEWEST_CYCLES), power, 0)


def _multiple(series: Floats, length: float, likely: float | None) -> int:
    best = 1
    for longer in range(2, min(_MULTIPLES, int(series.shape[1] / length / 2)) + 1):
        if likely and abs(best * length - likely) < 0.05 * likely:
            break
        if longer % best == 0:
            detrended = _detrended(series, longer * length)
            before, after = (_unexplained(detrended, length, m).mean() for m in (best, longer))
            if after < min((1 - _BETTER) * before, before - 0.05):
                best = longer
    return best


def _interpolated(column: Array) -> Floats:
    known = np.flatnonzero(~np.isnan(column))
    return np.asarray(np.interp(np.arange(len(column)), known, column[known]))


def _refined(tapered: Floats, peak: int) -> float:
    """The line's frequency, in cycles over the record, between the spectrum's own."""
    rows = tapered.shape[1]
    turns = -2j * np.pi * np.arange(rows) / rows
    best = float(peak)
    for step in (0.5, 0.1):
        waves = np.exp(np.outer(best + np.array([-step, 0, step]), turns))
        power = np.square(np.abs(np.einsum("cn,fn->cf", tapered, waves))).sum(axis=0)
        low, middle, high = np.log(power + 1e-12)
        # The top of the parabola through the three.
        best += float(
            np.clip(0.5 * step * (high - low) / max(2 * middle - low - high, 1e-9), -1, 1)
        )
    return min(best, rows / 2)


def _detrended(series: Floats, length: float) -> Floats:
    """Without whatever is slower than `length`."""
    return np.asarray(series - uniform_filter1d(series, round(length), axis=1))


def _unexplained(detrended: Floats, length: float, multiple: int) -> Floats:
    """The share of each channel's variance that is left within bins of phase."""
    rows = detrended.shape[1]
    count = min(round(length), _PHASES)
    bins = (np.arange(rows) * count / length + 0.5).astype(np.int64) % (count * multiple)
    sizes = np.bincount(bins)
    between = [(np.bincount(bins, each) ** 2 / np.maximum(sizes, 1)).sum() for each in detrended]
    left = 1 - np.array(between) / (np.square(detrended).sum(axis=1) + 1e-9)
    return np.asarray(left * rows / (rows - np.count_nonzero(sizes)))
