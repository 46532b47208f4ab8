"""Which channels set each mode apart."""

import math
from collections.abc import Sequence

import numpy as np

from topostream.arrays import Floats
from topostream.schema.modes import Level, ModeChannel

_LISTED = 3
# Two modes differ in a channel from this many spreads apart, and wholly at this many.
_LEAST = 1.0
_WHOLLY = 6.0
# A channel is listed only if it has this share of the best one's strength.
_WEAKEST = 0.3


def telling_channels(
    shapes: Floats, readings: Floats, samples: Floats, names: Sequence[str]
) -> list[list[ModeChannel]]:
    """For each mode, the channels on which it is furthest from the others, for their spreads.

    Parameters
    ----------
    shapes : (modes, 2, channels) standardised centres and spreads, NaN for a channel not in use.
    readings : (modes, channels) the same centres in the user's units.
    samples : (modes,) the time spent in each.
    names : The channels.
    """
    described = []
    for mode, (centre, spread) in enumerate(shapes):
        others = np.arange(len(shapes)) != mode
        offsets = centre - shapes[others, 0]
        known = ~np.isnan(offsets)
        weights = known * np.maximum(samples[others, None], 1)
        weights = weights / np.maximum(weights.sum(axis=0), 1)
        apart = np.nan_to_num(offsets / np.sqrt((spread**2 + shapes[others, 1] ** 2) / 2))
        differs = np.clip((np.abs(apart) - _LEAST) / (_WHOLLY - _LEAST), 0, 1)
        offset = (weights * np.nan_to_num(offsets)).sum(axis=0)
        # Among channels that part it from every other mode, one in which it is extreme says most.
        strength = differs.sum(axis=0) * (0.5 + np.minimum(np.abs(offset), 3))
        above = (weights * (apart > _LEAST)).sum(axis=0)
        below = (weights * (apart < -_LEAST)).sum(axis=0)
        elsewhere = (weights * np.nan_to_num(readings[others])).sum(axis=0)
        best = np.argsort(-strength, kind="stable")[:_LISTED]
        described.append(
            [
                ModeChannel(
                    name=names[c],
                    share=strength[c] / strength.sum(),
                    level=_level(above[c], below[c]),
                    typical=_tidy(readings[mode, c], elsewhere[c]),
                    elsewhere=_tidy(elsewhere[c], readings[mode, c]),
                )
                for c in best
                if strength[c] > _WEAKEST * strength.max()
            ]
        )
    return described


def _tidy(value: float, other: float) -> float:
    """Without the digits that scaling has made up, which are far below its distance to `other`."""
    gap = abs(value - other)
    return round(float(value), 3 - math.floor(math.log10(gap))) + 0.0 if 0 < gap < np.inf else value


def _level(above: float, below: float) -> Level:
    """From the shares of the other modes' time that it is above and below."""
    if above > 3 * below:
        return "high"
    return "low" if below > 3 * above else "middle"
