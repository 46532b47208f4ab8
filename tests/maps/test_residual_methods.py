"""The residual map's parts, against plain references; and its five methods on their own."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from sklearn.mixture import GaussianMixture

from benchmarks.simulated import four_clusters
from topostream.maps import Nns, Piso, Plle, Pwnm, Tns
from topostream.maps.probabilistic import divergences
from topostream.maps.residual.noise_mixture import NoiseMixture
from topostream.quality import trustworthiness

every_method = pytest.mark.parametrize("method", [Nns, Tns, Plle, Piso, Pwnm])
MEANS, COVARIANCES, CLUSTERS = four_clusters(0)


def test_the_gaussian_divergence_is_the_mean_log_ratio():
    p, q = (stats.multivariate_normal(MEANS[i], COVARIANCES[i], seed=0) for i in (0, 70))
    draws = p.rvs(100_000)
    found = divergences.gaussian(MEANS, COVARIANCES, MEANS, COVARIANCES)
    assert found[0, 70] == pytest.approx((p.logpdf(draws) - q.logpdf(draws)).mean(), rel=0.02)
    centred = divergences.gaussian(0 * MEANS, COVARIANCES, 0 * MEANS, COVARIANCES)
    both = divergences.covariance(COVARIANCES, COVARIANCES)
    np.testing.assert_allclose(both, (centred + centred.T) / 2, atol=1e-9)


def test_the_gamma_divergence_and_fit():
    p, q = stats.gamma(1.5, scale=2 / 1.5), stats.gamma(4, scale=0.7 / 4)
    both = quad(lambda x: (p.pdf(x) - q.pdf(x)) * (p.logpdf(x) - q.logpdf(x)), 0, 100)[0]
    found = divergences.gamma(np.array([[1.5, 2]]), np.array([[4, 0.7]]))
    assert found.item() == pytest.approx(both / 2)
    draws = p.rvs(2000, random_state=0)
    shape = divergences.gamma_shape(draws.mean(), np.log(draws).mean())
    assert shape == pytest.approx(stats.gamma.fit(draws, floc=0)[0], rel=0.015)


def test_the_compound_is_a_density_and_beats_gaussians_on_unseen_clutter():
    rng = np.random.default_rng(0)
    sizes = 3 * np.abs(np.sqrt(rng.gamma(1.5, size=4000)) * rng.normal(size=4000))
    mixture, grid = NoiseMixture(sizes[None, :400]), np.linspace(0, 200, 40_001)
    assert np.trapezoid(np.exp(mixture.log_density(grid)[0]), grid) == pytest.approx(1, abs=0.005)
    gaussians = GaussianMixture(5, random_state=0).fit(sizes[:400, None])
    assert mixture.log_density(sizes[400:]).mean() > gaussians.score(sizes[400:, None])


@every_method
def test_unseen_observations_join_their_cluster(method):
    joined = []
    for means, covariances, clusters in map(four_clusters, range(3)):
        model = method().fit(means[::2], covariances[::2])
        known, new = (model.transform(means[at::2], covariances[at::2]) for at in (0, 1))
        nearest = np.linalg.norm(new[:, None] - known, axis=2).argmin(axis=1)
        joined.append(clusters[::2][nearest] == clusters[1::2])
        assert trustworthiness(means[1::2], new, k=5) > 0.85
    assert np.mean(joined) > 0.85


def test_far_or_wide_or_narrow_is_surprising():
    model, usual = Nns().fit(MEANS, COVARIANCES), COVARIANCES[0]
    odd = model.surprise([[0, 30, 0], MEANS[0], MEANS[0]], [usual, 100 * usual, usual / 1e6])
    assert odd.min() > np.quantile(model.surprise(MEANS, COVARIANCES), 0.95)


@every_method
@pytest.mark.parametrize("count", [1, 2, 3, 20])
def test_few_or_equal_observations(method, count):
    model = method().fit(np.ones((count, 1)), np.ones(count))
    assert np.isfinite(model.transform([[1], [5]], [1, 2])).all()
    assert np.isfinite(model.mapping_uncertainty([[1], [5]], [1, 2])).all()
    assert np.isfinite(model.surface().density).all()


@pytest.mark.parametrize(
    ("means", "covariances", "message"),
    [
        (MEANS[0], COVARIANCES, r"expected \(n, d\) means"),
        (MEANS, COVARIANCES[1:], r"expected \(120, 3, 3\) covariances"),
        (MEANS * np.nan, COVARIANCES, "expected finite"),
        (MEANS, COVARIANCES * (CLUSTERS != 1)[:, None, None], "covariance 30 is not"),
    ],
)
def test_bad_input_is_named(means, covariances, message):
    with pytest.raises(ValueError, match=message):
        Nns().fit(means, covariances)
