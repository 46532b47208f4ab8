"""Turns a stream's log entries into results. It does no I/O, and outlives a model that fails."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from itertools import groupby
from typing import Any, Self

import numpy as np

from topostream.faults.signature import Signature
from topostream.model.monitor import Monitor
from topostream.persistence import codec
from topostream.schema.incidents import Incident, Recognised
from topostream.schema.settings import Settings
from topostream.store import log
from topostream.store.lease import Step
from topostream.store.streams import Record
from topostream_workers.pulse import Pulse

logger = logging.getLogger(__name__)
# The monitor's status costs as much as many samples. Unless something has happened it is renewed
# for a block of samples, but for a trickle only after this many, or this long.
_BLOCK, _STATUS_SAMPLES, _STATUS_SECONDS = 10, 50, 10.0


class StreamModel:
    def __init__(self, name: str, monitor: Monitor | None = None) -> None:
        self.name = name
        self.monitor = monitor or Monitor([])
        self.position = log.START
        self.consumed = 0
        self._pulse = Pulse()
        self._incident: Incident | None = None
        self._status: dict[str, Any] = {}
        # The count of samples, and the arrival time, at which it was made.
        self._status_at = 0, 0.0
        # The faults that alerts have said the open incident looks like.
        self._told: list[str] = []

    @classmethod
    def broken(cls, record: Record, reason: str) -> Self:
        """Stands in, at the last commit, for a model that cannot be restored."""
        monitor = _halted(record.channels, record.settings, record.count("processed"), reason)
        model = cls(record.name, monitor)
        model.position, model.consumed = record.position, record.count("consumed")
        if incident := record.status.get("incident"):
            model._incident = Incident.model_validate(incident)
        return model

    def apply(self, entries: Sequence[log.Entry]) -> Step:
        step = Step(self.position, self.consumed)
        before, stretch = self._standing(), self._pulse.last_stretch
        commanded = False
        for width, group in groupby(entries, lambda e: e.samples and len(e.data) // e.samples):
            run = list(group)
            if width:
                self._guarded(self._take_samples, run, step)
            else:
                commanded = True
                for entry in run:
                    self._guarded(self._obey, entry, step)
        step.position = self.position = entries[-1].id
        step.consumed = self.consumed = self.consumed + sum(e.samples for e in entries)
        if commanded or before != self._standing() or self._status_is_old(entries):
            step.status = self.status()
            self._status_at = self.consumed, entries[-1].arrived
        elif step.incidents or not self.monitor.live or self._pulse.last_stretch != stretch:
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
            "incident": self._incident and self._incident.model_dump(),
            "sparkline": self._pulse.peaks[:],
            "pause": self._pulse.longest_pause,
        }

    def _standing(self) -> tuple[object, ...]:
        return self.monitor.error, self.monitor.live, self._incident and self._incident.id

    def _status_is_old(self, entries: Sequence[log.Entry]) -> bool:
        consumed, arrived = self._status_at
        return (
            self.consumed <= _BLOCK
            or self.consumed - consumed >= _STATUS_SAMPLES
            or entries[-1].arrived - arrived >= _STATUS_SECONDS
            or any(entry.samples >= _BLOCK for entry in entries)
        )

    def save(self) -> bytes:
        return codec.dump(
            {
                "position": self.position,
                "consumed": self.consumed,
                "pulse": asdict(self._pulse),
                "incident": self._incident.model_dump() if self._incident else None,
                "told": self._told,
                "monitor": self.monitor.state(),
            }
        )

    @classmethod
    def load(cls, name: str, snapshot: bytes) -> Self:
        saved = codec.load(snapshot)
        model = cls(name, Monitor.restored(saved["monitor"]))
        model.position, model.consumed = saved["position"], saved["consumed"]
        model._pulse = Pulse(**saved["pulse"])
        model._told = saved.get("told", [])
        if saved["incident"]:
            model._incident = Incident.model_validate(saved["incident"])
        return model

    def _guarded(self, action: Any, subject: Any, step: Step) -> None:
        """If the model throws, go on without it: the samples are still stored, unscored."""
        monitor, seq = self.monitor, self.monitor.seq
        try:
            action(subject, step)
        except Exception as error:
            logger.exception("the model of %s failed", self.name)
            reason = f"the model failed after sample {seq}: {type(error).__name__}: {error}"
            self.monitor = _halted(monitor.channels, monitor.settings, seq, reason[:300])
            self.monitor.casebook = monitor.casebook.salvaged()
            action(subject, step)

    def _take_samples(self, entries: list[log.Entry], step: Step) -> None:
        table = log.table_of(entries)
        if absent := len(self.monitor.channels) + 1 - table.shape[1]:
            table = np.pad(table, ((0, 0), (0, absent)), constant_values=np.nan)
        arrivals = [entry.arrived for entry in entries]
        arrived = np.array(arrivals).repeat([entry.samples for entry in entries])
        points = self.monitor.update(table[:, 1:], table[:, 0], arrived)
        for arrival in arrivals:
            self._pulse.note_arrival(arrival)
        if len(points):
            self._pulse.note_points(points)
            step.points.append(points)
            self._note_incidents(points.incidents, step)

    def _obey(self, entry: log.Entry, step: Step) -> None:
        command, monitor = entry.command, self.monitor
        match command["do"]:
            case "configure":
                self._note_incidents(monitor.configure(Settings(**command["settings"])), step)
            case "add_channels":
                known = set(monitor.channels)
                monitor.add_channels(name for name in command["channels"] if name not in known)
            case "freeze" | "unfreeze":
                monitor.frozen = command["do"] == "freeze"
            case "relearn":
                self._note_incidents(monitor.relearn(), step)
            case "accept" if monitor.incident and monitor.incident.id == command["incident"]:
                self._note_incidents(monitor.accept(), step)
            case "name":
                incident = Incident.model_validate(command["incident"])
                if command["signature"]:
                    monitor.casebook.recall(incident, Signature.from_lists(command["signature"]))
                self._note_incidents(monitor.name_incident(incident, incident.label), step)
            case "forget":
                self._note_incidents(monitor.forget_fault(command["label"]), step)
        if self._incident and not monitor.incident and not monitor.error:
            # It was open when an earlier model failed.
            ended = {"end": entry.arrived, "end_seq": monitor.seq, "resolution": "relearned"}
            self._note_incidents([self._incident.model_copy(update=ended)], step)

    def _note_incidents(self, incidents: list[Incident], step: Step) -> None:
        for incident in incidents:
            likeness = [incident.looks_like.label] if incident.looks_like else []
            if not self._incident or self._incident.id != incident.id:
                still_open = {"end": None, "end_seq": None, "resolution": None}
                step.alerts.append(incident.model_copy(update=still_open))
                self._told = likeness
            elif incident.end_seq is None and likeness and likeness[0] not in self._told:
                step.alerts.append(Recognised(**dict(incident)))
                self._told = self._told + likeness
            if incident.end_seq is not None:
                step.alerts.append(incident)
            self._incident = incident if incident.end_seq is None else None
        step.incidents += incidents


def _halted(channels: Sequence[str], settings: Settings, seq: int, reason: str) -> Monitor:
    monitor = Monitor(channels, **settings.model_dump())
    monitor.seq, monitor.error = seq, reason
    return monitor
