"""The latest windows and the strangest earlier ones, as they were judged on arrival."""

import numpy as np

from topostream.arrays import Array, Bools, Ints
from topostream.maps.residual.distributions import Sketches, joined, taken
from topostream.maps.residual.model import VERDICT
from topostream.maps.residual.surprise import STRANGE
from topostream.persistence.saved import Saved

LATEST, _STRANGEST = 256, 24
# A change is two windows with at least this surprise among `2 * _AROUND + 1` in a row.
_UNUSUAL, _AROUND = 1.7, 2
_LEAST_PATIENCE = 20


class Log(Saved):
    """`verdicts` is oldest first. The last so many have `sketches`, by which to place them anew."""

    verdicts: Array
    sketches: Sketches

    def __init__(self) -> None:
        self.verdicts, self.sketches = np.zeros(0, VERDICT), {}

    @property
    def latest(self) -> Array:
        return self.verdicts[-LATEST:]

    @property
    def sketched(self) -> Array:
        """A view of the verdicts that go with `sketches`."""
        count = len(next(iter(self.sketches.values()), ()))
        return self.verdicts[len(self.verdicts) - count :]

    def add(self, verdicts: Array, sketches: Sketches) -> None:
        self.verdicts = np.concatenate([self.verdicts, verdicts])
        self.sketches = joined([self.sketches, sketches]) if self.sketches else sketches
        earlier = self.verdicts["surprise"][:-LATEST]
        if len(earlier):
            kept = np.ones(len(self.verdicts), bool)
            kept[np.argsort(-earlier, kind="stable")[_STRANGEST:]] = False
            kept[: len(earlier)] &= earlier > STRANGE
            self.sketches = taken(self.sketches, kept[-len(self.sketched) :])
            self.verdicts = self.verdicts[kept]

    def waiting(self, seq: Ints, patience: int) -> Bools:
        """Which of the windows that end at `seq` are part of a change too new to be learned.

        A lone strange window is not: such windows are how heavy tails become known.
        """
        # A young stream has little claim to know what is usual, so it waits half its age at most.
        if len(self.verdicts) < LATEST:
            patience = min(patience, max(len(self.verdicts) // 2, _LEAST_PATIENCE))
        recent = self.verdicts[max(len(self.verdicts) - patience, 0) :]
        if not len(recent):
            return np.zeros(len(seq), bool)
        unusual = recent["surprise"] > _UNUSUAL
        around = np.convolve(unusual, np.ones(2 * _AROUND + 1))[_AROUND:-_AROUND]
        held = around >= 2
        held[-_AROUND:] |= unusual[-_AROUND:]
        return np.isin(seq, recent["seq"][held])
