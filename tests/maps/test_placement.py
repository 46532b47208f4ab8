"""Where the state map draws a sample, and how it measures that."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from tests.maps.feeds import width
from topostream import quality
from topostream.maps import Oving
from topostream.maps.base.placements import RecentPlacements
from topostream.maps.oving.landmarks import Landmarks
from topostream.maps.oving.map import _place
from topostream.samples import Samples
from topostream.schema.maps import OvingOptions


def placed(rows, codebook, positions, usual=3.0):
    rows = np.array(rows, np.float32)
    model = [np.ascontiguousarray(np.transpose(each), np.float32) for each in (codebook, positions)]
    none = Landmarks(rows.shape[1], 1.0)
    places = np.empty((len(rows), 2), np.float32)
    _place(rows, rows.astype(float), (*model, none.values, none.places, usual), places)
    return places


@pytest.fixture(scope="module")
def grid():
    """More than one run of lanes, and not a whole number of them."""
    return np.mgrid[:9, :9].reshape(2, -1).T.astype(float)


def test_on_a_flat_map_a_sample_is_drawn_where_it_lies(grid):
    rows = np.random.default_rng(0).uniform(0, 8, (200, 2))
    assert np.hypot(*(placed(rows, grid, grid) - rows).T).max() < 0.2
    np.testing.assert_allclose(placed(grid, grid, grid), grid, atol=1e-2)


def test_a_sample_past_the_last_node_is_drawn_past_it(grid):
    near, far = placed([[9, 4], [10, 4]], grid, grid)
    assert 8 < near[0] < far[0] <= 10


def test_a_sample_between_the_sides_of_a_tear_is_drawn_on_one_of_them(grid):
    torn = grid + [20, 0] * (grid[:, :1] > 4)
    x = placed([[across, 4.2] for across in np.linspace(4, 5, 21)], grid, torn)[:, 0]
    assert ((x < 5) | (x > 24)).all()


def test_a_state_with_one_node_keeps_its_samples(grid):
    place = placed([[30.3, 0.3]], [*grid, [30, 0]], [*grid, [-15, -15]])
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
    for stop in range(1000, len(values) + 1, 500):
        places, _ = map_.update(stream[stop - 500 : stop])
        scores.append(map_.view("name", stream[stop - 500 : stop]).quality.trustworthiness)
        spread = values[:stop].std(axis=0)
        winner = cdist(values[stop - 1 : stop] / spread, map_.nodes / spread).argmin()
        gaps.append(np.hypot(*(places[-1] - map_.positions[winner])) / width(map_.positions))
    assert min(scores) > 0.9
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
