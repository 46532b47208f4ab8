"""The models that a stream has had, so that an earlier one can be restored."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from topostream.model.pipeline import Pipeline
from topostream.persistence import codec
from topostream.persistence.state_format import COMPUTED, Field, StateFormat
from topostream.preprocessing.period_finder import PeriodFinder
from topostream.schema.period import AUTO
from topostream.schema.settings import Settings
from topostream.schema.tuning import ModelVersion, Reason

# Earlier models are kept up to this many, in this many bytes. The latest is kept at any size.
_KEPT = 8
_KEPT_BYTES = 64 * 1024 * 1024


@dataclass
class Learned:
    """All that a relearn replaces. `Monitor.adopt` puts it to use.

    Attributes
    ----------
    pipeline : Past its warm-up, with no open incident.
    finder : What is known of the period, if that is "auto".
    """

    state_format = StateFormat(
        "learned model",
        {"settings": COMPUTED, "pipeline": COMPUTED, "finder": Field(None, PeriodFinder)},
    )

    pipeline: Pipeline
    finder: PeriodFinder

    @property
    def settings(self) -> Settings:
        """Those it was learned under, as the user gave them."""
        settings = self.pipeline.settings
        return settings.model_copy(update={"period": AUTO}) if self.finder.period else settings

    def save(self) -> bytes:
        parts = {"settings": self.settings.model_dump(), "pipeline": self.pipeline.state()}
        return codec.dump(self.state_format.save(self, finder=self.finder, **parts))

    @classmethod
    def load(cls, data: bytes) -> Self:
        saved = cls.state_format.read(codec.load(data))
        settings = Settings(**saved["settings"])
        finder = saved["finder"]
        return cls(Pipeline.restored(saved["pipeline"], in_force(settings, finder)), finder)


def in_force(settings: Settings, finder: PeriodFinder) -> Settings:
    """The settings, with the period found in place of "auto"."""
    return settings.model_copy(update={"period": finder.period}) if finder.period else settings


class Versions:
    """The list of a stream's models, and the earlier ones as they were saved.

    Attributes
    ----------
    listed : Newest first. The first is the present model.
    saved : By id. A worker moves these to the store, so that its snapshots stay small.
    """

    state_format = StateFormat("model versions", {"listed": COMPUTED, "saved": COMPUTED})

    def __init__(self) -> None:
        self.listed = [ModelVersion(id=1, reason="first")]
        self.saved: dict[int, bytes] = {}

    def add(self, replaced: Learned, reason: Reason, **about: Any) -> None:
        """List a new present model. Keep the one `replaced`, unless it was still warming up."""
        last, *earlier = self.listed
        if reason == "settings" and not replaced.pipeline.scorer:
            return  # it is the same warm-up, under other settings
        latest = replaced.pipeline.recent.last(1)[0].t
        about["t"] = float(latest[0]) if np.isfinite(latest).any() else None
        if replaced.pipeline.scorer:
            self.saved[last.id] = replaced.save()
            earlier.insert(0, last.model_copy(update={"size": len(self.saved[last.id])}))
        sizes = np.cumsum([version.size or 0 for version in earlier[:_KEPT]])
        kept = earlier[: max(1, int(np.count_nonzero(sizes <= _KEPT_BYTES)))]
        self.listed = [ModelVersion(id=last.id + 1, reason=reason, **about), *kept]
        self.saved = {each.id: self.saved[each.id] for each in kept if each.id in self.saved}

    def load(self, id_: int) -> Learned:
        if id_ not in self.saved:
            kept = ", ".join(str(version.id) for version in self.listed)
            raise KeyError(f"there is no model {id_!r}; those kept are {kept}")
        return Learned.load(self.saved[id_])

    def state(self) -> codec.State:
        return self.state_format.save(
            self,
            listed=[version.model_dump() for version in self.listed],
            saved={str(id_): np.frombuffer(data, np.uint8) for id_, data in self.saved.items()},
        )

    @classmethod
    def from_state(cls, state: codec.State) -> Self:
        read = cls.state_format.read(state)
        versions = cls()
        versions.listed = [ModelVersion(**each) for each in read["listed"]]
        versions.saved = {int(id_): data.tobytes() for id_, data in read["saved"].items()}
        return versions
