"""A stream's open incidents as the store has them, and the alerts that their changes call for."""

from collections.abc import Iterable
from typing import Any, Self

from topostream.persistence.codec import State
from topostream.persistence.state_format import COMPUTED, StateFormat
from topostream.schema.incidents import Incident, Recognised, foremost
from topostream.store.lease import Step


class OpenIncidents:
    """Sees to it that each incident has one alert as it opens and one as it closes.

    Attributes
    ----------
    by_id : The latest record of each open incident.
    """

    state_format = StateFormat("open incidents", {"incidents": COMPUTED, "alerted": COMPUTED})

    def __init__(self) -> None:
        self.by_id: dict[int, Incident] = {}
        # The faults that alerts have said each one looks like.
        self._alerted: dict[int, list[str]] = {}

    def note(self, incidents: list[Incident], step: Step) -> None:
        """Add incidents that opened, changed or closed to `step`, with their alerts."""
        for incident in incidents:
            likeness = _likeness(incident)
            if incident.id not in self.by_id:
                still_open = {"end": None, "end_seq": None, "resolution": None}
                step.alerts.append(incident.model_copy(update=still_open))
                self._alerted[incident.id] = likeness
            elif incident.end_seq is None and set(likeness) - set(self._alerted[incident.id]):
                step.alerts.append(Recognised(**dict(incident)))
                self._alerted[incident.id] = self._alerted[incident.id] + likeness
            self.by_id[incident.id] = incident
            if incident.end_seq is not None:
                step.alerts.append(incident)
                del self.by_id[incident.id]
                del self._alerted[incident.id]
        step.incidents += incidents

    def note_accepted(self, incidents: list[Incident], step: Step) -> None:
        """As `note`. One that had closed already is stored again, with no alert."""
        step.incidents += [each for each in incidents if each.id not in self.by_id]
        self.note([each for each in incidents if each.id in self.by_id], step)

    def reset(self, stored: Iterable[Incident]) -> None:
        """Take exactly these as open, and as already alerted."""
        self.by_id = {each.id: each.model_copy(update={"acknowledged": False}) for each in stored}
        self._alerted = {
            id_: self._alerted.get(id_, _likeness(incident)) for id_, incident in self.by_id.items()
        }

    def status(self) -> dict[str, Any]:
        """The stream's `incident` and `incidents`."""
        open_ = [self.by_id[id_] for id_ in sorted(self.by_id)]
        listed = {incident.id: incident.model_dump() for incident in open_}
        first = foremost(open_)
        return {"incident": first and listed[first.id], "incidents": list(listed.values())}

    def state(self) -> State:
        return self.state_format.save(
            self,
            incidents=[incident.model_dump() for incident in self.by_id.values()],
            alerted=[self._alerted[id_] for id_ in self.by_id],
        )

    @classmethod
    def from_state(cls, state: State) -> Self:
        saved = cls.state_format.read(state)
        restored = cls()
        restored.by_id = {each["id"]: Incident.model_validate(each) for each in saved["incidents"]}
        restored._alerted = dict(zip(restored.by_id, saved["alerted"], strict=True))
        return restored


def _likeness(incident: Incident) -> list[str]:
    return [incident.looks_like.label] if incident.looks_like else []
