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
from topostream.maps.base.training_set import TrainingSet
from topostream.maps.shared.linalg import posed, procrustes
from topostream.persistence.codec import State
from topostream.persistence.saved import Saved
from topostream.preprocessing.scaling import Scaler
from topostream.samples import TIMING, Samples
from topostream.schema.maps import MapOptions
from topostream.schema.views import MapView, Quality

OptionsT = TypeVar("OptionsT", bound=MapOptions, default=Any)

# At a block's end a map learns, if this many more samples have been remembered.
_NEWS = 6
# Scales are measured again when one in this many remembered samples is new.
_TURNOVER = 6
_PROBES = 32
# With very many channels fewer samples are remembered: about this many values, or 512 samples.
_VALUES = 2**18
_QUALITY_EVERY = 50
# The timing of a sample that comes after a gap, half way through a cycle.
_APART = bytearray(np.array([(1, np.nan, 0.5, 0, True, True)], TIMING).tobytes())


class Map(Saved, Projection, Generic[OptionsT]):
    """A projection of samples onto a plane, learned from an endless stream.

    It takes readings in the user's units, with NaN for missing ones, and scales them itself.
    Its results depend on its options, its seed and the samples so far, never on their batching.

    A method subclasses `Map[ItsOptions]`, annotates the attributes to save, and writes `_start`
    and `_project`, and `_learn` or `_refit`. It learns from `_memory`, as scaled by `_scaler`.
    """

    capacity: ClassVar[int] = 2048

    _seed: int
    _learned: int  # samples, plus `_lead`
    _lead: int = 0
    _stepped: int
    _reviewed: int
    _rng: np.random.Generator
    _memory: TrainingSet
    _scaler: Scaler
    _frame: LayoutAnchor
    _track: RecentPlacements
    _held: Floats32
    _echo: Floats32

    def __init__(self, *, seed: int = 0, period: int | None = None, **options: Any) -> None:
        """A map to use alone, on plain arrays. `period` is a count of samples."""
        self._adopt(get_args(type(self).__orig_bases__[0])[0](**options))  # type: ignore[attr-defined]
        if period is None and self.options.needs_period:
            raise ValueError(f"{type(self).__name__} needs a period")
        if period is not None and period < 2:
            raise ValueError(f"expected a period of 2 samples or more, got {period}")
        self._seed, self._period, self._early, self.layout = seed, period, None, 0

    # On a stream

    @classmethod
    def started(cls, baseline: Samples, options: OptionsT, seed: int, layout: int) -> Self:
        map_ = cls.restored({"_seed": seed, "_period": None, "_early": None}, options)
        map_._begin(baseline, layout)
        return map_

    def update(self, samples: Samples, learn: bool = True) -> tuple[Floats32, Ints]:
        results = np.empty((len(samples), 3), np.float32)
        samples = Samples(self._checked(samples.values), np.array(samples.timing, TIMING))
        self.draw(samples, learn, results.view(np.uint8), (0, 8))
        return results[:, :2].copy(), results.view(np.int32)[:, 2].astype(np.int64)

    def draw(self, samples: Samples, learn: bool, table: Array, at: tuple[int, int]) -> None:
        done, count = 0, len(table)
        while done < count:
            room = BLOCK - self._learned % BLOCK if learn else 0
            run = samples.values, samples.timing, table, at, self.layout, done, room, self._due
            reached = self._advance(run, self._kept or self._bind())
            if learn and reached > done:
                self._learned = learned = self._learned + reached - done
                if not learned % BLOCK:
                    self._end_block()
            done = reached

    def peek(self, samples: Samples) -> Floats32:
        return self._follow(samples, self._held.copy(), self._echo.copy())[0]

    def place(self, samples: Samples) -> Floats32:
        return self._follow(samples, np.zeros_like(self._held), np.zeros_like(self._echo))[0]

    def widen(self, recent: Samples) -> None:
        known = len(self._held)
        before = self.place(recent.of_channels(np.arange(known)))
        with one_thread():
            self._memory.widen(recent, self._rng)
            self._scaler = Scaler(self._memory.values, not self.options.standardise)
            self._held = np.pad(self._held, (0, recent.values.shape[1] - known))
            self._prepare(recent, widened=True)
            if len(self._echo):
                self._memory.set_features(self._apart(self._memory.values)[0])
            self._start()
            self._anchor(UPRIGHT)
            self._anchor(self._alignment(self.place(recent), before))
        self.layout += 1

    def view(self, name: str, recent: Samples) -> MapView:
        key = (self.layout, int(recent.seq[-1]) // _QUALITY_EVERY if len(recent) else 0)
        if key not in self._qualities:
            self._qualities.clear()
            self._qualities[key] = self._track.quality(
                recent.seq, self._scaler.scaled(recent.values)
            )
        own = {"quality": self._qualities[key], **self._drawing()}
        return self._viewed(name, self.options, recent, **own)

    @classmethod
    def restored(cls, state: State, options: OptionsT) -> Self:
        map_ = cls.from_state(state)
        map_._adopt(options)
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
        """Make a first projection from the memory, in a few milliseconds."""

    @abstractmethod
    def _project(self, features: Floats32, samples: Samples) -> Floats32:
        """(n, 2) places. A row's place must not depend on the other rows, even by rounding."""

    def _advance(self, run: LoopInputs, kept: MapArrays) -> int:
        """Take some rows, and return the next. A fast map does this in one kernel: see `steps`."""
        places, features = self._follow(self._block(run), self._held, self._echo)
        sample_loop.finish_all(run, kept, places, features)
        return run[sample_loop.FIRST] + len(places)

    def _learn(self) -> None:
        """Take a small step, now that the memory has a few new samples."""

    def _refit(self, old: Scaler) -> None:
        """Catch up with the memory, whose scales have just replaced `old`."""

    def _fit(self) -> None:
        """Go on from `_start` to convergence, with the whole array in the memory."""

    def _prepare(self, samples: Samples, widened: bool) -> None:
        """Set up what comes before the memory's features, such as a reservoir and `_echo`."""

    def _features(self, scaled: Floats32, timing: Array, echo: Floats32) -> Floats32:
        """What `_project` takes. `echo` is the short memory, to update; zeros mean none yet."""
        return scaled

    def _horizon(self, baseline: Samples) -> int:
        """About how many samples back the memory reaches."""
        return self.options.horizon

    def _drawing(self) -> dict[str, Any]:
        """The method's own fields of a `MapView`."""
        return {}

    # The machinery

    def _adopt(self, options: OptionsT) -> None:
        self.options = options
        self._qualities = dict[tuple[int, int], Quality]()
        self._kept: MapArrays | None = None
        self._due = 0

    def _bind(self) -> MapArrays:
        """Gather the arrays for `steps`. Whatever replaces one of them must clear `_kept`."""
        shared = self._frame.arrays, self._track.arrays, self._memory.arrays
        self._kept = self._scaler.table, self._held, *shared
        return self._kept

    @staticmethod
    def _block(run: LoopInputs) -> Samples:
        """The run's next samples, up to the end of their block."""
        samples = Samples(run[sample_loop.VALUES], run[sample_loop.TIMING])
        first, room = run[sample_loop.FIRST], run[sample_loop.ROOM]
        return samples[first : first + room if room else None]

    def _seen(self) -> int:
        return self._learned - self._lead

    def _channels(self) -> int:
        return len(self._held)

    def _begin(self, samples: Samples, layout: int, whole: bool = False) -> None:
        count, channels = samples.values.shape
        if not count or not channels:
            raise ValueError(f"expected some samples and channels, got shape {(count, channels)}")
        capacity = min(self.capacity, max(_VALUES // channels, 512))
        self.layout, self._learned, self._stepped, self._reviewed = layout, count, 0, 0
        self._rng = np.random.default_rng(self._seed)
        capacity = max(capacity, count) if whole else capacity
        self._memory = TrainingSet(capacity, self._horizon(samples), samples, self._rng)
        self._scaler = Scaler(self._memory.values, not self.options.standardise)
        self._track = RecentPlacements()
        self._held, self._echo = np.zeros(channels, np.float32), np.zeros(0, np.float32)
        with one_thread():
            self._prepare(samples, widened=False)
            scaled = self._scaler.filled(samples, self._held)
            # Streams that began together should not all re-fit together: their data set them apart.
            self._lead = int(np.count_nonzero(np.abs(scaled) > 1)) % BLOCK
            self._learned += self._lead
            if len(self._echo):
                features = self._features(scaled, samples.timing, self._echo)
                self._memory.set_features(features[np.searchsorted(samples.seq, self._memory.seq)])
            self._start()
            self._anchor(UPRIGHT)

    def _follow(
        self, samples: Samples, held: Floats32, echo: Floats32
    ) -> tuple[Floats32, Floats32]:
        scaled = self._scaler.filled(samples, held)
        features = self._features(scaled, samples.timing, echo)
        places = self._project(features, samples)
        if not self.options.needs_period:
            self._frame.finish(places, scaled, self._scaler)
        return places, features

    def _end_block(self) -> None:
        """Work follows the memory's turnover, so an old stream costs less than a young one."""
        taken, held = self._memory.taken, len(self._memory)
        if taken - self._stepped >= _NEWS:
            self._stepped = taken
            self._learn()
        if (taken - self._reviewed) * _TURNOVER >= held:
            self._reviewed = taken
            self._review()
        self._due = min(self._stepped + _NEWS, self._reviewed + held // _TURNOVER)

    def _review(self) -> None:
        before = self._apart(self._frame.probes)[1]
        old, self._scaler = self._scaler, Scaler(self._memory.values, not self.options.standardise)
        self._kept = None
        with one_thread():
            self._refit(old)
            places = self._apart(self._frame.probes)[1]
            if self._frame.has_drifted(places):
                self._new_layout(self._alignment(places, posed(before, self._frame.pose)))

    def _new_layout(self, pose: Floats) -> None:
        self.layout += 1
        self._anchor(pose)

    def _alignment(self, places: Array, before: Array) -> Floats:
        """The pose that lays a new layout's `places` over where the same samples were `before`."""
        return procrustes(places, before)

    def _anchor(self, pose: Floats) -> None:
        probes = self._memory.values[self._memory.spread(_PROBES)]
        self._frame = LayoutAnchor(
            probes, self._scaler.scaled(probes), self._apart(probes)[1], pose
        )
        self._kept, self._due = None, 0

    def _apart(self, values: Floats) -> tuple[Floats32, Floats32]:
        """Features and unposed places of samples that have nothing to do with one another."""
        samples = Samples(values, np.frombuffer(_APART * len(values), TIMING))
        scaled = self._scaler.filled(samples, np.zeros(len(self._held), np.float32))
        features = self._features(scaled, samples.timing, np.zeros(len(self._echo), np.float32))
        return features, self._project(features, samples)
