"""A bounded memory of samples, spread evenly over time."""

from functools import lru_cache

import numpy as np

from topostream.arrays import Floats, Floats32, Ints
from topostream.kernels.jit import Direct, inlined
from topostream.persistence.saved import Saved
from topostream.samples import Samples

_SEEN, _HELD, _TAKEN, _RANDOM, _HORIZON = range(5)
_MODULUS = 2**31 - 1


class TrainingSet(Saved):
    """A uniform draw from the samples so far, in which one outlives about `horizon` later ones.

    Learning from it, rather than from each sample in turn, stops a run of like samples from
    dragging a map along. Values are in the user's units and keep their NaN. A map that works
    on reservoir states keeps each sample's `features` beside it.
    """

    _values: Floats
    _features: Floats32
    _seq: Ints
    _counters: Ints

    def __init__(
        self, capacity: int, horizon: int, samples: Samples, rng: np.random.Generator
    ) -> None:
        useful = np.flatnonzero(~np.isnan(samples.values).all(axis=1))
        if not len(useful):
            useful = np.arange(1)
        rows = np.sort(rng.permutation(useful)[:capacity])
        self._values = np.zeros((capacity, samples.values.shape[1]))
        self._features = np.zeros((capacity, 0), np.float32)
        self._seq = np.zeros(capacity, np.int64)
        self._values[: len(rows)], self._seq[: len(rows)] = samples.values[rows], samples.seq[rows]
        counters = [len(useful), len(rows), 0, rng.integers(1, _MODULUS), max(horizon, capacity)]
        self._counters = np.array(counters, np.int64)

    def __len__(self) -> int:
        return int(self._counters.item(_HELD))

    @property
    def values(self) -> Floats:
        return self._values[: len(self)]

    @property
    def features(self) -> Floats32:
        return self._features[: len(self)]

    @property
    def seq(self) -> Ints:
        return self._seq[: len(self)]

    @property
    def taken(self) -> int:
        """How many samples have come in since the start."""
        return int(self._counters.item(_TAKEN))

    @property
    def age(self) -> int:
        """How many samples it stands for."""
        return int(min(self._counters[_SEEN], self._counters[_HORIZON]))

    def set_features(self, features: Floats32) -> None:
        self._features = np.zeros((len(self._values), features.shape[1]), np.float32)
        self._features[: len(features)] = features

    @property
    def arrays(self) -> tuple[Floats, Floats32, Ints, Ints]:
        return self._values, self._features, self._seq, self._counters

    def draw(self, rng: np.random.Generator, count: int) -> Ints:
        """Random rows, with replacement."""
        return draw(rng, count, len(self))

    def spread(self, count: int) -> Ints:
        """Up to `count` different rows, the same ones each time once the memory is full.

        They are not evenly spaced, which could pick the same few phases of a cycle.
        """
        return _shuffled(len(self))[:count].copy()

    def widen(self, recent: Samples, rng: np.random.Generator) -> None:
        """Add columns. Recent samples, which have values in them, take up to half the rows."""
        extra = recent.values.shape[1] - self._values.shape[1]
        self._values = np.pad(self._values, ((0, 0), (0, extra)), constant_values=np.nan)
        known = ~np.isnan(recent.values[:, -extra:])
        # The rarest channel's samples first, so that every channel gets some.
        rarity = (known / np.maximum(known.sum(axis=0), 1)).max(axis=1)
        order = np.argsort(-rarity * (1 + rng.random(len(recent))), kind="stable")
        rows = order[: min(np.count_nonzero(rarity), (len(self) + 1) // 2)]
        slots = np.argsort(self.seq, kind="stable")[len(self) - len(rows) :]
        self._values[slots], self._seq[slots] = recent.values[rows], recent.seq[rows]


def draw(rng: np.random.Generator, count: int, below: int) -> Ints:
    """As `rng.integers`, in a quarter of the time."""
    drawn = np.empty(count, np.int64)
    _spread.call(rng.random(count), below, drawn)
    return drawn


@Direct
def _spread(shares: Floats, below: int, drawn: Ints) -> None:
    for i in range(len(shares)):
        drawn[i] = int(shares[i] * below)


@lru_cache(maxsize=16)
def _shuffled(count: int) -> Ints:
    return np.argsort(np.random.default_rng(0).random(count))


@inlined
def offer(
    values: Floats, seq: int, features: Floats32, memory: tuple[Floats, Floats32, Ints, Ints]
) -> int:
    """Give a sample its chance to be remembered. Return how many have been, in all."""
    kept_values, kept_features, kept_seq, counters = memory
    for value in values:
        if value == value:
            break
    else:
        return int(counters[_TAKEN])
    counters[_SEEN] += 1
    slot = counters[_HELD]
    if slot < len(kept_values):
        counters[_HELD] += 1
    else:
        counters[_RANDOM] = counters[_RANDOM] * 48_271 % _MODULUS
        slot = counters[_RANDOM] % min(counters[_SEEN], counters[_HORIZON])
    if slot < len(kept_values):
        counters[_TAKEN] += 1
        kept_seq[slot] = seq
        for c in range(len(values)):
            kept_values[slot, c] = values[c]
        for f in range(kept_features.shape[1]):
            kept_features[slot, f] = features[f]
    return int(counters[_TAKEN])
