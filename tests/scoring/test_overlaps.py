"""Faults that overlap, and how their incidents are dated and ended."""

import numpy as np
import pytest

from tests.scoring.streams import MIDNIGHT, machine, monitor, noise, run


def endings(points):
    return [(each.id, each.resolution) for each in points.incidents]


@pytest.mark.parametrize("stream", [noise, machine])
@pytest.mark.parametrize(("channel", "size"), [(1, 10), (3, 100), (5, -10)])
def test_faults_on_different_channels_are_separate_concurrent_incidents(stream, channel, size):
    values = stream(3000)
    values[1000:1600, 0] += 30
    values[1100:1300, channel] += size
    points = run(values)
    assert [(each.id, each.end_seq) for each in points.incidents] == [(1001, 1600), (1101, 1300)]
    named = [[blame.name for blame in each.channels] for each in points.incidents]
    assert named == [["a"], ["abcdef"[channel]]]


@pytest.mark.parametrize("stream", [noise, machine])
def test_a_lasting_step_becomes_a_standing_condition_that_hides_nothing(stream):
    healthy = stream(5000)
    values = healthy.copy()
    values[1000:4500, 0] += 30
    values[3000:3050, 2] += 9
    values[3500:3550, 0] += 8
    model = monitor()
    points = model.update(values[:4000])
    assert endings(points) == [(1001, None), (3001, "recovered"), (3501, "recovered")]
    assert [(each.id, each.standing) for each in model.incidents] == [(1001, True)]
    assert points.outlier[1000:1800].all()
    assert not points.outlier[2000:3000].any()
    assert abs(np.mean(points.records["expected"][2000:3000, 0] - healthy[2000:3000, 0])) < 0.5
    after = model.update(values[4000:])
    assert [(each.end_seq, each.resolution) for each in after.incidents] == [(4501, "recovered")]
    assert not after.outlier.any()


@pytest.mark.parametrize("stream", [noise, machine])
def test_accepting_one_incident_leaves_the_other(stream):
    values = stream(2000)
    values[1000:, 0] += 30
    values[1200:, 3] += 10
    model = monitor()
    model.update(values[:1400])
    assert [each.id for each in model.accept(1001)] == [1001]
    points = model.update(values[1400:])
    assert endings(points) == [(1201, None)]
    assert (points.channel == "d").all()


@pytest.mark.parametrize("stream", [noise, machine])
def test_automatic_acceptance_spares_a_fresh_fault(stream):
    values = stream(4000)
    values[1000:, 0] += 30
    values[1500:2000, 3] += 10
    points = run(values, accept_after=600)
    assert endings(points) == [(1001, "accepted_automatically"), (1501, "recovered")]
    assert points.outlier[1000:2000].all()
    assert not points.outlier[2020:].any()


def test_a_far_worse_jump_on_the_same_channel_opens_its_own_incident():
    values = noise(1600)
    values[1000:, 0] += 8
    values[1300:, 0] += 200
    assert endings(run(values)) == [(1001, "superseded"), (1301, None)]


def test_open_incidents_are_bounded():
    values = noise(4000, 60)
    for channel in range(60):
        values[1000 + 40 * channel :, channel] += 20
    model = monitor(60)
    counts = []
    for part in np.split(values, 40):
        model.update(part)
        counts.append(len(model.incidents))
    assert 16 < max(counts) <= 32


def test_accepting_by_hand_spares_nothing():
    values, model = noise(2500), monitor()
    values[1000:, 0] += 30
    values[1500:, 1] += 10
    model.update(values[:1900])
    model.accept()
    assert not model.update(values[1900:]).outlier.any()


def test_a_fault_that_spreads_at_once_is_one_incident_and_is_accepted_whole():
    values = noise(3000)
    for channel in range(6):
        values[1000 + 15 * channel :, channel] += 10 * 2**channel
    points = run(values, accept_after=600)
    assert endings(points)[0] == (1001, "accepted_automatically")
    assert len(points.incidents[0].channels) == 5
    assert not points.outlier[1600:1650].any()
    assert {each.signal for each in points.incidents[1:]} <= {"relation"}  # which are new
    assert points.outlier[1600:].mean() < 0.05


@pytest.mark.parametrize("length", [1, 100])
@pytest.mark.parametrize("wild", [0.0, 4e9])
@pytest.mark.parametrize("period", [None, 50])
def test_a_wild_time_is_not_an_incidents_start(wild, length, period):
    values, t = noise(1200), MIDNIGHT + np.arange(1200.0)
    values[1000 : 1000 + length, 0] += 100
    t[1000] = wild
    (incident,) = run(values, t, period=period).incidents
    assert incident.start == t[999]
    assert incident.start <= incident.end <= t[1099]


@pytest.mark.parametrize("length", [1, 100])
def test_an_incident_right_after_a_gap_starts_after_it(length):
    values, t = noise(1200), MIDNIGHT + np.arange(1200.0)
    values[1000 : 1000 + length, 0] += 100
    t[1000:] += 50_000
    (incident,) = run(values, t).incidents
    assert (incident.start, incident.end) == (t[1000], t[999 + length])


def test_a_faulty_sensor_that_stops_reporting_has_not_recovered():
    values = noise(2000)
    values[1000:1300, 1] += 10
    values[1300:, 1] = np.nan
    assert endings(run(values)) == [(1001, "no_data")]


def test_a_spike_on_top_of_a_larger_step_is_another_incident():
    values = noise(1400, 1)
    values[1000:, 0] += 40
    values[1200, 0] += 12
    assert endings(run(values)) == [(1001, "superseded"), (1201, None)]
    assert endings(run(values, threshold=0.8)) == [(1001, None)]


@pytest.mark.parametrize("seed", range(3))
def test_after_an_upset_of_twin_sensors_the_one_that_stays_wrong_is_blamed(seed):
    values = machine(2000, seed)
    values[:, 1] = values[:, 0] + 0.02 * noise(2000, 1, seed + 9)[:, 0]
    values[1500:1530] += 10
    values[1530:, 0] += 3
    later = run(values).records[1600:]
    assert (later["blamed"][:, 0] == 0).all()
    assert later["expected"][:, 1] == pytest.approx(values[1600:, 1], abs=0.2)
