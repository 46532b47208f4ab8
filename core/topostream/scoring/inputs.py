"""Turns readings into standard values: value = (quantity - origin) / unit.

The quantity is the reading itself for a gauge, its rise a second for a counter, and its turn from
the origin, within half a circle, for an angle.
"""

import math

import numpy as np

from topostream.arrays import Array, Floats
from topostream.kernels.jit import exact_kernel, inlined
from topostream.scoring.records import Record, record

GAUGE, COUNTER, ANGLE = range(3)
KINDS = {"gauge": GAUGE, "counter": COUNTER, "angle": ANGLE}
CIRCLE = 360.0
# Standard values are cut off here, so that their squares and products stay finite.
_FARTHEST = 1e12
# A counter has risen at least this often, and this many times for each fall or reset.
_RISES = 50.0
_RISES_A_FALL = 500.0
# Two rises this nearly equal lie on one line.
_STRAIGHT = 0.03

INPUT = record(
    "origin",
    "unit",
    "low",  # hard limits, in the user's units; NaN for none
    "high",
    "reading",  # the latest, as it came
    "change",  # from the reading before
    "elapsed",  # seconds between those two
    "waited",  # seconds since the latest
    "rises",
    "bends",  # rises that differed from the one before
    "falls",
    "resets",  # falls to less than half
    kind="<i8",
    automatic="?",  # whether the kind is found from the readings
)


@inlined
def quantity(source: Record, reading: float, elapsed: float) -> float:
    """Take in a reading, `elapsed` seconds after the last sample. NaN means no quantity."""
    source.waited += elapsed
    if math.isnan(reading):
        return np.nan
    change = reading - source.reading
    # Without branches, since the sign of noise cannot be predicted.
    reset = (reading >= 0.0) & (reading < 0.5 * source.reading)
    source.rises += change > 0.0
    source.bends += (change > 0.0) & (abs(change - source.change) > _STRAIGHT * change)
    source.resets += reset
    source.falls += (change < 0.0) ^ reset
    source.reading = reading
    source.change = change
    source.elapsed = source.waited
    source.waited = 0.0
    if source.kind == COUNTER:
        return float(change / source.elapsed) if change >= 0.0 else np.nan
    if source.kind == ANGLE:
        return float(source.origin + wrapped(reading - source.origin, CIRCLE))
    return reading


@inlined
def standard(source: Record, amount: float) -> float:
    value = (amount - source.origin) / source.unit
    return math.copysign(_FARTHEST, value) if abs(value) > _FARTHEST else float(value)


@inlined
def wrapped(turn: float, circle: float) -> float:
    return float(turn - circle * np.floor(turn / circle + 0.5))


@inlined
def found_kind(source: Record) -> int:
    """The kind that the readings so far suggest, unless the user has named one.

    A counter climbs and hardly ever steps back. A straight climb that has never been reset may
    be a historian's line between two stored values, so it stays a gauge.
    """
    if not source.automatic:
        return int(source.kind)
    climbs = source.rises >= _RISES * max(source.resets, 1.0) + _RISES_A_FALL * source.falls
    uneven = source.resets > 0.0 or source.bends > 0.2 * source.rises
    return COUNTER if climbs and uneven else GAUGE


@inlined
def beyond_limits(source: Record) -> float:
    """How far the latest reading is beyond `min` or `max`, in standard units; 0 if within."""
    if source.reading > source.high:
        return float(min((source.reading - source.high) / source.unit, _FARTHEST))
    if source.reading < source.low:
        return float(min((source.low - source.reading) / source.unit, _FARTHEST))
    return 0.0


@exact_kernel
def quantities(readings: Floats, elapsed: Floats, sources: Array, out: Floats) -> None:
    """Fill (n, channels) `out` with the quantities of `readings`. Then set each source's kind."""
    for j in range(len(sources)):
        for i in range(len(readings)):
            out[i, j] = quantity(sources[j], readings[i, j], elapsed[i])
        sources[j].kind = found_kind(sources[j])


@exact_kernel
def find_kinds(channels: Array, kinds: Array) -> None:
    """Fill in the `found_kind` of each channel."""
    for j in range(len(channels)):
        kinds[j] = found_kind(channels[j].source)


def standardised(readings: Floats, step: float, sources: Array) -> Floats:
    """The standard values of (n, channels) past `readings`, `step` seconds apart."""
    fresh = sources.copy()
    fresh["reading"] = np.nan
    fresh["waited"] = 0.0
    amounts = np.empty(readings.shape)
    quantities(np.array(readings, np.float64), np.full(len(readings), step), fresh, amounts)
    with np.errstate(over="ignore"):
        values = (amounts - sources["origin"]) / sources["unit"]
    return np.asarray(values.clip(-_FARTHEST, _FARTHEST))


def of_kind(source: Array, kind: int) -> Array:
    """A copy of one `INPUT` for another kind, with units guessed from the latest readings."""
    changed = np.array(source)
    rate = float(np.nan_to_num(abs(source["change"]) / (source["elapsed"] or 1.0)))
    reading = float(np.nan_to_num(source["reading"]))
    changed["kind"] = kind
    changed["origin"] = rate * (source["change"] > 0) if kind == COUNTER else reading
    if kind == COUNTER:
        changed["unit"] = rate if source["change"] > 0 and rate else source["unit"] / _RISES
    elif source["kind"] == COUNTER:
        changed["unit"] = float(np.nan_to_num(abs(source["change"]))) * _RISES or source["unit"]
    return changed
