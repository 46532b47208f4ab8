"""Where the state map draws a sample, and how it measures that."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from tests.maps.feeds import width
from topostream import quality
from topostream.maps import Oving
from topostream.maps.base.placements import RecentPlacements
from topostream.maps.base.scale_change import are_alike
from topostream.maps.oving.blend import measure_spacing
from topostream.maps.oving.landmarks import Landmarks
from topostream.maps.oving.stream import place_all
from topostream.preprocessing.scaling import Scaler
from topostream.samples import Samples
from topostream.schema.maps import OvingOptions


def placed(rows, readings, positions, by="nodes", usual=3.0):
    """With `by="landmarks"`, the anchors are those, and there are four nodes out of the way."""
    rows = np.array(rows, np.float32)
    model = [np.ascontiguousarray(np.transpose(each), np.float32) for each in (readings, positions)]
    landmarks = Landmarks(rows.shape[1], 1.0)
    if by == "landmarks":
        landmarks.values[:, : len(readings)], landmarks.places[:, : len(readings)] = model
        model = [each[:, :4] - 50 for each in model]
    spacing = np.empty(model[1].shape[1], np.float32)
    measure_spacing(model[1], spacing)
    places = np.empty((len(rows), 2), np.float32)
    layout = *model, spacing, landmarks.values, landmarks.places, usual
    place_all(rows, rows.astype(float), layout, places)
    return places


@pytest.fixture(scope="module")
def grid():
    """More than one run of lanes, and not a whole number of them."""
    return np.mgrid[:9, :9].reshape(2, -1).T.astype(float)


def test_the_blend():
    rng = np.random.default_rng(0)
    rows, nodes, positions = (rng.normal(size=shape) for shape in [(25, 5), (70, 5), (70, 2)])
    between = cdist(positions, positions, "sqeuclidean")
    spacing = np.sort(between)[:, 16]
    expected = []
    for squares in cdist(rows, nodes, "sqeuclidean"):
        near = squares.argsort()[:12]
        closeness = (squares[near[-1]] - squares[near]) / (squares[near[-1]] + squares[near])
        votes = (1 / (1 + between[np.ix_(near, near)] / (3 * spacing[near[0]]))) @ closeness
        chosen = near[np.where(closeness >= closeness[0] / 4, votes, 0).argmax()]
        weights = closeness**2 * np.maximum(1 - between[chosen, near] / spacing[chosen], 0)
        expected.append(weights @ positions[near] / weights.sum())
    np.testing.assert_allclose(placed(rows, nodes, positions, usual=9.0), expected, atol=1e-3)


def test_a_sample_past_the_last_landmark_is_drawn_past_it(grid):
    on, near, far = placed([[8, 4], [9, 4], [10, 4]], grid, grid, "landmarks")
    np.testing.assert_allclose(on, [8, 4], atol=0.01)
    assert on[0] < near[0] < far[0] <= 10


@pytest.mark.parametrize("by", ["nodes", "landmarks"])
def test_a_sample_between_the_sides_of_a_tear_is_drawn_on_one_of_them(grid, by):
    torn = grid + [20, 0] * (grid[:, :1] > 4)
    x = placed([[across, 4.2] for across in np.linspace(4, 5, 21)], grid, torn, by)[:, 0]
    assert ((x < 5) | (x > 24)).all()


@pytest.mark.parametrize("by", ["nodes", "landmarks"])
def test_a_state_with_one_anchor_keeps_its_samples(grid, by):
    place = placed([[30.3, 0.3]], [*grid, [30, 0]], [*grid, [-15, -15]], by)
    assert np.hypot(*(place[0] + 15)) < 1


def test_a_sample_far_from_every_node_is_clear_of_the_map(grid):
    nodes = np.column_stack([grid, np.zeros(len(grid))])
    usual, unusual = placed([[5, 4, 0.9], [5, 4, 1.6]], nodes, grid, usual=1.0)
    assert np.hypot(*(usual - [5, 4])) < 0.5
    assert np.abs(unusual - 4).max() > 4.5


def test_a_drifting_stream_is_faithful_as_it_arrives_and_stays_by_its_nodes():
    values = np.random.default_rng(0).normal(size=(6000, 12)).cumsum(axis=0)
    stream = Samples.evenly_spaced(values)
    map_ = Oving.started(stream[:500], OvingOptions(), 0, 1)
    scores = []
    gaps = []
    widths = []
    for stop in range(1000, len(values) + 1, 500):
        places, _ = map_.update(stream[stop - 500 : stop])
        scores.append(map_.view("name", stream[stop - 500 : stop]).quality.trustworthiness)
        spread = values[:stop].std(axis=0)
        winner = cdist(values[stop - 1 : stop] / spread, map_.nodes / spread).argmin()
        gaps.append(np.hypot(*(places[-1] - map_.positions[winner])) / width(map_.positions))
        widths.append(width(map_.positions) / pdist(map_.nodes / spread).max())
    assert max(widths) < 8
    assert np.mean(scores) > 0.95
    assert np.median(gaps) < 0.1


@pytest.mark.parametrize(("latest", "first"), [(40, 0), (170, 170)])
def test_a_new_layout_is_measured_once_it_has_a_full_set_of_samples(latest, first):
    """The first layout is perfect, and the latest is noise."""
    data = np.random.default_rng(0).normal(size=(340, 2)).astype(np.float32)[: 170 + latest]
    seq = np.arange(1, len(data) + 1)
    placements = RecentPlacements()
    places, labels = placements.arrays
    places[seq] = np.vstack([data[:170], data[:latest]])
    labels[seq] = np.column_stack([seq, 1 + (seq > 170)])
    expected = quality.trustworthiness(data[first : first + 170], data[:170])
    assert placements.quality(seq, data).trustworthiness == pytest.approx(expected)


def test_a_state_met_late_is_soon_drawn_among_its_own_nodes():
    values = np.random.default_rng(0).normal(size=(8600, 4))
    values[8000:] += 10
    map_ = Oving().partial_fit(values)
    own = map_.positions[map_.nodes.min(axis=1) > 6]
    gaps = cdist(map_.transform(values[-200:]), own).min(axis=1)
    assert np.median(gaps) < 0.1 * width(map_.positions)


def test_only_scales_that_have_moved_call_for_a_refit():
    values = np.random.default_rng(0).normal(size=(2000, 4)) * [1, 1, 0, np.nan]
    old = Scaler(values)
    assert are_alike(Scaler(values[200:]), old)
    rare = values.copy()
    rare[:30, 0] = 3.5
    first, _, constant, _ = np.eye(4)
    for changed in (values + 0.2 * first, values * 1.2, values + 1e-9 * constant, rare):
        assert not are_alike(Scaler(changed), old)
    assert not are_alike(Scaler(np.nan_to_num(values)), old)
