"""Gives a stream's samples to its `ModeFinder`, and lays the modes over the state map."""

from collections.abc import Sequence

import numpy as np

from topostream.arrays import Array, Floats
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
    """

    def __init__(self) -> None:
        self.finder = ModeFinder()
        self._channels: Sequence[str] = ()
        self._wanted = False
        self._offsets = (0, 0)

    def configure(self, settings: Settings, buffer: PointBuffer) -> None:
        """Follow the settings, and the channels of `buffer`."""
        self._channels = buffer.columns.channels
        self._wanted = STATE_MAP in settings.map_names
        self._offsets = int(buffer.offsets[MODE]), int(buffer.offsets[OFF])
        # A counter's or an angle's reading says nothing of the state, or wraps round within one.
        infos = map(settings.info, self._channels)
        used = [info.role != "ignore" and info.kind not in ("counter", "angle") for info in infos]
        self.finder.use(np.array(used, bool))
        if not self._wanted:
            self.finder.stop()

    def is_ready(self, pipeline: Pipeline) -> bool:
        """Whether the next samples get modes. If the warm-up has just ended, find the first."""
        if self.finder.running:
            return True
        if not (self._wanted and pipeline.scorer and len(pipeline.recent)):
            return False
        self.finder.start(*pipeline.recent.last(), pipeline.settings.seed)
        return True

    def take(self, samples: Samples, event_time: Floats, table: Array, learn: bool) -> None:
        """Write the modes of samples that the pipeline has just taken into the points' `table`."""
        self.finder.update(samples, event_time, table, self._offsets, learn)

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
