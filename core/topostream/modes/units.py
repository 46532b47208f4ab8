"""Converts modes' shapes between the user's units, in which they are kept, and a scaler's."""

import numpy as np

from topostream.arrays import Floats
from topostream.preprocessing.scaling import Scaler

# In standard deviations of the channel.
_LEAST_SPREAD = 0.02
_FARTHEST = 1e4


def standardised(readings: Floats, scaler: Scaler) -> Floats:
    """(modes, 2, channels) centres and spreads on the scales of `scaler`."""
    with np.errstate(all="ignore"):
        offsets = readings[:, 0] - scaler.centre
        centres = np.where(offsets == 0, 0, offsets / scaler.scale)
        spreads = np.where(scaler.scale > 0, readings[:, 1] / scaler.scale, 0)
    shapes = [np.clip(centres, -_FARTHEST, _FARTHEST), np.clip(spreads, _LEAST_SPREAD, _FARTHEST)]
    return np.stack(shapes, axis=1)


def widened(scaler: Scaler, extra: int) -> Scaler:
    """With more channels, which have had no value."""
    wide = Scaler(np.full((1, len(scaler.scale) + extra), np.nan))
    wide.table[:, :-extra] = scaler.table
    return wide


def in_units(shape: Floats, scaler: Scaler) -> Floats:
    """A (2, channels) centre and spread back in the user's units."""
    return np.array([scaler.readings(shape[0]), shape[1] * scaler.scale])
