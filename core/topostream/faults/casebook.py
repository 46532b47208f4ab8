"""A stream's incidents as examples: the open one, the recent ones, and those with a name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from topostream.arrays import Array, Floats
from topostream.faults.classifiers import Classifier
from topostream.faults.signature import Signature
from topostream.faults.sketch import Sketch, normal_of, widened
from topostream.schema.incidents import (
    TOO_MANY_EXAMPLES,
    Incident,
    KnownFault,
    Likeness,
    check_label,
    known_faults,
)
from topostream.schema.limits import MAX_EXAMPLES, PastLimitError
from topostream.schema.settings import Settings
from topostream.state import State

# An incident is compared with up to this many samples before it,
HISTORY = 500
# unless fewer than this have passed since the last one: then what was normal before that stands,
_CALM = 200
# for this long at most.
_STALE = 5000
# Closed incidents whose signatures are kept in case they are named.
_UNNAMED = 100


@dataclass(frozen=True, slots=True)
class _Case:
    incident: Incident
    signature: Signature


class Casebook:
    """It is told of incidents' samples only, so healthy ones cost it nothing."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._named: dict[int, _Case] = {}
        self._unnamed: dict[int, _Case] = {}
        self._classifier: Classifier | None = None
        self._sketch: Sketch | None = None
        self._likeness: Likeness | None = None
        self._normal: Floats | None = None
        self._normal_at = self._calm_from = 0

    @property
    def is_following(self) -> bool:
        """Whether an incident is open, so that `follow` needs every point."""
        return self._sketch is not None

    @property
    def known_faults(self) -> list[KnownFault]:
        return known_faults(case.incident for case in self._named.values())

    def signature(self, id_: int) -> Signature:
        """That of a recent, closed incident, or of a named one."""
        return (self._named.get(id_) or self._unnamed[id_]).signature

    def follow(
        self, records: Array, touched: list[Incident], earlier: Callable[[], Floats]
    ) -> None:
        """Take in a run of points, and fill in the incidents that it touched.

        `earlier` gives the `HISTORY` samples before the run.
        """
        if self._sketch and not touched:
            self._sketch.extend(records)
        for incident in touched:
            first = int(records["seq"][0])
            start = max(incident.id - first, 0)
            stop = len(records) if incident.end_seq is None else incident.end_seq - first + 1
            if not self._sketch or self._sketch.id != incident.id:
                before = np.concatenate([earlier(), records["values"][:start][-HISTORY:]])
                self._sketch = self._opened(incident.id, before[-HISTORY:])
            grown = self._sketch.extend(records[start : max(stop, 0)])
            if incident.end_seq is not None:
                self._close(incident, self._sketch)
                continue
            if grown:
                self._judge()
            self.marked(incident)

    def closed(self, incidents: list[Incident]) -> list[Incident]:
        """Fill in the incident that a command has closed."""
        for incident in incidents:
            if self._sketch:
                self._close(incident, self._sketch)
            else:
                self.marked(incident)
        return incidents

    def marked(self, incident: Incident) -> Incident:
        """Fill in the open incident's `label` and `looks_like`."""
        if self._named or self._likeness:
            case = self._named.get(incident.id)
            incident.label = case.incident.label if case else None
            incident.looks_like = self._likeness
        return incident

    def name(
        self,
        incident: Incident | int,
        label: str | None,
        open_: Incident | None,
        channels: Sequence[str],
    ) -> list[Incident]:
        label = None if label is None else check_label(label)
        case = self._find(incident, open_, channels)
        id_ = case.incident.id
        if label is not None and id_ not in self._named and len(self._named) >= MAX_EXAMPLES:
            raise PastLimitError(TOO_MANY_EXAMPLES)
        self._file(case, label)
        return self._relearned(open_)

    def forget(self, label: str, open_: Incident | None) -> list[Incident]:
        label = check_label(label)
        for case in [case for case in self._named.values() if case.incident.label == label]:
            self._file(case, None)
        return self._relearned(open_)

    def configure(self, settings: Settings, open_: Incident | None) -> list[Incident]:
        old, self._settings = self._settings, settings
        same = (old.fault_classifier, old.seed) == (settings.fault_classifier, settings.seed)
        return [] if same else self._relearned(open_)

    def forget_normal(self) -> None:
        self._normal = None

    def salvaged(self) -> Self:
        """Without the open incident, for the model that replaces one that failed."""
        self._sketch = self._likeness = None
        return self

    def state(self) -> State:
        cases = (*self._named.values(), *self._unnamed.values())
        return {
            "cases": [
                [case.incident.model_dump(), case.signature.channels, case.signature.views]
                for case in cases
            ],
            "sketch": self._sketch and self._sketch.state(),
            "likeness": self._likeness and self._likeness.model_dump(),
            "normal": [self._normal, self._normal_at, self._calm_from],
        }

    @classmethod
    def restored(cls, saved: State, settings: Settings) -> Self:
        book = cls(settings)
        for fields, channels, views in saved["cases"]:
            incident = Incident.model_validate(fields)
            shelf = book._unnamed if incident.label is None else book._named
            shelf[incident.id] = _Case(incident, Signature(channels, views))
        book._sketch = saved["sketch"] and Sketch.restored(saved["sketch"])
        book._likeness = saved["likeness"] and Likeness(**saved["likeness"])
        book._normal, book._normal_at, book._calm_from = saved["normal"]
        book._fit()
        return book

    def _opened(self, id_: int, before: Floats) -> Sketch:
        calm, normal = id_ - self._calm_from, self._normal
        if normal is None or calm >= _CALM or id_ - self._normal_at >= _STALE:
            normal, self._normal_at = normal_of(before[-calm:] if calm >= _CALM else before), id_
        elif np.isnan(normal := widened(normal, before.shape[1])).any():
            normal = np.where(np.isnan(normal), normal_of(before), normal)
        self._normal, self._likeness = normal, None
        return Sketch.opened(id_, normal, before[-1].copy())

    def _judge(self) -> None:
        """An incident that has a name keeps the likeness it had: it would only find itself."""
        sketch = self._sketch
        if sketch and sketch.lengths and sketch.id not in self._named:
            classifier = self._classifier
            self._likeness = classifier.likeness(Signature.of(sketch)) if classifier else None

    def _close(self, incident: Incident, sketch: Sketch) -> None:
        sketch.flush()
        self._judge()
        self.marked(incident)
        self._sketch = self._likeness = None
        self._calm_from = (incident.end_seq or 0) + 1
        if incident.resolution in ("accepted", "accepted_automatically"):
            self.forget_normal()
        if sketch.lengths:
            self._file(_Case(incident, Signature.of(sketch)), incident.label)
            if incident.label is not None:
                self._fit()

    def _find(
        self, incident: Incident | int, open_: Incident | None, channels: Sequence[str]
    ) -> _Case:
        id_ = incident.id if isinstance(incident, Incident) else incident
        if open_ and open_.id == id_:
            incident = open_
            if self._sketch and self._sketch.lengths:
                whole = Sketch.restored(self._sketch.state())
                whole.flush()
                return _Case(open_, Signature.of(whole))
        if case := self._named.get(id_) or self._unnamed.get(id_):
            return case
        if not isinstance(incident, Incident):
            raise KeyError(f"no recent incident has the id {id_}; pass an older one itself")
        return _Case(incident, Signature.guessed(incident, channels))

    def _file(self, case: _Case, label: str | None) -> None:
        id_ = case.incident.id
        self._named.pop(id_, None)
        self._unnamed.pop(id_, None)
        shelf = self._unnamed if label is None else self._named
        shelf[id_] = replace(case, incident=case.incident.model_copy(update={"label": label}))
        if len(self._unnamed) > _UNNAMED:
            del self._unnamed[next(iter(self._unnamed))]

    def _fit(self) -> None:
        cases = (self._named[id_] for id_ in sorted(self._named))
        examples = [(case.incident.label or "", case.signature) for case in cases]
        self._classifier = Classifier(examples, self._settings) if examples else None

    def _relearned(self, open_: Incident | None) -> list[Incident]:
        """Fit the examples as they now are. Return the open incident, if that changes it."""
        self._fit()
        self._judge()
        if open_ is None:
            return []
        now = self.marked(open_.model_copy(update={"label": None, "looks_like": None}))
        return [] if now == open_ else [now]
