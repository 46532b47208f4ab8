"""Simulated data for the residual map and its methods. Each generator is seeded."""

import numpy as np
from scipy.signal import lfilter

from topostream.arrays import Floats, Ints

BEAMS = 33
CONTACTS = (3, 21)


def resonant(noise: Floats) -> Floats:
    """A damped oscillation driven by `noise`, with unit variance if that has."""
    return lfilter([0.519], [1, -1.2, 0.5], noise, axis=0)


def changed(kind: str, channels: int, count: int, at: int, seed: int) -> Floats:
    """Normal noise of which the first channel is of another `kind` from row `at` on.

    Every kind but `louder` and `quieter` keeps that channel's mean and variance.
    """
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(count, channels))
    rest = count - at
    own = noise[at:, 0]
    noise[at:, 0] = {
        "none": lambda: own,
        "correlated": lambda: 0.8 * noise[at:, -1] + 0.6 * own,
        "weakly correlated": lambda: 0.5 * noise[at:, -1] + 0.75**0.5 * own,
        "Laplace": lambda: rng.laplace(size=rest) / 2**0.5,
        "uniform": lambda: rng.uniform(-1, 1, rest) * 3**0.5,
        "skewed": lambda: rng.exponential(size=rest) - 1,
        "two-valued": lambda: 0.95 * np.sign(own) + 0.312 * rng.normal(size=rest),
        "crackling": lambda: own * np.where(rng.random(rest) < 0.2, 2.0, 0.5),
        "coloured": lambda: lfilter([0.8], [1, -0.6], own),
        "louder": lambda: 1.5 * own,
        "quieter": lambda: 0.5 * own,
    }[kind]()
    return noise


def array(count: int, seed: int) -> Floats:
    """Beams of sea noise. Two contacts, alike in power but not in pitch, spill into neighbours."""
    rng = np.random.default_rng(seed)
    shape = (count, BEAMS)
    clutter = np.sqrt(rng.gamma(2.0, 0.5, shape)) * rng.normal(size=shape)
    rain = rng.laplace(0, 1.5, shape) * (rng.random(shape) < 0.03)
    beams = lfilter([1], [1, -0.5], clutter + rain + 0.3 * rng.normal(size=shape), axis=0)
    for beam, pitches in zip(CONTACTS, ((0.07, 0.14), (0.23, 0.37)), strict=True):
        tones = np.sin(2 * np.pi * (np.outer(np.arange(count), pitches) + rng.random(2)))
        beams += 1.2 * np.outer(tones.sum(axis=1), np.exp(-((np.arange(BEAMS) - beam) ** 2) / 1.5))
    return beams


def four_clusters(seed: int) -> tuple[Floats, Floats, Ints]:
    """Means, covariances and clusters: two wide ones, a tight one between, and one far off."""
    rng = np.random.default_rng(seed)
    middles = np.array([[-3, 0, 0], [8, 8, 6], [0, 0, 1], [3, -1, 0]])
    roots = rng.normal(size=(4, 3, 3)) * 0.3 + np.eye(3)
    roots *= np.array([1.2, 0.5, 0.6, 1.2])[:, None, None]
    cluster = np.repeat(np.arange(4), 30)
    means = middles[cluster] + np.einsum("nab,nb->na", roots[cluster], rng.normal(size=(120, 3)))
    return means, (roots @ roots.transpose(0, 2, 1))[cluster], cluster


def punctured_sphere(seed: int) -> tuple[Floats, Floats, Floats]:
    """Means, covariances and heights: sparse at the bottom, and dense round the open top."""
    rng = np.random.default_rng(seed)
    count = 350
    # An even disc, wrapped on the sphere by stereographic projection.
    radius = 5 * np.sqrt((np.arange(count) + 0.5) / count)
    angle = 2.39996 * np.arange(count)
    shrink = 4 / (4 + radius**2)
    flat = radius * shrink * np.array([np.cos(angle), np.sin(angle)])
    surface = 5 * np.column_stack([*flat, 2 * (1 - shrink)])
    roots = rng.uniform(0, 0.5, (count, 3, 3))
    covariances = roots @ roots.transpose(0, 2, 1)
    covariances += 0.1 * np.trace(covariances, axis1=1, axis2=2)[:, None, None] * np.eye(3)
    shifts = np.einsum("nab,nb->na", np.linalg.cholesky(covariances), rng.normal(size=(count, 3)))
    return surface + shifts, covariances, surface[:, 2]
