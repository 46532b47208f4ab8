"""An echo state network's reservoir: a fixed recurrent network with a fading memory."""

import math
from functools import cached_property, lru_cache
from typing import TypeAlias

import numpy as np

from topostream.arrays import Array, Floats32, Ints
from topostream.kernels import simd
from topostream.kernels.buffers import scratch
from topostream.kernels.jit import exact_kernel, inlined
from topostream.kernels.simd import WIDTH
from topostream.maps.shared.alignment import aligned
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import StateFormat
from topostream.schema.maps import ReservoirOptions

_DENSITY = 0.1
_REWIRED = 0.1
# With no history, the first input is repeated this often, so that a trail starts in its place.
_SETTLING = 6
_GROWTH_STEPS = 48
F = np.float32

# The tiles of `Reservoir.weights`, the diagonals' offsets, the other links, their strengths, and
# the leak.
Weights: TypeAlias = tuple[Floats32, Ints, Ints, Floats32, float]


class Reservoir(Saved):
    """x(t) = (1 - leak) x(t-1) + leak tanh(W_in u(t) + W x(t-1)), in float32.

    W is kept as whole diagonals, which vectorise, and a list of other links:

    - `random`: 10% of the diagonals, chosen at random, with random weights.
    - `cycle`: one diagonal of equal weights, so that each unit feeds the next.
    - `small_world`: a ring of near neighbours with one link in ten moved at random.
    - `scale_free`: grown by preferential attachment, two links to each new unit.

    The papers give no sizes for the last two. tanh is a rational function within 0.025 of it.

    Parameters
    ----------
    channels : The size of the input u.
    options : The number of units, the topology, the leak, and the sizes of W and W_in.
    seed : Seeds the weights.
    """

    state_format = StateFormat(
        "reservoir",
        {
            "_inputs": "_inputs",
            "_offsets": "_offsets",
            "_diagonals": "_diagonals",
            "_links": "_links",
            "_strengths": "_strengths",
            "_leak": "_leak",
        },
    )

    _inputs: Floats32
    _offsets: Ints
    _diagonals: Floats32
    _links: Ints
    _strengths: Floats32
    _leak: float

    def __init__(self, channels: int, options: ReservoirOptions, seed: int) -> None:
        rng = np.random.default_rng([seed, 1])
        units = options.units
        offsets, links = _WIRINGS[options.topology](units, rng)
        diagonals = rng.uniform(-1, 1, (len(offsets), units))
        if options.topology == "cycle":
            diagonals[:] = 1
        elif options.topology == "small_world":
            moved = np.nonzero(rng.random(diagonals.shape) < _REWIRED)
            diagonals[moved] = 0
            links = np.column_stack([moved[1], rng.integers(units, size=len(moved[1]))])
        self._offsets = offsets
        self._diagonals = diagonals.astype(F)
        self._links = links
        self._strengths = rng.uniform(-1, 1, len(links)).astype(F)
        gain = F(options.spectral_radius / self._radius(rng))
        self._diagonals *= gain
        self._strengths *= gain
        # Each unit's drive has the same spread whatever the number of channels.
        inputs = rng.uniform(-1, 1, (channels, units)) * options.input_scale * (3 / channels) ** 0.5
        self._inputs = inputs.astype(F)
        self._leak = options.leak

    @cached_property
    def weights(self) -> Weights:
        """What `step` takes: for each `WIDTH` units, the input weights and then the diagonals.

        They are read in this order, and never across a cache line, which doubles the speed.
        """
        rows = np.vstack([self._inputs, self._diagonals])
        rows = np.pad(rows, ((0, 0), (0, -rows.shape[1] % WIDTH)))
        tiles = aligned(rows.reshape(len(rows), -1, WIDTH).swapaxes(0, 1))
        return tiles, self._offsets, self._links, self._strengths, float(self._leak)

    def run(self, scaled: Floats32, timing: Array, reservoir_state: Floats32) -> Floats32:
        """The (n, units) states after each of (n, channels) `scaled` samples.

        `reservoir_state` is the (units,) state before them, all zeros for none, and is updated.
        """
        states = np.empty((len(scaled), len(reservoir_state)), F)
        _run(scaled, timing, self.weights, reservoir_state, states)
        return states

    def matrices(self) -> tuple[Floats32, Floats32]:
        """W_in, (units, channels), and W, (units, units)."""
        units = np.arange(self._diagonals.shape[1])
        recurrent = np.zeros((len(units), len(units)), F)
        for offset, diagonal in zip(self._offsets, self._diagonals, strict=True):
            recurrent[units, (units + offset) % len(units)] += diagonal
        np.add.at(recurrent, tuple(self._links.T), self._strengths)
        return self._inputs.T, recurrent

    def _radius(self, rng: np.random.Generator) -> float:
        """The spectral radius, from how fast W stretches a vector: eigenvalues take 50 ms."""
        self._inputs = np.zeros((0, 0), F)
        recurrent = self.matrices()[1]
        vector = rng.standard_normal(len(recurrent), F)
        growth = []
        for _ in range(_GROWTH_STEPS):
            vector = recurrent @ vector
            growth.append(math.sqrt(vector @ vector))
            vector /= growth[-1]
        return math.exp(np.log(growth[_GROWTH_STEPS // 3 :]).mean())


@lru_cache(maxsize=8)
def shared(channels: int, options: ReservoirOptions, seed: int) -> Reservoir:
    """A reservoir never changes, so like streams use one, and it stays in the processor's cache."""
    return Reservoir(channels, options, seed)


_NONE = np.zeros(0, np.int64)
_NO_LINKS = np.zeros((0, 2), np.int64)


def _random(units: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    return np.sort(rng.permutation(units)[: max(2, round(_DENSITY * units))]), _NO_LINKS


def _cycle(units: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    return np.array([units - 1]), _NO_LINKS


def _ring(units: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    return np.array([-4, -3, -2, -1, 1, 2, 3, 4]) % units, _NO_LINKS


def _scale_free(units: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    ends = [0, 1]
    for unit, draws in enumerate(rng.random((units - 2, 2)).tolist(), start=2):
        for other in {ends[int(draw * len(ends))] for draw in draws}:
            ends += [unit, other]
    pairs = np.array(ends).reshape(-1, 2)
    return _NONE, np.vstack([pairs, pairs[:, ::-1]])


_WIRINGS = {"random": _random, "cycle": _cycle, "small_world": _ring, "scale_free": _scale_free}


@inlined
def step(row: Floats32, gap: bool, weights: Weights, reservoir_state: Floats32, turn: int) -> None:
    """Move `reservoir_state` on by one sample.

    The weights are a little too many for the fastest cache. So on an odd `turn` the tiles are taken
    backwards, starting with those that are still there. The result is the same.
    """
    tiles, offsets, links, strengths, leak = weights
    fresh = True
    for j in range(len(reservoir_state)):
        if gap:
            reservoir_state[j] = 0.0
        elif reservoir_state[j] != 0.0:
            fresh = False
            break
    for _ in range(_SETTLING if fresh else 1):
        rate = 1.0 if fresh else leak
        _update(row, tiles, offsets, links, strengths, rate, reservoir_state, turn % 2 == 1)


@inlined
def _update(
    row: Floats32,
    tiles: Floats32,
    offsets: Ints,
    links: Ints,
    strengths: Floats32,
    rate: float,
    reservoir_state: Floats32,
    backwards: bool,
) -> None:
    units = len(reservoir_state)
    diagonals = tiles.shape[1] - len(offsets)
    # The state twice over, so that a diagonal reads one unbroken stretch of it.
    twice = scratch(2 * (units + WIDTH), F)
    linked = scratch(units + WIDTH, F)
    for copy in range(3):
        for j in range(0, units if copy < 2 else 1, WIDTH):
            simd.store(twice, copy * units + j, WIDTH, simd.load(reservoir_state, j, units - j))
    for j in range(0, units, WIDTH):
        simd.store(linked, j, WIDTH, simd.filled(F(0.0)))
    for k in range(len(links)):
        linked[links[k, 0]] += strengths[k] * reservoir_state[links[k, 1]]
    for count in range(len(tiles)):
        index = len(tiles) - 1 - count if backwards else count
        j = index * WIDTH
        drive = simd.load(linked, j, WIDTH)
        tile = tiles[index]
        for c in range(len(row)):
            drive = simd.fma(simd.load(tile, c * WIDTH, WIDTH), row[c], drive)
        for d in range(len(offsets)):
            shifted = simd.load(twice, offsets[d] + j, WIDTH)
            drive = simd.fma(simd.load(tile, (diagonals + d) * WIDTH, WIDTH), shifted, drive)
        a = simd.minimum(simd.maximum(drive, -3.0), 3.0)
        old = simd.load(twice, j, WIDTH)
        new = simd.fma(a * simd.fma(a, a, 27.0) / simd.fma(a * a, 9.0, 27.0) - old, rate, old)
        # A state left to die away would reach the slow, denormal numbers.
        new = simd.if_below(simd.maximum(new, new * -1.0), 1e-12, 0.0, new)
        simd.store(reservoir_state, j, units - j, new)


@exact_kernel
def _run(
    scaled: Floats32, timing: Array, weights: Weights, reservoir_state: Floats32, states: Floats32
) -> None:
    for i in range(len(scaled)):
        step(scaled[i], timing[i].gap, weights, reservoir_state, i)
        for j in range(len(reservoir_state)):
            states[i, j] = reservoir_state[j]
