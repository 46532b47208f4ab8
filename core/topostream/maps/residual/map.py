"""Whether the noise has changed: residual modelling on an endless stream."""

import copy
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from topostream.arrays import Array, Floats, Floats32, Ints
from topostream.maps.base.projection import Projection
from topostream.maps.residual.base import DistributionMap
from topostream.maps.residual.channel_map import ChannelMap
from topostream.maps.residual.model_fit import FitResult, Pending, Stage, fit_state, restored_fit
from topostream.maps.residual.window_map import WindowMap
from topostream.maps.residual.windowing import by_window
from topostream.maps.shared.stepwise import repeatable
from topostream.persistence.codec import State
from topostream.persistence.state_format import COMPUTED, StateFormat
from topostream.samples import Samples
from topostream.schema.maps import ResidualOptions
from topostream.schema.views import MapView, Window

_MAPS: dict[str, type[DistributionMap]] = {"window": WindowMap, "channel": ChannelMap}
# Places are comparable until they have moved this share of the map's width.
_DRIFT = 0.1


def _from_step_count(state: State) -> State:
    """Version 1 kept a fit in progress only as the number of steps that it had taken.

    Its state cannot be had without the map's options, so `restored` takes those steps again.
    """
    state["layout"], state["seed"], state["seq"], state["drift"], steps = state.pop("counters")
    state["map"] = state.pop("subject")
    state["fit"] = None if steps is None else {"stage": "pending", "progress": {}, "redo": steps}
    return state


