"""Tells which samples come while the machine is off, or during maintenance."""

import math
from collections.abc import Sequence

import numpy as np

from topostream.arrays import Bools, Floats, Ints
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import StateFormat
from topostream.samples import Samples
from topostream.schema.downtime import MaintenanceWindow
from topostream.schema.points import MAINTENANCE, OFF, RUNNING
from topostream.schema.settings import Settings

# Without a value from the off rule's channel the machine stays as it was, but not for more samples
# than this: a dead sensor must not leave a running machine unwatched.
_LONGEST_UNHEARD = 200
# As in the scorer, an incident is over after this many samples without an outlier.
_QUIET = 20


class Downtime(Saved):
    """Follows `off_when` and `maintenance` through a stream. Call `configure` after restoring it.

    Maintenance goes by the time that a point shows, so by its arrival if it has no other.

    Attributes
    ----------
    kind : `RUNNING`, `OFF` or `MAINTENANCE`, as of the latest run.
    applies : Whether samples need to be looked at.
    """

    state_format = StateFormat(
        "downtime",
        {
            "kind": "kind",
            "length": "_length",
            "reads_off": "_reads_off",
            "unheard": "_unheard",
            "time": "_time",
        },
    )

    def __init__(self) -> None:
        self.kind = RUNNING
        # Samples since the machine stopped.
        self._length = 0
        # What the rule's channel last said, and how many samples ago.
        self._reads_off = False
        self._unheard = 0
        self._time = math.nan

    def configure(self, settings: Settings, channels: Sequence[str]) -> None:
        """Follow these settings, in a stream with these columns."""
        rule = settings.off_when
        self._rule = rule if rule and rule.channel in channels else None
        self._column = channels.index(self._rule.channel) if self._rule else -1
        self._edges = _edges(settings.maintenance)
        self._note_whether_it_applies()

    def start_from(self, latest: Samples) -> None:
        """Take the latest sample, if any, as the one before the next: none was being looked at."""
        self._reads_off = False
        self._unheard = 0
        self._time = float(latest.t[-1]) if len(latest) else math.nan

    @property
    def ends_incidents(self) -> bool:
        """Whether the stop is more than a pause, so that an incident does not go on after it."""
        return self.kind == MAINTENANCE or self._length >= _QUIET

    @property
    def is_deaf(self) -> bool:
        """Whether the rule's channel has been silent too long to say anything."""
        return self._unheard > _LONGEST_UNHEARD

    def begin_run(self, samples: Samples) -> tuple[int, bool]:
        """Set `kind` by the first sample. Return how many are like it, and whether it restarts."""
        kinds = self._off(samples.values) * OFF
        passed = np.zeros(len(samples), bool)
        if len(self._edges):
            spans = np.searchsorted(self._edges, self._times(samples.t), "right")
            kinds[spans[1:] % 2 == 1] = MAINTENANCE
            # A window may pass with no sample in it, if the feed was switched off for the work.
            passed = spans[1:] - spans[:-1] >= 2
        kind = int(kinds[0])
        restarts = kind == RUNNING and (self.kind != RUNNING or bool(passed[0]))
        self.kind = kind
        ends = (kinds != kind) | passed
        ends[0] = False
        return int(ends.argmax()) or len(samples), restarts

    def advance(self, samples: Samples) -> None:
        """Move past the samples of the run that was begun, or past the first of them."""
        self._length = 0 if self.kind == RUNNING else self._length + len(samples)
        if self._rule:
            readings = samples.values[:, self._column]
            heard = np.flatnonzero(readings == readings)
            if len(heard):
                self._reads_off = bool(self._says_off(readings[heard[-1:]])[0])
                self._unheard = len(samples) - 1 - int(heard[-1])
            else:
                self._unheard += len(samples)
        self._time = float(self._times(samples.t)[-1])
        self._note_whether_it_applies()

    def _note_whether_it_applies(self) -> None:
        self.applies = bool(self._rule or len(self._edges) or self.kind != RUNNING)

    def _says_off(self, readings: Floats) -> Bools:
        assert self._rule
        if self._rule.below is not None:
            return readings < self._rule.below
        assert self._rule.above is not None
        return readings > self._rule.above

    def _off(self, values: Floats) -> Bools:
        if not self._rule:
            return np.zeros(len(values), bool)
        readings = values[:, self._column]
        off = self._says_off(readings)
        heard = readings == readings
        if heard.all():
            return off
        latest = _latest(heard)
        unheard = np.arange(len(values)) - np.where(latest < 0, -1 - self._unheard, latest)
        held: Bools = np.where(latest < 0, self._reads_off, off[latest])
        return held & (unheard <= _LONGEST_UNHEARD)

    def _times(self, t: Floats) -> Floats:
        """The time before these, and then each of them. One that is missing is the one before."""
        times = np.concatenate([[self._time], t])
        known = times == times
        return times if known.all() else times[_latest(known).clip(0)]


def _latest(wanted: Bools) -> Ints:
    """For each position, the latest wanted one up to it; -1 if there is none."""
    return np.maximum.accumulate(np.where(wanted, np.arange(len(wanted)), -1))


def _edges(windows: Sequence[MaintenanceWindow]) -> Floats:
    """The rising times at which maintenance starts and ends, by turns."""
    edges: list[float] = []
    for window in sorted(windows, key=lambda window: window.start):
        if edges and window.start <= edges[-1]:
            edges[-1] = max(edges[-1], window.end)
        else:
            edges += [window.start, window.end]
    return np.array(edges, np.float64)
