"""What a stream asks of any of its maps, and how any of them is used alone."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from topostream.arrays import Array, Floats, Floats32, Ints, nullable
from topostream.persistence.codec import State
from topostream.samples import Samples, as_table
from topostream.schema.maps import MapOptions
from topostream.schema.views import MapView

# Used alone, a map starts for good once it has this many samples.
_BASELINE = 500


class Projection(ABC):
    """The interface of a map: it places samples on a plane, and learns from them as they come.

    Most methods subclass `Map`, which implements all of this for those that place single samples.

    Attributes
    ----------
    layout : Places with the same layout number can be compared. It is 0 before the first fit.
    """

    layout: int
    _period: int | None
    _early: Floats | None  # what `partial_fit` has been given, while that is too little

    # On a stream

    @classmethod
    @abstractmethod
    def started(cls, baseline: Samples, options: Any, seed: int, layout: int) -> Self:
        """A map fitted to `baseline`, whose first layout has the number `layout`."""

    @abstractmethod
    def update(self, samples: Samples, learn: bool = True) -> tuple[Floats32, Ints]:
        """Place each sample, then learn it. Return (n, 2) places and (n,) layout numbers."""

    @abstractmethod
    def draw(
        self, samples: Samples, learn: bool, table: Array, at: tuple[int, int], outlier_at: int = -1
    ) -> None:
        """As `update`, writing the results into `table`, which is (n, bytes) of uint8.

        `at` has the byte offsets in a row of the place (two float32) and the layout (an int32).
        `outlier_at` is that of the scorer's verdict (a bool), or -1 if the samples have none.
        """

    @abstractmethod
    def peek(self, samples: Samples) -> Floats32:
        """Place samples that follow the last one seen, and change nothing."""

    @abstractmethod
    def place(self, samples: Samples) -> Floats32:
        """Place a run of samples from any time on the current layout, and change nothing."""

    @abstractmethod
    def widen(self, recent: Samples) -> None:
        """Take on more channels: the extra columns on the right of `recent`."""

    def narrow(self, kept: Ints, recent: Samples) -> bool:
        """Keep only these columns of `recent`. Return False if the map must start afresh."""
        return False

    @abstractmethod
    def view(self, name: str, recent: Samples) -> MapView:
        """The projection, with `recent` as its trail. The caller fills in `channels`."""

    @abstractmethod
    def state(self) -> State:
        """Everything needed to carry on. It may share memory with the map."""

    @classmethod
    @abstractmethod
    def restored(cls, state: State, options: Any) -> Self:
        """The map that gave `state`, which must have had these `options`."""

    # Alone, on plain arrays

    def partial_fit(self, values: ArrayLike) -> Self:
        """Learn (n, channels) `values` as the next samples of a stream, in any batches."""
        table = self._checked(values)
        if self._early is not None or not self.layout:
            early = table if self._early is None else np.vstack([self._early, table])
            self._early = early
            self.layout = 0
            if len(early) < _BASELINE:
                return self
            self._begin(Samples.evenly_spaced(early[:_BASELINE], self._period), 1)
            self._early = None
            table = early[_BASELINE:]
        self.update(Samples.evenly_spaced(table, self._period, self._seen() + 1))
        return self

    @abstractmethod
    def _begin(self, samples: Samples, layout: int) -> None: ...

    @abstractmethod
    def _seen(self) -> int:
        """How many samples it has been given, once it has begun."""

    @abstractmethod
    def _channels(self) -> int:
        """How many channels it has, once it has begun."""

    def _ready(self) -> None:
        """Begin for now with the early samples, if there have not been enough to begin for good."""
        if not self.layout:
            if self._early is None:
                raise ValueError("nothing has been learned: call fit or partial_fit first")
            self._begin(Samples.evenly_spaced(self._early, self._period), 1)

    def _checked(self, values: ArrayLike) -> Floats:
        table = as_table(values)
        early = table if self._early is None else self._early
        width = self._channels() if self.layout else early.shape[1]
        if width != table.shape[1]:
            raise ValueError(f"expected {width} channels, got {table.shape[1]}")
        return table

    def _viewed(self, name: str, options: MapOptions, recent: Samples, **own: Any) -> MapView:
        """A view with the fields that every map has, and its `own`."""
        x, y = nullable(self.place(recent).T, 4)
        columns = zip(recent.seq.tolist(), nullable(recent.t), x, y, strict=True)
        trail = [{"seq": seq, "t": t, "x": x, "y": y} for seq, t, x, y in columns]
        words = {"map": name, "question": options.question, "reading": options.reading}
        return MapView.model_validate(words | {"layout": self.layout, "trail": trail} | own)
