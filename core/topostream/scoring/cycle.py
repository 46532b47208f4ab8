"""The nominal cycle: what each channel usually reads at each phase of the period."""

import math

import numpy as np

from topostream.arrays import Bools, Floats
from topostream.kernels.jit import exact_kernel, inlined

_MOST_KNOTS = 512
# The nominal cycle is a mean over about this many.
_CYCLES = 8.0


def knots(phase: Floats) -> tuple[int, float]:
    """How many knots suit samples at these phases, and how many samples each gets in a cycle."""
    steps = np.diff(phase[~np.isnan(phase)]) % 1.0
    steps = steps[steps > 0]
    if len(steps) < 3:
        return 0, 1.0
    per_cycle = 1.0 / float(np.median(steps))
    count = int(np.clip(round(per_cycle), 2, _MOST_KNOTS))
    return count, per_cycle / count


@inlined
def predict(phase: float, curve: Floats, seen: Floats, per_knot: float, out: Floats) -> None:
    """The curve at a phase: NaN if there is no phase, or no earlier cycle has passed."""
    count = len(curve)
    if count == 0 or math.isnan(phase):
        for j in range(len(out)):
            out[j] = np.nan
        return
    place = phase * count
    left, part = int(place), place - int(place)
    right = left + 1 if left + 1 < count else 0
    for j in range(len(out)):
        value = curve[left, j] + part * (curve[right, j] - curve[left, j])
        out[j] = value if min(seen[left, j], seen[right, j]) >= 0.9 * per_knot else np.nan


@exact_kernel
def learn(
    values: Floats, healthy: Bools, phase: Floats, curve: Floats, seen: Floats, per_knot: float
) -> None:
    """Move the two knots around each healthy reading towards it, the nearer one more."""
    count = len(curve)
    for i in range(len(values)):
        if count == 0 or math.isnan(phase[i]):
            continue
        place = phase[i] * count
        for side in range(2):
            knot = (int(place) + side) % count
            weight = 1.0 - abs(place - int(place) - side)
            for j in range(values.shape[1]):
                if healthy[i, j] and weight > 1e-6:
                    seen[knot, j] = min(seen[knot, j] + weight, _CYCLES * max(per_knot, 1.0))
                    curve[knot, j] += (values[i, j] - curve[knot, j]) * weight / seen[knot, j]
