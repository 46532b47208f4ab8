"""Fitting a `Predictor`, one short step at a time."""

from dataclasses import dataclass

import numpy as np

from topostream.arrays import Bools, Floats, Ints
from topostream.maps.residual.predictor import Delays, Predictor, lagged
from topostream.maps.residual.regression import FOLDS, regress
from topostream.maps.residual.windowing import LAGS
from topostream.maps.shared.linalg import principal_axes
from topostream.maps.shared.nan_statistics import Ranked
from topostream.maps.shared.stepwise import evenly, repeatable
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import Field, StateFormat

ORDERS = (1, 2, 3, 4, 6, 8, 12, LAGS)
# The most samples to regress on, basis functions, and principal axes for those to work in.
_ROWS = 1600
_CENTRES = 30
_AXES = 16
_CHANNELS_PER_STEP = 4
# The order is chosen on this many channels.
_TRIAL_CHANNELS = 12
# A higher order must lower the left-out error by this share for each lag it adds.
_LAG_PENALTY = 0.001
# The smallest error that counts as noise, in standard deviations.
_SMALLEST_ERROR = 1e-4


def folds_of(windows: int, length: int) -> Ints:
    """(windows, length): each sample's fold. It is a whole window's, or with few a stretch's."""
    stretch = length if windows >= FOLDS else max(length // FOLDS, 1)
    return np.arange(windows * length).reshape(windows, length) // stretch % FOLDS


@dataclass(frozen=True)
class _Design:
    """What the regressions of one order share, for n chosen samples."""

    where: tuple[Ints, Ints]  # each sample's window, and its row in that
    folds: Ints  # (n,)
    usable: Bools  # (n, channels)
    bases: Floats  # (n, centres)


class PredictorFit(Saved):
    """Chooses a predictor's order on left-out error, and then finds its weights.

    | stage | a step |
    | scale | finds each channel's centre and scale |
    | clean | scales the windows, and drops wild values |
    | sample | chooses the samples to regress on, and the orders that they suffice for |
    | design | places the basis functions for the first order |
    | regress | fits a few channels: some for each order in turn, and then all for the best |

    Every step must be given the same (windows, LAGS + length, channels) readings.

    Parameters
    ----------
    usual : (windows,) which of them to learn from.
    length : The samples in a window.
    common : Whether all channels share one scale.
    orders : The orders to try, lowest first.
    seed : For choosing samples and centres.

    Attributes
    ----------
    predictor : The result, once `step` has returned true.
    """

    state_format = StateFormat(
        "predictor fit",
        {
            "stage": "_stage",
            "predictor": Field("predictor", Predictor),
            "common": "_common",
            "seed": "_seed",
            "picked": "_picked",
            "folds": "_folds",
            "bounds": "_bounds",
            "rows": "_rows",
            "weights": "_weights",
            "errors": "_errors",
        },
    )

    # These follow from the windows and the saved state, and are worked out again after a restore.
    _delays: Delays | None = None
    _design: _Design | None = None

    def __init__(
        self, usual: Bools, length: int, common: bool, orders: tuple[int, ...], seed: int
    ) -> None:
        self.predictor = Predictor(orders)
        self._stage = "scale"
        self._common = common
        self._seed = seed
        count = int(usual.sum())
        picked = evenly(count, max(_ROWS // length, 64))
        self._picked = np.flatnonzero(usual)[picked]
        self._folds = folds_of(count, length)[picked].ravel()
        # (2, channels): the low and high ends of each channel's usual range.
        self._bounds = np.zeros((2, 0))
        # The samples to regress on, as indices into the picked windows laid end to end.
        self._rows = np.zeros(0, np.int64)
        # The results for the channels that are done, at the order that is being fitted.
        self._weights: list[Floats] = []
        self._errors: list[Floats] = []

    def step(self, windows: Floats) -> bool:
        """Do a few milliseconds of the work. Return whether the predictor is now fitted."""
        if self._stage == "scale":
            self._find_scales(windows[self._picked])
            self._stage = "clean"
            return False
        if self._delays is None:
            self._delays = self._cleaned(windows[self._picked])
        if self._stage == "clean":
            self._stage = "sample"
        elif self._stage == "sample":
            self._choose_samples(self._delays)
            self._stage = "design"
        elif self._stage == "design":
            self._design = self._designed(self._delays)
            self._stage = "regress"
        else:
            return self._regress(self._delays)
        return False

    def run(self, windows: Floats) -> Predictor:
        """Take all the remaining steps."""
        with repeatable():
            while not self.step(windows):
                pass
        return self.predictor

    @property
    def _is_choosing(self) -> bool:
        """Whether some of the orders have yet to be tried."""
        return len(self.predictor.errors) < len(self.predictor.orders)

    def _find_scales(self, windows: Floats) -> None:
        values = windows[:, LAGS:].reshape(-1, windows.shape[2])
        values = values[evenly(len(values), 4 * _ROWS)]
        ranked = Ranked(np.where(np.isinf(values), np.nan, values))
        low, high = ranked.bounds(0.01)
        middle = ranked.median()
        # A switch that seldom moves has no range but its whole one.
        flat = low == high
        low = np.where(flat, ranked.at(0 * ranked.count), low)
        high = np.where(flat, ranked.at(ranked.count - 1), high)
        # The middle 98% of a normal distribution is 4.65 standard deviations wide.
        scale = high / 4.65 - low / 4.65
        scale = np.where(scale > np.maximum(1e-13 * np.abs(middle), 1e-300), scale, 0)
        if self._common and (largest := scale.max()) > 0:
            scale[:] = largest * np.sqrt(np.mean((scale / largest) ** 2))
        self.predictor.middle = middle
        self.predictor.scale = scale
        self._bounds = np.array([low, high])

    def _cleaned(self, windows: Floats) -> Delays:
        """The scaled windows without their wild values, which would bend a fit."""
        scaled = self.predictor.scaled(windows)
        low, high = self.predictor.scaled(self._bounds)
        wild = np.isfinite(scaled) & ((scaled > 2 * high - low) | (scaled < 2 * low - high))
        return Delays(np.where(wild, np.nan, scaled))

    def _choose_samples(self, delays: Delays) -> None:
        predictor = self.predictor
        _, length, channels = delays.values.shape
        rows = np.flatnonzero(~np.isnan(delays.values).all(axis=2))
        rows = rows[np.sort(np.random.default_rng(self._seed).permutation(len(rows))[:_ROWS])]
        rows = rows[np.argsort(self._folds[rows], kind="stable")] if len(rows) else np.arange(1)
        self._rows = rows
        predictor.axes = np.eye(channels)
        if channels > _AXES:
            chosen = delays.imputed[:, LAGS:][np.divmod(rows, length)]
            predictor.axes = principal_axes(chosen, _AXES)
        highest = max(len(rows) // 12, predictor.orders[0])
        predictor.orders = [order for order in predictor.orders if order <= highest]

    def _designed(self, delays: Delays, usable: Bools | None = None) -> _Design:
        """Place the basis functions for the predictor's order. `usable` is given if known."""
        predictor = self.predictor
        where = np.divmod(self._rows, delays.values.shape[1])
        if usable is None:
            # Every order is tried on the samples that the highest can use, so that they compare.
            lags = predictor.orders[-1] if self._is_choosing else predictor.order
            # A channel with many holes is predicted from imputed values; the others only from real.
            whole = delays.usable(lags, np.array(True)).sum(axis=(0, 1))
            predictor.strict = 2 * whole >= (~np.isnan(delays.values)).sum(axis=(0, 1))
            usable = delays.usable(lags, predictor.strict)[where]
        states = predictor.states(delays)[where].reshape(len(self._rows), -1)
        chosen = np.random.default_rng(self._seed).permutation(len(states))[: len(states) // 12]
        predictor.centres = states[chosen[:_CENTRES]]
        predictor.width = max(2 * float(states.var(axis=0).sum()), 1e-6)
        return _Design(where, self._folds[self._rows], usable, predictor.bases(states))

    def _regress(self, delays: Delays) -> bool:
        predictor = self.predictor
        design = self._design or self._designed(delays)
        self._design = design
        count = delays.values.shape[2]
        channels = evenly(count, _TRIAL_CHANNELS) if self._is_choosing else np.arange(count)
        done = sum(map(len, self._errors))
        part = channels[done : done + _CHANNELS_PER_STEP]
        at = design.where[0][None], design.where[1][None], part[:, None]
        own = lagged(delays.imputed, predictor.order)[at]
        usable = design.usable.T[part]
        weights, errors = regress(own, design.bases, delays.values[at], usable, design.folds)
        self._weights.append(weights)
        self._errors.append(errors)
        if done + len(part) < len(channels):
            return False

        weights = np.concatenate(self._weights, axis=1)
        errors = np.maximum(np.concatenate(self._errors), _SMALLEST_ERROR)
        self._weights = []
        self._errors = []
        if self._is_choosing:
            self._next_order(float(np.exp(np.log(errors).mean())))
            self._design = self._designed(delays, design.usable if self._is_choosing else None)
            return False
        predictor.weights = np.ascontiguousarray(weights)
        predictor.unit = np.full(count, np.sqrt(np.mean(errors**2))) if self._common else errors
        return True

    def _next_order(self, error: float) -> None:
        """Note the error of this order. Go on to the next, or after the last to the best."""
        predictor = self.predictor
        predictor.errors.append(error)
        if self._is_choosing:
            predictor.order = predictor.orders[len(predictor.errors)]
        else:
            costs = np.log(predictor.errors) + _LAG_PENALTY * np.array(predictor.orders)
            predictor.order = predictor.orders[np.argmin(costs)]
