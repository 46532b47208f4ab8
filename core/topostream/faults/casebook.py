"""A stream's incidents as examples: the open one, the recent ones, and those with a name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from topostream.arrays import Array, Floats
from topostream.faults.cascade import Cascade
from topostream.faults.nearest import Nearest
from topostream.faults.signature import Signature
from topostream.faults.sketch import HISTORY, Sketch
from topostream.persistence.codec import State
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

__all__ = ["HISTORY", "Casebook"]

# Until this many samples have passed since an incident, the next is compared with the same healthy
# samples as that one, unless they are this old.
_CALM, _STALE = 200, 5000
# Closed incidents are kept in case they are named: this many, in this many bytes.
_UNNAMED, _UNNAMED_BYTES = 200, 512 * 1024
# A name from an incident's first sample is wrong one time in four, and from this many seldom.
_TELLING = 8


@dataclass(frozen=True, slots=True)
class _Case:
    """A stream that has no named fault keeps sketches, which cost no arithmetic."""

    incident: Incident
    evidence: Signature | Sketch

    @property
    def size(self) -> int:
        kept = self.evidence
        return kept.size if isinstance(kept, Sketch) else kept.traits.nbytes

    @property
    def signature(self) -> Signature:
        kept = self.evidence
        return Signature.of(kept.finished()) if isinstance(kept, Sketch) else kept

    def state(self) -> State:
        kept = self.evidence
        evidence = kept.state() if isinstance(kept, Sketch) else [kept.channels, kept.traits]
        return {"incident": self.incident.model_dump(), "evidence": evidence}

    @classmethod
    def restored(cls, saved: State) -> Self:
        kept = saved["evidence"]
        evidence = Sketch.restored(kept) if isinstance(kept, dict) else Signature(*kept)
        return cls(Incident.model_validate(saved["incident"]), evidence)


class Casebook:
    """It is told of incidents' samples only, so healthy ones cost it nothing."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._named: dict[int, _Case] = {}
        self._unnamed: dict[int, _Case] = {}
        self._classifier: Nearest | Cascade | None = None
        self._sketch: Sketch | None = None
        self._likeness: Likeness | None = None
        self._healthy: Floats | None = None
        self._healthy_at = self._calm_from = self._unnamed_bytes = 0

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
            start = max(incident.id - int(records["seq"][0]), 0)
            if not self._sketch or self._sketch.id != incident.id:
                before = records["values"][max(start - HISTORY, 0) : start]
                if start < HISTORY:
                    before = np.concatenate([earlier()[start - HISTORY :], before])
                self._sketch = self._opened(incident.id, before)
            if incident.end_seq is not None:
                stop = max(incident.end_seq + 1 - int(records["seq"][0]), 0)
                self._sketch.extend(records[start:stop])
                self._close(incident, self._sketch)
                continue
            self._sketch.extend(records[start:])
            if self._classifier and self._sketch.digest():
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
        if not (signature := case.signature).channels.size:
            signature = Signature.guessed(case.incident, channels)
        self._file(_Case(case.incident, signature), label)
        return self._relearned(open_)

    def recall(self, incident: Incident, signature: Signature | None) -> None:
        """Bring back a closed incident that is no longer kept, so that it can be named."""
        if signature is not None and not (
            incident.id in self._named or incident.id in self._unnamed
        ):
            self._file(_Case(incident, signature), None)

    def forget(self, label: str, open_: Incident | None) -> list[Incident]:
        label = check_label(label)
        for case in [case for case in self._named.values() if case.incident.label == label]:
            self._file(case, None)
        return self._relearned(open_)

    def configure(self, settings: Settings, open_: Incident | None) -> list[Incident]:
        old, self._settings = self._settings, settings
        return [] if old.fault_classifier == settings.fault_classifier else self._relearned(open_)

    def forget_normal(self) -> None:
        self._healthy = None

    def salvaged(self) -> Self:
        """Without the open incident, for the model that replaces one that failed."""
        self._sketch = self._likeness = None
        return self

    def state(self) -> State:
        return {
            "cases": [case.state() for case in (*self._named.values(), *self._unnamed.values())],
            "sketch": self._sketch and self._sketch.state(),
            "likeness": self._likeness and self._likeness.model_dump(),
            "healthy": [self._healthy, self._healthy_at, self._calm_from],
        }

    @classmethod
    def restored(cls, saved: State, settings: Settings) -> Self:
        book = cls(settings)
        for case in map(_Case.restored, saved["cases"]):
            book._file(case, case.incident.label)
        book._sketch = saved["sketch"] and Sketch.restored(saved["sketch"])
        book._likeness = saved["likeness"] and Likeness(**saved["likeness"])
        book._healthy, book._healthy_at, book._calm_from = saved["healthy"]
        book._fit()
        return book

    def _opened(self, id_: int, before: Floats) -> Sketch:
        calm = id_ - self._calm_from
        if self._healthy is None or calm >= _CALM or id_ - self._healthy_at >= _STALE:
            self._healthy = (before[-calm:] if calm >= _CALM else before).copy()
            self._healthy_at = id_
        self._likeness = None
        return Sketch(id_, self._healthy, before[-1].copy())

    def _judge(self) -> None:
        """An incident that has a name keeps the likeness it had: it would only find itself."""
        sketch = self._sketch
        if sketch and sketch.id not in self._named:
            self._likeness = None
            if self._classifier and sketch.lengths:
                found = self._classifier.likeness(Signature.of(sketch, parts=1))
                self._likeness = found and _tempered(found, sum(sketch.lengths))

    def _close(self, incident: Incident, sketch: Sketch) -> None:
        sketch.end_at(incident.end_seq or 0)
        if self._classifier:
            sketch.digest(wholly=True)
            self._judge()
        self.marked(incident)
        self._sketch = self._likeness = None
        self._calm_from = (incident.end_seq or 0) + 1
        if incident.resolution in ("accepted", "accepted_automatically"):
            self.forget_normal()
        evidence = Signature.of(sketch) if self._classifier else sketch
        self._file(_Case(incident, evidence), incident.label)
        if incident.label is not None:
            self._fit()

    def _find(
        self, incident: Incident | int, open_: Incident | None, channels: Sequence[str]
    ) -> _Case:
        id_ = incident.id if isinstance(incident, Incident) else incident
        if open_ and open_.id == id_:
            incident = open_
            if self._sketch:
                return _Case(open_, Signature.of(self._sketch.finished()))
        if case := self._named.get(id_) or self._unnamed.get(id_):
            return case
        if not isinstance(incident, Incident):
            raise KeyError(f"no recent incident has the id {id_}; pass an older one itself")
        return _Case(incident, Signature.guessed(incident, channels))

    def _file(self, case: _Case, label: str | None) -> None:
        id_ = case.incident.id
        case = _Case(case.incident.model_copy(update={"label": label}), case.evidence)
        self._named.pop(id_, None)
        self._discard(id_)
        if label is not None:
            self._named[id_] = case
            return
        self._unnamed[id_] = case
        self._unnamed_bytes += case.size
        while len(self._unnamed) > (1 if self._unnamed_bytes > _UNNAMED_BYTES else _UNNAMED):
            self._discard(next(iter(self._unnamed)))

    def _discard(self, id_: int) -> None:
        if case := self._unnamed.pop(id_, None):
            self._unnamed_bytes -= case.size

    def _fit(self) -> None:
        cases = (self._named[id_] for id_ in sorted(self._named))
        examples = [(case.incident.label or "", case.signature) for case in cases]
        classifier = Cascade if self._settings.fault_classifier == "cascade" else Nearest
        self._classifier = classifier(examples) if examples else None

    def _relearned(self, open_: Incident | None) -> list[Incident]:
        """Fit the examples as they now are. Return the open incident, if that changes it."""
        self._fit()
        if self._classifier and self._sketch:
            self._sketch.digest()
        self._judge()
        if open_ is None:
            return []
        now = self.marked(open_.model_copy(update={"label": None, "looks_like": None}))
        return [] if now == open_ else [now]


def _tempered(likeness: Likeness, samples: int) -> Likeness:
    share = float(np.interp(samples, (1, _TELLING), (0.5, 1.0)))
    confidence = round(0.5 + (likeness.confidence - 0.5) * share, 3)
    return Likeness(label=likeness.label, confidence=confidence)
