"""The scorer and the maps, from their warm-up on. Relearning is starting a new `Pipeline`."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from topostream.arrays import Array, Floats
from topostream.kernels.point_buffer import PointBuffer
from topostream.model.channels import ActiveChannels
from topostream.model.map_set import MapSet
from topostream.model.recent_samples import RecentSamples
from topostream.persistence.codec import State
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


class Pipeline:
    """It fills in `table`, which `sheet` made. Its settings name a definite period."""

    def __init__(self, channels: Sequence[str], settings: Settings, atlas: MapSet) -> None:
        self.settings = settings
        self.roster = ActiveChannels(channels)
        self.recent = RecentSamples(settings.baseline, len(channels))
        self.atlas = atlas
        self.scorer: Scorer | None = None

    @property
    def settled(self) -> bool:
        """Whether any number of samples can be taken at once."""
        return self.roster.complete and self.scorer is not None

    @property
    def warm_up(self) -> WarmUp | None:
        return (
            None if self.scorer else WarmUp(learned=len(self.recent), needed=self.settings.baseline)
        )

    def room(self, samples: Samples, done: int) -> int:
        """How many samples after the first `done` can be taken before the model changes shape."""
        if not self.scorer:
            if len(samples.values) - done == 1:
                return 1
            useful = np.cumsum(~np.isnan(samples.values[done:]).all(axis=1))
            return int(np.searchsorted(useful, self.settings.baseline - len(self.recent))) + 1
        if self.roster.complete:
            return len(samples.values)
        return CHANGE_EVERY - (int(samples.seq[done]) - 1) % CHANGE_EVERY

    def take(
        self, samples: Samples, event_time: Floats, sheet: PointBuffer, table: Array, learn: bool
    ) -> list[Incident]:
        """Score, place and learn at most `room` samples. Return the incidents they touch."""
        if not self.scorer:
            self._warm_up(samples, event_time)
            return []
        roster = self.roster
        used = samples if roster.as_given else samples.of_channels(roster.active)
        incidents = self.scorer.update(used, (table, sheet.offsets, roster.active), learn)
        for index, map_ in enumerate(self.atlas.maps.values()):
            map_.draw(used, learn, table, sheet.maps[index])
        self.recent.add(samples, event_time)
        if not roster.complete:
            roster.note(samples)
            if samples.seq[-1] % CHANGE_EVERY == 0:
                self._admit(self.scorer)
        return incidents

    def peek(self, samples: Samples, sheet: PointBuffer, learn: bool) -> Points:
        points, table = sheet.begin(samples)
        if self.scorer and len(samples):
            used = self.used(samples)
            self.scorer.peek(used, (table, sheet.offsets, self.roster.active), learn)
            self.atlas.place(used, points.records, following=True)
        return points

    def used(self, samples: Samples) -> Samples:
        """`samples` with only the channels that have joined."""
        return samples if self.roster.as_given else samples.of_channels(self.roster.active)

    def too_rare(self) -> list[str]:
        """The channels that still report, and have had their warm-up, but have not joined."""
        recent, _ = self.recent.last()
        return self.roster.passed_over(recent, min(self.settings.baseline, _RECENT) + CHANGE_EVERY)

    def configure(self, settings: Settings, clock: Clock, restart: Sequence[str]) -> None:
        """Follow new settings and phases, and fit the maps in `restart` to the recent samples."""
        self.settings = settings
        recent, event_time = self.recent.last()
        clock.set_phases(recent.timing, event_time)
        self.recent = RecentSamples.holding(self.recent.capacity, recent, event_time)
        if self.scorer:
            self.scorer.configure(settings)
            self.atlas.start(self.used(recent), settings, restart)

    def state(self) -> State:
        return {
            "roster": self.roster.state(),
            "recent": self.recent.state(),
            "atlas": self.atlas.state(),
            "scorer": self.scorer.state() if self.scorer else None,
        }

    @classmethod
    def restored(cls, state: State, settings: Settings) -> Self:
        learner = cls([], settings, MapSet.restored(state["atlas"], settings))
        learner.roster = ActiveChannels.restored(state["roster"])
        learner.recent = RecentSamples.restored(state["recent"])
        if state["scorer"] is not None:
            names = learner.roster.active_names
            learner.scorer = Scorer.restored(state["scorer"], names, settings)
        return learner

    def _warm_up(self, samples: Samples, event_time: Floats) -> None:
        self.roster.note(samples)
        useful = ~np.isnan(samples.values).all(axis=1)
        if not useful.all():
            samples = Samples(samples.values[useful], samples.timing[useful])
            event_time = event_time[useful]
        self.recent.add(samples, event_time)
        if len(self.recent) < self.settings.baseline:
            return
        baseline, event_time = self.recent.last()
        self.roster.start(baseline)
        used = self.used(baseline)
        self.atlas.start(used, self.settings, self.settings.map_names)
        self.scorer = Scorer.started(used, self.roster.active_names, self.settings)
        self.recent = RecentSamples.holding(_RECENT, baseline, event_time)

    def _admit(self, scorer: Scorer) -> None:
        recent, _ = self.recent.last()
        if self.roster.admit(recent, min(self.settings.baseline, _RECENT)):
            used = self.used(recent)
            scorer.widen(used, self.roster.active_names)
            for map_ in self.atlas.maps.values():
                map_.widen(used)
