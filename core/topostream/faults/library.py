"""A stream's incidents as examples: the open ones, the recent ones, and those with a name."""

from collections.abc import Callable, Collection, Sequence
from typing import Self

import numpy as np

from topostream.arrays import Array, Floats
from topostream.faults.cascade import Cascade
from topostream.faults.examples import Example, Examples
from topostream.faults.nearest import Nearest
from topostream.faults.open_incident import OpenIncident
from topostream.faults.signature import Signature, blamed_positions
from topostream.faults.summary import HISTORY, LONGEST, IncidentSummary
from topostream.persistence.codec import State
from topostream.persistence.state_format import COMPUTED, StateFormat
from topostream.schema.incidents import (
    TOO_MANY_EXAMPLES,
    Incident,
    KnownFault,
    Likeness,
    check_label,
    known_faults,
)
from topostream.schema.limits import MAX_EXAMPLES, PastLimitError
from topostream.schema.points import Points
from topostream.schema.settings import Settings

__all__ = ["HISTORY", "FaultLibrary"]

# Until this many samples have passed since an incident, the next is compared with the same healthy
# samples as that one, unless they are this old.
_CALM = 200
_STALE = 5000
# A name from an incident's first sample is wrong one time in four, and from this many seldom.
_CONFIDENT_LENGTH = 8


def _name_the_healthy_samples(state: State) -> State:
    state["healthy"], state["healthy_at"], state["calm_from"] = state["healthy"]
    state["examples"] = state.pop("cases")
    state["summary"] = state.pop("sketch")
    return state


def _list_the_open_incidents(state: State) -> State:
    """Version 2 had at most one."""
    only = {"summary": state.pop("summary"), "likeness": state.pop("likeness"), "shared_from": None}
    return state | {"open": [only] if only["summary"] else []}


