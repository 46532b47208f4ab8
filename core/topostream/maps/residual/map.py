"""Whether the noise has changed: residual modelling on an endless stream."""

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from topostream.arrays import Array, Floats, Floats32, Ints
from topostream.maps.base.projection import Projection
from topostream.maps.residual.base import Fit, Subject
from topostream.maps.residual.channel_map import Channels
from topostream.maps.residual.window_map import Windows
from topostream.maps.residual.windowing import by_window
from topostream.maps.shared.numerics import Steps, repeatable
from topostream.persistence.codec import State
from topostream.samples import Samples
from topostream.schema.maps import ResidualOptions
from topostream.schema.views import MapView, Window

_SUBJECTS: dict[str, type[Subject]] = {"window": Windows, "channel": Channels}
# Places are comparable until they have moved this share of the map's width.
_DRIFT = 0.1


class Residual(Projection):
    """Predicts each sample, and maps each window of errors as a distribution.

    A sample's place is that of the latest complete window. A fit takes one step for each sample,
    and the model before it stays in use until it ends.

    It sees only what its predictor misses. A slow drift that the predictor follows is no surprise.

    Rice, "Probabilistic Topographic Information Visualisation", chapter 6.

    >>> noise = np.random.default_rng(0).normal(size=(2100, 2))
    >>> noise[2000:, 1] = 0.9 * noise[2000:, 0] + 0.436 * noise[2000:, 1]
    >>> *usual, last = Residual(window=100).partial_fit(noise).windows
    >>> last.seq, last.cause, last.surprise > 5 > max(window.surprise for window in usual)
    (2100, 'correlation', True)
    """

    def __init__(self, *, seed: int = 0, period: int | None = None, **options: Any) -> None:
        """A map to use alone, on plain arrays. It has no use for a `period`."""
        self.options, self.layout, self._seed = ResidualOptions(**options), 0, seed
        self._early = self._period = None
        self._subject: Subject
        self._seq, self._drift = 0, 0.0
        # How many steps the fit under way has taken. `_fit` is not saved, but made again.
        self._steps: int | None = None
        self._fit: Steps[Fit] | None = None

    # On a stream

    @classmethod
    def started(cls, baseline: Samples, options: ResidualOptions, seed: int, layout: int) -> Self:
        map_ = cls(seed=seed, **options.model_dump())
        map_._begin(baseline, layout)
        return map_

    def update(self, samples: Samples, learn: bool = True) -> tuple[Floats32, Ints]:
        places, layouts = np.empty((len(samples), 2), np.float32), np.empty(len(samples), np.int64)
        subject, at = self._subject, 0
        for part in by_window(samples, self.options.window):
            subject.cutter.add(part)
            stop, self._seq = at + len(part), int(part.seq[-1])
            while learn and self._steps is not None and at < stop:
                self._step()
                places[at], layouts[at], at = self._here(), self.layout, at + 1
            places[at:stop], layouts[at:stop], at = self._here(), self.layout, stop
            if self._seq == subject.cutter.end:
                with repeatable():
                    subject.close(float(part.t[-1]), self.options, learn)
                    if learn and self._steps is None and subject.prepare(self.options):
                        self._steps = 0
                places[at - 1] = self._here()
        return places, layouts

    def draw(self, samples: Samples, learn: bool, table: Array, at: tuple[int, int]) -> None:
        places, layouts = self.update(samples, learn)
        table[:, at[0] : at[0] + 8] = places.view(np.uint8)
        table[:, at[1] : at[1] + 4] = layouts.astype(np.int32)[:, None].view(np.uint8)

    def peek(self, samples: Samples) -> Floats32:
        twin = copy.copy(self)
        twin._subject = copy.deepcopy(self._subject, {id(self._subject.model): self._subject.model})
        return twin.update(samples, learn=False)[0]

    def place(self, samples: Samples) -> Floats32:
        """Place samples of this stream from any time on the current layout, and change nothing.

        Those from before the windows it keeps are placed by their readings, or not at all.
        """
        ends, known = self._subject.track()
        first = ends[0] if len(ends) else 0
        kept, unseen = np.searchsorted(samples.seq, [first, self._seq + 1])
        index = np.searchsorted(ends, samples.seq[kept:unseen], "right")
        parts = [self._retraced(samples[:kept]), np.vstack([[0, 0], known])[index]]
        parts += [self.peek(samples[unseen:])] if unseen < len(samples) else []
        return np.vstack(parts, dtype=np.float32)

    def widen(self, recent: Samples) -> None:
        with repeatable():
            self._subject.widen(recent, self.options)
        self.layout, self._drift, self._steps, self._fit = self.layout + 1, 0.0, 0, None

    def view(self, name: str, recent: Samples) -> MapView:
        with repeatable():
            own = {"prediction": self._subject.model.prediction}
            drawing = self._subject.drawing(self.options)
        return self._viewed(name, self.options, recent, **own, **drawing)

    def state(self) -> State:
        counters = [self.layout, self._seed, self._seq, self._drift, self._steps]
        return {"counters": counters, "subject": self._subject.state()}

    @classmethod
    def restored(cls, state: State, options: ResidualOptions) -> Self:
        map_ = cls(**options.model_dump())
        map_.layout, map_._seed, map_._seq, map_._drift, map_._steps = state["counters"]
        map_._subject = _SUBJECTS[options.by].from_state(state["subject"])
        return map_

    # Alone, on plain arrays

    def fit(self, values: ArrayLike) -> Self:
        """Forget everything, and take all of `values` as usual."""
        self._begin(Samples.evenly_spaced(values), 1)
        self._early = None
        while self._steps is not None:
            self._step()
        return self

    def transform(self, values: ArrayLike) -> Floats32:
        """(n, 2) places of a run of samples, of which the first begins a window."""
        table = self._checked(values)
        self._ready()
        return self._retraced(Samples.evenly_spaced(table))

    @property
    def windows(self) -> list[Window]:
        """The latest windows, or the channels, with `columns` in place of channel names."""
        self._ready()
        with repeatable():
            return list(self._subject.drawing(self.options)["windows"])

    # The machinery

    def _begin(self, baseline: Samples, layout: int) -> None:
        if not baseline.values.size:
            raise ValueError(
                f"expected some samples and channels, got shape {baseline.values.shape}"
            )
        with repeatable():
            self._subject = _SUBJECTS[self.options.by].started(baseline, self.options, self._seed)
        self.layout, self._seq, self._drift = layout, int(baseline.seq[-1]), 0.0
        self._steps, self._fit = 0, None

    def _step(self) -> None:
        steps = self._steps or 0
        with repeatable():
            if self._fit is None:
                self._fit = self._subject.fit(self.options)
                for _ in range(steps):
                    next(self._fit, None)
            try:
                next(self._fit)
                self._steps = steps + 1
            except StopIteration as end:
                self._steps = self._fit = None
                # A later release may have fewer steps than the one that saved this count.
                self._drift += self._subject.adopt(end.value) if end.value else 0.0
        if self._drift > _DRIFT:
            self.layout, self._drift = self.layout + 1, 0.0

    def _here(self) -> Floats:
        places = self._subject.track()[1]
        return places[-1] if len(places) else np.zeros(2)

    def _retraced(self, samples: Samples) -> Floats32:
        """A sample with no window just before it in the run takes the one that it falls in."""
        places = np.full((len(samples), 2), np.nan, np.float32)
        if len(samples):
            with repeatable():
                ends, found = self._subject.retrace(samples, self.options)
            if len(ends):
                index = np.maximum(np.searchsorted(ends, samples.seq, "right") - 1, 0)
                near = np.abs(ends[index] - samples.seq) < len(self._subject.cutter.rows)
                places[near] = found[index[near]]
        return places

    def _seen(self) -> int:
        return self._seq

    def _channels(self) -> int:
        return int(self._subject.cutter.rows.shape[1])
