"""Scores samples, says which channels are to blame, and keeps the open incident."""

from typing import Self, TypeAlias

import numpy as np

from topostream.arrays import Array, Ints
from topostream.persistence.codec import State
from topostream.persistence.state_format import COMPUTED, StateFormat, records_by_name
from topostream.samples import Samples
from topostream.schema.incidents import Incident, Resolution
from topostream.schema.settings import Settings
from topostream.scoring import tracks, verdicts
from topostream.scoring.incidents import CASE, SUSPECT, Incidents
from topostream.scoring.model import BLOCK, Model
from topostream.scoring.tracks import CONTEXT, TRACK
from topostream.scoring.tuning import TUNING
from topostream.scoring.units import UNITS
from topostream.scoring.watch import findings

_NEVER = 2**62
_FORMAT = StateFormat("scorer", {"model": COMPUTED, "incidents": COMPUTED})
_RECORDS = {"units": UNITS, "tracks": TRACK, "context": CONTEXT, "case": CASE, "suspects": SUSPECT}
# A `PointBuffer`'s table and offsets, and the position in it of each channel that is scored.
Results: TypeAlias = tuple[Array, Ints, Ints]


class Scorer:
    """A causal detector: each sample is judged by what came before it. See docs/scores.md.

    The model learns by its own alarm line, a score of 0.5. The threshold only decides what is
    called an outlier, so changing it loses nothing.
    """

    def __init__(
        self, model: Model, incidents: Incidents, names: list[str], settings: Settings
    ) -> None:
        self._model, self._incidents, self._names = model, incidents, names
        self._found = findings(BLOCK, len(model))
        self._follow(settings)

    @classmethod
    def started(cls, baseline: Samples, names: list[str], settings: Settings) -> Self:
        return cls(Model.fitted(baseline), Incidents.none(len(names)), names, settings)

    @property
    def incidents(self) -> list[Incident]:
        """The open incidents, oldest first."""
        return [self._incidents.record(self._names)] if self._incidents.age else []

    def update(self, samples: Samples, results: Results, learn: bool) -> list[Incident]:
        """Score each sample, then learn it. Return the incidents opened, changed or closed."""
        model, incidents, found = self._model, self._incidents, self._found
        values, timing, longest = samples.values, samples.timing, self._longest if learn else _NEVER
        total, done, touched = len(values), 0, []
        while done < total:
            # Stop wherever the model may change: at a block's end, or where acceptance is due.
            first, stop, part = done, total, samples
            if total > 1:
                stop = min(total, done + model.room, done + max(1, longest - incidents.age))
                part = samples[first:stop]
            model.advance(part, found, learn)
            while done < stop:
                done, incidents.age = verdicts.give.call(
                    values, timing, found, (model.units, model.partners),
                    (incidents.case, incidents.suspects), self._threshold, results,
                    first, done, stop,
                )  # fmt: skip
                if done < stop:
                    touched.append(incidents.close(incidents.ending, self._names))
            if incidents.age >= longest and not incidents.extent[1]:
                touched += self.close("accepted_automatically")
        if incidents.age and incidents.extent[1] < total:
            touched.append(incidents.record(self._names))
        return touched

    def peek(self, samples: Samples, results: Results, learn: bool) -> None:
        """Give the scores that `update` would. Nothing changes."""
        self.restored(self.state(), self._names, self._settings).update(samples, results, learn)

    def widen(self, recent: Samples, names: list[str]) -> None:
        """Take on more channels: the extra columns on the right of `recent`."""
        self._model.widen(recent)
        self._incidents.widen(len(names))
        self._names, self._found = names, findings(BLOCK, len(names))

    def narrow(self, kept: Ints, names: list[str]) -> None:
        """Keep only the channels at the rising positions `kept`, which are now called `names`.

        No open incident names any of the others.
        """
        model = self._model
        for name in ("units", "tracks", "partners", "weights", "trend"):
            setattr(model, name, getattr(model, name)[kept])
        for name in ("rows", "curve", "seen", "values", "healthy"):
            setattr(model, name, getattr(model, name).take(kept, axis=1))
        # A channel that has lost a partner chooses anew in its turn.
        lost = ((model.partners >= 0) & ~np.isin(model.partners, kept)).any(axis=1)
        model.partners = np.where(model.partners < 0, -1, np.searchsorted(kept, model.partners))
        model.partners[lost] = -1
        model.weights[lost] = 0.0
        model.tracks[lost, tracks.RELATION] = tracks.blank(1)
        tracks.calibrate(model.context, len(kept), TUNING[0])
        case = self._incidents.case
        case["lead"] = np.minimum(np.searchsorted(kept, case["lead"]), len(kept) - 1)
        self._incidents.suspects = self._incidents.suspects[kept]
        self._names = names
        self._found = findings(BLOCK, len(names))

    def configure(self, settings: Settings) -> None:
        """Follow a new threshold, `accept_after`, period or time zone."""
        old = self._settings
        if (settings.period, settings.timezone) != (old.period, old.timezone):
            self._model.forget_cycle()
        self._follow(settings)

    def close(self, resolution: Resolution, id: int | None = None) -> list[Incident]:
        """End the open incident `id`, or all of them. If accepted, their state becomes normal."""
        if not self._incidents.age or id not in (None, self._incidents.case["id"][0]):
            return []
        if resolution in ("accepted", "accepted_automatically"):
            spared = self._incidents.latecomers & (resolution == "accepted_automatically")
            self._model.accept(*self._incidents.extent, spared)
        return [self._incidents.close(resolution, self._names)]

    def state(self) -> State:
        case, suspects = self._incidents.case.copy(), self._incidents.suspects.copy()
        incidents = {"case": case, "suspects": suspects}
        return _FORMAT.save(self, model=self._model.state(), incidents=incidents)

    @classmethod
    def restored(cls, state: State, names: list[str], settings: Settings) -> Self:
        state = _FORMAT.read(state)
        model = Model(**_by_name(state["model"]))
        return cls(model, Incidents(**_by_name(state["incidents"])), names, settings)

    def _follow(self, settings: Settings) -> None:
        self._settings = settings
        self._threshold, self._longest = settings.threshold, settings.accept_after_samples or _NEVER
        # A hold below a raised threshold opens no incident, and must end some time too.
        self._model.context["longest_hold"] = 2.0 * (settings.accept_after_samples or np.inf)


def _by_name(state: State) -> State:
    return {
        key: records_by_name(value, _RECORDS[key]) if key in _RECORDS else value
        for key, value in state.items()
    }
