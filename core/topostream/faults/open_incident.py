"""What the fault library keeps of an incident while it is open."""

from typing import Self

from topostream.arrays import Array
from topostream.faults.summary import IncidentSummary
from topostream.persistence.codec import State
from topostream.persistence.state_format import Converter, Field, StateFormat
from topostream.schema.incidents import Likeness


class OpenIncident:
    """An open incident's first points, and the fault that it looks like so far.

    The points are kept as they came, and summed in a copy. Until the incident closes, it is not
    known whether the latest outliers are its own or those of another incident.

    Parameters
    ----------
    points : A summary that has its reference, and no points yet.

    Attributes
    ----------
    likeness : The named fault that it resembles, or None.
    basis : What `likeness` was worked out from, so that the work is not repeated. It is not saved.
    shared_from : The least id of the closed incidents that overlapped it, or None.
    """

    state_format = StateFormat(
        "open incident",
        {
            "summary": Field("_points", IncidentSummary),
            "likeness": Field("likeness", Converter(Likeness.model_dump, Likeness.model_validate)),
            "shared_from": "shared_from",
        },
    )

    def __init__(self, points: IncidentSummary) -> None:
        self.likeness: Likeness | None = None
        self.basis: object = None
        self.shared_from: int | None = None
        self._points = points
        self._summed: IncidentSummary | None = None

    @property
    def id(self) -> int:
        return self._points.id

    @property
    def is_full(self) -> bool:
        """Whether later points add nothing."""
        return self._points.is_full

    def extend(self, records: Array) -> None:
        """Take those of the next (n,) point records that are not from before the incident."""
        records = records[max(self.id - records["seq"].item(0), 0) :]
        self._points.extend(records)
        if self._summed:
            self._summed.extend(records)

    def summed(self) -> IncidentSummary:
        """The summary so far, with every complete block summed."""
        self._summed = self._summed or self._points.copy()
        self._summed.accumulate()
        return self._summed

    def ended(self, seq: int) -> IncidentSummary:
        """The summary of the points up to `seq`, of which some or all are yet to be summed."""
        usable = self._summed and self._summed.last_summed <= seq
        summary = self._summed if self._summed and usable else self._points
        summary.end_at(seq)
        return summary

    def state(self) -> State:
        return self.state_format.save(self)

    @classmethod
    def from_state(cls, state: State) -> Self:
        saved = cls.state_format.read(state)
        restored = cls(saved["summary"])
        restored.likeness = saved["likeness"]
        restored.shared_from = saved["shared_from"]
        return restored
