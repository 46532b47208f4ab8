"""The latest samples of a stream, kept for warming up, for new channels and for trails."""

from typing import Self

import numpy as np

from topostream.arrays import Array, Floats
from topostream.kernels.jit import Direct
from topostream.persistence.codec import State
from topostream.samples import TIMING, Samples


class RecentSamples:
    """A ring of samples. It also keeps which of them carried their own time."""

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
        kept = self._values, self._timing, self._event_time
        _add.call(samples.values, samples.timing, event_time, self._count, kept)
        self._count += len(event_time)

    def widen(self, channels: int) -> None:
        extra = np.full((len(self._values), channels - self._values.shape[1]), np.nan)
        self._values = np.hstack([self._values, extra])

    def last(self, n: int | None = None) -> tuple[Samples, Floats]:
        """A copy of the latest `n` samples, oldest first, and their event times."""
        n = len(self) if n is None else min(n, len(self))
        slots = np.arange(self._count - n, self._count) % len(self._values)
        return Samples(self._values.take(slots, 0), self._timing.take(slots)), self._event_time[
            slots
        ]

    @classmethod
    def holding(cls, capacity: int, samples: Samples, event_time: Floats) -> Self:
        recent = cls(capacity, samples.values.shape[1])
        recent.add(samples, event_time)
        return recent

    def state(self) -> State:
        samples, event_time = self.last()
        return {
            "capacity": self.capacity,
            "values": samples.values,
            "timing": samples.timing,
            "event_time": event_time,
        }

    @classmethod
    def restored(cls, state: State) -> Self:
        samples = Samples(state["values"], state["timing"])
        return cls.holding(state["capacity"], samples, state["event_time"])


@Direct
def _add(
    values: Floats,
    timing: Array,
    event_time: Floats,
    count: int,
    kept: tuple[Floats, Array, Floats],
) -> None:
    kept_values, kept_timing, kept_event_time = kept
    for i in range(max(0, len(values) - len(kept_values)), len(values)):
        slot = (count + i) % len(kept_values)
        kept_timing[slot], kept_event_time[slot] = timing[i], event_time[i]
        for j in range(values.shape[1]):
            kept_values[slot, j] = values[i, j]
