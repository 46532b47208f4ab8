"""The signal model: an autoregression with radial basis functions (section 6.2)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from topostream.arrays import Array, Bools, Floats, Ints
from topostream.maps.residual.regression import FOLDS
from topostream.maps.residual.windowing import LAGS
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import StateFormat

# In standard deviations of the readings, and of the residuals.
_LARGEST_READING = 1e6
_LARGEST_RESIDUAL = 1e3


class Delays:
    """Scaled readings, with the holes filled so that each sample has lags.

    Parameters
    ----------
    scaled : (windows, LAGS + length, channels), NaN if missing and infinite at a gap.

    Attributes
    ----------
    values : (windows, length, channels) the values to predict, NaN where there is none.
    imputed : As `scaled`, with the last reading in place of a missing one, or else 0.
    """

    def __init__(self, scaled: Floats) -> None:
        self._present = np.isfinite(scaled)
        self.values = np.where(self._present, scaled, np.nan)[:, LAGS:]
        if not self._present.all():
            rows = np.where(np.isnan(scaled), 0, np.arange(scaled.shape[1])[:, None])
            scaled = np.take_along_axis(scaled, np.maximum.accumulate(rows, axis=1), 1)
        self._known = np.isfinite(scaled)
        self.imputed = np.where(self._known, scaled, 0.0)

    def usable(self, order: int, strict: Bools) -> Bools:
        """(windows, length, channels): where there is a value to predict, and its `order` lags.

        The lags of the channels marked `strict` must be real readings. Others may be imputed.
        """
        holes = np.cumsum(~np.where(strict, self._present, self._known), axis=1, dtype=np.int32)
        holes = np.concatenate([np.zeros_like(holes[:, :1]), holes], axis=1)
        whole: Bools = holes[:, LAGS:-1] == holes[:, LAGS - order : -1 - order]
        return whole & self._present[:, LAGS:]


def lagged(imputed: Floats, order: int) -> Floats:
    """A (windows, length, channels, order) view, oldest lag first."""
    return sliding_window_view(imputed[:, LAGS - order : -1], order, axis=1)


class Predictor(Saved):
    """x[t] = a . (its own last m values) + b + w . phi(|the last m samples - centres|).

    The order m, and for each channel whether b, its level and the basis functions phi take part,
    are chosen on left-out error. The weights of each fold are kept, so that the windows it was
    fitted to can be given residuals as large as those of windows to come.

    Parameters
    ----------
    orders : The orders to choose from. `PredictorFit` does so, and sets the attributes.

    Attributes
    ----------
    order : m.
    orders, errors : The orders that were tried, and the left-out error of each.
    middle, scale : (channels,) median and standard deviation. The scale of a constant is 0.
    axes : (channels, axes) the directions in which the basis functions see a sample.
    centres, width : (centres, axes * m) positions of the basis functions, and their squared width.
    strict : (channels,) which are predicted only from real readings.
    weights : (FOLDS + 1, channels, m + 1 + centres) a, b and w, without each fold and with all.
    unit : (channels,) the usual size of an error.
    """

    state_format = StateFormat(
        "residual predictor",
        {
            "order": "order",
            "orders": "orders",
            "errors": "errors",
            "_middle": "middle",
            "_scale": "scale",
            "_axes": "axes",
            "_centres": "centres",
            "_width": "width",
            "_strict": "strict",
            "_weights": "weights",
            "_unit": "unit",
        },
    )

    def __init__(self, orders: tuple[int, ...]) -> None:
        self.order = orders[0]
        self.orders = list(orders)
        self.errors: list[float] = []
        self.middle: Floats = np.zeros(0)
        self.scale: Floats = np.zeros(0)
        self.axes: Floats = np.zeros((0, 0))
        self.centres: Floats = np.zeros((0, 0))
        self.width = 1.0
        self.strict: Bools = np.zeros(0, bool)
        self.weights: Floats = np.zeros((FOLDS + 1, 0, 0))
        self.unit: Floats = np.zeros(0)

    def scaled(self, windows: Floats) -> Floats:
        """Readings in standard deviations from the middle.

        Any change of a constant channel counts as one. Gaps stay infinite.
        """
        offset = 0.5 * windows - 0.5 * self.middle
        changed = np.sign(offset) * (np.abs(offset) > 1e-13 * np.abs(self.middle))
        scaled = np.where(self.scale > 0, offset / (0.5 * self.scale), changed)
        return np.where(
            np.isinf(windows), np.inf, np.clip(scaled, -_LARGEST_READING, _LARGEST_READING)
        )

    def residuals(self, delays: Delays, folds: Ints | None = None) -> Floats:
        """(windows, length, channels) errors, of which a usual one is 1; NaN if there is none.

        `folds` says which fold each sample was left out of; `FOLDS` is for none.
        """
        own = lagged(delays.imputed, self.order)
        bases = self.bases(self.states(delays))
        folds = np.full(own.shape[:2], FOLDS) if folds is None else folds
        errors = delays.values.copy()
        for fold in np.unique(folds):
            rows = folds == fold
            weights = self.weights[fold]
            linear = np.einsum("ncm,cm->nc", own[rows], weights[:, : self.order])
            rest = bases[rows] @ weights[:, self.order + 1 :].T + weights[:, self.order]
            errors[rows] -= linear + rest
        errors = np.clip(errors / self.unit, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
        return np.where(delays.usable(self.order, self.strict), errors, np.nan)

    def states(self, delays: Delays) -> Floats:
        """(windows, length, axes, m): the last m samples, as the basis functions see them."""
        return lagged(delays.imputed @ self.axes, self.order)

    def bases(self, states: Array) -> Floats:
        """(..., centres) values of phi, for `states` or for (n, axes * m) rows of them."""
        flat = states.reshape(*states.shape[:2], -1) if states.ndim > 2 else states
        lengths = np.einsum("...i,...i->...", flat, flat)[..., None]
        squares = lengths - 2 * flat @ self.centres.T + (self.centres**2).sum(axis=1)
        return np.asarray(np.exp(-np.maximum(squares, 0) / self.width))