class FaultLibrary:
    """A stream's named and recent incidents, and the classifier that names new ones after them.

    It is given only the samples of incidents, so healthy samples cost it nothing. An incident
    that overlaps another is described by the channels in its own record alone. Methods that take
    `open_`, the stream's open incidents, return those that they changed. `channels` is always the
    names of the stream's channels.

    Parameters
    ----------
    settings : The stream's settings, of which it reads `fault_classifier`.
    """

    state_format = StateFormat(
        "fault library",
        {
            "examples": COMPUTED,
            "open": COMPUTED,
            "healthy": "_healthy",
            "healthy_at": "_healthy_at",
            "calm_from": "_calm_from",
        },
        version=3,
        migrations={1: _name_the_healthy_samples, 2: _list_the_open_incidents},
    )

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._examples = Examples()
        self._classifier: Nearest | Cascade | None = None
        self._open: dict[int, OpenIncident] = {}
        self._healthy: Floats | None = None
        self._healthy_at = 0
        # The `seq` after the latest outlier, or after the end of the latest incident.
        self._calm_from = 0

    @property
    def is_following(self) -> bool:
        """Whether an incident is young enough that `follow` needs every point."""
        return bool(self._open) and not all(each.is_full for each in self._open.values())

    @property
    def known_faults(self) -> list[KnownFault]:
        return known_faults(example.incident for example in self._examples.named.values())

    @property
    def recent_incidents(self) -> list[Incident]:
        """The closed incidents that are still kept and have no name, in the order they were."""
        return [example.incident for example in self._examples.unnamed.values()]

    def find_closed(self, id_: int) -> Incident | None:
        """A recent or named incident, if it has closed."""
        example = self._examples.get(id_)
        return example.incident if example and example.incident.end_seq is not None else None

    def accepted(self, incident: Incident) -> Incident:
        """Note that a closed incident has been accepted after all, and return it as it now is."""
        return self._examples.updated(incident, resolution="accepted")

    def signature(self, id_: int) -> Signature:
        """The signature of a recent closed incident, or of a named one."""
        return (self._examples.named.get(id_) or self._examples.unnamed[id_]).signature

    def follow(
        self,
        points: Points,
        touched: list[Incident],
        earlier: Callable[[], Floats],
        open_: Callable[[], list[Incident]],
    ) -> list[Incident]:
        """Take in a run of points. Return the incidents that changed, marked, oldest first.

        Parameters
        ----------
        points : The run.
        touched : The incidents that opened, changed or closed in the run. Those that closed are in
            the order in which they did.
        earlier : Returns the (HISTORY, channels) readings before the run.
        open_ : Returns the incidents that are open after the run.
        """
        records = points.records
        if not len(records):
            return touched
        channels = points.columns.channels
        for followed in self._open.values():
            followed.extend(records)
        new = sorted(incident.id for incident in touched if incident.id not in self._open)
        for incident in touched:
            if incident.end_seq is not None:
                while new and new[0] <= incident.end_seq:
                    self._begin(new.pop(0), records, earlier)
                self._close(incident, channels)
        for id_ in new:
            self._begin(id_, records, earlier)
        self._note_outliers(records)

        changed = {incident.id: incident for incident in touched}
        if self._classifier and self._open:
            all_touched = self._open.keys() <= changed.keys()
            for incident in touched if all_touched else open_():
                if self._review(incident, channels):
                    changed.setdefault(incident.id, incident)
        for incident in changed.values():
            if incident.end_seq is None:
                self.marked(incident)
        return [changed[id_] for id_ in sorted(changed)]

    def closed(self, incidents: list[Incident], channels: Sequence[str]) -> list[Incident]:
        """Fill in the incidents that a command has closed."""
        for incident in incidents:
            if incident.id in self._open:
                self._close(incident, channels)
            else:
                self.marked(incident)
        return incidents

    def marked(self, incident: Incident) -> Incident:
        """Fill in an open incident's `label` and `looks_like`."""
        if self._examples.named:
            example = self._examples.named.get(incident.id)
            followed = self._open.get(incident.id)
            incident.label = example.incident.label if example else None
            incident.looks_like = followed.likeness if followed else None
        return incident

    def name(
        self,
        incident: Incident | int,
        label: str | None,
        open_: list[Incident],
        channels: Sequence[str],
    ) -> list[Incident]:
        """Make an incident an example of the fault `label`, or with None take its name away."""
        label = None if label is None else check_label(label)
        example = self._find(incident, open_, channels)
        id_ = example.incident.id
        if (
            label is not None
            and id_ not in self._examples.named
            and len(self._examples.named) >= MAX_EXAMPLES
        ):
            raise PastLimitError(TOO_MANY_EXAMPLES)
        if not (signature := example.signature).channels.size:
            signature = Signature.guessed(example.incident, channels)
        self._examples.keep(Example(example.incident, signature), label)
        return self._refit(open_, channels)

    def recall(self, incident: Incident, signature: Signature | None) -> None:
        """Bring back a closed incident that is no longer kept, so that it can be named."""
        if signature is not None and not self._examples.get(incident.id):
            self._examples.keep(Example(incident, signature), None)

    def forget(self, label: str, open_: list[Incident], channels: Sequence[str]) -> list[Incident]:
        """Take the name `label` away from all its examples."""
        label = check_label(label)
        for example in list(self._examples.named.values()):
            if example.incident.label == label:
                self._examples.keep(example, None)
        return self._refit(open_, channels)

    def configure(
        self, settings: Settings, open_: list[Incident], channels: Sequence[str]
    ) -> list[Incident]:
        """Take new settings, and fit again if the classifier has changed."""
        old = self._settings
        self._settings = settings
        if old.fault_classifier == settings.fault_classifier:
            return []
        return self._refit(open_, channels)

    def forget_normal(self) -> None:
        """Compare the next incident with the samples just before it, not with older ones."""
        self._healthy = None

    def follow_only(self, ids: Collection[int]) -> None:
        """Drop every other open incident: the scorer that would have closed it is gone."""
        self._open = {id_: each for id_, each in self._open.items() if id_ in ids}

    def state(self) -> State:
        """Everything but the settings and the classifier, which is fitted again on loading."""
        examples = *self._examples.named.values(), *self._examples.unnamed.values()
        return self.state_format.save(
            self,
            examples=[example.state() for example in examples],
            open=[each.state() for each in self._open.values()],
        )

    @classmethod
    def restored(cls, saved: State, settings: Settings) -> Self:
        """The library that gave the state `saved`, in this release or an earlier one."""
        library = cls(settings)
        saved = cls.state_format.restore(library, saved)
        library._open = {each.id: each for each in map(OpenIncident.from_state, saved["open"])}
        for example in map(Example.from_state, saved["examples"]):
            library._examples.keep(example, example.incident.label)
        library._fit()
        return library

    def _begin(self, id_: int, records: Array, earlier: Callable[[], Floats]) -> None:
        """Start to follow an incident that opened among `records`."""
        start = max(id_ - records["seq"].item(0), 0)
        before = records["values"][max(start - HISTORY, 0) : start]
        if start < HISTORY:
            before = np.concatenate([earlier()[start - HISTORY :], before])
        self._note_outliers(records[:start])
        calm = id_ - self._calm_from
        if self._healthy is None or calm >= _CALM or id_ - self._healthy_at >= _STALE:
            self._healthy = (before[-calm:] if calm >= _CALM else before).copy()
            self._healthy_at = id_
        self._open[id_] = OpenIncident(IncidentSummary(id_, self._healthy, before[-1].copy()))
        self._open[id_].extend(records)

    def _note_outliers(self, records: Array) -> None:
        if (last := records["outlier"].tobytes().rfind(1)) >= 0:
            self._calm_from = max(self._calm_from, records["seq"].item(last) + 1)

    def _own_channels(
        self, incident: Incident, last: int, channels: Sequence[str]
    ) -> tuple[int, ...]:
        """The channels that describe an incident up to the `seq` `last`; none stands for all."""
        rivals = [self._open[incident.id].shared_from, *self._open.keys() - {incident.id}]
        shared = any(id_ is not None and id_ <= last for id_ in rivals)
        return blamed_positions(incident, channels) if shared else ()

    def _review(self, incident: Incident, channels: Sequence[str]) -> bool:
        """Bring an open incident's likeness up to date. Return whether that changed it."""
        followed = self._open.get(incident.id)
        # One that has a name would only find itself.
        if followed is None or incident.id in self._examples.named:
            return False
        before = followed.likeness
        if self._classifier is None:
            followed.likeness = None
            return before is not None
        summary = followed.summed()
        only = self._own_channels(incident, summary.last_summed, channels)
        basis = (self._classifier, len(summary.lengths), only)
        if basis != followed.basis:
            followed.basis = basis
            followed.likeness = self._likeness(summary, only)
        return followed.likeness != before

    def _likeness(self, summary: IncidentSummary, only: Sequence[int]) -> Likeness | None:
        if not (self._classifier and summary.lengths):
            return None
        found = self._classifier.likeness(Signature.of(summary, parts=1, only=only))
        return found and _discounted(found, sum(summary.lengths))

    def _close(self, incident: Incident, channels: Sequence[str]) -> None:
        end = incident.end_seq or 0
        followed = self._open[incident.id]
        summary = followed.ended(end)
        only = self._own_channels(incident, min(end, incident.id + LONGEST - 1), channels)
        evidence: Signature | IncidentSummary = summary
        if self._classifier or only:
            summary.accumulate(partial_block=True)
            evidence = Signature.of(summary, only=only)
        if incident.id not in self._examples.named:
            followed.likeness = self._likeness(summary, only)
        self.marked(incident)
        del self._open[incident.id]
        self._calm_from = max(self._calm_from, end + 1)
        for other in self._open.values():
            if other.id <= end:
                other.shared_from = min(other.shared_from or incident.id, incident.id)
        if incident.resolution in ("accepted", "accepted_automatically"):
            self.forget_normal()
        self._examples.keep(Example(incident, evidence), incident.label)
        if incident.label is not None:
            self._fit()

    def _find(
        self, incident: Incident | int, open_: list[Incident], channels: Sequence[str]
    ) -> Example:
        id_ = incident.id if isinstance(incident, Incident) else incident
        if current := next((each for each in open_ if each.id == id_), None):
            incident = current
            if followed := self._open.get(id_):
                summary = followed.summed().finished()
                only = self._own_channels(current, summary.last_summed, channels)
                return Example(current, Signature.of(summary, only=only))
        if example := self._examples.get(id_):
            return example
        if not isinstance(incident, Incident):
            raise KeyError(f"no recent incident has the id {id_}; pass an older one itself")
        return Example(incident, Signature.guessed(incident, channels))

    def _fit(self) -> None:
        named = (self._examples.named[id_] for id_ in sorted(self._examples.named))
        examples = [(example.incident.label or "", example.signature) for example in named]
        classifier = Cascade if self._settings.fault_classifier == "cascade" else Nearest
        self._classifier = classifier(examples) if examples else None

    def _refit(self, open_: list[Incident], channels: Sequence[str]) -> list[Incident]:
        """Fit the examples as they now are. Return the open incidents that this changes."""
        self._fit()
        changed = []
        for incident in open_:
            self._review(incident, channels)
            now = self.marked(incident.model_copy(update={"label": None, "looks_like": None}))
            if now != incident:
                changed.append(now)
        return changed


def _discounted(likeness: Likeness, samples: int) -> Likeness:
    """Lower the confidence of a name that rests on few samples."""
    share = float(np.interp(samples, (1, _CONFIDENT_LENGTH), (0.5, 1.0)))
    confidence = round(0.5 + (likeness.confidence - 0.5) * share, 3)
    return Likeness(label=likeness.label, confidence=confidence)
