"""What each channel would read if it were healthy."""

import math

import numpy as np

from topostream.arrays import Array
from topostream.kernels.jit import inlined
from topostream.scoring import inputs, ladder
from topostream.scoring.records import CYCLE, LEVEL, RELATION, SPIKE, Record
from topostream.scoring.rungs import SLOW

_LARGEST = float(np.finfo(np.float64).max)


@inlined
def healthy_value(channel: Record, tests: Array, histories: Array) -> float:
    """The standard value of a healthy channel, by the signal that has predicted it best."""
    own = channel.condition
    rung = own.rung if own.age else 0
    value = own.before if own.age else channel.dynamics.guess
    variance = histories[SPIKE, 0].variance
    if own.age > 1.0 or channel.dynamics.absent > 1.0:
        variance += channel.slow.variance[LEVEL]
    for signal in (CYCLE, RELATION):
        predicted = 0.5 * (channel.cycle.low + channel.cycle.high)
        if signal == RELATION:
            predicted = channel.relation.predicted if channel.relation.count else np.nan
        noise = histories[signal, 0].variance + histories[signal, SLOW].variance
        noise *= channel.scale[signal] ** 2
        if own.age and channel.evidence[signal] > 1.0 > channel.evidence[LEVEL]:
            noise *= 0.01  # only this signal sees the fault, so the others have followed it
        if tests[signal, 0].inverse_limit and noise <= variance and not math.isnan(predicted):
            usual_scale = channel.relation.deviation if signal == RELATION else 1.0
            value = predicted + ladder.reference(tests[signal], rung) * usual_scale
            variance = noise
    return float(value + own.offset - (own.shift if own.subtracted else 0.0))


@inlined
def expect(channel: Record, tests: Array, histories: Array) -> None:
    """Set what the channel would read if it were healthy, in the user's units."""
    source = channel.source
    expected = source.origin + source.unit * healthy_value(channel, tests, histories)
    if source.kind == inputs.ANGLE:
        expected %= inputs.CIRCLE
    elif source.kind == inputs.COUNTER:
        rise = expected * (source.elapsed if channel.present else source.waited)
        if channel.condition.age > 1.0 and source.change >= 0.0 and rise == rise:
            expected = channel.expected + (rise if channel.present else 0.0)
        elif channel.present:
            valid = source.change >= 0.0 and rise == rise
            expected = source.reading + (rise - source.change if valid else 0.0)
        else:
            expected = source.reading + (rise if rise == rise else 0.0)
    channel.expected = min(max(expected, -_LARGEST), _LARGEST)
