"""Each kernel against plain NumPy, and each gradient against finite differences."""

import numba
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from topostream import quality
from topostream.maps import iktom
from topostream.maps.base.training_set import TrainingSet, offer
from topostream.maps.oving import fresh_layout, neural_gas
from topostream.maps.shared import stress
from topostream.maps.shared.linalg import (
    posed,
    principal_axes,
    procrustes,
    read_out,
    squared_distances,
)
from topostream.maps.shared.reservoir import Reservoir
from topostream.preprocessing.scaling import LIMIT, Scaler
from topostream.samples import Samples
from topostream.schema.maps import EsnOptions

# More than one run of lanes, and not a whole number of them.
NODES = 70


def normal(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).standard_normal(shape, np.float32)


def slope(function, at, step=1e-4):
    nudges = step * np.eye(at.size).reshape(-1, *at.shape)
    slopes = [(function(at + nudge) - function(at - nudge)) / (2 * step) for nudge in nudges]
    return np.reshape(slopes, at.shape)


def ranks(distances):
    return distances.argsort().argsort()


def test_only_the_winners_edges_expire_and_only_past_their_lifetime():
    ages = np.full((4, 4), neural_gas.NO_EDGE, np.uint8)
    for (a, b), halves in {(0, 1): (10, 9), (0, 2): (10, 10), (2, 3): (50, 50)}.items():
        ages[a, b], ages[b, a] = halves
    neural_gas.expire(ages, np.array([0]), 20.0)
    alive = ages.astype(int) + ages.T < neural_gas.NO_EDGE
    assert np.argwhere(np.triu(alive)).tolist() == [[0, 1], [2, 3]]


def test_the_neural_gas_step():
    rows, codebook = normal(30, 5), normal(5, NODES)
    rows[3, 2] = np.nan
    mobility, nodes = np.linspace(0.5, 1, NODES, dtype=np.float32), codebook.T.astype(float)
    ages = np.full((NODES, NODES), neural_gas.NO_EDGE, np.uint8)
    expected_winners, expected_ages = [], np.full((NODES, NODES), np.inf)
    for row in rows:
        steps = np.nan_to_num(row - nodes)
        rank = ranks(np.linalg.norm(steps, axis=1))
        nodes += 0.3 * (mobility * np.exp(-rank / 2) * (rank <= 10))[:, None] * steps
        first, second = rank.argsort()[:2]
        expected_winners.append(first)
        expected_ages[first] += 1
        expected_ages[:, first] += 1
        expected_ages[first, second] = expected_ages[second, first] = 0
    winners, usage = np.empty(30, np.int64), np.zeros((3, NODES))
    neural_gas.adapt(rows, 0.3, 2.0, mobility, codebook, ages, usage, winners)
    np.testing.assert_allclose(codebook.T, nodes, atol=1e-5)
    assert winners.tolist() == expected_winners
    assert np.array_equal(usage[neural_gas.WINS], np.bincount(winners, minlength=NODES))
    summed = ages.astype(float) + ages.T
    assert np.array_equal(np.where(summed < neural_gas.NO_EDGE, summed, np.inf), expected_ages)


@pytest.mark.parametrize(("width", "tolerance"), [(1e9, 1e-3), (10.0, 0.1)])
def test_the_layout_step_follows_the_gradient_of_equation_5(width, tolerance):
    """Ranks are rounded, so the step is exact only where they carry no weight."""
    codebook, positions, pivot = normal(5, NODES), normal(2, NODES), 7
    start, others = positions.T.astype(float), np.arange(NODES) != pivot
    wanted = np.linalg.norm(codebook.T - codebook[:, pivot], axis=1)
    weights = np.exp(-ranks(np.linalg.norm(start - start[pivot], axis=1)) / width) * others

    def cost(places):
        return 0.5 * weights @ (np.linalg.norm(places - start[pivot], axis=1) - wanted) ** 2

    model = codebook, positions
    neural_gas.arrange(np.array([pivot]), *model, 0.1, width, np.ones(NODES, np.float32), *model)
    expected = -0.1 * slope(cost, start)
    assert np.linalg.norm(positions.T - start - expected) < tolerance * np.linalg.norm(expected)


