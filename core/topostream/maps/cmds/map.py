"""How this cycle compares with other cycles: constrained multidimensional scaling."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from topostream.arrays import Array, Floats, Floats32, Ints
from topostream.kernels.jit import Direct, exact_kernel, inlined
from topostream.maps.base import sample_loop
from topostream.maps.base.map import Map
from topostream.maps.base.sample_loop import LoopInputs, MapArrays
from topostream.maps.cmds.cycle_report import CycleReport
from topostream.maps.cmds.cycle_store import SLACK, CycleStore, Running, gather, samples_per_cycle
from topostream.maps.cmds.embedding_error import EmbeddingError, embedding_error
from topostream.maps.cmds.nystroem import Landmarks
from topostream.maps.cmds.solver import Solution, bin_means, solve
from topostream.persistence.state_format import Field, StateFormat
from topostream.preprocessing.scaling import Scaler
from topostream.samples import Samples
from topostream.schema.maps import CmdsOptions
from topostream.schema.views import CycleDetail, Cycles

_SHOWN = 30
# Scales must come from whole cycles, however many samples those have.
_REMEMBERED_CYCLES = 30
# A refit uses whole cycles, spread over the store, up to about this many bins and values.
_ROWS = 4096
_VALUES = 2**17
_FEWEST_ROWS = 8
_STEPS = 400
_FIT_STEPS = 20_000
_FIT_BINS = 1024
# The answer least like the present one must be better by this share to replace it.
_MARGIN = 0.05


class Cmds(Map[CmdsOptions]):
    """min |K - Z Z' - W W'|^2, where Z is the same for all samples at one phase of the period.

    K is the centred Gram matrix of the samples. Z takes up what every cycle has in common, and
    is then replaced by the phase as the map's x. W is its y, so each cycle is a curve, and an
    odd cycle is a curve apart. No Gram matrix is formed: W = phi . a + offset[phase], where phi
    is a sample's features (see `Landmarks`). On a stream the data are the stored cycles, averaged
    in bins of phase; `fit` uses every sample, at its own phase.

    W is one direction, so it misses a change at right angles to it. It says little until
    several cycles have been seen, and nothing if the period is wrong.

    Blanchart and Depecker, "A nonlinear semantic-preserving projection approach to visualize
    multivariate periodical time series". Its Algorithm 1 has misprints; this follows its
    equations 6, 7 and 11 to 13.

    Parameters
    ----------
    seed, period : As for `Map`.
    **options : The fields of `topostream.schema.maps.CmdsOptions`.

    >>> rng = np.random.default_rng(0)
    >>> day = np.sin(np.arange(24 * 30) * 2 * np.pi / 24)[:, None] + rng.normal(0, 0.1, (720, 3))
    >>> day[24 * 25 : 24 * 26] += 2
    >>> cycles = Cmds(period=24).partial_fit(day).cycles().cycles
    >>> max(cycles, key=lambda curve: curve.outlierness).cycle
    25
    """

    capacity = 512

    state_format = StateFormat(
        "cmds map",
        {
            "_store": Field("_store", CycleStore),
            "_landmarks": Field("_landmarks", Landmarks),
            "_weights": "_weights",
            "_offsets": "_offsets",
            "_z": "_z",
            "_typical": "_typical",
        },
    )

    _store: CycleStore
    _landmarks: Landmarks
    _weights: Floats32  # (terms,) a
    _offsets: Floats  # (bins,)
    _z: Floats  # (bins,)
    _typical: Floats32  # (bins, channels) mean scaled readings, which stand in for missing ones

    def cycles(
        self,
        start: float | None = None,
        end: float | None = None,
        phase_from: float = 0.0,
        phase_to: float = 1.0,
    ) -> Cycles:
        """The stored cycles that touch a range of times, compared over a range of phases.

        `phase_from` above `phase_to` wraps round, as a night shift does.
        """
        fields = self._report(start, end, phase_from, phase_to).curves()
        return Cycles(layout=self.layout, cycles=fields.pop("curves"), **fields)

    def cycle(
        self,
        number: int,
        names: Sequence[str],
        start: float | None = None,
        end: float | None = None,
        phase_from: float = 0.0,
        phase_to: float = 1.0,
    ) -> CycleDetail | None:
        """One cycle's readings beside the nominal ones of a range; None if it is not stored."""
        return self._report(start, end, phase_from, phase_to).detail(number, names)

    def embed(self, values: ArrayLike) -> Floats:
        """As `transform`, but (Z, W): the paper's projection before Z gives way to the phase."""
        phase, height = self.transform(values).T.astype(np.float64)
        return np.column_stack([self._z[_bins(phase, len(self._z))], height])

    def embedding_error(self, values: ArrayLike) -> EmbeddingError:
        """What `embed` loses of these samples, beside the least that any two coordinates would.

        Samples with a missing value are left out.
        """
        places = self.embed(values)
        table = Samples.evenly_spaced(values).values
        whole = np.flatnonzero(np.isfinite(table).all(axis=1))
        if not len(whole):
            raise ValueError("expected a sample with no missing value, got none")
        terms = self._landmarks.terms(self._scaler.scaled(table, whole))
        features = terms.astype(np.float64)
        if not self._linear:
            features = features @ self._landmarks.basis(terms)
        return embedding_error(features, places[whole])

    def _set_options(self, options: CmdsOptions) -> None:
        super()._set_options(options)
        self._linear = options.kernel == "linear"

    def _horizon(self, baseline: Samples) -> int:
        return min(
            max(self.options.horizon, _REMEMBERED_CYCLES * samples_per_cycle(baseline)), 10**9
        )

    def _prepare(self, samples: Samples, widened: bool) -> None:
        if widened:
            self._store.widen(samples.values.shape[1])
        else:
            self._store = CycleStore(samples_per_cycle(samples), samples.values.shape[1])
            self._store.add(samples)

    def _narrow(self, kept: Ints) -> None:
        self._store.narrow(kept)

    def _advance(self, inputs: LoopInputs, arrays: MapArrays) -> int:
        if not self._linear:
            # Cycles are drawn even while the projection is frozen.
            self._store.add(self._block(inputs))
            return super()._advance(inputs, arrays)
        reached, cycle_ended = _advance.call(
            inputs, arrays, self._store.running, self._weights, self._offsets
        )
        if cycle_ended:
            self._store.close()
        return reached

    def _project(self, features: Floats32, samples: Samples) -> Floats32:
        places = np.empty((len(features), 2), np.float32)
        terms = self._landmarks.terms(features)
        _place(terms, samples.timing, self._weights, self._offsets, places)
        return places

    def _start(self) -> None:
        self._solve(*self._training_rows(), self._store.bins, _STEPS, follow=False)

    def _refit(self, old: Scaler) -> None:
        self._solve(*self._training_rows(), self._store.bins, _STEPS, follow=True)

    def _fit(self) -> None:
        period = self._period or self._store.bins
        rows = self._scaler.scaled(self._memory.values)
        phases = (self._memory.seq - 1) % period
        self._solve(rows, phases / period, min(period, _FIT_BINS), _FIT_STEPS, follow=False)

    def _alignment(self, places: Array, before: Array) -> Floats:
        """x is the phase, so all that can be aligned is which way up W is."""
        now = np.nan_to_num(places[:, 1])
        then = np.nan_to_num(before[:, 1])
        if (now - now.mean()) @ (then - then.mean()) < 0:
            self._weights = -self._weights
            self._offsets = -self._offsets
        return np.eye(3, 2)

    def _training_rows(self) -> tuple[Floats32, Floats]:
        store = self._store
        width = len(self._imputed)
        width = width if self.options.kernel == "linear" else max(width, self.options.landmarks)
        most = max(min(_ROWS, _VALUES // width) // store.bins, 8)
        # Doubling the stride keeps most of the chosen cycles from one refit to the next.
        stride = 2 ** max(math.ceil(math.log2(max(len(store), 1) / most)), 0)
        readings = store.readings(np.arange(-store.dropped % stride, len(store), stride))
        readings = readings.reshape(-1, len(self._imputed))
        known = np.flatnonzero((readings == readings) @ np.ones(len(self._imputed), np.bool_))
        if len(known) >= _FEWEST_ROWS:
            return self._scaler.scaled(readings, known), store.phases[known % store.bins]
        return self._scaler.scaled(self._memory.values), np.zeros(len(self._memory))

    def _solve(self, rows: Floats32, phases: Floats, count: int, most: int, follow: bool) -> None:
        """With `follow`, keep to the present projection's sign, and to its minimum if near best."""
        stored = _bins(phases, self._store.bins)
        typical = bin_means(rows.astype(np.float64), stored, self._store.bins)
        self._typical = typical.astype(np.float32)
        if (missing := np.isnan(rows)).any():
            rows = np.where(missing, self._typical[stored], rows)
        before = self._known_heights(rows, phases) if follow else np.zeros(len(rows))
        before -= before.mean()
        chosen = self._scaler.scaled(
            self._memory.values, self._memory.spread(self.options.landmarks)
        )
        self._landmarks = Landmarks(self.options.kernel, np.where(chosen == chosen, chosen, 0))
        terms = self._landmarks.terms(rows)
        bins = _bins(phases, count)
        basis = self._landmarks.basis(terms)
        features = terms.astype(np.float64) @ basis
        pulls = before @ features
        bin_pulls = np.bincount(bins, before, count)

        def likeness(solution: Solution) -> float:
            return float(pulls @ solution.weights + bin_pulls @ solution.offsets)

        solutions = solve(features, bins, count, most)
        closest = max(solutions, key=lambda solution: abs(likeness(solution)))
        best = min(solutions, key=lambda solution: solution.objective)
        if follow and best.objective > (1 - _MARGIN) * closest.objective:
            best = closest
        weights = basis @ best.weights
        sign = np.sign(likeness(best)) or np.sign(weights[np.abs(weights).argmax()]) or 1.0
        self._weights = (sign * weights).astype(np.float32)
        self._offsets = sign * best.offsets
        self._z = best.z

    def _heights(self, rows: Floats32, phases: Floats) -> Floats:
        """W of scaled rows. A missing value is taken as what is typical at that phase."""
        missing = np.isnan(rows)
        filled = np.where(missing, self._typical[_bins(phases, self._store.bins)], rows)
        return np.where(missing.all(axis=1), np.nan, self._known_heights(filled, phases))

    def _known_heights(self, rows: Floats32, phases: Floats) -> Floats:
        heights = np.einsum("nf,f->n", self._landmarks.terms(rows), self._weights)
        return np.asarray(heights + self._offsets[_bins(phases, len(self._offsets))])

    def _drawing(self) -> dict[str, Any]:
        return self._report(None, None, 0.0, 1.0).curves(latest=_SHOWN)

    def _report(
        self, start: float | None, end: float | None, phase_from: float, phase_to: float
    ) -> CycleReport:
        return CycleReport(
            self._store, self._scaler, self._heights, (start, end), (phase_from, phase_to)
        )


def _bins(phases: Floats, count: int) -> Ints:
    return np.minimum((phases * count + SLACK).astype(np.int64), count - 1)


@inlined
def _placed(
    terms: Floats32, phase: float, weights: Floats32, offsets: Floats
) -> tuple[float, float]:
    if math.isnan(phase):
        return np.nan, np.nan
    height = offsets[min(int(phase * len(offsets) + SLACK), len(offsets) - 1)]
    for f in range(len(weights)):
        height += terms[f] * weights[f]
    return min(phase, 1.0 - 2.0**-24), height


@exact_kernel
def _place(
    terms: Floats32, timing: Array, weights: Floats32, offsets: Floats, places: Floats32
) -> None:
    for i in range(len(terms)):
        places[i, 0], places[i, 1] = _placed(terms[i], timing[i].phase, weights, offsets)


@Direct
def _advance(
    inputs: LoopInputs, arrays: MapArrays, running: Running, weights: Floats32, offsets: Floats
) -> tuple[int, bool]:
    """With the linear kernel. It also stops, and says so, before a sample of the next cycle."""
    values = inputs[sample_loop.VALUES]
    timing = inputs[sample_loop.TIMING]
    row = arrays[sample_loop.ROW]
    for i in sample_loop.rows(inputs):
        if not gather(values[i], timing[i], running):
            return i, True
        sample_loop.scale(inputs, arrays, i)
        x, y = _placed(row, timing[i].phase, weights, offsets)
        if sample_loop.finish(inputs, arrays, i, x, y, row):
            return i + 1, False
    return len(values), False
