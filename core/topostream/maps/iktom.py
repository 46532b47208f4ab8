"""Which region the machine is in: the inverse-weighted K-means topology-preserving map."""

from functools import cache
from typing import Any

import numpy as np

from topostream.arrays import Array, Floats, Floats32, Ints, nullable
from topostream.kernels.jit import one_thread
from topostream.maps.base.map import Map
from topostream.maps.shared.linalg import posed, principal_axes, read_out, squared_distances
from topostream.maps.shared.reservoir import Reservoir, shared
from topostream.persistence.state_format import Field, StateFormat, adding
from topostream.preprocessing.scaling import Scaler
from topostream.samples import Samples
from topostream.schema.maps import IktomOptions

_BATCH = 32
_RATE = 0.1
_START_STEPS = 8
_FIT_STEPS = 100
_FIT_BATCH = 1024
_BASIS_SIDE = 5
# Holds back the parts of the grid that no sample is near.
_DAMPING = 0.05
# Added to squared distances: a sample may lie exactly on a prototype.
SOFTENING = 1e-4


class Iktom(Map[IktomOptions]):
    """Prototypes m = Phi W on a smooth sheet, which minimise sum_i (sum_j 1/d_ij) min_j d_ij^3.

    Each prototype belongs to a point t of a square grid, and Phi holds Gaussians, a constant
    and t itself at those points. A sample is drawn at sum_j r_j t_j, where the responsibilities
    r are proportional to exp(-gamma d_j^2). With `on="reservoir"` it maps a `Reservoir`'s states.

    The paper gives neither the learning rule nor gamma. The objective is inverse-weighted
    K-means with powers 1 and 3, not checked against Barbakh and Fyfe's original. W takes
    gradient steps on it, scaled by each prototype's total weight, from a sheet on the principal
    axes. gamma is one over the squared spacing of the prototypes.

    The grid is fixed, so distances on it are not to scale, and the sheet cannot tear.

    Ashour, Wang and Fyfe, on reservoir computing and data visualisation, section 5.

    Parameters
    ----------
    seed, period : As for `Map`.
    **options : The fields of `topostream.schema.maps.IktomOptions`.

    >>> from topostream.quality import trustworthiness
    >>> u, v = np.random.default_rng(0).uniform(-1, 1, (2, 1000))
    >>> bowl = np.column_stack([u, v, u + v, u * u])
    >>> places = Iktom(side=12).partial_fit(bowl).transform(bowl)
    >>> trustworthiness(bowl, places) > 0.95
    True
    """

    capacity = 1024

    state_format = StateFormat(
        "iktom map",
        {
            "_reservoir": Field("_reservoir", Reservoir),
            "_prototypes": "_prototypes",
            "_load": "_load",
            "_wins": "_wins",
            "_sharpness": "_sharpness",
        },
        version=2,
        migrations={1: adding(_reservoir=None)},
    )

    _reservoir: Reservoir | None = None
    _prototypes: Floats32  # (features, prototypes)
    _load: Floats  # each prototype's recent total weight in the gradient
    _wins: Floats  # the recent share of samples to which each is nearest
    _sharpness: float  # gamma

    def _prepare(self, samples: Samples, widened: bool) -> None:
        if self.options.on == "reservoir":
            self._reservoir = shared(samples.values.shape[1], self.options, self._seed)
            self._reservoir_state = np.zeros(self.options.units, np.float32)

    def _features(self, scaled: Floats32, timing: Array, reservoir_state: Floats32) -> Floats32:
        return self._reservoir.run(scaled, timing, reservoir_state) if self._reservoir else scaled

    def _project(self, features: Floats32, samples: Samples) -> Floats32:
        squares = squared_distances(features, self._prototypes)
        squares -= squares.min(axis=1, keepdims=True)
        shares = np.exp(np.maximum(squares * np.float32(-self._sharpness), -40))
        totals = read_out(shares, _grid_and_basis(self.options.side)[0])
        return totals[:, :2] / totals[:, 2:]

    def _start(self) -> None:
        rows = np.nan_to_num(self._rows(self._memory.spread(512)))
        axes = principal_axes(rows, 2)
        grid = _grid_and_basis(self.options.side)[0][:2]
        spans = 2 * (rows @ axes).std(axis=0)
        self._prototypes = (rows.mean(axis=0)[:, None] + axes * spans @ grid).astype(np.float32)
        self._load, self._wins = np.zeros((2, grid.shape[1]))
        for _ in range(_START_STEPS):
            self._step(4 * _BATCH, 0.5, 0.5)

    def _learn(self) -> None:
        with one_thread():
            self._step(_BATCH, _RATE * min(1.0, 1000 / self._memory.age) ** 0.75, 0.03)

    def _refit(self, old: Scaler) -> None:
        if not len(self._reservoir_state):
            carried = self._scaler.carried(self._prototypes.T, old)
            self._prototypes = np.ascontiguousarray(carried.T)

    def _fit(self) -> None:
        for rate in np.geomspace(1, 0.1, _FIT_STEPS).tolist():
            self._step(_FIT_BATCH, rate, 0.5)

    def _drawing(self) -> dict[str, Any]:
        if len(self._reservoir_state):
            return {}
        grid = _grid_and_basis(self.options.side)[0]
        places = posed(grid.T[:, :2], self._layout_anchor.pose).round(4).tolist()
        values = nullable(self._scaler.readings(self._prototypes.T))
        nodes = zip(places, (self._wins / self._wins.sum()).tolist(), values, strict=True)
        return {"nodes": [{"x": x, "y": y, "weight": w, "values": v} for (x, y), w, v in nodes]}

    def _rows(self, rows: Ints) -> Floats32:
        if len(self._reservoir_state):
            return self._memory.features[rows]
        return self._scaler.scaled(self._memory.values[rows])

    def _step(self, count: int, rate: float, renewal: float) -> None:
        side = self.options.side
        rows = self._rows(self._memory.draw(self._rng, count))
        slopes, load, winners = gradient(rows, self._prototypes)
        self._load += renewal * (load - self._load)
        self._wins += renewal * (np.bincount(winners, minlength=side**2) / count - self._wins)
        # The larger of the two, so that a prototype's first samples do not throw it.
        load = np.maximum(self._load, rate * load)
        basis = _grid_and_basis(side)[1]
        curvature = basis.T * (load + _DAMPING * load.mean() + 1e-12) @ basis
        self._prototypes -= rate * np.linalg.solve(curvature, (slopes @ basis).T).T @ basis.T
        grid = self._prototypes.reshape(-1, side, side)
        spacing = sum(np.square(np.diff(grid, axis=axis)).sum(axis=0).mean() for axis in (1, 2)) / 2
        self._sharpness = 1 / max(float(spacing), 1e-6)


