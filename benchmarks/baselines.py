"""Two textbook detectors, a ridge VAR(2) and k-NN distance. Both are causal and see no labels.

Each is fitted on the baseline, and again after every stretch of that length, on all rows before
the last stretch. So it follows a machine that changes, but does not learn a fault as it happens.
The alarm line is the 99.9th percentile of the baseline's distances, with each fifth of the
baseline measured by a fit to the rest. As in `detectors`, a score above 0.5 is an alarm.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from sklearn.neighbors import NearestNeighbors

from benchmarks.recordings import Recording
from topostream.arrays import Floats

_FOLDS = 5
_QUANTILE = 0.999
_RIDGE = 1.0
# Added to each residual's variance, in units of its channel's, so that a constant one has some.
_LEAST_VARIANCE = 1e-4
_NEIGHBOURS = 5
_MOST_KEPT = 2000


def ridge_var(recording: Recording) -> Floats:
    """The Mahalanobis length of the error in predicting each row from the two before it."""
    values = _held(recording)
    padded = np.vstack([values[:1], values[:1], values])
    return _scores(recording, np.hstack([values, padded[1:-1], padded[:-2]]), _residual)


def nearest_neighbours(recording: Recording) -> Floats:
    """The mean distance to the 5 nearest of at most 2,000 rows, spread evenly over the past."""
    return _scores(recording, _held(recording), _distance)


def _residual(past: Floats, rows: Floats) -> Floats:
    """Both have a sample's channels first, and then those of the two samples before it."""
    width = past.shape[1] // 3
    lags = past[:, width:]
    gram = lags.T @ lags + _RIDGE * np.eye(2 * width)
    weights = np.linalg.solve(gram, lags.T @ past[:, :width])
    usual = past[:, :width] - lags @ weights
    root = np.linalg.cholesky(usual.T @ usual / len(past) + _LEAST_VARIANCE * np.eye(width))
    errors = rows[:, :width] - rows[:, width:] @ weights
    return np.linalg.norm(np.linalg.solve(root, errors.T), axis=0)


def _distance(past: Floats, rows: Floats) -> Floats:
    kept = past[np.linspace(0, len(past) - 1, min(len(past), _MOST_KEPT)).astype(int)]
    distances, _ = NearestNeighbors(n_neighbors=_NEIGHBOURS).fit(kept).kneighbors(rows)
    return distances.mean(axis=1)


def _scores(
    recording: Recording, rows: Floats, distance: Callable[[Floats, Floats], Floats]
) -> Floats:
    """A score for each row of the recording, of which `rows` stand for the last."""

    def measured(past: Floats, new: Floats) -> Floats:
        # The mean of a huge constant is not exactly that constant.
        varies = np.ptp(past, axis=0) > 0
        centre = np.where(varies, past.mean(axis=0), past[0])
        spread = np.where(varies, past.std(axis=0), 1.0)
        return distance((past - centre) / spread, (new - centre) / spread)

    baseline = recording.baseline
    folds = np.array_split(np.arange(baseline), _FOLDS)
    healthy = [measured(np.delete(rows[:baseline], fold, axis=0), rows[fold]) for fold in folds]
    line = np.quantile(np.concatenate(healthy), _QUANTILE) + 1e-6
    distances = np.zeros(len(rows))
    for start in range(baseline, len(rows), baseline):
        stretch = slice(start, start + baseline)
        distances[stretch] = measured(rows[: max(start - baseline, baseline)], rows[stretch])
    return np.pad(distances / (distances + line), (len(recording) - len(rows), 0))


def _held(recording: Recording) -> Floats:
    """The rows from the first reading on, where a missing value is the last one read.

    A channel with no value in the baseline is left out.
    """
    first = np.isnan(recording.values).all(axis=1).argmin()
    table = pd.DataFrame(recording.values[first:])
    read = table[: recording.baseline].notna().any()
    return table.loc[:, read].ffill().bfill().to_numpy()


BASELINES = {"ridge VAR(2)": ridge_var, "k-NN": nearest_neighbours}
