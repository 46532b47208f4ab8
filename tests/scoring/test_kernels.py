"""Each signal's kernel, against its equation in plain NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from tests.scoring.streams import MIDNIGHT, machine, monitor, noise, weather
from topostream.scoring import drift, inputs, novelty, readout, selection, tuning
from topostream.scoring.peaks import PEAKS
from topostream.scoring.records import CYCLE, LEVEL, RELATION, SPIKE, STUCK
from topostream.scoring.rungs import BLOCK


def trained(values, t=None, **settings):
    """A monitor that has taken `values`, its scorer's model, and the values in standard units."""
    owner = monitor(values.shape[1], **settings)
    points = owner.update(values, t)
    assert not points.outlier.any()
    model = owner._pipeline.scorer._model
    source = model.channels["source"]
    return owner, model, (values - source["origin"]) / source["unit"]


def leaky(values, span):
    """A leaky mean that starts at the first value."""
    return values[0] + lfilter([1 / span], [1, 1 / span - 1], values - values[0], axis=0)


def test_the_spike_error_is_that_of_a_first_order_prediction():
    _, model, z = trained(machine(900))
    level = leaky(z, 8)[:-1]
    lag = z[:-1] - level
    ahead = z[1:] - level
    carry = (lag * ahead)[:-1].sum(axis=0) / (lag**2)[:-1].sum(axis=0)
    error = ahead[-1] - carry.clip(0, 1) * lag[-1]
    assert model.channels["error"][:, SPIKE] == pytest.approx(error, abs=1e-8)


def test_each_rung_is_a_mean_of_the_one_below_taken_a_quarter_as_often():
    _, model, z = trained(noise(4097, 2))
    below = z
    for rung in range(1, 6):
        means = []
        for value in below if rung == 1 else below[3::4]:
            last = means[-1] if means else value
            means.append(last + (value - last) / min(len(means) + 1, 4))
        below = np.array(means)
        assert model.tests["mean"][:, LEVEL, rung] == pytest.approx(below[-1], abs=1e-9)
    means = model.tests["mean"][:, LEVEL]
    assert model.tests["departure"][:, LEVEL, 1] == pytest.approx(means[:, 1] - means[:, 3])


def test_a_limit_follows_from_the_errors_of_blocks_that_are_past():
    owner, model, z = trained(noise(640, 1), baseline=640)
    first = model.histories[0, SPIKE, 0].copy()
    errors = []
    for value in noise(3200, 1, seed=1):
        owner.update(value[None])
        errors.append(model.channels["error"][0, SPIKE])
    learned = np.array(errors[:-BLOCK])
    history = model.histories[0, SPIKE, 0]
    variance = (first["variance"] * len(z) + (learned**2).sum()) / (len(z) + len(learned))
    assert history["variance"] == pytest.approx(variance)
    blocks = abs(learned).reshape(-1, BLOCK).max(axis=1)
    peaks = np.sort([*first["peaks"], *blocks])[::-1][:PEAKS]
    assert history["peaks"] == pytest.approx(peaks, rel=0.04)  # they fade
    peaks = history["peaks"]
    constants = tuning.DEFAULTS
    limit = max(constants["sigmas"] * variance**0.5, constants["margin"] * peaks[1])
    assert 1 / model.tests["inverse_limit"][0, SPIKE, 0] == pytest.approx(limit, rel=0.02)


def features_of(z):
    lags = [leaky(z, 1 / min(1 / least, 60 / seconds)) for seconds, least in LAGS]
    before = [np.vstack([z[:1], lag[:-1]]) for lag in lags]  # as a prediction has them
    return np.stack([z, z**2, *before], axis=2).reshape(len(z), -1)


LAGS = ((180, 2), (900, 6), (4500, 24))


def test_the_readout_is_least_squares_on_its_chosen_inputs():
    _, model, z = trained(machine(1500), baseline=1500)
    features = features_of(z)
    covariance = np.cov(features.T, bias=True)
    assert model.moments[0, :-1] == pytest.approx(np.tril(covariance), abs=1e-9)
    for j in range(6):
        selection.refit(model.channels, model.members[0], j, model.groups[0], model.moments[0])
        relation = model.channels["relation"][j]
        chosen = relation["inputs"][: relation["count"]]
        assert len(chosen) >= 2
        assert j not in chosen // readout.FEATURES
        among = covariance[np.ix_(chosen, chosen)]
        weights = np.linalg.solve(among, covariance[chosen, readout.FEATURES * j])
        assert relation["weights"][: len(chosen)] == pytest.approx(weights, abs=2e-3)
        whitening = np.tril(relation["whitening"][: len(chosen), : len(chosen)])
        assert whitening @ among @ whitening.T == pytest.approx(np.eye(len(chosen)), abs=2e-3)


def test_the_relation_error_is_scaled_by_leverage():
    values = machine(1201)
    owner, model, _ = trained(values[:-1])
    relation = model.channels["relation"][0].copy()
    lags = model.features.reshape(6, -1)[:, 2:].copy()
    owner.update(values[-1:])
    z = model.channels["value"]
    used = slice(relation["count"])
    centred = np.c_[z, z**2, lags].ravel()[relation["inputs"][used]] - relation["centres"][used]
    moved = relation["weights"][used] @ centred
    leverage = ((np.tril(relation["whitening"][used, used]) @ centred) ** 2).sum() / 20
    scale = np.hypot(
        relation["deviation"] * (1 + leverage**3) ** 0.5, relation["attenuation"] * moved
    )
    error = (z[0] - relation["centre"] - moved) / scale
    assert model.channels["error"][0, RELATION] == pytest.approx(error)


