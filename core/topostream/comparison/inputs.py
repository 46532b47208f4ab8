"""Chooses the few channels from which another is predicted."""

import numpy as np

from topostream.arrays import Bools, Floats, Ints

_MOST_INPUTS = 4
_POWERS = 2
# What differs between machines counts for this much beside what varies within each. A channel
# that merely tells the odd machine from the rest must not seem to explain it.
_BETWEEN = 0.03
# An input must explain this share of what the earlier ones left.
_LEAST_GAIN = 0.03


class InputChooser:
    """Forward selection of channels, each with its square, by least squares.

    Parameters
    ----------
    values : (machines, n, channels) standardised readings, with NaN for none.
    """

    def __init__(self, values: Floats) -> None:
        self._channels = values.shape[2]
        terms = np.concatenate([values ** (power + 1) for power in range(_POWERS)], axis=2)
        known = ~np.isnan(terms)
        self._has = known[:, :, : self._channels].any(axis=1)
        means = np.nansum(terms, axis=1) / np.maximum(known.sum(axis=1), 1)
        self._within = np.nan_to_num(terms - means[:, None])
        self._means = np.where(known.any(axis=1), means, np.nan)
        self._covariances: dict[bytes, Floats] = {}

    def choose(self, target: int, without: int | None = None) -> tuple[Ints, Floats]:
        """The inputs, best first, and how closely each goes with the target, from 0 to 1."""
        holders = self._has[:, target]
        whole = self._covariance(holders)
        left = whole.copy()
        allowed = 2 * self._has[holders].sum(axis=0) > holders.sum()
        allowed[[target, target if without is None else without]] = False
        variance = whole[target, target] + 1e-12
        chosen: list[int] = []
        relevance: list[float] = []
        while len(chosen) < _MOST_INPUTS:
            gains = self._gains(left, target) * allowed
            best = int(gains.argmax())
            if gains[best] <= _LEAST_GAIN * left[target, target] + 1e-12:
                break
            chosen.append(best)
            relevance.append(max(gains[best], self._gains(whole, target)[best]) / variance)
            allowed[best] = False
            for term in range(best, len(left), self._channels):
                left -= np.outer(left[term], left[term]) / left[term, term]
        return np.array(chosen, np.int64), np.sqrt(np.minimum(relevance, 1.0))

    def _gains(self, covariance: Floats, target: int) -> Floats:
        """The target's variance that each channel's best term explains."""
        gains = covariance[target] ** 2 / np.maximum(covariance.diagonal(), 1e-12)
        return np.asarray(gains.reshape(_POWERS, -1).max(axis=0))

    def _covariance(self, holders: Bools) -> Floats:
        key = holders.tobytes()
        if key not in self._covariances:
            within = self._within[holders].reshape(-1, self._within.shape[2])
            means = self._means[holders]
            centre = np.nansum(means, axis=0) / np.maximum((~np.isnan(means)).sum(axis=0), 1)
            between = np.nan_to_num(means - centre)
            covariance = within.T @ within / len(within)
            covariance += _BETWEEN * between.T @ between / len(between)
            # Only the last is kept: neighbouring channels mostly belong to the same machines.
            self._covariances = {key: covariance + 1e-6 * np.eye(len(covariance))}
        return self._covariances[key]
