"""Passes each sample to the scorer and to every map, once the warm-up is over."""

from collections.abc import Iterable, Sequence
from copy import deepcopy
from functools import partial
from typing import Self

import numpy as np

from topostream.arrays import Array, Bools, Floats, Ints
from topostream.kernels.point_buffer import PointBuffer
from topostream.model.channels import ActiveChannels, with_role
from topostream.model.downtime import Downtime
from topostream.model.interruptions import Interruptions
from topostream.model.map_set import MapSet
from topostream.model.recent_samples import RecentSamples
from topostream.model.restart import Restart
from topostream.persistence.codec import State
from topostream.persistence.state_format import COMPUTED, Converter, Field, StateFormat, adding
from topostream.preprocessing.clock import Clock
from topostream.samples import Samples
from topostream.schema.incidents import Incident
from topostream.schema.points import RUNNING, Points
from topostream.schema.responses import WarmUp
from topostream.schema.settings import Settings
from topostream.scoring.scorer import Scorer

# Samples kept once live. They are a late channel's warm-up and a restarted map's baseline.
_RECENT = 1000
# Late channels join at multiples of this, so that batching cannot matter.
CHANGE_EVERY = 50
# Silent channels are looked for at multiples of this, and so among all the samples since.
REVIEW_EVERY = _RECENT


