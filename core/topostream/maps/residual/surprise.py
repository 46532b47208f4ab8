"""How strange a window is, as the number of zeros in its chance of being a usual one."""

from typing import Self

import numpy as np
from scipy.special import stdtr

from topostream.arrays import Array, Floats, Floats32, Ints
from topostream.maps.residual.numerics import Ranked, Steps, chunks, mean
from topostream.maps.residual.traits import catalogue
from topostream.maps.saved import Saved

# Theory's standard error counts for as much as this many windows.
_PRIOR = 6.0
# What this share of the usual windows reach is at most `_EDGE` deviations out, however far it is.
_SHARE, _EDGE = 0.03, 1.9
# How the chance of a false surprise is shared between single channels, pairs, and the whole.
_BUDGET = np.array([0.5, 0.3, 0.2])
_MIDDLE, _LOW, _HIGH, _VARIANCE, _WINDOWS, _SAMPLES = range(6)


def mapping_uncertainty(dissimilarities: Floats, width: float) -> Floats:
    """log tr(I^+), less a constant, for the Fisher information I of an RBF network (4.12).

    I is S^-1 (x) phi phi^T, so the trace of its pseudo-inverse is tr(S) / |phi|^2. With bases
    phi = exp(-d / 2 width) that rises with the dissimilarities d to the centres. The factor tr(S)
    is left out, as it would make a distribution less strange for being too narrow.
    A dissimilarity that is NaN does not count.
    """
    nearest = np.fmin.reduce(dissimilarities, axis=1)
    rest = mean(np.exp((nearest[:, None] - dissimilarities) / width), 1)
    return np.asarray(nearest / width - np.log(rest))


class Reference(Saved):
    """Where each trait lies in usual windows. The last trait is the mapping uncertainty.

    A divergence sums over every channel and pair, so a change in one of them drowns in the chance
    variation of the rest. Each trait is therefore also tested alone, and the least likely result
    is charged for the number of tests.
    """

    _table: Floats32
    _shape: list[int]
    _degrees: float

    @classmethod
    def fitted(
        cls, values: Array, counts: Array, channels: int, bands: int, in_time: bool
    ) -> Steps[Self]:
        """From the usual windows' traits. If they are `in_time`, they may pass through states."""
        self = cls()
        self._shape, self._degrees = [channels, bands], 2 * _PRIOR + 0.7 * len(values)
        errors, parts = self._errors(), []
        for part in chunks(values.shape[1], 40_000 // len(values)):
            parts.append(_summary(values[:, part], counts[:, part], errors[part], in_time))
            yield
        self._table = np.hstack(parts).astype(np.float32)
        return self

    def judge(self, values: Array, counts: Array) -> tuple[Floats, Ints]:
        """Each window's surprise, and which of its traits is the oddest."""
        table, singles = self._table, catalogue(*self._shape).singles
        fewer = self._errors() ** 2 * np.maximum(1 / counts - 1 / table[_SAMPLES], 0)
        deviation = np.sqrt(table[_VARIANCE] * (1 + 1.5 / table[_WINDOWS]) + fewer)
        beyond = np.maximum(np.maximum(values - table[_HIGH], table[_LOW] - values), 0)
        z = np.minimum(np.abs(values - table[_MIDDLE]) / deviation, _EDGE + beyond / deviation)
        z[:, -1] *= values[:, -1] > table[_MIDDLE, -1]
        tested, z = ~np.isnan(z), np.nan_to_num(z)
        expected = np.full((len(z), len(_BUDGET)), np.inf)
        for i, part in enumerate((slice(singles), slice(singles, -1), slice(-1, None))):
            tests, worst = tested[:, part].sum(axis=1), z[:, part].max(axis=1, initial=0)
            expected[tests > 0, i] = (2 * stdtr(self._degrees, -worst) * tests)[tests > 0]
        shares = _BUDGET / np.maximum(np.isfinite(expected) @ _BUDGET, _BUDGET.min())[:, None]
        chance = -np.expm1(-(expected / shares).min(axis=1))
        return np.abs(np.log10(np.maximum(chance, 1e-300))), z[:, :-1].argmax(axis=1)

    def _errors(self) -> Floats:
        """The last is that of the cube root of a chi-square, which is close to normal."""
        side = min(self._shape[0], 16)
        return np.append(catalogue(*self._shape).errors, np.sqrt(2 / 9 / (side * side / 2 + 1.5)))


def _summary(values: Array, counts: Array, errors: Floats, in_time: bool) -> Floats:
    ranked = Ranked(values)
    middle, samples = ranked.median(), mean(np.where(np.isnan(values), np.nan, counts), 0)
    theory = errors**2 / samples
    # Steps between windows leave out the distance between states, which `bounds` allows for.
    stepwise = in_time and len(values) > 1
    offsets = np.abs(np.diff(values, axis=0) / np.sqrt(2) if stepwise else values - middle)
    cap = np.fmax(Ranked(offsets).median() / 0.6745, np.sqrt(theory)) * (4 if in_time else 2)
    seen = np.nan_to_num(mean(np.minimum(offsets, cap) ** 2, 0))
    weight = np.maximum(ranked.count - 1, 0)
    variance = np.maximum((_PRIOR * theory + weight * seen) / (_PRIOR + weight), 0.7 * theory)
    low, high = ranked.bounds(_SHARE) if in_time else (middle, middle)
    return np.array([middle, low, high, variance, ranked.count, samples])
