"""Scores samples, says which channels are to blame, and keeps the open incidents."""

from typing import Self

import numpy as np

from topostream.arrays import Array, Floats, Ints
from topostream.persistence.codec import State
from topostream.persistence.state_format import COMPUTED, StateFormat
from topostream.samples import Samples
from topostream.schema.incidents import Incident, Resolution, Trend
from topostream.schema.period import AUTO, seconds
from topostream.schema.settings import Settings
from topostream.scoring import advice, drift, incidents, inputs, register, upgrade
from topostream.scoring.incidents import NONE
from topostream.scoring.model import Model
from topostream.scoring.pace import UNTIMED_STEP
from topostream.scoring.step import Results

_KEYS = ("model", "standing", "trends", "seq", "version_1")
_FORMAT = StateFormat(
    "scorer",
    dict.fromkeys(_KEYS, COMPUTED),
    version=2,
    migrations={1: lambda state: dict.fromkeys(_KEYS) | {"version_1": state}},
)
_DEFAULT_ACCEPT = Settings.model_fields["accept_after"].default
# With more standing conditions than this the oldest is accepted, to leave room for new incidents.
_MOST_STANDING = incidents.SLOTS // 2


class Scorer:
    """A causal detector: each sample is judged by what came before it. See docs/results/scores.md.

    The model learns by its own alarm line, a score of 0.5. The threshold decides what is called an
    outlier, and so which incidents there are to accept.

    Parameters
    ----------
    model : What has been learned.
    names : The names of its channels.
    settings : The stream's settings, with the period in place of "auto" if one has been found.
    """

    def __init__(self, model: Model, names: list[str], settings: Settings) -> None:
        self._model = model
        self._names = names
        self._settings = settings
        # By slot: each standing incident as it was when it settled, and each drift's trend.
        self._standing: dict[int, Incident] = {}
        self._trends: dict[int, Trend] = {}
        self._seq = 0

    @classmethod
    def started(
        cls, baseline: Samples, event_time: Floats, names: list[str], settings: Settings
    ) -> Self:
        """A scorer that has learned `baseline`, whose samples' own times are `event_time`."""
        model = Model.fitted(baseline, event_time, _sources(names, settings), _period(settings))
        scorer = cls(model, names, settings)
        scorer.configure(settings)
        return scorer

    @property
    def incidents(self) -> list[Incident]:
        """The open incidents, oldest first."""
        return [self._record(slot) for slot in self._open_slots()]

    @property
    def stepped_in_baseline(self) -> list[str]:
        """The channels whose baseline held a step, so that both levels were learned as normal."""
        return [self._names[j] for j in np.flatnonzero(self._model.channels["stepped"])]

    def update(
        self, samples: Samples, event_time: Floats, results: Results, learn: bool
    ) -> list[Incident]:
        """Score each sample, then learn it. Return the incidents opened, changed or closed.

        Those that closed are in the order in which they did.
        """
        model = self._model
        total = len(event_time)
        first = self._seq
        changed: list[Incident] = []
        done = 0
        while done < total:
            stop = model.run(samples, event_time, learn, results, done)
            done = abs(stop)
            self._seq = samples.timing.item(done - 1)[0]
            if stop < 0:
                changed += self._attend(samples[done - 1 : done], learn)
        if model.stream["open"].item():
            changed += map(self._record, np.flatnonzero(model.slots["last"] > first).tolist())
        if len(changed) < 2:
            return changed
        latest = {incident.id: incident for incident in changed}
        return [incident for incident in changed if latest[incident.id] is incident]

    def peek(self, samples: Samples, results: Results, learn: bool) -> None:
        """Give the scores that `update` would. Nothing changes."""
        copy = Scorer(self._model.copy(), self._names, self._settings)
        copy._standing = dict(self._standing)
        copy.update(samples, np.ascontiguousarray(samples.t), results, learn)

    def widen(self, recent: Samples, event_time: Floats, names: list[str]) -> None:
        """Take on more channels: the extra columns on the right of `recent`."""
        old = len(self._model)
        first = int((~np.isnan(recent.values[:, old:])).any(axis=1).argmax())
        sources = _sources(names, self._settings)
        for field in ("origin", "unit", "kind"):
            sources[field][:old] = self._model.channels["source"][field]
        self._model.widen(Model.fitted(recent[first:], event_time[first:], sources, None))
        self._names = names
        self._advise()

    def narrow(self, kept: Ints, names: list[str]) -> None:
        """Keep only the channels at the rising positions `kept`, which are now called `names`.

        No open incident names any of the others.
        """
        self._model.narrow(kept)
        self._names = names

    def configure(self, settings: Settings) -> None:
        """Follow a new threshold, `accept_after`, period, time zone or `channel_info`."""
        model = self._model
        old = self._settings
        self._settings = settings
        if (settings.period, settings.timezone) != (old.period, old.timezone):
            model.set_period(_period(settings))
        samples = settings.accept_after_samples or 0
        duration = settings.accept_after_seconds or 0.0
        if samples == _DEFAULT_ACCEPT:
            duration = samples * UNTIMED_STEP  # or a fast feed would accept a fault in minutes
        model.stream["accept_samples"] = np.inf if settings.accept_after is None else samples
        model.stream["accept_seconds"] = duration
        model.stream["may_settle"] = settings.accept_after is not None
        model.stream["line"] = settings.threshold / (1.0 - settings.threshold)
        wanted = _sources(self._names, settings)
        sources = model.channels["source"]
        for field in ("low", "high", "automatic"):
            sources[field] = wanted[field]
        unnamed = np.where(sources["kind"] == inputs.ANGLE, inputs.GAUGE, sources["kind"])
        self._change_kinds(np.where(wanted["automatic"], unnamed, wanted["kind"]))
        self._advise()

    def take_as_normal(self, incident: Incident, readings: Floats) -> None:
        """Stop alarming on the state of a closed incident.

        `readings` is (n, channels), spread evenly over the incident from its start to its end.
        """
        model = self._model
        sources = model.channels["source"]
        lasted = (incident.end_seq or incident.id) - incident.id
        step = model.stream["pace"]["step"][0] * max(lasted / max(len(readings) - 1, 1), 1.0)
        values = inputs.standardised(readings, step, sources)
        named = {}
        for blame in incident.channels:
            if blame.name in self._names:
                j = self._names.index(blame.name)
                observed, expected = np.array([blame.observed, blame.expected], np.float64)
                relative = incident.signal in ("relation", "cycle", "drift")
                relative &= sources["kind"][j] == inputs.GAUGE
                named[j] = (observed - expected) / sources["unit"][j] if relative else np.nan
        state = model.stream["normal_states"][0] % advice.STATES
        advice.add_state(model.channels, model.histories, state, values, named)
        model.stream["normal_states"] += 1
        model.stream["advised"] = True

    def close(self, resolution: Resolution, id: int | None = None) -> list[Incident]:
        """End the open incident `id`, or all of them. If accepted, their state becomes normal."""
        slots = [slot for slot in self._open_slots() if id in (None, self._model.slots["id"][slot])]
        return [self._close(slot, resolution) for slot in slots]

    def state(self) -> State:
        return _FORMAT.save(
            self,
            model=self._model.state(),
            standing={
                str(slot): each.model_dump() for slot, each in sorted(self._standing.items())
            },
            trends={str(slot): each.model_dump() for slot, each in sorted(self._trends.items())},
            seq=self._seq,
            version_1=None,
        )

    @classmethod
    def restored(
        cls, state: State, recent: Samples, event_time: Floats, names: list[str], settings: Settings
    ) -> Self:
        """The scorer that gave `state`. One of version 1 is rebuilt from the `recent` samples."""
        state = _FORMAT.read(state)
        if state["version_1"]:
            sources = _sources(names, settings)
            period = _period(settings)
            model = upgrade.from_version_1(state["version_1"], recent, event_time, sources, period)
            scorer = cls(model, names, settings)
            scorer.configure(settings)
            scorer._seq = int(recent.seq[-1])
            return scorer
        scorer = cls(Model.from_state(state["model"]), names, settings)
        scorer._standing = {int(k): Incident(**each) for k, each in state["standing"].items()}
        scorer._trends = {int(k): Trend(**each) for k, each in state["trends"].items()}
        scorer._seq = state["seq"]
        return scorer

    def _advise(self) -> None:
        """Give the model each channel's role, direction and tolerance."""
        model = self._model
        own = model.channels["advice"]
        infos = [self._settings.info(name) for name in self._names]
        context = np.array([info.role == "context" for info in infos])
        for j in np.flatnonzero(context & ~own["context"]).tolist():
            model.accept(j)  # which ends its alarm, or its standing condition
            model.stream["attention"] = True
        own["context"] = context
        own["excused"] = np.inf
        own["direction"] = [advice.DIRECTIONS.get(info.direction or "", 0.0) for info in infos]
        own["tolerance"] = [info.tolerance or 0.0 for info in infos]
        model.stream["has_context"] = context.any()
        said = own["direction"].any() or own["tolerance"].any()
        model.stream["advised"] = said or model.stream["normal_states"][0] > 0

    def _open_slots(self) -> list[int]:
        ids = self._model.slots["id"].tolist()
        return sorted((slot for slot, id_ in enumerate(ids) if id_), key=ids.__getitem__)

    def _record(self, slot: int) -> Incident:
        if slot in self._standing:
            return self._standing[slot].model_copy()
        incident = register.described(self._model, slot, self._names)
        if slot in self._trends:
            incident.signal = "drift"
            incident.trend = self._trends[slot]
        return incident

    def _close(self, slot: int, resolution: Resolution) -> Incident:
        model = self._model
        incident = self._record(slot)
        incident.resolution = resolution
        incident.end = register.number(model.slots["end"][slot])
        incident.end_seq = int(model.slots["last"][slot])
        if incident.standing:
            now = register.number(model.stream["pace"]["now"][0])
            incident.end = None if now is None else max(now, incident.end or now)
            incident.end_seq = self._seq
        if resolution in ("accepted", "accepted_automatically"):
            inside = register.members(model, slot)
            if incident.standing:  # a later fault on top of it is not accepted with it
                inside = inside[model.channels["member"]["slot"][inside] == NONE]
            for channel in inside.tolist():
                model.accept(channel)
        self._forget(slot)
        return incident

    def _forget(self, slot: int) -> None:
        register.release(self._model, slot)
        self._standing.pop(slot, None)
        self._trends.pop(slot, None)

    def _attend(self, latest: Samples, learn: bool) -> list[Incident]:
        """Do what the kernel has stopped for. Return the incidents that this changes."""
        model = self._model
        drift.review(model.channels, model.drifts, model.stream[0])
        superseded = np.flatnonzero(model.slots["superseded"]).tolist()
        changed = [self._close(slot, "superseded") for slot in superseded]
        if superseded:
            readings = latest.values[0]
            incidents.resume(model.channels, model.slots, readings, latest.timing, model.stream)
        for slot in self._open_slots():
            if model.slots["id"][slot]:  # an earlier one may have superseded it
                changed += self._review(slot, learn)
        if learn:
            kinds = np.empty(len(model), np.int64)
            inputs.find_kinds(model.channels, kinds)
            self._change_kinds(kinds)
        return changed

    def _review(self, slot: int, learn: bool) -> list[Incident]:
        model = self._model
        incident = model.slots[slot]
        if incident["due"] and learn:
            return [self._close(slot, "accepted_automatically")]
        if incident["standing"]:
            standing = model.channels["condition"]["standing"][register.members(model, slot)]
            return [] if standing.any() else [self._close(slot, "recovered")]
        if incident["ending"]:
            resolution = register.ending(model, slot)
            if resolution is None:
                return self._settle(slot)
            # A change that has faded is still watched for its return, so it is not accepted anew.
            return [self._close(slot, "recovered").model_copy(update={"resolution": resolution})]
        trend = register.trend(model, slot, self._names)
        if trend is None or trend == self._trends.get(slot):
            return []
        self._trends[slot] = trend
        incident["lasting"] = True
        return [self._record(slot)]

    def _settle(self, slot: int) -> list[Incident]:
        """Make an incident a standing condition. It replaces any that its channels had."""
        model = self._model
        inside = register.members(model, slot)
        incident = self._record(slot).model_copy(update={"standing": True})
        member = model.channels["member"]
        earlier = set(member["standing_slot"][inside].tolist()) - {NONE}
        changed = [self._close(other, "superseded") for other in sorted(earlier)]
        member["slot"][inside] = NONE
        member["standing_slot"][inside[model.channels["condition"]["standing"][inside]]] = slot
        model.slots["standing"][slot] = True
        model.slots["ending"][slot] = False
        self._standing[slot] = incident
        changed.append(incident.model_copy())
        if len(self._standing) > _MOST_STANDING:
            oldest = min(self._standing, key=lambda each: self._standing[each].id)
            changed.append(self._close(oldest, "accepted_automatically"))
        return changed

    def _change_kinds(self, kinds: Ints) -> None:
        model = self._model
        for j in np.flatnonzero(kinds != model.channels["source"]["kind"]).tolist():
            model.restart(j, inputs.of_kind(model.channels["source"][j], int(kinds[j])))


def _period(settings: Settings) -> float | int | None:
    if isinstance(settings.period, str):
        return None if settings.period == AUTO else float(seconds(settings.period))
    return settings.period


def _sources(names: list[str], settings: Settings) -> Array:
    """An `inputs.INPUT` for each channel, with what `channel_info` says of it."""
    sources = np.zeros(len(names), inputs.INPUT)
    infos = [settings.info(name) for name in names]
    sources["reading"] = np.nan
    sources["kind"] = [inputs.KINDS.get(info.kind or "", inputs.GAUGE) for info in infos]
    sources["automatic"] = [info.kind not in inputs.KINDS for info in infos]
    sources["low"] = [np.nan if info.min is None else info.min for info in infos]
    sources["high"] = [np.nan if info.max is None else info.max for info in infos]
    context = [info.role == "context" for info in infos]
    sources["low"][context] = np.nan
    sources["high"][context] = np.nan
    return sources
