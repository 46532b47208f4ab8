"""How strange a window is, as the number of zeros in its chance of being a usual one."""

import numpy as np
from scipy.special import stdtr, stdtrit

from topostream.arrays import Array, Bools, Floats, Floats32, Ints
from topostream.maps.residual.distributions import SIDE
from topostream.maps.residual.features import Catalogue, catalogue
from topostream.maps.shared.nan_statistics import Ranked, mean
from topostream.persistence.codec import State
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import StateFormat

# About one usual window in a thousand has a surprise above this.
STRANGE = 3.0
# Theory's standard error counts for as many windows as it deserves, from this to that.
_LEAST_TRUST = 6.0
_MOST_TRUST = 80.0
# What this share of the usual windows reach is at most `_EDGE` deviations out, however far it is.
_SHARE = 0.03
_EDGE = 1.9
# How the chance of a false surprise is shared between single channels, pairs, and the whole.
_BUDGET = np.array([0.5, 0.3, 0.2])
# The quantile of the windows at which restlessness is measured.
_OFTEN = 0.7
# A channel this restless is allowed for apart from the rest.
_ERRATIC = 1.5
# The rows of the features' statistics. Their order is part of the saved format.
STATISTICS = 7
_MIDDLE, _LOW, _HIGH, _VARIANCE, _WINDOWS, _SAMPLES, _STEPS = range(STATISTICS)
_VALUES_PER_STEP = 40_000


def _name_the_shape(state: State) -> State:
    state["channels"], state["bands"] = state.pop("_shape")
    return state


