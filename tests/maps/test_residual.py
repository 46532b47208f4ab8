"""The residual map on a stream: what it finds, and what it puts up with."""

import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pydantic import ValidationError

from benchmarks.simulated import CONTACTS, array, changed, resonant
from topostream import Monitor
from topostream.maps import Residual
from topostream.maps.shared.linalg import procrustes
from topostream.persistence import codec
from topostream.samples import Samples


def watching(channels, baseline=500, **options):
    return Monitor(channels, baseline=baseline, maps=["residual"], residual=options)


def windows_of(values, baseline=500, **options):
    monitor = watching(values.shape[1], baseline, **options)
    monitor.update(values)
    return monitor.view("residual").windows


def column(windows, name, after=0, until=np.inf):
    return np.array([getattr(each, name) for each in windows if after < each.seq <= until])


def places(windows, **span):
    return np.column_stack([column(windows, name, **span) for name in "xy"])


@pytest.mark.parametrize(
    ("kind", "channels", "cause", "named"),
    [
        ("correlated", 3, "correlation", ["0", "2"]),
        ("two-valued", 1, "shape", ["0"]),
        ("quieter", 2, "size", ["0"]),
    ],
)
def test_it_finds_and_names_what_the_score_misses(kind, channels, cause, named):
    monitor = watching(channels)
    points = monitor.update(resonant(changed(kind, channels, 3000, 1500, seed=1)))
    view = monitor.view("residual")
    found = view.windows
    assert points.outlier[1500:].mean() < 0.01
    assert list(column(found, "seq")) == list(range(100, 3001, 100))
    assert column(found, "surprise", until=1500).max() < 3
    # Two fits come after the change, and neither hides it.
    assert column(found, "surprise", after=1500).min() > 3
    assert (found[-1].cause, found[-1].channels) == (cause, named)
    x, y, density = map(np.array, (view.surface.x, view.surface.y, view.surface.density))
    assert density.sum() * (x[1] - x[0]) * (y[1] - y[0]) == pytest.approx(1, abs=0.02)
    under = np.array([density[abs(y - w.y).argmin(), abs(x - w.x).argmin()] for w in found])
    assert np.median(under[15:]) < 0.1 * np.median(under[:15])


@pytest.mark.parametrize("method", ["nns", "tns", "plle", "piso", "pwnm"])
def test_a_fault_leaves_the_known_places_at_once(method):
    values = resonant(changed("none", 2, 1400, 0, seed=2))
    values[1300:, 1] *= 6
    *usual, loud = windows_of(values, 1200, method=method)
    known = places(usual)
    assert np.hypot(*(known - [loud.x, loud.y]).T).min() > 0.5 * np.ptp(known, axis=0).max()
    assert loud.spread > 3 > 1.3 > column(usual, "spread").max()


def test_the_spectrum_is_an_option():
    values = changed("none", 1, 1400, 0, seed=3)
    values[1200:, 0] = 0.4 * values[1200:, 0] + 1.3 * np.sin(np.arange(200) * 1.4)
    plain, spectral = (windows_of(values, 1200, window=200, spectral=w)[-1] for w in (0, 0.5))
    assert spectral.cause == "spectrum"
    assert spectral.surprise > 3
    assert spectral.surprise > plain.surprise


def test_the_order_is_chosen_on_left_out_error_and_the_bases_learn_a_curve():
    rng = np.random.default_rng(0)
    echo, chaos = rng.normal(size=(1000, 1)), np.full((1000, 1), 0.3)
    for i in range(6, 1000):
        echo[i] += 0.8 * echo[i - 6]
        chaos[i] = 3.9 * chaos[i - 1] * (1 - chaos[i - 1])
    first, second = (
        Residual().fit(each).view("residual", Samples.evenly_spaced(each)).prediction
        for each in (echo, chaos)
    )
    assert first.order == 6
    assert first.errors[first.orders.index(6)] < 0.7 * first.errors[0]
    assert min(second.errors) < 0.05  # a straight line leaves about 0.9


@pytest.fixture(scope="module")
def long_run():
    """Views of 480 short windows, of which number 50 is loud, and all after number 250 are."""
    values = changed("none", 1, 9600, 0, seed=4)
    values[980:1000] *= 30
    values[5000:] *= 8
    monitor, views, sizes = watching(1, window=20, patience=40, horizon=2048), [], []
    for part in np.split(values, 12):
        monitor.update(part)
        views.append(monitor.view("residual"))
        sizes.append(len(codec.dump(monitor.atlas.state())))
    return views, sizes


def test_surprise_is_fixed_on_arrival_and_the_strangest_are_kept(long_run):
    views, seen = long_run[0], {}
    for view in views:
        for window in view.windows + view.strangest:
            assert seen.setdefault(window.seq, window.surprise) == window.surprise
    assert len(views[-1].windows) == 256
    assert 1000 in column(views[-1].strangest, "seq")


