"""Sees a scorer through the breaks in its samples: a stop, a restart, or a time out of use."""

from collections.abc import Callable

import numpy as np

from topostream.arrays import Array, Floats, Ints
from topostream.kernels.point_buffer import PointBuffer
from topostream.model import lead_in
from topostream.model.channels import ActiveChannels
from topostream.model.downtime import Downtime
from topostream.model.recent_samples import RecentSamples
from topostream.model.restart import Restart, muting
from topostream.samples import Samples
from topostream.schema.incidents import Incident
from topostream.schema.points import RESTART, RUNNING, Points
from topostream.schema.settings import Settings
from topostream.scoring.scorer import Scorer


class Interruptions:
    """The break that a pipeline is in, if any, and how its scorer is treated meanwhile.

    Parameters
    ----------
    channels : The pipeline's.
    settings : Those that the scorer has when no channel is muted.

    Attributes
    ----------
    restart : None unless the machine has just started again.
    away_since : The last `seq` that the scorer had, if it has missed any since.
    """

    def __init__(self, channels: ActiveChannels, settings: Settings) -> None:
        self._channels = channels
        self.downtime = Downtime()
        self.restart: Restart | None = None
        self.away_since: int | None = None
        self.scorer_configured(settings)

    @property
    def possible(self) -> bool:
        """False if the next samples can go straight to the scorer, whatever they are."""
        return self.downtime.applies or self.restart is not None or self.away_since is not None

    def scorer_configured(self, settings: Settings) -> None:
        """Note that the scorer is new, or has been given these settings."""
        self._settings = settings
        # The channels that the scorer has been told to mute; None if that is not known.
        self._muted: list[str] | None = None

    def begin_restart(self, scorer: Scorer, recent: RecentSamples, first: Floats) -> None:
        """The machine has started again, with the readings `first`."""
        channels = self._channels
        before, event_time = recent.last()
        # An incident that has outlasted the stop goes on, so its channels are judged at once.
        active = [each for each in scorer.incidents if not each.standing]
        alarming = [blame.name for each in active for blame in each.channels]
        calm = channels.active[~np.isin(channels.active_names, alarming)]
        self.restart = Restart(before, event_time, first, calm, self.restart)

    def catch_up(
        self, scorer: Scorer | None, recent: RecentSamples, samples: Samples, buffer: PointBuffer
    ) -> None:
        """If the scorer has been away, get it ready for `samples`."""
        seen = self.away_since
        if seen is None:
            return
        self.away_since = None
        if not scorer:
            samples.timing["gap"][0] = True
            return
        lead, event_time = lead_in.choose(*recent.last(), seen, samples[:1])
        if len(lead):
            results = buffer.begin(lead)[1], buffer.offsets, self._channels.active
            scorer.update(self._channels.used(lead), event_time, results, False)
            # A fault that is still going on opens another, at a sample that is yet to be stored.
            scorer.close("relearned")

    def room_in_restart(
        self,
        scorer: Scorer,
        samples: Samples,
        event_time: Floats,
        peek: Callable[[Samples], Points],
    ) -> int:
        """How many of `samples` the restart can take at once. `peek` scores without learning."""
        assert self.restart
        self._mute(scorer, self.restart.muted)
        ahead = Samples(samples.values, samples.timing.copy())
        ahead.timing["t"] = event_time  # as `score_in_restart` will give it to the scorer
        return self.restart.room(ahead, peek, self._settings.threshold)

    def score_in_restart(
        self,
        scorer: Scorer,
        samples: Samples,
        event_time: Floats,
        buffer: PointBuffer,
        table: Array,
        learn: bool,
    ) -> tuple[list[Incident], bool]:
        """Score the channels that have settled. Return the incidents, and whether all have."""
        restart = self.restart
        assert restart
        unheld = self._channels.used(restart.without_held(samples))
        results = table, buffer.offsets, self._channels.active
        incidents = scorer.update(unheld, event_time, results, learn)
        settled = not len(restart.settling)
        records = _records(table, buffer)
        records["missing"] = self._missing(samples)
        records["off"] = RUNNING if settled else RESTART
        restart.advance(records)
        if restart.is_over:
            self.restart = None
            self._mute(scorer, np.zeros(0, np.int64))
        return incidents, settled

    def mark_stopped(
        self, scorer: Scorer | None, samples: Samples, buffer: PointBuffer, table: Array
    ) -> list[Incident]:
        """Fill in the points of a machine that is stopped. Return the incidents that this ends."""
        records = _records(table, buffer)
        records["off"] = self.downtime.kind
        if not scorer:
            return []
        records["score"] = 0.0
        records["missing"] = self._missing(samples)
        closed = []
        for incident in scorer.incidents if self.downtime.ends_incidents else ():
            if not incident.standing:  # the scorer would not find that again
                closed += scorer.close("stopped", incident.id)
        return closed

    def _missing(self, samples: Samples) -> Ints:
        return np.asarray(np.isnan(self._channels.used(samples).values).sum(axis=1))

    def _mute(self, scorer: Scorer, channels: Ints) -> None:
        names = [self._channels.names[index] for index in channels]
        if names != self._muted:
            scorer.configure(muting(self._settings, names))
            self._muted = names


def _records(table: Array, buffer: PointBuffer) -> Array:
    return np.frombuffer(table, Points.dtype(buffer.columns))
