"""Works out which channel is behind a broken relation.

A relation accuses its channel and its inputs alike. But a fault in one channel would move every
error that the channel is part of, each by a known weight. The channel whose pattern fits the
errors best, by least squares, is the likeliest.
"""

import math

import numpy as np

from topostream.arrays import Array
from topostream.kernels.buffers import scratch
from topostream.kernels.jit import exact_kernel, inlined
from topostream.scoring import ladder, stuck
from topostream.scoring.readout import FEATURES, lag_rate, uses
from topostream.scoring.records import LEVEL, RELATION, SHIFTS, SPIKE, Record, strongest_signal
from topostream.scoring.rungs import span_of

# A sensor that has begun to repeat itself is this much likelier.
_REPEATING = 10.0
# Of two suspects that predict each other, one is at fault if it is this much further from its mean.
_ODDER = 2.0


@inlined
def influence(channels: Array, on: int, of: int, rung: int, step: float) -> float:
    """How far the prediction for channel `on` moves, at a rung's time scale, if `of` moves by 1."""
    relation = channels[on].relation
    total = 0.0
    for a in range(relation.count):
        if relation.inputs[a] // FEATURES == of:
            kind = relation.inputs[a] % FEATURES
            slope = 1.0
            if kind == 1:
                slope = channels[of].dynamics.last + channels[of].relation.predicted
            elif kind > 1:
                slope = min(span_of(rung) * lag_rate(kind - 2, step), 1.0) if rung else 1e-9
            total += relation.weights[a] * slope
    return total


@inlined
def _fit(channels: Array, tests: Array, candidate: int, rung: int, step: float) -> float:
    """How much of all errors at this rung a fault in the candidate explains."""
    agreement = 0.0
    power = 1e-30
    for j in range(len(channels)):
        for signal in range(SHIFTS):
            test = tests[j, signal, rung]
            moved = 1.0 if j == candidate else 0.0
            if signal == RELATION and j != candidate and not channels[j].condition.suspect:
                moved = -influence(channels, j, candidate, rung, step)
            if moved and not math.isnan(channels[j].error[signal]):
                pattern = moved / channels[j].scale[signal] * test.inverse_limit
                agreement += pattern * test.departure * test.inverse_limit
                power += pattern * pattern
    repeating = stuck.is_repeating(channels[candidate].stuck)
    return agreement * agreement / power * (_REPEATING if repeating else 1.0)


@exact_kernel
def accuse(channels: Array, tests: Array, stream: Record) -> None:
    """Give the evidence of newly broken relations to the channels that broke them."""
    cleared = scratch(len(channels), np.bool_)
    cleared[:] = False
    while True:
        loudest = -1
        evidence = 1.0
        for j in range(len(channels)):
            if channels[j].evidence[RELATION] > evidence and not channels[j].condition.suspect:
                loudest = j
                evidence = channels[j].evidence[RELATION]
        if loudest < 0:
            return
        rung = channels[loudest].rung[RELATION]
        culprit = loudest
        best = _fit(channels, tests, loudest, rung, stream.pace.step)
        for a in range(channels[loudest].relation.count):
            j = channels[loudest].relation.inputs[a] // FEATURES
            alone = max(channels[j].evidence[LEVEL], channels[j].evidence[SPIKE]) > 1.0
            free = not (channels[j].condition.suspect or math.isnan(channels[j].value))
            free &= not channels[j].advice.context
            if free and (alone or (channels[j].relation.count and not cleared[j])):
                fit = _fit(channels, tests, j, rung, stream.pace.step)
                if fit > best:
                    culprit = j
                    best = fit
        guilty = channels[culprit]
        guilty.condition.suspect = True
        guilty.evidence[RELATION] = max(guilty.evidence[RELATION], evidence)
        guilty.rung[RELATION] = rung
        guilty.slow.evidence[RELATION] = evidence
        if guilty.relation.count:
            tests[culprit, RELATION, rung].alarming = True
            tests[culprit, RELATION, rung].evidence = evidence
        for j in range(len(channels)):
            misled = j == loudest or influence(channels, j, culprit, rung, stream.pace.step) != 0.0
            if misled and not channels[j].condition.suspect:
                _clear(channels[j], tests[j, RELATION], rung)
                cleared[j] = True


@exact_kernel
def acquit(channels: Array, tests: Array) -> None:
    """Clear a suspect that only its relation accuses, if that rests on a much odder suspect.

    Each one's stand-in would be made of the other's, and both would stay wrong for good.
    """
    for j in range(len(channels)):
        channel = channels[j]
        accused = channel.condition.suspect and strongest_signal(channel)[0] == RELATION
        usual = channel.evidence[LEVEL] < ladder.DOUBTFUL
        for a in range(channel.relation.count if accused and usual else 0):
            partner = channels[channel.relation.inputs[a] // FEATURES]
            odder = _oddness(partner) > max(_ODDER * _oddness(channel), 1.0)
            if partner.condition.suspect and odder and uses(partner.relation, j):
                _clear(channel, tests[j, RELATION], channel.condition.rung)
                channel.condition.suspect = False
                break


@inlined
def _oddness(channel: Record) -> float:
    """How many standard deviations a channel is from its mean."""
    own = channel.dynamics
    return float(abs(channel.value - own.mean) / math.sqrt(own.variance + 1e-12))


@inlined
def _clear(channel: Record, tests: Array, rung: int) -> None:
    """Take a partner's fault out of a channel's relation error, and out of what it will learn."""
    ladder.restart(tests, rung + 1, ladder.reference(tests, rung))
    for below in range(rung + 2):
        tests[below].peak = 0.0
        tests[below].squares = 0.0
        tests[below].looks = 0.0
    channel.evidence[RELATION] = 0.0
