"""Gives each sample its mode, and counts the time spent in each."""

import math
from typing import Any, TypeAlias

import numpy as np

from topostream.arrays import Array, Floats, Floats32, Ints
from topostream.kernels.buffers import field_view, scratch
from topostream.kernels.jit import Direct, exact_kernel, inlined, summing
from topostream.maps.base.training_set import TrainingArrays, count_taken, offer
from topostream.preprocessing.scaling import scale_row
from topostream.schema.points import MAINTENANCE, OFF

# The rows of a mode's shape, each with a value per channel.
CENTRE, PRECISION = range(2)
# What is kept of each mode. A sample whose squared distance is beyond `reach` has no mode.
TALLY = np.dtype(
    [
        ("id", "<i8"),
        ("samples", "<f8"),
        ("seconds", "<f8"),
        ("visits", "<i8"),
        ("last_seq", "<i8"),
        ("examined_seq", "<i8"),
        ("reach", "<f8"),
    ],
    align=True,
)
# Where the stream is. `strangers` rises with each sample that is far from every mode, and falls
# with each other. Regrouping is due at `due_strangers`, or once `due_taken` have been remembered.
PROGRESS = np.dtype(
    [
        ("nearest", "<i8"),
        ("current", "<i8"),
        ("visited", "<i8"),
        ("stayed", "<i8"),
        ("strangers", "<i8"),
        ("due_strangers", "<i8"),
        ("due_taken", "<i8"),
        ("t", "<f8"),
        ("step", "<f8"),
        ("mean_step", "<f8"),
    ],
    align=True,
)
# A sample leaves its mode only this share of the way past a border, so that it does not flicker.
_LEAD = 0.06
# A visit is this many samples in a row near a mode's centre: fewer are only passing through.
_STAY = 3
_STEP_RATE = 0.01
F = np.float32

# The scaler's table, the (modes, 2, channels) shapes, the (modes, modes, 2, channels) borders as
# `oblique.border` gives them, each mode's `TALLY`, one `PROGRESS`, and the latest readings.
ModeArrays: TypeAlias = tuple[Floats, Floats32, Floats32, Array, Array, Floats]


def usual_distance(channels: float) -> float:
    """The squared distance from its centre that hardly any sample of a Gaussian mode exceeds."""
    return channels + 5.0 * math.sqrt(2.0 * channels) + 6.0


_usual_distance = inlined(usual_distance)


@summing
def _distance(row: Floats32, present: Floats32, shapes: Floats32, k: int) -> float:
    """The square of a row's distance from mode `k`'s centre, in its spreads."""
    total = F(0.0)
    for c in range(len(row)):
        total += present[c] * ((row[c] - shapes[k, CENTRE, c]) * shapes[k, PRECISION, c]) ** 2
    return float(total)


@summing
def _beyond(row: Floats32, present: Floats32, borders: Floats32, a: int, b: int) -> float:
    """How far a row is past the border from mode `a` to `b`, as a share of the way between them."""
    total = F(0.0)
    for c in range(len(row)):
        total += present[c] * borders[a, b, 0, c] * (row[c] - borders[a, b, 1, c])
    return float(total)


@inlined
def _winner(row: Floats32, present: Floats32, borders: Floats32, first: int, lead: float) -> int:
    """The mode left after each has been tried against the last winner. `first` has a `lead`."""
    best = first
    for k in range(len(borders)):
        if k != first and _beyond(row, present, borders, best, k) > lead * (best == first):
            best = k
    return best


@inlined
def _filled(scaled: Floats32, shapes: Floats32, row: Floats32, present: Floats32) -> float:
    """Split `scaled` into its values and whether each counts. Return how many do."""
    count = 0
    for c in range(len(scaled)):
        counts = (scaled[c] == scaled[c]) & (shapes[0, PRECISION, c] > 0)
        row[c] = scaled[c] if counts else 0.0
        present[c] = counts
        count += counts
    return count


@exact_kernel
def classify(scaled: Floats32, shapes: Floats32, borders: Floats32, modes: Ints) -> None:
    """The index of each of (n, channels) rows' mode, or -1 if it has no values."""
    row = scratch(scaled.shape[1], F)
    present = scratch(scaled.shape[1], F)
    for i in range(len(scaled)):
        count = _filled(scaled[i], shapes, row, present)
        modes[i] = _winner(row, present, borders, 0, 0.0) if count else -1


@exact_kernel
def measure(scaled: Floats32, shapes: Floats32, modes: Ints, distances: Floats) -> None:
    """Each row's squared distance from its mode."""
    row = scratch(scaled.shape[1], F)
    present = scratch(scaled.shape[1], F)
    for i in range(len(scaled)):
        _filled(scaled[i], shapes, row, present)
        distances[i] = _distance(row, present, shapes, modes[i]) if modes[i] >= 0 else np.inf


@Direct
def label(
    values: Floats,
    timing: Array,
    event_time: Floats,
    table: Array,
    offsets: tuple[int, int],
    first: int,
    learn: bool,
    arrays: ModeArrays,
    memory: TrainingArrays,
) -> int:
    """Write the mode of each row from `first` on into `table`, a `PointBuffer`'s.

    `offsets` are those of its `mode` and its `off`. A machine that has stopped is in no mode.
    Return 0 once all are done. If regrouping falls due, stop and return the next row.
    """
    scales, shapes, borders, tallies, positions, latest = arrays
    at = positions[0]
    channels = values.shape[1]
    scaled = scratch(channels, F)
    steps = scratch(channels, F)
    row = scratch(channels, F)
    present = scratch(channels, F)
    modes = field_view(table, offsets[0], 1, np.int16)
    for i in range(first, len(values)):
        seconds = _elapsed(at, timing[i], event_time[i])
        at.current = 0
        off = table[i, offsets[1]]
        if off == OFF or off == MAINTENANCE:  # noqa: SIM109
            at.visited = 0
            continue
        scale_row(values[i], scales, scaled)
        count = _filled(scaled, shapes, row, present)
        if count:
            best = _winner(row, present, borders, at.nearest, _LEAD)
            at.nearest = best
            distance = _distance(row, present, shapes, best)
            usual = distance <= _usual_distance(count)
            at.strangers = max(at.strangers - 1, 0) if usual else at.strangers + learn
            if distance <= tallies[best].reach:
                _count(at, tallies[best], usual, seconds, timing[i].seq)
        modes[i, 0] = at.current
        for c in range(channels):
            steps[c] = values[i, c] - latest[c]
            latest[c] = latest[c] if math.isnan(values[i, c]) else values[i, c]
        if learn:
            offer(values[i], timing[i].seq, steps, memory)
            if count_taken(memory) >= at.due_taken or at.strangers >= at.due_strangers:
                return i + 1
    return 0


@inlined
def _elapsed(at: Any, timing: Any, t: float) -> float:
    """The event time that a sample stands for. A gap or a stray time counts as a usual step."""
    if math.isnan(t):
        return 0.0
    if timing.on_time:
        if not timing.gap and t >= at.t:
            at.step = t - at.t
            at.mean_step += (at.step - at.mean_step) * _STEP_RATE
        at.t = t
    else:
        at.t = np.nan
    return float(at.step)


@inlined
def _count(at: Any, tally: Any, usual: bool, seconds: float, seq: int) -> None:
    at.stayed = at.stayed + usual if tally.last_seq == seq - 1 else usual
    at.current = tally.id
    tally.samples += 1.0
    tally.seconds += seconds
    tally.last_seq = seq
    if at.stayed >= _STAY and at.visited != tally.id:
        at.visited = tally.id
        tally.visits += 1
