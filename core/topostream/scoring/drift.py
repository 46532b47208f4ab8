"""Tells wear from a step, and measures its rate.

Each channel keeps the means of its unexplained part over buckets of time that span the stream's
life, up to a month. A drift is where "flat, then a straight line" fits those better than a step.
"""

import math
from dataclasses import dataclass

import numpy as np

from topostream.arrays import Array, Floats, Floats32
from topostream.kernels.jit import exact_kernel
from topostream.scoring.pace import HOUR
from topostream.scoring.records import Record, record

BUCKETS = 256
FIRST_BUCKET = 8
_LONGEST_BUCKET = 3 * HOUR
# A drift has lasted this long, and this many buckets, and stands this far out of their scatter.
_SHORTEST = 6 * HOUR
_FEWEST = 4
_DEVIATIONS = 3.0
# The line explains more than a step does, by this many times the buckets' variance.
_BETTER = 12.0
# The fit looks back this many buckets.
_WINDOW = 128

WEAR = record(
    "total",  # of the values in the present bucket, and their count
    "count",
    "slope",  # of the drift that it alarms for, a second; 0 if there is none
    "size",
)
# Samples in a bucket, samples in the present one so far, and buckets filled.
DRIFT_STATE = record(length="<i8", samples="<i8", filled="<i8")


@exact_kernel
def note(channels: Array, means: Floats32, stream: Record) -> None:
    """Add each channel's unexplained part to its bucket. `means` is (channels, BUCKETS)."""
    own = stream.drift
    for j in range(len(channels)):
        channel = channels[j]
        unexplained = channel.value - channel.dynamics.mean
        if channel.relation.count:
            unexplained = channel.value - channel.relation.predicted
        if not math.isnan(unexplained):
            channel.wear.total += unexplained + channel.condition.offset
            channel.wear.count += 1.0
    own.samples += 1
    if own.samples < own.length:
        return
    for j in range(len(channels)):
        bucket = channels[j].wear
        means[j, own.filled] = bucket.total / bucket.count if bucket.count else np.nan
        bucket.total = 0.0
        bucket.count = 0.0
    own.samples = 0
    own.filled += 1
    stream.attention |= stream.alarming > 0
    if own.filled == BUCKETS:
        half = BUCKETS // 2
        merging = 2 * own.length * stream.pace.step <= _LONGEST_BUCKET
        for j in range(len(channels)):
            for at in range(half):
                merged = 0.5 * (means[j, 2 * at] + means[j, 2 * at + 1])
                means[j, at] = merged if merging else means[j, half + at]
        own.filled = half
        own.length *= 2 if merging else 1


@dataclass(frozen=True)
class Drift:
    """A straight rise or fall, in standard units: its slope a second, and how far it has come."""

    slope: float
    size: float


def fit(means: Floats32, seconds: float, shortest: float = _SHORTEST) -> Drift | None:
    """The drift at the end of one channel's bucket `means`, each `seconds` long.

    None unless there is one that has lasted `shortest` seconds.
    """
    means = means[-_WINDOW:]
    ages = np.flatnonzero(~np.isnan(means)) + 0.5 - len(means)
    values = means[~np.isnan(means)].astype(np.float64)
    if len(values) < 3 * _FEWEST:
        return None
    values -= values.mean()
    since = ages - (ages[:, None] - 0.5)
    lines, left_by_line = _regressed(values, np.maximum(since, 0.0))
    _, left_by_step = _regressed(values, (since > 0).astype(np.float64))
    start = int(left_by_line.argmin())
    length = 0.5 - ages[start]
    size = float(lines[start] * length)
    scatter = math.sqrt(max(left_by_line[start], 0.0) / len(values))
    if length < max(_FEWEST, shortest / seconds) or abs(size) < _DEVIATIONS * scatter:
        return None
    if left_by_step.min() - left_by_line[start] <= min(_BETTER, 0.25 * len(values)) * scatter**2:
        return None
    # It must still be going on: a change that took hours and then stopped is a step.
    middle, last = np.array_split(values[start:], 2)
    late = last[len(last) // 2 :].mean() - middle[len(middle) // 2 :].mean()
    if late / size < 0.25:
        return None
    return Drift(float(lines[start] / seconds), size)


def review(channels: Array, means: Floats32, stream: Record) -> None:
    """Note the drift, if any, of each channel whose alarm began gradually."""
    seconds = float(stream["drift"]["length"] * stream["pace"]["step"])
    # It must be recognised before it settles, which on a young stream is soon. But any smooth
    # signal looks like a line for some minutes.
    shortest = min(_SHORTEST, 0.5 * stream["pace"]["settle"] * stream["pace"]["step"])
    shortest = max(shortest, HOUR)
    conditions = channels["condition"]
    for j in np.flatnonzero((conditions["age"] > 0) & conditions["gradual"]):
        found = fit(means[j, : stream["drift"]["filled"]], seconds, shortest) or Drift(0.0, 0.0)
        channels["wear"]["slope"][j] = found.slope
        channels["wear"]["size"][j] = found.size


def _regressed(values: Floats, shapes: Floats) -> tuple[Floats, Floats]:
    """For each row of `shapes`: its weight in centred `values`, and the squares it leaves."""
    shapes = shapes - shapes.mean(axis=1, keepdims=True)
    shared = (shapes * values).sum(axis=1)
    weights = shared / np.maximum((shapes**2).sum(axis=1), 1e-300)
    return weights, (values**2).sum() - weights * shared
