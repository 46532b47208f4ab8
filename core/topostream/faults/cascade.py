"""A Cascading RBF: two NeuroScale layers, then a small RBF classifier.

From chapter 7 of Iain Rice's thesis, "Probabilistic Topographic Information Visualisation". Each
layer is X' = Φ(d(X, C)) Λ, for centres C and weights Λ. Here Φ is Gaussian, so an input's mapping
uncertainty at the first layer, tr(I⁺) ∝ 1 / |φ|², grows as it leaves the examples behind.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from topostream.arrays import Floats, Ints
from topostream.faults.nearest import likeness
from topostream.faults.signature import Examples, Signature
from topostream.kernels.jit import one_thread
from topostream.maps.shared.linalg import double_centred_eigh
from topostream.maps.shared.shadow_targets import Objective, shadow_targets
from topostream.schema.incidents import Likeness

# Segments learned from, unless there are more examples than this. It keeps a fit short.
_SEGMENTS = 128
_DIMENSIONS = (32, 24)
_CENTRES_PER_FAULT = 3
# Each layer's squared width. Unrelated segments are a squared distance of 2 apart.
_WIDTHS = (0.15, 0.5, 0.5)
_RIDGE = 1e-3
_STEPS = 10
# Uncertainty is scaled so that a fault's least certain segment has 1. Past the exponential of this,
# an input is like no fault: beside a lone segment, that is where its cosine falls below 0.8.
_UNSURE = 2.0 * (1.0 - 0.8) / _WIDTHS[0]


@dataclass
class Layer:
    """One layer of Gaussian radial basis functions.

    Parameters
    ----------
    centres : (centres, inputs) positions of the basis functions.
    width : Their squared width.
    weights : (centres, outputs) from the basis functions to the outputs.
    """

    centres: Floats
    width: float
    weights: Floats

    def basis(self, inputs: Floats) -> Floats:
        return _gaussian(_squared_distances(inputs, self.centres), self.width)


class Cascade:
    """A classifier of signatures that declines to name one far from all its examples.

    Parameters
    ----------
    examples : The label and signature of each named incident; at least one.
    """

    def __init__(self, examples: Examples) -> None:
        self._labels = list(dict.fromkeys(label for label, _ in examples))
        # Every example's whole comes first, then its halves, and so on.
        ranks = np.concatenate([np.arange(len(signature)) for _, signature in examples])
        chosen = np.argsort(ranks, kind="stable")[: max(_SEGMENTS, len(examples))]
        classes = np.array(
            [self._labels.index(label) for label, each in examples for _ in each.channels]
        )
        segments = Signature.joined([signature for _, signature in examples])[chosen]
        self._segments = segments
        classes = classes[chosen]
        squares = 2.0 - 2.0 * np.array(
            [segments.cosines(segments[i : i + 1]) for i in range(len(segments))]
        )
        np.fill_diagonal(squares, 0.0)
        basis = _gaussian(squares, _WIDTHS[0])
        self._usual = np.zeros(len(self._labels))
        np.maximum.at(self._usual, classes, _uncertainty(basis))
        with one_thread():
            self._weights, self._layers = _trained(basis, squares, classes)

    def likeness(self, signature: Signature) -> Likeness | None:
        """The fault that the incident is most like, or None if it is like none."""
        basis = _gaussian(2.0 - 2.0 * self._segments.cosines(signature), _WIDTHS[0])[None]
        with one_thread():
            outputs = basis @ self._weights
            for layer in self._layers:
                outputs = layer.basis(outputs) @ layer.weights
        winner = int(outputs.argmax())
        ranked = np.sort(outputs[0])
        nearness = 1.0 - np.log(_uncertainty(basis)[0] / self._usual[winner]) / _UNSURE
        if nearness < 0.0:
            return None
        lead = 2.0 * (ranked[-1] - ranked[-2]) if len(ranked) > 1 else 1.0
        return likeness(self._labels[winner], nearness, lead)


def _trained(basis: Floats, squares: Floats, classes: Ints) -> tuple[Floats, list[Layer]]:
    """The first layer's weights, and the other two layers."""
    targets = np.eye(classes.max() + 1)[classes]
    inverse = _inverse(basis)
    weights = neuroscale(basis, inverse, squares, _DIMENSIONS[0])
    first = basis @ weights
    squares = _squared_distances(first, first)
    hidden = _gaussian(squares, _WIDTHS[1])
    middle = Layer(first, _WIDTHS[1], neuroscale(hidden, _inverse(hidden), squares, _DIMENSIONS[1]))
    second = hidden @ middle.weights
    last = Layer(second[_spread_over(second, classes)], _WIDTHS[2], targets)
    last.weights = _inverse(last.basis(second)) @ targets

    # Fine-tuning: each NeuroScale layer in turn follows the classifier's error.
    weights = descend(basis, inverse, weights, partial(error, [middle, last], targets))
    hidden = middle.basis(basis @ weights)
    objective = partial(error, [last], targets)
    middle.weights = descend(hidden, _inverse(hidden), middle.weights, objective)
    last.weights = _inverse(last.basis(hidden @ middle.weights)) @ targets
    return weights, [middle, last]


