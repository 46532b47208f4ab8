"""A stream's incidents as examples: the open one, the recent ones, and those with a name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from topostream.arrays import Array, Floats
from topostream.faults.cascade import Cascade
from topostream.faults.nearest import Nearest
from topostream.faults.signature import Signature
from topostream.faults.summary import HISTORY, IncidentSummary
from topostream.persistence.codec import State
from topostream.persistence.state_format import COMPUTED, Converter, Field, StateFormat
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

__all__ = ["HISTORY", "FaultLibrary"]

# Until this many samples have passed since an incident, the next is compared with the same healthy
# samples as that one, unless they are this old.
_CALM = 200
_STALE = 5000
# Closed incidents are kept in case they are named: this many, in this many bytes.
_UNNAMED = 200
_UNNAMED_BYTES = 512 * 1024
# A name from an incident's first sample is wrong one time in four, and from this many seldom.
_CONFIDENT_LENGTH = 8


def _name_the_evidence(state: State) -> State:
    """Version 1 had one key for either a summary or a signature's two arrays."""
    evidence = state.pop("evidence")
    if isinstance(evidence, dict):
        return state | {"summary": evidence, "signature": None}
    channels, features = evidence
    return state | {"summary": None, "signature": {"channels": channels, "features": features}}


def _name_the_healthy_samples(state: State) -> State:
    state["healthy"], state["healthy_at"], state["calm_from"] = state["healthy"]
    state["examples"] = state.pop("cases")
    state["summary"] = state.pop("sketch")
    return state


@dataclass(frozen=True, slots=True)
class _Example:
    """An incident, and what it is compared by.

    A stream that has no named fault keeps summaries, which cost no arithmetic.
    """

    state_format = StateFormat(
        "fault example",
        {
            "incident": Field(None, Converter(Incident.model_dump, Incident.model_validate)),
            "summary": Field(None, IncidentSummary),
            "signature": Field(None, Signature),
        },
        version=2,
        migrations={1: _name_the_evidence},
    )

    incident: Incident
    evidence: Signature | IncidentSummary

    @property
    def size(self) -> int:
        kept = self.evidence
        return kept.size if isinstance(kept, IncidentSummary) else kept.features.nbytes

    @property
    def signature(self) -> Signature:
        kept = self.evidence
        return Signature.of(kept.finished()) if isinstance(kept, IncidentSummary) else kept

    def state(self) -> State:
        return self.state_format.save(
            self,
            incident=self.incident,
            summary=self.evidence if isinstance(self.evidence, IncidentSummary) else None,
            signature=self.evidence if isinstance(self.evidence, Signature) else None,
        )

    @classmethod
    def from_state(cls, state: State) -> Self:
        saved = cls.state_format.read(state)
        return cls(saved["incident"], saved["summary"] or saved["signature"])


