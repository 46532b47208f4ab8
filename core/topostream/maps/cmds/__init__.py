"""The cycle map: online constrained multidimensional scaling."""

from topostream.maps.cmds.map import Cmds

__all__ = ["Cmds"]
