"""Single numbers about a window's residuals, each of which can be named as what is odd."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from topostream.arrays import Floats, Floats32, Ints
from topostream.maps.residual.distributions import SILENT
from topostream.maps.shared.nan_statistics import mean
from topostream.schema.views import Cause

# A saved window score holds an index into this, so a new cause goes at the end.
CAUSES: tuple[Cause, ...] = ("size", "shape", "bias", "rhythm", "spectrum", "correlation")
# Each feature of a channel, and its standard error times the root of the count in normal noise.
_OWN: tuple[tuple[Cause, float], ...] = (
    ("size", 0.76),
    ("bias", 1.0),
    ("rhythm", 1.0),
    ("shape", 0.21),
    ("shape", 0.5),
    ("shape", 0.6),
)
_FEWEST = 5
# Every pair of up to 283 channels is watched. Of more, each is paired with those next to it.
_PAIRS = 40_000


@dataclass(frozen=True)
class Catalogue:
    """What each feature is. Those of single channels come first, and then those of pairs.

    Parameters
    ----------
    causes : (features,) indices into `CAUSES`.
    columns : (features, 2) the two channels, or one twice.
    errors : (features,) standard errors times the root of the count, in normal noise.
    singles : How many features are of single channels.
    """

    causes: Ints
    columns: Ints
    errors: Floats
    singles: int


@lru_cache(8)
def catalogue(channels: int, bands: int) -> Catalogue:
    """The features of a window with so many channels, and so many bands in its spectrum."""
    # A band has about one frequency for every 2 * bands samples.
    own = [*_OWN, *[("spectrum", 1.6 * bands**0.5)] * bands]
    reach = channels if channels * (channels - 1) <= 2 * _PAIRS else max(_PAIRS // channels, 1)
    first, second = np.nonzero(np.tri(channels, k=reach) > np.tri(channels))
    singles = np.tile(np.arange(channels), len(own))
    causes = np.repeat([CAUSES.index(cause) for cause, _ in own], channels)
    return Catalogue(
        np.r_[causes, np.full(len(first), CAUSES.index("correlation"))],
        np.column_stack([np.r_[singles, first], np.r_[singles, second]]),
        np.r_[np.repeat([error for _, error in own], channels), np.ones(len(first))],
        len(singles),
    )


def measure(residuals: Floats, bands: Floats | None) -> tuple[Floats32, Floats32]:
    """(windows, features) values, and the number of residuals behind each.

    `residuals` is (windows, length, channels), and `bands` is the windows' `spectra` or None. A
    value is NaN where there is too little to go by.
    """
    present = ~np.isnan(residuals)
    count = present.sum(axis=1)
    offset = mean(residuals, 1)
    centred = residuals - offset[:, None]
    size = np.sqrt(mean(centred**2, 1))
    z = centred / np.where(size > SILENT, size, np.nan)[:, None]
    square = z * z
    own = [
        np.log(np.maximum(mean(np.abs(centred), 1), SILENT)),
        np.arcsinh(offset / np.maximum(size, 1)),
        _fisher_transform(mean(z[:, 1:] * z[:, :-1], 1)),
        mean(np.abs(z), 1),
        1 / mean(square * square, 1),
        mean(np.sign(z), 1),
        *([] if bands is None else bands.transpose(1, 0, 2)),
    ]
    listed = catalogue(residuals.shape[2], len(own) - len(_OWN))
    first, second = listed.columns[listed.singles :].T
    known = (~np.isnan(z)).astype(np.float32)
    z = np.nan_to_num(z).astype(np.float32)
    shared = (known.transpose(0, 2, 1) @ known)[:, first, second]
    products = z.transpose(0, 2, 1) @ z
    powers = (z * z).transpose(0, 2, 1) @ known
    norms = np.sqrt(powers[:, first, second] * powers[:, second, first])
    values = np.hstack([*own, _fisher_transform(products[:, first, second] / norms)])
    counts = np.hstack([*[count] * len(own), shared])
    return np.where(counts >= _FEWEST, values, np.nan).astype(np.float32), counts.astype(np.float32)


def _fisher_transform(correlation: Floats) -> Floats:
    """Fisher's transform, after which the standard error is the same for every correlation."""
    return np.asarray(np.arctanh(np.clip(correlation, -0.999, 0.999)))
