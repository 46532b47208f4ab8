"""The times in payloads: their spellings, their zone, and clocks that are not set."""

import contextlib
import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, get_args
from zoneinfo import ZoneInfo

from topostream.schema.times import to_seconds
from topostream_client.files import dates
from topostream_client.files.options import DateOrder
from topostream_client.mqtt.keys import plain
from topostream_client.mqtt.readings import Readings, Sample

# 2002. Clocks that are not set start in 1900, 1970, 1980, 2000 or 2001.
_EARLIEST = 1_009_843_200.0
_FURTHEST_AHEAD = 5 * 365 * dates.DAY
_EPOCH = datetime(1970, 1, 1)
_ALL_DIGITS = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)([0-2]\d)([0-5]\d)([0-5]\d)(\d{3})?")
_DOT_NET = re.compile(r"/Date\((-?\d+)(?:[+-]\d{4})?\)/")
_SECONDS = ("seconds", "secs", "sec", "timeinseconds", "epochsecond", "secssinceepoch", "tvsec")
_NANOS = ("nanos", "nanoseconds", "nanosec", "nsecs", "nsec", "nano", "offsetinnanos", "tvnsec")


@dataclass
class Clock:
    """Reads the times of one message.

    Parameters
    ----------
    received : When the message arrived, in epoch seconds.
    zone : Of times that name none. Without one they are in UTC.
    previous : The time of the topic's last sample, which tells the two passes through an hour apart
        when the clocks go back.
    """

    received: float
    zone: ZoneInfo | None = None
    previous: float = -math.inf

    def read(self, time: Any) -> float | None:
        """Epoch seconds, or None for what is no time."""
        if isinstance(time, dict):
            time = _from_parts({plain(key): value for key, value in time.items()})
        if isinstance(time, bool) or not isinstance(time, str | int | float):
            return None
        if not isinstance(time, float):
            text = str(time).strip()
            if len(text) > 80:
                return None
            if digits := _ALL_DIGITS.fullmatch(text):
                return self._from_text("{}-{}-{}T{}:{}:{}.{}".format(*digits.groups("0")))
            try:
                time = float(match[1] if (match := _DOT_NET.fullmatch(text)) else text)
            except ValueError:
                return self._from_text(text)
        seconds = to_seconds(time)
        return seconds if math.isfinite(seconds) else None

    def is_set(self, t: float | None) -> bool:
        """Whether a clock that has been set could show this time."""
        # The bridge's own clock may not be set either.
        latest = self.received + _FURTHEST_AHEAD if self.received > _EARLIEST else math.inf
        return t is not None and _EARLIEST <= t <= latest

    def corrected(self, samples: list[Sample], readings: Readings) -> list[Sample]:
        """Move the samples of an unset clock so that the newest has the time of arrival."""
        wrong = [t for t, _ in samples if not self.is_set(t) and t != self.received]
        if not wrong:
            return samples
        newest = max(wrong)
        readings.warnings["unset clock"] = (
            f"the device's clock is not set (it shows {_shown(newest)}), "
            "so samples get their time of arrival until it is"
        )

        def moved(t: float) -> float:
            if self.is_set(t):
                return t
            return self.received - (newest - t if 0 <= newest - t < dates.DAY else 0)

        return [(moved(t), values) for t, values in samples]

    def _from_text(self, text: str) -> float | None:
        with contextlib.suppress(ValueError, OverflowError):
            moment = datetime.fromisoformat(text)
            if moment.tzinfo:
                return moment.timestamp()
            # A date alone would put a whole day's samples at midnight.
            return self._local(moment) if len(text) > 10 else None
        if dates.kind(text) != "datetime":
            return None
        times = set()
        for order in get_args(DateOrder):
            with contextlib.suppress(ValueError, OverflowError):
                if found := dates.stamp(text, order):
                    wall, offset = found
                    moment = _EPOCH + timedelta(seconds=wall)
                    times.add(self._local(moment) if offset is None else wall - offset)
        # 03/04 is whichever day is about today.
        near = [t for t in times if len(times) == 1 or self._distance(t) < 7 * dates.DAY]
        return min(near, key=self._distance, default=None)

    def _distance(self, t: float) -> float:
        return min(abs(t - self.received), abs(t - self.previous))

    def _local(self, moment: datetime) -> float:
        first = moment.replace(tzinfo=self.zone or UTC).timestamp()
        second = moment.replace(tzinfo=self.zone or UTC, fold=1).timestamp()
        if second <= first:
            return first
        for t in (first, second):
            if abs(t - self.received) < (second - first) / 4:
                return t
        return second if first < self.previous <= second else first


def _from_parts(parts: dict[str, Any]) -> Any:
    """A time written as an object: seconds and nanoseconds, or MongoDB's `$date`."""
    seconds = next((parts[key] for key in _SECONDS if key in parts), None)
    nanos = next((parts[key] for key in _NANOS if key in parts), 0)
    try:
        return parts.get("date") if seconds is None else float(seconds) + float(nanos) / 1e9
    except (TypeError, ValueError, OverflowError):
        return None


def _shown(t: float) -> str:
    try:
        return f"{_EPOCH + timedelta(seconds=t):%Y-%m-%d %H:%M:%S}"
    except OverflowError:
        return f"{t:g}"
