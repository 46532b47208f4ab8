"""WindowMap of residuals as distributions, and the dissimilarity between them."""

from typing import TypeAlias

import numpy as np

from topostream.arrays import Array, Floats
from topostream.maps.probabilistic import divergences
from topostream.maps.probabilistic.divergences import typical_of
from topostream.maps.residual.noise_mixture import NoiseMixture
from topostream.maps.shared.nan_statistics import mean
from topostream.maps.shared.stepwise import evenly
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import StateFormat

# Some windows' distributions: for each kind of parameter, an array with a row per window.
Distributions: TypeAlias = dict[str, Array]

# Of more channels than this, the covariance is that of this many fixed mixtures of them.
SIDE = 16
# The most bands in a spectrum, and residuals that one mixture is fitted to.
_BANDS = 16
_POOLED = 1024
# Residuals smaller than this, where 1 is usual, are no noise at all.
SILENT = 1e-2


def joined(parts: list[Distributions]) -> Distributions:
    """The windows of all `parts`, in order."""
    return {kind: np.concatenate([part[kind] for part in parts]) for kind in parts[0]}


def taken(distributions: Distributions, rows: Array | slice) -> Distributions:
    """The distributions of some of the windows."""
    return {kind: each[rows] for kind, each in distributions.items()}


def spectra(values: Floats) -> Floats:
    """(windows, bands, channels): the log of the share of power in each band of frequencies."""
    length = values.shape[1]
    centred = np.nan_to_num(values - mean(values, 1)[:, None])
    # Only the outer eighths are tapered, so that most samples count in full.
    inward = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * np.minimum(8 * inward / length, 1)) ** 2
    power = np.abs(np.fft.rfft(centred * taper[:, None], axis=1))[:, 1:] ** 2
    starts = np.linspace(0, power.shape[1], np.clip(length // 12, 2, _BANDS) + 1).astype(int)
    bands = np.add.reduceat(power, starts[:-1], axis=1) / np.diff(starts)[:, None] + 1e-12
    return np.asarray(np.log(bands / bands.mean(axis=1, keepdims=True) + 1e-4))


def fit_distributions(residuals: Floats, bands: Floats | None, compound: bool) -> Distributions:
    """Fit a distribution to each window.

    Parameters
    ----------
    residuals : (windows, length, channels), NaN where there is none.
    bands : The `spectra` of the windows' readings, or None if those do not count.
    compound : Whether to fit a `NoiseMixture` to the sizes of the residuals.
    """
    count, _, channels = residuals.shape
    found: Distributions = {}
    if compound:
        sizes = np.abs(residuals).reshape(count, -1)
        if sizes.shape[1] > _POOLED:
            sizes = sizes[:, np.random.default_rng(0).permutation(sizes.shape[1])[:_POOLED]]
        found["mixture"] = NoiseMixture(sizes).probabilities()
    elif channels == 1:
        sizes = np.abs(residuals[..., 0])
        # Rounded readings give residuals of exactly zero, which have no logarithm.
        sizes += 0.05 * mean(sizes, 1)[:, None] + SILENT
        size = np.nan_to_num(mean(sizes, 1), nan=1.0)
        shape = divergences.gamma_shape(size, mean(np.log(sizes), 1))
        found["gamma"] = np.column_stack([np.nan_to_num(shape, nan=1.7), size])
    if channels > 1:
        found |= _covariances(residuals)
    if bands is not None:
        found["spectrum"] = np.exp(bands[..., evenly(channels, 4 * SIDE)] / 2)
    return {kind: np.ascontiguousarray(each, np.float32) for kind, each in found.items()}


def _covariances(residuals: Floats) -> Distributions:
    """Second moments (equation 6.6). A channel with no residuals counts as usual."""
    channels = residuals.shape[2]
    present = ~np.isnan(residuals)
    counts = present.sum(axis=1)
    weighted = np.where(present, residuals, 0) / np.sqrt(np.maximum(counts, 1))[:, None]
    if channels <= SIDE:
        moments = weighted.transpose(0, 2, 1) @ weighted
        return {"covariance": moments + (counts == 0)[:, None] * np.eye(channels)}
    mixing = np.random.default_rng(0).standard_normal((channels, SIDE)) / np.sqrt(channels)
    mixed = weighted @ mixing
    absent = (mixing.T * (counts == 0)[:, None]) @ mixing
    variances = (weighted**2).sum(axis=1) + (counts == 0) + SILENT**2
    return {"covariance": mixed.transpose(0, 2, 1) @ mixed + absent, "sizes": np.log(variances) / 2}


class Metric(Saved):
    """The dissimilarity of any windows to some chosen ones, the centres.

    It is the Kullback-Leibler divergence, averaged over both directions so that a quiet window is
    as far off as a loud one. With a spectrum, it is mixed as in equation 6.9, each term in units
    of its median between usual windows.

    Parameters
    ----------
    centres : The distributions of the centres.
    usual : (centres,) which of them are usual.
    length : The samples in a window.
    spectral : The spectrum's share of a dissimilarity, from 0 to 1.
    """

    state_format = StateFormat(
        "residual metric", {"centres": "centres", "_prior": "_prior", "_shares": "_shares"}
    )

    def __init__(self, centres: Distributions, usual: Array, length: int, spectral: float) -> None:
        self.centres = centres
        self._prior: Floats = np.zeros(0)
        self._shares = [1.0, 0.0]
        known = taken(centres, usual)
        if "covariance" in centres:
            # Shrinking towards a typical window gives a short window's covariance an inverse.
            each = known["covariance"].astype(np.float64)
            side = each.shape[1]
            sizes = np.trace(each, axis1=1, axis2=2) + SILENT
            typical = (each * np.minimum(np.median(sizes) / sizes, 1)[:, None, None]).mean(axis=0)
            self._prior = side / length * typical + 1e-3 * np.eye(side)
        if spectral:
            terms = self._noise(known, known), self._spectrum(known, known)
            noise, spectrum = (typical_of(term, 1 / length) for term in terms)
            self._shares = [1 - spectral, spectral * noise / spectrum]

    def between(self, first: Distributions, second: Distributions) -> Floats:
        """(n, k) dissimilarities between n windows and k others."""
        total = self._shares[0] * self._noise(first, second)
        return total + self._shares[1] * self._spectrum(first, second) if self._shares[1] else total

    def _noise(self, first: Distributions, second: Distributions) -> Floats:
        terms = []
        for kind in sorted(first.keys() - {"spectrum"}):
            a = first[kind].astype(np.float64)
            b = second[kind].astype(np.float64)
            if kind == "covariance":
                terms.append(divergences.covariance(self._regularised(a), self._regularised(b)))
            elif kind == "gamma":
                terms.append(divergences.gamma(a, b))
            elif kind == "mixture":
                terms.append(4 * divergences.bhattacharyya(a, b))
            else:
                terms.append(divergences.squared(a, b))
        return np.asarray(sum(terms))

    def _regularised(self, covariances: Floats) -> Floats:
        """With enough on the diagonal to outweigh the rounding of a stored one."""
        slack = 1e-6 * np.trace(covariances, axis1=1, axis2=2)[:, None, None]
        return np.asarray(covariances + self._prior + slack * np.eye(len(self._prior)))

    def _spectrum(self, first: Distributions, second: Distributions) -> Floats:
        return divergences.squared(*(each["spectrum"].astype(float) for each in (first, second)))
