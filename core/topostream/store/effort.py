"""How much work samples will be for a model. Bytes are no guide: one reading may close 100 rows."""

from collections.abc import Sequence

import numpy as np

from topostream.arrays import Floats
from topostream.schema.period import seconds
from topostream.schema.settings import MOST_HELD_ROWS, Settings
from topostream.store.log import Entry

# The most work in one entry of an aligned stream's log, since a turn is at least one entry.
_ENTRY_EFFORT = 1024
# Up to this many channels, a row costs about the same.
_CHANNELS_PER_UNIT = 16


def of_readings(t: Floats, settings: Settings, before: float = np.nan) -> Floats:
    """For (n,) times that follow the time `before`: one each, plus the rows that each may close."""
    assert settings.interval
    steps = np.diff(t, prepend=before) / seconds(settings.interval)
    return 1 + np.clip(np.nan_to_num(steps), 0, MOST_HELD_ROWS)


def of_entries(entries: Sequence[Entry], settings: Settings, before: float) -> tuple[Floats, float]:
    """The work of each entry, in rows; and the time of their last reading, for the next call."""
    counts = np.array([entry.samples for entry in entries])
    if not (settings.interval and counts.any()):
        return counts.astype(np.float64), before
    filled = [entry for entry in entries if entry.samples]
    t = np.concatenate([np.frombuffer(e.data, "<f8").reshape(e.samples, -1)[:, 0] for e in filled])
    arrived = np.repeat([entry.arrived for entry in entries], counts)
    t = np.where(np.isnan(t), arrived, t)
    owners = np.arange(len(entries)).repeat(counts)
    work = np.bincount(owners, of_readings(t, settings, before), len(entries))
    return work.astype(np.float64), float(t[-1])


def split(table: Floats, settings: Settings) -> list[Floats]:
    """Rows of a time and then the channels, in parts that are each little work."""
    if not settings.interval or len(table) < 2:
        return [table]
    width = max(1.0, (table.shape[1] - 1) / _CHANNELS_PER_UNIT)
    parts = np.cumsum(of_readings(table[:, 0], settings)) * width // _ENTRY_EFFORT
    return np.split(table, np.flatnonzero(np.diff(parts)) + 1)
