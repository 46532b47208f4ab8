"""Whether a map's scales have moved enough for a refit."""

import numpy as np

from topostream.preprocessing.scaling import HIGH, LOW, Scaler

# In standard deviations: of a channel's mean or its standard deviation, and of its usual range.
_MOVED = 0.1
_WIDENED = 0.5


def are_alike(new: Scaler, old: Scaler) -> bool:
    """Whether no channel has moved. One that is constant, or has no value, must have stayed so."""
    with np.errstate(over="ignore", invalid="ignore"):
        moved = np.maximum(np.abs(new.centre - old.centre), np.abs(new.scale - old.scale))
    widened = np.maximum(old.table[LOW] - new.table[LOW], new.table[HIGH] - old.table[HIGH])
    steady = (moved <= _MOVED * old.scale) & (widened <= _WIDENED)
    return bool((steady | (np.isnan(new.centre) & np.isnan(old.centre))).all())
