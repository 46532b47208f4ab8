from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from tests.maps.feeds import PERIOD, Case, feed
from topostream.maps import Cmds
from topostream.maps.cmds.embedding_error import embedding_error
from topostream.maps.cmds.nystroem import Landmarks
from topostream.maps.cmds.solver import solve
from topostream.preprocessing.clock import Clock
from topostream.samples import Samples

START = 1_735_689_600.0
NAMES = list("abcdef")


def timed(values, t, zone="UTC"):
    return Samples(values, Clock("1d", zone).read(t, 1))


def hourly(values):
    samples = timed(values, START + 3600.0 * np.arange(len(values)))
    map_ = Case("cmds").started(samples[:120])
    map_.update(samples[120:])
    return map_


def dense(features, bins):
    """Equation 6 on the whole Gram matrix, by a general optimiser, from several starts."""
    centred, count = features - features.mean(axis=0), bins.max() + 1
    gram = centred @ centred.T

    def objective(unknowns):
        z, w = unknowns[:count][bins], unknowns[count:]
        error = gram - np.outer(z, z) - np.outer(w, w)
        return (error**2).sum(), -4 * np.r_[np.bincount(bins, error @ z), error @ w]

    starts = np.random.default_rng(0).normal(size=(2, count + len(bins)))
    found = [minimize(objective, start, jac=True, method="L-BFGS-B", tol=1e-13) for start in starts]
    best = min(found, key=lambda result: result.fun)
    return best.fun / len(bins) ** 2, best.x[count:]


