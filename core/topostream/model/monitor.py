"""One stream's whole model: samples in, points out. No I/O and no clock."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from topostream.arrays import Floats
from topostream.faults.library import FaultLibrary
from topostream.faults.signature import Signature, own_channels
from topostream.model import channel_changes, feedback, handover, retirement, snapshot, status
from topostream.model.dispatcher import Dispatcher
from topostream.model.health import SensorHealth
from topostream.model.intake import Intake
from topostream.model.map_set import MapSet
from topostream.model.modes import StreamModes
from topostream.model.pipeline import Pipeline
from topostream.model.versions import Learned, Versions
from topostream.persistence import codec
from topostream.preprocessing.period_finder import PeriodFinder
from topostream.schema.feedback import readings_of
from topostream.schema.incidents import Incident, KnownFault, Resolution, foremost
from topostream.schema.modes import Mode
from topostream.schema.points import Points
from topostream.schema.responses import Downtime, ModelStatus, WarmUp
from topostream.schema.settings import WARM_UP, Settings
from topostream.schema.tuning import ALIGNMENT, ModelVersion, Reason
from topostream.schema.views import MapView

if TYPE_CHECKING:
    from topostream.model.healthy import Healthy

_TRAIL = 500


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
    frozen : While true, samples are scored and placed but not learned.

    >>> readings = np.random.default_rng(0).normal(size=(600, 2))
    >>> readings[-1, 1] += 20
    >>> points = Monitor(["temp", "flow"]).update(readings)
    >>> bool(points.outlier[-1]), points.channel[-1]
    (True, 'flow')
    """

    state_format = snapshot.FORMAT

    def __init__(self, channels: Iterable[str] | int, **settings: Any) -> None:
        if isinstance(channels, str):
            raise TypeError(f"expected a list of channel names, got the text {channels!r}")
        self.settings = Settings(**settings)
        self.frozen = False
        # While this holds a reason, samples get empty points. `relearn` clears it.
        self.error: str | None = None
        names = list(map(str, range(channels) if isinstance(channels, int) else channels))
        self._dispatcher = Dispatcher(names, self.settings)
        self._intake = Intake(self.settings, self.channels)
        self._health = SensorHealth()
        self.versions = Versions()

    @property
    def seq(self) -> int:
        """How many points it has given."""
        return self._dispatcher.seq

    @seq.setter
    def seq(self, seq: int) -> None:
        self._dispatcher.seq = seq

    @property
    def casebook(self) -> FaultLibrary:
        return self._dispatcher.library

    @casebook.setter
    def casebook(self, library: FaultLibrary) -> None:
        self._dispatcher.library = library

    @property
    def stream_modes(self) -> StreamModes:
        return self._dispatcher.modes

    @stream_modes.setter
    def stream_modes(self, modes: StreamModes) -> None:
        self._dispatcher.modes = modes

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
        return self._dispatcher.incidents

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
        table, event_time, shown = self._intake.rows(values, t, arrived)
        if self.error:
            return self._dispatcher.skip(table, event_time, shown)
        return self._dispatcher.take(table, event_time, shown, not self.frozen)

    def project(self, values: ArrayLike, t: ArrayLike | None = None) -> Points:
        """Score and place samples as if they came next, and change nothing."""
        return self._dispatcher.peek(*self._intake.checked(values, t), learn=not self.frozen)

    def placed_anew(self, points: Points) -> Points:
        """Earlier points, with their scores as they were, on the current layouts and modes."""
        anew = points.unplaced(self.channels, self.settings.map_names)
        if self.live and len(points):
            table = np.array(anew.records["values"], order="C")
            if self._intake.missing:
                self._intake.missing.blank(table)
            self._dispatcher.place(table, anew)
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
        found = status.of_stream(self._dispatcher, self._intake.aligner, self._health)
        found.frozen = self.frozen
        return found

    def add_channels(self, names: Iterable[str]) -> None:
        """Add columns on the right. Each joins the model after a warm-up of its own."""
        self._pipeline.add_channels(names)
        self._dispatcher.follow(self.settings)
        self._intake.widen(self.channels)

    def retire_channels(self, names: Iterable[str], silent_for: int = 0) -> list[Incident]:
        """Take channels out of the model. Return the incidents that this closes.

        They keep their columns, and one that has a value again joins as a new channel does.
        With `silent_for`, one that has had a value in that many latest samples is spared.
        """
        leaving = retirement.chosen(self._pipeline, names, silent_for)
        closed = []
        if self.live and np.isin(self._pipeline.channels.active, leaving).all():
            closed = self._warm_up_again("channels")
        closed += self._dispatcher.retire(leaving)
        if self._intake.aligner and not silent_for:
            self._intake.aligner.forget(leaving)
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
        return self._dispatcher.close(resolution, id)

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
        timed = self.seq < 2 or self._dispatcher.clock.interval is not None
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
        handover.bring_up_to_date(learned, self._dispatcher.learned)
        closed = self._set_aside(reason, **about)
        self._dispatcher.switch_to(learned)
        return closed

    def configure(self, settings: Settings) -> list[Incident]:
        """Change the settings, restarting what `Settings.restarts` names."""
        old = self.settings
        self.settings = settings
        restarts = settings.restarts(old)
        self._dispatcher.follow(settings)
        self._intake.configure(settings, self.channels)
        changed = self.casebook.configure(settings, self.incidents, self.channels)
        if WARM_UP in restarts or channel_changes.leaves_no_channel(self._pipeline, settings):
            return self._warm_up_again("settings")
        if settings.period != old.period:
            self._dispatcher.period_finder = PeriodFinder()
        self._dispatcher.restart_maps(restarts)
        if settings.channel_info != old.channel_info:
            closed = channel_changes.apply(self._pipeline, old)
            changed += self.casebook.closed(closed, self.channels)
        return changed

    def state(self) -> codec.State:
        """Everything needed to carry on, as JSON values and arrays, some shared with the model."""
        return self.state_format.save(
            self,
            settings=self.settings.model_dump(),
            versions=self.versions,
            **snapshot.parts(self._dispatcher, self._intake),
        )

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Self:
        """The monitor that gave this `state`. It raises as `load` does."""
        saved = cls.state_format.migrated(saved)
        monitor = cls([], **saved.get("settings", {}))
        saved = cls.state_format.restore(monitor, saved)
        monitor._intake = snapshot.restore(monitor._dispatcher, saved, monitor.settings)
        monitor.versions = saved["versions"] or Versions()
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

    @property
    def _pipeline(self) -> Pipeline:
        return self._dispatcher.pipeline

    def _set_aside(self, reason: Reason, **about: Any) -> list[Incident]:
        closed = self.close_incident("relearned")
        self.casebook.forget_normal()
        self.error = None
        self.versions.add(self._dispatcher.learned, reason, seq=self.seq, **about)
        return closed

    def _warm_up_again(self, reason: Reason) -> list[Incident]:
        closed = self._set_aside(reason)
        self.frozen = False
        self._dispatcher.warm_up_again()
        return closed
