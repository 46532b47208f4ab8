"""The nominal cycle: what each channel usually reads at each phase of the period.

    error = the distance from the value to the range of the cycle around this phase

Taking a range, and not one phase, lets a schedule slip a little.
"""

import math

import numpy as np

from topostream.arrays import Array
from topostream.kernels.jit import exact_kernel, inlined
from topostream.scoring.inputs import ANGLE, CIRCLE, wrapped
from topostream.scoring.records import CYCLE, Record, record

_MOST_KNOTS = 288
# The nominal cycle is a mean over about this many.
_CYCLES = 8.0
# The share of the period by which a schedule may slip.
_SLIP = 0.02

KNOT = record(mean="<f4", cycles="<f4")
CYCLE_STATE = record(
    "low",  # the range around the present phase; NaN if no cycle has passed it
    "high",
    "total",  # of the healthy values at the present knot, and their count
    "count",
)


def knots(per_cycle: float) -> int:
    """How many knots suit a period of so many samples; 0 if there is none."""
    return int(np.clip(round(per_cycle), 2, _MOST_KNOTS)) if per_cycle else 0


@exact_kernel
def predict(channels: Array, curve: Array, stream: Record, phase: float) -> None:
    """Set each channel's cycle error. `curve` is (knots, channels) of `KNOT`."""
    known = len(curve) > 0 and not math.isnan(phase)
    if known:
        knot = int(phase * len(curve) + 1e-6) % len(curve)
        if knot != stream.knot:
            _move_to(knot, channels, curve, stream)
    for j in range(len(channels)):
        channel = channels[j]
        own = channel.cycle
        channel.error[CYCLE] = np.nan
        if known and not math.isnan(own.low + channel.value):
            error = channel.value - min(max(channel.value, own.low), own.high)
            if channel.source.kind == ANGLE:
                error = wrapped(error, CIRCLE / channel.source.unit)
            channel.error[CYCLE] = error / channel.scale[CYCLE]


@inlined
def note(channel: Record) -> None:
    """Count a healthy value towards the present knot, which learns when the phase has left it."""
    channel.cycle.total += channel.value
    channel.cycle.count += 1.0


@inlined
def _move_to(knot: int, channels: Array, curve: Array, stream: Record) -> None:
    reach = max(1, int(_SLIP * len(curve) + 0.5)) if len(curve) > 8 else 0
    for j in range(len(channels)):
        own = channels[j].cycle
        if own.count:
            last = curve[stream.knot, j]
            last.cycles = min(last.cycles + 1.0, _CYCLES)
            last.mean += (own.total / own.count - last.mean) / last.cycles
        own.total = 0.0
        own.count = 0.0
        own.low = curve[knot, j].mean if curve[knot, j].cycles else np.nan
        own.high = own.low
        if curve[knot, j].cycles:
            channels[j].scale[CYCLE] = math.sqrt(1.0 + 1.0 / curve[knot, j].cycles)
            for side in (-reach, reach):
                near = curve[(knot + side) % len(curve), j]
                if near.cycles:
                    own.low = min(own.low, near.mean)
                    own.high = max(own.high, near.mean)
    stream.knot = knot
