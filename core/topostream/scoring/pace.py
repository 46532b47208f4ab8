"""Turns the scorer's durations, which are in seconds, into counts of this stream's samples."""

import math

import numpy as np

from topostream.arrays import Floats
from topostream.kernels.jit import inlined
from topostream.scoring.records import Record, record
from topostream.scoring.rungs import RUNGS

HOUR = 3600.0
DAY = 24 * HOUR
# Samples without times are taken to be this far apart.
UNTIMED_STEP = 60.0
# What is learned fades over this time, but never over fewer than this many samples.
_MEMORY = 60 * DAY
_LEAST_MEMORY = 20_000.0
# The slowest rung averages no more than this.
_SLOWEST = 2 * DAY
# In its first week a stream is still meeting its machine's states, so they settle sooner:
# after this fraction of its age, not counting its first hours.
_YOUTH = 8.0
_INFANCY = 6 * HOUR
# The usual step is a mean over this many samples.
_STEPS = 256.0

PACE = record(
    "step",  # the usual seconds between samples
    "elapsed",  # seconds since the sample before; NaN after a gap
    "previous",  # that sample's own time
    "now",  # the latest time believed, for dating incidents
    "shown",  # the latest time shown, believed or not
    "memory",  # in samples
    "settle",  # in samples
    "period",  # in samples; 0 if there is none
    count="<i8",  # samples taken
    rungs="<i8",  # how many rungs are judged
    timed="?",
)


def usual_step(event_time: Floats) -> float | None:
    """The mean time between samples, apart from gaps and wild times. None if there are no times."""
    steps = np.diff(event_time)
    steps = steps[steps >= 0]
    if not steps.any():
        return None
    return float(steps[steps <= 10 * np.median(steps[steps > 0])].mean())


@inlined
def tick(pace: Record, when: Record, t: float, tune: Record) -> None:
    """Take in the next sample's timing, and its own time `t`, which may be NaN."""
    step = t - pace.previous
    believed = when.on_time and not when.gap and 0.0 <= step < _STEPS * pace.step
    if believed:
        pace.step = max(pace.step + (step - pace.step) / _STEPS, 1e-6)
    pace.elapsed = step if believed and step > 0.0 else pace.step
    if when.gap:
        pace.elapsed = np.nan
    pace.previous = t
    # With a counted period every sample is `on_time`, so that alone is not enough.
    if when.on_time and not (when.gap or when.t < pace.shown or math.isnan(when.t)):
        pace.now = when.t
    pace.shown = when.t
    pace.count += 1
    pace.memory = max(_MEMORY / pace.step, _LEAST_MEMORY)
    age = pace.count * pace.step
    pace.settle = max(tune.settle, min((age - _INFANCY) / _YOUTH, DAY) / pace.step)
    span = 1 << (2 * pace.rungs)
    if pace.rungs < RUNGS and span * pace.step <= _SLOWEST and pace.count >= span:
        pace.rungs += 1
