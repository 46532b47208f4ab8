"""Turns a stream's log entries into results. It does no I/O."""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any, Self

import numpy as np

from topostream.faults.signature import Signature
from topostream.model.feedback import ReadingsGoneError
from topostream.model.monitor import Monitor
from topostream.persistence import codec
from topostream.persistence.state_format import Converter, Field, StateFormat, adding
from topostream.schema.incidents import Incident, Resolution
from topostream.schema.settings import Settings
from topostream.store import log, models
from topostream.store.lease import Step
from topostream.store.streams import Record
from topostream_workers import versions
from topostream_workers.activity import Activity
from topostream_workers.open_incidents import OpenIncidents

logger = logging.getLogger(__name__)
# The monitor's status costs as much as many samples. Unless something has happened it is renewed
# for a block of samples, but for a trickle only after this many, or this long.
_BLOCK = 10
_STATUS_SAMPLES = 50
_STATUS_SECONDS = 10.0
# A worker that is short of time may put it off for this many times as long again.
_STATUS_STRETCH = 5


def _list_the_open_incidents(state: codec.State) -> codec.State:
    """Version 2 had at most one."""
    incident = state.pop("incident")
    alerted = state.pop("told")
    if incident is None:
        return state | {"open": {"incidents": [], "alerted": []}}
    return state | {"open": {"incidents": [incident], "alerted": [alerted]}}


