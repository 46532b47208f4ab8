"""The latest windows and the strangest earlier ones, as they were judged on arrival."""

import numpy as np

from topostream.arrays import Array, Bools, Ints
from topostream.maps.residual.distributions import Distributions, joined, taken
from topostream.maps.residual.model import WINDOW_SCORE
from topostream.maps.residual.surprise import STRANGE
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import Field, StateFormat

LATEST = 256
_STRANGEST = 24
# A change is two windows with at least this surprise among `2 * _AROUND + 1` in a row.
_UNUSUAL = 1.7
_AROUND = 2
_LEAST_PATIENCE = 20


class WindowLog(Saved):
    """The scores of past windows.

    Attributes
    ----------
    window_scores : `WINDOW_SCORE` records, oldest first.
    distributions : Those of the last so many windows, by which to place them on a new layout.
    """

    state_format = StateFormat(
        "window log",
        {"verdicts": Field("window_scores", WINDOW_SCORE), "sketches": "distributions"},
    )

    def __init__(self) -> None:
        self.window_scores: Array = np.zeros(0, WINDOW_SCORE)
        self.distributions: Distributions = {}

    @property
    def latest(self) -> Array:
        """A view of the last `LATEST` scores."""
        return self.window_scores[-LATEST:]

    @property
    def with_distributions(self) -> Array:
        """A view of the scores that go with `distributions`."""
        count = len(next(iter(self.distributions.values()), ()))
        return self.window_scores[len(self.window_scores) - count :]

    def add(self, window_scores: Array, distributions: Distributions) -> None:
        """Append some windows. Of those before the latest, keep only the strangest."""
        self.window_scores = np.concatenate([self.window_scores, window_scores])
        if self.distributions:
            distributions = joined([self.distributions, distributions])
        self.distributions = distributions
        earlier = self.window_scores["surprise"][:-LATEST]
        if len(earlier):
            kept = np.ones(len(self.window_scores), bool)
            kept[np.argsort(-earlier, kind="stable")[_STRANGEST:]] = False
            kept[: len(earlier)] &= earlier > STRANGE
            self.distributions = taken(self.distributions, kept[-len(self.with_distributions) :])
            self.window_scores = self.window_scores[kept]

    def waiting(self, seq: Ints, patience: int) -> Bools:
        """Which of the windows that end at `seq` are part of a change too new to be learned.

        A lone strange window is not: such windows are how heavy tails become known.
        """
        # A young stream has little claim to know what is usual, so it waits half its age at most.
        if len(self.window_scores) < LATEST:
            patience = min(patience, max(len(self.window_scores) // 2, _LEAST_PATIENCE))
        recent = self.window_scores[max(len(self.window_scores) - patience, 0) :]
        if not len(recent):
            return np.zeros(len(seq), bool)
        unusual = recent["surprise"] > _UNUSUAL
        around = np.convolve(unusual, np.ones(2 * _AROUND + 1))[_AROUND:-_AROUND]
        changing = around >= 2
        changing[-_AROUND:] |= unusual[-_AROUND:]
        return np.isin(seq, recent["seq"][changing])
