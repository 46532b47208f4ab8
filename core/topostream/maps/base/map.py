"""Everything that the maps of single samples have in common."""

from abc import abstractmethod
from typing import Any, ClassVar, Generic, Self, get_args

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import TypeVar

from topostream.arrays import Array, Floats, Floats32, Ints
from topostream.kernels.jit import one_thread
from topostream.maps.base import sample_loop
from topostream.maps.base.layout_anchor import UPRIGHT, LayoutAnchor
from topostream.maps.base.placements import RecentPlacements
from topostream.maps.base.projection import Projection
from topostream.maps.base.sample_loop import BLOCK, LoopInputs, MapArrays
from topostream.maps.base.scale_change import are_alike
from topostream.maps.base.training_set import TrainingSet
from topostream.maps.shared.linalg import posed, procrustes
from topostream.persistence.codec import State
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import Field, StateFormat, adding
from topostream.preprocessing.scaling import Scaler
from topostream.samples import TIMING, Samples
from topostream.schema.maps import MapOptions
from topostream.schema.views import MapView, Quality

OptionsT = TypeVar("OptionsT", bound=MapOptions, default=Any)

# Scales are measured again when one in this many samples of the training set is new.
_TURNOVER = 6
# Once it stands for this many samples, a refit waits for the scales to move, or for one in this
# many to be new.
_MATURE = 2048
_STEADY_TURNOVER = 3
_PROBES = 32
# With very many channels the training set is smaller: about this many values, or 512 samples.
_MOST_VALUES = 2**18
_QUALITY_EVERY = 50
# The timing of a sample that comes after a gap, half way through a cycle.
_ISOLATED = bytearray(np.array([(1, np.nan, 0.5, 0, True, True)], TIMING).tobytes())
# All that a map has before its first fit.
_UNFITTED = StateFormat(
    "unfitted map",
    {"layout": "layout", "_period": "_period", "_early": "_early", "_seed": "_seed"},
)


