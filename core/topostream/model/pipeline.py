"""Passes each sample to the scorer and to every map, once the warm-up is over."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from topostream.arrays import Array, Floats, Ints
from topostream.kernels.point_buffer import PointBuffer
from topostream.model.channels import ActiveChannels
from topostream.model.map_set import MapSet
from topostream.model.recent_samples import RecentSamples
from topostream.persistence.codec import State
from topostream.persistence.state_format import COMPUTED, Converter, Field, StateFormat
from topostream.preprocessing.clock import Clock
from topostream.samples import Samples
from topostream.schema.incidents import Incident
from topostream.schema.points import Points
from topostream.schema.responses import WarmUp
from topostream.schema.settings import Settings
from topostream.scoring.scorer import Scorer

# Samples kept once live. They are a late channel's warm-up and a restarted map's baseline.
_RECENT = 1000
# Late channels join at multiples of this, so that batching cannot matter.
CHANGE_EVERY = 50
# Silent channels are looked for at multiples of this, and so among all the samples since.
REVIEW_EVERY = _RECENT
# A channel retires after this long without a value; in a stream without times, this many samples.
_RETIRE_SECONDS = 30 * 86_400
_RETIRE_SAMPLES = 100_000


class Pipeline:
    """The part of a `Monitor` that learns, and that a relearn replaces.

    It collects a baseline, and starts the scorer and the maps on it. From then on each of them
    is given the same samples, with only the channels that have finished their own warm-up.

    Parameters
    ----------
    channels : The names of the columns of the samples.
    settings : The stream's settings, with the period in place of "auto" if one has been found.
    map_set : Where the maps are kept.

    Attributes
    ----------
    scorer : None until the warm-up is over.
    """

    state_format = StateFormat(
        "pipeline",
        {
            "roster": Field("channels", Converter(ActiveChannels.state, ActiveChannels.restored)),
            "recent": Field("recent", Converter(RecentSamples.state, RecentSamples.restored)),
            "atlas": COMPUTED,
            "scorer": COMPUTED,
        },
    )

    def __init__(self, channels: Sequence[str], settings: Settings, map_set: MapSet) -> None:
        self.settings = settings
        self.channels = ActiveChannels(channels)
        self.recent = RecentSamples(settings.baseline, len(channels))
        self.map_set = map_set
        self.scorer: Scorer | None = None

    @property
    def settled(self) -> bool:
        """Whether any number of samples can be taken at once."""
        return self.channels.all_active and self.scorer is not None

    @property
    def warm_up(self) -> WarmUp | None:
        if self.scorer:
            return None
        return WarmUp(learned=len(self.recent), needed=self.settings.baseline)

    def room(self, samples: Samples, done: int) -> int:
        """How many samples after the first `done` can be taken before the model changes shape."""
        if not self.scorer:
            if len(samples.values) - done == 1:
                return 1
            useful = np.cumsum(~np.isnan(samples.values[done:]).all(axis=1))
            return int(np.searchsorted(useful, self.settings.baseline - len(self.recent))) + 1
        if self.channels.all_active:
            return len(samples.values)
        return CHANGE_EVERY - (int(samples.seq[done]) - 1) % CHANGE_EVERY

    def take(
        self, samples: Samples, event_time: Floats, buffer: PointBuffer, table: Array, learn: bool
    ) -> list[Incident]:
        """Score, place and learn at most `room` samples. Return the incidents they touch.

        The results go into `table`, which `buffer.begin` made for these samples.
        """
        if not self.scorer:
            self._warm_up(samples, event_time)
            return []
        channels = self.channels
        used = samples if channels.in_given_order else samples.of_channels(channels.active)
        results = table, buffer.offsets, channels.active
        incidents = self.scorer.update(used, event_time, results, learn)
        for index, map_ in enumerate(self.map_set.maps.values()):
            map_.draw(used, learn, table, buffer.map_offsets[index], buffer.outlier_offset)
        self.recent.add(samples, event_time)
        if not channels.all_active:
            channels.note(samples)
            if samples.seq[-1] % CHANGE_EVERY == 0:
                self._admit(self.scorer)
        return incidents

    def peek(self, samples: Samples, buffer: PointBuffer, learn: bool) -> Points:
        """The points that `samples` would get if they came next. Nothing changes."""
        points, table = buffer.begin(samples)
        if self.scorer and len(samples):
            used = self.used(samples)
            self.scorer.peek(used, (table, buffer.offsets, self.channels.active), learn)
            self.map_set.place(used, points.records, following=True)
        return points

    def used(self, samples: Samples) -> Samples:
        """`samples` with only the channels that have joined."""
        if self.channels.in_given_order:
            return samples
        return samples.of_channels(self.channels.active)

    def too_rare(self) -> list[str]:
        """The channels that still report, and have had their warm-up, but have not joined."""
        recent, _ = self.recent.last()
        warm_up = min(self.settings.baseline, _RECENT) + CHANGE_EVERY
        return self.channels.passed_over(recent, warm_up)

    def review(self) -> list[str]:
        """Note each channel's silence. Return those that should retire, unless none would stay."""
        if not self.scorer:
            return []
        channels = self.channels
        recent, event_time = self.recent.last()
        silences = channels.review(recent)
        if silences.max() < REVIEW_EVERY:
            return []
        # Counted in usual steps, so that neither a stop nor a wild time retires anything.
        steps = np.diff(event_time)
        steps = steps[steps > 0]
        longest = _RETIRE_SECONDS / np.median(steps) if len(steps) else _RETIRE_SAMPLES
        silent = (silences >= max(longest, REVIEW_EVERY)) & ~channels.retired
        if silent[channels.active].all():
            return []
        return [channels.names[index] for index in np.flatnonzero(silent)]

    def retire(self, channels: Ints) -> None:
        """Take the channels at these positions out of use. Once live, some other must stay."""
        in_use = len(self.channels.active)
        kept = self.channels.retire(channels)
        self.recent.blank(channels)
        if self.scorer and len(kept) < in_use:
            self.scorer.narrow(kept, self.channels.active_names)
            recent, _ = self.recent.last()
            self.map_set.start(self.used(recent), self.settings, self.settings.map_names)

    def configure(self, settings: Settings, clock: Clock, restart: Sequence[str]) -> None:
        """Follow new settings and phases, and fit the maps in `restart` to the recent samples."""
        self.settings = settings
        recent, event_time = self.recent.last()
        clock.set_phases(recent.timing, event_time)
        self.recent = RecentSamples.holding(self.recent.capacity, recent, event_time)
        if self.scorer:
            self.scorer.configure(settings)
            self.map_set.start(self.used(recent), settings, restart)

    def state(self) -> State:
        scorer = self.scorer.state() if self.scorer else None
        return self.state_format.save(self, atlas=self.map_set.state(), scorer=scorer)

    @classmethod
    def restored(cls, state: State, settings: Settings) -> Self:
        pipeline = cls([], settings, MapSet())
        state = cls.state_format.restore(pipeline, state)
        pipeline.map_set = MapSet.restored(state["atlas"], settings)
        if state["scorer"] is not None:
            names = pipeline.channels.active_names
            recent, event_time = pipeline.recent.last()
            used = pipeline.used(recent)
            pipeline.scorer = Scorer.restored(state["scorer"], used, event_time, names, settings)
        return pipeline

    def _warm_up(self, samples: Samples, event_time: Floats) -> None:
        self.channels.note(samples)
        useful = ~np.isnan(samples.values).all(axis=1)
        if not useful.all():
            samples = Samples(samples.values[useful], samples.timing[useful])
            event_time = event_time[useful]
        self.recent.add(samples, event_time)
        if len(self.recent) < self.settings.baseline:
            return
        baseline, event_time = self.recent.last()
        self.channels.start(baseline)
        used = self.used(baseline)
        self.map_set.start(used, self.settings, self.settings.map_names)
        self.scorer = Scorer.started(used, event_time, self.channels.active_names, self.settings)
        self.recent = RecentSamples.holding(_RECENT, baseline, event_time)

    def _admit(self, scorer: Scorer) -> None:
        recent, event_time = self.recent.last()
        if self.channels.admit(recent, min(self.settings.baseline, _RECENT)):
            used = self.used(recent)
            scorer.widen(used, event_time, self.channels.active_names)
            for map_ in self.map_set.maps.values():
                map_.widen(used)
