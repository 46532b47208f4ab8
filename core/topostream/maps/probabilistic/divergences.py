"""How unlike two distributions are. Each function compares n of them with k others."""

import numpy as np
from scipy.special import digamma

from topostream.arrays import Array, Floats
from topostream.maps.shared.nan_statistics import Ranked


def gaussian(means: Floats, covariances: Floats, other_means: Floats, others: Floats) -> Floats:
    """(n, k) Kullback-Leibler divergences KL(N_i || N_j), from means and covariances."""
    origin = other_means.mean(axis=0)
    means = means - origin
    other_means = other_means - origin
    precisions = np.linalg.inv(others)
    moments = covariances + means[:, :, None] * means[:, None]
    pulls = np.einsum("kab,kb->ka", precisions, other_means)
    own = (pulls * other_means).sum(axis=1) + np.linalg.slogdet(others)[1] - means.shape[1]
    total = _flat(moments) @ _flat(precisions).T - 2 * means @ pulls.T + own
    return np.asarray(np.maximum(total - np.linalg.slogdet(covariances)[1][:, None], 0) / 2)


def covariance(first: Floats, second: Floats) -> Floats:
    """The mean of both directions of KL between centred Gaussians (equation 3.10)."""
    there = _flat(first) @ _flat(np.linalg.inv(second)).T
    back = _flat(np.linalg.inv(first)) @ _flat(second).T
    return np.asarray(np.maximum(there + back - 2 * first.shape[1], 0) / 4)


def gamma(first: Floats, second: Floats) -> Floats:
    """The mean of both directions of KL between Gammas (6.5), given as rows of shape and mean."""
    shape, mean = first.T[:, :, None]
    other_shape, other_mean = second.T
    rate = shape / mean
    other_rate = other_shape / other_mean
    logs = digamma(shape) - np.log(rate) - digamma(other_shape) + np.log(other_rate)
    total = (shape - other_shape) * logs - (rate - other_rate) * (mean - other_mean)
    return np.asarray(np.maximum(total, 0) / 2)


def gamma_shape(mean: Floats, mean_log: Floats) -> Floats:
    """The maximum-likelihood shape, to 1.5%, from the mean of some values and of their logs."""
    gap = np.maximum(np.log(mean) - mean_log, 0.01)
    return np.asarray((3 - gap + np.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap))


def bhattacharyya(first: Floats, second: Floats) -> Floats:
    """-log of the overlap (6.7) of rows of probabilities. Four times it is close to KL."""
    return np.asarray(-np.log(np.clip(np.sqrt(first) @ np.sqrt(second).T, 1e-12, 1)))


def squared(first: Floats, second: Floats) -> Floats:
    """The squared Euclidean distance (6.8)."""
    first = _flat(first)
    second = _flat(second)
    total = (first**2).sum(axis=1)[:, None] - 2 * first @ second.T + (second**2).sum(axis=1)
    return np.asarray(np.maximum(total, 0))


def typical_of(dissimilarities: Floats, least: float) -> float:
    """The median of a square matrix off its diagonal, and at least `least`."""
    apart = dissimilarities[~np.eye(len(dissimilarities), dtype=bool)]
    return max(float(Ranked(apart).median()), least) if len(apart) else least


def _flat(stack: Array) -> Floats:
    return stack.reshape(len(stack), -1)
