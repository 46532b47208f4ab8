"""How strange a window is, as the number of zeros in its chance of being a usual one."""

from typing import Self

import numpy as np
from scipy.special import stdtr, stdtrit

from topostream.arrays import Array, Bools, Floats, Floats32, Ints
from topostream.maps.residual.distributions import SIDE
from topostream.maps.residual.features import catalogue
from topostream.maps.shared.numerics import Ranked, Steps, chunks, mean
from topostream.persistence.saved import Saved

# About one usual window in a thousand has a surprise above this.
STRANGE = 3.0
# Theory's standard error counts for as many windows as it deserves, from this to that.
_LEAST_TRUST, _MOST_TRUST = 6.0, 80.0
# What this share of the usual windows reach is at most `_EDGE` deviations out, however far it is.
_SHARE, _EDGE = 0.03, 1.9
# How the chance of a false surprise is shared between single channels, pairs, and the whole.
_BUDGET = np.array([0.5, 0.3, 0.2])
_OFTEN = 0.7
# A channel this restless is allowed for apart from the rest.
_FITFUL = 1.5
_MIDDLE, _LOW, _HIGH, _VARIANCE, _WINDOWS, _SAMPLES, _STEPS = range(7)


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
    _degrees: list[float]

    @classmethod
    def fitted(
        cls, values: Array, counts: Array, usual: Bools, shape: list[int], in_time: bool
    ) -> Steps[Self]:
        """From windows' traits, for a `shape` of so many channels and bands.

        Where a trait lies is taken from the `usual` windows. If the windows are `in_time`, how much
        it varies is taken from the steps between all of them: a lasting change is only one step,
        so it does not hide itself, but a restless stream is soon known to be so.
        """
        self = cls()
        self._shape, self._degrees = shape, []
        errors, parts = self._errors(), []
        for part in chunks(values.shape[1], 40_000 // len(values)):
            parts.append(_summary(values[:, part], counts[:, part], usual, errors[part], in_time))
            yield
        table = np.hstack(parts)
        for group in self._groups():
            theory, steps = errors[group] ** 2 / table[_SAMPLES, group], table[_STEPS, group]
            trust = _trust(table[_VARIANCE, group] / theory, len(values))
            variance = (trust * theory + steps * table[_VARIANCE, group]) / (trust + steps)
            table[_VARIANCE, group] = np.maximum(variance, 0.7 * theory)
            self._degrees.append(_LEAST_TRUST + trust + 0.7 * len(values))
        if in_time and len(values) > 3:
            variances, degrees = table[_VARIANCE], min(self._degrees)
            fitful = self._of_fitful_channels(values, variances, degrees)
            for kind in filter(np.any, (fitful, ~fitful)):
                variances[kind] *= _restlessness(values[:, kind], variances[kind], degrees) ** 2
        self._table = table[:_STEPS].astype(np.float32)
        return self

    def judge(self, values: Array, counts: Array) -> tuple[Floats, Ints]:
        """Each window's surprise, and which of its traits is the oddest."""
        table = self._table
        fewer = self._errors() ** 2 * np.maximum(1 / counts - 1 / table[_SAMPLES], 0)
        deviation = np.sqrt(table[_VARIANCE] * (1 + 1.5 / table[_WINDOWS]) + fewer)
        beyond = np.maximum(np.maximum(values - table[_HIGH], table[_LOW] - values), 0)
        z = np.minimum(np.abs(values - table[_MIDDLE]) / deviation, _EDGE + beyond / deviation)
        z[:, -1] *= values[:, -1] > table[_MIDDLE, -1]
        tested, z = ~np.isnan(z), np.nan_to_num(z)
        expected = np.full((len(z), len(_BUDGET)), np.inf)
        for i, group in enumerate(self._groups()):
            tests, worst = tested[:, group].sum(axis=1), z[:, group].max(axis=1, initial=0)
            expected[tests > 0, i] = (2 * stdtr(self._degrees[i], -worst) * tests)[tests > 0]
        shares = _BUDGET / np.maximum(np.isfinite(expected) @ _BUDGET, _BUDGET.min())[:, None]
        chance = -np.expm1(-(expected / shares).min(axis=1))
        return np.abs(np.log10(np.maximum(chance, 1e-300))), z[:, :-1].argmax(axis=1)

    def _of_fitful_channels(self, values: Array, variances: Floats, degrees: float) -> Bools:
        """The traits that a channel such as a valve has a part in, lest it dull all the others."""
        listed, channels = catalogue(*self._shape), self._shape[0]
        own = slice(listed.singles)
        by_channel = values[:, own].reshape(len(values), -1, channels)
        restless = _restlessness(by_channel, variances[own].reshape(-1, channels), degrees)
        fitful = restless > _FITFUL
        return np.append(fitful[listed.columns].any(axis=1), fitful.any())

    def _groups(self) -> tuple[slice, ...]:
        singles = catalogue(*self._shape).singles
        return slice(singles), slice(singles, -1), slice(-1, None)

    def _errors(self) -> Floats:
        """The last is that of the cube root of a chi-square, which is close to normal."""
        side = min(self._shape[0], SIDE)
        return np.append(catalogue(*self._shape).errors, np.sqrt(2 / 9 / (side * side / 2 + 1.5)))


def _summary(values: Array, counts: Array, usual: Bools, errors: Floats, in_time: bool) -> Floats:
    ranked = Ranked(values[usual])
    middle, samples = ranked.median(), mean(np.where(np.isnan(values), np.nan, counts), 0)
    # Steps leave out the distance between a stream's states, which `bounds` allows for.
    stepwise = in_time and len(values) > 1
    offsets = np.abs(np.diff(values, axis=0) / np.sqrt(2) if stepwise else values - middle)
    cap = np.fmax(Ranked(offsets).median() / 0.6745, errors / np.sqrt(samples))
    seen = np.nan_to_num(mean(np.minimum(offsets, cap * (4 if in_time else 2)) ** 2, 0))
    steps = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    low, high = ranked.bounds(_SHARE) if in_time else (middle, middle)
    return np.array([middle, low, high, seen, ranked.count, samples, steps])


def _trust(ratios: Floats, windows: int) -> float:
    """More, the less that many traits' variances stray from theory's beyond what chance does."""
    logs = np.log(ratios[ratios > 0])
    if len(logs) < 20 or windows < 4:
        return _LEAST_TRUST
    strayed = np.mean(logs**2) * (1 + 3 / np.sqrt(len(logs))) - 3 / (windows - 1)
    return float(max(2 / max(strayed, 2 / _MOST_TRUST), _LEAST_TRUST))


def _restlessness(values: Array, variances: Floats, degrees: float) -> Floats:
    """How much further than in normal noise the furthest trait of a window `_OFTEN` steps.

    `values` is (windows, traits), or (windows, traits, channels) for each channel's own answer.
    """
    steps = np.abs(np.diff(values, axis=0)) / np.sqrt(2 * variances)
    tests = np.maximum((~np.isnan(steps)).sum(axis=1), 1)
    expected = -stdtrit(degrees, (1 - _OFTEN ** (1 / tests)) / 2)
    furthest = np.nan_to_num(steps).max(axis=1) / expected
    return np.asarray(np.maximum(np.quantile(furthest, _OFTEN, axis=0, method="lower"), 1.0))
