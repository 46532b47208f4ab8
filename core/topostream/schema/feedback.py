"""Which of an incident's samples stand for it, when the operator says that it was normal."""

import numpy as np

from topostream.arrays import Floats
from topostream.schema.incidents import Incident
from topostream.schema.points import MAINTENANCE, OFF, Points

# They travel in the log, so there are few: this many rows, and fewer of a wide stream.
_MOST_ROWS = 1000
_FEWEST_ROWS = 16
_MOST_VALUES = 50_000


def rows_wanted(channels: int) -> int:
    return min(max(_MOST_VALUES // max(channels, 1), _FEWEST_ROWS), _MOST_ROWS)


def readings_of(incident: Incident, points: Points) -> Floats:
    """The (n, channels) readings among `points` that stand for a closed incident."""
    inside = (points.seq >= incident.id) & (points.seq <= (incident.end_seq or incident.id))
    inside &= ~np.isin(points.off, (OFF, MAINTENANCE))
    peak = int(np.searchsorted(points.seq[inside], incident.peak_seq))
    return spread(points.records["values"][inside], peak)


def spread(readings: Floats, peak: int) -> Floats:
    """Few enough of these readings, evenly spread, with the row `peak` among them."""
    count = len(readings)
    rows = np.linspace(0, count - 1, min(count, rows_wanted(readings.shape[1]))).astype(np.int64)
    if 0 <= peak < count:
        rows[np.abs(rows - peak).argmin()] = peak
    return readings[rows]
