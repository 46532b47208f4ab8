"""The latest samples of a stream, kept for warming up, for new channels and for trails."""

from typing import Self

import numpy as np

from topostream.arrays import Array, Bools, Floats, Ints
from topostream.kernels.jit import Direct
from topostream.persistence.codec import State
from topostream.persistence.state_format import COMPUTED, Field, StateFormat
from topostream.samples import TIMING, Samples


class RecentSamples:
    """A ring buffer of the latest samples, with the event time of each (NaN if it had none).

    Parameters
    ----------
    capacity : How many samples it keeps.
    channels : How many columns a sample has.
    """

    state_format = StateFormat(
        "recent samples",
        {
            "capacity": COMPUTED,
            "values": COMPUTED,
            "timing": Field(None, TIMING),
            "event_time": COMPUTED,
        },
    )

    def __init__(self, capacity: int, channels: int) -> None:
        self._values: Floats = np.full((capacity, channels), np.nan)
        self._timing: Array = np.zeros(capacity, TIMING)
        self._event_time: Floats = np.full(capacity, np.nan)
        self._count = 0

    @property
    def capacity(self) -> int:
        return len(self._values)

    def __len__(self) -> int:
        return min(self._count, len(self._values))

    def add(self, samples: Samples, event_time: Floats) -> None:
        """Append `samples`, whose (n,) `event_time` is in epoch seconds."""
        _add.call(
            samples.values,
            samples.timing,
            event_time,
            self._count,
            self._values,
            self._timing,
            self._event_time,
        )
        self._count += len(event_time)

    def widen(self, channels: int) -> None:
        """Add empty columns on the right, to make `channels` in all."""
        extra = np.full((len(self._values), channels - self._values.shape[1]), np.nan)
        self._values = np.hstack([self._values, extra])

    def blank(self, channels: Ints) -> None:
        """Forget the values of these columns."""
        self._values[:, channels] = np.nan

    def blank_where(self, unwanted: Bools) -> None:
        """Forget single values. `unwanted` has the shape and order of those that `last` gives."""
        rows, channels = np.nonzero(unwanted)
        self._values[(self._count - len(self) + rows) % len(self._values), channels] = np.nan

    def last(self, n: int | None = None) -> tuple[Samples, Floats]:
        """A copy of the latest `n` samples, oldest first, and their event times."""
        n = len(self) if n is None else min(n, len(self))
        slots = np.arange(self._count - n, self._count) % len(self._values)
        samples = Samples(self._values.take(slots, 0), self._timing.take(slots))
        return samples, self._event_time[slots]

    @classmethod
    def holding(cls, capacity: int, samples: Samples, event_time: Floats) -> Self:
        """A buffer that starts with the last `capacity` of `samples`."""
        recent = cls(capacity, samples.values.shape[1])
        recent.add(samples, event_time)
        return recent

    def state(self) -> State:
        samples, event_time = self.last()
        return self.state_format.save(
            self,
            capacity=self.capacity,
            values=samples.values,
            timing=samples.timing,
            event_time=event_time,
        )

    @classmethod
    def restored(cls, state: State) -> Self:
        state = cls.state_format.read(state)
        samples = Samples(state["values"], state["timing"])
        return cls.holding(state["capacity"], samples, state["event_time"])


@Direct
def _add(
    values: Floats,
    timing: Array,
    event_time: Floats,
    count: int,
    kept_values: Floats,
    kept_timing: Array,
    kept_event_time: Floats,
) -> None:
    for i in range(max(0, len(values) - len(kept_values)), len(values)):
        slot = (count + i) % len(kept_values)
        kept_timing[slot] = timing[i]
        kept_event_time[slot] = event_time[i]
        for j in range(values.shape[1]):
            kept_values[slot, j] = values[i, j]
