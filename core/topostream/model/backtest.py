"""Scores stored samples again, and gathers the incidents that they would have raised."""

import heapq
from collections.abc import Sequence

import numpy as np

from topostream.arrays import Ints
from topostream.model.replay import Replay, Run
from topostream.model.versions import Learned
from topostream.schema.incidents import Incident
from topostream.schema.points import Points
from topostream.schema.settings import Settings
from topostream.schema.tuning import ALIGNMENT, BacktestResult, PeakScores

_MOST_INCIDENTS = 1000
_BUCKETS = 2000


class Backtest:
    """Takes runs of stored samples in order. Those before `first` are learned but not reported.

    Parameters
    ----------
    channels : The stream's.
    settings : The settings to try. No map is drawn, since no score depends on one.
    timed : False if the samples' times are only those of their arrival.
    first, last : The `seq` of the first and the last sample to report on.
    """

    def __init__(
        self, channels: Sequence[str], settings: Settings, timed: bool, first: int, last: int
    ) -> None:
        self.settings = settings.model_copy(update={"maps": ()})
        self._channels = channels
        self._timed = timed
        self._first = first
        self._last = last
        self._learned: Learned | None = None
        self._replay: Replay | None = None
        # If rows are aligned anew: for each run of them, the stored `seq` that each stands for.
        self._stored_seqs: list[Ints] | None = None
        self._incidents: dict[int, Incident] = {}
        self._forgotten = 0
        self._scored = 0
        self._outliers = 0
        self._stride = -(-(last - first + 1) // _BUCKETS)
        self._peaks = np.full(_BUCKETS, -1.0)
        self._peak_seqs = np.zeros(_BUCKETS, np.int64)

    def start_from(self, learned: Learned) -> None:
        """Use this model in place of a warm-up. Call it before `take`."""
        self._learned = learned

    def take(self, run: Run) -> None:
        replay = self._replay or self._begin(run)
        for points in replay.play(run):
            seq = points.seq
            if self._stored_seqs is not None:
                at = np.searchsorted(np.fmax.accumulate(run.t), points.t)
                seq = run.seq[at.clip(0, len(run.seq) - 1)]
                self._stored_seqs.append(seq)
            self._note_scores(points, seq)
            self._incidents |= {incident.id: incident for incident in points.incidents}
        if len(self._incidents) > 2 * _MOST_INCIDENTS:
            self._forget_oldest()

    def result(self, present: Settings) -> BacktestResult:
        """`present` are the settings under which the samples were stored."""
        if self._replay:
            self._incidents |= {incident.id: incident for incident in self._replay.incidents}
        incidents = self._reported(sorted(self._incidents, reverse=True))
        filled = self._peaks >= 0
        return BacktestResult(
            incidents=incidents[:_MOST_INCIDENTS],
            total=len(incidents) + self._forgotten,
            samples=self._scored,
            outliers=self._outliers,
            first=self._first,
            last=self._last,
            scores=PeakScores(
                seq=self._peak_seqs[filled].tolist(), score=self._peaks[filled].round(4).tolist()
            ),
            notes=self._notes(present),
        )

    def _begin(self, run: Run) -> Replay:
        aligning = run.needs_aligning(self.settings)
        self._replay = Replay(self._channels, self.settings, self._timed, aligning)
        self._stored_seqs = [] if aligning else None
        if self._learned:
            self._replay.adopt(self._learned, "ranges")
        return self._replay

    def _note_scores(self, points: Points, seq: Ints) -> None:
        counted = (seq >= self._first) & ~np.isnan(points.score)
        self._scored += int(counted.sum())
        self._outliers += int(points.outlier[counted].sum())
        seq = seq[counted]
        score = points.score[counted]
        buckets = (seq - self._first) // self._stride
        np.maximum.at(self._peaks, buckets, score)
        highest = score == self._peaks[buckets]
        self._peak_seqs[buckets[highest]] = seq[highest]

    def _forget_oldest(self) -> None:
        closed = [id_ for id_, each in self._incidents.items() if each.end_seq is not None]
        oldest = heapq.nsmallest(len(closed) - _MOST_INCIDENTS, closed)
        self._forgotten += len(self._reported(oldest))
        for id_ in oldest:
            del self._incidents[id_]

    def _reported(self, ids: list[int]) -> list[Incident]:
        """Those of these incidents that reach into the test, numbered as the stored samples are."""
        incidents = [self._incidents[id_] for id_ in ids]
        if self._stored_seqs:
            stored = np.concatenate([[0], *self._stored_seqs])
            incidents = [_renumbered(incident, stored) for incident in incidents]
        return [each for each in incidents if (each.end_seq or self._last) >= self._first]

    def _notes(self, present: Settings) -> list[str]:
        notes = []
        if not self._scored:
            notes.append(
                "Nothing was scored: every sample was off, in maintenance, or part of the baseline "
                f"of {self.settings.baseline:,}. Test a longer range, or give healthy ranges."
            )
        changed = [key for key in ALIGNMENT if getattr(present, key) != getattr(self.settings, key)]
        if present.interval and changed:
            notes.append(
                f"Only rows of {present.interval} are stored, not the readings behind them, so a "
                f"live stream may differ from this test of another {' and '.join(sorted(changed))}."
            )
        return notes


def _renumbered(incident: Incident, stored: Ints) -> Incident:
    numbers = {field: getattr(incident, field) for field in ("id", "peak_seq", "end_seq")}
    return incident.model_copy(update={key: n and int(stored[n]) for key, n in numbers.items()})
