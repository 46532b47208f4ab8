"""Which states the machine has: the online visualisation neural gas."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from topostream.arrays import Array, Floats, Floats32, Ints, nullable
from topostream.kernels.jit import one_thread
from topostream.maps.base.map import Map
from topostream.maps.base.sample_loop import LoopInputs, MapArrays
from topostream.maps.oving import neural_gas
from topostream.maps.oving.blend import measure_spacing
from topostream.maps.oving.fresh_layout import fresh_layout, layout_error, node_distances
from topostream.maps.oving.landmarks import Landmarks
from topostream.maps.oving.placement import Layout
from topostream.maps.oving.stream import advance, place_all
from topostream.maps.shared.alignment import aligned
from topostream.maps.shared.linalg import posed
from topostream.persistence.codec import State
from topostream.persistence.state_format import Field, StateFormat
from topostream.preprocessing.scaling import Scaler
from topostream.samples import Samples
from topostream.schema.maps import OvingOptions

# Steps in a round of learning: of the nodes, and of their positions.
_GAS_STEPS = 96
_LAYOUT_STEPS = 32
_RATE = 0.2
_WIDTH = 1.5
_LAYOUT_RATE = 0.1
# The first layout, and a later one, take this many steps a node.
_FIRST_STEPS = 16
_FRESH_STEPS = 32
# Every so many rounds a fresh layout is tried, if this share of the nodes has been reseated. It
# wins by this share of the error.
_REVIEW_EVERY = 32
_CHANGED = 0.125
_MARGIN = 0.2
# A drifting stream unrolls its path, which would soon dwarf the rest of the map. So one is also
# tried once the layout has grown by this factor, and wins if it is smaller by as much.
_SPRAWL = 2.0
# Every so many rounds that is checked, and the usual range is widened to take in the nodes.
_GLANCE_EVERY = 4
# A sample leaves the map at this many times `_tail_distance`.
_TAIL_MARGIN = 1.2
# Readings within this many standard deviations of a node are in range, however rare its state.
_NODE_RADIUS = 1.0
# A fresh layout is aligned by up to so many remembered samples, but for the latest.
_ALIGNED_BY = 256
_LATEST = 500
_LIFETIME = 30
# Neighbouring states drawn this many times further apart than they are lie across a tear.
_TEAR = 3.0
# `fit` takes turns at this many steps of the nodes and of their positions.
_TURN = 8


@dataclass(frozen=True)
class Schedule:
    """How `Oving.fit` trains. Each pair is a first and last value, passed through geometrically.

    The defaults of epsilon, lambda and T are the paper's; it sets the rest for each data set.
    """

    rate: tuple[float, float] = (0.3, 0.001)  # epsilon
    width: tuple[float, float] = (30.0, 0.01)  # lambda
    lifetime: float = 200.0  # T at the end; it rises from `first_lifetime`
    layout_rate: tuple[float, float] = (0.3, 0.1)  # alpha
    layout_width: tuple[float, float] | None = None  # sigma; from 0.6 of the nodes to `reach`
    epochs: int | None = None  # by default, enough for 200 steps a node
    offline: bool = False  # place the nodes only once they are trained
    first_lifetime: float = 20.0


def _add_landmarks(state: State) -> State:
    """Version 2 had no landmarks, and kept a second layout on trial, which is given up."""
    positions = state["_layouts"][:2].copy()
    return state | {"positions": positions, "width": float(np.ptp(positions)), "landmarks": None}


class Oving(Map[OvingOptions]):
    """A neural gas whose nodes are laid out on a plane as they learn.

        w_j += epsilon exp(-r_j / lambda) (x - w_j)
        z_j += alpha exp(-s_j / sigma) (1 - d_j / D_j) (z* - z_j)

    Nodes w are typical samples, and r ranks them by distance from the sample x. Each has a
    position z, which s ranks by distance D from the winner's, z*; d is their distance in the
    data. An edge joins the two nearest nodes of a sample. sigma is `reach` times the nodes.

    The paper's rates fall to nothing over a finished data set, as they do in `fit`. On a stream
    x is drawn from the training set, half the time from its newest rows; each node slows down until
    it is needed elsewhere; and an edge's lifetime is fixed, as there is no end for it to rise to.
    When enough have moved, a fresh layout is worked out, and replaces the one in use, aligned, if
    it keeps neighbours better. The paper does not place samples: see `place` and `Landmarks`.

    The training set reaches back over the stream's whole life, so a state keeps some nodes long
    after its last visit. A brief fault is kept out of it, and so stays off the map.

    Data that will not lie flat is torn, so like states can be drawn apart, joined by a long edge.

    Estévez and Figueroa, "Online data visualization using the neural gas network".

    Parameters
    ----------
    seed, period : As for `Map`.
    **options : The fields of `topostream.schema.maps.OvingOptions`.

    >>> rng = np.random.default_rng(0)
    >>> states = rng.normal(0, 5, (3, 6))
    >>> readings = states[rng.integers(3, size=2000)] + rng.normal(size=(2000, 6))
    >>> a, b, near_a = Oving(nodes=70, seed=1).partial_fit(readings).transform(
    ...     [states[0], states[1], states[0] + 0.3]
    ... )
    >>> bool(np.hypot(*(a - b)) > 5 * np.hypot(*(a - near_a)))
    True
    """

    learns_after = 12
    lifelong = True
    withholds_faults = True

    state_format = StateFormat(
        "oving map",
        {
            "_codebook": "_codebook",
            "positions": "_positions",
            "_mobility": "_mobility",
            "_spacing": "_spacing",
            "_ages": "_ages",
            "_usage": "_usage",
            "_usual": "_usual_distance",
            "_rounds": "_rounds",
            "_reseated": "_reseated",
            "_lifetime": "_lifetime",
            "tail_distance": "_tail_distance",
            "width": "_fresh_width",
            "landmarks": Field("_landmarks", Landmarks),
        },
        version=3,
        migrations={
            1: lambda state: state | {"tail_distance": np.array([state["_usual"]])},
            2: _add_landmarks,
        },
    )

    _codebook: Floats32  # (channels, nodes) standardised
    _positions: Floats32  # (2, nodes) before the pose
    _landmarks: Landmarks
    _mobility: Floats32  # (nodes,) each node's share of the learning rate
    _spacing: Floats32  # (nodes,), from `measure_spacing`
    _ages: Array  # (nodes, nodes) ages of the edges
    _usage: Floats  # (3, nodes), from `neural_gas.adapt`
    _usual_distance: float  # a sample further than this from every anchor is drawn off the map
    _tail_distance: Floats  # (1,) running quantile of new samples' distance to the nearest node
    _rounds: int
    _reseated: int  # nodes moved to a busier region since a fresh layout was last tried
    _fresh_width: float  # that layout's
    _lifetime: float  # older edges are not shown

    @property
    def nodes(self) -> Floats:
        """(nodes, channels) typical readings."""
        return self._scaler.readings(self._codebook.T)

    @property
    def positions(self) -> Floats:
        """(nodes, 2) places of the nodes."""
        return posed(self._positions.T, self._layout_anchor.pose)

    @property
    def edges(self) -> Ints:
        """(edges, 2) pairs of neighbouring nodes."""
        ages = self._ages.astype(np.int16)
        return np.argwhere(np.triu(ages + ages.T <= min(self._lifetime, neural_gas.NO_EDGE - 1), 1))

    def fit(self, values: ArrayLike, schedule: Schedule | None = None) -> Self:
        """Forget everything, and train on all of `values` as the paper does."""
        self._schedule = schedule or Schedule()
        return super().fit(values)

    @classmethod
    def from_state(cls, state: State) -> Self:
        map_ = super().from_state(state)
        if map_.layout:
            map_._codebook = aligned(map_._codebook)
            if map_._landmarks is None:
                map_._clear_landmarks()
        return map_

    def _start(self) -> None:
        nodes = self.options.nodes
        rows = self._rng.permutation(max(len(self._memory), nodes))[:nodes] % len(self._memory)
        vectors = np.nan_to_num(self._scaler.scaled(self._memory.values[rows]))
        vectors += 1e-3 * self._rng.standard_normal(vectors.shape, np.float32)
        self._codebook = aligned(vectors.T)
        self._mobility = np.ones(nodes, np.float32)
        self._spacing = np.zeros(nodes, np.float32)
        self._ages = np.full((nodes, nodes), neural_gas.NO_EDGE, np.uint8)
        self._lifetime = _LIFETIME
        self._usage = np.zeros((3, nodes))
        self._rounds = 0
        self._tail_distance = np.array([np.inf])
        drawn = self._memory.draw(self._rng, 3 * nodes)
        self._adapt(self._scaler.scaled(self._memory.values, drawn), _RATE, _WIDTH)
        self._positions = self._fresh_layout(node_distances(self._codebook), _FIRST_STEPS)
        self._fresh_width = _width(self._positions)
        self._reseated = nodes
        self._measure()
        self._clear_landmarks()

    @property
    def _layout(self) -> Layout:
        nodes = self._codebook, self._positions, self._spacing
        return *nodes, self._landmarks.values, self._landmarks.places, self._usual_distance

    def _project(self, features: Floats32, samples: Samples) -> Floats32:
        places = np.empty((len(features), 2), np.float32)
        place_all(features, samples.values, self._layout, places)
        return places

    def _advance(self, inputs: LoopInputs, arrays: MapArrays) -> int:
        return advance.call(
            inputs,
            arrays,
            self._layout,
            self._landmarks.arrays,
            self._tail_distance,
            self._mobility,
        )

    def _learn(self) -> None:
        nodes = self.options.nodes
        # A young map has nodes enough for all it has seen, and a few newest rows would drag it.
        recent = self._memory.seq[: None if self._memory.age >= self.capacity else 0]
        self._reseated += neural_gas.learn.call(
            self._rng.random(_GAS_STEPS + _LAYOUT_STEPS),
            self._memory.values,
            recent,
            self._scaler.table,
            _RATE,
            _WIDTH,
            _LAYOUT_RATE,
            self.options.reach * nodes,
            self._mobility,
            self._codebook,
            self._positions,
            self._ages,
            self._usage,
            (self._landmarks.values, self._landmarks.places, len(self._landmarks)),
            np.empty((_GAS_STEPS, len(self._imputed)), np.float32),
        )
        self._rounds += 1
        due = False
        if self._rounds % _REVIEW_EVERY == 0:
            self._measure()
            due = self._reseated >= _CHANGED * nodes
        if self._rounds % _GLANCE_EVERY == 0:
            self._scaler.cover(self._codebook, _NODE_RADIUS)
            due |= _width(self._positions) > _SPRAWL * self._fresh_width
        if due:
            with one_thread():
                self._try_fresh_layout()

    def _refit(self, old: Scaler) -> None:
        self._codebook[:] = self._scaler.carried(self._codebook.T, old).T
        self._landmarks.rescale(self._scaler, old)
        self._scaler.cover(self._codebook, _NODE_RADIUS)

    def _fit(self) -> None:
        plan = self._schedule
        nodes = self.options.nodes
        rows = self._scaler.scaled(self._memory.values)
        epochs = plan.epochs or -(-200 * nodes // len(rows))
        order = np.concatenate([self._rng.permutation(len(rows)) for _ in range(epochs)])
        turns = np.array_split(order, -(-len(order) // _TURN))
        widths = plan.layout_width or (0.6 * nodes, self.options.reach * nodes)
        lifetimes = plan.first_lifetime, plan.lifetime
        first, last = np.array([plan.rate, plan.width, lifetimes, plan.layout_rate, widths]).T
        stages = list(zip(turns, np.geomspace(first, last, len(turns)).tolist(), strict=True))
        self._positions[:] = self._rng.standard_normal(self._positions.shape)
        pivots = self._codebook, self._positions
        model = self._mobility, *pivots
        for turn, (rate, width, lifetime, layout_rate, layout_width) in stages:
            winners = self._adapt(rows[turn], rate, width)
            neural_gas.expire(self._ages, winners, lifetime)
            if not plan.offline:
                neural_gas.arrange(winners, *pivots, layout_rate, layout_width, *model)
        winners, self._usage = self._winners(rows)
        for turn, (*_, layout_rate, layout_width) in stages if plan.offline else ():
            neural_gas.arrange(winners[turn], *pivots, layout_rate, layout_width, *model)
        self._mobility[:] = neural_gas.STILL
        self._fresh_width = _width(self._positions)
        self._reseated = 0
        self._lifetime = plan.lifetime
        self._measure()

    def _drawing(self) -> dict[str, Any]:
        places = self.positions
        source, target = self.edges.T
        remembered = self._scaler.scaled(self._memory.values)
        weights = self._winners(remembered)[1][neural_gas.WINS] / len(remembered)
        nodes = zip(places.round(4).tolist(), weights.tolist(), nullable(self.nodes), strict=True)
        apart = np.linalg.norm(self._codebook[:, source] - self._codebook[:, target], axis=0)
        tears = np.hypot(*(places[source] - places[target]).T) > _TEAR * apart + 0.1
        edges = zip(source.tolist(), target.tolist(), tears.tolist(), strict=True)
        return {
            "nodes": [{"x": x, "y": y, "weight": w, "values": v} for (x, y), w, v in nodes],
            "edges": [{"source": s, "target": t, "tear": tear} for s, t, tear in edges],
        }

    def _adapt(self, rows: Floats32, rate: float, width: float) -> Ints:
        winners = np.empty(len(rows), np.int64)
        neural_gas.adapt(
            rows, rate, width, self._mobility, self._codebook, self._ages, self._usage, winners
        )
        return winners

    def _winners(self, rows: Floats32) -> tuple[Ints, Floats]:
        """Each row's nearest node, and the nodes' usage by these rows alone. Nothing changes."""
        winners = np.empty(len(rows), np.int64)
        usage = np.zeros_like(self._usage)
        model = self._mobility, self._codebook.copy(), self._ages.copy()
        neural_gas.adapt(rows, 0.0, 0.1, *model, usage, winners)
        return winners, usage

    @property
    def _mean_distance(self) -> float:
        """From a remembered sample to the nearest node."""
        return float(self._usage[neural_gas.ERROR].sum() / self._usage[neural_gas.WINS].sum())

    def _clear_landmarks(self) -> None:
        self._landmarks = Landmarks(len(self._codebook), self._mean_distance)

    def _measure(self) -> None:
        """Measure the spacing, the usual distance and the usual range again."""
        measure_spacing(self._positions, self._spacing)
        mean = self._mean_distance
        # Unbounded, it would grow on a drifting stream until nothing left the map, and shrink to
        # nothing on a constant one.
        self._usual_distance = float(
            min(max(_TAIL_MARGIN * self._tail_distance[0], mean + 0.5), 3 * mean + 0.5)
        )
        self._tail_distance[0] = self._usual_distance / _TAIL_MARGIN
        self._scaler.cover(self._codebook, _NODE_RADIUS)

    def _fresh_layout(self, distances: Floats32, steps: int) -> Floats32:
        return fresh_layout(self._codebook, distances, self.options.reach, steps, self._rng)

    def _try_fresh_layout(self) -> None:
        """Switch to a fresh layout if it keeps neighbours clearly better, or is much smaller."""
        self._reseated = 0
        distances = node_distances(self._codebook)
        fresh = self._fresh_layout(distances, _FRESH_STEPS)
        to_beat = (1 - _MARGIN) * layout_error(distances, self._positions) - 0.001
        self._fresh_width = _width(fresh)
        sprawls = _width(self._positions) > _SPRAWL * self._fresh_width
        if sprawls or layout_error(distances, fresh) < to_beat:
            values = self._memory.values[self._aligning_rows()]
            before = posed(self._place_independently(values)[1], self._layout_anchor.pose)
            self._positions = fresh
            measure_spacing(fresh, self._spacing)
            self._landmarks.move_to(self._layout)
            self._new_layout(self._alignment(self._place_independently(values)[1], before))

    def _aligning_rows(self) -> Ints:
        """Samples, not nodes: the eye follows where the time is spent.

        The latest are left out if that leaves enough. They may lie along an unrolled path, whose
        leverage would turn the rest of the map.
        """
        rows = self._memory.spread(_ALIGNED_BY)
        seq = self._memory.seq[rows]
        earlier = rows[seq < seq.max() - _LATEST]
        return earlier if 8 * len(earlier) >= _ALIGNED_BY else rows


def _width(positions: Floats32) -> float:
    """It is never so small that the jitter of nodes that coincide could count as growth."""
    return max(float(np.ptp(positions, axis=1).max()), 1.0)
