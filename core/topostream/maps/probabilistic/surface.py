"""The uncertainty surface (section 4.2): the mixture of the centres' distributions on the plane."""

import numpy as np

from topostream.arrays import Floats
from topostream.schema.views import Surface

_CELLS = 64


def surface(centres: Floats, variances: Floats, degrees: float | None, shown: Floats) -> Surface:
    """The mixture's density on a grid.

    Parameters
    ----------
    centres : (n, 2) means of the distributions on the plane.
    variances : (n, 2) their variances, or for t distributions the diagonal of Omega.
    degrees : Degrees of freedom of t distributions (4.2), or None for Gaussians (4.1).
    shown : (m, 2) other places that the grid must cover.
    """
    margin = 3.5 * np.sqrt(np.median(variances, axis=0))
    every = np.vstack([centres, shown])
    low = every.min(axis=0) - margin
    high = every.max(axis=0) + margin
    x, y = np.linspace(low, high, _CELLS).T
    # A distribution narrower than a cell would fall between the points of the grid.
    variances = np.maximum(variances, ((high - low) / _CELLS * 0.7) ** 2)
    across = (x - centres[:, :1]) ** 2 / variances[:, :1]
    up = (y - centres[:, 1:]) ** 2 / variances[:, 1:]
    heights = 1 / (2 * np.pi * np.sqrt(variances.prod(axis=1)) * len(centres))
    if degrees is None:
        density = (np.exp(-up / 2).T * heights) @ np.exp(-across / 2)
    else:
        rows = ((1 + (row[:, None] + across) / degrees) ** (-degrees / 2 - 1) for row in up.T)
        density = np.array([heights @ row for row in rows])
    density = density.round(4 - int(np.floor(np.log10(density.max()))))
    return Surface(x=x.tolist(), y=y.tolist(), density=density.tolist())
