"""The equations of Rice's chapters 3 and 4, each against a plain reference."""

import copy

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import eigh, subspace_angles
from scipy.optimize import approx_fprime
from scipy.spatial import procrustes

from benchmarks.simulated import four_clusters
from topostream.maps import Nns, Piso, Plle, Pwnm, Tns
from topostream.maps.probabilistic.descent import Descent, whitened
from topostream.maps.probabilistic.divergences import gaussian, typical_of
from topostream.maps.probabilistic.network import Network
from topostream.maps.probabilistic.network_fit import NetworkFit
from topostream.maps.probabilistic.objectives import NeighbourError, Stress, Training, closeness
from topostream.maps.probabilistic.plane import Plane, StudentPlane, plane_of
from topostream.maps.probabilistic.pseudo_inverse import PseudoInverse
from topostream.maps.probabilistic.uncertainty import mapping_uncertainty, novelty

METHODS = ["nns", "tns", "plle", "piso", "pwnm"]
MEANS, COVARIANCES = (each[::4] for each in four_clusters(0)[:2])
COUNT = len(MEANS)
BETWEEN = gaussian(MEANS, COVARIANCES, MEANS, COVARIANCES) * (1 - np.eye(COUNT))
GRAPH = Network("plle", BETWEEN, 5).graph(BETWEEN)
VARIANCES = np.random.default_rng(0).uniform(0.5, 2, (COUNT, 2))
PLACES = np.random.default_rng(1).normal(size=(COUNT, 2))
DEGREES = 5.0
SCALES = VARIANCES * DEGREES / (DEGREES - 2)


def objective_of(method, variances=VARIANCES):
    plane = plane_of(method, variances, DEGREES)
    if method in ("plle", "pwnm"):
        return NeighbourError(method, BETWEEN, GRAPH, plane)
    return Stress(method, BETWEEN, plane)


def error_at(objective, places):
    return objective.error(objective.plane.divergences(places.reshape(-1, 2)))[0]


def test_gaussians_on_the_plane_diverge_as_they_do_anywhere():
    covariances = VARIANCES[:, None] * np.eye(2)
    wanted = gaussian(PLACES, covariances, PLACES, covariances)
    np.testing.assert_allclose(Plane(VARIANCES).divergences(PLACES), wanted, atol=1e-12)


def test_t_distributions_diverge_by_the_cross_entropy_3_17_less_the_entropy():
    found = StudentPlane(VARIANCES, DEGREES).divergences(PLACES)
    for i, j in ((0, 0), (0, 1), (7, 3)):
        apart = PLACES[i] - PLACES[j]
        spread = (
            DEGREES / (DEGREES - 2) * (SCALES[i] / SCALES[j]).sum() + apart**2 @ SCALES[j] ** -1
        )
        cross = np.log((2 * np.pi) ** 2 * SCALES[j].prod()) + (DEGREES + 2) / DEGREES * spread
        entropy = stats.multivariate_t(PLACES[i], np.diag(SCALES[i]), DEGREES).entropy()
        assert found[i, j] == pytest.approx(cross / 2 - entropy)


@pytest.mark.parametrize("method", METHODS)
def test_each_error_is_its_sum_and_has_its_gradient(method):
    objective = objective_of(method)
    found = objective.plane.divergences(PLACES)
    pairs = ~np.eye(COUNT, dtype=bool)
    weights = closeness(method, np.where(GRAPH, BETWEEN, np.nan))
    if method == "plle":  # 3.30
        unit = BETWEEN.max()
        wanted = -unit * np.log(np.average(np.exp(-found / unit), 1, weights)).sum()
    elif method == "pwnm":  # 3.33
        wanted = (weights * found).sum()
    elif method == "piso":  # 3.32
        wanted = ((found - BETWEEN) ** 2)[pairs].sum()
    else:  # 3.2
        wanted = ((found - BETWEEN) ** 2 / (BETWEEN + 0.02 * typical_of(BETWEEN, 0)))[pairs].sum()
    error, slopes = objective.error(found)
    assert error == pytest.approx(wanted)
    numeric = approx_fprime(PLACES.ravel(), lambda flat: error_at(objective, flat), 1e-6)
    gradient = objective.plane.gradient(PLACES, slopes) * (1 + isinstance(objective, Stress))
    np.testing.assert_allclose(gradient.ravel(), numeric, atol=1e-4 * np.abs(numeric).max())


def test_plles_weights_are_three_rounds_of_3_29():
    near = np.array([[0.4, 1.0, 2.5, 4.0]])
    likelihoods = np.exp(-near[0] / near.max())
    mixture = np.full(4, 0.25)
    for _ in range(3):
        mixture *= 1 - approx_fprime(mixture, lambda pi: pi.sum() - np.log(pi @ likelihoods))
    found = closeness("plle", near)[0]
    np.testing.assert_allclose(found / found.sum(), mixture, atol=1e-5)


@pytest.mark.parametrize("method", ["nns", "tns"])
def test_at_its_shadow_target_the_likelihood_has_the_gradient(method):
    """Equations 3.13 and 3.21."""
    gradient = 0.2 * PLACES
    targets = PLACES + plane_of(method, VARIANCES, DEGREES).shifts(gradient)
    for i in range(5):
        if method == "tns":
            kernel = stats.multivariate_t(targets[i], np.diag(SCALES[i]), DEGREES)
        else:
            kernel = stats.multivariate_normal(targets[i], np.diag(VARIANCES[i]))
        np.testing.assert_allclose(-approx_fprime(PLACES[i], kernel.logpdf), gradient[i], atol=1e-5)