def test_a_lasting_change_is_strange_for_its_patience_and_then_learned(long_run):
    last = long_run[0][-1].windows
    assert column(last, "surprise", after=5000, until=5800).min() > 3
    assert (column(last, "surprise", after=8600) > 3).mean() < 0.05


def test_new_layouts_lie_over_the_old_and_the_state_stops_growing(long_run):
    views, sizes = long_run
    for old, new in pairwise(views[1:6]):
        turn = procrustes(places(new.windows, until=old.seq), places(old.windows))
        assert turn[[0, 1], [0, 1]].min() > 0.98
    assert views[-1].layout > views[0].layout
    assert max(sizes[9:]) < 1.2 * max(sizes[6:9])


def test_a_point_is_where_the_latest_complete_window_is():
    values, monitor = changed("none", 2, 1010, 0, seed=5), watching(2)
    points = monitor.update(values)
    found = monitor.view("residual").windows
    now = np.column_stack([points.residual_x, points.residual_y])
    np.testing.assert_allclose(now[[999, 1009]], [places(found)[-1]] * 2, atol=1e-3)
    assert (now[998] != now[999]).all()
    anew = monitor.placed_anew(points)
    np.testing.assert_allclose(anew.residual_x[99::100], column(found, "x"), atol=1e-3)
    assert np.isfinite(anew.residual_x).all()


def test_a_fit_takes_one_step_for_each_sample():
    stream = Samples.evenly_spaced(changed("none", 16, 600, 0, seed=6))
    map_ = Residual.started(stream[:500], Residual().options, 0, 1)
    tried = []
    for part in (stream[500:520], stream[520:]):
        map_.update(part)
        tried.append(len(map_.view("residual", stream[:0]).prediction.orders))
    assert tried == [1, 8]


def untidy(kind, count=1500):
    rng = np.random.default_rng(7)
    values = resonant(rng.normal(size=(count, 4)))
    if kind == "holes":
        values[700:][rng.random((count - 700, 4)) < 0.1] = np.nan
    elif kind == "constant and copied":
        values[:, 1], values[:, 2] = 7.0, 2 * values[:, 3]
    elif kind == "rare, dead and late":
        values[np.arange(count) % 5 > 0, 1] = values[800:, 2] = values[:900, 3] = np.nan
    elif kind == "a wild baseline":
        values[10, :2] = 1e300, -1.7e308
    elif kind == "silence":
        values[750:1050] = np.nan
    elif kind == "a counter":
        values[:, 1] += 50 * np.arange(count)
    return values


@pytest.mark.parametrize(
    "kind",
    [
        "holes",
        "constant and copied",
        "rare, dead and late",
        "a wild baseline",
        "silence",
        "a counter",
    ],
)
def test_an_untidy_stream_is_no_surprise_and_hides_no_fault(kind):
    values = untidy(kind)
    values[1400:, 0] *= 4
    found = windows_of(values)
    assert column(found, "surprise", after=500, until=1400).max() < 3
    assert (found[-1].surprise > 6, found[-1].channels) == (True, ["0"])


@pytest.mark.parametrize("seed", range(6))
def test_a_valve_does_not_hide_a_change_in_other_channels(seed):
    values = resonant(changed("correlated", 3, 4000, 3400, seed=seed))
    values[:, 1] = np.cumsum(np.random.default_rng(seed).random(4000) < 0.005) % 2
    assert column(windows_of(values), "surprise", after=3400).min() > 3


@pytest.mark.parametrize("sensors", [4, 7])
@pytest.mark.parametrize("fault", ["none", "detached", "reversed"])
def test_of_sensors_that_measure_one_thing_the_one_that_does_not_is_odd(sensors, fault):
    rng = np.random.default_rng(0)
    signal, other = resonant(rng.normal(size=(1200, 2))).T
    values = signal[:, None] + rng.normal(0, 0.3, (1200, sensors))
    values[:, 2] += {"none": 0, "detached": other - signal, "reversed": -2 * signal}[fault]
    strange = np.flatnonzero(column(windows_of(values, by="channel"), "surprise") > 3)
    assert strange.tolist() == ([] if fault == "none" else [2])


def test_nothing_is_predicted_across_a_gap():
    values, t = untidy("tidy", 800).cumsum(axis=0), np.arange(800.0)
    values[650:] += 500
    surprises = []
    for pause in (0, 1e5):
        monitor = watching(4)
        monitor.update(values, 1.7e9 + t + pause * (t >= 650))
        surprises.append(monitor.view("residual").windows[6].surprise)
    assert surprises[0] > 6 > 3 > surprises[1]


def test_a_constant_channel_that_moves_is_named():
    values = untidy("constant and copied", 700)
    values[650:, 1] += 1e-3
    last = windows_of(values)[-1]
    assert (last.surprise > 6, last.channels) == (True, ["1"])


