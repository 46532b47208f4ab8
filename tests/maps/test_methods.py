"""What sets each method, and each of its options, apart."""

import numpy as np
import pytest
from pydantic import ValidationError

from tests.maps.feeds import Case, feed, width
from topostream import quality
from topostream.maps import Esn, Oving
from topostream.maps.oving.map import Schedule
from topostream.samples import Samples


def view(map_, values):
    return map_.view("name", Samples.evenly_spaced(values[-500:], first=len(values) - 499))


def ball(count):
    points = np.random.default_rng(0).normal(size=(count, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def test_nodes_are_in_the_users_units_and_weighted_by_time():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((3000, 1)) < 0.2, [100, 0.5], [20, 0.1])
    values += rng.normal(size=(3000, 2)) * [1, 0.01]
    drawn = view(Oving(nodes=40).partial_fit(values), values)
    hot = [node for node in drawn.nodes if node.values[0] > 60]
    assert sum(node.weight for node in hot) == pytest.approx(0.2, abs=0.05)
    np.testing.assert_allclose(np.median([node.values for node in hot], axis=0), [100, 0.5], 0.02)
    assert sum(node.weight for node in drawn.nodes) == pytest.approx(1)


def test_a_state_first_met_late_gets_nodes_of_its_own():
    values = np.random.default_rng(0).normal(size=(9000, 4))
    values[8000:] += 10
    map_ = Oving().partial_fit(values)
    assert (map_.nodes.min(axis=1) > 6).sum() >= 5
    assert quality.trustworthiness(values[-300:], map_.transform(values[-300:])) > 0.75


def test_a_broken_correlation_leaves_the_map_though_each_reading_is_usual():
    level = np.random.default_rng(0).uniform(-1, 1, (1500, 1))
    values = level + np.random.default_rng(1).normal(0, 0.02, (1500, 8))
    map_ = Oving().partial_fit(values)
    place = map_.transform([[1, -1] * 4])
    assert np.hypot(*(map_.positions - place).T).min() > 0.1 * width(map_.positions)


def test_a_low_reach_tears_a_sphere_and_a_high_one_flattens_it():
    values = ball(3000)
    local, wide = (Oving(reach=reach).partial_fit(values) for reach in (0.02, 1.0))
    near, far = (quality.Ranks(values[:400], m.transform(values[:400])) for m in (local, wide))
    assert 1 - near.trustworthiness(10) < (1 - far.trustworthiness(10)) / 3
    assert quality.stress(wide.nodes, wide.positions) < quality.stress(local.nodes, local.positions)
    assert 0 < np.mean([edge.tear for edge in view(local, values).edges]) < 0.25


@pytest.mark.parametrize("offline", [False, True])
def test_the_papers_schedule_lays_out_a_ring_as_a_ring(offline):
    angle = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    ring = np.column_stack([np.cos(angle), np.sin(angle), np.cos(angle)])
    map_ = Oving(nodes=30, standardise=False).fit(
        ring, Schedule(layout_width=(100, 10), offline=offline)
    )
    assert np.bincount(map_.edges.ravel()).tolist() == [2] * 30
    assert quality.stress(map_.nodes, map_.positions) < 0.02


def test_without_standardising_a_quiet_channel_stays_quiet():
    values = np.random.default_rng(0).normal(size=(1000, 3)) * [1, 1, 0.01]
    own, shared = (Oving(standardise=flag).partial_fit(values) for flag in (True, False))
    scores = [
        quality.trustworthiness(values[:300], m.transform(values[:300])) for m in (own, shared)
    ]
    assert scores[1] > 0.99 > scores[0]


def test_training_the_readout_beats_the_principal_axes_it_starts_from():
    values = feed(500) ** 3
    scaled, fitted = values / values.std(axis=0), Esn(distances="data", leak=1).fit(values)
    axes = np.linalg.svd(scaled - scaled.mean(axis=0), full_matrices=False)[2][:2]
    assert quality.stress(scaled, fitted.transform(values)) < quality.stress(
        scaled, scaled @ axes.T
    )


def test_the_time_term_draws_samples_close_in_time_together():
    rng = np.random.default_rng(0)
    values = np.column_stack([rng.normal(size=(600, 3)), np.linspace(0, 1, 600)])

    def step(weight):
        places = Esn(time_weight=weight).fit(values).transform(values)
        return np.hypot(*(places[20:] - places[:-20]).T).mean() / places.std(axis=0).sum()

    assert step(0.9) < 0.9 * step(0.0)


def test_quality_is_of_the_places_given_before_learning():
    values = feed(1000)
    map_ = Case("oving").started(Samples.evenly_spaced(values[:840]))
    assert view(map_, values[:840]).quality.trustworthiness is None
    places, _ = map_.update(Samples.evenly_spaced(values[840:], first=841))
    measured = view(map_, values).quality
    expected = quality.trustworthiness(values[840:] / values.std(axis=0), places)
    assert (measured.samples, measured.trustworthiness) == (160, pytest.approx(expected, abs=0.002))
    assert np.corrcoef(measured.data_distances, measured.map_distances)[0, 1] > 0.8


def test_a_misspelt_option_is_refused():
    with pytest.raises(ValidationError, match="nodez"):
        Oving(nodez=70)
