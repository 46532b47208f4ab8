"""How far each machine's channel is from what the other machines' relation predicts.

For machine m, the channel y is taken to be

    y = f(inputs) + offset[m] + noise,    offset[m] ~ Normal(0, spread^2)

where f is a Gaussian process that the fleet shares (Rasmussen and Williams, "Gaussian Processes
for Machine Learning", 2006), and `spread` is how much healthy machines differ. Both are learned
without the machine that is judged. Its error is divided by the uncertainty of the prediction,
which grows away from the others' conditions: a new load is uncertain, not odd.

Everything here is in standard deviations of the whole fleet's readings.
"""

from dataclasses import dataclass

import numpy as np

from topostream.arrays import Bools, Floats, Ints

# The prior sizes of f's parts: a constant, slopes, products, and any smooth shape of this length.
_CONSTANT = 3.0
_PRODUCTS = 0.3
_SHAPE = 1.0
_LENGTH = 5.0
_LANDMARKS = 32
# Real curves stray from a smooth one more often than it allows, so its variance is widened.
_CAUTION = 2.0
# Beyond all the peers' conditions it may also bend, by this much times the distance squared.
_BEND = 0.05
# So many consecutive samples are averaged.
BLOCK = 4
# A machine's samples are far from independent, and count as this many.
_EFFECTIVE_SAMPLES = 30
_LEAST_NOISE = 0.005
# The spreads that are weighed, as multiples of the least, and their prior log odds.
_SPREADS = 2.0 ** np.arange(8)
_SPREAD_PRIOR = -1.5 * np.log(_SPREADS)
# Two machines say nothing of the spread, and can only be found to differ, so theirs is narrower.
_PAIR_PRIOR = 2 * _SPREAD_PRIOR
# Good sensors differ by this share of their reading. The bounds are for scales whose zero is far
# away, as absolute pressure's is, or in their middle.
_CALIBRATION = 0.005
_LEAST_SPREAD = (0.005, 0.04)
# They also differ by this share of any change in their reading.
_RESPONSE = 0.05
# A machine is judged in this many bands of its load.
_BANDS = 4
# With more machines than this, they are left out in groups.
_FOLDS = 10
# An error of this many standard deviations is the limit; one of `_SUSPECT` earns a second look.
LIMIT = 5.0
_SUSPECT = 2.0
_ROUNDS = 3
_CROWD = 0.07


@dataclass
class Departures:
    """For each machine, (machines,) of:

    Parameters
    ----------
    errors : Its error in standard deviations, in the band of load where that is largest.
    observed, expected : Its mean reading in that band, and the prediction of it.
    swing, expected_swing : The rise from its lowest band to its highest, and the prediction of it.
    shortfall : By how many standard deviations that rise falls short.
    scatter : The size of its readings' scatter about its own relation.
    novelty : The squared distance of its conditions from the others'.
    """

    errors: Floats
    observed: Floats
    expected: Floats
    swing: Floats
    expected_swing: Floats
    shortfall: Floats
    scatter: Floats
    novelty: Floats

    @property
    def sizes(self) -> Floats:
        return np.maximum(np.abs(self.errors), self.shortfall)