class Reference(Saved):
    """Where each feature lies in usual windows. The last feature is the novelty.

    A divergence sums over every channel and pair, so a change in one of them drowns in the chance
    variation of the rest. Each feature is therefore also tested alone, and the least likely result
    is charged for the number of tests.

    Parameters
    ----------
    channels : The number of channels in a window.
    bands : The number of bands in its spectrum, or 0 if that does not count.
    """

    state_format = StateFormat(
        "residual reference",
        {"_table": "_table", "_degrees": "_degrees", "channels": "_channels", "bands": "_bands"},
        version=2,
        migrations={1: _name_the_shape},
    )

    def __init__(self, channels: int, bands: int) -> None:
        self._channels = channels
        self._bands = bands
        self._table: Floats32 = np.zeros((_STEPS, 0), np.float32)
        # Of the t distribution for each group of features.
        self._degrees: list[float] = []

    @property
    def catalogue(self) -> Catalogue:
        """What each feature but the last is."""
        return catalogue(self._channels, self._bands)

    def statistics(
        self, values: Array, counts: Array, usual: Bools, in_time: bool, first: int
    ) -> Floats:
        """(STATISTICS, k) for as many features from the `first` as one step of a fit has time for.

        Parameters
        ----------
        values : (windows, features) the features of some windows.
        counts : (windows, features) the number of residuals behind each.
        usual : (windows,) those that say where a feature lies.
        in_time : Whether the windows follow each other. If so, how much a feature varies is taken
            from the steps between all of them: a lasting change is only one step, so it does not
            hide itself, but a restless stream is soon known to be so.
        """
        part = slice(first, first + max(_VALUES_PER_STEP // len(values), 1))
        return _statistics(values[:, part], counts[:, part], usual, self._errors()[part], in_time)

    def fit(self, statistics: Floats, values: Array, in_time: bool) -> None:
        """Learn from the `statistics` of all the features, and the `values` they came from."""
        table = statistics.copy()
        errors = self._errors()
        self._degrees = []
        for group in self._groups():
            theory = errors[group] ** 2 / table[_SAMPLES, group]
            steps = table[_STEPS, group]
            trust = _trust(table[_VARIANCE, group] / theory, len(values))
            variance = (trust * theory + steps * table[_VARIANCE, group]) / (trust + steps)
            table[_VARIANCE, group] = np.maximum(variance, 0.7 * theory)
            self._degrees.append(_LEAST_TRUST + trust + 0.7 * len(values))
        if in_time and len(values) > 3:
            variances = table[_VARIANCE]
            degrees = min(self._degrees)
            erratic = self._of_erratic_channels(values, variances, degrees)
            for kind in filter(np.any, (erratic, ~erratic)):
                variances[kind] *= _restlessness(values[:, kind], variances[kind], degrees) ** 2
        self._table = table[:_STEPS].astype(np.float32)

    def score(self, values: Array, counts: Array) -> tuple[Floats, Ints]:
        """Each window's surprise, and which of its features is the oddest."""
        table = self._table
        fewer = self._errors() ** 2 * np.maximum(1 / counts - 1 / table[_SAMPLES], 0)
        deviation = np.sqrt(table[_VARIANCE] * (1 + 1.5 / table[_WINDOWS]) + fewer)
        beyond = np.maximum(np.maximum(values - table[_HIGH], table[_LOW] - values), 0)
        z = np.minimum(np.abs(values - table[_MIDDLE]) / deviation, _EDGE + beyond / deviation)
        z[:, -1] *= values[:, -1] > table[_MIDDLE, -1]
        tested = ~np.isnan(z)
        z = np.nan_to_num(z)
        expected = np.full((len(z), len(_BUDGET)), np.inf)
        for i, group in enumerate(self._groups()):
            tests = tested[:, group].sum(axis=1)
            worst = z[:, group].max(axis=1, initial=0)
            expected[tests > 0, i] = (2 * stdtr(self._degrees[i], -worst) * tests)[tests > 0]
        shares = _BUDGET / np.maximum(np.isfinite(expected) @ _BUDGET, _BUDGET.min())[:, None]
        chance = -np.expm1(-(expected / shares).min(axis=1))
        return np.abs(np.log10(np.maximum(chance, 1e-300))), z[:, :-1].argmax(axis=1)

    def _of_erratic_channels(self, values: Array, variances: Floats, degrees: float) -> Bools:
        """The features of channels such as valves, whose jumps would hide the others' changes."""
        listed = self.catalogue
        channels = self._channels
        own = slice(listed.singles)
        by_channel = values[:, own].reshape(len(values), -1, channels)
        restless = _restlessness(by_channel, variances[own].reshape(-1, channels), degrees)
        erratic = restless > _ERRATIC
        return np.append(erratic[listed.columns].any(axis=1), erratic.any())

    def _groups(self) -> tuple[slice, ...]:
        """The features of single channels, those of pairs, and the novelty."""
        singles = self.catalogue.singles
        return slice(singles), slice(singles, -1), slice(-1, None)

    def _errors(self) -> Floats:
        """Each feature's standard error times the root of its count, for normal noise.

        The last is that of the cube root of a chi-square, which is close to normal.
        """
        side = min(self._channels, SIDE)
        return np.append(self.catalogue.errors, np.sqrt(2 / 9 / (side * side / 2 + 1.5)))


def _statistics(
    values: Array, counts: Array, usual: Bools, errors: Floats, in_time: bool
) -> Floats:
    ranked = Ranked(values[usual])
    middle = ranked.median()
    samples = mean(np.where(np.isnan(values), np.nan, counts), 0)
    # Steps leave out the distance between a stream's states, which `bounds` allows for.
    stepwise = in_time and len(values) > 1
    offsets = np.abs(np.diff(values, axis=0) / np.sqrt(2) if stepwise else values - middle)
    cap = np.fmax(Ranked(offsets).median() / 0.6745, errors / np.sqrt(samples))
    seen = np.nan_to_num(mean(np.minimum(offsets, cap * (4 if in_time else 2)) ** 2, 0))
    steps = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    low, high = ranked.bounds(_SHARE) if in_time else (middle, middle)
    return np.array([middle, low, high, seen, ranked.count, samples, steps])


def _trust(ratios: Floats, windows: int) -> float:
    """How many windows theory's variance counts for, given the measured ones' `ratios` to it.

    It is more, the less that they stray from theory beyond what chance does.
    """
    logs = np.log(ratios[ratios > 0])
    if len(logs) < 20 or windows < 4:
        return _LEAST_TRUST
    strayed = np.mean(logs**2) * (1 + 3 / np.sqrt(len(logs))) - 3 / (windows - 1)
    return float(max(2 / max(strayed, 2 / _MOST_TRUST), _LEAST_TRUST))


def _restlessness(values: Array, variances: Floats, degrees: float) -> Floats:
    """How much further than in normal noise the furthest feature of a window `_OFTEN` steps.

    `values` is (windows, features), or (windows, features, channels) for each channel's own answer.
    """
    steps = np.abs(np.diff(values, axis=0)) / np.sqrt(2 * variances)
    tests = np.maximum((~np.isnan(steps)).sum(axis=1), 1)
    expected = -stdtrit(degrees, (1 - _OFTEN ** (1 / tests)) / 2)
    furthest = np.nan_to_num(steps).max(axis=1) / expected
    return np.asarray(np.maximum(np.quantile(furthest, _OFTEN, axis=0, method="lower"), 1.0))
