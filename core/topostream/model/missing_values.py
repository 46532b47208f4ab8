"""Values that mean no reading, such as the -127 of a thermometer that has come loose."""

from collections.abc import Sequence

import numpy as np

from topostream.arrays import Bools, Floats, Ints
from topostream.schema.settings import Settings


class MissingValues:
    """Finds each channel's `missing` values. It is false if no channel has any.

    Parameters
    ----------
    settings : The stream's settings.
    channels : The names of the columns of the samples.
    """

    def __init__(self, settings: Settings, channels: Sequence[str]) -> None:
        columns: dict[tuple[float, ...], list[int]] = {}
        if any(info.missing for info in settings.channel_info.values()):
            for column, name in enumerate(channels):
                if values := settings.info(name).missing:
                    columns.setdefault(values, []).append(column)
        self._groups: list[tuple[Ints, Floats]] = [
            (np.array(group), _as_sent(values)) for values, group in columns.items()
        ]

    def __bool__(self) -> bool:
        return bool(self._groups)

    def found_in(self, table: Floats) -> Bools:
        """Which of (n, channels) readings mean no reading."""
        found = np.zeros(table.shape, bool)
        for columns, values in self._groups:
            found[:, columns] = (table[:, columns, None] == values).any(axis=2)
        return found

    def blank(self, table: Floats) -> None:
        """Put NaN in their place."""
        table[self.found_in(table)] = np.nan


def _as_sent(values: Sequence[float]) -> Floats:
    """The values, and each as it comes from a device that has only single precision."""
    with np.errstate(over="ignore"):
        return np.union1d(values, np.array(values, np.float32))
