"""What every registered map must do."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.maps.feeds import PERIOD, Case, cases, feed, run, width
from topostream.maps.shared.linalg import procrustes
from topostream.persistence import codec
from topostream.quality import trustworthiness
from topostream.samples import Samples
from topostream.schema.maps import MAP_NAMES

every_setting = pytest.mark.parametrize("case", cases(), ids=str)
every_map = pytest.mark.parametrize("case", [Case(name) for name in MAP_NAMES], ids=str)
# A map of windows keeps other neighbours. test_residual.py asks the same of it in its own terms.
of_samples = [case for case in cases() if not case.settings.windowed]
every_setting_of_samples = pytest.mark.parametrize("case", of_samples, ids=str)
every_map_of_samples = pytest.mark.parametrize(
    "case", [case for case in of_samples if not case.options], ids=str
)


def samples(values, first=1):
    return Samples.evenly_spaced(values, PERIOD, first)


def untidy(count):
    values, rng = feed(count), np.random.default_rng(1)
    values[rng.random(values.shape) < 0.02] = np.nan
    values[340:345], values[400, 1], values[600:, 2] = np.nan, 1e300, values[600:, 2] + 3
    stream = samples(values)
    stream.timing["gap"][[350, 610]], stream.timing["on_time"][[351, 352]] = True, False
    return stream


@every_setting
def test_batches_and_restoring_change_no_bit(case):
    long = not case.options
    stream = untidy(2300 if long else 700)
    results = []
    for batch in (1000, 37, 1):
        map_, placed = case.started(stream[:300]), []
        for at in range(300, len(stream), batch):
            placed.append(map_.update(stream[at : at + batch]))
            if batch == 37 and at % 3 == 0:
                map_ = case.restored(codec.dump(map_.state()))
        places, layouts = map(np.concatenate, zip(*placed, strict=True))
        assert np.isfinite(places).all()
        results.append((places.tobytes(), layouts.tobytes(), codec.dump(map_.state())))
    assert results[0] == results[1] == results[2]


@every_setting_of_samples
def test_neighbours_are_kept(case):
    values = feed(1200)
    map_ = case.started(samples(values[:500]))
    places, _ = map_.update(samples(values[500:], 501))
    assert trustworthiness(values[-300:], places[-300:]) > 0.8
    assert map_.view("name", samples(values[-500:], 701)).quality.trustworthiness > 0.75


@every_setting
@pytest.mark.parametrize("kind", ["one channel", "all constant", "two values", "one row"])
def test_the_least_data_gives_finite_places(case, kind):
    values = {
        "one channel": feed(130, 1),
        "all constant": np.full((130, 3), 7.0),
        "two values": np.arange(130.0)[:, None] // 3 % 2 * [1, 5],
        "one row": np.vstack([np.full((19, 4), np.nan), feed(111, 4)]),
    }[kind]
    map_ = case.started(samples(values[:20]))
    assert np.isfinite(map_.update(samples(values[20:], 21))[0]).all()
    assert "NaN" not in str(map_.view("name", samples(values)).model_dump()).replace("nan", "NaN")


@every_map
def test_the_seed_decides(case):
    stream = samples(feed(3000))
    first, again, other = (run(case, stream, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@every_map
def test_looking_changes_nothing(case):
    stream = untidy(900)
    map_ = case.started(stream[:500])
    map_.update(stream[500:800])
    before = codec.dump(map_.state())
    peeked = map_.peek(stream[800:])
    map_.place(stream[:100])
    view = map_.view("name", stream[300:800])
    assert codec.dump(map_.state()) == before
    assert [point.seq for point in view.trail] == list(range(301, 801))
    assert (view.question, view.layout) == (case.settings.question, map_.layout)
    assert np.array_equal(peeked, map_.update(stream[800:], learn=False)[0])


@every_map
def test_a_frozen_map_learns_nothing(case):
    values = feed(1500)
    map_ = case.started(samples(values[:500]))
    before = map_.place(samples(values[:200]))
    _, layouts = map_.update(samples(values[500:] * 3 + 1, 501), learn=False)
    assert np.array_equal(map_.place(samples(values[:200])), before)
    assert set(layouts) == {1}


@every_map
def test_units_do_not_matter(case):
    values = feed(1200)
    values[:, 5], values[900:, 5] = 2.0, 2.5
    converted = values * [1e-200, 1e200, 1000, 1.8, 0.1, 3] + [0, 0, 0, 32, 1000, -1]
    np.testing.assert_allclose(run(case, samples(converted)), run(case, samples(values)), atol=1e-3)


@every_map_of_samples
@pytest.mark.parametrize("row", [10, 700])
def test_a_wild_value_does_no_lasting_harm(case, row):
    values = feed(1500)
    spoiled = values.copy()
    spoiled[row, :2] = 1e300, -1.7e308
    clean, places = (run(case, samples(each))[-300:] for each in (values, spoiled))
    assert trustworthiness(values[-300:], places) > trustworthiness(values[-300:], clean) - 0.03
    assert 0.5 < width(places) / width(clean) < 2


@every_map
def test_empty_rows_teach_nothing(case):
    values = feed(500)
    map_ = case.started(samples(values))
    before = map_.place(samples(values))
    places, _ = map_.update(samples(np.full((1000, 6), np.nan), 501))
    assert np.isfinite(places).all()
    assert (
        trustworthiness(values, map_.place(samples(values)))
        > trustworthiness(values, before) - 0.02
    )


@every_map_of_samples
def test_a_channel_may_die_or_start_late(case):
    values = feed(1500)
    holed = values.copy()
    holed[:800, 0] = holed[600:, 1] = np.nan
    places = run(case, samples(holed))
    assert np.isfinite(places).all()
    assert trustworthiness(values[-300:], places[-300:]) > 0.8


@every_map
def test_a_gap_ends_short_memory(case):
    values = feed(700)
    map_ = case.started(samples(values[:500]))
    values[600, 0] = np.nan
    after = samples(values[600:], 601)
    after.timing["gap"][0] = True
    assert np.array_equal(map_.peek(after), map_.place(after))


@every_map_of_samples
def test_a_fault_leaves_the_known_places(case):
    values = feed(1560)
    map_ = case.started(samples(values[:500]))
    map_.update(samples(values[500:1500], 501))
    known = map_.place(samples(values[:1500]))
    distances = []
    for channel in range(values.shape[1]):
        faulty = values[1500:] + 15 * np.eye(6)[channel]
        places = map_.peek(samples(faulty, 1501))[10:]
        if case.settings.needs_period:
            nearest = np.abs(places - map_.peek(samples(values[1500:], 1501))[10:])[:, 1]
        else:
            nearest = np.linalg.norm(places[:, None] - known, axis=2).min(axis=1)
        distances.append(nearest.min() / width(known))
    # W is one direction, so some channels hardly move it.
    assert (np.median if case.settings.needs_period else min)(distances) > 0.2


@every_map_of_samples
def test_a_steady_stream_holds_still_and_the_state_stops_growing(case):
    values = feed(11_000 if case.settings.needs_period else 6000)
    map_, probes = case.started(samples(values[:500])), samples(values[:240])
    before, moves, sizes = map_.place(probes), [], []
    for at in range(500, len(values), 500):
        map_.update(samples(values[at : at + 500], at + 1))
        places = map_.place(probes)
        moves.append(np.median(np.hypot(*(places - before).T)) / width(places))
        assert procrustes(places, before)[[0, 1], [0, 1]].min() > 0.98
        sizes.append(len(codec.dump(map_.state())))
        before = places
    assert np.median(moves) < 0.02
    assert sizes[-1] < sizes[-3] + 100


@every_map
def test_the_layout_rises_when_places_have_moved(case):
    values = feed(4000)
    values[1000:] = values[1000:, ::-1] * [1, 5, 1, 5, 1, 5] + [9, 0, 0, 9, 0, 0]
    map_ = case.started(samples(values[:500]), layout=7)
    _, layouts = map_.update(samples(values[500:], 501))
    assert layouts[0] == 7 < layouts[-1] <= map_.layout
    assert (np.diff(layouts) >= 0).all()


@every_map_of_samples
def test_a_channel_added_later_counts_and_the_map_does_not_flip(case):
    values = feed(1500)
    map_ = case.started(samples(values[:500, :5]))
    map_.update(samples(values[500:1000, :5], 501))
    layout, before = map_.layout, map_.place(samples(values[:240, :5]))
    map_.widen(samples(values[500:1000], 501))
    map_ = case.restored(codec.dump(map_.state()))
    assert map_.layout == layout + 1
    assert procrustes(map_.place(samples(values[:240])), before)[[0, 1], [0, 1]].min() > 0.9
    map_.update(samples(values[1000:], 1001))
    moved = map_.place(samples(values + np.eye(6)[5])) - map_.place(samples(values))
    assert np.abs(moved).mean() > 0.005 * width(before)
    assert all(len(node.values) == 6 for node in map_.view("name", samples(values)).nodes)


@every_map_of_samples
def test_a_channel_can_leave_and_the_map_does_not_flip(case):
    values = feed(1200)
    kept = np.array([0, 1, 3, 4, 5])
    map_ = case.started(samples(values[:500]))
    map_.update(samples(values[500:1000], 501))
    layout, before = map_.layout, map_.place(samples(values[:240]))
    assert map_.narrow(kept, samples(values[500:1000], 501))
    map_ = case.restored(codec.dump(map_.state()))
    assert map_.layout == layout + 1
    after = map_.place(samples(values[:240, kept]))
    assert procrustes(after, before)[[0, 1], [0, 1]].min() > 0.9
    assert np.isfinite(map_.update(samples(values[1000:, kept], 1001))[0]).all()


@every_map_of_samples
def test_a_thousand_channels(case):
    values = feed(260, 1000)
    map_ = case.started(samples(values[:100]))
    places, _ = map_.update(samples(values[100:], 101))
    assert trustworthiness(values[100:], places) > (0.6 if case.settings.needs_period else 0.8)
    assert len(codec.dump(map_.state())) < 8e6


@every_map_of_samples
def test_alone_on_plain_arrays(case):
    values = feed(900)
    whole, parts = case.alone().partial_fit(values), case.alone()
    for part in np.array_split(values, 7):
        assert parts.partial_fit(part).transform(values[:5]).shape == (5, 2)
    assert np.array_equal(whole.transform(values), parts.transform(values))
    fitted = case.alone().fit(values[:240])
    assert trustworthiness(values[:240], fitted.transform(values[:240])) > 0.85
    assert np.isfinite(fitted.partial_fit(values[240:]).transform(values)).all()
    with pytest.raises(ValueError, match="expected 6 channels, got 2"):
        whole.transform(values[:, :2])
    with pytest.raises(ValueError, match="nothing has been learned"):
        case.alone().transform(values)


@every_map
@settings(max_examples=10, deadline=None)
@given(arrays(float, (120, 2), elements=st.floats()))
def test_any_numbers_give_finite_places(case, values):
    map_ = case.started(samples(values[:20]))
    assert np.isfinite(map_.update(samples(values[20:], 21))[0]).all()
    map_.view("name", samples(values))


def test_importing_the_package_needs_no_compiler():
    code = "import sys, topostream.maps; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
