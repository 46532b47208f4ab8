"""Learns a model from ranges that are known to be healthy, all of them as one baseline."""

import sys
from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from topostream.model import joins, rare_states
from topostream.model.map_set import MapSet
from topostream.model.pipeline import Pipeline
from topostream.model.recent_samples import RecentSamples
from topostream.model.replay import Replay, Run, unscored
from topostream.model.versions import Learned, in_force
from topostream.preprocessing.period_finder import PeriodFinder
from topostream.samples import as_table
from topostream.schema.period import AUTO
from topostream.schema.points import Points
from topostream.schema.settings import Settings
from topostream.schema.times import as_seconds
from topostream.schema.tuning import least_healthy

# A range, as a `Monitor` takes it: its earlier points, (values, t), or just the values.
Healthy: TypeAlias = Points | tuple[ArrayLike, ArrayLike] | ArrayLike


class TooFewError(ValueError):
    """The ranges hold too few samples to learn from."""


def learn(
    channels: Sequence[str], settings: Settings, runs: Sequence[Run], before: int, timed: bool
) -> Learned:
    """A model that has `runs` as its baseline. Where `seq` jumps there is a gap, and not a step.

    Parameters
    ----------
    channels, settings : The stream's.
    runs : The healthy samples, in the order of their `seq`.
    before : The model may be adopted at this `seq` or any later one, even if `runs` are later.
    timed : False if the runs' times are only those of their arrival.
    """
    if any(run.needs_aligning(settings) for run in runs):
        runs = _aligned(channels, settings, runs)
        timed = True
    finder = PeriodFinder()
    if settings.period == AUTO:
        _Learner(channels, settings, runs, sys.maxsize, timed).seek_period(finder)
    learner = _Learner(channels, in_force(settings, finder), runs, before, timed)
    return Learned(learner.started(), finder)


def runs_of(ranges: Iterable[Healthy], channels: int) -> list[Run]:
    """Ranges as a user gives them. Points keep their `seq`; the rest are numbered with holes."""
    runs: list[Run] = []
    for each in ranges:
        if isinstance(each, Points):
            run = Run.of(each)
        else:
            values, t = each if isinstance(each, tuple) else (each, None)
            table = as_table(values)
            times = np.full(len(table), np.nan) if t is None else as_seconds(t)
            if table.shape[1] != channels or times.shape != table.shape[:1]:
                raise ValueError(
                    f"expected a range of {channels} channels with a time for each sample, got "
                    f"values of shape {table.shape} and times of shape {times.shape}"
                )
            first = max((int(run.seq[-1]) + 2 for run in runs), default=1)
            run = Run(np.arange(first, first + len(table)), times, table)
        if not len(run.seq):
            raise ValueError(f"range {len(runs)} holds no samples")
        runs.append(run)
    latest = -1
    distinct = []
    for run in sorted(runs, key=lambda run: int(run.seq[0])):
        if (new := run.seq > latest).any():
            distinct.append(Run(run.seq[new], run.t[new], run.values[new]))
            latest = int(run.seq[-1])
    return distinct


class _Learner(Replay):
    """A model whose warm-up does not end until it is told to."""

    def __init__(
        self,
        channels: Sequence[str],
        settings: Settings,
        runs: Sequence[Run],
        before: int,
        timed: bool,
    ) -> None:
        super().__init__(channels, settings, timed)
        endless = settings.model_copy(update={"baseline": sum(len(run.seq) for run in runs) + 1})
        self._dispatcher.pipeline = Pipeline(channels, endless, MapSet())
        # A model's `seq` must never go back. Such runs go before all samples, by whole periods.
        period = settings.period if isinstance(settings.period, int) else 1
        last = int(runs[-1].seq[-1]) if runs else 0
        shift = (last // period + 1) * period if last > before else 0
        for run in runs:
            for _ in self.play(run._replace(seq=run.seq - shift)):
                pass
        seq = np.concatenate([np.zeros(0, np.int64), *(run.seq for run in runs)]) - shift
        self._joins = seq[1:][np.diff(seq) != 1]
        usable = len(self._pipeline.recent)
        if usable < (least := least_healthy(settings)):
            raise TooFewError(
                f"too short to learn from: {usable:,} samples have readings and are not off or in "
                f"maintenance, and at least {least} are needed"
            )

    def seek_period(self, finder: PeriodFinder) -> None:
        finder.read(*self._pipeline.recent.last())

    def started(self) -> Pipeline:
        pipeline = self._pipeline
        pipeline.settings = self.settings
        pipeline.baseline_chosen = True
        healthy, event_time = pipeline.recent.last()
        joins.add_steps(healthy.values, np.searchsorted(healthy.seq, self._joins).tolist())
        pipeline.recent = RecentSamples.holding(len(healthy), healthy, event_time)
        pipeline.end_warm_up()
        assert pipeline.scorer
        names = pipeline.channels.active_names
        rare_states.learn(pipeline.scorer, names, pipeline.used(healthy), event_time)
        return pipeline


def _aligned(channels: Sequence[str], settings: Settings, runs: Sequence[Run]) -> list[Run]:
    """The rows that the `interval` makes of these readings, with a hole wherever they have one."""
    replay = unscored(channels, settings)
    rows = []
    holes = 0
    latest = None
    for run in runs:
        cuts = np.flatnonzero(np.diff(run.seq) != 1) + 1
        for part in map(Run, *(np.split(column, cuts) for column in run)):
            holes += latest != part.seq[0] - 1
            latest = part.seq[-1]
            made = [Run.of(points) for points in replay.play(part) if len(points)]
            rows += [each._replace(seq=each.seq + holes) for each in made]
    return rows
