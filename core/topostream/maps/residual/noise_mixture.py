"""The five-part noise mixture of section 6.5, for the sizes of residuals."""

import numpy as np
from scipy.special import gammaln, kve

from topostream.arrays import Floats
from topostream.maps.probabilistic.divergences import gamma_shape
from topostream.maps.shared.nan_statistics import mean

PARTS = ("Laplace", "Rayleigh", "K", "Gamma", "normal")
_ROUNDS = 15
# Each part is given this many made-up values like those it starts from: the MAP fit's prior.
_PRIOR = 2.0
_SMALLEST = 1e-3
_SHARPEST = 30.0
# Sizes at which mixtures are compared, evenly spaced in their logarithm.
_GRID = np.geomspace(1e-4, 1e4, 160)


class NoiseMixture:
    """The thesis's compound noise model: a mixture of five densities, fitted to each row.

    Its parts stand for stray signals (Laplace), clutter (Rayleigh and K), rain (Gamma) and the
    rest (normal). The first and last are folded at zero, so that all five are densities of a
    size. As in the thesis, K is fitted first, here by moments, and then held. The weights and
    the other parts follow by expectation-maximisation.

    Parameters
    ----------
    sizes : (rows, n) absolute residuals, NaN where there is none.

    Examples
    --------
    >>> sizes = np.abs(np.random.default_rng(0).normal(size=(1, 4000)))
    >>> mixture = NoiseMixture(sizes)
    >>> mixture.weights.shape, round(float(mixture.log_density(sizes).mean()), 1)
    ((1, 5), -0.7)
    """

    def __init__(self, sizes: Floats) -> None:
        present = ~np.isnan(sizes)
        count = present.sum(axis=1, keepdims=True)
        power = np.where(present, sizes**2, 0).sum(axis=1, keepdims=True) / np.maximum(count, 1)
        self._unit = np.maximum(np.sqrt(power), _SMALLEST)
        x = np.maximum(np.where(present, sizes / self._unit, 1.0), _SMALLEST)
        # For K with a mean square of 1, the mean fourth power is 2 (1 + 1 / shape).
        fourth = mean(np.where(present | (count == 0), x**4, np.nan), 1)[:, None]
        self._k_shape = 1 / np.clip(fourth / 2 - 1, 1 / 20, 1 / 0.6)
        # The mean of x, x^2 and log x under each part.
        prior = np.array([[0.8, 0.9, 0.8, 1.3, 0.7], [1.3, 1, 1, 1.9, 0.8], [0, 0, 0, 0.15, 0]])
        self._moments = np.tile(prior.T, (len(x), 1, 1))
        self.weights = np.full((len(x), len(PARTS)), 1 / len(PARTS))
        powers = np.stack([x, x * x, np.log(x)], axis=2)
        k = self._log_k(x)
        for _ in range(_ROUNDS):
            logs = self._log_parts(x, k)
            shares = np.exp(logs - logs.max(axis=1, keepdims=True))
            shares *= (present / shares.sum(axis=1))[:, None]
            taken = shares.sum(axis=2) + _PRIOR
            self.weights = taken / taken.sum(axis=1, keepdims=True)
            self._moments = (shares @ powers + _PRIOR * prior.T) / taken[..., None]

    def log_density(self, sizes: Floats) -> Floats:
        """(rows, n) log densities at (rows, n) `sizes`, or at (n,) that all rows share."""
        x = np.maximum(sizes / self._unit, 1e-9)
        logs = self._log_parts(x, self._log_k(x))
        return np.asarray(np.logaddexp.reduce(logs, axis=1) - np.log(self._unit))

    def probabilities(self) -> Floats:
        """Each mixture sampled on one grid, since their overlap has no closed form."""
        cells = np.exp(self.log_density(_GRID)) * _GRID
        return np.asarray(cells / cells.sum(axis=1, keepdims=True))

    def _log_k(self, x: Floats) -> Floats:
        shape = self._k_shape
        z = np.clip(2 * np.sqrt(shape) * x, 1e-9, 1e8)
        front = np.log(4 * np.sqrt(shape)) - gammaln(shape) + shape * np.log(z / 2)
        return np.asarray(front + np.log(kve(shape - 1, z)) - z)

    def _log_parts(self, x: Floats, k: Floats) -> Floats:
        """(rows, 5, n): the log of each part's weight times its density."""
        first, second, logarithm = self._moments.transpose(2, 1, 0)[..., None]
        shape = np.minimum(gamma_shape(first[3], logarithm[3]), _SHARPEST)
        rate = shape / first[3]
        log_x = np.log(x)
        square = x * x
        parts = [
            -np.log(first[0]) - x / first[0],
            np.log(2 / second[1]) + log_x - square / second[1],
            k,
            shape * np.log(rate) - gammaln(shape) + (shape - 1) * log_x - rate * x,
            0.5 * np.log(2 / np.pi / second[4]) - square / (2 * second[4]),
        ]
        return np.asarray(np.stack(parts, axis=1) + np.log(self.weights)[..., None])
