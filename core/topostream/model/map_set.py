"""A stream's maps, kept together."""

import pkgutil
from collections.abc import Iterable
from typing import Self

from topostream.arrays import Array, Ints
from topostream.maps.base.projection import Projection
from topostream.persistence.codec import State
from topostream.persistence.state_format import COMPUTED, StateFormat
from topostream.samples import Samples
from topostream.schema.settings import Settings


def map_class(settings: Settings, name: str) -> type[Projection]:
    """The class that implements the map `name`. It is imported on first use."""
    kind: type[Projection] = pkgutil.resolve_name(settings.options(name).implementation)
    return kind


class MapSet:
    """A stream's running maps. It outlives a relearn, so that no layout number is used twice.

    Attributes
    ----------
    maps : Each map by its name, in the order of the settings. It is empty during the warm-up.
    """

    state_format = StateFormat("map set", {"maps": COMPUTED, "last_layouts": "_last_layouts"})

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

    def narrow(self, kept: Ints, recent: Samples, settings: Settings) -> None:
        """Keep only these columns of `recent`. A map that cannot is fitted to them afresh."""
        afresh = [name for name, map_ in self.maps.items() if not map_.narrow(kept, recent)]
        self.start(recent.of_channels(kept), settings, afresh)

    def number_after(self, other: "MapSet") -> None:
        """Give each map a layout number that `other`, which this replaces, has not used."""
        used = other._last_layouts | {name: map_.layout for name, map_ in other.maps.items()}
        self._last_layouts = used
        for name, map_ in self.maps.items():
            map_.layout = used.get(name, 0) + 1

    def clear(self) -> None:
        """Drop the maps, and keep only their last layout numbers."""
        self._last_layouts |= {name: map_.layout for name, map_ in self.maps.items()}
        self.maps = {}

    def place(self, samples: Samples, records: Array, following: bool) -> None:
        """Write each map's places of `samples` into the points' `records`, and learn nothing.

        With `following`, the samples are taken to come straight after the last one learned.
        """
        for index, map_ in enumerate(self.maps.values()):
            records["places"][:, index] = map_.peek(samples) if following else map_.place(samples)
            records["layouts"][:, index] = map_.layout

    def state(self) -> State:
        maps = {name: map_.state() for name, map_ in self.maps.items()}
        return self.state_format.save(self, maps=maps)

    @classmethod
    def restored(cls, state: State, settings: Settings) -> Self:
        map_set = cls()
        state = cls.state_format.restore(map_set, state)
        for name, saved in state["maps"].items():
            map_set.maps[name] = map_class(settings, name).restored(saved, settings.options(name))
        return map_set
