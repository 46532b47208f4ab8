"""Turns each channel's evidence for one sample into a score, and shares out the blame."""

import math

import numpy as np

from topostream.arrays import Array, Floats, Floats32
from topostream.kernels.jit import inlined
from topostream.schema.points import BLAMED
from topostream.scoring.tracks import PARTS

_PARTS = len(PARTS)
_RELATION = PARTS.index("relation")
_LARGEST = float(np.finfo(np.float64).max)


@inlined
def rate(evidence: Floats, parts: Floats32) -> float:
    """Return the score, r / (1 + r), where r is the largest ratio to a limit. Fill in `parts`."""
    score = 0.0
    for part in range(_PARTS):
        most = 0.0
        for j in range(len(evidence)):
            most = max(most, evidence[j, part])
        ratio = math.sqrt(most)
        rated = min(ratio / (1.0 + ratio), 1.0)
        parts[part], score = rated, max(score, rated)
    return score


@inlined
def blame(suspicion: Floats, blamed: Array, shares: Floats32) -> None:
    """The most suspect channels, largest share first; -1 for none."""
    total = 0.0
    for k in range(BLAMED):
        blamed[k], shares[k] = -1, 0.0
    for j in range(len(suspicion)):
        total += suspicion[j]
    for j in range(len(suspicion) if total > 0.0 else 0):
        share, k = np.float32(suspicion[j] / total), BLAMED
        while k > 0 and share > shares[k - 1]:
            k -= 1
            if k + 1 < BLAMED:
                blamed[k + 1], shares[k + 1] = blamed[k], shares[k]
            blamed[k], shares[k] = j, share


@inlined
def expect(
    evidence: Floats, score: float, lead: int, candidates: Floats, units: Array, expected: Floats
) -> None:
    """Choose between each channel's two `candidates` from `watch`, in the user's units."""
    broken, alarm = False, score >= 0.5
    for j in range(len(evidence) if alarm else 0):
        broken |= evidence[j, _RELATION] > 1.0
    for j in range(len(evidence)):
        at_fault = j == lead and broken
        for part in range(_PARTS if alarm else 0):
            at_fault |= evidence[j, part] > 1.0 and part != _RELATION
        value = units[j].origin + units[j].unit * candidates[j, int(at_fault)]
        expected[j] = min(max(value, -_LARGEST), _LARGEST)
