"""Baselines that mislead: junk, rare states, constants and counters."""

import numpy as np
import pytest

from tests.scoring.streams import MIDNIGHT, guilty, machine, noise, run


@pytest.mark.parametrize("stream", [noise, machine])
@pytest.mark.parametrize(
    ("rows", "junk"),
    [(np.s_[:6], 0), (np.s_[:20], 0), (np.s_[100:110], -9999), (np.s_[50:470:30], -9999)],
)
def test_junk_in_the_baseline_does_not_blind_a_sensor(stream, rows, junk):
    values = stream(2000) + 80
    values[rows, 1] = junk
    values[1200:1400, 1] += 8
    values[1700:1710, 1] = junk
    points = run(values)
    assert guilty(points) == ["b", "b"]
    assert points.outlier[1205:1400].all()


@pytest.mark.parametrize("stream", [noise, machine])
def test_a_brief_stop_in_the_baseline_is_a_state_and_hides_nothing(stream):
    values = stream(3000) + 80
    values[200:215, 1] = values[1000:1100, 1] = 0
    values[2000:2200, 1] += 8
    assert [each.id for each in run(values).incidents] == [2001]


@pytest.mark.parametrize("stream", [noise, machine])
def test_a_rare_state_stays_normal_but_its_wide_limits_do_not_last(stream):
    values = stream(40_000)
    for start in (200, 3000, 39_000):
        values[start : start + 15, 1] += 40
    values[38_000:38_200, 1] += 10
    points = run(values)
    assert points.outlier[:38_000].sum() + points.outlier[38_220:].sum() <= 2
    assert points.outlier[38_010:38_200].all()


def test_a_constant_channel_learns_its_resolution():
    values = noise(10_000)
    values[:, 0] = 20
    values[600::150, 0] = 20.1
    assert run(values, accept_after=None).outlier[600::150].all()
    values[9000:9100, 0] = 21
    assert [each.id for each in run(values).incidents] == [601, 751, 901, 9001]


def test_a_coarse_sensor_follows_its_season():
    values = noise(10_000, 3)
    values[:, 0] = np.round(20 + 0.15 * values[:, 0] + 0.6 * np.sin(np.arange(10_000) / 1500))
    assert run(values).outlier.mean() < 0.005


@pytest.mark.parametrize("ripple", [0, 0.02])
def test_a_pump_that_was_off_in_the_baseline_learns_its_second_state(ripple):
    values, rows = noise(10_000), np.arange(10_000)
    values[:, 0] = (rows >= 600) * (rows // 60 % 2) * (1 + ripple * values[:, 0])
    points = run(values)
    assert points.outlier[660:720].all()
    assert not points.outlier[2000:].any()


@pytest.mark.parametrize("reset", [10_000, 400])
def test_a_counter_does_not_make_other_faults_fade(reset):
    values = noise(4000) + 20
    values[:, 0] = np.arange(4000) % reset
    values[2000:, 1] = values[1999, 1]
    points = run(values)
    assert points.outlier[2020:2800].all()
    assert (points.incidents[0].signal, points.incidents[0].standing) == ("stuck", True)


def test_a_stuck_sensor_is_found_across_gaps():
    values, rows = noise(1500), np.arange(1500)
    values[1000:, 1] = 0.3
    t = MIDNIGHT + rows + 5000 * (np.maximum(rows - 900, 0) // 8)
    points = run(values, t)
    assert guilty(points) == ["b"]
    assert points.outlier[1020:].all()