class FaultLibrary:
    """A stream's named and recent incidents, and the classifier that names new ones after them.

    It is given only the samples of incidents, so healthy samples cost it nothing. Methods that
    take `open_`, the stream's open incident or None, return that incident if they changed it.

    Parameters
    ----------
    settings : The stream's settings, of which it reads `fault_classifier`.
    """

    state_format = StateFormat(
        "fault library",
        {
            "examples": COMPUTED,
            "summary": Field("_summary", IncidentSummary),
            "likeness": Field("_likeness", Converter(Likeness.model_dump, Likeness.model_validate)),
            "healthy": "_healthy",
            "healthy_at": "_healthy_at",
            "calm_from": "_calm_from",
        },
        version=2,
        migrations={1: _name_the_healthy_samples},
    )

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._named: dict[int, _Example] = {}
        self._unnamed: dict[int, _Example] = {}
        self._classifier: Nearest | Cascade | None = None
        self._summary: IncidentSummary | None = None
        self._likeness: Likeness | None = None
        self._healthy: Floats | None = None
        self._healthy_at = 0
        self._calm_from = 0
        self._unnamed_bytes = 0

    @property
    def is_following(self) -> bool:
        """Whether an incident is open, so that `follow` needs every point."""
        return self._summary is not None

    @property
    def known_faults(self) -> list[KnownFault]:
        return known_faults(example.incident for example in self._named.values())

    def signature(self, id_: int) -> Signature:
        """The signature of a recent closed incident, or of a named one."""
        return (self._named.get(id_) or self._unnamed[id_]).signature

    def follow(
        self, records: Array, touched: list[Incident], earlier: Callable[[], Floats]
    ) -> None:
        """Take in a run of points, and set `label` and `looks_like` on its incidents.

        Parameters
        ----------
        records : (n,) point records, in order.
        touched : The incidents that opened, changed or closed in the run.
        earlier : Returns the (HISTORY, channels) readings before the run.
        """
        if self._summary and not touched:
            self._summary.extend(records)
        for incident in touched:
            start = max(incident.id - int(records["seq"][0]), 0)
            if not self._summary or self._summary.id != incident.id:
                before = records["values"][max(start - HISTORY, 0) : start]
                if start < HISTORY:
                    before = np.concatenate([earlier()[start - HISTORY :], before])
                self._summary = self._opened(incident.id, before)
            if incident.end_seq is not None:
                stop = max(incident.end_seq + 1 - int(records["seq"][0]), 0)
                self._summary.extend(records[start:stop])
                self._close(incident, self._summary)
                continue
            self._summary.extend(records[start:])
            if self._classifier and self._summary.accumulate():
                self._classify()
            self.marked(incident)

    def closed(self, incidents: list[Incident]) -> list[Incident]:
        """Fill in the incident that a command has closed."""
        for incident in incidents:
            if self._summary:
                self._close(incident, self._summary)
            else:
                self.marked(incident)
        return incidents

    def marked(self, incident: Incident) -> Incident:
        """Fill in the open incident's `label` and `looks_like`."""
        if self._named or self._likeness:
            example = self._named.get(incident.id)
            incident.label = example.incident.label if example else None
            incident.looks_like = self._likeness
        return incident

    def name(
        self,
        incident: Incident | int,
        label: str | None,
        open_: Incident | None,
        channels: Sequence[str],
    ) -> list[Incident]:
        """Make an incident an example of the fault `label`, or with None take its name away."""
        label = None if label is None else check_label(label)
        example = self._find(incident, open_, channels)
        id_ = example.incident.id
        if label is not None and id_ not in self._named and len(self._named) >= MAX_EXAMPLES:
            raise PastLimitError(TOO_MANY_EXAMPLES)
        if not (signature := example.signature).channels.size:
            signature = Signature.guessed(example.incident, channels)
        self._keep(_Example(example.incident, signature), label)
        return self._refit(open_)

    def recall(self, incident: Incident, signature: Signature | None) -> None:
        """Bring back a closed incident that is no longer kept, so that it can be named."""
        if signature is not None and not (
            incident.id in self._named or incident.id in self._unnamed
        ):
            self._keep(_Example(incident, signature), None)

    def forget(self, label: str, open_: Incident | None) -> list[Incident]:
        """Take the name `label` away from all its examples."""
        label = check_label(label)
        for example in [
            example for example in self._named.values() if example.incident.label == label
        ]:
            self._keep(example, None)
        return self._refit(open_)

    def configure(self, settings: Settings, open_: Incident | None) -> list[Incident]:
        """Take new settings, and fit again if the classifier has changed."""
        old = self._settings
        self._settings = settings
        return [] if old.fault_classifier == settings.fault_classifier else self._refit(open_)

    def forget_normal(self) -> None:
        """Compare the next incident with the samples just before it, not with older ones."""
        self._healthy = None

    def salvaged(self) -> Self:
        """Drop the open incident and return self, for the model that replaces a failed one."""
        self._summary = None
        self._likeness = None
        return self

    def state(self) -> State:
        """Everything but the settings and the classifier, which is fitted again on loading."""
        examples = *self._named.values(), *self._unnamed.values()
        return self.state_format.save(self, examples=[example.state() for example in examples])

    @classmethod
    def restored(cls, saved: State, settings: Settings) -> Self:
        """The library that gave the state `saved`, in this release or an earlier one."""
        library = cls(settings)
        states = cls.state_format.restore(library, saved)["examples"]
        for example in map(_Example.from_state, states):
            library._keep(example, example.incident.label)
        library._fit()
        return library

    def _opened(self, id_: int, before: Floats) -> IncidentSummary:
        calm = id_ - self._calm_from
        if self._healthy is None or calm >= _CALM or id_ - self._healthy_at >= _STALE:
            self._healthy = (before[-calm:] if calm >= _CALM else before).copy()
            self._healthy_at = id_
        self._likeness = None
        return IncidentSummary(id_, self._healthy, before[-1].copy())

    def _classify(self) -> None:
        """Classify the open incident, unless it has a name: it would only find itself."""
        summary = self._summary
        if summary and summary.id not in self._named:
            self._likeness = None
            if self._classifier and summary.lengths:
                found = self._classifier.likeness(Signature.of(summary, parts=1))
                self._likeness = found and _discounted(found, sum(summary.lengths))

    def _close(self, incident: Incident, summary: IncidentSummary) -> None:
        summary.end_at(incident.end_seq or 0)
        if self._classifier:
            summary.accumulate(partial_block=True)
            self._classify()
        self.marked(incident)
        self._summary = None
        self._likeness = None
        self._calm_from = (incident.end_seq or 0) + 1
        if incident.resolution in ("accepted", "accepted_automatically"):
            self.forget_normal()
        evidence = Signature.of(summary) if self._classifier else summary
        self._keep(_Example(incident, evidence), incident.label)
        if incident.label is not None:
            self._fit()

    def _find(
        self, incident: Incident | int, open_: Incident | None, channels: Sequence[str]
    ) -> _Example:
        id_ = incident.id if isinstance(incident, Incident) else incident
        if open_ and open_.id == id_:
            incident = open_
            if self._summary:
                return _Example(open_, Signature.of(self._summary.finished()))
        if example := self._named.get(id_) or self._unnamed.get(id_):
            return example
        if not isinstance(incident, Incident):
            raise KeyError(f"no recent incident has the id {id_}; pass an older one itself")
        return _Example(incident, Signature.guessed(incident, channels))

    def _keep(self, example: _Example, label: str | None) -> None:
        """Store an example under `label`, and drop the oldest unnamed ones if there are many."""
        id_ = example.incident.id
        example = _Example(example.incident.model_copy(update={"label": label}), example.evidence)
        self._named.pop(id_, None)
        self._discard(id_)
        if label is not None:
            self._named[id_] = example
            return
        self._unnamed[id_] = example
        self._unnamed_bytes += example.size
        while len(self._unnamed) > (1 if self._unnamed_bytes > _UNNAMED_BYTES else _UNNAMED):
            self._discard(next(iter(self._unnamed)))

    def _discard(self, id_: int) -> None:
        if example := self._unnamed.pop(id_, None):
            self._unnamed_bytes -= example.size

    def _fit(self) -> None:
        named = (self._named[id_] for id_ in sorted(self._named))
        examples = [(example.incident.label or "", example.signature) for example in named]
        classifier = Cascade if self._settings.fault_classifier == "cascade" else Nearest
        self._classifier = classifier(examples) if examples else None

    def _refit(self, open_: Incident | None) -> list[Incident]:
        """Fit the examples as they now are. Return the open incident, if that changes it."""
        self._fit()
        if self._classifier and self._summary:
            self._summary.accumulate()
        self._classify()
        if open_ is None:
            return []
        now = self.marked(open_.model_copy(update={"label": None, "looks_like": None}))
        return [] if now == open_ else [now]


def _discounted(likeness: Likeness, samples: int) -> Likeness:
    """Lower the confidence of a name that rests on few samples."""
    share = float(np.interp(samples, (1, _CONFIDENT_LENGTH), (0.5, 1.0)))
    confidence = round(0.5 + (likeness.confidence - 0.5) * share, 3)
    return Likeness(label=likeness.label, confidence=confidence)
