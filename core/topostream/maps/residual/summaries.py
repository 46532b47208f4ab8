"""What is kept of a window's residuals: their distribution, and their features."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from topostream.arrays import Array, Floats, Ints
from topostream.maps.residual.distributions import Distributions, fit_distributions, joined, spectra
from topostream.maps.residual.features import measure
from topostream.maps.residual.predictor import Delays, Predictor
from topostream.maps.shared.nan_statistics import mean
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import StateFormat
from topostream.schema.maps import ResidualOptions


@dataclass(eq=False)
class WindowSummaries(Saved):
    """The residuals of some windows, in brief.

    Parameters
    ----------
    distributions : The parameters of each window's distribution.
    features : (windows, features) values, NaN where there is too little to go by.
    counts : (windows, features) the number of residuals behind each value.
    spreads : (windows,) root mean square residuals, NaN for a window with too few.
    """

    state_format = StateFormat(
        "window summaries",
        {
            "distributions": "distributions",
            "features": "features",
            "counts": "counts",
            "spreads": "spreads",
        },
    )

    distributions: Distributions
    features: Array
    counts: Array
    spreads: Floats

    @classmethod
    def of(
        cls,
        windows: Floats,
        predictor: Predictor,
        options: ResidualOptions,
        folds: Ints | None = None,
    ) -> Self:
        """From (n, LAGS + length, channels) readings. `folds` is as for `Predictor.residuals`."""
        delays = Delays(predictor.scaled(windows))
        residuals = predictor.residuals(delays, folds)
        bands = spectra(delays.values) if options.spectral else None
        features, counts = measure(residuals, bands)
        spreads = np.sqrt(mean(mean(residuals**2, 1), 1))
        spreads[np.isnan(features).all(axis=1)] = np.nan
        distributions = fit_distributions(residuals, bands, options.noise == "compound")
        return cls(distributions, features, counts, spreads)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """The windows of all `parts`, in order."""
        return cls(
            joined([part.distributions for part in parts]),
            np.concatenate([part.features for part in parts]),
            np.concatenate([part.counts for part in parts]),
            np.concatenate([part.spreads for part in parts]),
        )
