"""How the machine is moving: an echo-state reservoir with an MDS readout."""

import numpy as np

from topostream.arrays import Array, Floats, Floats32, Ints
from topostream.kernels.jit import Direct
from topostream.maps.base import sample_loop
from topostream.maps.base.map import Map
from topostream.maps.base.sample_loop import LoopInputs, MapArrays
from topostream.maps.shared import reservoir, stress
from topostream.maps.shared.linalg import dot, principal_axes, read_out
from topostream.maps.shared.reservoir import Reservoir, Weights
from topostream.persistence.state_format import Field, StateFormat
from topostream.preprocessing.scaling import Scaler
from topostream.samples import Samples
from topostream.schema.maps import EsnOptions

_PAIRS = 64
_RATE = 0.02
# The rate falls with the training set's age from this many samples on, to this share.
_YOUNG = 500
_CALM = 0.25
# The readout in use follows the one in training by this share a step, which stills its noise.
_FOLLOW = 0.05
# The paper's b = 5N, at its N of 1,000: samples more than about 100 apart are simply "far".
_TIME_WIDTH = 5000.0
_FIT_ROUNDS = 100
_FIT_PAIRS = 4096


class Esn(Map[EsnOptions]):
    """y(t) = W_out x(t), with W_out trained so that distances on the map match those of x.

    x is the state of a leaky `Reservoir`, so a place says where the machine is and how it got
    there: a cycle is drawn as a loop. The wanted distance between samples i and j is

        D = (1 - time_weight) |x_i - x_j| + time_weight a (1 - exp(-(i - j)^2 / 5000))

    where a is the typical distance. With `distances="data"` the readings stand in for x there.
    The papers train in batch, from a readout near zero. Here it starts from the states'
    principal axes, and takes gradient steps on random pairs of remembered states. A stream has
    no end, so the time term does not wrap round.

    The readout is linear, so it cannot unfold: states that differ in many ways at once overlap.

    Ashour, Wang and Fyfe, on reservoir computing and data visualisation; Wang, Wu and Fyfe,
    "Comparative study of visualisation methods for temporal data".

    Parameters
    ----------
    seed, period : As for `Map`.
    **options : The fields of `topostream.schema.maps.EsnOptions`.

    >>> angle = np.arange(1000) * 2 * np.pi / 50
    >>> wave = np.sin(angle)[:, None]
    >>> places = Esn(seed=1).partial_fit(wave).transform(wave)
    >>> rising, falling, rising_again = places[[500, 525, 550]]  # all three read 0
    >>> bool(np.hypot(*(rising - falling)) > 100 * np.hypot(*(rising - rising_again)))
    True
    """

    capacity = 512

    state_format = StateFormat(
        "esn map",
        {
            "_reservoir": Field("_reservoir", Reservoir),
            "_readout": "_readout",
            "_training": "_training_readout",
            "_typical": "_typical_distance",
            "_state_spread": "_state_spread",
        },
    )

    _reservoir: Reservoir
    _readout: Floats32  # (2, units) W_out, as used to place samples
    _training_readout: Floats32  # the same, as the gradient steps leave it
    _typical_distance: float
    _state_spread: float

    def _prepare(self, samples: Samples, widened: bool) -> None:
        self._reservoir = reservoir.shared(samples.values.shape[1], self.options, self._seed)
        self._reservoir_state = np.zeros(self.options.units, np.float32)

    def _features(self, scaled: Floats32, timing: Array, reservoir_state: Floats32) -> Floats32:
        return self._reservoir.run(scaled, timing, reservoir_state)

    def _project(self, features: Floats32, samples: Samples) -> Floats32:
        return read_out(features, self._readout)

    def _advance(self, inputs: LoopInputs, arrays: MapArrays) -> int:
        return _advance.call(
            inputs, arrays, self._reservoir.weights, self._reservoir_state, self._readout
        )

    def _start(self) -> None:
        self._measure()
        axes = principal_axes(self._memory.features, 2).T / self._state_spread
        self._training_readout = np.ascontiguousarray(axes, np.float32)
        for rate in (4 * _RATE, 2 * _RATE, _RATE, _RATE / 2):
            self._train(8 * _PAIRS, rate)
        self._readout = self._training_readout.copy()

    def _learn(self) -> None:
        self._train(_PAIRS, _RATE * min(1.0, max(_YOUNG / self._memory.age, _CALM)))
        self._readout += _FOLLOW * (self._training_readout - self._readout)

    def _refit(self, old: Scaler) -> None:
        self._measure()

    def _fit(self) -> None:
        for rate in np.geomspace(4 * _RATE, _RATE / 20, _FIT_ROUNDS).tolist():
            self._train(_FIT_PAIRS, rate)
        self._readout = self._training_readout.copy()

    def _measure(self) -> None:
        """Typical distances, which make the map about one unit wide and the rate unitless."""
        pairs = self._memory.draw(np.random.default_rng(0), 1024).reshape(2, -1)
        spread = _root_mean_square(stress.pair_distances(self._memory.features, pairs))
        self._state_spread = max(spread, 0.1 * self.options.input_scale * self.options.units**0.5)
        self._typical_distance = self._state_spread
        if self.options.distances == "data":
            self._typical_distance = max(_root_mean_square(self._distances(pairs)), 0.1)

    def _distances(self, pairs: Ints) -> Floats:
        if self.options.distances == "reservoir":
            return stress.pair_distances(self._memory.features, pairs)
        rows = self._scaler.scaled(self._memory.values[pairs.ravel()])
        return stress.pair_distances(rows, np.arange(pairs.size).reshape(pairs.shape))

    def _train(self, count: int, rate: float) -> None:
        pairs = self._memory.draw(self._rng, 2 * count).reshape(2, -1)
        wanted = self._distances(pairs) / self._typical_distance
        if weight := self.options.time_weight:
            lag = np.subtract(*self._memory.seq[pairs]).astype(np.float64)
            wanted = (1 - weight) * wanted - weight * np.expm1(-(lag**2) / _TIME_WIDTH)
        kind = stress.KINDS.index(self.options.stress)
        rate = rate / self._state_spread**2
        stress.descend(kind, self._memory.features, pairs, wanted, rate, self._training_readout)


def _root_mean_square(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


@Direct
def _advance(
    inputs: LoopInputs,
    arrays: MapArrays,
    weights: Weights,
    reservoir_state: Floats32,
    readout: Floats32,
) -> int:
    values = inputs[sample_loop.VALUES]
    timing = inputs[sample_loop.TIMING]
    row = arrays[sample_loop.ROW]
    for i in sample_loop.rows(inputs):
        sample_loop.scale(inputs, arrays, i)
        reservoir.step(row, timing[i].gap, weights, reservoir_state, i)
        x, y = sample_loop.posed(
            arrays, dot(readout[0], reservoir_state), dot(readout[1], reservoir_state)
        )
        if sample_loop.finish(inputs, arrays, i, x, y, reservoir_state):
            return i + 1
    return len(values)
