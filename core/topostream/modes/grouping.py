"""Splits and merges groups of remembered samples, so that a valley lies between any two."""

import math

import numpy as np

from topostream.arrays import Bools, Floats, Floats32, Ints
from topostream.modes import oblique, valleys

# A split needs more evidence of a valley than keeps two groups apart afterwards.
_SPLIT_EVIDENCE = 2.2
_KEEP_EVIDENCE = 0.75
_PER_CHANNEL = 0.15
# A border on one channel is noisier than one on several, so it needs this much more evidence.
_SIMPLER = 0.5
# No valley is narrower than this share of a channel's standard deviation.
_NARROWEST = 0.04
# A channel that changes in this share of the samples flickers between its steps.
_FLICKERING = 0.1
# A group says nothing of a channel of which it has fewer values.
_FEWEST_VALUES = 5
_QUANTILES = np.array([0.1, 0.5, 0.9])
# A Gaussian's standard deviations from its first decile to its last.
_DECILES = 2.56


class Grouping:
    """Remembered samples, and the tests by which groups of them are split and merged.

    A group is an array of their indices, rising.

    Parameters
    ----------
    scaled : (n, channels) standardised readings in the order of time, NaN if missing.
    steps : (n, channels) how far each had moved since the sample before.
    fewest : The size of the smallest group.

    Attributes
    ----------
    narrowest : (channels,) the narrowest gap that can part two groups.
    """

    def __init__(self, scaled: Floats32, steps: Floats32, fewest: int) -> None:
        self._columns = np.ascontiguousarray(scaled.T)
        self._steps = np.array(steps.T, order="C")
        self._steps[self._steps != self._steps] = 0
        self._has_holes = bool(np.isnan(scaled).any())
        self._fewest = fewest
        sizes = np.abs(self._steps)
        moved = sizes > 1e-4
        resolution = (sizes + np.float32(1e3) * ~moved).min(axis=1)
        # A coarse sensor leaves gaps between its steps. They part modes only if it seldom steps.
        flickers = np.count_nonzero(moved, axis=1) >= _FLICKERING * len(scaled)
        self.narrowest = np.maximum(1.1 * resolution * flickers, _NARROWEST).astype(np.float32)

    def shape(self, group: Ints) -> Floats:
        """(2, channels) a group's medians and spreads; NaN where it has too few values."""
        ordered = np.sort(self._columns.take(group, axis=1), axis=1)
        counts = np.count_nonzero(ordered == ordered, axis=1)
        ranks = (counts[:, None] * _QUANTILES).astype(np.int64)
        low, middle, high = ordered[np.arange(len(ordered))[:, None], ranks].T
        spread = (high - low) / _DECILES
        shape = np.array([middle, np.maximum(spread, self.narrowest / 2)])
        shape[:, counts < _FEWEST_VALUES] = np.nan
        return shape.astype(np.float64)

    def split(self, group: Ints, most: int) -> list[Ints]:
        """Up to `most` parts of a group, cut at its clearest valleys first."""
        parts = [(*self._best_cut(group), group)]
        while len(parts) < most:
            parts.sort(key=lambda part: part[0])
            evidence, side, whole = parts[-1]
            if evidence < _SPLIT_EVIDENCE:
                break
            parts[-1:] = [(*self._best_cut(half), half) for half in (whole[side], whole[~side])]
        return [part for _, _, part in parts]

    def border(self, first: Ints, second: Ints, apart: Floats, anew: bool) -> Floats32 | None:
        """The plane in the valley between two groups, as `oblique.border` has it, if there is one.

        It is sought on the line that joins them, and on the channel in which they differ most.
        `apart` is (channels,) from the first's centre to the second's, in their spreads. `anew`
        asks for as much evidence as a split does.
        """
        both = np.concatenate([first, second])
        order = np.argsort(both, kind="stable")
        columns, steps = self._of(both[order])
        cells = (order >= len(first)).astype(np.int64)
        plane = np.empty((2, len(columns)), np.float32)
        filled = self._filled(columns)
        evidence = oblique.border(filled, steps, self.narrowest, cells, 0, 1, anew, plane)
        channel = int(np.abs(apart).argmax())
        line = columns[channel], steps[channel], float(self.narrowest[channel])
        alone, cut = valleys.valley(*line, min(len(first), len(second)) // 2, anew)
        if alone > evidence + _SIMPLER:
            means = [filled[channel, cells == cell].mean() for cell in (0, 1)]
            if min(means) < cut < max(means):
                evidence = alone
                plane[:] = 0
                plane[:, channel] = 1 / (means[1] - means[0]), cut
        return plane if evidence >= (_SPLIT_EVIDENCE if anew else _KEEP_EVIDENCE) else None

    def _best_cut(self, group: Ints) -> tuple[float, Bools]:
        """The evidence for cutting a group in two, and each sample's side."""
        if len(group) < 2 * self._fewest:
            return -np.inf, np.zeros(len(group), bool)
        columns, steps = self._of(group)
        test = self.narrowest, self._fewest
        evidence, channel, cut = valleys.channel_valley(columns, steps, *test)
        # The best of many channels is often good by chance.
        evidence -= _PER_CHANNEL * math.log(len(columns))
        if evidence >= _SPLIT_EVIDENCE or len(columns) == 1:
            return evidence, columns[channel] > cut
        cells = np.empty(len(group), np.int64)
        work = np.empty((oblique.CELLS + 2, len(columns)), np.float32)
        filled = self._filled(columns)
        evidence = oblique.split(filled, steps, *test, _SPLIT_EVIDENCE, work[2:], work[:2], cells)
        return evidence, cells == cells[0]

    def _of(self, group: Ints) -> tuple[Floats32, Floats32]:
        return self._columns.take(group, axis=1), self._steps.take(group, axis=1)

    def _filled(self, columns: Floats32) -> Floats32:
        """With each channel's mean in place of its missing values."""
        if not self._has_holes:
            return columns
        known = columns == columns
        means = np.where(known, columns, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
        return np.where(known, columns, means[:, None]).astype(np.float32)
