"""The bounded set of samples that a map learns from, spread over time."""

from functools import lru_cache
from typing import TypeAlias

import numpy as np

from topostream.arrays import Floats, Floats32, Ints
from topostream.kernels.jit import Direct, inlined
from topostream.persistence.codec import State
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import Field, StateFormat, named_entries
from topostream.samples import Samples

# Samples offered, samples stored now, samples stored since the start, the state of the random
# generator, the horizon, the samples that a lifelong set stands for (0 if it is not one), and the
# length of the present fault.
_SEEN, _SIZE, _TAKEN, _RANDOM, _HORIZON, _LIFE, _FAULT = range(7)
_COUNTERS = named_entries(
    np.int64,
    seen=_SEEN,
    size=_SIZE,
    taken=_TAKEN,
    random=_RANDOM,
    horizon=_HORIZON,
    life=_LIFE,
    fault=_FAULT,
)
_MODULUS = 2**31 - 1
# The second half of a lifelong set has this many tiers. Each reaches this many times further back
# than the one before, and the last to the start of the stream.
_TIERS = 4
_TIER_RATIO = 8
# A fault is brief for this many samples, or this share of the stream's life if that is more.
_BRIEF = 100
_BRIEF_SHARE = 0.02

# Its values, features, `seq` and counters.
TrainingArrays: TypeAlias = tuple[Floats, Floats32, Ints, Ints]


def _name_the_counters(state: State) -> State:
    names = ("seen", "size", "taken", "random", "horizon")
    state["_counters"] = dict(zip(names, state["_counters"].tolist(), strict=True))
    return state


def _add_two_counters(state: State) -> State:
    """Version 2 had no long memory, and withheld nothing."""
    return state | {"_counters": state["_counters"] | {"life": 0, "fault": 0}}


class TrainingSet(Saved):
    """A random sample of the stream so far, kept up to date by reservoir sampling.

    Learning from it, rather than from each sample in turn, stops a run of like samples from
    dragging a map along. Values are in the user's units and keep their NaN. A map that works
    on reservoir states keeps each sample's `features` beside it.

    Parameters
    ----------
    capacity : The most samples it holds.
    horizon : A stored sample is replaced after about this many later ones.
    samples : The baseline, from which the first samples are drawn.
    rng : Draws them, and seeds the later draws.
    """

    state_format = StateFormat(
        "training set",
        {
            "_values": "_values",
            "_features": "_features",
            "_seq": "_seq",
            "_counters": Field("_counters", _COUNTERS),
        },
        version=3,
        migrations={1: _name_the_counters, 2: _add_two_counters},
    )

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
        self._values[: len(rows)] = samples.values[rows]
        self._seq[: len(rows)] = samples.seq[rows]
        self._counters = np.zeros(7, np.int64)
        self._counters[_SEEN] = len(useful)
        self._counters[_SIZE] = len(rows)
        self._counters[_RANDOM] = rng.integers(1, _MODULUS)
        self._counters[_HORIZON] = max(horizon, capacity)

    def __len__(self) -> int:
        return int(self._counters.item(_SIZE))

    @property
    def values(self) -> Floats:
        """(len(self), channels) readings."""
        return self._values[: len(self)]

    @property
    def features(self) -> Floats32:
        """(len(self), features), with no columns unless `set_features` has been called."""
        return self._features[: len(self)]

    @property
    def seq(self) -> Ints:
        return self._seq[: len(self)]

    @property
    def taken(self) -> int:
        """How many samples have been stored since the baseline, replaced ones included."""
        return int(self._counters.item(_TAKEN))

    @property
    def age(self) -> int:
        """How many samples it stands for."""
        return int(min(self._counters[_SEEN], self._counters[_HORIZON]))

    def make_lifelong(self) -> None:
        """From now on, let half of the rows reach beyond the horizon, in ever longer tiers.

        Whatever the sample rate, one tier then reaches about as far back as any given state, and
        has enough rows of it. Until the horizon is passed this changes nothing.
        """
        if not self._counters[_LIFE]:
            self._counters[_LIFE] = self.age

    def set_features(self, features: Floats32) -> None:
        self._features = np.zeros((len(self._values), features.shape[1]), np.float32)
        self._features[: len(features)] = features

    @property
    def arrays(self) -> TrainingArrays:
        """What `offer` takes."""
        return self._values, self._features, self._seq, self._counters

    def draw(self, rng: np.random.Generator, count: int) -> Ints:
        """Random rows, with replacement."""
        return draw(rng, count, len(self))

    def spread(self, count: int) -> Ints:
        """Up to `count` different rows, the same ones each time once the set is full.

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
        self._values[slots] = recent.values[rows]
        self._seq[slots] = recent.seq[rows]

    def narrow(self, kept: Ints) -> None:
        """Keep only these columns."""
        self._values = self._values.take(kept, axis=1)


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
def count_taken(training_set: TrainingArrays) -> int:
    """`TrainingSet.taken`."""
    return int(training_set[3][_TAKEN])


@inlined
def count_seen(training_set: TrainingArrays) -> int:
    """How many samples have been offered to it, leaving out those with no value."""
    return int(training_set[3][_SEEN])


@inlined
def withholds(outlier: bool, training_set: TrainingArrays) -> bool:
    """Count a sample, and return whether it is an outlier of a fault that is still brief.

    Healthy samples count the length down again, so a fault that flickers is still one fault.
    """
    counters = training_set[3]
    brief = max(_BRIEF, int(_BRIEF_SHARE * counters[_SEEN]))
    counters[_FAULT] = min(max(counters[_FAULT] + (1 if outlier else -1), 0), 2 * brief)
    return bool(outlier and counters[_FAULT] <= brief)


@inlined
def offer(values: Floats, seq: int, features: Floats32, training_set: TrainingArrays) -> None:
    """Store a sample, with the chance that spreads each row evenly over its horizon."""
    kept_values, kept_features, kept_seq, counters = training_set
    for value in values:
        if value == value:
            break
    else:
        return
    counters[_SEEN] += 1
    counters[_LIFE] += counters[_LIFE] > 0
    capacity = len(kept_values)
    slot = counters[_SIZE]
    if slot < capacity:
        counters[_SIZE] += 1
    else:
        slot = _random(counters) % min(counters[_SEEN], counters[_HORIZON])
    if slot < capacity and _is_replaced(slot, capacity, counters):
        counters[_TAKEN] += 1
        kept_seq[slot] = seq
        for c in range(len(values)):
            kept_values[slot, c] = values[c]
        for f in range(kept_features.shape[1]):
            kept_features[slot, f] = features[f]


@inlined
def _is_replaced(slot: int, capacity: int, counters: Ints) -> bool:
    """Every row is drawn once a horizon. One that reaches n times as far is replaced once in n."""
    horizon = counters[_HORIZON]
    reach = counters[_LIFE]
    if reach <= horizon or 2 * slot < capacity:
        return True
    tier = 1 + (2 * slot - capacity) * _TIERS // capacity
    if tier < _TIERS:
        reach = min(reach, horizon * _TIER_RATIO**tier)
    return bool(_random(counters) / _MODULUS * reach < horizon)


@inlined
def _random(counters: Ints) -> int:
    counters[_RANDOM] = counters[_RANDOM] * 48_271 % _MODULUS
    return int(counters[_RANDOM])
