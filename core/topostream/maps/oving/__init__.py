"""The state map: OVI-NG, a neural gas that lays itself out in the plane."""

from topostream.maps.oving.map import Oving, Schedule

__all__ = ["Oving", "Schedule"]
