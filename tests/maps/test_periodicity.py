import numpy as np
import pytest
from scipy.signal import lfilter

from topostream import Monitor
from topostream.preprocessing.period_finder import PeriodFinder
from topostream.samples import Samples

START = 1_735_689_600.0
SHAPES = {
    "sine": lambda phase: np.sin(2 * np.pi * phase),
    "square": lambda phase: 1.0 * (phase < 0.5),
    "pulse": lambda phase: 1.0 * (phase < 0.05),
    "sawtooth": lambda phase: phase,
    "mostly its harmonic": lambda phase: np.sin(4 * np.pi * phase) + np.sin(2 * np.pi * phase) / 2,
}


def repeating(count, period, shape="sine"):
    """Three noisy, drifting channels that repeat, and one that does not."""
    rng = np.random.default_rng(0)
    wave = SHAPES[shape](np.arange(count) % period / period)
    noise = rng.normal(0, 0.3, (count, 4)) + rng.normal(0, 0.02, (count, 4)).cumsum(axis=0)
    return np.outer(wave / wave.std(), [1, -1, 2, 0]) + noise


def found(values, t=None):
    samples, finder = Samples.evenly_spaced(values), PeriodFinder()
    t = np.full(len(values), np.nan) if t is None else t
    for stop in range(500, len(values) + 1, 250):
        rows = slice(max(stop - 1000, 0), stop)
        if not finder.settled:
            finder.read(samples[rows], t[rows])
    return finder.period


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("period", [7, 100])
def test_finds_a_count(period, shape):
    assert found(repeating(3000, period, shape)) == period


def test_finds_a_day_longer_than_its_history_has_bins():
    assert found(repeating(24_000, 2880), START + 30.0 * np.arange(24_000)) == "1d"


def test_a_duration_need_not_be_whole_samples():
    period = found(repeating(3000, 37.3), START + 10.0 * np.arange(3000))
    assert float(period.removesuffix("s")) == pytest.approx(373, abs=0.5)


def test_holes_and_wild_readings_do_not_hide_it():
    values, t = repeating(3000, 96), START + 900.0 * np.arange(3000)
    values[::17, 0], values[300] = np.nan, 1e300
    kept = np.r_[:450, 520:3000]
    assert found(values[kept], t[kept]) == "1d"


def test_finds_a_quick_cycle_that_begins_late():
    values = np.random.default_rng(0).normal(size=(20_000, 4))
    values[16_000:] = repeating(4000, 5)
    assert found(values) == 5


@pytest.mark.parametrize("carry", [0, 0.95, 1])
@pytest.mark.parametrize("seed", range(3))
def test_noise_and_drift_have_none(carry, seed):
    noise = np.random.default_rng(seed).normal(size=(4000, 8))
    assert found(lfilter([1], [1, -carry], noise, axis=0)) is None


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_flat_stream_has_none(value):
    assert found(np.full((1500, 2), value)) is None


@pytest.mark.parametrize(("timed", "period"), [(True, "1d"), (False, 144)])
def test_a_stream_starts_cmds_once_it_finds_the_period_whatever_the_batches(timed, period):
    values, t = repeating(1600, 144), START + 600.0 * np.arange(1600)
    t = t if timed else np.full(1600, np.nan)
    whole = Monitor(4, period="auto", maps=["cmds"])
    expected = whole.update(values, t)
    monitor, parts = Monitor(4, period="auto", maps=["cmds"]), []
    for at in range(0, 1600, 37):
        parts.append(monitor.update(values[at : at + 37], t[at : at + 37]))
        monitor = Monitor.load(monitor.save())
        if at == 555:
            assert monitor.status().period is None
            assert "No period found" in monitor.status().notes[0]
    for field in ("cmds_x", "cmds_y", "score"):
        joined = np.concatenate([getattr(part, field) for part in parts])
        np.testing.assert_array_equal(joined, getattr(expected, field))
    assert np.isnan(expected.cmds_y[:600]).all()
    assert np.isfinite(expected.cmds_y[-300:]).all()
    assert (monitor.status().period, monitor.settings.period) == (period, "auto")
    assert f"Found a period of {period}" in monitor.status().notes[0]
    assert len(monitor.view("cmds").curves) >= 6


def test_the_period_found_outlasts_other_changes_but_not_relearning():
    monitor = Monitor(4, period="auto", maps=["cmds"])
    monitor.update(repeating(600, 24))
    monitor.configure(monitor.settings.patched({"threshold": 0.6}))
    assert monitor.status().period == 24
    monitor.relearn()
    assert monitor.status().period is None
    monitor.update(repeating(600, 30))
    assert monitor.status().period == 30
    monitor.configure(monitor.settings.patched({"period": 60}))
    assert (monitor.status().period, monitor.status().notes) == (60, [])
