"""Compares like machines by the relations between their channels, and finds the odd one."""

from topostream.comparison.fleet import compare
from topostream.comparison.machine import Machine

__all__ = ["Machine", "compare"]
