from functools import partial

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist

from topostream.faults import cascade

RNG = np.random.default_rng(0)
PLACES = RNG.normal(size=(12, 3)) / 2
LAYERS = [
    cascade.Layer(RNG.normal(size=(6, 3)), 0.5, RNG.normal(size=(6, 4))),
    cascade.Layer(RNG.normal(size=(5, 4)), 0.7, RNG.normal(size=(5, 2))),
]
TARGETS = np.eye(2)[np.arange(12) % 2]
OTHERS = RNG.normal(size=(12, 5))
OBJECTIVES = [
    partial(cascade.stress, cdist(OTHERS, OTHERS)),
    partial(cascade.error, LAYERS, TARGETS),
]


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_gradients_match_differences(objective):
    slope = approx_fprime(PLACES.ravel(), lambda flat: objective(flat.reshape(12, 3))[0], 1e-6)
    assert np.allclose(objective(PLACES)[1].ravel(), slope, atol=1e-3)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_shadow_targets_lower_the_error(objective):
    basis = np.exp(-cdist(OTHERS, OTHERS, "sqeuclidean") / 4)
    inverse = np.linalg.pinv(basis)
    weights = cascade.descend(basis, inverse, inverse @ PLACES, objective)
    assert objective(basis @ weights)[0] < 0.9 * objective(PLACES)[0]


def test_a_neuroscale_layer_keeps_distances():
    squares = cdist(OTHERS, OTHERS, "sqeuclidean")
    basis = np.exp(-squares / 4)
    outputs = basis @ cascade.neuroscale(basis, np.linalg.pinv(basis), squares, 5)
    assert np.allclose(cdist(outputs, outputs, "sqeuclidean"), squares, atol=1e-4)
