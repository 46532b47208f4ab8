"""Gives a stream's samples to its `ModeFinder`, and lays the modes over the state map."""

from collections.abc import Sequence

import numpy as np

from topostream.kernels.point_buffer import MODE, OFF, PointBuffer
from topostream.model.pipeline import Pipeline
from topostream.modes.finder import ModeFinder
from topostream.samples import Samples
from topostream.schema.modes import Mode
from topostream.schema.points import MAINTENANCE, Points
from topostream.schema.points import OFF as SWITCHED_OFF
from topostream.schema.settings import Settings
from topostream.schema.views import MapView

STATE_MAP = "oving"


class StreamModes:
    """The modes of a stream that has the state map. Without it they rest, and keep their names.

    Attributes
    ----------
    finder : All that is saved.
    wanted : Whether the stream has the state map.
    offsets : Where a point has its mode and its `off`, for `finder.update`.
    """

    def __init__(self) -> None:
        self.finder = ModeFinder()
        self._channels: Sequence[str] = ()
        self.wanted = False
        self.offsets = (0, 0)

    def configure(self, settings: Settings, buffer: PointBuffer) -> None:
        """Follow the settings, and the channels of `buffer`."""
        self._channels = buffer.columns.channels
        self.wanted = STATE_MAP in settings.map_names
        self.offsets = int(buffer.offsets[MODE]), int(buffer.offsets[OFF])
        # A counter's or an angle's reading says nothing of the state, or wraps round within one.
        infos = map(settings.info, self._channels)
        used = [info.role != "ignore" and info.kind not in ("counter", "angle") for info in infos]
        self.finder.use(np.array(used, bool))
        if not self.wanted:
            self.finder.stop()

    def start(self, pipeline: Pipeline) -> bool:
        """Find the first modes, if the warm-up is over. Return whether it is."""
        if not (pipeline.scorer and len(pipeline.recent)):
            return False
        self.finder.start(*pipeline.recent.last(), pipeline.settings.seed)
        return True

    def place(self, samples: Samples, points: Points) -> None:
        """Give `points` the modes that their `samples` would have now."""
        stopped = np.isin(points.records["off"], (SWITCHED_OFF, MAINTENANCE))
        points.records["mode"] = np.where(stopped, 0, self.finder.place(samples))

    def listed(self) -> list[Mode]:
        return self.finder.modes(self._channels)

    def add_to(self, view: MapView) -> None:
        """If this is the state map's view, give it the modes, and each node its own."""
        if view.map != STATE_MAP or not self.finder.running:
            return
        view.modes = self.listed()
        columns = {name: index for index, name in enumerate(self._channels)}
        readings = np.full((len(view.nodes), len(columns)), np.nan)
        own = [columns[name] for name in view.channels]
        readings[:, own] = np.array([node.values for node in view.nodes], np.float64)
        for node, id_ in zip(view.nodes, self.finder.of_states(readings).tolist(), strict=True):
            node.mode = id_ or None
