"""Everything that one fit learns from some windows, and what it then says of any window."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from topostream.arrays import Array, Bools, Floats, Ints
from topostream.maps.residual import features as traits
from topostream.maps.residual.distributions import (
    Metric,
    Sketches,
    joined,
    sketch,
    spectra,
    taken,
    typical_of,
)
from topostream.maps.residual.layout import Chart
from topostream.maps.residual.predictor import ORDERS, Delays, Predictor, folds_of
from topostream.maps.residual.regression import FOLDS
from topostream.maps.residual.surprise import STRANGE, Reference, mapping_uncertainty
from topostream.maps.residual.windowing import LAGS
from topostream.maps.shared.numerics import Steps, chunks, evenly, mean
from topostream.persistence.saved import Saved
from topostream.schema.maps import ResidualOptions
from topostream.schema.views import Prediction

# What is said of a window. `columns` is the two channels of its cause, or one of them twice.
VERDICT = np.dtype(
    [
        ("seq", "<i8"),
        ("t", "<f8"),
        ("place", "<f8", (2,)),
        ("spread", "<f8"),
        ("surprise", "<f8"),
        ("cause", "<i8"),
        ("columns", "<i8", (2,)),
    ]
)
_CENTRES = 128
# Residuals described between pauses.
_VALUES, _COMPOUND_VALUES = 10_000, 2500
_HASTY_ORDERS = (4,)


@dataclass(frozen=True)
class Described:
    """Some windows' residuals in brief. `spreads` is NaN for a window with too few."""

    sketches: Sketches
    traits: Array
    counts: Array
    spreads: Floats

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        rest = (np.concatenate([vars(part)[name] for part in parts]) for name in _ARRAYS)
        return cls(joined([part.sketches for part in parts]), *rest)


_ARRAYS = ("traits", "counts", "spreads")


class Model(Saved):
    predictor: Predictor
    metric: Metric
    chart: Chart
    _reference: Reference
    _usual: Bools
    _width: float
    _uncertainty: float
    _shape: list[int]
    _counts: Floats

    @classmethod
    def fitted(
        cls, windows: Floats, usual: Bools, options: ResidualOptions, seed: int, old: Self | None
    ) -> Steps[tuple[Self, Array, Sketches]]:
        """Learn the `usual` ones of (n, LAGS + length, channels) `windows`, and lay them all out.

        The layout goes on from that of `old`. With none the fit is hasty, and tries one order.
        Return the model, and what it makes of the windows.
        """
        self, length, channels = cls(), windows.shape[1] - LAGS, windows.shape[2]
        common, orders = not options.standardise, ORDERS if old else _HASTY_ORDERS
        self.predictor = yield from Predictor.fitted(windows[usual], common, orders, seed)
        folds = np.full((len(windows), length), FOLDS)
        folds[usual] = folds_of(int(usual.sum()), length)
        parts, budget = [], _COMPOUND_VALUES if options.noise == "compound" else _VALUES
        for part in chunks(len(windows), min(budget // (length * channels), 16)):
            yield
            parts.append(self.describe(windows[part], options, folds[part]))
        found = Described.joined(parts)
        full = ~np.isnan(found.spreads)
        usual = usual & full if (usual & full).any() else usual
        centres = np.flatnonzero(usual | full)
        centres = centres[evenly(len(centres), _CENTRES)]
        sketches, self._usual = taken(found.sketches, centres), usual[centres]
        yield
        self.metric = Metric(sketches, self._usual, length, options.spectral)
        between = self.metric.between(sketches, sketches)
        yield
        start = old.place(sketches) if old else None
        spreads = np.nan_to_num(found.spreads[centres], nan=1.0)
        yield
        self.chart = yield from Chart.fitted(options.method, between, self._usual, spreads, start)
        yield
        apart = self.metric.between(found.sketches, sketches)
        # A window is not judged by how like itself it is.
        others = apart.copy()
        others[centres, np.arange(len(centres))] = np.nan
        self._width = typical_of(between[np.ix_(self._usual, self._usual)], 1 / length) / 2
        known = mapping_uncertainty(others[usual][:, self._usual], self._width)
        self._uncertainty = float(np.median(np.nan_to_num(known, nan=2.0))) + 0.1
        bands = sketches["spectrum"].shape[1] if options.spectral else 0
        self._shape = [channels, bands]
        self._counts = np.median(found.counts[usual, :channels], axis=0).astype(np.float64)
        values, counts = self._evidence(found, others)
        self._reference = yield from Reference.fitted(
            values, counts, usual, self._shape, options.by == "window"
        )
        verdicts = self._verdicts(found, others)
        self.chart.set_apart(verdicts["surprise"][centres] > STRANGE)
        verdicts["place"] = self.chart.place(apart)
        return self, verdicts, found.sketches

    def describe(
        self, windows: Floats, options: ResidualOptions, folds: Ints | None = None
    ) -> Described:
        delays = Delays(self.predictor.scaled(windows))
        residuals = self.predictor.residuals(delays, folds)
        bands = spectra(delays.values) if options.spectral else None
        values, counts = traits.measure(residuals, bands)
        spreads = np.sqrt(mean(mean(residuals**2, 1), 1))
        spreads[np.isnan(values).all(axis=1)] = np.nan
        sketches = sketch(residuals, bands, options.noise == "compound")
        return Described(sketches, values, counts, spreads)

    def judge(self, found: Described) -> Array:
        """A `VERDICT` for each window, without its `seq` and `t`."""
        apart = self.metric.between(found.sketches, self.metric.centres)
        verdicts = self._verdicts(found, apart)
        verdicts["place"] = self.chart.place(apart)
        return verdicts

    def place(self, sketches: Sketches) -> Floats:
        return self.chart.place(self.metric.between(sketches, self.metric.centres))

    @property
    def prediction(self) -> Prediction:
        chosen = self.predictor
        return Prediction(order=chosen.order, orders=chosen.orders, errors=chosen.errors)

    def _evidence(self, found: Described, apart: Floats) -> tuple[Array, Array]:
        """The traits and counts, with the mapping uncertainty as one more."""
        uncertainty = mapping_uncertainty(apart[:, self._usual], self._width) / self._uncertainty
        # The distribution of a window with holes is further off by chance alone.
        whole = (found.counts[:, : self._shape[0]] >= 0.8 * self._counts).all(axis=1)
        uncertainty = np.where(whole, np.cbrt(uncertainty), np.nan)
        ones = np.ones(len(apart), np.float32)
        return np.column_stack([found.traits, uncertainty]), np.column_stack([found.counts, ones])

    def _verdicts(self, found: Described, apart: Floats) -> Array:
        verdicts, listed = np.zeros(len(apart), VERDICT), traits.catalogue(*self._shape)
        verdicts["surprise"], oddest = self._reference.judge(*self._evidence(found, apart))
        verdicts["cause"], verdicts["columns"] = listed.causes[oddest], listed.columns[oddest]
        verdicts["spread"] = found.spreads
        return verdicts
