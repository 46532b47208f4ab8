"""Times as senders give them, turned into epoch seconds."""

import math
import re
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from topostream.arrays import Floats

# 1e11 seconds is the year 5138, and 1e11 milliseconds is 1973, so size tells the unit.
_LARGEST_SECONDS = 1e11
_UNITS = (1.0, 1e3, 1e6, 1e9)


def to_seconds(time: object) -> float:
    """One time: an epoch number, ISO 8601 (UTC if it has no zone), a datetime, or None for NaN."""
    if type(time) is float and abs(time) < _LARGEST_SECONDS:
        return time
    if time is None:
        return math.nan
    if isinstance(time, str):
        time = _from_text(time)
    if isinstance(time, datetime):
        if time != time:  # pandas' NaT
            return math.nan
        return (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    if isinstance(time, bool) or not isinstance(time, int | float | np.number):
        raise ValueError(f"t must be an epoch number or ISO 8601, not {type(time).__name__}")
    size: Any = abs(time)
    if size < _LARGEST_SECONDS:
        return float(time)
    for unit in _UNITS:
        if size < _LARGEST_SECONDS * unit:
            return float(time) / unit
    return math.nan  # too wild even for nanoseconds; the sample is still worth having


def as_seconds(times: ArrayLike) -> Floats:
    """An array of times, each as `to_seconds` takes it, or of NumPy datetimes."""
    array = np.asarray(times)
    if array.size == 1 and array.dtype.kind in "iuf":
        return np.array([to_seconds(array.item())], ndmin=array.ndim)
    if array.dtype.kind == "M":
        since: Floats = (array - np.datetime64(0, "s")) / np.timedelta64(1, "s")
        return since
    if array.dtype.kind not in "iuf":
        return np.array([to_seconds(time) for time in array.ravel().tolist()], np.float64)
    seconds = np.array(array, np.float64, ndmin=1)
    if ((size := np.abs(seconds)) >= _LARGEST_SECONDS).any():
        unit = np.searchsorted(np.multiply(_UNITS, _LARGEST_SECONDS), np.nan_to_num(size), "right")
        seconds /= np.take([*_UNITS, np.nan], unit)
    return seconds


def _from_text(text: str) -> float | datetime:
    try:
        return float(text)
    except ValueError:
        pass
    try:
        # ISO 8601 allows the end of a day and a leap second, which Python does not.
        plain, ends = re.subn(r"(?<=[T ])24:00(:00)?(?![:0-9])", "23:59:59", text.strip().upper())
        plain, leaps = re.subn(r"(?<=:59):60", ":59", plain)
        return datetime.fromisoformat(plain) + timedelta(seconds=ends + leaps)
    except (ValueError, OverflowError):
        raise ValueError(f"t must be an epoch number or ISO 8601, got {text[:40]!r}") from None