def test_a_layouts_error_is_of_trustworthiness_and_continuity():
    codebook, positions = normal(5, NODES), normal(2, NODES)
    measures = quality.Ranks(codebook.T, positions.T)
    distances = fresh_layout.node_distances(codebook)
    np.testing.assert_allclose(distances, measures.data_distances, atol=1e-5)
    errors = 2 - measures.trustworthiness(4) - measures.continuity(4)
    expected = errors * (2 * NODES - 13) / (2 * NODES)
    assert fresh_layout.layout_error(distances, positions) == pytest.approx(expected, rel=0.01)


def test_a_fresh_layout_unrolls_what_the_principal_axes_fold():
    angle, height = np.random.default_rng(0).random((2, 200), np.float32)
    codebook = np.stack([np.cos(5 * angle), np.sin(5 * angle), 3 * height])
    distances = fresh_layout.node_distances(codebook)
    positions = fresh_layout.fresh_layout(codebook, distances, 0.05, 24, np.random.default_rng(0))
    flat = quality.trustworthiness(codebook.T, codebook.T @ principal_axes(codebook.T, 2))
    assert quality.trustworthiness(codebook.T, positions.T) > 0.98 > flat


def test_an_idle_node_is_reseated_beside_a_busy_one():
    codebook, layouts, rows = normal(3, 4), normal(2, 4), normal(2, 3)
    usage = np.array([[5, 30, 1, 5], [5, 40, 1, 5], [6, 50, 2, 6]], float)
    mobility, ages = np.zeros(4, np.float32), np.zeros((4, 4), np.uint8)
    assert (
        neural_gas.reseat(rows, np.array([0, 1]), 5.0, mobility, codebook, layouts, ages, usage)
        == 1
    )
    np.testing.assert_allclose(codebook[:, 2], (codebook[:, 1] + rows[1]) / 2, atol=1e-6)
    np.testing.assert_allclose(layouts[:, 2], layouts[:, 1], atol=0.011)
    assert (mobility.tolist(), usage[neural_gas.WINS].tolist()) == ([0, 1, 1, 0], [5, 15, 15, 5])
    assert np.flatnonzero(ages[2] < neural_gas.NO_EDGE).tolist() == [1]


@pytest.mark.parametrize("topology", ["random", "cycle", "scale_free", "small_world"])
def test_the_reservoir(topology):
    reservoir = Reservoir(5, EsnOptions(topology=topology, leak=0.3, spectral_radius=0.9), seed=0)
    inputs, recurrent = reservoir.matrices()
    rows, reservoir_state = 3 * normal(50, 5), 0.1 * normal(300)
    state, expected = reservoir_state.astype(float), []
    for row in rows:
        state = 0.7 * state + 0.3 * np.tanh(inputs @ row + recurrent @ state)
        expected.append(state)
    states = reservoir.run(rows, Samples.evenly_spaced(rows).timing, reservoir_state)
    np.testing.assert_allclose(states, expected, atol=0.06)
    assert np.abs(states - expected).mean() < 0.015
    assert np.abs(np.linalg.eigvals(recurrent)).max() == pytest.approx(0.9, rel=0.08)
    links = np.count_nonzero(recurrent, axis=1)
    assert {
        "random": links.mean() == 30,
        "cycle": np.array_equal(recurrent != 0, np.roll(np.eye(300, dtype=bool), -1, axis=1)),
        "scale_free": links.max() > 8 * np.median(links),
        "small_world": 7.5 < links.mean() <= 8,
    }[topology]


def total_stress(name, drawn, wanted):
    return stress.stress(name, drawn + stress.SOFTENING, wanted + stress.SOFTENING).sum()


@pytest.mark.parametrize("name", stress.KINDS)
def test_the_gradient_of_each_stress(name):
    places, wanted = normal(9, 2).astype(float), pdist(normal(9, 4))
    slopes = np.zeros((9, 2))
    stress.gradient(stress.KINDS.index(name), places, wanted, slopes)
    expected = slope(lambda at: total_stress(name, pdist(at), wanted), places, 1e-6)
    np.testing.assert_allclose(slopes, expected, rtol=1e-5, atol=1e-6)
    assert stress.stress(name, wanted, wanted) == pytest.approx(0)


@pytest.mark.parametrize("name", stress.KINDS)
def test_the_readouts_step_under_each_stress(name):
    states, readout, wanted = normal(2, 7), normal(2, 7, seed=1), np.array([1.5])
    start, step = readout.astype(float), states[0] - states[1]
    stress.descend(stress.KINDS.index(name), states, np.array([[0], [1]]), wanted, 0.003, readout)
    expected = slope(lambda at: total_stress(name, np.linalg.norm(at @ step), wanted), start)
    np.testing.assert_allclose((start - readout) / 0.003, expected, rtol=1e-3, atol=2e-4)


