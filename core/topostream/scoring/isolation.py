"""Works out which channel is behind a broken relation.

A relation accuses its channel and its partners alike. But a fault in one channel would move every
track that the channel is part of, each by a known weight. The channel whose pattern fits best, by
least squares, is the likeliest.
"""

from topostream.arrays import Bools, Floats, Ints
from topostream.kernels.jit import inlined
from topostream.scoring.tracks import PARTS, RELATION, VIEWS

_RELATION_PART = PARTS.index("relation")
_PARTS = len(PARTS)
# Below this evidence no relation is near an alarm, and the fit is not worth its cost.
_SUSPICIOUS = 0.5


@inlined
def _fit(evidence: Floats, leans: Floats, partners: Ints, weights: Floats, work: Floats) -> None:
    """Set work[2, j] to the strongest relation that j is in, scaled by how well j explains all."""
    for j in range(len(leans)):
        work[0, j] = work[1, j] = 0.0
        for view in range(VIEWS):
            precision = 1.0 / leans[j, view, 1]
            work[0, j] += leans[j, view, 0] * precision
            work[1, j] += precision
    for j in range(len(leans)):
        for k in range(partners.shape[1]):
            other, pull = partners[j, k], weights[j, k] * (1.0 / leans[j, RELATION, 1])
            if other >= 0:
                work[0, other] -= pull * leans[j, RELATION, 0]
                work[1, other] += pull * weights[j, k]
                work[2, other] = max(work[2, other], evidence[j, _RELATION_PART])
    best = 1e-300
    for j in range(len(leans)):
        work[0, j] = work[0, j] ** 2 / (work[1, j] + 1e-300)
        best = max(best, work[0, j] if work[2, j] > _SUSPICIOUS else 0.0)
    for j in range(len(leans)):
        work[2, j] *= min(work[0, j] / best, 1.0) ** 4


@inlined
def suspect(
    values: Floats,
    evidence: Floats,
    leans: Floats,
    partners: Ints,
    weights: Floats,
    work: Floats,
    suspicion: Floats,
    healthy: Bools,
) -> None:
    """Fill in each channel's `suspicion`, and whether its value is fit to learn from.

    `leans` is (channels, VIEWS, 2): each track's departure from its level, and its variance
    (infinite if it has no say). `work` is (3, channels) of scratch space.
    """
    strongest = 0.0
    for j in range(len(values)):
        work[2, j] = evidence[j, _RELATION_PART]
        strongest = max(strongest, work[2, j])
    if strongest > _SUSPICIOUS:
        _fit(evidence, leans, partners, weights, work)
    for j in range(len(values)):
        alone = 0.0
        for part in range(_PARTS):
            alone = alone if part == _RELATION_PART else max(alone, evidence[j, part])
        # Between two that fit alike, suspect the one that also looks odd alone.
        suspicion[j] = (alone + work[2, j] * (0.25 + min(alone, 1.0))) ** 2
        healthy[j] = (max(alone, evidence[j, _RELATION_PART]) <= 1.0) & (values[j] == values[j])
