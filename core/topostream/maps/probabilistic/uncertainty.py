"""How far an observation is from all that a network knows (section 4.3)."""

import numpy as np

from topostream.arrays import Floats
from topostream.maps.shared.nan_statistics import mean


def mapping_uncertainty(bases: Floats, variances: Floats, degrees: float | None) -> Floats:
    """tr(I^+) (4.12), for the Fisher information I of a network's weights (4.10 and 4.13).

    I is S^-1 (x) phi phi', so the trace of its pseudo-inverse is tr(S) / |phi|^2.

    Parameters
    ----------
    bases : (n, centres) phi, the network's basis functions at each observation.
    variances : (n, 2) the diagonal of S, its covariance on the plane.
    degrees : Degrees of freedom of t distributions, or None for Gaussians.
    """
    information = (bases**2).sum(axis=1) * (1.0 if degrees is None else 0.5 - 2 / degrees**2)
    inverses = np.divide(1, information, out=np.zeros(len(bases)), where=information > 0)
    return np.asarray(variances.sum(axis=1) * inverses)


def novelty(dissimilarities: Floats, width: float) -> Floats:
    """The log of the `mapping_uncertainty` of Gaussian bases exp(-d / 2 width), less a constant.

    A map's own bases need not fall with the dissimilarities d to the centres, so its uncertainty
    need not rise. This does. The factor tr(S) is left out, as it would make a distribution less
    strange for being too narrow. A dissimilarity that is NaN does not count.
    """
    nearest = np.fmin.reduce(dissimilarities, axis=1)
    rest = mean(np.exp((nearest[:, None] - dissimilarities) / width), 1)
    return np.asarray(nearest / width - np.log(rest))
