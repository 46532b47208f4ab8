"""What becomes normal, and when."""

import numpy as np
import pytest

from tests.scoring.streams import guilty, machine, monitor, noise, run, weather


@pytest.mark.parametrize("stream", [noise, machine])
def test_seasons_are_followed(stream):
    season = 6 * np.sin(np.arange(30_000) * 2 * np.pi / 20_000)
    assert run(stream(30_000) + season[:, None]).outlier.mean() < 0.002


def test_long_tails_are_learned():
    values = np.random.default_rng(0).standard_t(3, size=(20_000, 6))
    assert run(values).outlier.mean() < 0.003


def test_a_drift_out_of_a_wandering_channels_range_is_noticed():
    values = weather(10_300)
    values[10_000:, 2] += np.linspace(0, 8, 300)
    assert guilty(run(values))[-1] == "c"
    assert run(values).outlier[10_000:].any()


def test_wandering_channels_seldom_alarm():
    assert run(weather(20_000)).outlier.mean() < 0.02


@pytest.mark.parametrize("channels", [1, 6])
def test_states_shown_before_raise_no_alarm_even_after_a_long_stay(channels):
    states = 15 * noise(3, channels, seed=1)
    stays = [(0, 150), (1, 100), (2, 100), (0, 150), (2, 700), (1, 20_000), (0, 40), (2, 300)]
    values = np.vstack([np.tile(states[state], (length, 1)) for state, length in stays])
    points = run(values + noise(len(values), channels))
    assert not points.outlier[:21_200].any()
    # Limits fade, so each first jump after so long a stay may alarm for a moment.
    assert len(points.incidents) <= 2
    assert points.outlier.sum() <= 10


def test_a_fault_within_the_range_of_the_states_is_found():
    values = 10 * (np.arange(3000) // 100 % 2)[:, None] + noise(3000)
    values[2410:2490, 2] += 6
    assert guilty(run(values)) == ["c"]


def step(values):
    values[:, 1] += 10


def small_step(values):
    values[:, 1] += 3


def louder(values):
    values[:, 1] *= 6


def stuck(values):
    values[:, 1] = 0.3


@pytest.mark.parametrize("stream", [noise, machine])
@pytest.mark.parametrize("change", [step, small_step, louder, stuck])
def test_an_accepted_state_is_normal_and_so_is_the_old_one(stream, change):
    values, model = stream(5000), monitor()
    change(values[1000:2500])
    change(values[3000:3500])
    values[4500:, 1] -= 60
    opened = model.update(values[:1300]).incidents[-1]
    (closed,) = model.accept()
    assert (closed.id, closed.resolution, closed.end_seq) == (opened.id, "accepted", 1300)
    assert model.incident is None
    after = model.update(values[1300:])
    # A step within the noise takes a few samples to be recognised as the known one.
    assert after.outlier[:3200].sum() <= (20 if change is small_step else 3)
    assert after.outlier[3200:].all()


def test_accepting_a_step_keeps_the_channel_sensitive():
    values, model = noise(2000), monitor()
    values[1000:, 1] += 50
    values[1500:, 1] += 4
    model.update(values[:1200])
    model.accept()
    assert model.update(values[1200:]).outlier[320:].all()


def test_a_lasting_state_is_accepted_after_the_stated_stretch():
    values = noise(3000)
    values[1000:, 1] += 10
    points = run(values, accept_after=300)
    (incident,) = points.incidents
    assert (incident.id, incident.end_seq) == (1001, 1300)
    assert incident.resolution == "accepted_automatically"
    assert not points.outlier[1300:].any()


def test_where_channels_wander_a_small_step_fades_unless_acceptance_is_off():
    values = weather(4000)[:, :2]
    values[3000:, 1] += 1.5
    assert [each.resolution for each in run(values).incidents] == ["accepted_automatically"]
    assert run(values).outlier[3000:].sum() < 200
    assert run(values, accept_after=None).incidents[0].resolution != "accepted_automatically"


def test_a_frequent_state_becomes_a_habit():
    lights = 400.0 * (np.arange(8000) % 1440 > 800)
    values = np.column_stack([weather(8000)[:, 0], lights + noise(8000, 1)[:, 0]])
    assert run(values, accept_after=None).outlier[lights > 0].all()
    points = run(values)
    assert points.outlier[810:1440].all()
    assert points.outlier[3000:].mean() < 0.01


def test_a_frozen_model_neither_follows_nor_accepts():
    values = noise(6000) + np.linspace(0, 6, 6000)[:, None]
    following, frozen = monitor(accept_after=100), monitor(accept_after=100)
    frozen.update(values[:500])
    frozen.frozen = True
    assert not following.update(values).outlier[-1000:].any()
    assert frozen.update(values[500:]).outlier[-1000:].all()


def test_relearning_closes_the_incident_and_starts_again():
    values, model = noise(2500), monitor()
    values[1000:] += 10
    model.update(values[:1100])
    assert [each.resolution for each in model.relearn()] == ["relearned"]
    points = model.update(values[1100:])
    assert np.isnan(points.score[:500]).all()
    assert points.score[500:].max() < 0.5


@pytest.mark.parametrize("threshold", [0.05, 0.3, 0.95])
def test_the_threshold_decides_outliers_and_leaves_the_scores_alone(threshold):
    values, model = machine(3000), monitor()
    values[1200:1400, 0] += 2
    model.update(values[:1000])
    model.configure(model.settings.patched({"threshold": threshold}))
    points = model.update(values[1000:])
    assert np.array_equal(points.score, run(values).score[1000:])
    assert np.array_equal(points.outlier, points.score > threshold)


def test_a_hold_below_a_raised_threshold_ends_too():
    values = noise(2000)
    values[1000:, 0] += 4
    points = run(values, threshold=0.99, accept_after=200)
    assert points.score[1300] > 0.5 > points.score[1500:].max()


def test_a_period_can_be_set_on_a_live_stream():
    values, model = (
        5 * np.sin(np.arange(3000) * np.pi / 50)[:, None] + noise(3000, 1) / 3,
        monitor(1),
    )
    values[2500:2600] = noise(100, 1) / 3
    model.update(values[:1000])
    model.configure(model.settings.patched({"period": 100}))
    assert [each.signal for each in model.update(values[1000:]).incidents] == ["cycle"]


def test_a_short_baseline_gains_partners_later():
    values = machine(3000)
    values[2500:2700, 2] *= -1
    assert guilty(run(values, baseline=20))[-1:] == ["c"]


def test_a_run_of_large_faults_does_not_hide_a_small_one():
    healthy = noise(9000)
    healthy[8500:8505, 4] += 7
    values = healthy.copy()
    for turn, start in enumerate(range(1000, 7000, 300)):
        values[start : start + 40, turn % 3] += 5 * (turn + 3)
    assert run(values).score[8500] == pytest.approx(run(healthy).score[8500], abs=0.02)
