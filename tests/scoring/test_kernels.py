"""Each kernel against plain NumPy and SciPy."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.scoring.streams import machine, noise
from topostream.kernels.jit import exact_kernel
from topostream.kernels.point_buffer import PointBuffer
from topostream.samples import Samples
from topostream.schema.points import Columns
from topostream.scoring import cycle, isolation, partners, units, verdicts
from topostream.scoring.incidents import Incidents
from topostream.scoring.model import Model
from topostream.scoring.tracks import FAST, OWN, PARTS, RELATION, SLOW
from topostream.scoring.tuning import DEFAULTS, TUNING
from topostream.scoring.watch import findings


def running_mean(values, span, start):
    return lfilter([1 / span], [1, 1 / span - 1], values - start, axis=0) + start


def test_standard_values():
    values = noise(50) * 7 + 3
    values[3, 1], values[4, 2] = np.nan, 1e300
    scales = units.measured(values[5:])
    plain = (values - np.median(values[5:], axis=0)) / np.ptp(values[5:], axis=0)
    np.testing.assert_allclose(units.standard(values, scales), plain.clip(max=units.FARTHEST))


def test_remembered_rows_skip_unhealthy_ones():
    values, healthy = machine(100), np.ones((100, 6), bool)
    healthy[[10, 33], 2] = False
    rows = np.zeros((2, 6, partners.ROWS), np.float32)
    assert partners.remember(values, healthy, 32.0, np.zeros(6), rows, 0, 1) == 98
    kept = values[healthy.all(axis=1)]
    np.testing.assert_allclose(
        rows[0, :, 1:98].T, kept[1:] - running_mean(kept, 32, 0)[:-1], atol=1e-6
    )
    np.testing.assert_allclose(rows[1, :, :98].T, kept, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_partners_are_those_of_greedy_least_squares(seed):
    table = noise(partners.ROWS, 10, seed)
    table[:, 0] += table[:, 1:4] @ [4, -3, 2]
    table[:, 1:] += 0.5 * table[:, 9:]
    table = table.astype(np.float32).astype(np.float64)

    def fit(columns):
        weights = np.linalg.lstsq(table[:, columns], table[:, 0])[0]
        return ((table[:, 0] - table[:, columns] @ weights) ** 2).sum(), weights

    plain = []
    while len(plain) < partners.PARTNERS:
        best = min(set(range(1, 10)) - set(plain), key=lambda other: fit([*plain, other])[0])
        if fit([*plain, best])[0] > (0.9 - 20 / partners.ROWS) * fit(plain)[0]:
            break
        plain.append(best)
    chosen, weights = np.empty(partners.PARTNERS, np.int64), np.empty(partners.PARTNERS)
    rows, none = (
        np.array([table.T] * 2, np.float32, order="C"),
        (np.full((10, 4), -1), np.zeros((10, 4))),
    )
    variance = partners.better.call(rows, len(table), 0, 0, TUNING, none, (chosen, weights))
    assert chosen[chosen >= 0].tolist() == plain
    np.testing.assert_allclose(weights[: len(plain)], fit(plain)[1])
    left = table[:, 0] - table[:, plain] @ fit(plain)[1]
    assert variance == pytest.approx(left.var())
    predicted = np.empty(10)
    partners.predict.py_func(
        table[7], np.tile(chosen, (10, 1)), np.tile(weights, (10, 1)), predicted
    )
    assert predicted[0] == pytest.approx(table[7, 0] - left[7])


def test_the_nominal_cycle_is_the_mean_at_each_phase():
    values, phase = noise(80, 2), np.arange(80) % 16 / 16
    assert cycle.knots(phase) == (16, 1.0)
    curve, seen = np.zeros((16, 2)), np.zeros((16, 2))
    cycle.learn(values, np.ones((80, 2), bool), phase, curve, seen, 1.0)
    np.testing.assert_allclose(curve, values.reshape(5, 16, 2).mean(axis=0))
    asked, predicted = np.array([0, 0.3, 0.99, np.nan]), np.empty((4, 2))
    for at, out in zip(asked, predicted, strict=True):
        cycle.predict.py_func(at, curve, seen, 1.0, out)
    np.testing.assert_allclose(predicted[:, 1], np.interp(asked, phase[:16], curve[:, 1], period=1))


def test_healthy_tracks_are_running_means():
    values = machine(620)
    model = Model.fitted(Samples.evenly_spaced(values[:512]))
    before = model.tracks[:, OWN].copy()
    model.advance(Samples.evenly_spaced(values[512:]), findings(108, 6))
    after, standard = model.tracks[:, OWN], units.standard(values[512:], model.units)
    means = {
        name: running_mean(standard, DEFAULTS[span], before[name])
        for name, span in (("fast", "fast"), ("slow", "slow"), ("level", "follow"))
    }
    for name, mean in means.items():
        np.testing.assert_allclose(after[name], mean[-1])
    np.testing.assert_allclose(after["centre"], units.standard(values, model.units).mean(axis=0))
    level = np.vstack([before["level"], means["level"][:-1]])
    for feature, name in ((FAST, "fast"), (SLOW, "slow")):
        total = 512 * before["variance"][:, feature] + ((means[name] - level) ** 2).sum(axis=0)
        np.testing.assert_allclose(after["variance"][:, feature], total / 620)


def test_suspicion_follows_the_least_squares_fit():
    random = np.random.default_rng(0)
    chosen = (np.arange(6)[:, None] + [1, 2, 3, 4]) % 6
    weights, leans = random.normal(size=(6, 4)), random.uniform(0.1, 1, (6, 3, 2))
    evidence = np.zeros((6, len(PARTS)))
    evidence[:, PARTS.index("relation")] = 9.0
    suspicion, healthy, work = np.empty(6), np.empty(6, bool), np.empty((3, 6))
    suspect = exact_kernel(isolation.suspect.py_func)
    suspect(noise(1)[0], evidence, leans, chosen, weights, work, suspicion, healthy)
    patterns = np.eye(6)[:, :, None].repeat(3, axis=2)  # culprit, channel, view
    patterns[chosen, np.arange(6)[:, None], RELATION] = -weights
    lean, precision = leans[..., 0], 1 / leans[..., 1]
    fit = (patterns * lean * precision).sum((1, 2)) ** 2 / (patterns**2 * precision).sum((1, 2))
    np.testing.assert_allclose(suspicion, (9 * 0.25 * (fit / fit.max()) ** 4) ** 2)
    assert not healthy.any()


def test_scores_and_shares():
    random, found, samples = (
        np.random.default_rng(0),
        findings(19, 6),
        Samples.evenly_spaced(noise(19)),
    )
    evidence, candidates, suspicion, absorbed, *_ = found
    evidence[:], suspicion[:] = random.exponential(0.2, evidence.shape), random.random((19, 6))
    evidence[1::2, 2, 1], absorbed[:] = 4.0, False
    candidates[:] = noise(19)[:, :, None] + [0, 1]
    scales, active = units.measured(noise(9)), np.array([6, 5, 4, 3, 2, 0])
    sheet, incidents = PointBuffer(Columns(tuple("abcdefg"), (), PARTS)), Incidents.none(6)
    points, table = sheet.begin(Samples.evenly_spaced(noise(19, 7)))
    model, case = (scales, np.full((6, 4), -1)), (incidents.case, incidents.suspects)
    given = samples.values, samples.timing, found, model, case, 0.5, (table, sheet.offsets, active)
    assert verdicts.give.call(*given, 0, 0, 19)[0] == 19
    records, ratio = points.records, np.sqrt(evidence.max(axis=1))
    np.testing.assert_allclose(records["parts"], ratio / (1 + ratio), rtol=1e-6)
    assert np.array_equal(points.outlier, ratio.max(axis=1) > 1)
    assert np.array_equal(records["blamed"], active[np.argsort(-suspicion)[:, :3]])
    shares = -np.sort(-suspicion / suspicion.sum(axis=1, keepdims=True))[:, :3]
    np.testing.assert_allclose(records["shares"], shares, rtol=1e-6)
    over, relation = evidence > 1, PARTS.index("relation")
    at_fault = np.delete(over, relation, axis=2).any(axis=2)
    at_fault[np.arange(19), suspicion.argmax(axis=1)] |= over[:, :, relation].any(axis=1)
    expected = scales["origin"] + scales["unit"] * (noise(19) + at_fault)
    np.testing.assert_allclose(records["expected"][:, active], expected)
    assert np.isnan(records["expected"][:, 1]).all()
