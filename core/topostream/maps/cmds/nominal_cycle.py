"""The nominal cycle, and how far each cycle is from it (Blanchart and Depecker, section IV-C)."""

from dataclasses import dataclass

import numpy as np

from topostream.arrays import Array, Bools, Floats

_ROUNDS = 8
# A cycle with fewer of its bins than this has large holes.
WHOLE = 0.8


@dataclass(frozen=True)
class Comparison:
    """The (bins,) `nominal` curve, and each cycle's weight in it and deviation from it.

    A deviation is the cycle's distance from the nominal curve, over the usual such distance.
    """

    nominal: Floats
    weights: Floats
    deviations: Floats

    @property
    def outlierness(self) -> Floats:
        """Equation 13: the deviation, as a share of the largest."""
        return self.deviations / (np.nan_to_num(self.deviations).max(initial=0.0) or 1.0)


def compare(curves: Floats, within: Bools) -> Comparison:
    """Compare (cycles, bins) curves, which may have NaN, over the bins `within` the range.

    The distance is equation 11's, averaged over the bins a curve has, so that an unfinished
    cycle can be compared. The paper leaves the weights' width open; it is the median distance.
    """
    coverage = (~np.isnan(curves[:, within])).sum(axis=1) / max(within.sum(), 1)
    weights = coverage
    nominal = weighted_mean(curves, weights + 1e-9)
    for _ in range(_ROUNDS):
        distances = weighted_mean(np.abs(curves - nominal).T, within)
        if not coverage.any():
            return Comparison(nominal, weights + 1e-9, distances)
        width = max(float(np.median(distances[coverage > 0])), 1e-9)
        weights = coverage * np.exp(-0.5 * np.nan_to_num(distances / width) ** 2) + 1e-9
        nominal = weighted_mean(curves, weights)
    distances = weighted_mean(np.abs(curves - nominal).T, within)
    usual = np.sqrt(weighted_mean(distances**2, weights))
    return Comparison(nominal, weights, distances / max(float(usual), 1e-6))


def weighted_mean(values: Array, weights: Array) -> Floats:
    """Along the first axis, leaving out NaN; NaN where nothing is left."""
    known = ~np.isnan(values)
    weights = weights.astype(np.float64)
    with np.errstate(invalid="ignore", over="ignore"):
        totals = np.einsum("i,i...->...", weights, np.where(known, values, 0.0))
        return np.asarray(totals / np.einsum("i,i...->...", weights, known))
