"""Turns readings, as a caller gives them, into the rows that a model takes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from topostream.arrays import Floats
from topostream.model.missing_values import MissingValues
from topostream.preprocessing.aligner import Aligner
from topostream.samples import as_table
from topostream.schema.settings import Settings
from topostream.schema.times import as_seconds
from topostream.schema.unavailable import UNAVAILABLE, is_unavailable


class Intake:
    """Checks readings, blanks the values that mean no reading, and aligns them to the `interval`.

    Attributes
    ----------
    missing : None unless a channel has `missing` values.
    aligner : None without an `interval`. It is all that is saved.
    """

    def __init__(self, settings: Settings, channels: Sequence[str]) -> None:
        self._follow(settings, channels)
        self.aligner: Aligner | None = None
        self.restart_aligning()

    def rows(
        self, values: ArrayLike, t: ArrayLike | None, arrived: ArrayLike | None
    ) -> tuple[Floats, Floats, Floats]:
        """The rows that these readings complete, their event times, and the times they show."""
        table, event_time = self.checked(values, t)
        shown = event_time
        if arrived is not None:
            shown = np.where(event_time == event_time, event_time, np.asarray(arrived, np.float64))
            if shown.shape != event_time.shape:
                raise ValueError(f"expected {len(table)} arrival times, got shape {shown.shape}")
        if self.aligner:
            # `as_table` has made every NaN alike.
            table[is_unavailable(np.asarray(values, np.float64)).reshape(table.shape)] = UNAVAILABLE
            table, event_time = self.aligner.push(table, shown, np.isnan(event_time))
            shown = event_time
        return table, event_time, shown

    def checked(self, values: ArrayLike, t: ArrayLike | None) -> tuple[Floats, Floats]:
        """(n, channels) readings and their (n,) event times, not aligned. Nothing changes."""
        table = as_table(values)
        count, channels = table.shape
        if channels != self._width:
            raise ValueError(f"expected {self._width} channels, got {channels}")
        event_time = np.full(count, np.nan) if t is None else as_seconds(t)
        if event_time.shape != (count,):
            raise ValueError(f"expected {count} times, got shape {event_time.shape}")
        if self.missing is not None:
            self.missing.blank(table)
        return table, event_time

    def widen(self, channels: Sequence[str]) -> None:
        """Take on the extra columns on the right of `channels`."""
        self._follow(self._settings, channels)
        if self.aligner:
            self.aligner.widen(len(channels))

    def configure(self, settings: Settings, channels: Sequence[str]) -> None:
        """Follow new settings. Readings that wait for their row are kept if the `interval` is."""
        same_rows = settings.interval == self._settings.interval
        self._follow(settings, channels)
        if self.aligner and same_rows:
            self.aligner = Aligner.restored(self.aligner.state(), settings)
        else:
            self.restart_aligning()

    def restart_aligning(self) -> None:
        """Forget the readings that wait for their row, and those that are being held."""
        self.aligner = Aligner(self._settings, self._width) if self._settings.interval else None

    def _follow(self, settings: Settings, channels: Sequence[str]) -> None:
        self._settings = settings
        self._width = len(channels)
        self.missing = MissingValues(settings, channels) or None
