"""After a stop, keeps each channel from the scorer while it is still on its way back to normal.

A channel that comes back in its usual state is judged from the first sample. One that is far from
its usual level, or would alarm in the first few samples, is held: the scorer gets no value for it.
When a hold ends, the channel has either

- come steadily closer to normal, as a temperature does that is warming up, and is held again;
- got near its usual level, and is on trial: it is judged, and held once more if it would alarm; or
- made no progress, and is judged like any other. So a fault alarms after one hold.

The scorer's memory of a held channel is from before the stop. So for a few samples after a hold the
channel is muted: the scorer follows it, but it raises no alarm.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from topostream.arrays import Array, Bools, Floats, Ints
from topostream.maps.shared.nan_statistics import Ranked
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import Field, StateFormat
from topostream.samples import Samples
from topostream.schema.points import Points
from topostream.schema.settings import Settings
from topostream.scoring.pace import HOUR, UNTIMED_STEP, usual_step

# No trial or hold is shorter than this many samples. A first hold also lasts this many seconds.
_SHORTEST = 24
_FIRST_HOLD = 60.0
# A restart is over after this many samples or this long, whichever is later.
_MOST_SAMPLES = 1000
_MOST_SECONDS = 4 * HOUR
# A channel is far from its usual level at this many median deviations, or 3.4 standard ones.
_FAR = 5.0
# Progress is a Mann-Kendall test on the mean distance from normal in each part of a hold. Of the
# 28 pairs of parts, this many more must fall than rise, which noise does 3 times in 100.
_PARTS = 8
_STEADY = 16
# A channel is muted for this many samples, or for longer if the scorer saw the machine run down.
_MUTED = 2
_MUTED_AFTER_RUN_DOWN = 100
# After this many runs in a row that ended before a first hold could, starting is the machine's
# normal work. No channel is held, or a fault would never be judged.
_SHORT_RUNS = 3
# A trial looks ahead by this many samples, and this many times at one sample before holding all.
_AHEAD = 64
_LOOKS = 10

_CHANNEL = np.dtype(
    [
        ("usual", "<f8"),  # its median before the stop
        ("reach", "<f8"),  # the distance from that which is far
        ("since", "<i8"),  # its hold or trial, in samples from the restart
        ("until", "<i8"),
        ("muted_until", "<i8"),
        ("held", "?"),
        ("progressed", "?"),  # whether this hold follows one with progress
        # By part of the hold: its distances from `usual`, and from what the scorer expected.
        ("sums", "<f8", (2, _PARTS)),
        ("counts", "<f8", (2, _PARTS)),
    ]
)


class Restart(Saved):
    """The holds and trials of one restart. Channels are the stream's columns.

    Parameters
    ----------
    before, event_time : The latest samples from before the stop, and their times.
    first : (channels,) the first readings after it.
    used : The channels that may be held.
    interrupted : The restart before this one, if the stop cut it short.
    """

    state_format = StateFormat(
        "restart",
        {
            "channels": Field("_channels", _CHANNEL),
            "age": "_age",
            "first_hold": "_first_hold",
            "longest": "_longest",
            "short_runs": "_short_runs",
            "ran_down": "_ran_down",
        },
    )

    def __init__(
        self,
        before: Samples,
        event_time: Floats,
        first: Floats,
        used: Ints,
        interrupted: "Restart | None",
    ) -> None:
        step = max(usual_step(event_time) or UNTIMED_STEP, 1e-6)
        self._channels: Array = np.zeros(len(first), _CHANNEL)
        self._age = 0
        self._first_hold = max(_SHORTEST, math.ceil(_FIRST_HOLD / step))
        self._longest = max(_MOST_SAMPLES, math.ceil(_MOST_SECONDS / step))
        self._short_runs = 0
        self._ran_down = False
        if interrupted and interrupted._age < interrupted._first_hold:
            self._short_runs = interrupted._short_runs + 1
        if self._short_runs >= _SHORT_RUNS:
            return
        values = before.values[:, used]
        with np.errstate(over="ignore", invalid="ignore"):
            usual = Ranked(values).median()
            reach = _FAR * Ranked(np.abs(values - usual)).median()
            far = np.abs(first[used] - usual) > reach
            ended_far = np.abs(values[-1] - usual) > reach
            steps = np.diff(values, axis=0)
        counting = (steps > 0).any(axis=0) & ~(steps < 0).any(axis=0)
        self._ran_down = bool((ended_far & ~counting).any())
        self._channels["usual"][used] = usual
        self._channels["reach"][used] = reach
        self._channels["until"][used] = _SHORTEST
        self._hold(used[far & ~counting], self._first_hold)

    @property
    def held(self) -> Ints:
        """The channels that the scorer is not given."""
        return np.flatnonzero(self._channels["held"])

    @property
    def muted(self) -> Ints:
        """The channels that the scorer follows, but that must not alarm."""
        return np.flatnonzero(self._channels["muted_until"] > self._age)

    @property
    def settling(self) -> Ints:
        """The channels that are not judged."""
        return np.union1d(self.held, self.muted)

    @property
    def is_over(self) -> bool:
        # A short run must be known as one when the next begins.
        least = self._first_hold if self._short_runs else 0
        return self._age >= min(max(self._channels["until"].max(), least), self._longest)

    def room(self, samples: Samples, peek: Callable[[Samples], Points], threshold: float) -> int:
        """Hold each channel on trial that would alarm at the first of `samples`.

        Return how many samples can then be taken as things stand. `peek` gives the points that
        samples would get.
        """
        for _ in range(_LOOKS):
            on_trial = self._channels["until"] > self._age
            on_trial[self.settling] = False
            count = min(len(samples), self._until_next_change())
            if not on_trial.any():
                return count
            points = peek(self.without_held(samples[: min(count, _AHEAD)]))
            rows, channels = _alarms(points, on_trial, threshold)
            if not len(rows) or rows[0]:
                return int(rows[0]) if len(rows) else len(points)
            self._hold(channels[rows == 0], max(self._first_hold, self._age // 2))
        self._hold(
            np.flatnonzero(on_trial & ~self._channels["held"]),
            max(self._first_hold, self._age // 2),
        )
        return min(len(samples), self._until_next_change())

    def without_held(self, samples: Samples) -> Samples:
        """The next samples as the scorer is given them."""
        given = Samples(samples.values.copy(), samples.timing.copy())
        given.values[:, self.held] = np.nan
        if not self._age and self._short_runs < _SHORT_RUNS:
            # At a gap it would start its slow averages again, from one sample or the run-down.
            given.timing["gap"][0] = False
        return given

    def advance(self, records: Array) -> None:
        """Take in the records of the next points, at most `room` of them."""
        channels = self._channels
        if len(held := self.held):
            self._measure(held, records["values"][:, held], records["expected"][:, held])
        self._age += len(records)
        if self._age < self._first_hold and 2 * len(held) > np.count_nonzero(channels["until"]):
            # With most channels held, whatever is odd about the machine is blamed on the rest.
            channels["until"][channels["until"] == self._age] = self._first_hold
        ended = held[channels["until"][held] == self._age]
        if not len(ended):
            return
        sums = channels["sums"][ended]
        counts = channels["counts"][ended]
        progress = _falls(sums, counts).any(axis=1)
        near = sums[:, 0, -1] <= channels["reach"][ended] * counts[:, 0, -1]
        arrived = ended[~progress & near & channels["progressed"][ended]]
        span = max(self._first_hold, self._age // 2)
        muted_until = self._age + (_MUTED_AFTER_RUN_DOWN if self._ran_down else _MUTED)
        channels["held"][ended] = False
        channels["muted_until"][ended[~progress]] = muted_until
        channels["until"][ended] = muted_until
        channels["until"][arrived] += span
        self._hold(ended[progress], span)
        channels["progressed"][ended] = progress

    def _hold(self, chosen: Ints, span: int) -> None:
        channels = self._channels
        channels["held"][chosen] = True
        channels["since"][chosen] = self._age
        channels["until"][chosen] = self._age + span
        channels["sums"][chosen] = 0.0
        channels["counts"][chosen] = 0.0

    def _until_next_change(self) -> int:
        ends = np.r_[self._channels["until"], self._channels["muted_until"]]
        ends = np.append(ends, [self._first_hold, self._longest])
        return int(ends[ends > self._age].min()) - self._age

    def _measure(self, held: Ints, readings: Floats, expected: Floats) -> None:
        channels = self._channels
        since = channels["since"][held]
        ages = self._age + np.arange(len(readings))[:, None]
        parts = (ages - since) * _PARTS // (channels["until"][held] - since)
        for kind, normal in enumerate((channels["usual"][held], expected)):
            at: Any = held, kind, parts
            with np.errstate(over="ignore", invalid="ignore"):
                distances = np.abs(readings - normal)
                known = np.isfinite(distances)
                # One by one, so that the sums do not depend on the batching.
                np.add.at(channels["sums"], at, np.where(known, distances, 0.0))
            np.add.at(channels["counts"], at, known)


def muting(settings: Settings, names: list[str]) -> Settings:
    """The settings under which the scorer follows these channels, and tolerates any departure."""
    entries = dict(settings.channel_info)
    for name in names:
        entries[name] = settings.info(name).model_copy(update={"tolerance": 1e300})
    # Not `model_copy`, which would keep the settings' cached lookup of channels.
    fields: dict[str, Any] = dict(settings) | {"channel_info": entries}
    return Settings.model_construct(**fields)


def _alarms(points: Points, watched: Bools, threshold: float) -> tuple[Ints, Ints]:
    """The rows, rising, and the channels at which a watched channel is an outlier."""
    rows = np.flatnonzero(points.outlier)
    records = points.records[rows]
    blamed = records["blamed"].astype(np.int64)
    # A share is the fourth power of a channel's evidence, and a score is e / (1 + e) of the most.
    relative = (records["shares"] / records["shares"][:, :1]) ** 0.25
    score = records["score"][:, None]
    over = relative * score * (1 - threshold) > 0.999 * threshold * (1 - score)
    at, rank = np.nonzero(over & np.isin(blamed, np.flatnonzero(watched)))
    return rows[at], blamed[at, rank]


def _falls(sums: Floats, counts: Floats) -> Bools:
    """Whether the means fall steadily along the last axis."""
    with np.errstate(all="ignore"):
        means = sums / counts
        drops = means[..., :, None] - means[..., None, :]
        # Equal readings give means that differ by rounding.
        signs = np.where(np.abs(drops) > 1e-9 * means[..., None], np.sign(drops), 0.0)
    steady: Bools = np.triu(signs, 1).sum(axis=(-2, -1)) >= _STEADY
    return steady
