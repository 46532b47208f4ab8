"""Faults are found, blamed on the right channel, and grouped into incidents."""

import numpy as np
import pytest

from tests.scoring.streams import guilty, machine, monitor, noise, run, weather
from tests.streams import simulated
from topostream_client.plant import CHANNELS, Fault, Plant


@pytest.mark.parametrize("channels", [1, 4, 50, 300])
def test_noise_is_quiet_at_any_width(channels):
    points = run(noise(4000, channels))
    assert points.outlier.sum() <= 2
    assert 0.15 < np.nanmedian(points.score) < 0.47


@pytest.mark.parametrize("stream", [noise, machine, weather])
def test_a_spike_is_one_outlier_and_one_incident(stream):
    values = stream(1200)
    healthy = values[1000, 2]
    values[1000, 2] += 15
    points = run(values, t=np.arange(1200.0), baseline=900)
    assert np.flatnonzero(points.outlier).tolist() == [1000]
    (incident,) = points.incidents
    assert (incident.id, incident.end_seq, incident.start, incident.end) == (1001, 1001, 1000, 1000)
    assert (incident.resolution, incident.peak_score) == ("recovered", points.score[1000])
    blame = incident.channels[0]
    assert (blame.name, blame.observed) == ("c", values[1000, 2])
    assert blame.share > 0.9
    assert blame.expected == pytest.approx(healthy, abs=3 if stream is noise else 0.6)


@pytest.mark.parametrize(
    ("stream", "size"), [(noise, 3), (noise, 30), (machine, 1), (machine, -8), (weather, 8)]
)
def test_a_lasting_step_is_not_learned_and_ends_promptly(stream, size):
    healthy = stream(3000)
    values = healthy.copy()
    values[2000:2800, 1] += size
    points = run(values)
    assert points.outlier[2010:2800].mean() > 0.99
    assert not points.outlier[2820:3000].any()
    (incident,) = [each for each in points.incidents if 2000 < each.id < 3000]
    assert (incident.channels[0].name, incident.resolution) == ("b", "recovered")
    tolerance = 0.3 if stream is weather else 0.15  # nothing tells how the weather has moved
    assert abs(np.mean(points.expected[2500:2800] - healthy[2500:2800, 1])) < tolerance * abs(size)


@pytest.mark.parametrize("stream", [noise, machine, weather])
@pytest.mark.parametrize("length", [1, 60])
def test_a_worse_fault_scores_higher(stream, length):
    trained, values = monitor(), stream(1500 + length)
    trained.update(values[:1500])
    sizes = [6, 8, 12, 30, 100, 1e3, 1e6, 1e9]
    scores = [trained.project(values[1500:] + size * np.eye(6)[3]).score[-1] for size in sizes]
    assert np.all(np.diff(scores) > 0)
    assert scores[-1] < 1


def drift(column):
    return column + np.linspace(0, 6, len(column))


def louder(column):
    return column + 2 * noise(len(column), 1, seed=5)[:, 0]


def stuck(column):
    return np.full_like(column, column[0])


@pytest.mark.parametrize("fault", [drift, louder, stuck, np.negative])
def test_each_kind_of_fault_is_one_incident_on_the_right_channel(fault):
    values = machine(2000)
    values[1200:1500, 4] = fault(values[1200:1500, 4])
    points = run(values)
    assert guilty(points) == ["e"]
    assert points.outlier[1200:1500].mean() > 0.7  # a negated value near 0 is still right
    assert not points.outlier[1530:].any()


@pytest.mark.parametrize(
    ("fault", "signal"), [(stuck, "stuck"), (np.zeros_like, "stuck"), (drift, "level")]
)
def test_a_channel_without_partners_is_watched_too(fault, signal):
    values = noise(1500)
    values[1200:, 0] = fault(values[1200:, 0])
    (incident,) = run(values).incidents
    assert (incident.channels[0].name, incident.signal, incident.end) == ("a", signal, None)


@pytest.mark.parametrize(("second", "pause"), [(1, 40), (4, 8)])
def test_a_second_fault_right_after_the_first_is_its_own_incident(second, pause):
    values = noise(1500)
    values[1000:1200, 1] += 40
    values[1200 + pause : 1300, second] += 8
    points = run(values)
    assert guilty(points) == ["b", "abcdef"[second]]
    assert points.incidents[1].id == 1201 + pause


def test_a_recurring_fault_is_found_every_time():
    values = machine(6000)
    for start in range(1000, 6000, 500):
        values[start : start + 150, 0] += 2
    assert guilty(run(values)) == ["a"] * 10


def test_spikes_close_together_are_one_incident():
    values = noise(1500)
    values[1000:1200:10, 5] += 12
    (incident,) = run(values).incidents
    assert (incident.id, incident.end_seq) == (1001, 1191)


def test_a_departure_from_the_cycle_needs_the_period():
    values = 5 * np.sin(np.arange(2000) * 2 * np.pi / 100)[:, None] + 0.3 * noise(2000, 1)
    values[1500:1600] = 0.3 * noise(100, 1, seed=1)  # the machine does not start
    assert run(values).outlier[1500:1600].mean() < 0.3
    points = run(values, period=100)
    (incident,) = points.incidents
    assert incident.signal == "cycle"
    assert points.expected[1525] == pytest.approx(5, abs=0.5)


@pytest.mark.parametrize("period", [None, "1d"])
def test_the_simulated_plant_is_quiet_when_healthy(period):
    plant = Plant(seed=3).read(0, 8000)
    assert run(plant.values, plant.t, period=period).outlier.mean() < 0.005


@pytest.mark.parametrize("kind", ["step", "drift", "spike", "noise", "stuck", "decoupled"])
def test_the_simulated_plants_faults_are_named(kind):
    plant = Plant(seed=4, faults=[Fault(kind, "Pump current", 1500, 200)]).read(0, 1800)
    points = run(plant.values, plant.t, period="1d")
    assert set(guilty(points)) == {str(CHANNELS.index("Pump current"))}


@pytest.mark.parametrize("second", [1, 2, 3, 4])
def test_two_faults_on_channels_that_predict_each_other_both_go_on(second):
    load = np.sin(np.arange(3300) * np.pi / 120) + 0.3 * np.sin(np.arange(3300) * np.pi / 38)
    values = load[:, None] + 0.04 * noise(3300, 5)
    values[3000:, 0] += 1.2
    values[3150:, second] -= 2
    assert [(each.id, each.end_seq) for each in run(values).incidents] == [
        (3001, None),
        (3151, None),
    ]


def test_a_bout_of_noise_is_not_learned():
    values = machine(6000)
    for start in range(1000, 6000, 1000):
        values[start : start + 60, 2] += 3 * noise(60, 1, seed=start)[:, 0]
    points = run(values)
    assert [each.resolution for each in points.incidents] == ["recovered"] * 5
    assert points.outlier[5000:5060].mean() > 0.6


def test_an_oscillation_stays_flagged_through_its_zero_crossings():
    values = noise(1300)
    values[600:, 3] += 15 * np.sin(np.arange(700) / 4)
    points = run(values)
    assert guilty(points) == ["d"]
    assert points.outlier[650:].mean() > 0.95


@pytest.mark.parametrize("seed", range(4))
def test_a_faults_first_sample_does_not_reach_its_partners_through_their_averages(seed):
    values, t = simulated(400, 3, seed, faults=[(300, 20, 0)])
    (incident,) = run(values, t, baseline=200).incidents
    assert [blame.name for blame in incident.channels] == ["a"]
    assert incident.end_seq == 320
