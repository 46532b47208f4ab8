"""What incidents are compared by: which channels are wrong, and in what way.

A view of an incident is a unit vector. Each channel has the root of its share of the trouble,
divided among the traits below. Size, length and time of day are left out on purpose.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self, TypeAlias

import numpy as np

from topostream.arrays import Array, Floats
from topostream.faults import sketch as sums
from topostream.faults.sketch import Sketch
from topostream.schema.incidents import Incident

# A channel reads too high or too low, swings slowly, is rough, is stuck, or is wrong in any way.
HIGH, LOW, SWINGING, ROUGH, STUCK, WRONG = range(6)
TRAITS = 6
# WRONG's part of a channel: how alike two different faults of one channel are.
_COMMON = 0.15
# The part of rough variation that counts as ROUGH. The rest keeps it near SWINGING.
_ROUGHNESS = 0.7
# Blame goes to a few channels, and by chance among twins. So up to this share of the trouble goes
# to the channels that are odd: further than `_EDGE` deviations from how they were before.
_ODD, _EDGE = 0.3, 3.0
# A lively channel that freezes is a cause, however large its effects grow. It gets this share.
_FROZEN = 0.75
# The mean of a steady channel is never trusted more than that of this many samples.
_INDEPENDENT = 16
# An incident is also seen in halves, quarters and eighths, while those are this long.
_PARTS, _SHORTEST = 8, 24
# A view keeps this many channels, and none with less of the trouble than this.
_CHANNELS, _LEAST = 24, 0.001


@dataclass(frozen=True, slots=True)
class Signature:
    """Views of one incident or of several. An incident's first view is the whole of it."""

    channels: Array  # (views, k) positions in the stream; -1 for none
    traits: Array  # (views, k, TRAITS)

    @classmethod
    def of(cls, sketch: Sketch, parts: int = _PARTS) -> Self:
        if not sketch.lengths:
            return cls(np.zeros((1, 0), np.int16), np.zeros((1, 0, TRAITS), np.float16))
        blocks = [sketch.blocks[a:b].sum(axis=0, dtype=float) for a, b in _spans(sketch, parts)]
        # Channels without a value are dropped first, so that they cannot affect rounding.
        seen = np.flatnonzero(blocks[0][sums.COUNT] + blocks[0][sums.BLAME])
        share, kinds = _trouble(np.stack(blocks, axis=1)[..., seen], sketch.normal[:, seen])
        return cls._largest(seen, share, kinds)

    @classmethod
    def recalled(cls, incident: Incident, records: Array) -> Self | None:
        """From the points of an incident and those before it, if there are enough."""
        sketch = Sketch.recalled(incident, records)
        return cls.of(sketch) if sketch and sketch.digest(wholly=True) else None

    @classmethod
    def from_lists(cls, lists: Sequence[list[Any]]) -> Self:
        channels = np.array(lists[0], np.int16)
        return cls(channels, np.array(lists[1], np.float16).reshape(*channels.shape, TRAITS))

    @classmethod
    def guessed(cls, incident: Incident, names: Sequence[str]) -> Self:
        """A rough one, from no more than an incident's record."""
        blames = [blame for blame in incident.channels if blame.name in names]
        kinds = np.zeros((WRONG, 1, len(blames)))
        for column, blame in enumerate(blames):
            kinds[HIGH if (blame.observed or 0) > (blame.expected or 0) else LOW, 0, column] = 1
        if blames and incident.signal in ("stuck", "noise"):
            noisy = [0, 0, 1 - _ROUGHNESS, _ROUGHNESS, 0]
            kinds[:, 0, 0] = np.eye(WRONG)[STUCK] if incident.signal == "stuck" else noisy
        channels = np.array([names.index(blame.name) for blame in blames], np.int64)
        return cls._largest(channels, np.array([[blame.share for blame in blames]]), kinds)

    @classmethod
    def joined(cls, signatures: Sequence["Signature"]) -> Self:
        ends = np.cumsum([len(each) for each in signatures])
        shape = ends[-1], max(each.channels.shape[1] for each in signatures)
        channels, traits = np.full(shape, -1), np.zeros((*shape, TRAITS))
        for end, each in zip(ends, signatures, strict=True):
            place = slice(end - len(each), end), slice(each.channels.shape[1])
            channels[place], traits[place] = each.channels, each.traits
        return cls(channels, traits)

    def as_lists(self) -> list[list[Any]]:
        return [self.channels.tolist(), self.traits.tolist()]

    def __len__(self) -> int:
        return len(self.channels)

    def __getitem__(self, views: slice | Array) -> "Signature":
        return Signature(self.channels[views], self.traits[views])

    def cosines(self, other: "Signature") -> Floats:
        """How alike each view is to the first of `other`: 1 if the same, 0 on other channels."""
        # The last row is the one that -1 finds.
        rows = max(self.channels.max(initial=0), other.channels.max(initial=0)) + 2
        table = np.zeros((rows, TRAITS))
        table[other.channels[0]] = other.traits[0]
        return np.asarray(np.minimum((self.traits * table[self.channels]).sum(axis=(1, 2)), 1.0))

    @classmethod
    def _largest(cls, channels: Array, share: Floats, kinds: Floats) -> Self:
        """`share` is (views, channels), and `kinds` (WRONG, views, channels) divides each up."""
        share = np.where(share < _LEAST, 0.0, share)
        count = min(_CHANNELS, np.count_nonzero(share, axis=1).max())
        kept = np.arange(len(share))[:, None], np.argsort(-share, axis=1, kind="stable")[:, :count]
        share = share[kept]
        parts = np.full((*share.shape, TRAITS), _COMMON)
        parts[..., :WRONG] = (1 - _COMMON) * np.moveaxis(kinds, 0, -1)[kept]
        traits = np.sqrt(parts * _shared_out(share)[..., None]).astype(np.float16)
        return cls(np.where(share > 0, channels[kept[1]], -1).astype(np.int16), traits)


