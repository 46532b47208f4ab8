"""Shows a model the change of state between two healthy ranges.

A join is a gap, at which the model's moving averages start again. If the ranges are of different
states, it would never see those averages lag, and would predict each channel from the others'
averages, which have less noise. The first real change of state would then break every relation.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from topostream.arrays import Bools, Floats

# A channel is in another state if its median has moved by this many standard deviations.
_APART = 2.0
# A counter falls in no more than this share of its changes, when it is reset.
_RESETS = 0.05


def add_steps(values: Floats, joins: Sequence[int]) -> None:
    """Where the state changes at a row in `joins`, make the change a step just after that row.

    Only the channels that change state step. For the others the join stays a gap.
    """
    rows = sorted({row for row in joins if 0 < row < len(values)})
    for before, after in pairwise(np.split(values, rows)):
        changing = _in_another_state(before, after)
        if changing.sum() > 1:  # one alone is in no such relation
            for channel in np.flatnonzero(changing).tolist():
                after[0, channel] = _readings(before, channel)[-1]


def _in_another_state(before: Floats, after: Floats) -> Bools:
    changing = np.zeros(before.shape[1], np.bool_)
    for channel in range(len(changing)):
        old = _readings(before, channel)
        new = _readings(after, channel)
        if min(len(old), len(new)) > 1 and not (_counts(old) or _counts(new)):
            with np.errstate(over="ignore", invalid="ignore"):
                moved = abs(np.median(new) - np.median(old))
                changing[channel] = moved > _APART * max(old.std(), new.std())
    return changing


def _readings(values: Floats, channel: int) -> Floats:
    column = values[:, channel]
    return column[~np.isnan(column)]


def _counts(readings: Floats) -> bool:
    rises = np.count_nonzero(readings[1:] > readings[:-1])
    return bool(np.count_nonzero(readings[1:] < readings[:-1]) < _RESETS * rises)