def test_unrelated_channels_get_no_relation():
    _, model, _ = trained(noise(3000))
    assert not model.channels["relation"]["count"].any()


def test_wide_streams_are_grouped_by_likeness():
    loads = noise(500, 4)
    values = loads[:, np.arange(128) % 4] + 0.1 * noise(500, 128, seed=1)
    groups = selection.groups(values)
    assert sorted(groups.ravel()) == list(range(128))
    assert all(len(set(group % 4)) == 1 for group in groups)


def test_the_cycle_is_the_mean_of_earlier_cycles_and_its_error_the_distance_to_it():
    shape = np.sin(np.arange(100) * np.pi / 50)
    values = (5 * np.tile(shape, 8) + 0.3 * noise(800, 1)[:, 0])[:731, None]
    _, model, z = trained(values, period=100)
    curve = np.nanmean(np.pad(z[:-1, 0], (0, 70), constant_values=np.nan).reshape(8, 100), axis=0)
    assert model.curve["mean"][:, 0] == pytest.approx(curve, abs=1e-5)
    around = curve[[28, 30, 32]]
    error = (z[-1, 0] - z[-1, 0].clip(around.min(), around.max())) / (1 + 1 / 7) ** 0.5
    assert model.channels["error"][0, CYCLE] == pytest.approx(error, abs=1e-5)


def test_novelty_is_the_distance_to_the_nearest_ripe_node():
    values = weather(2001)
    owner, model, _ = trained(values[:-1])
    codebook = model.codebook.copy()
    ripe = model.nodes[novelty.MADE] < 2001 - (64 + 2001 / 64)
    owner.update(values[-1:])
    state = model.channels["state"]
    z = (values - model.channels["source"]["origin"]) / model.channels["source"]["unit"]
    rough = abs(np.diff(z, axis=0, prepend=z[:1]))
    means = [
        leaky(rough if is_rough else z, span)[-1]
        for span, is_rough in zip(novelty.SPANS, novelty.ROUGH, strict=True)
    ]
    assert state["features"] == pytest.approx(np.transpose(means), abs=1e-6)
    steps = (codebook - state["features"][..., None]) * state["weights"][..., None]
    distance = np.sqrt((steps**2).mean(axis=(0, 1))[ripe].min())
    learned = model.stream["novelty"][0]
    assert learned["ratio"] * learned["limit"] == pytest.approx(distance, rel=1e-3)


def test_a_burst_is_the_mean_squared_jump_without_the_two_largest():
    values = noise(1001, 8)
    owner, model, _ = trained(values[:-1])
    before = model.channels["jump"].copy()
    owner.update(values[-1:])
    terms = np.sort((model.channels["value"] - before["level"]) ** 2 / before["variance"])
    learned = model.stream["burst"][0]
    assert learned["ratio"] ** 2 * learned["limit"] == pytest.approx(terms[:-2].sum() / 8, rel=1e-4)


def test_stuck_evidence_grows_with_the_run():
    owner, model, _ = trained(noise(1000, 1))
    for run in range(6):
        own = model.channels["stuck"][0]
        limit = max(own["limit"], 10) / own["bending"]
        owner.update([[0.25]])
        assert model.channels["evidence"][0, STUCK] == pytest.approx(2 * run / (run + limit))


def quantities(readings, kind, automatic=False):
    sources = np.zeros(1, inputs.INPUT)
    sources["reading"] = np.nan
    sources["kind"] = kind
    sources["automatic"] = automatic
    out = np.empty((len(readings), 1))
    inputs.quantities(np.array(readings, float)[:, None], np.full(len(readings), 2.0), sources, out)
    return out[:, 0], sources["kind"][0]


def test_a_counter_gives_its_rate_across_holes_and_none_across_a_reset():
    rates, _ = quantities([10, 14, np.nan, 26, 3, 5], inputs.COUNTER)
    np.testing.assert_array_equal(rates, [np.nan, 2, np.nan, 3, np.nan, 1])


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=20))
def test_an_angle_is_within_half_a_turn_of_its_origin(angles):
    turns, _ = quantities(angles, inputs.ANGLE)
    assert (abs(turns) <= 180).all()
    assert np.cos(np.radians(turns - angles)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("readings", "kind"),
    [
        (np.cumsum(np.random.default_rng(0).poisson(3, 500)), inputs.COUNTER),
        (np.arange(500) % 200, inputs.COUNTER),
        (np.linspace(3, 4, 500), inputs.GAUGE),
        (weather(500)[:, 0], inputs.GAUGE),
        (np.arange(500) % 2, inputs.GAUGE),
    ],
)
def test_counters_are_told_from_gauges(readings, kind):
    assert quantities(readings, inputs.GAUGE, automatic=True)[1] == kind


def test_drift_is_told_from_a_step_and_from_a_change_that_has_stopped():
    scatter = 0.1 * noise(100, 1)[:, 0]
    ramp = np.maximum(np.arange(100) - 69.5, 0) / 10
    found = drift.fit(np.float32(scatter + ramp), 3600.0)
    assert (found.slope * 3600, found.size) == pytest.approx((0.1, 3.0), rel=0.1)
    for other in (0 * ramp, ramp > 0, np.minimum(ramp, 0.8)):
        assert drift.fit(np.float32(scatter + other), 3600.0) is None


def test_the_usual_step_ignores_gaps_and_counts_repeated_times():
    t = MIDNIGHT + np.arange(1000) // 4 + 9000.0 * (np.arange(1000) > 300)
    _, model, _ = trained(noise(1000, 1), t, baseline=1000)
    assert model.stream["pace"]["step"][0] == pytest.approx(0.25, rel=0.1)
