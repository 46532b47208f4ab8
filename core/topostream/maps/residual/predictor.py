"""The signal model: an autoregression with radial basis functions (section 6.2)."""

from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from topostream.arrays import Array, Bools, Floats, Ints
from topostream.maps.residual.regression import FOLDS, regress
from topostream.maps.residual.windowing import LAGS
from topostream.maps.shared.linalg import principal_axes
from topostream.maps.shared.numerics import Ranked, Steps, chunks, evenly
from topostream.persistence.saved import Saved

ORDERS = (1, 2, 3, 4, 6, 8, 12, LAGS)
_ROWS, _CENTRES, _AXES, _AT_A_TIME = 1600, 30, 16, 4
# The order is chosen on this many channels.
_CHOOSERS = 12
# A higher order must lower the left-out error by this share for each lag it adds.
_PRICE = 0.001
# In standard deviations: the largest reading, and the smallest error that counts as noise.
_FAR, _EXACT = 1e6, 1e-4
_LARGEST_RESIDUAL = 1e3


class Delays:
    """Scaled (windows, LAGS + length, channels) values, and what came before each."""

    def __init__(self, scaled: Floats) -> None:
        self._present = np.isfinite(scaled)
        self.values = np.where(self._present, scaled, np.nan)[:, LAGS:]
        if not self._present.all():
            rows = np.where(np.isnan(scaled), 0, np.arange(scaled.shape[1])[:, None])
            scaled = np.take_along_axis(scaled, np.maximum.accumulate(rows, axis=1), 1)
        self._known = np.isfinite(scaled)
        self.held = np.where(self._known, scaled, 0.0)

    def usable(self, order: int, strict: Bools) -> Bools:
        """Where there is a value to predict, and its `order` lags: real ones, or else held."""
        holes = np.cumsum(~np.where(strict, self._present, self._known), axis=1, dtype=np.int32)
        holes = np.concatenate([np.zeros_like(holes[:, :1]), holes], axis=1)
        whole: Bools = holes[:, LAGS:-1] == holes[:, LAGS - order : -1 - order]
        return whole & self._present[:, LAGS:]


def lagged(held: Floats, order: int) -> Floats:
    """A (windows, length, channels, order) view, oldest lag first."""
    return sliding_window_view(held[:, LAGS - order : -1], order, axis=1)