class Pipeline:
    """The part of a `Monitor` that learns, and that a relearn replaces.

    It collects a baseline, and starts the scorer and the maps on it. From then on each of them
    is given the same samples, with only the channels that have finished their own warm-up.
    Samples from while the machine is off, or in maintenance, are only placed on the maps.

    Parameters
    ----------
    channels : The names of the columns of the samples.
    settings : The stream's settings, with the period in place of "auto" if one has been found.
    map_set : Where the maps are kept.

    Attributes
    ----------
    scorer : None until the warm-up is over.
    recent : The latest samples of the running machine.
    interruptions : Whether the machine is stopped or restarting, or the scorer has been away.
    baseline_chosen : Whether the user gave its baseline, as healthy ranges.
    """

    state_format = StateFormat(
        "pipeline",
        {
            "roster": Field("channels", Converter(ActiveChannels.state, ActiveChannels.restored)),
            "recent": Field("recent", Converter(RecentSamples.state, RecentSamples.restored)),
            "atlas": COMPUTED,
            "scorer": COMPUTED,
            "downtime": Field(None, Downtime),
            "restart": Field(None, Restart),
            "away_since": COMPUTED,
            "baseline_chosen": "baseline_chosen",
        },
        version=2,
        migrations={1: adding(downtime=None, restart=None, away_since=None, baseline_chosen=False)},
    )

    def __init__(self, channels: Sequence[str], settings: Settings, map_set: MapSet) -> None:
        self.settings = settings
        self.channels = ActiveChannels(channels)
        self.recent = RecentSamples(settings.baseline, len(channels))
        self.map_set = map_set
        self.scorer: Scorer | None = None
        self.interruptions = Interruptions(self.channels, settings)
        self.baseline_chosen = False
        self._name_channels()

    @property
    def settled(self) -> bool:
        """Whether any number of samples can be taken at once."""
        steady = self.channels.all_active and not self.interruptions.possible
        return steady and self.scorer is not None

    @property
    def warm_up(self) -> WarmUp | None:
        if self.scorer:
            return None
        return WarmUp(learned=len(self.recent), needed=self.settings.baseline)

    def begin_run(
        self, samples: Samples, event_time: Floats, buffer: PointBuffer, learn: bool
    ) -> int:
        """Get ready for the first of `samples`. Return how many of them `take` may be given.

        A run ends wherever the model may change shape, or the machine stops or starts.
        """
        room = len(samples)
        interruptions = self.interruptions
        if interruptions.downtime.applies:
            room, restarts = interruptions.downtime.begin_run(samples)
            if interruptions.downtime.kind != RUNNING:
                return room
            if restarts:
                samples.timing["gap"][0] = True
                if self.scorer:
                    interruptions.begin_restart(self.scorer, self.recent, samples.values[0])
        interruptions.catch_up(self.scorer, self.recent, samples, buffer)
        if not self.scorer:
            if room == 1:
                return 1
            useful = np.cumsum(self._useful(samples.values[:room]))
            needed = self.settings.baseline - len(self.recent)
            return min(room, int(np.searchsorted(useful, needed)) + 1)
        if not self.channels.all_active:
            room = min(room, CHANGE_EVERY - (int(samples.seq[0]) - 1) % CHANGE_EVERY)
        if interruptions.restart:
            peek = partial(self._scored, buffer=buffer, learn=learn)
            room = interruptions.room_in_restart(
                self.scorer, samples[:room], event_time[:room], peek
            )
        return room

    def take(
        self, samples: Samples, event_time: Floats, buffer: PointBuffer, table: Array, learn: bool
    ) -> list[Incident]:
        """Score, place and learn a run of samples. Return the incidents they touch.

        Unless the pipeline is `settled`, `begin_run` comes first. The results go into `table`,
        which `buffer.begin` made for these samples.
        """
        interruptions = self.interruptions
        if interruptions.downtime.applies:
            interruptions.downtime.advance(samples)
            if interruptions.downtime.kind != RUNNING:
                return self._take_stopped(samples, buffer, table)
        if not self.scorer:
            self._warm_up(samples, event_time)
            return []
        channels = self.channels
        used = samples if channels.in_given_order else samples.of_channels(channels.active)
        if interruptions.restart:
            incidents, settled = interruptions.score_in_restart(
                self.scorer, samples, event_time, buffer, table, learn
            )
            learn = learn and settled
        else:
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
        if not (self.scorer and len(samples)):
            return buffer.begin(samples)[0]
        if self.interruptions.possible:
            points = self._rehearsed(samples, buffer, learn)
        else:
            points = self._scored(samples, buffer, learn)
        self.map_set.place(self.used(samples), points.records, following=True)
        return points

    def resume(self) -> None:
        """Note that the scorer is about to miss samples, which may be added to `recent`."""
        if self.interruptions.away_since is None and len(self.recent):
            self.interruptions.away_since = int(self.recent.last(1)[0].seq[0])

    def end_warm_up(self) -> None:
        """Start the scorer and the maps, with the samples so far as the baseline."""
        baseline, event_time = self.recent.last()
        self.channels.start(baseline)
        self._start(baseline, event_time)

    def admit(self) -> None:
        """Take on the channels whose own warm-up is over."""
        if self.scorer:
            self._admit(self.scorer)

    def used(self, samples: Samples) -> Samples:
        """`samples` with only the channels that have joined."""
        return self.channels.used(samples)

    def too_rare(self) -> list[str]:
        """The channels that still report, and have had their warm-up, but have not joined."""
        recent, _ = self.recent.last()
        return self.channels.passed_over(recent, self._own_warm_up + CHANGE_EVERY)

    def retire(self, channels: Ints) -> None:
        """Take the channels at these positions out of use. Once live, some other must stay."""
        in_use = self.channels.active
        self._narrow(in_use, self.channels.retire(channels))
        self.recent.blank(channels)

    def add_channels(self, names: Iterable[str]) -> None:
        self.channels.add(names)
        self.recent.widen(len(self.channels.names))
        self._name_channels()

    def ignore(self, ignored: Bools) -> None:
        """Ignore exactly these channels. Once live, some other must be in use."""
        # What a channel read while it was ignored may be the reason why it was.
        self.recent.blank(np.flatnonzero(self.channels.ignored & ~ignored))
        in_use = self.channels.active
        self._narrow(in_use, self.channels.ignore(ignored))

    def learn_afresh(self, chosen: Ints) -> None:
        """Learn these channels again from the recent samples, if they have enough values there."""
        recent, event_time = self.recent.last()
        enough = 2 * np.count_nonzero(~np.isnan(recent.values), axis=0) >= self._own_warm_up
        leaving = enough & np.isin(np.arange(len(enough)), chosen)
        in_use = self.channels.active
        if not (self.scorer and leaving[in_use].any()):
            return
        if leaving[in_use].all():
            self._start(recent, event_time)
        else:
            self._narrow(in_use, self.channels.leave(leaving))
            self._admit(self.scorer)

    def configure(self, settings: Settings, clock: Clock, restart: Sequence[str]) -> None:
        """Follow new settings and phases, and fit the maps in `restart` to the recent samples."""
        recent, event_time = self.recent.last()
        downtime = self.interruptions.downtime
        if not downtime.applies:
            downtime.start_from(recent)
        downtime.configure(settings, self.channels.names)
        self.settings = settings
        clock.set_phases(recent.timing, event_time)
        self.recent = RecentSamples.holding(self.recent.capacity, recent, event_time)
        if self.scorer:
            self.scorer.configure(settings)
            self.interruptions.scorer_configured(settings)
            self.map_set.start(self.used(recent), settings, restart)

    def state(self) -> State:
        scorer = self.scorer.state() if self.scorer else None
        return self.state_format.save(
            self,
            atlas=self.map_set.state(),
            scorer=scorer,
            downtime=self.interruptions.downtime,
            restart=self.interruptions.restart,
            away_since=self.interruptions.away_since,
        )

    @classmethod
    def restored(cls, state: State, settings: Settings) -> Self:
        pipeline = cls([], settings, MapSet())
        state = cls.state_format.restore(pipeline, state)
        pipeline.map_set = MapSet.restored(state["atlas"], settings)
        pipeline.interruptions = Interruptions(pipeline.channels, settings)
        pipeline.interruptions.downtime = state["downtime"] or Downtime()
        pipeline.interruptions.restart = state["restart"]
        pipeline.interruptions.away_since = state["away_since"]
        pipeline._name_channels()
        if state["scorer"] is not None:
            names = pipeline.channels.active_names
            recent, event_time = pipeline.recent.last()
            used = pipeline.used(recent)
            pipeline.scorer = Scorer.restored(state["scorer"], used, event_time, names, settings)
        return pipeline

    @property
    def _own_warm_up(self) -> int:
        """The samples that a late channel needs."""
        return min(self.settings.baseline, _RECENT)

    def _name_channels(self) -> None:
        """Work out what the settings say of channels that have just been added, or restored."""
        self.channels.ignore(with_role(self.settings, self.channels.names, "ignore"))
        self.interruptions.downtime.configure(self.settings, self.channels.names)

    def _useful(self, values: Floats) -> Bools:
        """Which samples count towards the warm-up."""
        return np.asarray((~np.isnan(values) & ~self.channels.ignored).any(axis=1))

    def _take_stopped(self, samples: Samples, buffer: PointBuffer, table: Array) -> list[Incident]:
        closed = self.interruptions.mark_stopped(self.scorer, samples, buffer, table)
        if self.scorer:
            used = self.used(samples)
            for index, map_ in enumerate(self.map_set.maps.values()):
                map_.draw(used, False, table, buffer.map_offsets[index])
        return closed

    def _scored(self, samples: Samples, buffer: PointBuffer, learn: bool) -> Points:
        assert self.scorer
        points, table = buffer.begin(samples)
        self.scorer.peek(self.used(samples), (table, buffer.offsets, self.channels.active), learn)
        return points

    def _rehearsed(self, samples: Samples, buffer: PointBuffer, learn: bool) -> Points:
        """The points that a copy of this pipeline gives, which has no maps."""
        trial = deepcopy(self, {id(self.map_set): MapSet(), id(self.settings): self.settings})
        points, table = buffer.begin(samples)
        event_time = np.ascontiguousarray(samples.t)
        done = 0
        while done < len(samples):
            ahead = slice(done, done + _RECENT)
            room = trial.begin_run(samples[ahead], event_time[ahead], buffer, learn)
            rows = slice(done, done + room)
            trial.take(samples[rows], event_time[rows], buffer, table[rows], learn)
            done += room
        return points

    def _narrow(self, was_active: Ints, kept: Ints) -> None:
        if self.scorer and len(kept) < len(was_active):
            self.scorer.narrow(kept, self.channels.active_names)
            recent, _ = self.recent.last()
            self.map_set.narrow(kept, recent.of_channels(was_active), self.settings)

    def _warm_up(self, samples: Samples, event_time: Floats) -> None:
        self.channels.note(samples)
        useful = self._useful(samples.values)
        if not useful.all():
            samples = Samples(samples.values[useful], samples.timing[useful])
            event_time = event_time[useful]
        self.recent.add(samples, event_time)
        if len(self.recent) >= self.settings.baseline:
            self.end_warm_up()

    def _start(self, baseline: Samples, event_time: Floats) -> None:
        used = self.used(baseline)
        self.map_set.start(used, self.settings, self.settings.map_names)
        self.scorer = Scorer.started(used, event_time, self.channels.active_names, self.settings)
        self.interruptions.scorer_configured(self.settings)
        self.recent = RecentSamples.holding(_RECENT, baseline, event_time)

    def _admit(self, scorer: Scorer) -> None:
        recent, event_time = self.recent.last()
        if self.channels.admit(recent, self._own_warm_up):
            used = self.used(recent)
            scorer.widen(used, event_time, self.channels.active_names)
            for map_ in self.map_set.maps.values():
                map_.widen(used)
