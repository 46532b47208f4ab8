"""Which of a stream's channels the model uses."""

from collections.abc import Iterable
from typing import Self

import numpy as np

from topostream.arrays import Ints
from topostream.persistence.codec import State
from topostream.persistence.state_format import Converter, Field, StateFormat
from topostream.samples import Samples

# The fewest values from which a channel's behaviour is guessed.
_FEWEST = 5
# Points store a channel's position in 16 bits.
MAX_CHANNELS = 10_000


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
    all_active : Whether every channel is in use.
    in_given_order : Whether they also joined in the order of `names`.
    """

    state_format = StateFormat(
        "channel list",
        {
            "names": Field("names", Converter(list, tuple)),
            "active": "active",
            "first_seen": "_first_seen",
        },
    )

    def __init__(self, names: Iterable[str]) -> None:
        self.names: tuple[str, ...] = ()
        self.active: Ints = np.zeros(0, np.int64)
        self.all_active = False
        self.in_given_order = False
        # The `seq` of each channel's first value; 0 if it has had none.
        self._first_seen: Ints = np.zeros(0, np.int64)
        self.add(names)

    def add(self, names: Iterable[str]) -> None:
        """Add channels on the right. They are not in use until `admit` lets them in."""
        joined = (*self.names, *map(str, names))
        if len(joined) > MAX_CHANNELS:
            raise ValueError(f"at most {MAX_CHANNELS:,} channels are allowed, got {len(joined):,}")
        if len(set(joined)) < len(joined):
            twice = next(name for name in joined if joined.count(name) > 1)
            raise ValueError(f"channel names must differ, but {twice!r} comes twice")
        self._first_seen = np.pad(self._first_seen, (0, len(joined) - len(self.names)))
        self.names = joined
        self._use(self.active)

    @property
    def active_names(self) -> list[str]:
        return [self.names[index] for index in self.active]

    def note(self, samples: Samples) -> None:
        """Record when each channel first has a value."""
        if self._first_seen.all():
            return
        present = ~np.isnan(samples.values)
        new = (self._first_seen == 0) & present.any(axis=0)
        self._first_seen[new] = samples.seq[present.argmax(axis=0)[new]]

    def start(self, baseline: Samples) -> None:
        """Use the channels that have had at least half of the baseline to show themselves."""
        counts = np.count_nonzero(~np.isnan(baseline.values), axis=0)
        ready = (counts >= _FEWEST) & (self._first_seen <= baseline.seq[len(baseline) // 2])
        self._use(np.flatnonzero(ready if ready.any() else counts))

    def admit(self, recent: Samples, warm_up: int) -> bool:
        """Use the channels whose own warm-up is over. Return whether there were any."""
        ready = np.count_nonzero(~np.isnan(recent.values), axis=0) >= _FEWEST
        ready &= recent.seq[-1] - self._first_seen + 1 >= warm_up
        ready[self.active] = False
        self._use(np.concatenate([self.active, np.flatnonzero(ready)]))
        return bool(ready.any())

    def passed_over(self, recent: Samples, warm_up: int) -> list[str]:
        """The channels that still report, and have had `warm_up` samples, but are not in use."""
        waited = ~np.isnan(recent.values).all(axis=0) & (
            recent.seq[-1] - self._first_seen > warm_up
        )
        waited[self.active] = False
        return [self.names[index] for index in np.flatnonzero(waited)]

    def state(self) -> State:
        return self.state_format.save(self)

    @classmethod
    def restored(cls, state: State) -> Self:
        channels = cls([])
        cls.state_format.restore(channels, state)
        channels._use(channels.active)
        return channels

    def _use(self, active: Ints) -> None:
        self.active = active
        self.all_active = len(active) == len(self.names)
        self.in_given_order = np.array_equal(active, np.arange(len(self.names)))
