"""Live maps and outlier scores for streams of sensor samples."""

from typing import TYPE_CHECKING, Any

from topostream import _moved

if TYPE_CHECKING:
    from topostream.model.monitor import Monitor

__all__ = ["Monitor"]

_moved.install()


def __getattr__(name: str) -> Any:
    # On demand, so that the API and the clients start without numba.
    if name == "Monitor":
        from topostream.model.monitor import Monitor

        return Monitor
    raise AttributeError(f"module 'topostream' has no attribute {name!r}")
