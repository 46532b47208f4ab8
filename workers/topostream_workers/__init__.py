"""Workers: each takes its share of the streams, reads their logs and commits their points."""

from topostream import _moved

_moved.install()
