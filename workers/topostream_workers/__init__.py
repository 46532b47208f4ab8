"""Workers: each takes its share of the streams, reads their logs and commits their points.

A `worker` has a `runner` for each stream, which does the I/O for that stream's `model`: a
`topostream.Monitor` with its place in the log.
"""

from topostream import _moved

_moved.install()
