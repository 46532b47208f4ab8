"""Writes each sample's score and explanation into its point, and follows the open incident."""

import math

import numpy as np

from topostream.arrays import Array, Floats, Ints
from topostream.kernels import point_buffer
from topostream.kernels.buffers import field_view, scratch
from topostream.kernels.jit import Direct
from topostream.schema.points import BLAMED
from topostream.scoring.explanation import blame, expect, rate
from topostream.scoring.incidents import extend
from topostream.scoring.tracks import PARTS
from topostream.scoring.watch import Findings

_PARTS = len(PARTS)


@Direct
def give(
    values: Floats,
    timing: Array,
    found: Findings,
    model: tuple[Array, Ints],
    incidents: tuple[Array, Array],
    threshold: float,
    points: tuple[Array, Ints, Ints],
    first: int,
    start: int,
    stop: int,
) -> tuple[int, int]:
    """Take rows `start` to `stop`. What was `found` begins at row `first`.

    `model` is the units and the partners; `points` is a `PointBuffer`'s table and offsets, and each
    channel's position in it. Return the row at which the open incident must be closed, or `stop`,
    and the incident's age.
    """
    (units, partners), (table, at, active), case = model, points, incidents[0][0]
    evidence, candidates, suspicion, absorbed, work, _ = found
    parts = field_view(table, at[point_buffer.PARTS], _PARTS, np.float32)
    shares = field_view(table, at[point_buffer.SHARES], BLAMED, np.float32)
    blamed, expected = scratch(BLAMED, np.int64), work[0]
    for i in range(start, stop):
        row, missing = i - first, 0
        score = rate(evidence[row], parts[i])
        blame(suspicion[row], blamed, shares[i])
        expect(evidence[row], score, blamed[0], candidates[row], units, expected)
        for j in range(len(active)):
            field_view(table, at[point_buffer.EXPECTED] + 8 * active[j], 1, np.float64)[i, 0] = (
                expected[j]
            )
            missing += math.isnan(values[i, j])
        for k in range(BLAMED):
            position = active[blamed[k]] if blamed[k] >= 0 else -1
            field_view(table, at[point_buffer.BLAMED], BLAMED, np.int16)[i, k] = position
        field_view(table, at[point_buffer.SCORE], 1, np.float64)[i, 0] = score
        field_view(table, at[point_buffer.OUTLIER], 1, np.uint8)[i, 0] = score > threshold
        field_view(table, at[point_buffer.MISSING], 1, np.int16)[i, 0] = missing
        point = values[i], expected, score, score > threshold, parts[i], blamed, shares[i]
        if extend(case, incidents[1], timing[i], point, absorbed[row], evidence[row], partners):
            return i, case.age
    return stop, case.age
