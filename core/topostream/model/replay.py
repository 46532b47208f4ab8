"""Gives a model samples that were stored earlier, with holes where some were left out."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from topostream.arrays import Floats, Ints
from topostream.model.monitor import Monitor
from topostream.schema.period import seconds
from topostream.schema.points import Points
from topostream.schema.settings import Settings

_BLOCK = 4096


class Run(NamedTuple):
    """Some of a stream's samples: their rising `seq`, their times, and (n, channels) values."""

    seq: Ints
    t: Floats
    values: Floats

    @classmethod
    def of(cls, points: Points) -> Self:
        return cls(points.seq.copy(), points.t.copy(), points.records["values"].copy())

    def needs_aligning(self, settings: Settings) -> bool:
        """False if there is no `interval`, or if these are already its rows."""
        if not settings.interval:
            return False
        rows = self.t / seconds(settings.interval)
        on_grid = np.allclose(rows, np.round(rows), rtol=0, atol=0.01)
        return not (on_grid and (len(rows) < 2 or np.median(np.diff(np.round(rows))) == 1))


class Replay(Monitor):
    """A `Monitor` that numbers samples as they were stored, and takes a hole for a gap.

    Parameters
    ----------
    channels : The stream's. A run may lack the last of them.
    settings : The model's.
    timed : False if the runs' times are only those of their arrival.
    aligning : Whether to make new rows of the `interval`. Those are numbered one after another.
    """

    def __init__(
        self, channels: Sequence[str], settings: Settings, timed: bool, aligning: bool = False
    ) -> None:
        super().__init__(channels, **settings.model_dump())
        self._timed = timed
        self._played: int | None = None
        if not aligning:
            self._intake.aligner = None

    def play(self, run: Run) -> Iterator[Points]:
        """Score and learn `run`, which follows the earlier ones."""
        values = run.values
        if absent := len(self.channels) - values.shape[1]:
            values = np.pad(values, ((0, 0), (0, absent)), constant_values=np.nan)
        holes = np.flatnonzero(np.diff(run.seq) != 1) + 1
        starts = sorted({*holes.tolist(), *range(0, len(values), _BLOCK)})
        for start, stop in zip(starts, [*starts[1:], len(values)], strict=False):
            self._skip_to(int(run.seq[start]))
            t = run.t[start:stop]
            yield self.update(values[start:stop], t if self._timed else None, t)
            self._played = int(run.seq[stop - 1])

    def _skip_to(self, seq: int) -> None:
        if self._played == seq - 1:
            return
        if self._played is not None and not self.live:
            self._pipeline.resume()
        if self._intake.aligner:
            # Or it would hold the last readings across the hole.
            self._intake.restart_aligning()
        else:
            self.seq = seq - 1


def unscored(channels: Sequence[str], settings: Settings) -> Replay:
    """A model that only aligns and numbers its samples, as one with these settings would."""
    replay = Replay(channels, settings, timed=True, aligning=True)
    replay.error = "it is not meant to score"
    return replay
