"""Which of a stream's channels the model uses."""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from topostream.arrays import Bools, Ints
from topostream.persistence.codec import State
from topostream.persistence.state_format import Converter, Field, StateFormat
from topostream.samples import Samples
from topostream.schema.limits import MAX_COLUMNS
from topostream.schema.settings import Settings

# The fewest values from which a channel's behaviour is guessed.
_FEWEST = 5
# Points store a channel's position in 16 bits.
MAX_CHANNELS = MAX_COLUMNS


def _add_retirement(state: State) -> State:
    count = len(state["names"])
    return state | {"retired": np.zeros(count, bool), "last_seen": np.zeros(count, np.int64)}


def with_role(settings: Settings, names: Sequence[str], role: str) -> Bools:
    """Whether each of these channels has been given the `role`."""
    if not any(info.role == role for info in settings.channel_info.values()):
        return np.zeros(len(names), bool)
    return np.array([settings.info(name).role == role for name in names], bool)


class ActiveChannels:
    """A stream's channel names, and which of them have joined the model.

    A channel that has never had a value has no effect on anything, so it does not matter in
    which batch its name first came.

    Parameters
    ----------
    names : The channels, in the order of the columns of the samples.

    Attributes
    ----------
    active : The positions in `names` of the channels in use, in the order they joined.
    retired : (channels,) whether each has been taken out of use, and has had no value since.
    ignored : (channels,) whether the settings keep each out of use. It is not saved.
    all_active : Whether every channel is in use, apart from the ignored.
    in_given_order : Whether they also joined in the order of `names`.
    """

    state_format = StateFormat(
        "channel list",
        {
            "names": Field("names", Converter(list, tuple)),
            "active": "active",
            "first_seen": "_first_seen",
            "last_seen": "_last_seen",
            "retired": "retired",
        },
        version=2,
        migrations={1: _add_retirement},
    )

    def __init__(self, names: Iterable[str]) -> None:
        self.names: tuple[str, ...] = ()
        self.active: Ints = np.zeros(0, np.int64)
        self.all_active = False
        self.in_given_order = False
        # The `seq` of each channel's first value; 0 if it has had none.
        self._first_seen: Ints = np.zeros(0, np.int64)
        # And of its last, as of the latest `review`; 0 if that is not known.
        self._last_seen: Ints = np.zeros(0, np.int64)
        self.retired: Bools = np.zeros(0, bool)
        self.ignored: Bools = np.zeros(0, bool)
        self.add(names)

    def add(self, names: Iterable[str]) -> None:
        """Add channels on the right. They are not in use until `admit` lets them in."""
        joined = (*self.names, *map(str, names))
        if len(joined) > MAX_CHANNELS:
            raise ValueError(f"at most {MAX_CHANNELS:,} channels are allowed, got {len(joined):,}")
        if len(set(joined)) < len(joined):
            twice = next(name for name in joined if joined.count(name) > 1)
            raise ValueError(f"channel names must differ, but {twice!r} comes twice")
        extra = (0, len(joined) - len(self.names))
        self._first_seen = np.pad(self._first_seen, extra)
        self._last_seen = np.pad(self._last_seen, extra)
        self.retired = np.pad(self.retired, extra)
        self.ignored = np.pad(self.ignored, extra)
        self.names = joined
        self._use(self.active)

    @property
    def active_names(self) -> list[str]:
        return [self.names[index] for index in self.active]

    def used(self, samples: Samples) -> Samples:
        """`samples` with only the channels that have joined."""
        return samples if self.in_given_order else samples.of_channels(self.active)

    def note(self, samples: Samples) -> None:
        """Record when each channel first has a value."""
        if self._first_seen.all():
            return
        present = ~np.isnan(samples.values)
        new = (self._first_seen == 0) & present.any(axis=0)
        self._first_seen[new] = samples.seq[present.argmax(axis=0)[new]]
        self.retired = self.retired & ~new

    def start(self, baseline: Samples) -> None:
        """Use the channels that have had at least half of the baseline to show themselves."""
        counts = np.count_nonzero(~np.isnan(baseline.values), axis=0) * ~self.ignored
        ready = (counts >= _FEWEST) & (self._first_seen <= baseline.seq[len(baseline) // 2])
        self._use(np.flatnonzero(ready if ready.any() else counts))

    def admit(self, recent: Samples, warm_up: int) -> bool:
        """Use the channels whose own warm-up is over. Return whether there were any."""
        ready = np.count_nonzero(~np.isnan(recent.values), axis=0) >= _FEWEST
        ready &= (self._samples_since_first(recent) >= warm_up) & ~self.ignored
        ready[self.active] = False
        self._use(np.concatenate([self.active, np.flatnonzero(ready)]))
        return bool(ready.any())

    def silences(self, recent: Samples) -> Ints:
        """(channels,) samples since each one's last value. `recent` must reach the last review."""
        present = ~np.isnan(recent.values)
        latest = recent.seq[::-1][present[::-1].argmax(axis=0)]
        unknown = recent.seq[0] - 1
        earlier = np.where(self._last_seen > 0, self._last_seen, unknown)
        silences: Ints = recent.seq[-1] - np.where(present.any(axis=0), latest, earlier)
        return silences

    def review(self, recent: Samples) -> Ints:
        """Return `silences`, and remember them for when `recent` has moved on."""
        silences = self.silences(recent)
        self._last_seen = np.maximum(recent.seq[-1] - silences, 1)
        return silences

    def retire(self, channels: Ints) -> Ints:
        """Take channels out of use. Return the positions, among those in use, of the others.

        One that has a value again joins as a new channel does.
        """
        leaving = np.isin(np.arange(len(self.names)), channels)
        self.retired = self.retired | leaving
        self._first_seen = np.where(leaving, 0, self._first_seen)
        return self.leave(leaving)

    def ignore(self, ignored: Bools) -> Ints:
        """Ignore exactly these channels. Return as `retire` does.

        One that is no longer ignored joins as a new channel does.
        """
        self._first_seen = np.where(self.ignored & ~ignored, 0, self._first_seen)
        self.ignored = ignored
        return self.leave(ignored)

    def leave(self, leaving: Bools) -> Ints:
        """Take channels out of use until `admit` lets them in again. Return as `retire` does."""
        kept = np.flatnonzero(~leaving[self.active])
        self._use(self.active[kept])
        return kept

    def passed_over(self, recent: Samples, warm_up: int) -> list[str]:
        """The channels that still report, and have had `warm_up` samples, but are not in use."""
        waited = ~np.isnan(recent.values).all(axis=0) & ~self.ignored
        waited &= self._samples_since_first(recent) > warm_up + 1
        waited[self.active] = False
        return [self.names[index] for index in np.flatnonzero(waited)]

    def state(self) -> State:
        return self.state_format.save(self)

    @classmethod
    def restored(cls, state: State) -> Self:
        channels = cls([])
        cls.state_format.restore(channels, state)
        channels.ignored = np.zeros(len(channels.names), bool)
        channels._use(channels.active)
        return channels

    def _samples_since_first(self, recent: Samples) -> Ints:
        """(channels,) samples from each one's first value on, without those of a recent stop."""
        before = np.maximum(recent.seq[0] - self._first_seen, 0)
        since: Ints = before + len(recent) - np.searchsorted(recent.seq, self._first_seen)
        return since

    def _use(self, active: Ints) -> None:
        left_out = int(np.count_nonzero(self.ignored & ~self.retired))
        self.active = active
        self.all_active = len(active) + left_out == len(self.names)
        self.in_given_order = np.array_equal(active, np.arange(len(self.names)))