class StreamModel:
    """A stream's `Monitor`, with its place in the log and what its status and alerts need.

    If the monitor throws, a halted one takes its place, and samples are stored unscored.

    Parameters
    ----------
    name : The stream's name.
    monitor : By default a new one with no channels, which the log's commands then set up.
    """

    state_format = StateFormat(
        "stream model",
        {
            "position": "position",
            "consumed": "consumed",
            "pulse": Field("_activity", Activity),
            "open": Field("_open", OpenIncidents),
            "monitor": Field("monitor", Converter(Monitor.state, Monitor.restored)),
        },
        version=3,
        migrations={1: adding(told=[]), 2: _list_the_open_incidents},
    )

    def __init__(self, name: str, monitor: Monitor | None = None) -> None:
        self.name = name
        self.monitor = monitor or Monitor([])
        self.position = log.START
        self.consumed = 0
        self._activity = Activity()
        self._open = OpenIncidents()
        self._status: dict[str, Any] = {}
        # The count of samples and the arrival time at which it was made, and was first put off.
        self._status_made = (0, 0.0)
        self._status_put_off: tuple[int, float] | None = None
        self._status_condition: tuple[object, ...] = ()

    @classmethod
    def halted(cls, record: Record, reason: str) -> Self:
        """A model that scores nothing, at the last commit, for one that cannot be restored."""
        monitor = _halted_monitor(
            record.channels, record.settings, record.count("processed"), reason
        )
        monitor.versions.listed = models.listed(record)
        model = cls(record.name, monitor)
        model.position = record.position
        model.consumed = record.count("consumed")
        model._open.reset(record.open_incidents)
        return model

    def reconcile(self, record: Record) -> Step | None:
        """Make the open incidents agree with the stored ones, once the log has been replayed.

        They differ if the commits came from another scorer, such as an earlier release's. What is
        stored stands. An incident that only the model has is dropped, so a fault that goes on opens
        a new one. One that only the store has is closed.

        Return None if they agreed. Otherwise the step must be committed with a snapshot, since
        this change is not in the log.
        """
        self._open.reset(record.open_incidents)
        if self.monitor.error:
            return None
        dropped = [each for each in self.monitor.incidents if each.id not in self._open.by_id]
        orphans = self._unknown_to_monitor()
        if not dropped and not orphans:
            return None
        for incident in dropped:
            self.monitor.close_incident("superseded", incident.id)
        faulty = {blame.name for incident in dropped for blame in incident.channels}
        step = Step(self.position, self.consumed)
        for incident in orphans:
            goes_on = any(blame.name in faulty for blame in incident.channels)
            self._end(incident, record.number("t"), "superseded" if goes_on else "recovered", step)
        step.status = self.status()
        return step

    def apply(
        self, entries: Sequence[log.Entry], may_renew: Callable[[], bool] = lambda: True
    ) -> Step:
        """Give the monitor these entries, which follow `position`. Return what to commit.

        `may_renew` is asked whether there is time for a status that is due only to its age.
        """
        step = Step(self.position, self.consumed)
        listed = self.monitor.versions.listed
        bucket = self._activity.last_bucket
        commanded = False
        for width, group in groupby(entries, lambda e: e.samples and len(e.data) // e.samples):
            run = list(group)
            if width:
                self._guarded(self._take_samples, run, step)
            else:
                commanded = True
                for entry in run:
                    self._guarded(self._run_command, entry, step)
        self.position = entries[-1].id
        counts = [entry.samples for entry in entries]
        self.consumed += sum(counts)
        step.position = self.position
        step.consumed = self.consumed
        if self.monitor.versions.listed is not listed:
            versions.store(self.monitor, step)
        arrived = entries[-1].arrived
        condition = self._condition()
        changed = commanded or max(counts) >= _BLOCK or condition != self._status_condition
        self._status_condition = condition
        if changed or self._status_is_old(arrived, may_renew):
            step.status = self.status()
            self._status_made = (self.consumed, arrived)
            self._status_put_off = None
        elif step.incidents or not self.monitor.live or self._activity.last_bucket != bucket:
            step.status = self._status | self._quick_status()
        return step

    def status(self) -> dict[str, Any]:
        self._status = self.monitor.status().model_dump()
        return self._status | self._quick_status()

    def _quick_status(self) -> dict[str, Any]:
        """The parts that change with every few samples, and cost little."""
        warm_up = None if self.monitor.error else self.monitor.warm_up
        return {
            "warm_up": warm_up and warm_up.model_dump(),
            **self._open.status(),
            "sparkline": self._activity.sparkline[:],
            "sparkline_outliers": self._activity.outliers[:],
            "pause": self._activity.longest_pause,
        }

    def _condition(self) -> tuple[object, ...]:
        """The facts whose change calls for a new status at once."""
        return self.monitor.error, self.monitor.live, self.monitor.downtime, *self._open.by_id

    def _status_is_old(self, arrived: float, may_renew: Callable[[], bool]) -> bool:
        if self.consumed <= _BLOCK:
            return True
        consumed, since = self._status_put_off or self._status_made
        samples = self.consumed - consumed
        age = max(samples / _STATUS_SAMPLES, abs(arrived - since) / _STATUS_SECONDS)
        if self._status_put_off:
            return age >= _STATUS_STRETCH or may_renew()
        if age < 1:
            return False
        self._status_put_off = (self.consumed, arrived)
        return may_renew()

    def save(self) -> bytes:
        """The snapshot from which `load` carries on."""
        return codec.dump(self.state_format.save(self))

    @classmethod
    def load(cls, name: str, snapshot: bytes) -> Self:
        """The model of a snapshot that this release or an earlier one saved."""
        model = cls(name)
        cls.state_format.restore(model, codec.load(snapshot))
        return model

    def _guarded(self, action: Any, subject: Any, step: Step) -> None:
        """If the model throws, go on without it: the samples are still stored, unscored."""
        monitor = self.monitor
        seq = self.monitor.seq
        try:
            action(subject, step)
        except codec.NewerFormatError:
            raise
        except Exception as error:
            logger.exception("the model of %s failed", self.name)
            reason = f"the model failed after sample {seq}: {type(error).__name__}: {error}"
            self.monitor = _halted_monitor(monitor.channels, monitor.settings, seq, reason[:300])
            self.monitor.versions = monitor.versions
            self.monitor.stream_modes = monitor.stream_modes
            self.monitor.stream_modes.finder.stop()
            self.monitor.casebook = monitor.casebook
            self.monitor.casebook.follow_only(())
            action(subject, step)

    def _take_samples(self, entries: list[log.Entry], step: Step) -> None:
        table = log.table_of(entries)
        if absent := len(self.monitor.channels) + 1 - table.shape[1]:
            table = np.pad(table, ((0, 0), (0, absent)), constant_values=np.nan)
        arrivals = [entry.arrived for entry in entries]
        arrived = np.array(arrivals)
        if len(arrived) < len(table):
            arrived = arrived.repeat([entry.samples for entry in entries])
        points = self.monitor.update(table[:, 1:], table[:, 0], arrived)
        for arrival in arrivals:
            self._activity.note_arrival(arrival)
        if len(points):
            self._activity.note_points(points)
            step.points.append(points)
            self._open.note(points.incidents, step)

    def _run_command(self, entry: log.Entry, step: Step) -> None:
        command = entry.command
        monitor = self.monitor
        listed = monitor.versions.listed
        match command["do"]:
            case "configure":
                self._open.note(monitor.configure(Settings(**command["settings"])), step)
            case "add_channels":
                known = set(monitor.channels)
                monitor.add_channels(name for name in command["channels"] if name not in known)
            case "retire_channels":
                names = set(command["channels"]) & set(monitor.channels)
                self._open.note(monitor.retire_channels(names, command["silent_for"]), step)
            case "freeze" | "unfreeze":
                monitor.frozen = command["do"] == "freeze"
            case "relearn":
                self._open.note(monitor.relearn(), step)
            case "adopt":
                self._open.note(versions.adopt(monitor, entry, self.name), step)
            case "accept":
                # It may have closed, even long ago, while the command waited in the log.
                with suppress(ReadingsGoneError):
                    self._open.note_accepted(monitor.accept(command["incident"]), step)
            case "accept_closed":
                incident = Incident.model_validate(command["incident"])
                readings = np.array(command["readings"], np.float64)
                self._open.note_accepted(monitor.accept_closed(incident, readings), step)
            case "name":
                incident = Incident.model_validate(command["incident"])
                if command["signature"]:
                    monitor.casebook.recall(incident, Signature.from_lists(command["signature"]))
                self._open.note(monitor.name_incident(incident, incident.label), step)
            case "name_mode":
                with suppress(KeyError):  # it has merged with another since it was named
                    monitor.name_mode(command["id"], command["name"])
            case "forget":
                self._open.note(monitor.forget_fault(command["label"]), step)
        if monitor.versions.listed is not listed:
            monitor.models[0].t = entry.arrived
        if self._open.by_id and not monitor.error:
            # Any that the monitor does not know were open when an earlier model failed.
            for incident in self._unknown_to_monitor():
                self._end(incident, entry.arrived, "relearned", step)

    def _unknown_to_monitor(self) -> list[Incident]:
        known = {incident.id for incident in self.monitor.incidents}
        return [incident for id_, incident in self._open.by_id.items() if id_ not in known]

    def _end(self, incident: Incident, t: float | None, resolution: Resolution, step: Step) -> None:
        ended = {"end": t, "end_seq": self.monitor.seq, "resolution": resolution}
        self._open.note([incident.model_copy(update=ended)], step)


def _halted_monitor(channels: Sequence[str], settings: Settings, seq: int, reason: str) -> Monitor:
    monitor = Monitor(channels, **settings.model_dump())
    monitor.seq = seq
    monitor.error = reason
    return monitor
