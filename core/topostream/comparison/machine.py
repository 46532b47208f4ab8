"""One machine's readings, cleared of what would mislead a comparison."""

from collections.abc import Sequence

import numpy as np

from topostream.arrays import Floats
from topostream.schema.settings import Settings

# A channel with fewer readings than this takes no part.
LEAST_SAMPLES = 30
# Gaps are filled if less than this share of the samples is whole, up to so far from a reading.
_LEAST_WHOLE = 0.15
_REACH = 50
# Larger readings would overflow when they are squared and summed.
_HUGE = 1e100


class Machine:
    """The channels of one machine that can be compared.

    Counters, angles and ignored channels are left out. So are readings far beyond all the
    rest. Where sensors report at different times, each is interpolated at the others'.

    Parameters
    ----------
    name : What the machine is called.
    channels : The names of the columns of `values`.
    values : (n, channels) readings in the order of their times, with NaN for none.
    settings : Its `channel_info` gives the channels' units, kinds, roles and missing values.

    Attributes
    ----------
    readings : (n,) for each channel that takes part.
    roughness : The usual size of each one's step from a sample to the next, over √2.
    context : The channels that help to predict others, and are never to blame.
    """

    def __init__(
        self, name: str, channels: Sequence[str], values: Floats, settings: Settings | None = None
    ) -> None:
        settings = settings or Settings()
        self.name = name
        self.samples = len(values)
        self.readings: dict[str, Floats] = {}
        self.roughness: dict[str, float] = {}
        self.units: dict[str, str | None] = {}
        self.context: set[str] = set()
        for channel, column in zip(channels, np.asarray(values, np.float64).T, strict=True):
            info = settings.info(channel)
            if info.role == "ignore" or info.kind in ("counter", "angle"):
                continue
            given = np.abs(column) < _HUGE
            if info.missing:
                given &= ~np.isin(column, info.missing)
            known = column[given]
            if len(known) < LEAST_SAMPLES or (info.kind != "gauge" and _counts(known)):
                continue
            self.readings[channel] = _without_glitches(np.where(given, column, np.nan), known)
            self.roughness[channel] = float(np.quantile(np.abs(np.diff(known)), 0.68) / np.sqrt(2))
            self.units[channel] = info.unit
            if info.role == "context":
                self.context.add(channel)
        gaps = np.isnan(list(self.readings.values())).any(axis=0)
        if gaps.mean() > 1 - _LEAST_WHOLE:
            self.readings = {channel: _filled(each) for channel, each in self.readings.items()}


def _counts(known: Floats) -> bool:
    """Whether it rises often and next to never falls, as a counter does."""
    steps = np.diff(known)
    rises = np.count_nonzero(steps > 0)
    return bool(rises >= 20 and np.count_nonzero(steps < 0) <= rises / 100)


def _without_glitches(column: Floats, known: Floats) -> Floats:
    edge = len(known) // 30
    low, high = np.partition(known, [edge, -1 - edge])[[edge, -1 - edge]]
    return np.where(np.abs(column - (low + high) / 2) <= 2 * (high - low), column, np.nan)


def _filled(column: Floats) -> Floats:
    rows = np.arange(len(column))
    known = np.flatnonzero(~np.isnan(column))
    following = np.searchsorted(known, rows).clip(1, len(known) - 1)
    near = np.abs(known[[following - 1, following]] - rows).min(axis=0) <= _REACH
    return np.where(near, np.interp(rows, known, column[known]), np.nan)
