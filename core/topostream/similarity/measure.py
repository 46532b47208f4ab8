"""How far a window of series is from the query's.

To the centre and the spread it adds the slope, which shows an event on top of a slower swing.
Each series has two features: its *shape*, the variance of its difference from the query's, and
its *level*, the square of that difference's mean. Each is divided by its typical value over the
stream, so 0 is the same and 1 is no more alike than any other stretch.

The distance is their weighted mean. A feature's weight grows with how far the query is from even
the nearest ordinary windows, so an event on one channel is not drowned by the noise and daily
rounds of the rest, and is found again on top of another level. If nothing in the query is rare,
the features that are more than noise share the weight.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from topostream.arrays import Floats, Ints

# The weight that ordinary features share: as much as one that is 1.7 times further than usual.
_ORDINARY = 0.3
# A larger ratio tells no more, and must not silence a second channel that is merely very rare.
_RAREST = 100
_ADVICE = 1 / 8
_NEGLIGIBLE = 0.01
# The same shape up to this many times larger or smaller is forgiven this share of the difference.
_LARGEST_GAIN = 2
_FORGIVEN = 0.8
_SLOPES = 10
_TINY = 1e-200
# numpy has a fast loop for kernels up to this long. Longer ones are slid so many bins at a time.
_SHORT_KERNEL = 11
_BLOCK = 32


@dataclass
class Measure:
    """Arrays of (channels, 3 series, 2 features), learned by `fit`.

    Parameters
    ----------
    typical : The median distance from the query to the stream's other windows.
    rarity : The weight earned by the query being unusual.
    structure : From 0 for noise to 1 for a feature that tells the stream's windows apart.
    levels : (channels,) the usual squared difference between two windows' levels.
    """

    typical: Floats
    rarity: Floats
    structure: Floats
    levels: Floats

    @classmethod
    def fit(cls, query: Floats, others: Floats, levels: Floats | None = None) -> "Measure":
        """From the query's (channels, 2, bins), and (channels, 2, windows, bins) in order of time.

        If those are all near the query, `levels` says how much the whole stream's levels differ.
        """
        near, typical = _quantiles(_all_features(others - query[:, :, None]), 0.05, 0.5)
        half = others.shape[2] // 2
        partners = np.random.default_rng(0).permutation(half)
        pairs = others.take(half + partners, axis=2)
        pairs -= others[:, :, :half]
        close, usual = _quantiles(_all_features(pairs), 0.1, 0.5)
        query = _with_slopes(query, query.shape[-1])
        if levels is not None:
            usual[:, 0, 1] = np.fmax(usual[:, 0, 1], levels)
            typical[:, 0, 1] = np.maximum(typical[:, 0, 1], usual[:, 0, 1])
        shape = usual[..., 0]
        level = usual[..., 1]
        # Any level has near neighbours, unless it is outside the usual ones by more than the noise.
        expected = np.stack([np.sqrt(close[..., 0]) * np.sqrt(shape), 2 * level + shape / 4], -1)
        ratio = np.minimum(near, _RAREST * (expected + _TINY)) / (expected + _TINY)
        rarity = np.log(np.fmax(ratio, 1)) ** 2
        # A rare shape is the same event at any level, so the level counts only if it is rarer.
        rarity[:, 0, 1] = np.maximum(0, rarity[:, 0, 1] - rarity[:, 0, 0])
        # Two bursts of noise are alike in their spread, and never sample for sample.
        rarity[:, 0, 0] *= _smoothness(query[:, 0]).clip(0.2, 1)
        rarity[:, 2, 0] *= _smoothness(query[:, 2]).clip(0, 1) ** 2
        rarity[:, 2, 1] = 0
        # An event's edges are a rare spread and slope too, which only an exact copy would match.
        # So those count only where they are much rarer than the readings' own shape.
        squares = rarity[:, 1:] ** 2
        rarity[:, 1:] *= squares / (squares + 16 * rarity[:, :1, :1] ** 2 + _TINY)
        varied = ((shape - close[..., 0]) / (shape + _TINY)) ** 2
        structure = np.stack([varied, level / (level + shape + _TINY)], -1)
        return cls(typical, rarity, np.nan_to_num(structure), level[:, 0])

    def advised(self, other: "Measure", trust: float = 1.0) -> "Measure":
        """With some weight on whatever `other`, fitted at another scale, finds rare.

        Its own rarities are cut to the share `trust`, but for what `other` bears out.
        """
        borne_out = np.minimum(self.rarity, other.rarity.sum((1, 2), keepdims=True))
        advice = _ADVICE * other.rarity
        # What is a shape in the readings is a wider spread in their extremes, and the reverse.
        advice[:, :2, 0] = advice[:, :, 0].max(axis=1, keepdims=True)
        advice[:, 0, 0] = np.maximum(advice[:, 0, 0], (1 - trust) * other.rarity[:, 0, 0])
        advice[np.isnan(self.typical)] = 0
        return replace(self, rarity=np.max([trust * self.rarity, borne_out, advice], axis=0))

    def of_channels(self, channels: Ints) -> "Measure":
        return Measure(*(getattr(self, field.name)[channels] for field in fields(self)))

    @property
    def rarest(self) -> float:
        """The rarity of the channel that has most."""
        return float(self.rarity.sum((1, 2)).max(initial=0))

    @property
    def weights(self) -> Floats:
        """They add up to 1, or to 0 if the query has no readings to compare."""
        ordinary = (self.structure + 1e-6) * ~np.isnan(self.typical)
        # Among many channels some are a little rare by chance. Beside a real event they fade.
        by_channel = self.rarity.sum((1, 2), keepdims=True)
        rare = self.rarity * by_channel / (by_channel.max(initial=0) + _TINY)
        weights = rare + _ORDINARY * ordinary / (ordinary.sum() + _TINY)
        weights[weights < _NEGLIGIBLE * weights.max(initial=0)] = 0
        shares: Floats = weights / (weights.sum() + _TINY)
        return shares

    def distances(self, query: Floats, series: Floats) -> Floats:
        """From 0 to 2, for the window of `series` that starts at each of its bins."""
        weights = self.weights
        total = np.zeros(series.shape[-1] - query.shape[-1] + 1)
        series = _with_slopes(series, query.shape[-1])
        query = _with_slopes(query, query.shape[-1])
        for at in zip(*np.nonzero(weights.any(axis=-1)), strict=True):
            features, unseen = _sliding(query[at], series[at])
            for feature, typical, weight in zip(
                features, self.typical[at], weights[at], strict=True
            ):
                scale = typical + _TINY
                # Past 1 it levels off, so that an unrelated spike cannot hide a repeat.
                ratio = np.minimum(feature, scale) / scale + 1 - scale / np.maximum(feature, scale)
                # What a gap hides counts as typical. Squared, so that a small gap costs little.
                total += weight * (ratio + unseen**2 * (1 - ratio))
        return total


def _with_slopes(table: Floats, length: int) -> Floats:
    """Add a third series: the centre's rise over a small part of a query of `length` bins."""
    lag = _lag(length)
    slopes = np.full_like(table[:, :1], np.nan)
    slopes[..., lag:] = table[:, :1, ..., lag:] - table[:, :1, ..., :-lag]
    return np.concatenate([table, slopes], axis=1)


