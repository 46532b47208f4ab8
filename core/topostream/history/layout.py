"""Which points share a file, and where it lies.

    stream=NAME/date=YYYY-MM-DD/FIRST_SEQ-ARCHIVE_ID-TOKEN.parquet

A stream gets a new archive id when it is created again, and each write has a new token, so no
name is ever used for two files. Stream names are safe as they are, after `stream=`.
"""

import re
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from topostream.arrays import Array, Bools, Floats, Ints

STAGING = "_topostream/staging"
ORPHANS = "_topostream/orphans"
_DAY = 86_400
# The years 1900 to 2199, which every reader's dates can hold.
_EARLIEST = -25_567 * _DAY
_LATEST = 84_006 * _DAY
# A new day starts a new file if this share of the next points are of that day.
_AGREEING = 0.75


class File(NamedTuple):
    """A published file. It is stored as a JSON list, so fields may only be added at the end.

    A page that spans two files is indexed and summarised in the one that has its last point.

    Parameters
    ----------
    path : Relative to the store's root.
    first, last : The `seq` of its first and last point. It has all those between.
    pages_first, pages_last : The same for the pages that end in it. With none, last is first - 1.
    t_min, t_max : Bounds on the times in those pages.
    opened, arrived : When its first and its last points arrived.
    size : Its bytes.
    raw_size : The bytes of its points in memory.
    sealed : True if it must never be extended.
    """

    path: str
    first: int
    last: int
    pages_first: int
    pages_last: int
    t_min: float
    t_max: float
    opened: float
    arrived: float
    size: int
    raw_size: int
    sealed: bool

    @property
    def day(self) -> int:
        """Its folder's date, in days since 1970."""
        folder = self.path.split("/")[1]
        return (date.fromisoformat(folder.removeprefix("date=")) - date(1970, 1, 1)).days


def stream_folder(name: str) -> str:
    return f"stream={name}"


def path_of(name: str, archive_id: str, day: int, first: int, token: str) -> str:
    folder = f"{stream_folder(name)}/date={date(1970, 1, 1) + timedelta(day)}"
    return f"{folder}/{first:012}-{archive_id}-{token}.parquet"


def first_in(path: str, archive_id: str) -> int | None:
    """The first `seq` of a file of this archive. None for any other file."""
    match = re.search(rf"/([0-9]+)-{archive_id}-[0-9a-f]+\.parquet$", path)
    return int(match[1]) if match else None


def staged_path(archive_id: str, token: str) -> str:
    """Where a file waits until it is whole. No pattern for Parquet files matches it."""
    return f"{STAGING}/{archive_id}-{token}"


def marker_path(store_id: str) -> str:
    """An empty file, by which a store is told from another folder or an unmounted disk."""
    return f"_topostream/store-{store_id}"


def orphan_path(path: str) -> str:
    return f"{ORPHANS}/{path}.orphan"


def is_sane(t: Floats) -> Bools:
    """Whether each time can be a date."""
    return (t >= _EARLIEST) & (t < _LATEST)


def days_of(t: Floats, arrived: float) -> Ints:
    """Each point's UTC day since 1970. Where `t` cannot be a date, the day of `arrived`."""
    fallback = min(max(arrived, _EARLIEST), _LATEST - 1)
    return (np.where(is_sane(t), t, fallback) // _DAY).astype(np.int64)


def opening_day(days: Ints) -> int:
    """The date of a file that starts with these points: the first's, unless that one is stray."""
    usual = int(np.sort(days[:5])[(len(days[:5]) - 1) // 2])
    return int(days[0]) if abs(days[0] - usual) <= 1 else usual


def day_end(days: Ints, day: int, window: int) -> tuple[int, bool]:
    """How many of these points belong in a file of `day`, and whether another day follows them.

    A day starts where most of the next `window` points are of it. So a stray time, or a stream
    too slow to fill a file a day, starts no file. Where there are too few points to tell, the
    count stops there, and the second result is false.
    """
    allowed = (1 - _AGREEING) * window
    for start in np.flatnonzero(days != day).tolist():
        following = days[start : start + window]
        if np.count_nonzero(following != following[0]) <= allowed:
            return start, len(following) == window
    return len(days), False


def pages_to_read(index: Array, after: int, day: int | None, window: int) -> int:
    """How many of these consecutive pages are sure to give `day_end` the answer that all would.

    Only points after `after` count. `day` is the file's, or None if these points will decide it.
    """
    bounds = np.stack([index["t_min"], index["t_max"]])
    earliest, latest = days_of(bounds, 0)
    of_one_day = is_sane(bounds).all(axis=0) & (earliest == latest)
    counts = (index["last"] - np.maximum(index["first"] - 1, after)) * of_one_day
    seen = set() if day is None else {day}
    current = None
    length = 0
    for number, (its_day, count) in enumerate(zip(earliest.tolist(), counts.tolist(), strict=True)):
        length = length + count if count and its_day == current else count
        current = its_day
        if length >= window:
            seen.add(its_day)
        # A whole window of another day than the file's ends it.
        if len(seen) > 1:
            return number + 1
    return len(index)