# Named incidents: each one's label and signature.
Examples: TypeAlias = Sequence[tuple[str, Signature]]


def _spans(sketch: Sketch, most: int) -> list[tuple[int, int]]:
    """Ranges of blocks: the whole, then ever smaller parts."""
    spans, parts, length = [(0, len(sketch.lengths))], 2, sum(sketch.lengths)
    while parts <= most and length >= parts * _SHORTEST:
        ends = np.cumsum([0, *sketch.lengths])
        cuts = np.abs(ends - np.linspace(0, length, parts + 1)[:, None]).argmin(axis=1)
        spans += [(a, b) for a, b in pairwise(cuts.tolist()) if a < b]
        parts *= 2
    return list(dict.fromkeys(spans))


def _trouble(totals: Floats, normal: Floats) -> tuple[Floats, Floats]:
    """Each channel's share of the trouble in each view, and how that divides among the traits."""
    count = np.maximum(totals[sums.COUNT], 1.0)
    means = totals / count
    level, level2, steps = means[sums.LEVEL], means[sums.LEVEL2], means[sums.STEP2]
    # Near 1 for a channel that is noise about a level, and near 0 for one that wanders.
    steady = np.fmin((normal[sums.STEP] / normal[sums.SPREAD]) ** 2, 1.0)
    resting = np.fmin(normal[sums.RESTING], 1.0)
    repeats = (means[sums.REPEATS] - resting) / np.maximum(1.0 - resting, 0.15)
    stuck = np.clip((repeats - 0.5) / 0.3, 0.0, 1.0)

    doubt = 1.0 - steady + steady / np.minimum(count, _INDEPENDENT)
    odd = np.maximum(level**2 / doubt, (level2 - level**2) / np.maximum(doubt, 0.4))
    odd = np.clip(np.maximum(np.sqrt(odd) / _EDGE, _EDGE * stuck), 1.0, 30.0)
    plain = np.minimum(odd - 1.0, 1.0)
    by_oddness = _ODD * np.log(odd) / (np.log(odd).sum(axis=1, keepdims=True) + 1.0)
    by_blame = _shared_out(totals[sums.BLAME] * (1.0 + plain))
    share = by_oddness + by_blame * (1.0 - by_oddness.sum(axis=1, keepdims=True))
    # A reading at zero may be at rest, and one that often repeats may do so by chance.
    reading = np.abs(normal[sums.CENTRE] / normal[sums.SPREAD] + level)
    frozen = stuck * ((resting < 0.05) & (count >= 8) & (reading > 1e-3))
    by_freezing = _FROZEN * frozen / np.maximum(frozen.sum(axis=1, keepdims=True), 1.0)
    share = by_freezing + share * (1.0 - by_freezing.sum(axis=1, keepdims=True))

    # What is wrong shows in the readings if they are plainly odd, and else in the model's errors.
    kinds = plain * _kinds(level, level2, steps * steady)
    kinds += (1.0 - plain) * _kinds(means[sums.ERROR], means[sums.ERROR2], steps)
    # Stuck at an end of its scale, a channel is also too high or too low.
    stuck = stuck * np.where(np.abs(level) > 2 * _EDGE, 0.4, 1.0)
    return share, np.concatenate([kinds * (1.0 - stuck), stuck[None]])


def _kinds(mean: Floats, square: Floats, steps: Floats) -> Floats:
    """How a departure's mean square divides among HIGH, LOW, SWINGING and ROUGH."""
    square = square + 1e-12
    biased = np.minimum(mean**2 / square, 1.0)
    rough = _ROUGHNESS * np.minimum(0.5 * steps / square, 1.0 - biased)
    return np.stack([biased * (mean > 0), biased * (mean < 0), 1.0 - biased - rough, rough])


def _shared_out(weights: Floats) -> Floats:
    return np.asarray(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-12))
