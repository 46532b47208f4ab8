"""One stream's whole model: samples in, points out. No I/O and no clock."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from topostream.arrays import Array, Floats
from topostream.faults.library import HISTORY, FaultLibrary
from topostream.faults.signature import Signature, own_channels
from topostream.kernels.point_buffer import PointBuffer
from topostream.model import channel_changes, feedback, handover, status
from topostream.model.health import SensorHealth
from topostream.model.map_set import MapSet
from topostream.model.missing_values import MissingValues
from topostream.model.modes import StreamModes
from topostream.model.pipeline import CHANGE_EVERY, REVIEW_EVERY, Pipeline
from topostream.model.recent_samples import RecentSamples
from topostream.model.versions import Learned, Versions, in_force
from topostream.modes.finder import ModeFinder
from topostream.persistence import codec
from topostream.persistence.state_format import COMPUTED, Field, StateFormat, adding
from topostream.preprocessing.aligner import Aligner
from topostream.preprocessing.clock import Clock
from topostream.preprocessing.period_finder import PeriodFinder
from topostream.samples import Samples, as_table
from topostream.schema.feedback import readings_of
from topostream.schema.incidents import Incident, KnownFault, Resolution, foremost
from topostream.schema.modes import Mode
from topostream.schema.period import AUTO
from topostream.schema.points import Columns, Points
from topostream.schema.responses import Downtime, ModelStatus, WarmUp
from topostream.schema.settings import WARM_UP, Settings
from topostream.schema.times import as_seconds
from topostream.schema.tuning import ALIGNMENT, ModelVersion, Reason
from topostream.schema.unavailable import UNAVAILABLE, is_unavailable
from topostream.schema.views import MapView
from topostream.scoring.records import PARTS

if TYPE_CHECKING:
    from topostream.model.healthy import Healthy

_TRAIL = 500


def _name_the_clock(state: codec.State) -> codec.State:
    """Version 1 kept the clock as a bare array. Its earliest snapshots have no named faults."""
    names = ("now", "step", "stray", "strays", "pause", "paused_at")
    state["clock"] = {"position": dict(zip(names, state["clock"].tolist(), strict=True))}
    state.setdefault("casebook", None)
    return state


class Monitor:
    """Maps and scores a stream of samples, learning as it goes.

    Its points depend only on its settings and the samples so far: any batching gives the same
    points, and so does a `save` and `load` along the way.

    Parameters
    ----------
    channels : The names of the channels, or just how many there are.
    **settings : The fields of `topostream.schema.settings.Settings`.

    Attributes
    ----------
    seq : How many points it has given.
    frozen : While true, samples are scored and placed but not learned.

    >>> readings = np.random.default_rng(0).normal(size=(600, 2))
    >>> readings[-1, 1] += 20
    >>> points = Monitor(["temp", "flow"]).update(readings)
    >>> bool(points.outlier[-1]), points.channel[-1]
    (True, 'flow')
    """

    state_format = StateFormat(
        "monitor",
        {
            "settings": COMPUTED,
            "seq": "seq",
            "frozen": "frozen",
            "error": "error",
            "aligner": COMPUTED,
            "finder": Field("_period_finder", PeriodFinder),
            "clock": COMPUTED,
            "learner": COMPUTED,
            "casebook": COMPUTED,
            "versions": Field(None, Versions),
            "modes": Field(None, ModeFinder),
        },
        version=3,
        # Version 3 added settings: `off_when`, `maintenance`, a channel's kind, limits and
        # controls, and a duration in `accept_after`.
        migrations={1: _name_the_clock, 2: adding(versions=None, modes=None)},
    )

    def __init__(self, channels: Iterable[str] | int, **settings: Any) -> None:
        if isinstance(channels, str):
            raise TypeError(f"expected a list of channel names, got the text {channels!r}")
        self.settings = Settings(**settings)
        self.seq = 0
        self.frozen = False
        # While this holds a reason, samples get empty points. `relearn` clears it.
        self.error: str | None = None
        self._clock = Clock(self.settings.period, self.settings.timezone)
        self._period_finder = PeriodFinder()
        names = list(map(str, range(channels) if isinstance(channels, int) else channels))
        self._pipeline = Pipeline(names, self.settings, MapSet())
        self._aligner = self._new_aligner()
        self._health = SensorHealth()
        self.stream_modes = StreamModes()
        self._update_columns()
        self.casebook = FaultLibrary(self.settings)
        self.versions = Versions()

    @property
    def channels(self) -> tuple[str, ...]:
        return self._pipeline.channels.names

    @property
    def used_channels(self) -> list[str]:
        """The channels that have joined the model, in the order the maps have them."""
        return self._pipeline.channels.active_names

    @property
    def live(self) -> bool:
        """False until the baseline has been learned."""
        return self._pipeline.scorer is not None

    @property
    def warm_up(self) -> WarmUp | None:
        """How far the warm-up has come; None once it is over."""
        return self._pipeline.warm_up

    @property
    def downtime(self) -> Downtime | None:
        """Whether the machine is off, in maintenance, or settling after a restart."""
        return status.downtime(self._pipeline)

    @property
    def atlas(self) -> MapSet:
        """The running maps. `atlas.maps[name]` is one of them, once the warm-up is over."""
        return self._pipeline.map_set

    @property
    def incidents(self) -> list[Incident]:
        """Every open incident, oldest first."""
        scorer = self._pipeline.scorer
        return [self.casebook.marked(incident) for incident in scorer.incidents] if scorer else []

    @property
    def incident(self) -> Incident | None:
        """The newest active incident, or else the newest standing one."""
        return foremost(self.incidents)

    @property
    def known_faults(self) -> list[KnownFault]:
        """The names given so far, each with its incidents."""
        return self.casebook.known_faults

    @property
    def models(self) -> list[ModelVersion]:
        """The present model, and then the earlier ones that `restore_model` can go back to."""
        return list(self.versions.listed)

    @property
    def modes(self) -> list[Mode]:
        """The states that the machine stays in, the largest share first. See a point's `mode`."""
        return self.stream_modes.listed()

    def name_mode(self, id: int, name: str | None) -> None:
        """Name one of `modes`; None takes its name away. KeyError if there is no such mode."""
        self.stream_modes.finder.name(id, name)

    def update(
        self, values: ArrayLike, t: ArrayLike | None = None, arrived: ArrayLike | None = None
    ) -> Points:
        """Score and place (n, channels) `values`, then learn them. NaN is a missing value.

        `t` is each sample's time: epoch numbers, ISO 8601 or datetimes. `arrived` stands in for
        it in the points where it is missing, and in `maintenance`, and is otherwise unused.

        With an `interval`, the rows given are readings, and there is a point per row they close.
        """
        table, event_time = self._checked(values, t)
        shown = event_time
        if arrived is not None:
            shown = np.where(event_time == event_time, event_time, np.asarray(arrived, np.float64))
            if shown.shape != event_time.shape:
                raise ValueError(f"expected {len(table)} arrival times, got shape {shown.shape}")
        if self._aligner:
            # `as_table` has made every NaN alike.
            table[is_unavailable(np.asarray(values, np.float64)).reshape(table.shape)] = UNAVAILABLE
            table, event_time = self._aligner.push(table, shown, np.isnan(event_time))
            shown = event_time
        samples = Samples(table, self._clock.read(event_time, self.seq + 1, shown))
        points, point_bytes = self._buffer.begin(samples)
        if self.error:
            self.seq += len(table)
        elif (
            self._pipeline.settled and not self._finds_period and not self._meets_review(len(table))
        ):
            points.incidents = self._take(samples, event_time, points, point_bytes)
        else:
            self._take_in_runs(samples, event_time, points, point_bytes)
        return points

    def project(self, values: ArrayLike, t: ArrayLike | None = None) -> Points:
        """Score and place samples as if they came next, and change nothing."""
        table, event_time = self._checked(values, t)
        samples = Samples(table, self._clock.read(event_time, self.seq + 1, advance=False))
        points = self._pipeline.peek(samples, self._buffer, learn=not self.frozen)
        self.stream_modes.place(samples, points)
        return points

    def placed_anew(self, points: Points) -> Points:
        """Earlier points, with their scores as they were, on the current layouts and modes."""
        anew = points.unplaced(self.channels, self.settings.map_names)
        if self.live and len(points):
            timing = self._clock.reread(anew.seq, anew.t)
            samples = Samples(np.array(anew.records["values"], order="C"), timing)
            self._missing.blank(samples.values)
            self.atlas.place(self._pipeline.used(samples), anew.records, following=False)
            self.stream_modes.place(samples, anew)
        return anew

    def view(self, name: str) -> MapView:
        """The current projection of one map, with the latest samples as its trail."""
        if name not in self.settings.map_names:
            raise KeyError(f"the maps are {', '.join(self.settings.map_names)}, not {name!r}")
        options = self.settings.options(name)
        view = MapView(map=name, question=options.question, reading=options.reading)
        if self.live:
            trail, _ = self._pipeline.recent.last(_TRAIL)
            view = self.atlas.maps[name].view(name, self._pipeline.used(trail))
        view.seq = self.seq
        view.channels = self.used_channels
        self.stream_modes.add_to(view)
        return view

    def status(self) -> ModelStatus:
        """The state of the model and of each channel, with notes on what looks wrong."""
        if self.error:
            return ModelStatus(state="error", error=self.error)
        found = status.of(self._pipeline, self._period_finder.period)
        found.frozen = self.frozen
        found.incidents = self.incidents
        found.incident = foremost(found.incidents)
        found.health = self._health.grades(
            self._pipeline, self.casebook.recent_incidents + found.incidents
        )
        found.interval = self._clock.interval
        if self._aligner:
            found.late_readings = self._aligner.late
            found.notes += [status.LATE_READINGS] if self._aligner.is_losing_readings else []
        return found

    def add_channels(self, names: Iterable[str]) -> None:
        """Add columns on the right. Each joins the model after a warm-up of its own."""
        self._pipeline.add_channels(names)
        self._update_columns()
        if self._aligner:
            self._aligner.widen(len(self.channels))

    def retire_channels(self, names: Iterable[str], silent_for: int = 0) -> list[Incident]:
        """Take channels out of the model. Return the incidents that this closes.

        They keep their columns, and one that has a value again joins as a new channel does.
        With `silent_for`, one that has had a value in that many latest samples is spared.
        """
        wanted = set(names)
        if unknown := wanted - set(self.channels):
            raise KeyError(f"there is no channel {min(unknown)!r}")
        chosen = np.array([name in wanted for name in self.channels], bool)
        if silent_for:
            chosen &= np.isnan(self._pipeline.recent.last(silent_for)[0].values).all(axis=0)
        leaving = {self.channels[index] for index in np.flatnonzero(chosen)}
        closed = []
        if self.live and leaving.issuperset(self.used_channels):
            closed = self._warm_up_again("channels")
        for incident in self.incidents:
            if any(blame.name in leaving for blame in incident.channels):
                closed += self.close_incident("no_data", incident.id)
        self._pipeline.retire(np.flatnonzero(chosen))
        if self._aligner and not silent_for:
            self._aligner.forget(np.flatnonzero(chosen))
        return closed

    def accept(
        self, id: Incident | int | None = None, points: Points | None = None
    ) -> list[Incident]:
        """Take the state of an incident, or of all open ones, as normal. Return those accepted.

        An id will do for one that is open or among the latest 1,000 samples. For an older one,
        give the incident and its `points`.
        """
        closed = feedback.accept_open(self._pipeline, id.id if isinstance(id, Incident) else id)
        if closed or id is None:
            return self.casebook.closed(closed, self.channels)
        incident = id if isinstance(id, Incident) else self.casebook.find_closed(id)
        if incident is None or incident.resolution == "accepted":
            return []
        if points is None:
            return self.accept_closed(incident, feedback.recent_readings(self._pipeline, incident))
        return self.accept_closed(incident, readings_of(incident, points))

    def accept_closed(self, incident: Incident, readings: Floats) -> list[Incident]:
        """As `accept`, given (n, channels) readings from the incident's start to its end."""
        feedback.take_as_normal(self._pipeline, incident, readings)
        return [self.casebook.accepted(incident)]

    def close_incident(self, resolution: Resolution, id: int | None = None) -> list[Incident]:
        """End the open incident `id`, or all of them. Return those closed.

        Unless it is accepted, a fault that goes on opens another.
        """
        scorer = self._pipeline.scorer
        return self.casebook.closed(scorer.close(resolution, id), self.channels) if scorer else []

    def name_incident(
        self, incident: Incident | int, label: str | None, points: Points | None = None
    ) -> list[Incident]:
        """Learn an incident as an example of the fault `label`; None takes its name away.

        An id will do for a recent or named incident. For an older one give its `points`, with the
        500 before it. Return the open incidents that this changes.
        """
        if points is not None and isinstance(incident, Incident):
            only = own_channels(incident, points.incidents, self.channels)
            self.casebook.recall(incident, Signature.recalled(incident, points.records, only))
        return self.casebook.name(incident, label, self.incidents, self.channels)

    def forget_fault(self, label: str) -> list[Incident]:
        """Take this name from every incident. Return the open incidents that this changes."""
        return self.casebook.forget(label, self.incidents, self.channels)

    def relearn(self, ranges: Iterable["Healthy"] | None = None) -> list[Incident]:
        """Replace the model, and keep it among `models`. Return the incidents this closes.

        With no `ranges`, warm up again. Otherwise learn them all as healthy, and score at once.
        A range is earlier `Points`, or (values, t), or just values.
        """
        if ranges is None:
            return self._warm_up_again("relearn")
        from topostream.model import healthy  # which builds on this class

        ranges = list(ranges)
        runs = healthy.runs_of(ranges, len(self.channels))
        timed = self.seq < 2 or self._clock.interval is not None
        before = self.seq if all(isinstance(each, Points) for each in ranges) else 0
        learned = healthy.learn(self.channels, self.settings, runs, before, timed)
        return self.adopt(learned, "ranges", samples=sum(len(run.seq) for run in runs))

    def restore_model(self, id: int) -> list[Incident]:
        """Go back to one of `models`, and to its `interval`. Return the incidents this closes."""
        if id == self.models[0].id:
            return []
        learned = self.versions.load(id)
        closed = []
        if learned.settings.interval != self.settings.interval:
            closed = self.configure(
                self.settings.patched(learned.settings.model_dump(include=ALIGNMENT))
            )
        return closed + self.adopt(learned, "restore", source=id)

    def adopt(self, learned: Learned, reason: Reason, **about: Any) -> list[Incident]:
        """Put another model of this stream to use. If it raises, nothing has changed."""
        handover.bring_up_to_date(learned, self._learned)
        closed = self._set_aside(reason, **about)
        self._pipeline = learned.pipeline
        self._period_finder = learned.finder
        self._clock.configure(self._pipeline.settings.period, self.settings.timezone)
        return closed

    @property
    def _learned(self) -> Learned:
        return Learned(self._pipeline, self._period_finder)

    def _set_aside(self, reason: Reason, **about: Any) -> list[Incident]:
        closed = self.close_incident("relearned")
        self.casebook.forget_normal()
        self.error = None
        self.versions.add(self._learned, reason, seq=self.seq, **about)
        return closed

    def _warm_up_again(self, reason: Reason) -> list[Incident]:
        closed = self._set_aside(reason)
        self.frozen = False
        self._period_finder = PeriodFinder()
        self._clock.configure(self.settings.period, self.settings.timezone)
        self.atlas.clear()
        self.stream_modes.finder.stop()
        retired = np.flatnonzero(self._pipeline.channels.retired)
        self._pipeline = Pipeline(self.channels, self.settings, self.atlas)
        self._pipeline.retire(retired)
        return closed

    def configure(self, settings: Settings) -> list[Incident]:
        """Change the settings, restarting what `Settings.restarts` names."""
        old = self.settings
        self.settings = settings
        restarts = settings.restarts(old)
        self._update_columns()
        if self._aligner and settings.interval == old.interval:
            self._aligner = Aligner.restored(self._aligner.state(), settings)
        else:
            self._aligner = self._new_aligner()
        changed = self.casebook.configure(settings, self.incidents, self.channels)
        if WARM_UP in restarts or channel_changes.leaves_no_channel(self._pipeline, settings):
            return self._warm_up_again("settings")
        if settings.period != old.period:
            self._period_finder = PeriodFinder()
        self._restart(restarts)
        if settings.channel_info != old.channel_info:
            closed = channel_changes.apply(self._pipeline, old)
            changed += self.casebook.closed(closed, self.channels)
        return changed

    def state(self) -> codec.State:
        """Everything needed to carry on, as JSON values and arrays, some shared with the model."""
        return self.state_format.save(
            self,
            settings=self.settings.model_dump(),
            aligner=self._aligner.state() if self._aligner else None,
            clock=self._clock.state(),
            learner=self._pipeline.state(),
            casebook=self.casebook.state(),
            versions=self.versions,
            modes=self.stream_modes.finder,
        )

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Self:
        """The monitor that gave this `state`. It raises as `load` does."""
        saved = cls.state_format.migrated(saved)
        monitor = cls([], **saved.get("settings", {}))
        saved = cls.state_format.restore(monitor, saved)
        if saved["aligner"] is not None:
            monitor._aligner = Aligner.restored(saved["aligner"], monitor.settings)
        settings = monitor._settings_in_force()
        monitor._clock = Clock.restored(saved["clock"], settings.period, settings.timezone)
        monitor._pipeline = Pipeline.restored(saved["learner"], settings)
        monitor.stream_modes.finder = saved["modes"] or ModeFinder()
        monitor._update_columns()
        monitor.versions = saved["versions"] or Versions()
        if saved["casebook"] is not None:
            monitor.casebook = FaultLibrary.restored(saved["casebook"], settings)
            monitor.casebook.follow_only({incident.id for incident in monitor.incidents})
        return monitor

    def save(self) -> bytes:
        """The whole model, for `load`."""
        return codec.dump(self.state())

    @classmethod
    def load(cls, data: bytes) -> Self:
        """The monitor that `save` gave `data` for, in this release or an earlier one.

        It raises `StateError` if the data is damaged or incomplete, and its subclass
        `NewerFormatError` if a later release wrote it.
        """
        return cls.restored(codec.load(data))

    def _take_in_runs(
        self, samples: Samples, event_time: Floats, points: Points, table: Array
    ) -> None:
        """Hand the samples over in runs that end wherever the model may change shape."""
        done = 0
        total = len(event_time)
        latest = dict[int, Incident]()
        while done < total:
            count = min(total - done, REVIEW_EVERY - self.seq % REVIEW_EVERY)
            if self._is_seeking_period:
                count = min(count, CHANGE_EVERY - self.seq % CHANGE_EVERY)
            rows = slice(done, done + count)
            learn = not self.frozen
            count = self._pipeline.begin_run(samples[rows], event_time[rows], self._buffer, learn)
            if count < total:
                rows = slice(done, done + count)
                touched = self._take(samples[rows], event_time[rows], points[rows], table[rows])
            else:
                touched = self._take(samples, event_time, points, table)
            latest |= {incident.id: incident for incident in touched}
            done += count
            if (
                self.seq % REVIEW_EVERY == 0
                and (silent := self._pipeline.review())
                and not self.frozen
            ):
                latest |= {each.id: each for each in self.retire_channels(silent, REVIEW_EVERY)}
            if self.seq % CHANGE_EVERY == 0 and self._is_seeking_period and self._seek_period():
                self._clock.set_phases(samples.timing[done:], event_time[done:])
        points.incidents = [latest[id_] for id_ in sorted(latest)]

    def _take(
        self, samples: Samples, event_time: Floats, points: Points, table: Array
    ) -> list[Incident]:
        # An incident is compared with the samples before it, which a long run would push out.
        count = len(table)
        pipeline = self._pipeline
        saved = pipeline.recent.last(HISTORY)[0].values if count > HISTORY else None
        has_modes = self.stream_modes.is_ready(pipeline)
        touched = pipeline.take(samples, event_time, self._buffer, table, not self.frozen)
        if has_modes:
            self.stream_modes.take(samples, event_time, table, not self.frozen)
        if touched or self.casebook.is_following:
            earlier = partial(_readings_before, pipeline.recent, count, saved)
            touched = self.casebook.follow(points, touched, earlier, lambda: self.incidents)
        self.seq += count
        return touched

    def _meets_review(self, count: int) -> bool:
        return self.seq % REVIEW_EVERY + count >= REVIEW_EVERY

    @property
    def _is_seeking_period(self) -> bool:
        return self._finds_period and self.live and not (self._period_finder.settled or self.frozen)

    def _seek_period(self) -> bool:
        recent, event_time = self._pipeline.recent.last()
        if changed := self._period_finder.read(self._pipeline.used(recent), event_time):
            names = self.settings.map_names
            self._restart([name for name in names if self.settings.options(name).needs_period])
        return changed

    def _settings_in_force(self) -> Settings:
        return in_force(self.settings, self._period_finder)

    def _restart(self, maps: list[str]) -> None:
        settings = self._settings_in_force()
        self._clock.configure(settings.period, settings.timezone)
        self._pipeline.configure(settings, self._clock, maps)

    def _new_aligner(self) -> Aligner | None:
        return Aligner(self.settings, len(self.channels)) if self.settings.interval else None

    def _checked(self, values: ArrayLike, t: ArrayLike | None) -> tuple[Floats, Floats]:
        table = as_table(values)
        count, channels = table.shape
        if channels != self._buffer.channels:
            raise ValueError(f"expected {len(self.channels)} channels, got {channels}")
        event_time = np.full(count, np.nan) if t is None else as_seconds(t)
        if event_time.shape != (count,):
            raise ValueError(f"expected {count} times, got shape {event_time.shape}")
        if self._missing:
            self._missing.blank(table)
        return table, event_time

    def _update_columns(self) -> None:
        """Work out what follows from the channels and the settings."""
        self._buffer = PointBuffer(Columns(self.channels, self.settings.map_names, PARTS))
        self._missing = MissingValues(self.settings, self.channels)
        self.stream_modes.configure(self.settings, self._buffer)
        self._finds_period = self.settings.period == AUTO


def _readings_before(recent: RecentSamples, count: int, saved: Floats | None) -> Floats:
    """The readings before the latest `count` samples, or `saved` if they were copied earlier."""
    return recent.last(HISTORY + count)[0].values[:-count] if saved is None else saved
