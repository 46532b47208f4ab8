"""The libraries one would chain for a reservoir, a map and a score. Rates are per second."""

import time

import numpy as np
from minisom import MiniSom
from reservoirpy.nodes import Reservoir
from river.anomaly import HalfSpaceTrees

from topostream.arrays import Floats, Floats32, Ints


def unit_range(values: Floats) -> Floats:
    """The peers are handed scaled samples for free."""
    return (values - values.min(axis=0)) / np.maximum(np.ptp(values, axis=0), 1e-9)


def reservoir_rate(values: Floats, batch: int) -> float:
    reservoir = Reservoir(300, lr=0.3, sr=0.8, seed=0)
    reservoir.run(values[:10])
    began = time.perf_counter()
    if batch == 1:
        for row in values:
            reservoir.step(row)
    else:
        for start in range(0, len(values), batch):
            reservoir.run(values[start : start + batch])
    return len(values) / (time.perf_counter() - began)


def som_rate(values: Floats) -> float:
    som = MiniSom(16, 16, values.shape[1], random_seed=0)
    began = time.perf_counter()
    for step, row in enumerate(values):
        som.update(row, som.winner(row), step, len(values))
    return len(values) / (time.perf_counter() - began)


def winner_rate(values: Floats) -> float:
    som = MiniSom(16, 16, values.shape[1], random_seed=0)
    began = time.perf_counter()
    for row in values:
        som.winner(row)
    return len(values) / (time.perf_counter() - began)


def layout_rate(pivots: Ints, codebook: Floats32, positions: Floats32) -> float:
    """No library has OVI-NG, so this is its equation 15 in NumPy."""
    positions = positions.copy()
    weights = 0.02 * np.exp(-np.arange(positions.shape[1]) / 12.8)
    pulls = np.empty(len(weights))
    began = time.perf_counter()
    for pivot in pivots.tolist():
        steps = positions[:, pivot, None] - positions
        drawn = np.hypot(*steps) + 1e-6
        wanted = np.linalg.norm(codebook - codebook[:, pivot, None], axis=0)
        pulls[drawn.argsort()] = weights
        positions += pulls * (1 - wanted / drawn) * steps
    return len(pivots) / (time.perf_counter() - began)


def readout_rate(states: Floats32, pairs: Ints, wanted: Floats, readout: Floats32) -> float:
    """A step down Sammon's stress for each pair, in NumPy."""
    readout = readout.copy()
    began = time.perf_counter()
    for one, other, distance in zip(*pairs.tolist(), wanted.tolist(), strict=True):
        step = states[one] - states[other]
        place = readout @ step
        drawn = float(np.hypot(*place)) + 1e-6
        readout += np.outer(1e-4 * (distance - drawn) / (distance * drawn) * place, step)
    return len(wanted) / (time.perf_counter() - began)


def trees_rate(values: Floats) -> float:
    trees = HalfSpaceTrees(seed=0)
    rows = [dict(enumerate(row)) for row in values.tolist()]
    for row in rows[:500]:
        trees.learn_one(row)
    began = time.perf_counter()
    for row in rows:
        trees.score_one(row)
        trees.learn_one(row)
    return len(rows) / (time.perf_counter() - began)


def chain_rate(values: Floats, batch: int) -> float:
    scaled = unit_range(values)
    rates = reservoir_rate(scaled, batch), som_rate(scaled), trees_rate(scaled)
    return 1 / sum(1 / rate for rate in rates)