def neuroscale(basis: Floats, inverse: Floats, squares: Floats, dimensions: int) -> Floats:
    """Weights whose outputs keep the distances between inputs, starting from classical scaling."""
    values, vectors = double_centred_eigh(-0.5 * squares)
    start = vectors[:, -dimensions:] * np.sqrt(np.maximum(values[-dimensions:], 0.0))
    return descend(basis, inverse, inverse @ start, partial(stress, np.sqrt(squares)))


def descend(basis: Floats, inverse: Floats, weights: Floats, objective: Objective) -> Floats:
    """A layer's weights, after a few steps of shadow targets on `objective`."""
    return shadow_targets(
        basis, inverse, weights, objective, steps=_STEPS, rate=0.1, growth=1.5, shrink=True
    )


def stress(wanted: Floats, outputs: Floats) -> tuple[float, Floats]:
    """The squared misfit of the outputs' distances, per output."""
    distances = np.sqrt(_squared_distances(outputs, outputs))
    misfit = distances - wanted
    pull = misfit / np.maximum(distances, 1e-6)
    np.fill_diagonal(pull, 0.0)
    gradient = 4.0 * (pull.sum(axis=1, keepdims=True) * outputs - pull @ outputs)
    return float((misfit**2).sum()) / len(outputs), gradient / len(outputs)


def error(layers: list[Layer], targets: Floats, inputs: Floats) -> tuple[float, Floats]:
    """The classifier's squared error when `inputs` go through `layers`."""
    if not layers:
        return float(((inputs - targets) ** 2).sum()), 2.0 * (inputs - targets)
    layer = layers[0]
    basis = layer.basis(inputs)
    total, gradient = error(layers[1:], targets, basis @ layer.weights)
    pull = (gradient @ layer.weights.T) * basis / layer.width
    return total, pull @ layer.centres - pull.sum(axis=1, keepdims=True) * inputs


def _spread_over(places: Floats, classes: Ints) -> list[int]:
    """A few rows of each class, each as far as can be from those before it."""
    squares = _squared_distances(places, places)
    chosen = []
    for number in range(classes.max() + 1):
        rows = np.flatnonzero(classes == number)
        picked = [int(rows[0])]
        while len(picked) < min(len(rows), _CENTRES_PER_FAULT):
            picked.append(int(rows[squares[picked][:, rows].min(axis=0).argmax()]))
        chosen += picked
    return chosen


def _uncertainty(basis: Floats) -> Floats:
    return np.asarray(1.0 / (basis**2).sum(axis=1))


def _inverse(basis: Floats) -> Floats:
    """The pseudo-inverse, with a ridge: segments of one fault can be all but equal."""
    gram = basis.T @ basis + _RIDGE * np.eye(basis.shape[1])
    return np.asarray(np.linalg.solve(gram, basis.T), np.float64)


def _gaussian(squares: Floats, width: float) -> Floats:
    return np.exp(squares * (-0.5 / width))


def _squared_distances(a: Floats, b: Floats) -> Floats:
    squares = (a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2.0 * a @ b.T
    return np.asarray(np.maximum(squares, 0.0))
