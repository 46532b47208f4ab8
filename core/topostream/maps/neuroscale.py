"""How far apart the machine's states are: NeuroScale."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial.distance import pdist

from topostream.arrays import Array, Floats, Floats32
from topostream.maps.base.map import Map
from topostream.maps.shared import stress
from topostream.maps.shared.linalg import principal_axes, read_out, squared_distances
from topostream.maps.shared.shadow_targets import shadow_targets
from topostream.persistence.state_format import StateFormat
from topostream.preprocessing.scaling import Scaler
from topostream.samples import Samples
from topostream.schema.maps import NeuroscaleOptions

# How many remembered samples it trains on, and for how many steps: on a stream, and in `fit`.
_ROWS = 320
_STEPS = 8
_FIT_ROWS = 1500
_FIT_STEPS = 150
_RIDGE = 1e-6


class Neuroscale(Map[NeuroscaleOptions]):
    """y = W h(x), with h_i = exp(-|x - c_i| / s), trained so that the map keeps distances.

    There are no true targets, so each step makes shadow targets T = Y - alpha dE/dY from the
    stress E, and sets W to their least-squares fit. alpha grows while E falls, and is cut back
    when it rises. The papers leave the centres c and the width s open: they are remembered
    samples, and twice their typical distance. On a stream, training goes on from the present
    places each time the training set has changed enough.

    The map is smooth, so it never tears, and in return it folds unlike states onto each other.

    Wang, Wu and Fyfe, "Comparative study of visualisation methods for temporal data"; the shadow
    targets are as in section 2.2.3 of Rice's thesis on probabilistic visualisation.

    Parameters
    ----------
    seed, period : As for `Map`.
    **options : The fields of `topostream.schema.maps.NeuroscaleOptions`.

    >>> from topostream.quality import stress
    >>> rng = np.random.default_rng(0)
    >>> sheet = rng.normal(size=(600, 2)) @ rng.normal(size=(2, 5))
    >>> places = Neuroscale(standardise=False).partial_fit(sheet).transform(sheet)
    >>> stress(sheet, places) < 0.1
    True
    """

    state_format = StateFormat(
        "neuroscale map",
        {
            "_centres": "_centres",
            "_width": "_width",
            "_readout": "_readout",
        },
    )

    _centres: Floats32  # (channels, centres)
    _width: float
    _readout: Floats32  # (2, centres + 1) W

    def _project(self, features: Floats32, samples: Samples) -> Floats32:
        return read_out(self._responses(features), self._readout)

    def _start(self) -> None:
        self._train(_ROWS, _STEPS, None)

    def _refit(self, old: Scaler) -> None:
        self._train(_ROWS, _STEPS, old)

    def _fit(self) -> None:
        self._train(_FIT_ROWS, _FIT_STEPS, None)

    def _responses(self, rows: Floats32) -> Floats32:
        """h(x), and a last column of ones."""
        responses = np.ones((len(rows), self._centres.shape[1] + 1), np.float32)
        distances = np.sqrt(squared_distances(rows, self._centres))
        responses[:, :-1] = np.exp(distances * np.float32(-1 / self._width))
        return responses

    def _train(self, count: int, steps: int, old: Scaler | None) -> None:
        """From the present places, given the scales they were made with, or else from PCA."""
        values = self._memory.values[self._memory.spread(count)]
        scaled = self._scaler.scaled(values)
        rows = np.nan_to_num(scaled)
        wanted = stress.pair_distances(scaled, np.array(np.triu_indices(len(rows), 1)))
        typical = max(float(wanted.mean()) if len(wanted) else 0.0, 0.1)
        places: Array
        if old is None:
            places = rows @ principal_axes(rows, 2)
        else:
            places = read_out(self._responses(np.nan_to_num(old.scaled(values))), self._readout)
        centres = min(self.options.centres, len(rows))
        self._centres = np.ascontiguousarray(rows[:centres].T)
        self._width = 2 * typical
        responses = self._responses(rows).astype(np.float64)
        gram = responses.T @ responses + _RIDGE * len(rows) * np.eye(centres + 1)
        inverse = np.linalg.solve(gram, responses.T)
        weights = shadow_targets(
            responses,
            inverse,
            inverse @ places / typical,
            partial(total_stress, self.options.stress, wanted / typical),
            steps=steps,
            rate=0.25 / len(rows),
            growth=1.3,
        )
        self._readout = np.ascontiguousarray(typical * weights.T, np.float32)


def total_stress(name: str, wanted: Floats, places: Floats) -> tuple[float, Callable[[], Floats]]:
    """The stress of (n, 2) `places`, and a function that gives its gradient.

    `wanted` has each pair's distance, in the order of `pdist`.
    """

    def gradient() -> Floats:
        slopes = np.zeros((len(places), 2))
        stress.gradient(stress.KINDS.index(name), places, wanted, slopes)
        return slopes

    pairs = stress.stress(name, pdist(places) + stress.SOFTENING, wanted + stress.SOFTENING)
    return float(pairs.sum()), gradient
