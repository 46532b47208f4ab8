"""The HTTP and WebSocket service, and the `topostream` command."""

from topostream import _moved

_moved.install()
