"""A stream's maps, kept together."""

import pkgutil
from collections.abc import Iterable
from typing import Self

from topostream.arrays import Array
from topostream.maps.base.projection import Projection
from topostream.persistence.codec import State
from topostream.samples import Samples
from topostream.schema.settings import Settings


def map_class(settings: Settings, name: str) -> type[Projection]:
    kind: type[Projection] = pkgutil.resolve_name(settings.options(name).implementation)
    return kind


class MapSet:
    """The running maps in the order of the settings. A map's layout numbers are never reused."""

    def __init__(self) -> None:
        self.maps: dict[str, Projection] = {}
        self._last_layouts: dict[str, int] = {}

    def start(self, samples: Samples, settings: Settings, names: Iterable[str]) -> None:
        """Fit the maps in `names` afresh, and keep those others that the settings still want."""
        kept = {name: map_ for name, map_ in self.maps.items() if name not in names}
        self.clear()
        for name in settings.map_names:
            layout = self._last_layouts.get(name, 0) + 1
            self.maps[name] = kept.get(name) or map_class(settings, name).started(
                samples, settings.options(name), settings.seed, layout
            )

    def clear(self) -> None:
        self._last_layouts |= {name: map_.layout for name, map_ in self.maps.items()}
        self.maps = {}

    def place(self, samples: Samples, records: Array, following: bool) -> None:
        for index, map_ in enumerate(self.maps.values()):
            records["places"][:, index] = map_.peek(samples) if following else map_.place(samples)
            records["layouts"][:, index] = map_.layout

    def state(self) -> State:
        maps = {name: map_.state() for name, map_ in self.maps.items()}
        return {"maps": maps, "last_layouts": self._last_layouts}

    @classmethod
    def restored(cls, state: State, settings: Settings) -> Self:
        atlas = cls()
        atlas._last_layouts = state["last_layouts"]
        for name, saved in state["maps"].items():
            atlas.maps[name] = map_class(settings, name).restored(saved, settings.options(name))
        return atlas
