"""Wall-clock times turned into epoch seconds."""

import re
from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from topostream.arrays import Floats, Ints
from topostream_client.files.options import FileError, quoted
from topostream_client.files.stamps import Times

# Zones change their offset on a quarter of an hour.
_QUARTER = 900
# The year 5138. The model would take more seconds than this for milliseconds.
_LATEST = 1e11


class Zone:
    """The zone of times that name none.

    When the clocks go back an hour comes twice. Its rows belong to the first pass until their
    times turn back, which is followed for each sensor apart.
    """

    def __init__(self, name: str) -> None:
        try:
            self._zone = ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise FileError(f"expected a zone such as Europe/Madrid, got {quoted(name)}") from None
        self.name = name
        self.used = False
        self._stated = 0.0
        self._direction = 0.0
        self._passes: dict[int, tuple[float, bool]] = {}

    def heed(self, heading: str) -> None:
        """Follow a heading such as "Date Time, GMT-05:00", unless the user has named a zone."""
        stated = re.search(r"\b(?:GMT|UTC) ?([+-])([01]?\d)(?::?([0-5]\d))?\b", heading)
        if stated and self._zone.key == "UTC":
            size = 3600 * int(stated[2]) + 60 * int(stated[3] or 0)
            self.name = stated[0]
            self._stated = -size if stated[1] == "-" else size

    def to_epoch(self, times: Times, sensors: Ints | None = None) -> Floats:
        wall = np.where(np.abs(times[0]) < _LATEST, times[0], np.nan)
        offset = times[1]
        naive = np.isnan(offset) & ~np.isnan(wall)
        self.used |= bool(naive.any())
        if self._zone.key == "UTC" or not naive.any():
            return wall - np.nan_to_num(offset, nan=self._stated)
        self._direction = self._direction or float(np.sign(np.sign(np.diff(wall[naive])).sum()))
        quarters, which = np.unique(np.nan_to_num(wall) // _QUARTER, return_inverse=True)
        early, late = np.array([_offsets(self._zone, q) for q in quarters.tolist()])[which].T
        offset = np.where(naive, early, offset)
        for i in np.flatnonzero(naive & (early > late)):
            if self._is_late(wall[i], 0 if sensors is None else int(sensors[i])):
                offset[i] = late[i]
        return wall - offset

    def _is_late(self, wall: float, sensor: int) -> bool:
        newest_first = self._direction < 0
        last, turned = self._passes.get(sensor, (np.inf, False))
        if abs(wall - last) > 7200:
            turned = False
        elif wall >= last if newest_first else wall <= last:
            # A row written twice is no turn, unless rows are an hour apart.
            turned = turned or wall != last or wall % 3600 == 0
        self._passes[sensor] = wall, turned
        return turned != newest_first


@lru_cache(maxsize=4096)
def _offsets(zone: ZoneInfo, quarter: float) -> tuple[float, float]:
    try:
        moment = datetime(1970, 1, 1) + timedelta(seconds=quarter * _QUARTER)
    except OverflowError:
        return 0.0, 0.0
    early, late = (zone.utcoffset(moment.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return early.total_seconds(), late.total_seconds()
