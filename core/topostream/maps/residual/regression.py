"""Least squares for the predictor, with each channel's terms chosen on left-out error."""

import numpy as np

from topostream.arrays import Bools, Floats, Ints

FOLDS = 4


def regress(
    own: Floats, bases: Floats, values: Floats, usable: Bools, folds: Ints
) -> tuple[Floats, Floats]:
    """Fit (channels, n) `values` to their (channels, n, order) lags and to (n, centres) `bases`.

    Rows come sorted by fold. Return (FOLDS + 1, channels, order + 1 + centres) weights, without
    each fold and then with all, and each channel's left-out root mean square error.
    """
    channels, count, order = own.shape
    # Steps are predicted from steps, so that with no weights the last value is the prediction.
    design = np.empty((channels, count, order + bases.shape[1] + 2))
    design[..., : order - 1] = np.diff(own)
    design[..., order - 1] = own[..., -1]
    design[..., order] = 1.0
    design[..., order + 1 : -1] = bases
    design[..., -1] = values - own[..., -1]
    design[~usable] = 0.0
    parts = np.split(design, np.searchsorted(folds, np.arange(1, FOLDS)), axis=1)
    held_out = np.stack([part.transpose(0, 2, 1) @ part for part in parts])
    whole = held_out.sum(axis=0, keepdims=True)
    moments = np.concatenate([whole - held_out, whole])

    best = np.zeros(moments.shape[:3])
    best[..., -1] = -1.0
    least = _squared_errors(held_out, best)
    to_beat = least.copy()
    for terms, ridge, margin in _candidates(order, bases.shape[1]):
        weights = _solved(moments, terms, np.where(terms > order, ridge * count, 0.0))
        errors = _squared_errors(held_out, weights)
        wins = errors * margin < to_beat
        best[:, wins] = weights[:, wins]
        least[wins] = errors[wins]
        to_beat[wins] = errors[wins] * margin
    on_steps = best[..., : order - 1].copy()
    best[..., : order - 1] = -on_steps
    best[..., order - 1] += 1.0
    best[..., 1:order] += on_steps
    return best[..., :-1], np.sqrt(least / np.maximum(usable.sum(axis=1), 1))


def _candidates(order: int, centres: int) -> list[tuple[Ints, float, float]]:
    """Columns, the ridge on the bases, and the factor by which the error must then fall.

    A level and the bases must earn their place: they mislead once a channel wanders off.
    """
    linear = np.arange(order + 1)
    every = np.arange(order + 1 + centres)
    simple = [(linear[-2:], 0.0, 1.02), (np.delete(linear, -2), 0.0, 1.005), (linear, 0.0, 1.025)]
    return simple + ([(every, 1e-3, 1.1), (every, 1e-7, 1.15)] if centres else [])


def _solved(moments: Floats, terms: Ints, ridge: Floats) -> Floats:
    """Weights for every column, of which the last, the target's, is -1."""
    gram = moments[..., terms[:, None], terms]
    diagonal = np.arange(len(terms))
    gram[..., diagonal, diagonal] += 1e-7 * gram[..., diagonal, diagonal] + ridge + 1e-9
    weights = np.zeros(moments.shape[:3])
    weights[..., terms] = np.linalg.solve(gram, moments[..., terms, -1:])[..., 0]
    weights[..., -1] = -1.0
    return weights


def _squared_errors(held_out: Floats, weights: Floats) -> Floats:
    each = weights[:FOLDS, :, None] @ held_out @ weights[:FOLDS, ..., None]
    return np.asarray(np.maximum(each.sum(axis=0)[:, 0, 0], 0.0))
