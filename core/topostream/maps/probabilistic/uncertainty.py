"""Mapping uncertainty (section 4.3): how far an observation is from all that a network knows."""

import numpy as np

from topostream.arrays import Floats
from topostream.maps.shared.nan_statistics import mean


def mapping_uncertainty(dissimilarities: Floats, width: float) -> Floats:
    """log tr(I^+), less a constant, for the Fisher information I of an RBF network (4.12).

    I is S^-1 (x) phi phi^T, so the trace of its pseudo-inverse is tr(S) / |phi|^2. With bases
    phi = exp(-d / 2 width) that rises with the dissimilarities d to the centres. The factor tr(S)
    is left out, as it would make a distribution less strange for being too narrow.
    A dissimilarity that is NaN does not count.
    """
    nearest = np.fmin.reduce(dissimilarities, axis=1)
    rest = mean(np.exp((nearest[:, None] - dissimilarities) / width), 1)
    return np.asarray(nearest / width - np.log(rest))
