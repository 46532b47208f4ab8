"""A stream's own clock: gaps, bad timestamps, and each sample's place in the period."""

import math
from datetime import datetime
from functools import lru_cache
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from topostream.arrays import Array, Floats, Ints
from topostream.kernels.jit import Direct, exact_kernel, inlined
from topostream.persistence.codec import State
from topostream.persistence.state_format import Field, StateFormat, named_entries
from topostream.samples import TIMING
from topostream.schema.period import AUTO, seconds

# A step this many times the usual one is a gap.
_GAP = 10.0
# So many strays in a row, each after the last, show that the clock really has moved.
_CONFIRM = 3
# Zones change their offset on a quarter of an hour.
_QUARTER = 900.0
# Weeks start on Monday; the epoch was a Thursday.
_MONDAY = 4 * 86_400.0
# Gaps of a like length within this many samples are the pauses of a feed that comes in bursts.
_BURST = 50
# The clock's position: the time believed and the usual step; the latest stray time and how many
# came in a row; the length of the last pause and the `seq` that ended it.
_NOW, _STEP, _STRAY, _STRAYS, _PAUSE, _PAUSED_AT = range(6)
_POSITION = named_entries(
    np.float64,
    now=_NOW,
    step=_STEP,
    stray=_STRAY,
    strays=_STRAYS,
    pause=_PAUSE,
    paused_at=_PAUSED_AT,
)


class Clock:
    """Follows event time without trusting any one reading of it.

    A time far ahead or behind is a stray: its sample is not `on_time`, and the clock moves there
    only once the next samples agree. A duration's phase follows the zone's wall clock, so a
    23-hour day skips an hour of phases and a 25-hour day repeats one.

    Parameters
    ----------
    period : A duration such as "1d", a count of samples, or None or "auto" for no phases.
    timezone : The IANA name of the zone whose wall clock a duration follows.
    """

    state_format = StateFormat("clock", {"position": Field("_position", _POSITION)})

    def __init__(self, period: str | int | None, timezone: str) -> None:
        self._position: Floats = np.array([np.nan, np.nan, np.nan, 0.0, 0.0, 0.0])
        self.configure(period, timezone)

    def configure(self, period: str | int | None, timezone: str) -> None:
        """Change how phases are worked out. The clock keeps its position."""
        self._count = period if isinstance(period, int) else 0
        self._duration = (
            float(seconds(period)) if isinstance(period, str) and period != AUTO else 0.0
        )
        self._timezone = timezone
        self._zoned = bool(self._duration) and timezone != "UTC"

    @property
    def interval(self) -> float | None:
        """The usual seconds between samples."""
        step = float(self._position[_STEP])
        return None if math.isnan(step) else step

    def read(
        self, t: Floats, first: int, shown: Floats | None = None, advance: bool = True
    ) -> Array:
        """The `TIMING` of samples at times `t` (NaN for none), numbered from `first`.

        `shown` are times to show in their place. Without `advance` the clock is left as it was.
        """
        timing = np.zeros(len(t), TIMING)
        position = self._position if advance else self._position.copy()
        local = self._local(t) if self._zoned else t
        shown = t if shown is None else shown
        _read.call(t, local, shown, first, position, self._count, self._duration, timing)
        return timing

    def reread(self, seq: Ints, t: Floats) -> Array:
        """The `TIMING` of earlier samples. One that does not follow the last comes after a gap."""
        t = np.array(t, np.float64)
        timing = Clock(None, "UTC").read(t, 1)
        timing["seq"] = seq
        timing["gap"][1:] |= np.diff(seq) != 1
        self.set_phases(timing, t)
        return timing

    def set_phases(self, timing: Array, t: Floats) -> None:
        """Overwrite the phases and cycles in `timing`, for samples at times `t`."""
        _set_phases(self._local(t) if self._zoned else t, self._count, self._duration, timing)

    def state(self) -> State:
        return self.state_format.save(self)

    @classmethod
    def restored(cls, state: State, period: str | int | None, timezone: str) -> Self:
        clock = cls(period, timezone)
        cls.state_format.restore(clock, state)
        return clock

    def _local(self, t: Floats) -> Floats:
        quarters = (np.fmax(t, -1e12) // _QUARTER).tolist()  # fmax leaves no NaN
        offsets = {quarter: _offset(self._timezone, quarter) for quarter in set(quarters)}
        return np.add(t, [offsets[quarter] for quarter in quarters])


@lru_cache(maxsize=4096)
def _offset(timezone: str, quarter: float) -> float:
    try:
        offset = datetime.fromtimestamp(quarter * _QUARTER, ZoneInfo(timezone)).utcoffset()
    except (OverflowError, ValueError, OSError):
        return 0.0
    return offset.total_seconds() if offset else 0.0


@Direct
def _read(
    t: Floats,
    local: Floats,
    shown: Floats,
    first: int,
    position: Floats,
    count: int,
    duration: float,
    timing: Array,
) -> None:
    _follow(t, first, position, timing)
    _set_phases(local, count, duration, timing)
    for i in range(len(timing)):
        timing[i].t = shown[i]


@inlined
def _follow(t: Floats, first: int, position: Floats, timing: Array) -> None:
    now = position[_NOW]
    step = position[_STEP]
    stray = position[_STRAY]
    strays = position[_STRAYS]
    for i in range(len(t)):
        row = timing[i]
        row.seq = first + i
        row.t = t[i]
        row.on_time = True
        if math.isnan(t[i]):
            continue
        ahead = t[i] - now
        pausing = (
            0.25 <= ahead / position[_PAUSE] <= 4.0 and row.seq - position[_PAUSED_AT] <= _BURST
        )
        if math.isnan(now) or ahead == 0.0:
            now = t[i]
        elif ahead > 0.0 and (math.isnan(step) or ahead <= _GAP * step or pausing):
            if pausing:
                position[_PAUSED_AT] = row.seq
            step = ahead if math.isnan(step) else step + (ahead - step) / 16.0
            if ahead < step / 1000.0 and row.seq <= 4:
                step = ahead  # the first step was to or from a wild time
            now = t[i]
            strays = 0.0
        else:
            follows = strays > 0.0 and t[i] >= stray
            row.on_time = False
            row.gap = ahead > 0.0 and not (follows and t[i] - stray <= _GAP * step)
            strays = strays + 1.0 if follows else 1.0
            if strays >= _CONFIRM:
                if row.gap:
                    step = t[i] - stray  # gap upon gap: the feed has slowed down
                position[_PAUSE] = max(0.0, ahead)
                position[_PAUSED_AT] = row.seq
                now = t[i]
                strays = 0.0
                row.on_time = True
            stray = t[i]
    position[_NOW] = now
    position[_STEP] = step
    position[_STRAY] = stray
    position[_STRAYS] = strays


@exact_kernel
def _set_phases(local: Floats, count: int, duration: float, timing: Array) -> None:
    for i in range(len(timing)):
        row = timing[i]
        row.phase = np.nan
        row.cycle = 0
        if count:
            row.cycle = (row.seq - 1) // count
            row.phase = ((row.seq - 1) % count) / count
            row.on_time = True  # a counted phase does not depend on the time
        elif duration and abs(local[i]) < duration * 2.0**52:
            cycles, rest = divmod(local[i] - _MONDAY, duration)
            row.cycle = int(cycles)
            row.phase = min(rest / duration, 1.0 - 2.0**-53)
