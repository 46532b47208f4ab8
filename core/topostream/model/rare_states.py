"""Keeps the rare states of healthy ranges from alarming.

A baseline is learned robustly, so a state that fills little of it is left out, or forgotten by its
end. That is right for a stream's first samples, but the operator has vouched for these. So the new
model scores its own ranges, and each state that alarms there is taken as normal, as if its incident
had been accepted.
"""

import math
from copy import deepcopy

import numpy as np

from topostream.arrays import Bools, Floats
from topostream.kernels.point_buffer import PointBuffer
from topostream.samples import Samples
from topostream.schema.feedback import spread
from topostream.schema.incidents import Incident
from topostream.schema.points import Columns
from topostream.scoring import advice
from topostream.scoring.records import PARTS
from topostream.scoring.scorer import Scorer

# Anything shorter is a glitch, and no state.
_SHORTEST = 5
# A state with a larger share of the samples is left to the model itself.
_RARE = 0.15
# The other places are left for the operator's own feedback.
_MOST_STATES = advice.STATES // 2
# Only the longest incidents are examined, as each takes a pass over the samples.
_MOST_EXAMINED = 64
# This share of an incident's readings, at each end, is not of its state.
_ENDS = 0.03
# A channel with less than this share of the leading one's blame is no part of the state.
_INVOLVED = 0.1
_BLOCK = 4096


def learn(scorer: Scorer, names: list[str], healthy: Samples, event_time: Floats) -> None:
    """Teach `scorer` the states of its own baseline, `healthy`, on which it still alarms."""
    buffer = PointBuffer(Columns(tuple(names), (), PARTS))
    incidents, alarming = _rehearse(scorer, healthy, event_time, buffer)
    known = np.zeros(len(healthy), np.bool_)
    states = 0
    for incident in sorted(incidents, key=_length, reverse=True)[:_MOST_EXAMINED]:
        rows = incident.id - 1 + np.arange(_length(incident))
        rows = rows[alarming[rows]]
        if len(rows) < _SHORTEST or not incident.channels or known[rows].mean() > 0.5:
            continue
        least = _INVOLVED * incident.channels[0].share
        incident.channels = [blame for blame in incident.channels if blame.share >= least]
        named = healthy.values[:, [names.index(blame.name) for blame in incident.channels]]
        alike = _like(named, named[rows])
        # Where the same readings mostly pass, the state is known, and to accept it would only
        # hide its faults.
        unknown = 2 * alarming[alike].sum() > alike.sum()
        rows = rows[alike[rows]]
        if unknown and len(rows) and alike.mean() <= _RARE and not _is_code(named[rows]):
            scorer.take_as_normal(incident, spread(healthy.values[rows], 0))
            known |= alike
            states += 1
            if states == _MOST_STATES:
                break


def _rehearse(
    scorer: Scorer, healthy: Samples, event_time: Floats, buffer: PointBuffer
) -> tuple[list[Incident], Bools]:
    """The incidents and outliers of a copy that learns nothing. Samples are numbered from 1."""
    trial = deepcopy(scorer)
    timing = healthy.timing.copy()
    timing["seq"] = np.arange(1, len(healthy) + 1)
    renumbered = Samples(healthy.values, timing)
    channels = np.arange(buffer.channels)
    alarming = np.zeros(len(healthy), np.bool_)
    incidents: list[Incident] = []
    for start in range(0, len(healthy), _BLOCK):
        rows = slice(start, start + _BLOCK)
        points, table = buffer.begin(renumbered[rows])
        results = table, buffer.offsets, channels
        changed = trial.update(renumbered[rows], event_time[rows], results, learn=False)
        incidents += [incident for incident in changed if incident.resolution]
        alarming[rows] = points.outlier
    return incidents + trial.close("recovered"), alarming


def _length(incident: Incident) -> int:
    return (incident.end_seq or incident.id) - incident.id + 1


def _like(values: Floats, readings: Floats) -> Bools:
    """Which rows of `values` lie in the span of `readings`, less the way into and out of it."""
    alike = np.asarray(~np.isnan(values).all(axis=1))
    for column, among in zip(values.T, readings.T, strict=True):
        ordered = np.sort(among[~np.isnan(among)])
        if len(ordered):
            skipped = min(math.ceil(_ENDS * len(ordered)), len(ordered) // 4)
            alike &= ~((column < ordered[skipped]) | (column > ordered[-1 - skipped]))
    return alike


def _is_code(readings: Floats) -> bool:
    """Whether one channel alone holds one exact value, such as -127, which is a failed sensor."""
    values = np.unique(readings[~np.isnan(readings)])
    return readings.shape[1] == 1 and len(values) == 1 and bool(values[0])