class Residual(Projection):
    """Predicts each sample, and maps each window of errors as a distribution.

    A sample's place is that of the latest complete window. A fit takes one step for each sample,
    and the model before it stays in use until it ends.

    It sees only what its predictor misses. A slow drift that the predictor follows is no surprise.

    Rice, "Probabilistic Topographic Information Visualisation", chapter 6.

    Parameters
    ----------
    seed : For every random choice.
    period : Ignored. Every map takes it.
    **options : The fields of `ResidualOptions`, such as `window`, `method` and `by`.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(2100, 2))
    >>> noise[2000:, 1] = 0.9 * noise[2000:, 0] + 0.436 * noise[2000:, 1]
    >>> *usual, last = Residual(window=100).partial_fit(noise).windows
    >>> last.seq, last.cause, last.surprise > 5 > max(window.surprise for window in usual)
    (2100, 'correlation', True)
    """

    state_format = StateFormat(
        "residual map",
        {
            "layout": "layout",
            "seed": "_seed",
            "seq": "_seq",
            "drift": "_drift",
            "map": COMPUTED,
            "fit": COMPUTED,
        },
        version=2,
        migrations={1: _from_step_count},
    )

    def __init__(self, *, seed: int = 0, period: int | None = None, **options: Any) -> None:
        self.options = ResidualOptions(**options)
        self.layout = 0
        self._seed = seed
        self._early = None
        self._period = None
        self._map: DistributionMap
        self._seq = 0
        self._drift = 0.0
        self._fit: Stage | None = None

    # On a stream

    @classmethod
    def started(cls, baseline: Samples, options: ResidualOptions, seed: int, layout: int) -> Self:
        map_ = cls(seed=seed, **options.model_dump())
        map_._begin(baseline, layout)
        return map_

    def update(self, samples: Samples, learn: bool = True) -> tuple[Floats32, Ints]:
        places = np.empty((len(samples), 2), np.float32)
        layouts = np.empty(len(samples), np.int64)
        at = 0
        for part in by_window(samples, self.options.window):
            self._map.buffer.add(part)
            self._seq = int(part.seq[-1])
            stop = at + len(part)
            while learn and self._fit is not None and at < stop:
                self._step(self._fit)
                places[at] = self._current_place()
                layouts[at] = self.layout
                at += 1
            places[at:stop] = self._current_place()
            layouts[at:stop] = self.layout
            at = stop
            if self._seq == self._map.buffer.end:
                with repeatable():
                    self._map.close(float(part.t[-1]), self.options, learn)
                    if learn and self._fit is None and self._map.prepare(self.options):
                        self._begin_fit()
                places[at - 1] = self._current_place()
        return places, layouts

    def draw(
        self, samples: Samples, learn: bool, table: Array, at: tuple[int, int], outlier_at: int = -1
    ) -> None:
        places, layouts = self.update(samples, learn)
        table[:, at[0] : at[0] + 8] = places.view(np.uint8)
        table[:, at[1] : at[1] + 4] = layouts.astype(np.int32)[:, None].view(np.uint8)

    def peek(self, samples: Samples) -> Floats32:
        twin = copy.copy(self)
        twin._map = copy.deepcopy(self._map, {id(self._map.model): self._map.model})
        return twin.update(samples, learn=False)[0]

    def place(self, samples: Samples) -> Floats32:
        """Place samples of this stream from any time on the current layout, and change nothing.

        Those from before the windows it keeps are placed by their readings, or not at all.
        """
        ends, known = self._map.trajectory()
        first = ends[0] if len(ends) else 0
        kept, unseen = np.searchsorted(samples.seq, [first, self._seq + 1])
        index = np.searchsorted(ends, samples.seq[kept:unseen], "right")
        parts = [self._placed_by_readings(samples[:kept]), np.vstack([[0, 0], known])[index]]
        parts += [self.peek(samples[unseen:])] if unseen < len(samples) else []
        return np.vstack(parts, dtype=np.float32)

    def widen(self, recent: Samples) -> None:
        with repeatable():
            self._map.widen(recent, self.options)
            self._begin_fit()
        self.layout += 1
        self._drift = 0.0

    def view(self, name: str, recent: Samples) -> MapView:
        with repeatable():
            own = {"prediction": self._map.model.prediction}
            fields = self._map.view_fields(self.options)
        return self._viewed(name, self.options, recent, **own, **fields)

    def state(self) -> State:
        fit = None if self._fit is None else fit_state(self._fit)
        return self.state_format.save(self, map=self._map.state(), fit=fit)

    @classmethod
    def restored(cls, state: State, options: ResidualOptions) -> Self:
        map_ = cls(**options.model_dump())
        saved = cls.state_format.restore(map_, state)
        map_._map = _MAPS[options.by].from_state(saved["map"])
        if saved["fit"] is not None:
            with repeatable():
                map_._fit = restored_fit(saved["fit"], map_._map.fit_inputs(options))
            for _ in range(saved["fit"].get("redo", 0)):
                # A later release may need fewer steps than the one that counted them.
                if map_._fit is not None:
                    map_._step(map_._fit)
        return map_

    # Alone, on plain arrays

    def fit(self, values: ArrayLike) -> Self:
        """Forget everything, and take all of `values` as usual."""
        self._begin(Samples.evenly_spaced(values), 1)
        self._early = None
        while self._fit is not None:
            self._step(self._fit)
        return self

    def transform(self, values: ArrayLike) -> Floats32:
        """(n, 2) places of a run of samples, of which the first begins a window."""
        table = self._checked(values)
        self._ready()
        return self._placed_by_readings(Samples.evenly_spaced(table))

    @property
    def windows(self) -> list[Window]:
        """The latest windows, or the channels, with `columns` in place of channel names."""
        self._ready()
        with repeatable():
            return list(self._map.view_fields(self.options)["windows"])

    def _begin(self, baseline: Samples, layout: int) -> None:
        if not baseline.values.size:
            raise ValueError(
                f"expected some samples and channels, got shape {baseline.values.shape}"
            )
        with repeatable():
            self._map = _MAPS[self.options.by].started(baseline, self.options, self._seed)
            self._begin_fit()
        self.layout = layout
        self._seq = int(baseline.seq[-1])
        self._drift = 0.0

    def _begin_fit(self) -> None:
        self._fit = Pending(self._map.fit_inputs(self.options))

    def _step(self, fit: Stage) -> None:
        """Take one step of the fit in progress, and change to its model if that was the last."""
        with repeatable():
            outcome = fit.step()
            if isinstance(outcome, FitResult):
                self._fit = None
                self._drift += self._map.adopt(outcome)
            else:
                self._fit = outcome
        if self._drift > _DRIFT:
            self.layout += 1
            self._drift = 0.0

    def _current_place(self) -> Floats:
        places = self._map.trajectory()[1]
        return places[-1] if len(places) else np.zeros(2)

    def _placed_by_readings(self, samples: Samples) -> Floats32:
        """A sample with no window just before it in the run takes the one that it falls in."""
        places = np.full((len(samples), 2), np.nan, np.float32)
        if len(samples):
            with repeatable():
                ends, found = self._map.trajectory_of(samples, self.options)
            if len(ends):
                index = np.maximum(np.searchsorted(ends, samples.seq, "right") - 1, 0)
                near = np.abs(ends[index] - samples.seq) < len(self._map.buffer.rows)
                places[near] = found[index[near]]
        return places

    def _seen(self) -> int:
        return self._seq

    def _channels(self) -> int:
        return int(self._map.buffer.rows.shape[1])
