"""The scorer's kernel: it forms each view of a sample, and gathers what their tracks say."""

import math
from typing import TypeAlias

import numpy as np

from topostream.arrays import Array, Bools, Floats, Ints
from topostream.kernels.jit import Direct, inlined
from topostream.scoring import cycle, isolation, partners, units
from topostream.scoring.passes import SEASONED, run_view
from topostream.scoring.tracks import (
    CYCLE,
    FLOOR,
    OWN,
    PARTS,
    RELATION,
    SPIKE,
    VIEWS,
    Record,
)

# What `watch` says of each sample of a block, overwritten by the next: each channel's evidence by
# part; its expected value if it is sound, and if at fault; its suspicion; whether a held state was
# taken as normal; and scratch space, with the leans for `isolation`.
Findings: TypeAlias = tuple[Floats, Floats, Floats, Bools, Floats, Floats]
# One sample's evidence and expected values, the leans, and the variance of each expected value.
Row: TypeAlias = tuple[Floats, Floats, Floats, Floats]
# The units, the partners and their weights, and the cycle's curve, counts and samples a knot.
Predictors: TypeAlias = tuple[Array, Ints, Floats, Floats, Floats, float]


def findings(rows: int, channels: int) -> Findings:
    shapes = (rows, channels, len(PARTS)), (rows, channels, 2), (rows, channels)
    evidence, expected, suspicion = map(np.empty, shapes)
    work, leans = np.empty((8, channels)), np.empty((channels, VIEWS, 2))
    return evidence, expected, suspicion, np.empty(rows, np.bool_), work, leans


@inlined
def _if_sound(track: Record) -> tuple[float, float]:
    """The value the track expected, and that guess's variance."""
    if track.absent == 0.0:
        return track.guess, track.variance[SPIKE]
    return track.slow, track.scatter


@inlined
def _if_faulty(track: Record) -> tuple[float, float]:
    """What the value would have been without a fault, and that guess's variance."""
    unspoilt = track.absent == 0.0 and (track.offset != 0.0 or track.lone != 0.0)
    if unspoilt and track.variance[SPIKE] < 0.5 * track.scatter:
        return track.guess, track.variance[SPIKE]
    return track.level, track.scatter


@inlined
def _in_rare_state(own: Record, value: float) -> bool:
    return bool(abs(value - own.rare) < 0.5 * abs(own.rare))


@inlined
def _void_relations(tracks: Array, partnered: Ints, values: Floats, predicted: Floats) -> None:
    """A relation says nothing while a partner is faulty, or a member is in its rare state."""
    troubled = False
    for j in range(len(values)):
        troubled |= (tracks[j, OWN].age > 0.0) | (tracks[j, OWN].rare != 0.0)
    for j in range(len(values) if troubled else 0):
        void = _in_rare_state(tracks[j, OWN], values[j])
        for k in range(partners.PARTNERS):
            if partnered[j, k] >= 0:
                own = tracks[partnered[j, k], OWN]
                void |= own.age > 0.0 or _in_rare_state(own, values[partnered[j, k]])
        if void:
            predicted[j], tracks[j, RELATION].absent = np.nan, np.inf


@inlined
def _report(
    view: int, values: Floats, predicted: Floats, tracks: Array, tune: Record, row: Row
) -> None:
    """Note a view's evidence and leans, and what it expected where it is the surest so far."""
    evidence, expected, leans, errors = row
    for j in range(len(values)):
        track, known = tracks[j, view], not math.isnan(values[j])
        leans[j, view, 0] = 0.5 * (values[j] + track.fast) - track.level if known else 0.0
        leans[j, view, 1] = track.scatter + FLOOR if known and track.count >= SEASONED else np.inf
        if view == OWN:
            evidence[j, 0], evidence[j, 1] = track.spike, track.shift
            evidence[j, 2], evidence[j, 3] = track.noise, track.stuck
            errors[0, j] = errors[1, j] = np.inf
        else:
            evidence[j, 3 + view] = max(track.spike, max(track.shift, track.noise))
        if view == OWN or (track.count > tune.fast and not math.isnan(predicted[j])):
            for case in range(2):
                guess, error = _if_faulty(track) if case else _if_sound(track)
                if error < errors[case, j]:
                    expected[j, case], errors[case, j] = predicted[j] + guess, error


@Direct
def watch(
    readings: Floats,
    timing: Array,
    predictors: Predictors,
    tracks: Array,
    context: Array,
    tuning: Array,
    learning: bool,
    ring: tuple[Floats, Bools, Floats],
    slot: int,
    found: Findings,
) -> None:
    """Run (n, channels) `readings` through their tracks, and fill in what is `found`.

    From `slot` on, `ring` gets their standard values, which are healthy, and their phases.
    """
    scales, partnered, weights, curve, seen, per_knot = predictors
    evidence, expected, suspicion, absorbed, work, leans = found
    stream, tune = context[0], tuning[0]
    notes, predicted, residuals, errors = work[:4], work[4], work[5], work[6:]
    stream.learning = learning
    for i in range(len(readings)):
        values, healthy, when = ring[0][slot + i], ring[1][slot + i], timing[i]
        ring[2][slot + i] = phase = when.phase if when.on_time else np.nan
        units.standardise(readings[i], scales, values)
        stream.absorbed = False
        for view in range(VIEWS):
            if view == RELATION:
                partners.predict(values, partnered, weights, predicted)
                _void_relations(tracks, partnered, values, predicted)
            elif view == CYCLE:
                cycle.predict(phase, curve, seen, per_knot, predicted)
            for j in range(len(values)):
                predicted[j] = predicted[j] if view else 0.0
                residuals[j] = values[j] - predicted[j]
            for j in range(len(values) if when.gap else 0):
                tracks[j, view].absent = np.inf
            run_view(view, residuals, tracks, stream, tune, notes)
            row = evidence[i], expected[i], leans, errors
            _report(view, residuals, predicted, tracks, tune, row)
        absorbed[i] = stream.absorbed
        isolation.suspect(
            values, evidence[i], leans, partnered, weights, notes, suspicion[i], healthy
        )
        for j in range(0 if learning else len(values)):
            healthy[j] = False