class Map(Saved, Projection, Generic[OptionsT]):
    """A projection of samples onto a plane, learned from an endless stream.

    It takes readings in the user's units, with NaN for missing ones, and scales them itself.
    Its results depend on its options, its seed and the samples so far, never on their batching.

    A method subclasses `Map[ItsOptions]`, declares its `state_format`, and writes `_start` and
    `_project`, and `_learn` or `_refit`. It learns from `_memory`, a `TrainingSet`, as scaled by
    `_scaler`.

    Parameters
    ----------
    seed : Seeds every random choice.
    period : The length of a cycle in samples, for the maps that need one.
    **options : The fields of the method's options in `topostream.schema.maps`.
    """

    capacity: ClassVar[int] = 2048
    # At a block's end it learns, if its training set has taken this many more samples.
    learns_after: ClassVar[int] = 6
    # Whether half of the training set reaches back beyond the horizon.
    lifelong: ClassVar[bool] = False
    # Whether the outliers of a brief fault are kept out of it.
    withholds_faults: ClassVar[bool] = False

    state_format = StateFormat(
        "map",
        {
            **_UNFITTED.fields,
            "_learned": "_learned",
            "_lead": "_block_offset",
            "_stepped": "_taken_at_step",
            "_reviewed": "_taken_at_rescale",
            "_rng": Field("_rng", np.random.Generator),
            "_memory": Field("_memory", TrainingSet),
            "_scaler": Field("_scaler", Scaler),
            "_frame": Field("_layout_anchor", LayoutAnchor),
            "_track": Field("_placements", RecentPlacements),
            "_held": "_imputed",
            "_echo": "_reservoir_state",
        },
        version=2,
        # The earliest snapshots of version 1 have no offset.
        migrations={1: adding(_lead=0)},
    )

    _seed: int
    _learned: int  # samples, plus `_block_offset`
    _block_offset: int  # shifts where the blocks end
    _taken_at_step: int  # `_memory.taken` at the last `_learn`
    _taken_at_rescale: int  # and when the scales were last measured
    _rng: np.random.Generator
    _memory: TrainingSet
    _scaler: Scaler
    _layout_anchor: LayoutAnchor
    _placements: RecentPlacements
    _imputed: Floats32  # (channels,) the last sample, standardised, with missing values imputed
    _reservoir_state: Floats32  # (units,), or empty if the method has no reservoir

    def __init__(self, *, seed: int = 0, period: int | None = None, **options: Any) -> None:
        self._set_options(get_args(type(self).__orig_bases__[0])[0](**options))  # type: ignore[attr-defined]
        if period is None and self.options.needs_period:
            raise ValueError(f"{type(self).__name__} needs a period")
        if period is not None and period < 2:
            raise ValueError(f"expected a period of 2 samples or more, got {period}")
        self._seed = seed
        self._period = period
        self._early = None
        self.layout = 0

    # On a stream

    @classmethod
    def started(cls, baseline: Samples, options: OptionsT, seed: int, layout: int) -> Self:
        unfitted = {"layout": 0, "_period": None, "_early": None, "_seed": seed}
        map_ = cls.restored(unfitted, options)
        map_._begin(baseline, layout)
        return map_

    def update(self, samples: Samples, learn: bool = True) -> tuple[Floats32, Ints]:
        results = np.empty((len(samples), 3), np.float32)
        samples = Samples(self._checked(samples.values), np.array(samples.timing, TIMING))
        self.draw(samples, learn, results.view(np.uint8), (0, 8))
        return results[:, :2].copy(), results.view(np.int32)[:, 2].astype(np.int64)

    def draw(
        self, samples: Samples, learn: bool, table: Array, at: tuple[int, int], outlier_at: int = -1
    ) -> None:
        done = 0
        count = len(table)
        outlier_at = outlier_at if self.withholds_faults else -1
        while done < count:
            room = BLOCK - self._learned % BLOCK if learn else 0
            inputs = (
                samples.values,
                samples.timing,
                table,
                at,
                self.layout,
                done,
                room,
                self._due,
                outlier_at,
            )
            reached = self._advance(inputs, self._arrays or self._gather_arrays())
            if learn and reached > done:
                self._learned += reached - done
                if not self._learned % BLOCK:
                    self._end_block()
            done = reached

    def peek(self, samples: Samples) -> Floats32:
        return self._place_in_order(samples, self._imputed.copy(), self._reservoir_state.copy())[0]

    def place(self, samples: Samples) -> Floats32:
        imputed = np.zeros_like(self._imputed)
        reservoir_state = np.zeros_like(self._reservoir_state)
        return self._place_in_order(samples, imputed, reservoir_state)[0]

    def widen(self, recent: Samples) -> None:
        known = len(self._imputed)
        before = self.place(recent.of_channels(np.arange(known)))
        with one_thread():
            self._memory.widen(recent, self._rng)
            self._imputed = np.pad(self._imputed, (0, recent.values.shape[1] - known))
            self._reshape(recent, before)

    def narrow(self, kept: Ints, recent: Samples) -> bool:
        before = self.place(recent)
        with one_thread():
            self._memory.narrow(kept)
            self._imputed = self._imputed[kept]
            self._narrow(kept)
            self._reshape(recent.of_channels(kept), before)
        return True

    def view(self, name: str, recent: Samples) -> MapView:
        key = (self.layout, int(recent.seq[-1]) // _QUALITY_EVERY if len(recent) else 0)
        if key not in self._qualities:
            self._qualities.clear()
            self._qualities[key] = self._placements.quality(
                recent.seq, self._scaler.scaled(recent.values)
            )
        own = {"quality": self._qualities[key], **self._drawing()}
        return self._viewed(name, self.options, recent, **own)

    def state(self) -> State:
        return super().state() if self.layout else self._state_in([_UNFITTED])

    @classmethod
    def from_state(cls, state: State) -> Self:
        if state.get("layout") == 0:
            return cls._from_state_in([_UNFITTED], state)
        map_ = super().from_state(state)
        if cls.lifelong:
            map_._memory.make_lifelong()  # those of format 1 were not
        return map_

    @classmethod
    def restored(cls, state: State, options: OptionsT) -> Self:
        map_ = cls.from_state(state)
        map_._set_options(options)
        return map_

    # Alone, on plain arrays

    def fit(self, values: ArrayLike) -> Self:
        """Forget everything, and learn all of `values` at once as the method's paper does."""
        samples = Samples.evenly_spaced(values, self._period)
        self._begin(samples, 1, whole=True)
        self._early = None
        with one_thread():
            self._fit()
            self._anchor(UPRIGHT)
        return self

    def transform(self, values: ArrayLike) -> Floats32:
        """(n, 2) places of a run of samples. With a period, the run begins a cycle."""
        table = self._checked(values)
        self._ready()
        return self.place(Samples.evenly_spaced(table, self._period))

    # What a method writes

    @abstractmethod
    def _start(self) -> None:
        """Make a first projection from the training set, in a few milliseconds."""

    @abstractmethod
    def _project(self, features: Floats32, samples: Samples) -> Floats32:
        """(n, 2) places. A row's place must not depend on the other rows, even by rounding."""

    def _advance(self, inputs: LoopInputs, arrays: MapArrays) -> int:
        """Take some rows, and return the next. A fast map has one kernel: see `sample_loop`."""
        places, features = self._place_in_order(
            self._block(inputs), self._imputed, self._reservoir_state
        )
        sample_loop.finish_all(inputs, arrays, places, features)
        return inputs[sample_loop.FIRST] + len(places)

    def _learn(self) -> None:
        """Take a small step, now that the training set has a few new samples."""

    def _refit(self, old: Scaler) -> None:
        """Catch up with the training set, whose scales have just replaced `old`."""

    def _fit(self) -> None:
        """Go on from `_start` to convergence, with the whole array in the training set."""

    def _prepare(self, samples: Samples, widened: bool) -> None:
        """Set up what `_features` needs, such as a reservoir and `_reservoir_state`."""

    def _narrow(self, kept: Ints) -> None:
        """Keep only these channels of whatever `_prepare` and `_start` do not make anew."""

    def _features(self, scaled: Floats32, timing: Array, reservoir_state: Floats32) -> Floats32:
        """What `_project` takes. It updates `reservoir_state`, where zeros mean no history."""
        return scaled

    def _horizon(self, baseline: Samples) -> int:
        """About how many samples back the training set reaches."""
        return self.options.horizon

    def _drawing(self) -> dict[str, Any]:
        """The method's own fields of a `MapView`."""
        return {}

    # Shared by all methods

    def _set_options(self, options: OptionsT) -> None:
        self.options = options
        self._qualities = dict[tuple[int, int], Quality]()
        self._arrays: MapArrays | None = None
        self._due = 0

    def _gather_arrays(self) -> MapArrays:
        """The arrays for `sample_loop`. Whatever replaces one of them must clear `_arrays`."""
        shared = self._layout_anchor.arrays, self._placements.arrays, self._memory.arrays
        self._arrays = self._scaler.table, self._imputed, *shared
        return self._arrays

    @staticmethod
    def _block(inputs: LoopInputs) -> Samples:
        """The next samples, up to the end of their block."""
        samples = Samples(inputs[sample_loop.VALUES], inputs[sample_loop.TIMING])
        first = inputs[sample_loop.FIRST]
        room = inputs[sample_loop.ROOM]
        return samples[first : first + room if room else None]

    def _seen(self) -> int:
        return self._learned - self._block_offset

    def _channels(self) -> int:
        return len(self._imputed)

    def _begin(self, samples: Samples, layout: int, whole: bool = False) -> None:
        """Start afresh from `samples`. With `whole`, the training set keeps all of them."""
        count, channels = samples.values.shape
        if not count or not channels:
            raise ValueError(f"expected some samples and channels, got shape {(count, channels)}")
        capacity = min(self.capacity, max(_MOST_VALUES // channels, 512))
        self.layout = layout
        self._learned = count
        self._taken_at_step = 0
        self._taken_at_rescale = 0
        self._rng = np.random.default_rng(self._seed)
        capacity = max(capacity, count) if whole else capacity
        self._memory = TrainingSet(capacity, self._horizon(samples), samples, self._rng)
        if self.lifelong:
            self._memory.make_lifelong()
        self._scaler = Scaler(self._memory.values, not self.options.standardise)
        self._placements = RecentPlacements()
        self._imputed = np.zeros(channels, np.float32)
        self._reservoir_state = np.zeros(0, np.float32)
        with one_thread():
            self._prepare(samples, widened=False)
            scaled = self._scaler.filled(samples, self._imputed)
            # Streams that began together should not all re-fit together: their data set them apart.
            self._block_offset = int(np.count_nonzero(np.abs(scaled) > 1)) % BLOCK
            self._learned += self._block_offset
            if len(self._reservoir_state):
                features = self._features(scaled, samples.timing, self._reservoir_state)
                self._memory.set_features(features[np.searchsorted(samples.seq, self._memory.seq)])
            self._start()
            self._anchor(UPRIGHT)

    def _reshape(self, recent: Samples, before: Floats32) -> None:
        """Fit a training set whose channels have changed, so that `recent` stays near `before`."""
        self._scaler = Scaler(self._memory.values, not self.options.standardise)
        self._prepare(recent, widened=True)
        if len(self._reservoir_state):
            self._memory.set_features(self._place_independently(self._memory.values)[0])
        self._start()
        self._anchor(UPRIGHT)
        self._anchor(self._alignment(self.place(recent), before))
        self.layout += 1

    def _place_in_order(
        self, samples: Samples, imputed: Floats32, reservoir_state: Floats32
    ) -> tuple[Floats32, Floats32]:
        """Places and features of consecutive samples. The two arrays given are updated."""
        scaled = self._scaler.filled(samples, imputed)
        features = self._features(scaled, samples.timing, reservoir_state)
        places = self._project(features, samples)
        if not self.options.needs_period:
            self._layout_anchor.finish(places, scaled, self._scaler)
        return places, features

    def _end_block(self) -> None:
        """Work follows the training set's turnover, so an old stream costs less than a new one."""
        taken = self._memory.taken
        size = len(self._memory)
        if taken - self._taken_at_step >= self.learns_after:
            self._taken_at_step = taken
            self._learn()
        if (taken - self._taken_at_rescale) * _TURNOVER >= size:
            stage = _STEADY_TURNOVER * taken // size
            may_wait = stage == _STEADY_TURNOVER * self._taken_at_rescale // size
            self._taken_at_rescale = taken
            scaler = Scaler(self._memory.values, not self.options.standardise)
            if not (may_wait and self._memory.age >= _MATURE and are_alike(scaler, self._scaler)):
                self._rescale(scaler)
        self._due = min(
            self._taken_at_step + self.learns_after, self._taken_at_rescale + size // _TURNOVER
        )

    def _rescale(self, scaler: Scaler) -> None:
        """Take new scales and refit. Begin a new layout if the map has drifted."""
        before = self._place_independently(self._layout_anchor.probes)[1]
        old = self._scaler
        self._scaler = scaler
        self._arrays = None
        with one_thread():
            self._refit(old)
            places = self._place_independently(self._layout_anchor.probes)[1]
            if self._layout_anchor.has_drifted(places):
                self._new_layout(self._alignment(places, posed(before, self._layout_anchor.pose)))

    def _new_layout(self, pose: Floats) -> None:
        self.layout += 1
        self._anchor(pose)

    def _alignment(self, places: Array, before: Array) -> Floats:
        """The pose that lays a new layout's `places` over where the same samples were `before`."""
        return procrustes(places, before)

    def _anchor(self, pose: Floats) -> None:
        """Fix the present layout in `pose`, with new probes."""
        probes = self._memory.values[self._memory.spread(_PROBES)]
        places = self._place_independently(probes)[1]
        self._layout_anchor = LayoutAnchor(probes, self._scaler.scaled(probes), places, pose)
        self._arrays = None
        self._due = 0

    def _place_independently(self, values: Floats) -> tuple[Floats32, Floats32]:
        """Features and unposed places of samples that have nothing to do with one another."""
        samples = Samples(values, np.frombuffer(_ISOLATED * len(values), TIMING))
        scaled = self._scaler.filled(samples, np.zeros(len(self._imputed), np.float32))
        reservoir_state = np.zeros(len(self._reservoir_state), np.float32)
        features = self._features(scaled, samples.timing, reservoir_state)
        return features, self._project(features, samples)
