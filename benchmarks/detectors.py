"""topostream and its peers, each as a causal score for every row of a recording.

A score above 0.5 is an alarm. Rows of the baseline score 0.
"""

import numpy as np

from benchmarks import baselines
from benchmarks.recordings import Recording
from topostream import Monitor
from topostream.arrays import Floats
from topostream.schema.points import Points


def monitor(recording: Recording) -> Monitor:
    """The defaults, but for the baseline and the period. Maps have no effect on scores."""
    return Monitor(
        recording.channels, baseline=recording.baseline, period=recording.period, maps=[]
    )


def points(recording: Recording) -> Points:
    return monitor(recording).update(recording.values, recording.t)


def topostream(recording: Recording) -> Floats:
    return np.nan_to_num(points(recording).score)


def pca(recording: Recording) -> Floats:
    """Hotelling's T² on the components with 90% of the baseline's variance, and Q on the rest.

    Each is divided by its 99th percentile in the baseline. The model is never updated.
    """
    n = recording.baseline
    values = _filled(recording)
    spread = values[:n].std(axis=0)
    z = (values - values[:n].mean(axis=0)) / np.where(spread > 0, spread, 1.0)
    _, sizes, axes = np.linalg.svd(z[:n], full_matrices=False)
    kept = int(np.searchsorted(np.cumsum(sizes**2) / (sizes**2).sum(), 0.9)) + 1
    along = z @ axes[:kept].T
    t_squared = ((along / sizes[:kept]) ** 2).sum(axis=1)
    q = ((z - along @ axes[:kept]) ** 2).sum(axis=1)
    ratio = np.maximum(*(s / (np.quantile(s[:n], 0.99) + 1e-9) for s in (t_squared, q)))
    return np.where(np.arange(len(z)) < n, 0.0, ratio / (1 + ratio))


def half_space_trees(recording: Recording) -> Floats:
    """River's defaults after its MinMaxScaler, learning throughout.

    The alarm line is the 99th percentile of its scores in the baseline.
    """
    from river import anomaly, preprocessing

    scaler = preprocessing.MinMaxScaler()
    trees = anomaly.HalfSpaceTrees(seed=0)
    scores = np.zeros(len(recording))
    for index, row in enumerate(_filled(recording).tolist()):
        sample = dict(enumerate(row))
        scaler.learn_one(sample)
        sample = scaler.transform_one(sample)
        scores[index] = trees.score_one(sample)
        trees.learn_one(sample)
    line = np.quantile(scores[trees.window_size : recording.baseline], 0.99)
    scores[: recording.baseline] = 0.0
    return scores / (scores + line)


def _filled(recording: Recording) -> Floats:
    usual = np.nanmedian(recording.values[: recording.baseline], axis=0)
    return np.where(np.isnan(recording.values), usual, recording.values)


PEERS = {"PCA T²+Q": pca, "HalfSpaceTrees": half_space_trees, **baselines.BASELINES}