def test_the_gradient_of_inverse_weighted_k_means():
    rows, prototypes = normal(20, 3), normal(3, 6)
    rows[0, 1] = np.nan

    def cost(at):
        distances = np.sqrt(np.nansum((rows[:, :, None] - at) ** 2, axis=1) + iktom.SOFTENING)
        return np.mean((1 / distances).sum(axis=1) * distances.min(axis=1) ** 3)

    expected = slope(cost, prototypes.astype(float))
    np.testing.assert_allclose(iktom.gradient(rows, prototypes)[0], expected, atol=1e-4)


def test_distances_and_products():
    rows, centres = normal(10, 7), normal(7, 20)
    np.testing.assert_allclose(read_out(rows, centres.T.copy()), rows @ centres, atol=1e-5)
    rows[0, 0] = np.nan
    expected = np.nansum((rows[:, :, None] - centres) ** 2, axis=1)
    np.testing.assert_allclose(squared_distances(rows, centres), expected, rtol=1e-5)
    partial = np.linalg.norm(rows[0, 1:] - rows[1, 1:]) * (7 / 6) ** 0.5
    distances = stress.pair_distances(rows, np.array([[0, 2], [1, 3]]))
    np.testing.assert_allclose(distances, [partial, np.linalg.norm(rows[2] - rows[3])], rtol=1e-5)


def test_principal_axes_and_procrustes():
    rows = normal(200, 50) * np.r_[9, 5, np.ones(48)]
    exact = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)[2][:2]
    np.testing.assert_allclose(np.abs(exact @ principal_axes(rows, 2)), np.eye(2), atol=1e-3)
    flipped = rows[:, :2] @ [[0.6, 0.8], [0.8, -0.6]] + 3
    np.testing.assert_allclose(posed(flipped, procrustes(flipped, rows[:, :2])), rows[:, :2])


def test_scaling_is_standardising_but_for_wild_and_constant_values():
    values = normal(500, 4) * [1, 1e3, 1e-3, 0] + [0, 5, 5, 5]
    values[3, 0] = np.nan
    expected = (values - np.nanmean(values, axis=0)) / (np.nanstd(values, axis=0) + 1e-300)
    np.testing.assert_allclose(Scaler(values).scaled(values), expected, atol=1e-4)
    values[7] = 1e300
    scaled = Scaler(values).scaled(values)
    assert (scaled[7] == LIMIT).all()
    np.testing.assert_allclose(scaled[8:], expected[8:], atol=0.25)


def test_a_missing_value_is_the_last_one_fading_until_a_gap():
    scaler, imputed = Scaler(np.array([[-1.0], [1], [-1], [1]])), np.zeros(1, np.float32)
    samples = Samples.evenly_spaced([[2], [np.nan], [np.nan], [np.nan]])
    samples.timing["gap"][3] = True
    np.testing.assert_allclose(
        scaler.filled(samples, imputed)[:, 0], [2, 1.98, 1.9602, 0], atol=1e-5
    )


@numba.njit
def offer_each(count, arrays):
    for seq in range(101, count + 1):
        offer(np.array([float(seq)]), seq, np.zeros(0, np.float32), arrays)


def remembered(count, horizon, lifelong=False):
    baseline = Samples.evenly_spaced(np.arange(1, 101)[:, None])
    memory = TrainingSet(1000, horizon, baseline, np.random.default_rng(0))
    if lifelong:
        memory.make_lifelong()
    offer_each(count, memory.arrays)
    assert np.array_equal(memory.values[:, 0], memory.seq)
    return memory.seq


def test_the_memory_spreads_over_time_up_to_its_horizon():
    counts = np.histogram(remembered(50_000, 10**6), 5, (0, 50_000))[0]
    assert counts.sum() == 1000
    assert np.abs(counts - 200).max() < 45
    assert np.mean(50_000 - remembered(50_000, 5000)) == pytest.approx(5000, rel=0.1)


def test_each_tier_of_a_lifelong_memory_reaches_eight_times_further():
    assert np.array_equal(remembered(2000, 2000, lifelong=True), remembered(2000, 2000))
    ages = 6_000_000 - remembered(6_000_000, 2000, lifelong=True)
    means = [tier.mean() for tier in np.split(ages, [500, 625, 750, 875])]
    assert means == pytest.approx([2000, 16_000, 128_000, 1_024_000, 3_000_000], rel=0.25)