def _lag(length: int) -> int:
    return max(1, length // _SLOPES)


def _all_features(differences: Floats) -> Floats:
    """Those of the centre, the spread and the slope, from the first two. It overwrites them."""
    lag = _lag(differences.shape[-1])
    slopes = _features(differences[:, :1, ..., lag:] - differences[:, :1, ..., :-lag])
    return np.concatenate([_features(differences), slopes], axis=1)


def _features(differences: Floats) -> Floats:
    """Shape and level along a new last axis. It overwrites `differences`, which are large."""
    count = differences.shape[-1] if differences.shape[-1] > 1 else np.nan
    means = np.einsum("...i->...", differences) / count
    gapped = np.isnan(means)
    of_gapped = _features_with_gaps(differences[gapped])
    differences -= means[..., None]
    found = np.stack([np.einsum("...i,...i", differences, differences) / count, means**2], axis=-1)
    found[gapped] = of_gapped
    return found


def _features_with_gaps(differences: Floats) -> Floats:
    """NaN where fewer than two bins are known."""
    known = ~np.isnan(differences)
    counts = known.sum(axis=-1)
    divisor = np.where(counts > 1, counts, np.nan)
    filled = np.where(known, differences, 0)
    means = filled.sum(axis=-1) / divisor
    centred = (filled - means[..., None]) * known
    return np.stack([np.einsum("...i,...i", centred, centred) / divisor, means**2], axis=-1)


def _quantiles(features: Floats, *shares: float) -> list[Floats]:
    """Over the windows that have a value. `np.nanquantile` would loop over the channels."""
    ordered = np.sort(features, axis=2)
    last = np.maximum((~np.isnan(ordered)).sum(axis=2, keepdims=True) - 1, 0)
    rows = [np.round(share * last).astype(np.int64) for share in shares]
    return [np.take_along_axis(ordered, row, axis=2)[:, :, 0] for row in rows]


def _smoothness(series: Floats) -> Floats:
    """About the correlation of each row's neighbouring bins."""
    steps = _features(np.diff(series))[..., 0]
    return np.nan_to_num(1 - steps / (2 * _features(series.copy())[..., 0] + _TINY), nan=1)


def _sliding(query: Floats, series: Floats) -> tuple[tuple[Floats, Floats], Floats]:
    """Each window's shape and level, over the bins that both have; and the share that it lacks.

    The sums are direct: with an FFT, one wild reading would blur every window.
    """
    asked = (~np.isnan(query)).astype(np.float64)
    ordered = np.sort(query[asked > 0])
    centre = ordered[len(ordered) // 2] if len(ordered) else 0.0
    wanted = np.where(asked > 0, query - centre, 0)
    energy = wanted**2
    known = ~np.isnan(series)
    found = np.where(known, series - centre, 0)
    if known.all():
        counts = asked.sum(keepdims=True)
        sums = wanted.sum(keepdims=True)
        energies = energy.sum(keepdims=True)
    else:
        present = known.astype(np.float64)
        counts, sums, energies = _correlate(present, asked, wanted, energy)
    divisor = np.maximum(counts, 1)
    own_mean = sums / divisor
    totals, products = _correlate(found, asked, wanted)
    mean = totals / divisor
    own_variance = np.maximum(energies / divisor - own_mean**2, 0)
    variance = np.maximum(_correlate(found**2, asked)[0] / divisor - mean**2, 0)
    covariance = products / divisor - mean * own_mean
    unseen = 1 - np.minimum(
        counts / max(asked.sum(), 1), (energies + _TINY) / (energy.sum() + _TINY)
    )
    return (_shape(own_variance, variance, covariance), (mean - own_mean) ** 2), unseen


def _correlate(series: Floats, *kernels: Floats) -> list[Floats]:
    """`np.correlate` with each kernel. For a long one, a product of matrices is much faster."""
    length = len(kernels[0])
    if length <= _SHORT_KERNEL:
        return [np.correlate(series, kernel) for kernel in kernels]
    count = len(series) - length + 1
    span = _BLOCK + length - 1
    padded = np.concatenate([series, np.zeros(-count % _BLOCK)])
    blocks = np.ascontiguousarray(sliding_window_view(padded, span)[::_BLOCK])
    # Column j of a band has the kernel from row j on.
    band = np.zeros((len(kernels), span + _BLOCK - 1))
    band[:, _BLOCK - 1 : span] = kernels
    places = np.arange(span)[:, None] + np.arange(_BLOCK)[::-1]
    return [(blocks @ each.take(places)).ravel()[:count] for each in band]


def _shape(own_variance: Floats, variance: Floats, covariance: Floats) -> Floats:
    """The variance of the difference, less most of what is only a difference of size."""
    own_size = np.sqrt(own_variance)
    size = np.sqrt(variance)
    correlation = covariance.clip(0, own_size * size) / (own_size * size + _TINY)
    gain = (own_size / (size + _TINY)).clip(1 / _LARGEST_GAIN, _LARGEST_GAIN)
    plain = own_variance - 2 * covariance + variance
    resized = own_variance - 2 * gain * covariance + gain**2 * variance
    shape: Floats = plain - _FORGIVEN * correlation**2 * np.maximum(plain - resized, 0)
    return np.maximum(shape, 0)