def departures(
    inputs: Floats, target: Floats, relevance: Floats, signal: Floats, zero: float
) -> Departures:
    """Judge each machine by the others, less those of them that are odd themselves.

    Parameters
    ----------
    inputs : (machines, n, k) readings of the channels that predict, in blocks of `BLOCK`.
    target : (machines, n) readings of the channel that is predicted.
    relevance : (k,) how much each input may bend the relation, from 0 to 1.
    signal : (machines,) the share of the first input's variance that is not noise.
    zero : Where the target reads 0 in its own units.
    """
    machines = len(target)
    features = _features(inputs, relevance)
    # Averaging the features, not the inputs, takes out noise and leaves a curve unbiased.
    features = features.reshape(machines, -1, BLOCK, features.shape[2]).mean(axis=2)
    target = target.reshape(machines, -1, BLOCK).mean(axis=2)
    relation = _Relation(features, target, relevance, signal, zero)
    first = relation.judged(np.zeros(machines, bool))
    # Odd machines hide each other, so all the suspects are taken out before any is cleared.
    found = first
    suspects = np.zeros(machines, bool)
    for _ in range(_ROUNDS):
        more = _worst(np.where(suspects, np.inf, found.sizes), _SUSPECT, machines // 3)
        if (more == suspects).all():
            break
        suspects = more
        found = relation.judged(suspects)
    odd = _worst(found.sizes, LIMIT, machines // 3)
    if (odd == suspects).all():
        return found
    return relation.judged(odd) if odd.any() else first


def _worst(sizes: Floats, beyond: float, most: int) -> Bools:
    ranks = np.argsort(np.argsort(-sizes))
    return np.asarray((sizes > beyond) & (ranks < most))


def _features(inputs: Floats, relevance: Floats) -> Floats:
    """(machines, n, features), scaled so that each one's weight has a prior of Normal(0, 1)."""
    constant = np.full((*inputs.shape[:2], 1), _CONSTANT)
    if not len(relevance):
        return constant
    weighted = _weighted(inputs, relevance)
    first, second = np.triu_indices(len(relevance))
    products = _PRODUCTS * weighted[..., first] * weighted[..., second]
    return np.concatenate([constant, inputs, products, _SHAPE * _shapes(weighted)], axis=2)


def _weighted(inputs: Floats, relevance: Floats) -> Floats:
    """Scaled so that distances do not grow with the number of inputs."""
    return np.asarray(inputs * relevance / (np.linalg.norm(relevance) or 1))


def _shapes(inputs: Floats) -> Floats:
    """Nyström features of a Matérn 5/2 kernel, on landmarks that cover every machine."""
    rows = inputs.reshape(-1, inputs.shape[2]) * (np.sqrt(5) / _LENGTH)
    candidates = rows[:: len(rows) // 2000 + 1]
    chosen = [0]
    nearest = np.full(len(candidates), np.inf)
    for _ in range(_LANDMARKS - 1):
        nearest = np.minimum(nearest, ((candidates - candidates[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(nearest.argmax()))
    landmarks = candidates[chosen]

    def kernel(points: Floats) -> Floats:
        squares = (points**2).sum(axis=1)[:, None] + (landmarks**2).sum(axis=1)
        squares = np.maximum(squares - 2 * points @ landmarks.T, 0)
        distances = np.sqrt(squares)
        return np.asarray((1 + distances + squares / 3) * np.exp(-distances))

    root = np.linalg.cholesky(kernel(landmarks) + 1e-7 * np.eye(_LANDMARKS))
    return np.asarray(kernel(rows) @ np.linalg.inv(root).T).reshape(*inputs.shape[:2], -1)


class _Relation:
    """Each machine's sums of squares, from which any set of them can be fitted."""

    def __init__(
        self, features: Floats, target: Floats, relevance: Floats, signal: Floats, zero: float
    ) -> None:
        machines, count, size = features.shape
        # The target is the last column throughout.
        rows = np.concatenate([features, target[..., None]], axis=2)
        self._means = rows.mean(axis=1)
        centred = rows - self._means[:, None]
        within = centred.transpose(0, 2, 1) @ centred / count
        self._prior = np.diag([*np.ones(size), 1e-9])

        own = np.linalg.solve(within[:, :-1, :-1] + 1e-4 * np.eye(size), within[:, :-1, -1:])
        residuals = centred[..., -1] - (centred[..., :-1] @ own)[..., 0]
        scatter = np.quantile(np.abs(residuals), 0.68, axis=1)
        self._scatter = scatter * np.sqrt(BLOCK)
        noise = np.hypot(np.median(scatter), _LEAST_NOISE)
        # Where a machine's inputs vary mostly by noise, they would flatten the relation.
        explained = 1 - (residuals.var(axis=1) + 1e-12) / (within[:, -1, -1] + 1e-12)
        weights = _EFFECTIVE_SAMPLES * np.maximum(explained, signal) ** 4
        weights /= np.maximum(scatter, noise) ** 2
        self._within = within * weights[:, None, None]
        usual = np.sqrt(np.median(within[:, -1, -1])) + _LEAST_NOISE
        level = np.median(np.abs(self._means[:, -1] - zero)) + usual
        # What the inputs leave unexplained within a machine may differ between machines too.
        least = np.hypot(np.clip(_CALIBRATION * level, *_LEAST_SPREAD), noise / 2)
        self._variances = (least * _SPREADS) ** 2

        pooled = self._within.sum(axis=0) + self._between(np.ones(machines, bool))[1] + self._prior
        fitted = features @ np.linalg.solve(pooled[:-1, :-1], pooled[:-1, -1])
        bands, misfit = _in_bands(rows, fitted)
        self._misfit = np.median(misfit)
        self._noise = noise
        # The inputs themselves follow the constant among the features.
        self._conditions = _weighted(bands[..., 1 : 1 + len(relevance)], relevance)
        # The swing is one more band. An offset cancels in it, and in others grows with the reading.
        self._bands = np.concatenate([bands, bands[:, -1:] - bands[:, :1]], axis=1)
        growth = np.clip((np.abs(bands[..., -1] - zero) + usual) / level, 1, 5)
        self._offset_shares = np.pad(growth**2, [(0, 0), (0, 1)])

    def _between(self, peers: Bools) -> Floats:
        means = self._means[peers]
        return np.asarray(means.T @ means / self._variances[:, None, None])

    def judged(self, excluded: Bools) -> Departures:
        """Each machine against all the others but the `excluded`."""
        folds = np.arange(len(excluded)) % _FOLDS
        observed = self._bands[..., -1]
        expected = np.empty_like(observed)
        variance = np.empty_like(observed)
        novelty = np.empty_like(observed)
        for fold in np.unique(folds):
            held = folds == fold
            peers = ~held & ~excluded
            expected[held], variance[held] = self._predicted(held, peers)
            novelty[held] = self._novelty(held, peers)
        variance += (_BEND * novelty) ** 2
        # The fit to all machines is bent by an odd one, and the others' by their extrapolation.
        uneven = (observed - expected)[~excluded, :-1].std(axis=1)
        misfit = min(self._misfit, np.median(uneven)) ** 2 + (self._noise / 4) ** 2
        variance += misfit
        variance[:, -1] += 4 * misfit + (_RESPONSE * expected[:, -1]) ** 2
        # Among many machines, one is further out by chance.
        crowd = 1 + _CROWD * max(np.log(len(excluded) / _FOLDS), 0)
        errors = (observed - expected) / np.sqrt(variance) / crowd
        worst = np.arange(len(errors)), np.abs(errors[:, :-1]).argmax(axis=1)
        # A swing that is merely smaller is a wrong gain, which the bands show.
        lacking = observed[:, -1] < expected[:, -1] / 2
        return Departures(
            errors=errors[worst],
            observed=observed[worst],
            expected=expected[worst],
            swing=observed[:, -1],
            expected_swing=expected[:, -1],
            shortfall=np.where(lacking & (expected[:, -1] > 0), -errors[:, -1], 0),
            scatter=self._scatter,
            novelty=novelty[:, :-1].mean(axis=1),
        )

    def _novelty(self, held: Bools, peers: Bools) -> Floats:
        """Each band's squared distance from the nearest of the peers', and last the largest."""
        known = np.concatenate(self._conditions[peers])
        own = self._conditions[held]
        squares = (own**2).sum(axis=2)[..., None] + (known**2).sum(axis=1) - 2 * own @ known.T
        nearest = squares.min(axis=2)
        return np.column_stack([nearest, nearest.max(axis=1)])

    def _predicted(self, held: Bools, peers: Bools) -> tuple[Floats, Floats]:
        """The mean and variance of the held machines' bands, averaged over the spreads."""
        sums = np.tensordot(peers, self._within, 1) + self._between(peers) + self._prior
        roots = np.linalg.cholesky(sums)
        diagonals = roots.diagonal(axis1=1, axis2=2)
        odds = -np.log(diagonals[:, :-1]).sum(axis=1) - diagonals[:, -1] ** 2 / 2
        odds += _PAIR_PRIOR if len(held) == 2 else _SPREAD_PRIOR
        odds -= peers.sum() * np.log(self._variances) / 2
        chances = np.exp(odds - odds.max())
        chances /= chances.sum()
        bands = self._bands[held, :, :-1].reshape(-1, roots.shape[1] - 1)
        whitened = np.linalg.solve(roots[:, :-1, :-1], bands.T[None])
        means = (roots[:, -1:, :-1] @ whitened)[:, 0]
        mean = chances @ means
        variances = _CAUTION * (whitened**2).sum(axis=1) + (means - mean) ** 2
        variances += self._variances[:, None] * self._offset_shares[held].ravel()
        return mean.reshape(-1, _BANDS + 1), (chances @ variances).reshape(-1, _BANDS + 1)


def _in_bands(rows: Floats, fitted: Floats) -> tuple[Floats, Floats]:
    """Each machine's mean row in bands of `fitted`, and how far their errors are from equal.

    The largest errors either way are left out, so that a passing fault makes no machine odd.
    """
    machines, count = fitted.shape
    machine = np.arange(machines)[:, None, None]
    errors = rows[..., -1] - fitted
    trimmed = count // 16
    kept: Ints = np.sort(np.argsort(errors, axis=1)[:, trimmed : count - trimmed], axis=1)
    order = np.argsort(np.take_along_axis(fitted, kept, 1), axis=1, kind="stable")
    kept = np.take_along_axis(kept, order, 1)
    bands = kept[:, : kept.shape[1] // _BANDS * _BANDS].reshape(machines, _BANDS, -1)
    return rows[machine, bands].mean(axis=2), errors[machine, bands].mean(axis=2).std(axis=1)
