"""What every map inherits."""

from topostream.maps.base.map import Map

__all__ = ["Map"]