def gradient(rows: Floats32, prototypes: Floats32) -> tuple[Floats, Floats, Ints]:
    """The objective's mean gradient in the (columns, k) prototypes, each one's weight, and winners.

    A sample pulls its nearest prototype, and pushes the others gently away.
    """
    distances = np.sqrt(squared_distances(rows, prototypes) + SOFTENING, dtype=np.float64)
    winners = distances.argmin(axis=1)
    each = np.arange(len(rows))
    nearest = distances[each, winners]
    inverse = 1 / distances
    pulls = -(nearest[:, None] ** 3) * inverse * inverse * inverse
    pulls[each, winners] += 3 * nearest * inverse.sum(axis=1)
    slopes = (~np.isnan(rows)).T @ pulls * prototypes - np.nan_to_num(rows).T @ pulls
    return slopes / len(rows), np.abs(pulls).mean(axis=0), winners


@cache
def _grid_and_basis(side: int) -> tuple[Floats32, Floats]:
    """The grid as rows of x, y and ones, and an orthonormal basis for Phi."""

    def square(count: int) -> Floats:
        return np.reshape(np.meshgrid(*[np.linspace(-1, 1, count)] * 2), (2, -1))

    grid = np.vstack([square(side), np.ones(side**2)])
    count = min(_BASIS_SIDE, side - 1)
    squares = ((grid[:2, :, None] - square(count)[:, None]) ** 2).sum(axis=0)
    gaussians = np.exp(-0.5 * squares * ((count - 1) / 2) ** 2)
    with one_thread():
        return grid.astype(np.float32), np.linalg.qr(np.hstack([grid.T, gaussians]))[0]
