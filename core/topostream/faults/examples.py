"""The incidents that a fault library keeps: every one with a name, and the latest without."""

from dataclasses import dataclass
from typing import Any, Self

from topostream.faults.signature import Signature
from topostream.faults.summary import IncidentSummary
from topostream.persistence.codec import State
from topostream.persistence.state_format import Converter, Field, StateFormat
from topostream.schema.incidents import Incident

# Closed incidents are kept in case they are named: this many, in this many bytes.
_UNNAMED = 200
_UNNAMED_BYTES = 512 * 1024


def _name_the_evidence(state: State) -> State:
    """Version 1 had one key for either a summary or a signature's two arrays."""
    evidence = state.pop("evidence")
    if isinstance(evidence, dict):
        return state | {"summary": evidence, "signature": None}
    channels, features = evidence
    return state | {"summary": None, "signature": {"channels": channels, "features": features}}


@dataclass(frozen=True, slots=True)
class Example:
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


class Examples:
    """Examples by their incident's id, in the order in which they were stored.

    Attributes
    ----------
    named : Kept until their name is taken away.
    unnamed : The oldest make way for new ones.
    """

    def __init__(self) -> None:
        self.named: dict[int, Example] = {}
        self.unnamed: dict[int, Example] = {}
        self._unnamed_bytes = 0

    def get(self, id_: int) -> Example | None:
        return self.named.get(id_) or self.unnamed.get(id_)

    def updated(self, incident: Incident, **changes: Any) -> Incident:
        """`incident` with these changes, which are also made to its example, if it has one."""
        for kept in (self.named, self.unnamed):
            if example := kept.get(incident.id):
                changed = example.incident.model_copy(update=changes)
                kept[incident.id] = Example(changed, example.evidence)
        return incident.model_copy(update=changes)

    def keep(self, example: Example, label: str | None) -> None:
        """Store an example under `label`, and drop the oldest unnamed ones if there are many."""
        id_ = example.incident.id
        example = Example(example.incident.model_copy(update={"label": label}), example.evidence)
        self.named.pop(id_, None)
        self._discard(id_)
        if label is not None:
            self.named[id_] = example
            return
        self.unnamed[id_] = example
        self._unnamed_bytes += example.size
        while len(self.unnamed) > (1 if self._unnamed_bytes > _UNNAMED_BYTES else _UNNAMED):
            self._discard(next(iter(self.unnamed)))

    def _discard(self, id_: int) -> None:
        if example := self.unnamed.pop(id_, None):
            self._unnamed_bytes -= example.size
