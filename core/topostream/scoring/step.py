"""The scorer's loop: takes samples through every signal, and writes their points."""

import math
from typing import TypeAlias

import numpy as np

from topostream.arrays import Array, Floats, Floats32, Ints
from topostream.kernels import point_buffer
from topostream.kernels.buffers import field_view, scratch
from topostream.kernels.jit import Direct, exact_kernel, inlined
from topostream.schema.points import BLAMED
from topostream.scoring import (
    advice,
    burst,
    conditions,
    cycle,
    drift,
    dynamics,
    expectation,
    explanation,
    incidents,
    inputs,
    isolation,
    ladder,
    limits,
    novelty,
    pace,
    readout,
    selection,
    stuck,
)
from topostream.scoring.records import LEVEL, PARTS, SPIKE, STUCK, Record
from topostream.scoring.rungs import block_of
from topostream.scoring.tuning import NOVELTY

# `Model.arrays`. A plain tuple, since a named one would cost microseconds a call.
Arrays: TypeAlias = tuple[
    Array, Array, Array, Array, Array, Floats, Ints, Array, Floats, Array, Floats32, Floats32,
    Floats32,
]  # fmt: skip
# A `PointBuffer`'s table and offsets, and the position in it of each channel that is scored.
Results: TypeAlias = tuple[Array, Ints, Ints]

_PARTS = len(PARTS)
# Novelty counts for no less and no more than this in the factor on the other signals' evidence.
_FAMILIAR = 0.1
_STRANGE = 1.5
# Each relation is fitted again once in this share of the stream's age, within these bounds.
_REFITS = 32
_SOONEST = 16
_LATEST = 512
# After this many lasting changes, a stream counts as half changeable.
_CHANGES = 2.0


@Direct
def run(
    readings: Floats,
    timing: Array,
    event_time: Floats,
    arrays: Arrays,
    tuning: Array,
    learning: bool,
    results: Results,
    start: int,
) -> int:
    """Score and learn (n, channels) `readings` from row `start`. Return the next row to take.

    It stops after a sample that asks for the attention of `Scorer`, and then negates the row.
    """
    streams, channels, tests, histories, slots, features, members, groups, moments = arrays[:9]
    curve, codebook, nodes, drifts = arrays[9:]
    stream = streams[0]
    tune = tuning[0]
    stream.learning = learning
    for i in range(start, len(readings)):
        when = timing[i]
        pace.tick(stream.pace, when, event_time[i], tune)
        _predict_alone(channels, tests, readings[i], stream, tune)
        readout.predict(channels, features, stream)
        if stream.has_context:
            advice.excuse(channels)
        cycle.predict(channels, curve, stream, when.phase if when.on_time else np.nan)
        novelty.measure(channels, codebook, nodes, stream, tune)
        burst.measure(channels, stream, tune)
        _update_stream(stream, tune)
        ladder.climb(channels, tests, stream, tune)
        if stream.judging:
            if stream.alarming > 1:
                isolation.acquit(channels, tests)
            isolation.accuse(channels, tests, stream)
            conditions.follow(channels, tests, histories, nodes, stream, tune)
            explanation.complete(channels, tests, histories, stream, tune)
            _write(channels, tests, histories, stream, results, i)
            if stream.open and incidents.supersede(channels, slots, when.seq, stream.line):
                stream.attention = True
            else:
                incidents.extend(channels, slots, readings[i], when, stream)
        drift.note(channels, drifts, stream)
        if learning:
            _learn(channels, features, members, groups, moments, stream, when.on_time)
        readout.average(channels, features, stream)
        for rung in range(stream.pace.rungs):
            if stream.pace.count % block_of(rung):
                break
            limits.close_blocks(channels, tests, histories, stream, tune, rung)
        if stream.attention:
            stream.attention = False
            return -(i + 1)
    return len(readings)