def folds_of(windows: int, length: int) -> Ints:
    """The fold of each sample: a whole window's, or with few windows a stretch's."""
    stretch = length if windows >= FOLDS else max(length // FOLDS, 1)
    return np.arange(windows * length).reshape(windows, length) // stretch % FOLDS


class Predictor(Saved):
    """x[t] = a . (its own last m values) + b + w . phi(|the last m samples - centres|).

    The order m, and for each channel whether b, its level and the basis functions phi take part,
    are chosen on left-out error. The weights of each fold are kept, so that the windows it was
    fitted to can be given residuals as large as those of windows to come.
    """

    order: int
    orders: list[int]
    errors: list[float]
    _seed: int
    _middle: Floats
    _scale: Floats
    _axes: Floats
    _centres: Floats
    _width: float
    _strict: Bools
    _weights: Floats
    _unit: Floats

    @classmethod
    def fitted(
        cls, windows: Floats, common: bool, orders: tuple[int, ...], seed: int
    ) -> Steps[Self]:
        """From (windows, LAGS + length, channels) readings. With `common` they share a scale."""
        self, (count, length, channels) = cls(), windows[:, LAGS:].shape
        self._seed = seed
        picked = evenly(count, max(_ROWS // length, 64))
        folds = folds_of(count, length)[picked]
        delays = yield from self._measure(windows[picked], common)
        rows = np.flatnonzero(~np.isnan(delays.values).all(axis=2))
        rows = rows[np.sort(np.random.default_rng(seed).permutation(len(rows))[:_ROWS])]
        rows = rows[np.argsort(folds.ravel()[rows], kind="stable")] if len(rows) else np.arange(1)
        where, folds = np.divmod(rows, length), folds.ravel()[rows]
        self._axes = np.eye(channels)
        if channels > _AXES:
            self._axes = principal_axes(delays.held[:, LAGS:][where], _AXES)
        # Few enough lags for the rows, and the same rows for each order, so that they compare.
        self.orders = [order for order in orders if order <= max(len(rows) // 12, orders[0])]
        usable, self.errors = self._usable(delays, self.orders[-1])[where], []
        yield
        for order in self.orders:
            some = evenly(channels, _CHOOSERS)
            errors = (yield from self._train(order, delays, where, folds, usable, some))[1]
            self.errors.append(float(np.exp(np.log(errors).mean())))
        self.order = self.orders[np.argmin(np.log(self.errors) + _PRICE * np.array(self.orders))]
        usable, every = self._usable(delays, self.order)[where], np.arange(channels)
        found = yield from self._train(self.order, delays, where, folds, usable, every)
        self._weights, self._unit = found
        if common:
            self._unit = np.full(channels, np.sqrt(np.mean(self._unit**2)))
        return self

    def scaled(self, windows: Floats) -> Floats:
        """In standard deviations. Any change of a constant channel is one. Gaps stay infinite."""
        offset = 0.5 * windows - 0.5 * self._middle
        changed = np.sign(offset) * (np.abs(offset) > 1e-13 * np.abs(self._middle))
        scaled = np.where(self._scale > 0, offset / (0.5 * self._scale), changed)
        return np.where(np.isinf(windows), np.inf, np.clip(scaled, -_FAR, _FAR))

    def residuals(self, delays: Delays, folds: Ints | None = None) -> Floats:
        """(windows, length, channels) errors, of which a usual one is 1; NaN if there is none.

        `folds` says which fold each sample was left out of; `FOLDS` is for none.
        """
        own, bases = lagged(delays.held, self.order), self._bases(self._states(delays, self.order))
        folds = np.full(own.shape[:2], FOLDS) if folds is None else folds
        errors = delays.values.copy()
        for fold in np.unique(folds):
            rows, weights = folds == fold, self._weights[fold]
            linear = np.einsum("ncm,cm->nc", own[rows], weights[:, : self.order])
            rest = bases[rows] @ weights[:, self.order + 1 :].T + weights[:, self.order]
            errors[rows] -= linear + rest
        errors = np.clip(errors / self._unit, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
        return np.where(delays.usable(self.order, self._strict), errors, np.nan)

    def _measure(self, windows: Floats, common: bool) -> Steps[Delays]:
        """Set the scales. Return the windows without their wild values, which would bend a fit."""
        values = windows[:, LAGS:].reshape(-1, windows.shape[2])
        values = values[evenly(len(values), 4 * _ROWS)]
        ranked = Ranked(np.where(np.isinf(values), np.nan, values))
        (low, high), self._middle = ranked.bounds(0.01), ranked.median()
        # A switch that seldom moves has no range but its whole one.
        flat = low == high
        low = np.where(flat, ranked.at(0 * ranked.count), low)
        high = np.where(flat, ranked.at(ranked.count - 1), high)
        # The middle 98% of a normal distribution is 4.65 standard deviations wide.
        scale = high / 4.65 - low / 4.65
        self._scale = np.where(scale > np.maximum(1e-13 * np.abs(self._middle), 1e-300), scale, 0)
        if common and (largest := self._scale.max()) > 0:
            self._scale[:] = largest * np.sqrt(np.mean((self._scale / largest) ** 2))
        yield
        scaled, (low, high) = self.scaled(windows), self.scaled(np.array([low, high]))
        wild = np.isfinite(scaled) & ((scaled > 2 * high - low) | (scaled < 2 * low - high))
        delays = Delays(np.where(wild, np.nan, scaled))
        yield
        return delays

    def _usable(self, delays: Delays, order: int) -> Bools:
        """A channel with many holes is predicted from held values; the others wait for real."""
        whole = delays.usable(order, np.array(True)).sum(axis=(0, 1))
        self._strict = 2 * whole >= (~np.isnan(delays.values)).sum(axis=(0, 1))
        return delays.usable(order, self._strict)

    def _train(
        self,
        order: int,
        delays: Delays,
        where: tuple[Ints, Ints],
        folds: Ints,
        usable: Bools,
        channels: Ints,
    ) -> Steps[tuple[Floats, Floats]]:
        states = self._states(delays, order)[where].reshape(len(folds), -1)
        chosen = np.random.default_rng(self._seed).permutation(len(states))[: len(states) // 12]
        self._centres = states[chosen[:_CENTRES]]
        self._width = max(2 * float(states.var(axis=0).sum()), 1e-6)
        bases, own = self._bases(states), lagged(delays.held, order)
        windows, rows = (index[None] for index in where)
        found = []
        for part in chunks(len(channels), _AT_A_TIME):
            yield
            at = windows, rows, channels[part, None]
            found.append(regress(own[at], bases, delays.values[at], usable.T[at[2][:, 0]], folds))
        weights = np.concatenate([each[0] for each in found], axis=1)
        errors = np.concatenate([each[1] for each in found])
        return np.ascontiguousarray(weights), np.maximum(errors, _EXACT)

    def _states(self, delays: Delays, order: int) -> Floats:
        return lagged(delays.held @ self._axes, order)

    def _bases(self, states: Array) -> Floats:
        flat = states.reshape(*states.shape[:2], -1) if states.ndim > 2 else states
        lengths = np.einsum("...i,...i->...", flat, flat)[..., None]
        squares = lengths - 2 * flat @ self._centres.T + (self._centres**2).sum(axis=1)
        return np.asarray(np.exp(-np.maximum(squares, 0) / self._width))
