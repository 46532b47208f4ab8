"""Old points on the current layouts."""

import numpy as np

from topostream.schema.points import Points
from topostream.store import pages
from topostream.store import points as stored_points
from topostream_service.dependencies import Service
from topostream_service.routes.common import ask

# The reservoir's state depends on about this many samples before a point.
_RUN_UP = 100
# Thinned points are placed with all those between them, up to this much history.
_WHOLE_BYTES = 16 * 1024 * 1024
_QUESTION_BYTES = 2 * 1024 * 1024


async def place_on_current_layouts(service: Service, name: str, wanted: Points) -> Points:
    """Past `_WHOLE_BYTES`, each of a thinned range's points is placed as if after a gap."""
    first = int(wanted.seq[0])
    last = int(wanted.seq[-1])
    size = wanted.records.itemsize
    runs = [wanted]
    if (last - first) * size <= _WHOLE_BYTES:
        unbroken = last - first + 1 == len(wanted)
        after = max(0, first - 1 - _RUN_UP)
        until = first - 1 if unbroken else last
        around = [
            run async for run in stored_points.read_all(service.connection, name, after, until)
        ]
        runs = [*around, wanted] if unbroken or not around else around
    source = Points.join(runs)
    step = max(_RUN_UP, _QUESTION_BYTES // size)
    # If a layout changes between two questions, ask again rather than mix the two.
    while True:
        placed = []
        for start in range(0, len(source), step):
            lead = min(start, _RUN_UP)
            answer = await ask(
                service, name, "place", pages.pack(source[start - lead : start + step])
            )
            placed.append(pages.unpack(answer)[lead:])
        points = Points.join(placed)
        if (points.records["layouts"] == points.records["layouts"][0]).all():
            return points[np.isin(points.seq, wanted.seq)]