@exact_kernel
def _predict_alone(
    channels: Array, tests: Array, readings: Floats, stream: Record, tune: Record
) -> None:
    """Standardise each reading, and judge it by the channel's own past."""
    gap = math.isnan(stream.pace.elapsed)
    jumped = 0
    jumps = 0
    for j in range(len(channels)):
        channel = channels[j]
        source = channel.source
        value = inputs.standard(source, inputs.quantity(source, readings[j], stream.pace.elapsed))
        channel.present = not math.isnan(readings[j])
        channel.evidence[STUCK] = 0.0
        if stream.judging and stream.learning and inputs.found_kind(source) != source.kind:
            stream.attention = True
            value = np.nan
        if not math.isnan(value):
            evidence = stuck.evidence(channel, value, stream)
            evidence *= not channel.advice.context
            channel.evidence[STUCK] = 0.0 if tune.without[STUCK] else evidence
            if stream.judging and (evidence > 1.0 or value == channel.stuck.resting):
                value = np.nan  # it is no measurement
        channel.value = value - channel.condition.offset
        channel.error[LEVEL] = channel.value
        if channel.dynamics.count and not math.isnan(value):
            moved = dynamics.resumed_shift(channel, gap)
            if moved:  # and the state it comes back in is no alarm in itself
                channel.condition.calm = min(channel.condition.calm, 1.0)
                stream.novelty.recent = max(stream.novelty.recent, novelty.HUSH * (not gap))
            if source.kind == inputs.ANGLE:
                turn = channel.value - channel.dynamics.last
                moved = turn - inputs.wrapped(turn, inputs.CIRCLE / source.unit) or moved
                moved = moved if abs(moved) > 1e-9 else 0.0
            if moved:
                ladder.shift(tests[j, LEVEL], moved)
                channel.dynamics.level += moved
                channel.dynamics.last += moved
                channel.condition.before += moved
                channel.jump.level += moved
        spike_limit = limits.limit_of(tests[j, SPIKE, 0]) if stream.judging else np.inf
        dynamics.predict(channel, spike_limit, stream.pace.memory, stream.learning)
        blameless = channel.condition.suspect or channel.advice.context
        if abs(channel.error[SPIKE]) > spike_limit and not blameless:
            jumped = j
            jumps += 1
    # During one fault, a lone jump elsewhere must not get into the faulty channel's stand-in.
    if jumps == 1 and stream.alarming and channels[jumped].relation.count:
        channels[jumped].condition.suspect = True


@inlined
def _update_stream(stream: Record, tune: Record) -> None:
    """Set the factors on evidence: an error counts for less while the machine's state is familiar.

    A relation that stays broken is exempt, unless lasting changes are common on this stream.
    """
    own = stream.novelty
    known = own.limit and not tune.without[NOVELTY]
    novel = min(max(own.ratio * own.inflation, _FAMILIAR), 1.0)
    if own.ratio > own.recent:  # it is rising, and not the aftermath of a fault
        novel = max(novel, min(own.ratio, _STRANGE))
    stream.sudden_factor = (novel**tune.novelty_power if known else 1.0) * stream.judging
    if stream.pace.count % 4 == 0:
        factor = min(max(own.ratio, _FAMILIAR), 1.0) ** tune.novelty_power if known else 1.0
        stream.lasting_factor += (factor * stream.judging - stream.lasting_factor) / 4.0
        stream.relation_factor = stream.lasting_factor**stream.changeable * stream.judging
    stream.changes *= 1.0 - 2.0 / min(stream.pace.count + 2.0, stream.pace.memory)
    stream.changeable = stream.changes**2 / (stream.changes**2 + _CHANGES**2)
    stream.accept = max(stream.accept_samples, stream.accept_seconds / stream.pace.step)


@exact_kernel
def _write(
    channels: Array, tests: Array, histories: Array, stream: Record, results: Results, row: int
) -> None:
    table, offsets, active = results
    parts = field_view(table, offsets[point_buffer.PARTS], _PARTS, np.float32)[row]
    shares = field_view(table, offsets[point_buffer.SHARES], BLAMED, np.float32)[row]
    named = field_view(table, offsets[point_buffer.BLAMED], BLAMED, np.int16)[row]
    blamed = scratch(BLAMED, np.int64)
    explanation.blame(channels, blamed, shares)
    for at in range(BLAMED):
        named[at] = active[blamed[at]] if blamed[at] >= 0 else -1
    missing = 0
    strongest = 0.0
    for j in range(len(channels)):
        expectation.expect(channels[j], tests[j], histories[j])
        offset = offsets[point_buffer.EXPECTED] + 8 * active[j]
        field_view(table, offset, 1, np.float64)[row, 0] = channels[j].expected
        missing += not channels[j].present
        strongest = max(strongest, channels[j].strongest)
    score = explanation.score(channels, parts)
    field_view(table, offsets[point_buffer.SCORE], 1, np.float64)[row, 0] = score
    field_view(table, offsets[point_buffer.OUTLIER], 1, np.uint8)[row, 0] = strongest > stream.line
    field_view(table, offsets[point_buffer.MISSING], 1, np.int16)[row, 0] = missing


@exact_kernel
def _learn(
    channels: Array,
    features: Floats,
    members: Ints,
    groups: Array,
    moments: Floats,
    stream: Record,
    on_time: bool,
) -> None:
    for j in range(len(channels) if on_time and stream.knot >= 0 else 0):
        if not (channels[j].condition.age or math.isnan(channels[j].value)):
            cycle.note(channels[j])
    count = stream.pace.count
    size = members.shape[1]
    for g in range(len(members) if size > 1 else 0):
        group = groups[g]
        readout.learn(channels, features, members[g], group, moments[g], stream)
        every = _SOONEST
        while every < min(count // _REFITS, _LATEST):
            every *= 2
        # Channels take turns, so that no one sample pays for all.
        turn = count % every
        for slot in range(-(-turn * size // every), -(-(turn + 1) * size // every)):
            j = members[g, slot]
            # A relation is not traded for one that is fitted on fewer rows.
            enough = group.rows >= max(channels[j].relation.rows, _SOONEST)
            if j >= 0 and enough and not channels[j].condition.age:
                selection.refit(channels, members[g], slot, group, moments[g])
