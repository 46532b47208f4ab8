"""What incidents are compared by: which channels are wrong, and in what way.

A segment is a stretch of an incident: the whole, a half, a quarter or an eighth. Each is described
by a unit vector, in which a channel has the root of its share of the anomaly, divided among the
features below. Size, length and time of day are left out on purpose.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self, TypeAlias

import numpy as np

from topostream.arrays import Array, Floats
from topostream.faults.summary import (
    BLAME,
    CENTRE,
    COUNT,
    ERROR,
    ERROR2,
    LEVEL,
    LEVEL2,
    LONGEST,
    REPEATS,
    RESTING,
    SPREAD,
    STEP,
    STEP2,
    IncidentSummary,
)
from topostream.persistence.codec import State
from topostream.persistence.state_format import COMPUTED, StateFormat
from topostream.schema.incidents import Incident

# A channel reads too high or too low, swings slowly, is rough, is stuck, or is wrong in any way.
# The order of these features is part of the saved format.
HIGH, LOW, SWINGING, ROUGH, STUCK, WRONG = range(6)
FEATURES = 6
# WRONG's part of a channel: how alike two different faults of one channel are.
_COMMON = 0.15
# The part of rough variation that counts as ROUGH. The rest keeps it near SWINGING.
_ROUGHNESS = 0.7
# Blame goes to a few channels, and by chance among twins. So up to this share of the anomaly goes
# to the channels that are odd: further than `_EDGE` deviations from how they were before.
_ODD = 0.3
_EDGE = 3.0
# A lively channel that freezes is a cause, however large its effects grow. It gets this share.
_FROZEN = 0.75
# The mean of a steady channel is never trusted more than that of this many samples.
_INDEPENDENT = 16
# An incident is also seen in halves, quarters and eighths, while those are this long.
_PARTS = 8
_SHORTEST = 24
# A segment keeps this many channels, and none with less of the anomaly than this.
_CHANNELS = 24
_LEAST = 0.001


@dataclass(frozen=True, slots=True)
class Signature:
    """The feature vectors of an incident's segments, of which the first is the whole incident.

    The vectors are sparse: each lists only the k channels that matter most. `joined` puts several
    incidents' segments in one signature.

    Parameters
    ----------
    channels : (segments, k) positions of channels in the stream, or -1 for none.
    features : (segments, k, FEATURES) the vector's entries for those channels.
    """

    state_format = StateFormat("signature", {"channels": COMPUTED, "features": COMPUTED})

    channels: Array
    features: Array

    @classmethod
    def of(cls, summary: IncidentSummary, parts: int = _PARTS, only: Sequence[int] = ()) -> Self:
        """The signature of a summarised incident, cut into at most `parts` equal parts.

        If `only` has the positions of any channels, the others are left out.
        """
        if not summary.lengths:
            return cls(np.zeros((1, 0), np.int16), np.zeros((1, 0, FEATURES), np.float16))
        blocks = [summary.blocks[a:b].sum(axis=0, dtype=float) for a, b in _spans(summary, parts)]
        # Channels without a value are dropped first, so that they cannot affect rounding.
        seen = np.flatnonzero(blocks[0][COUNT] + blocks[0][BLAME])
        if only:
            seen = np.intersect1d(seen, only)
        share, kinds = _shares_and_kinds(
            np.stack(blocks, axis=1)[..., seen], summary.reference[:, seen]
        )
        return cls._largest(seen, share, kinds)

    @classmethod
    def recalled(cls, incident: Incident, records: Array, only: Sequence[int] = ()) -> Self | None:
        """From the points of an incident and those before it, if there are enough."""
        summary = IncidentSummary.recalled(incident, records)
        return (
            cls.of(summary, only=only)
            if summary and summary.accumulate(partial_block=True)
            else None
        )

    @classmethod
    def from_lists(cls, lists: Sequence[list[Any]]) -> Self:
        """The inverse of `as_lists`."""
        channels = np.array(lists[0], np.int16)
        return cls(channels, np.array(lists[1], np.float16).reshape(*channels.shape, FEATURES))

    @classmethod
    def guessed(cls, incident: Incident, names: Sequence[str]) -> Self:
        """A rough signature from the incident's record alone. `names` are the stream's channels."""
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
        """The segments of all `signatures`, in order."""
        ends = np.cumsum([len(each) for each in signatures])
        shape = ends[-1], max(each.channels.shape[1] for each in signatures)
        channels = np.full(shape, -1)
        features = np.zeros((*shape, FEATURES))
        for end, each in zip(ends, signatures, strict=True):
            place = slice(end - len(each), end), slice(each.channels.shape[1])
            channels[place] = each.channels
            features[place] = each.features
        return cls(channels, features)

    def state(self) -> State:
        return self.state_format.save(self, channels=self.channels, features=self.features)

    @classmethod
    def from_state(cls, state: State) -> Self:
        saved = cls.state_format.read(state)
        return cls(saved["channels"], saved["features"])

    def as_lists(self) -> list[list[Any]]:
        """`[channels, features]` as JSON values, the form in which a logged command holds it."""
        return [self.channels.tolist(), self.features.tolist()]

    def __len__(self) -> int:
        return len(self.channels)

    def __getitem__(self, segments: slice | Array) -> "Signature":
        return Signature(self.channels[segments], self.features[segments])

    def cosines(self, other: "Signature") -> Floats:
        """(segments,) cosines with the first segment of `other`: 0 if they share no channel."""
        # The last row is the one that -1 finds.
        rows = max(self.channels.max(initial=0), other.channels.max(initial=0)) + 2
        table = np.zeros((rows, FEATURES))
        table[other.channels[0]] = other.features[0]
        return np.asarray(np.minimum((self.features * table[self.channels]).sum(axis=(1, 2)), 1.0))

    @classmethod
    def _largest(cls, channels: Array, share: Floats, kinds: Floats) -> Self:
        """Keep each segment's largest channels.

        `share` is (segments, channels). `kinds`, (WRONG, segments, channels), divides it up.
        """
        share = np.where(share < _LEAST, 0.0, share)
        count = min(_CHANNELS, np.count_nonzero(share, axis=1).max())
        kept = np.arange(len(share))[:, None], np.argsort(-share, axis=1, kind="stable")[:, :count]
        share = share[kept]
        parts = np.full((*share.shape, FEATURES), _COMMON)
        parts[..., :WRONG] = (1 - _COMMON) * np.moveaxis(kinds, 0, -1)[kept]
        features = np.sqrt(parts * _normalised(share)[..., None]).astype(np.float16)
        return cls(np.where(share > 0, channels[kept[1]], -1).astype(np.int16), features)


# Named incidents: each one's label and signature.
Examples: TypeAlias = Sequence[tuple[str, Signature]]


def own_channels(
    incident: Incident, others: Iterable[Incident], names: Sequence[str]
) -> tuple[int, ...]:
    """The `only` of a stored incident: its `blamed_positions` if any of `others` overlaps it."""
    last = min(incident.end_seq or math.inf, incident.id + LONGEST - 1)
    shared = any(
        other.id != incident.id and other.id <= last and (other.end_seq or math.inf) >= incident.id
        for other in others
    )
    return blamed_positions(incident, names) if shared else ()


def blamed_positions(incident: Incident, names: Sequence[str]) -> tuple[int, ...]:
    """Where the incident's channels are among the stream's `names`, in ascending order."""
    return tuple(sorted(names.index(each.name) for each in incident.channels if each.name in names))


def _spans(summary: IncidentSummary, most: int) -> list[tuple[int, int]]:
    """Ranges of blocks: the whole, then ever smaller parts."""
    spans = [(0, len(summary.lengths))]
    parts = 2
    length = sum(summary.lengths)
    while parts <= most and length >= parts * _SHORTEST:
        ends = np.cumsum([0, *summary.lengths])
        cuts = np.abs(ends - np.linspace(0, length, parts + 1)[:, None]).argmin(axis=1)
        spans += [(a, b) for a, b in pairwise(cuts.tolist()) if a < b]
        parts *= 2
    return list(dict.fromkeys(spans))


def _shares_and_kinds(totals: Floats, reference: Floats) -> tuple[Floats, Floats]:
    """Each channel's share of each segment's anomaly, and how it divides among the features."""
    count = np.maximum(totals[COUNT], 1.0)
    means = totals / count
    level = means[LEVEL]
    level2 = means[LEVEL2]
    steps = means[STEP2]
    # Near 1 for a channel that is noise about a level, and near 0 for one that wanders.
    steady = np.fmin((reference[STEP] / reference[SPREAD]) ** 2, 1.0)
    resting = np.fmin(reference[RESTING], 1.0)
    repeats = (means[REPEATS] - resting) / np.maximum(1.0 - resting, 0.15)
    stuck = np.clip((repeats - 0.5) / 0.3, 0.0, 1.0)

    mean_variance = 1.0 - steady + steady / np.minimum(count, _INDEPENDENT)
    odd = np.maximum(level**2 / mean_variance, (level2 - level**2) / np.maximum(mean_variance, 0.4))
    odd = np.clip(np.maximum(np.sqrt(odd) / _EDGE, _EDGE * stuck), 1.0, 30.0)
    plain = np.minimum(odd - 1.0, 1.0)
    by_oddness = _ODD * np.log(odd) / (np.log(odd).sum(axis=1, keepdims=True) + 1.0)
    by_blame = _normalised(totals[BLAME] * (1.0 + plain))
    share = by_oddness + by_blame * (1.0 - by_oddness.sum(axis=1, keepdims=True))
    # A reading at zero may be at rest, and one that often repeats may do so by chance.
    reading = np.abs(reference[CENTRE] / reference[SPREAD] + level)
    frozen = stuck * ((resting < 0.05) & (count >= 8) & (reading > 1e-3))
    by_freezing = _FROZEN * frozen / np.maximum(frozen.sum(axis=1, keepdims=True), 1.0)
    share = by_freezing + share * (1.0 - by_freezing.sum(axis=1, keepdims=True))

    # What is wrong shows in the readings if they are plainly odd, and else in the model's errors.
    kinds = plain * _kinds(level, level2, steps * steady)
    kinds += (1.0 - plain) * _kinds(means[ERROR], means[ERROR2], steps)
    # Stuck at an end of its scale, a channel is also too high or too low.
    stuck = stuck * np.where(np.abs(level) > 2 * _EDGE, 0.4, 1.0)
    return share, np.concatenate([kinds * (1.0 - stuck), stuck[None]])


def _kinds(mean: Floats, square: Floats, steps: Floats) -> Floats:
    """How a departure's mean square divides among HIGH, LOW, SWINGING and ROUGH."""
    square = square + 1e-12
    biased = np.minimum(mean**2 / square, 1.0)
    rough = _ROUGHNESS * np.minimum(0.5 * steps / square, 1.0 - biased)
    return np.stack([biased * (mean > 0), biased * (mean < 0), 1.0 - biased - rough, rough])


def _normalised(weights: Floats) -> Floats:
    return np.asarray(weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-12))
