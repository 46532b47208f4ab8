"""Which states the machine has: the online visualisation neural gas."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from topostream.arrays import Array, Floats, Floats32, Ints, nullable
from topostream.kernels.jit import Direct, exact_kernel, one_thread
from topostream.maps.base import sample_loop
from topostream.maps.base.map import Map
from topostream.maps.base.sample_loop import LoopInputs, MapArrays
from topostream.maps.base.training_set import draw
from topostream.maps.oving import neural_gas
from topostream.maps.oving.nearest_nodes import MOST_NODES, Layout, blend
from topostream.maps.shared.linalg import posed, principal_axes
from topostream.persistence.state_format import StateFormat
from topostream.preprocessing.scaling import Scaler
from topostream.samples import Samples
from topostream.schema.maps import OvingOptions

# Steps in a round of learning: of the nodes, of the layout in use, and of the layout on trial.
_GAS_STEPS = 96
_LAYOUT_STEPS = 32
_TRIAL_STEPS = 128
_RATE = 0.2
_WIDTH = 1.5
# A trial layout takes this many steps a node, with its rate falling between these.
_FIRST_TRIAL = 6
_TRIAL = 24
_TRIAL_RATES = (0.5, 0.05)
# A trial begins once this share of the nodes is reseated, and wins by this share of the error.
_CHANGED = 0.125
_MARGIN = 0.1
_SURVEY_EVERY = 32
# A sample leaves the map at `_TAIL_MARGIN` times the distance exceeded by this share of samples.
_TAIL = 0.01
_TAIL_MARGIN = 1.2
_TAIL_RATE = 0.05
# Readings within this many standard deviations of a node are in range, however rare its state.
_NODE_RADIUS = 1.0
_ALIGNED_BY = 512
_LIFETIME = 30
# Neighbouring states drawn this many times further apart than they are lie across a tear.
_TEAR = 3.0
# `fit` takes turns at this many steps of the nodes and of their positions.
_TURN = 8
# The mobility of nodes on trial.
_FREE = np.ones(MOST_NODES, np.float32)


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
    When enough have moved, a fresh layout is worked out beside the one in use, and replaces it,
    aligned, if it keeps neighbours better. The paper does not place samples: see `blend`.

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

    lifelong = True
    withholds_faults = True

    state_format = StateFormat(
        "oving map",
        {
            "_codebook": "_codebook",
            "_layouts": "_layouts",
            "_mobility": "_mobility",
            "_spacing": "_spacing",
            "_ages": "_ages",
            "_usage": "_usage",
            "_usual": "_usual_distance",
            "_rounds": "_rounds",
            "_reseated": "_reseated",
            "_trial_left": "_trial_left",
            "_trial_length": "_trial_length",
            "_lifetime": "_lifetime",
            "tail_distance": "_tail_distance",
        },
        version=2,
        migrations={1: lambda state: state | {"tail_distance": np.array([state["_usual"]])}},
    )

    _codebook: Floats32  # (channels, nodes) standardised
    _layouts: Floats32  # (4, nodes): rows 0 and 1 are the layout in use, 2 and 3 the one on trial
    _mobility: Floats32  # (nodes,) each node's share of the learning rate
    _spacing: Floats32  # (nodes,), from `neural_gas.survey`
    _ages: Array  # (nodes, nodes) ages of the edges
    _usage: Floats  # (3, nodes), from `neural_gas.adapt`
    _usual_distance: float  # a sample further than this from every node is drawn off the map
    _tail_distance: Floats  # (1,) running quantile of new samples' distance to the nearest node
    _rounds: int
    _reseated: int  # nodes moved to a busier region since the last trial began
    _trial_left: int  # steps
    _trial_length: int
    _lifetime: float  # older edges are not shown

    @property
    def nodes(self) -> Floats:
        """(nodes, channels) typical readings."""
        return self._scaler.readings(self._codebook.T)

    @property
    def positions(self) -> Floats:
        """(nodes, 2) places of the nodes."""
        return posed(self._layouts[:2].T, self._layout_anchor.pose)

    @property
    def edges(self) -> Ints:
        """(edges, 2) pairs of neighbouring nodes."""
        ages = self._ages.astype(np.int16)
        return np.argwhere(np.triu(ages + ages.T <= min(self._lifetime, neural_gas.NO_EDGE - 1), 1))

    def fit(self, values: ArrayLike, schedule: Schedule | None = None) -> Self:
        """Forget everything, and train on all of `values` as the paper does."""
        self._schedule = schedule or Schedule()
        return super().fit(values)

    def _start(self) -> None:
        nodes = self.options.nodes
        rows = self._rng.permutation(max(len(self._memory), nodes))[:nodes] % len(self._memory)
        vectors = np.nan_to_num(self._scaler.scaled(self._memory.values[rows]))
        vectors += 1e-3 * self._rng.standard_normal(vectors.shape, np.float32)
        self._codebook = np.ascontiguousarray(vectors.T)
        self._layouts = np.zeros((4, nodes), np.float32)
        self._mobility = np.ones(nodes, np.float32)
        self._spacing = np.zeros(nodes, np.float32)
        self._ages = np.full((nodes, nodes), neural_gas.NO_EDGE, np.uint8)
        self._lifetime = _LIFETIME
        self._usage = np.zeros((3, nodes))
        self._rounds = 0
        self._tail_distance = np.array([np.inf])
        drawn = self._memory.draw(self._rng, 3 * nodes)
        self._adapt(self._scaler.scaled(self._memory.values, drawn), _RATE, _WIDTH)
        self._begin_trial(_FIRST_TRIAL)
        while self._trial_left:
            self._continue_trial()
        self._layouts[:2] = self._layouts[2:]
        self._reseated = nodes
        self._survey()

    def _project(self, features: Floats32, samples: Samples) -> Floats32:
        places = np.empty((len(features), 2), np.float32)
        layout = self._codebook, self._layouts, self._spacing, self._usual_distance
        _place(features, samples.values, layout, places)
        return places

    def _advance(self, inputs: LoopInputs, arrays: MapArrays) -> int:
        layout = self._codebook, self._layouts, self._spacing, self._usual_distance
        return _advance.call(inputs, arrays, layout, self._tail_distance)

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
            self.options.reach * nodes,
            self._mobility,
            self._codebook,
            self._layouts,
            self._ages,
            self._usage,
            np.empty((_GAS_STEPS, len(self._imputed)), np.float32),
        )
        if self._trial_left:
            self._continue_trial()
            if not self._trial_left:
                self._judge_trial()
        elif self._reseated >= _CHANGED * nodes:
            with one_thread():
                self._begin_trial(_TRIAL)
        self._rounds += 1
        if self._rounds % _SURVEY_EVERY == 0:
            self._survey()

    def _refit(self, old: Scaler) -> None:
        self._codebook = np.ascontiguousarray(self._scaler.carried(self._codebook.T, old).T)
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
        self._layouts[:] = self._rng.standard_normal(self._layouts.shape)
        model = self._mobility, self._codebook, self._layouts
        for turn, (rate, width, lifetime, layout_rate, layout_width) in stages:
            winners = self._adapt(rows[turn], rate, width)
            neural_gas.expire(self._ages, winners, lifetime)
            if not plan.offline:
                neural_gas.arrange(winners, layout_rate, layout_width, *model)
        winners, self._usage = self._winners(rows)
        for turn, (*_, layout_rate, layout_width) in stages if plan.offline else ():
            neural_gas.arrange(winners[turn], layout_rate, layout_width, *model)
        self._mobility[:] = neural_gas.STILL
        self._reseated = 0
        self._lifetime = plan.lifetime
        self._survey()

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

    def _survey(self) -> float:
        """Measure the usual distance and the spacing again. Return the layout's error."""
        error = self._usage[neural_gas.ERROR].sum()
        wins = self._usage[neural_gas.WINS].sum()
        mean = error / wins
        # Unbounded, it would grow on a drifting stream until nothing left the map, and shrink to
        # nothing on a constant one.
        self._usual_distance = float(
            min(max(_TAIL_MARGIN * self._tail_distance[0], mean + 0.5), 3 * mean + 0.5)
        )
        self._tail_distance[0] = self._usual_distance / _TAIL_MARGIN
        self._scaler.cover(self._codebook, _NODE_RADIUS)
        return neural_gas.survey(self._codebook, self._layouts[:2], self._spacing)

    def _begin_trial(self, steps_per_node: int) -> None:
        """Start a fresh layout from the principal axes, beside the one in use."""
        vectors = self._codebook.T - self._codebook.mean(axis=1)
        self._layouts[2:] = (vectors @ principal_axes(vectors, 2)).T
        self._trial_length = steps_per_node * self.options.nodes
        self._trial_left = self._trial_length
        self._reseated = 0

    def _continue_trial(self) -> None:
        nodes = self.options.nodes
        reach = self.options.reach
        first, last = _TRIAL_RATES
        count = min(_TRIAL_STEPS, self._trial_left)
        left = self._trial_left / self._trial_length
        rate = last * (first / last) ** left
        width = nodes * reach * max(0.5 / reach, 1) ** left
        pivots = draw(self._rng, count, nodes)
        neural_gas.arrange(pivots, rate, width, _FREE[:nodes], self._codebook, self._layouts[2:])
        self._trial_left -= count

    def _judge_trial(self) -> None:
        """Switch to the layout on trial if it keeps neighbours clearly better."""
        error = neural_gas.survey(self._codebook, self._layouts[2:], self._spacing)
        if error < (1 - _MARGIN) * self._survey() - 0.001:
            # Aligned by samples, not nodes: the eye follows where the time is spent.
            values = self._memory.values[self._memory.spread(_ALIGNED_BY)]
            before = posed(self._place_independently(values)[1], self._layout_anchor.pose)
            self._layouts[:2] = self._layouts[2:]
            self._survey()
            with one_thread():
                self._new_layout(self._alignment(self._place_independently(values)[1], before))


@exact_kernel
def _place(rows: Floats32, readings: Floats, layout: Layout, places: Floats32) -> None:
    for i in range(len(rows)):
        places[i, 0], places[i, 1], _ = blend(rows[i], readings[i], layout)


@Direct
def _advance(inputs: LoopInputs, arrays: MapArrays, layout: Layout, tail: Floats) -> int:
    values = inputs[sample_loop.VALUES]
    row = arrays[sample_loop.ROW]
    for i in sample_loop.rows(inputs):
        sample_loop.scale(inputs, arrays, i)
        x, y, distance = blend(row, values[i], layout)
        if inputs[sample_loop.ROOM] and not sample_loop.is_outlier(inputs, i):
            tail[0] *= 1.0 + _TAIL_RATE * ((distance > tail[0]) - _TAIL)
        x, y = sample_loop.posed(arrays, x, y)
        if sample_loop.finish(inputs, arrays, i, x, y, row):
            return i + 1
    return len(values)