def standardised(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


@pytest.mark.parametrize("seed", range(3))
def test_moments_give_the_dense_solvers_answer(seed):
    rng = np.random.default_rng(seed)
    bins = rng.integers(8, size=150)
    features = rng.normal(size=(8, 5))[bins] + rng.normal(size=(150, 5)) * [1, 1, 0.5, 0.5, 0.2]
    objective, w = dense(features, bins)
    best = min(solve(features, bins, 8, 20_000), key=lambda solution: solution.objective)
    heights = features @ best.weights + best.offsets[bins]
    assert best.objective == pytest.approx(objective, rel=1e-5)
    np.testing.assert_allclose(heights * np.sign(heights @ w), w, atol=0.01)


def test_fitting_and_streaming_give_the_dense_solvers_w():
    values = feed(PERIOD * 12)
    _, w = dense(standardised(values), np.arange(len(values)) % PERIOD)
    samples = Samples.evenly_spaced(values, PERIOD)
    fitted, streamed = Cmds(period=PERIOD).fit(values), Case("cmds").started(samples[:48])
    streamed.update(samples[48:])
    assert abs(np.corrcoef(fitted.transform(values)[:, 1], w)[0, 1]) > 0.9999
    assert abs(np.corrcoef(streamed.place(samples)[:, 1], w)[0, 1]) > 0.99
    assert np.ptp(fitted.embed(values)[:, 0].reshape(-1, PERIOD), axis=0).max() == 0
    np.testing.assert_allclose(fitted.transform(values)[:PERIOD, 0], np.arange(24) / 24, atol=1e-6)


def landmark_gram(kernel, points):
    landmarks = Landmarks(kernel, points.astype(np.float32))
    terms = landmarks.terms(points.astype(np.float32))
    features = terms @ landmarks.basis(terms)
    features -= features.mean(axis=0)
    return features @ features.T


def test_landmarks_give_the_rbf_kernel():
    points = np.random.default_rng(0).normal(size=(30, 3))
    squares, centring = cdist(points, points, "sqeuclidean"), np.eye(30) - 1 / 30
    expected = centring @ np.exp(-0.5 * squares / np.median(squares)) @ centring
    np.testing.assert_allclose(landmark_gram("rbf", points), expected, atol=2e-3)


@pytest.mark.parametrize("kernel", ["isomap", "lle", "laplacian"])
def test_graph_kernels_unroll_a_spiral(kernel):
    along = np.sqrt(np.linspace(1, 6, 240)) * 2 * np.pi
    spiral = along[:, None] * np.column_stack([np.cos(along), np.sin(along)])
    first = np.linalg.eigh(landmark_gram(kernel, spiral))[1][:, -1]
    straight = np.linalg.eigh(landmark_gram("linear", spiral))[1][:, -1]
    assert (
        abs(np.corrcoef(first, along)[0, 1]) > 0.9 > 0.6 > abs(np.corrcoef(straight, along)[0, 1])
    )


def test_an_odd_night_stands_out_only_in_ranges_that_hold_it():
    values = np.tile(feed(24), (40, 1)) + np.random.default_rng(0).normal(0, 0.1, (960, 6))
    values[20 * 24 + 22 : 21 * 24, :4] += 4
    map_ = hourly(values)
    night, day = map_.cycles(phase_from=0.9, phase_to=0.1), map_.cycles(None, None, 0.25, 0.75)
    assert len(night.cycles) == 40
    assert night.cycles[20].outlierness == 1
    assert night.cycles[20].deviation > 8 > 3 > day.cycles[20].deviation
    assert np.median([curve.deviation for curve in day.cycles]) == pytest.approx(1, abs=0.2)
    # The nominal curve is not pulled towards the odd one.
    usual = np.median([curve.values for curve in night.cycles], axis=0)
    assert abs(night.nominal[23] - usual[23]) < 0.02 * abs(night.cycles[20].values[23] - usual[23])
    week = map_.cycles(START + 86_400 * 3.5, START + 86_400 * 9.5).cycles
    assert [curve.start for curve in week] == [START + 86_400 * day for day in range(3, 10)]
    assert map_.cycles(0, 1).cycles == []


def test_a_cycles_detail_is_in_the_users_units_and_names_the_odd_channel():
    values = feed(960) * [1, 1, 1e-60, 1, 1, 1] + [0, 1e9, 0, 0, 0, 0]
    values[240:264, 3] += 5
    values[241, 0], values[242, 4] = np.nan, 1e300
    map_ = hourly(values)
    detail = map_.cycle(map_.cycles().cycles[10].cycle, NAMES)
    observed = np.array([channel.observed for channel in detail.channels], float).T
    np.testing.assert_allclose(observed[3:], values[243:264], rtol=1e-4)
    assert observed[5, 1] == pytest.approx(values[245, 1], abs=1e-4)
    assert detail.channels[0].observed[1] is None
    assert max(detail.channels, key=lambda channel: channel.deviation).name == "d"
    usual = np.median(values[:, 3].reshape(-1, 24), axis=0)
    np.testing.assert_allclose(detail.channels[3].nominal, usual, atol=0.3)
    assert map_.cycle(-5, NAMES) is None


def test_curves_are_on_the_current_projection_and_the_oldest_are_dropped():
    values = feed(24 * 450 + 5)
    map_ = hourly(values)
    curves = map_.cycles().cycles
    assert (len(curves), curves[0].first_seq) == (401, 50 * 24 + 1)
    assert [curve.complete for curve in curves[-2:]] == [True, False]
    places = map_.place(Samples.evenly_spaced(values[1200:1224], 24))
    np.testing.assert_allclose(curves[0].values, places[:, 1], atol=1e-3)
    view = map_.view("cmds", Samples.evenly_spaced(values[:9], 24))
    assert [curve.cycle for curve in view.curves] == [curve.cycle for curve in curves[-30:]]


@pytest.mark.parametrize(("month", "day", "hours"), [(3, 27, 23), (10, 23, 25)])
def test_a_change_of_clocks_keeps_the_days_in_step(month, day, hours):
    zone = ZoneInfo("Europe/Madrid")
    t = datetime(2025, month, day, tzinfo=zone).timestamp() + 3600.0 * np.arange(24 * 7)
    values = feed(24)[[datetime.fromtimestamp(each, zone).hour for each in t]]
    samples = timed(values, t, "Europe/Madrid")
    map_ = Case("cmds").started(samples[:48])
    map_.update(samples[48:])
    curves = map_.cycles().cycles
    assert curves[3].last_seq - curves[3].first_seq + 1 == hours
    assert curves[3].values.count(None) == (hours == 23)
    assert all(curve.complete and curve.deviation < 0.5 for curve in curves[:6])


def test_samples_without_a_phase_or_out_of_time_join_no_cycle():
    t = START + 3600.0 * np.arange(240)
    t[130], t[140], t[150] = np.nan, 4e9, START
    samples = timed(feed(240), t)
    map_ = Case("cmds").started(samples[:120])
    places, _ = map_.update(samples[120:])
    assert np.flatnonzero(np.isnan(places).any(axis=1)).tolist() == [10]
    assert [curve.values.count(None) for curve in map_.cycles().cycles] == [0] * 5 + [2, 1, 0, 0, 0]


def test_a_stream_without_times_has_no_places_and_no_cycles():
    samples = timed(feed(300), np.full(300, np.nan))
    map_ = Case("cmds").started(samples[:100])
    assert np.isnan(map_.update(samples[100:])[0]).all()
    assert map_.view("cmds", samples).curves == map_.cycles().cycles == []


def test_a_baseline_far_shorter_than_a_cycle():
    samples = timed(feed(3000), START + 1.0 * np.arange(3000))
    map_ = Case("cmds").started(samples[:500])
    assert map_.update(samples[500:])[0][:, 1].std() > 0.5
    assert len(map_.cycles().phases) == 48


def test_a_frozen_map_still_draws_new_cycles():
    samples = Samples.evenly_spaced(feed(240), 24)
    map_ = Case("cmds").started(samples[:120])
    map_.update(samples[120:], learn=False)
    assert len(map_.cycles().cycles) == 10


def test_it_needs_a_period():
    with pytest.raises(ValueError, match="needs a period"):
        Cmds()


def test_the_embedding_error_is_that_of_the_whole_gram_matrix():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(40, 6)) * np.arange(1, 7)
    features -= features.mean(axis=0)
    left, sizes, _ = np.linalg.svd(features, full_matrices=False)
    best = left[:, :2] * sizes[:2]
    places = best + rng.normal(size=(40, 2))
    places -= places.mean(axis=0)
    gram = features @ features.T
    unconstrained = np.linalg.eigvalsh(gram)[:-2].sum()
    constrained = np.linalg.eigvalsh(gram - places @ places.T)[-4:].sum()
    found = embedding_error(features + 3, places - 1)
    assert found.unconstrained**2 == pytest.approx(unconstrained)
    assert found.constrained**2 == pytest.approx(constrained)
    assert found.added == pytest.approx((constrained - unconstrained) / np.trace(gram))
    assert embedding_error(features, best).added == pytest.approx(0, abs=1e-12)
    assert embedding_error(0 * features, 0 * best).added == 0


@pytest.mark.parametrize("kernel", ["linear", "isomap"])
def test_the_constraint_costs_little_only_if_the_period_explains_an_axis(kernel):
    rng = np.random.default_rng(0)
    aimless = rng.normal(size=(480, 6)) * [3, 2, 0.2, 0.2, 0.2, 0.2]
    periodic = aimless.copy()
    periodic[:, 0] = 4 * np.sin(np.arange(480) * 2 * np.pi / 24)
    periodic[7, 3] = np.nan
    model = Cmds(period=24, kernel=kernel, standardise=False)
    assert model.fit(aimless).embedding_error(aimless).added > 0.2
    assert model.fit(periodic).embedding_error(periodic).added < 0.05
    with pytest.raises(ValueError, match="no missing value"):
        model.embedding_error(periodic[7:8])
