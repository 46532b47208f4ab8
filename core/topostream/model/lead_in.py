"""What a scorer that has been away is shown before it judges again.

Its short memory, of lags and means, is of another time, and would raise a false alarm.
"""

import numpy as np

from topostream.arrays import Floats
from topostream.samples import Samples

_LENGTH = 256
# A borrowed run is bent towards its new end over this many samples.
_BEND = 8


def choose(
    recent: Samples, event_time: Floats, seen: int, first: Samples
) -> tuple[Samples, Floats]:
    """The samples, and their event times, to show a scorer between `seq` `seen` and `first`.

    They are the latest that it has missed. If `recent` has none of those, they are the run that
    leads to the sample most like `first`, bent so that it leads to `first` itself.
    """
    stop = len(recent)
    start = int(np.searchsorted(recent.seq, seen, "right"))
    borrowed = start == stop and first.seq[0] != seen + 1
    if borrowed:
        stop = _most_like(recent.values, first.values[0])
        start = 0
    rows = slice(max(start, stop - _LENGTH), stop)
    lead = Samples(recent.values[rows].copy(), recent.timing[rows].copy())
    lead.timing["gap"] |= np.diff(lead.seq, prepend=seen) != 1
    if not borrowed:
        return lead, event_time[rows]
    with np.errstate(over="ignore", invalid="ignore"):
        # A counter is moved as a whole, or the bend would be taken for a change of its rate.
        steps = np.diff(lead.values, axis=0)
        counting = (steps > 0).any(axis=0) & ~(steps < 0).any(axis=0)
        bend = np.clip(1 - np.arange(len(lead), 0, -1)[:, None] / _BEND, 0, 1)
        offset = np.nan_to_num(first.values[0] - recent.values[stop])
        lead.values += offset * np.where(counting, 1.0, bend)
    lead.values[~np.isfinite(lead.values)] = np.nan
    later = first.t[0] - recent.t[stop]
    lead.timing["t"] += later
    lead.timing["seq"] = first.seq[0] - np.arange(len(lead), 0, -1)
    return lead, event_time[rows] + later


def _most_like(values: Floats, wanted: Floats) -> int:
    """The row nearest to `wanted`, among those with enough before them."""
    first = min(_LENGTH, len(values) // 2)
    with np.errstate(all="ignore"):
        spread = np.fmax.reduce(values) - np.fmin.reduce(values)
        distances = np.fmin(np.abs(values[first:] - wanted) / spread, 1.0)
    return first + int(np.square(distances).sum(axis=1).argmin())