def test_a_t_target_is_on_the_ellipse_3_22_and_never_beyond_the_strongest_pull():
    plane = StudentPlane(VARIANCES, DEGREES)
    gradient = 0.2 * PLACES
    shifts = plane.shifts(gradient)
    along = (gradient * shifts / SCALES).sum(axis=1) / (gradient**2).sum(axis=1)
    quadratic = (shifts**2 / SCALES).sum(axis=1) + (DEGREES + 2) * along + DEGREES
    np.testing.assert_allclose(quadratic, 0, atol=1e-9)
    np.testing.assert_allclose((plane.shifts(1e6 * gradient) ** 2 / SCALES).sum(axis=1), DEGREES)
    assert not plane.shifts(0 * gradient).any()


def test_tns_leaves_nns_as_its_degrees_fall():
    normal = Nns().fit_transform(MEANS, COVARIANCES)
    many, few = (Tns(degrees=each).fit_transform(MEANS, COVARIANCES) for each in (1e4, 2.5))
    assert procrustes(normal, many)[2] < 1e-4 < 1e-2 < procrustes(normal, few)[2]


def test_the_weights_are_the_pseudo_inverse_times_the_targets():
    bases = Network("nns", BETWEEN, 5).bases(BETWEEN)
    centred = bases - bases.mean(axis=0)
    cutoff = np.sqrt(0.01 * (centred**2).sum() / COUNT) / np.linalg.norm(centred, 2)
    inverse = PseudoInverse(bases)
    weights, offset = inverse.weights(PLACES)
    np.testing.assert_allclose(weights, np.linalg.pinv(centred, cutoff) @ PLACES, atol=1e-9)
    np.testing.assert_allclose(bases @ weights + offset, inverse.outputs(PLACES), atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_every_step_of_training_is_the_networks_own_and_lowers_its_error(method, monkeypatch):
    monkeypatch.setattr("topostream.maps.probabilistic.descent._PAIRS", 10 * COUNT**2)
    fit = NetworkFit(method, BETWEEN, VARIANCES, Training(iterations=100))
    errors = []
    while not fit.step():
        if len(places := fit._descent.places):
            np.testing.assert_allclose(fit._inverse.outputs(places), places, atol=1e-8)
            errors.append(error_at(fit._objective, places))
    np.testing.assert_allclose(fit.network.place(BETWEEN), fit._descent.places, atol=1e-8)
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < errors[2] < errors[1] < errors[0]


def test_with_equal_covariances_pwnm_descends_to_the_laplacians_eigenvectors():
    objective = objective_of("pwnm", np.ones((COUNT, 2)))
    descent = Descent(whitened(PLACES), 2000, size=1.0)
    inverse = PseudoInverse(np.eye(COUNT))
    while not descent.step(objective, inverse):
        pass
    weights = closeness("pwnm", np.where(GRAPH, BETWEEN, np.nan))
    mutual = weights + weights.T
    wanted = eigh(np.diag(mutual.sum(axis=1)) - mutual, subset_by_index=(1, 2))[1]
    assert subspace_angles(descent.places, wanted).max() < 1e-3


@pytest.mark.parametrize("method", [Nns, Tns, Plle, Piso, Pwnm])
def test_mapping_uncertainty_is_from_the_fisher_information_of_the_networks_weights(method):
    model = method(degrees=DEGREES).fit(MEANS[1:], COVARIANCES[1:])
    moved = copy.deepcopy(model)

    def place(weights):
        moved._network._weights = weights.reshape(-1, 2)
        return moved.transform(MEANS[:1], COVARIANCES[:1])[0]

    slopes = approx_fprime(model._network._weights.ravel(), place, 1e-3)
    information = slopes.T @ np.diag(1 / np.linalg.eigvalsh(COVARIANCES[0])[:0:-1]) @ slopes  # 4.7
    if method is Tns:  # 4.13
        information *= 1 / 2 - 2 / DEGREES**2
    found = model.mapping_uncertainty(MEANS[:1], COVARIANCES[:1])
    assert found.item() == pytest.approx(np.trace(np.linalg.pinv(information, 1e-9)), rel=1e-5)


def test_novelty_is_the_mapping_uncertainty_of_gaussian_bases():
    bases = np.exp(-BETWEEN / (2 * 3.0))
    traces = mapping_uncertainty(bases, np.full((COUNT, 2), 0.5), None)
    np.testing.assert_allclose(novelty(BETWEEN, 3.0), np.log(traces * COUNT))


def test_the_surface_of_tns_is_the_mixture_4_2():
    model = Tns(degrees=DEGREES).fit(MEANS, COVARIANCES)
    scales = np.linalg.eigvalsh(COVARIANCES)[:, :0:-1] * DEGREES / (DEGREES - 2)
    surface = model.surface()
    grid = np.stack(np.meshgrid(surface.x, surface.y), axis=-1)
    parts = zip(model.transform(MEANS, COVARIANCES), scales, strict=True)
    wanted = np.mean([stats.multivariate_t(y, np.diag(s), DEGREES).pdf(grid) for y, s in parts], 0)
    np.testing.assert_allclose(surface.density, wanted, atol=1e-3 * wanted.max())