@pytest.mark.parametrize(("baseline", "window"), [(20, 8), (20, 100), (500, 700)])
def test_a_baseline_of_few_windows_or_none(baseline, window):
    values = changed("none", 2, 4 * window + baseline // window * window, 0, seed=8)
    values[-window:] *= 20
    *usual, loud = windows_of(values, baseline, window=window)
    assert column(usual, "surprise").max() < 3 < loud.surprise


def test_more_channels_than_a_window_has_samples():
    values = changed("none", 200, 360, 0, seed=9)
    values[300:, 17] = 0.95 * values[300:, 150] + 0.312 * values[300:, 17]
    *usual, last = windows_of(values, 240, window=60)
    assert column(usual, "surprise").max() < 3 < last.surprise
    assert last.channels == ["17", "150"]


@pytest.mark.parametrize("by", ["window", "channel"])
def test_a_channel_added_later_counts_and_survives_a_restart(by):
    values, monitor = changed("none", 6, 1700, 0, seed=10), watching(5, 300, by=by)
    values[1500:, 5] *= 5
    monitor.update(values[:730, :5])
    monitor.add_channels(["new"])
    monitor.update(values[730:1060])
    twin = Monitor.load(monitor.save())
    assert twin.update(values[1060:]).residual_x.tobytes() == (
        monitor.update(values[1060:]).residual_x.tobytes()
    )
    monitor.update(values[1500:1600])
    strangest = max(monitor.view("residual").windows, key=lambda each: each.surprise)
    assert (strangest.surprise > 6, strangest.channels) == (True, ["new"])


@pytest.mark.parametrize("by", ["window", "channel"])
def test_a_frozen_map_still_judges(by):
    values, monitor = changed("none", 5, 900, 0, seed=11), watching(5, by=by)
    values[500:, 3] *= 5
    monitor.update(values[:500])
    monitor.frozen = True
    assert set(monitor.update(values[500:]).residual_layout) == {1}
    strangest = max(monitor.view("residual").windows, key=lambda each: each.surprise)
    assert (strangest.surprise > 6, strangest.channels) == (True, ["3"])


def test_by_channel_finds_both_contacts_in_a_simulated_array():
    found = windows_of(array(650, seed=0), by="channel", noise="compound", spectral=0.5)
    assert [each.channels for each in found] == [[str(beam)] for beam in range(33)]
    assert set(np.argsort(column(found, "surprise"))[-2:]) == set(CONTACTS)
    at = places(found)
    out = np.hypot(*(at - np.median(at, axis=0)).T)
    assert set(np.argsort(out)[-2:]) == set(CONTACTS)
    assert np.hypot(*np.subtract(*at[list(CONTACTS)])) > 4 * np.median(out)


def test_alone_on_plain_arrays():
    values = changed("louder", 3, 900, 800, seed=12)
    whole, parts = Residual(window=50).partial_fit(values), Residual(window=50)
    for part in np.array_split(values, 4):
        assert parts.partial_fit(part).transform(values[:50]).shape == (50, 2)
    assert whole.windows == parts.windows
    assert np.isfinite(whole.transform(values)).all()
    with pytest.raises(ValueError, match="expected 3 channels, got 2"):
        whole.transform(values[:, :2])
    with pytest.raises(ValueError, match="nothing has been learned"):
        Residual().transform(values)


@settings(max_examples=12)
@given(
    arrays(float, (70, 3), elements=st.floats()),
    st.sampled_from(["nns", "tns", "plle", "piso", "pwnm"]),
    st.sampled_from(["window", "channel"]),
    st.sampled_from(["simple", "compound"]),
    st.sampled_from([0.0, 1.0]),
)
def test_any_numbers_give_finite_windows(values, method, by, noise, spectral):
    options = Residual(window=8, method=method, by=by, noise=noise, spectral=spectral).options
    stream = Samples.evenly_spaced(values)
    map_ = Residual.started(stream[:20], options, 0, 1)
    assert np.isfinite(map_.update(stream[20:])[0]).all()
    view = map_.view("residual", stream)
    assert np.isfinite([(w.x, w.y, w.spread, w.surprise) for w in view.windows]).all()
    assert np.isfinite(view.surface.density).all()


@pytest.mark.parametrize(
    "option", [{"window": 2}, {"window": 10**9}, {"method": "pca"}, {"spectral": 2}, {"by": "day"}]
)
def test_absurd_options_are_refused_by_name(option):
    with pytest.raises(ValidationError, match=f"residual.{next(iter(option))}"):
        watching(2, **option)


def test_a_stream_without_it_does_not_even_import_it():
    code = (
        "import sys, numpy, topostream;"
        "topostream.Monitor(1, baseline=20).update(numpy.arange(30.0)[:, None]);"
        "sys.exit('topostream.maps.residual' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
