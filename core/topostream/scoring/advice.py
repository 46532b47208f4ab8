"""Applies what the operator has said: roles, directions, tolerances and normal states.

A context channel never alarms, and excuses the moves of a channel that follow from it. The rest
only silence evidence on its way out. The model still holds the channel out of learning meanwhile,
so that its return is no surprise, and so that a silenced fault misleads no other channel.
"""

import math

import numpy as np

from topostream.arrays import Array, Floats
from topostream.kernels.jit import exact_kernel, inlined
from topostream.scoring import expectation
from topostream.scoring.readout import FEATURES
from topostream.scoring.records import RELATION, SHIFTS, SIGNALS, SPIKE, STUCK, Record, record

DIRECTIONS = {"above": 1.0, "below": -1.0}
# This many states can be called normal afterwards. One more replaces the oldest.
STATES = 16
# A move is excused if the relation explains all but this share of it.
_UNEXPLAINED = 0.5
# One value says nothing of a direction or a state within this many deviations of its noise.
_NOISE = 3.0
# A normal state reaches this share of its size beyond what it was.
_SLACK = 0.15
# A channel is part of a state if its median there is this many standard deviations from its mean.
_INVOLVED = 3.0
# A silenced alarm's evidence may outlast it, and its way back may stall, for this many samples.
_AFTERWARDS = 16.0

ADVICE = record(
    "direction",  # 1 for above, -1 for below, 0 for both
    "tolerance",  # in the user's units
    "excused",  # any departure larger than this, in standard units, is no evidence
    "closest",  # its smallest departure since it left a normal state, and the samples since that
    "stalled",
    low=("<f8", STATES),  # of each normal state, in standard units; NaN if it has no part in it
    high=("<f8", STATES),
    relative=("u1", STATES),  # whether those bound the departure from expected, and not the value
    matched="<i8",  # 1 + the normal state that it was last in, negated while it is; 0 for none
    context="?",
)


@exact_kernel
def excuse(channels: Array) -> None:
    """Set how large a move of each channel is explained by context. The readout has just run."""
    for j in range(len(channels)):
        channel = channels[j]
        channel.advice.excused = -1.0 if channel.advice.context else np.inf
        for a in range(0 if channel.advice.context else channel.relation.count):
            if channels[channel.relation.inputs[a] // FEATURES].advice.context:
                left = abs(channel.error[RELATION]) * channel.scale[RELATION]
                channel.advice.excused = left / _UNEXPLAINED if left == left else np.inf


@inlined
def _departure(channel: Record, tests: Array, histories: Array) -> float:
    """How far the channel is from what is expected of it, in standard units."""
    return float(channel.stuck.value - expectation.healthy_value(channel, tests, histories))


@inlined
def _noise(channel: Record, histories: Array) -> float:
    """How far one healthy value may be from what is expected, in standard units."""
    deviation = math.sqrt(histories[SPIKE, 0].variance)
    if channel.relation.count:
        deviation = min(deviation, channel.relation.deviation)
    return _NOISE * deviation


@exact_kernel
def silence(channels: Array, tests: Array, histories: Array, stream: Record) -> None:
    """Take away the evidence that is in the wrong direction, is tolerated, or was called normal."""
    for state in range(min(stream.normal_states, STATES)):
        _match(channels, tests, histories, state)
    for j in range(len(channels)):
        channel = channels[j]
        own = channel.advice
        if not (own.direction or own.tolerance or own.matched):
            continue
        departure = _departure(channel, tests[j], histories[j])
        noise = _noise(channel, histories[j])
        if own.matched and _is_on_its_way(channel, departure, noise):
            channel.evidence[:] = 0.0
            continue
        own.matched = 0
        tolerance = own.tolerance / channel.source.unit
        for signal in range(SIGNALS):
            size = departure
            least = max(tolerance, noise if own.direction else 0.0)
            if signal < SHIFTS:
                test = tests[j, signal, channel.rung[signal]]
                if test.alarming and channel.condition.age:
                    # A mean tells the direction of a shift that is lost in the noise of one value.
                    size = test.departure * channel.scale[signal]
                    least = tolerance
            toward = own.direction * size if own.direction else abs(size)
            if signal != STUCK and (toward < least or abs(departure) < tolerance):
                channel.evidence[signal] = 0.0


@inlined
def _match(channels: Array, tests: Array, histories: Array, state: int) -> None:
    """Mark the channels of a normal state, if all of them that have a value are in it."""
    for j in range(len(channels)):
        channel = channels[j]
        own = channel.advice
        if channel.present and not math.isnan(own.low[state]):
            place = channel.stuck.value
            if own.relative[state]:
                place = _departure(channel, tests[j], histories[j])
            if place < own.low[state] or place > own.high[state]:
                return
    for j in range(len(channels)):
        if not math.isnan(channels[j].advice.low[state]):
            channels[j].advice.matched = -(state + 1)


@inlined
def _is_on_its_way(channel: Record, departure: float, noise: float) -> bool:
    """Whether the channel is in its matched state, or on its way back from it."""
    own = channel.advice
    if own.matched < 0:  # in it at this sample
        own.matched = -own.matched
        own.closest = abs(departure)
        own.stalled = 0.0
        return True
    if abs(departure) < own.closest - noise:
        own.closest = abs(departure)
        own.stalled = 0.0
    own.stalled += abs(departure) > noise
    state = own.matched - 1
    expected = 0.0 if own.relative[state] else channel.stuck.value - departure
    low = min(own.low[state] - expected, -noise)
    high = max(own.high[state] - expected, noise)
    lately = max(channel.condition.calm, own.stalled) < _AFTERWARDS
    return bool(lately and low <= departure <= high)


@exact_kernel
def _find_noises(channels: Array, histories: Array, noises: Floats) -> None:
    for j in range(len(channels)):
        noises[j] = _noise(channels[j], histories[j])


def add_state(
    channels: Array, histories: Array, state: int, values: Floats, named: dict[int, float]
) -> None:
    """Keep (n, channels) standard `values` as the normal state at position `state`.

    `named` has the channels that alarmed in it. With each goes its departure from what was
    expected, if it broke a relation or the cycle, and otherwise NaN.
    """
    own = channels["advice"]
    own["low"][:, state] = np.nan
    own["matched"] = 0
    noises = np.empty(len(channels))
    _find_noises(channels, histories, noises)
    for j, column in enumerate(values.T):
        column = column[~np.isnan(column)]
        if not len(column):
            continue
        usual = channels["dynamics"][j]
        shift = np.median(column) - usual["mean"] - channels["condition"]["offset"][j]
        unusual = abs(shift) > _INVOLVED * math.sqrt(usual["variance"]) + 1e-6
        if not (unusual or j in named):
            continue
        relative = not (unusual or math.isnan(named[j]))
        if relative:
            column = np.array([0.0, named[j]])
            shift = named[j]
        slack = max(_SLACK * abs(shift), noises[j])
        own["low"][j, state] = column.min() - slack
        own["high"][j, state] = column.max() + slack
        own["relative"][j, state] = relative
