"""Fitting a `Model` in short steps, as a state machine that can be saved between any two.

    pending -> predictor -> summaries -> layout -> reference -> a `FitResult`

Each stage is a class that holds what has been found so far. What the fit reads, its `FitInputs`,
is not saved with it: the map keeps that unchanged until the fit ends.

A map takes one step for each sample, so the number of steps decides at which sample the new model
takes over. Changing it changes the points.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from topostream.arrays import Array, Bools, Floats, Ints
from topostream.maps.probabilistic.divergences import typical_of
from topostream.maps.probabilistic.network_fit import NetworkFit
from topostream.maps.residual.distributions import Distributions, Metric, taken
from topostream.maps.residual.layout import Layout, network_fit
from topostream.maps.residual.model import WINDOW_SCORE, Model
from topostream.maps.residual.predictor import Predictor
from topostream.maps.residual.predictor_fit import ORDERS, PredictorFit, folds_of
from topostream.maps.residual.regression import FOLDS
from topostream.maps.residual.summaries import WindowSummaries
from topostream.maps.residual.surprise import STATISTICS, STRANGE
from topostream.maps.residual.windowing import LAGS
from topostream.maps.shared.stepwise import evenly, repeatable
from topostream.persistence.codec import State
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import Converter, Field, StateFormat
from topostream.schema.maps import ResidualOptions

_CENTRES = 128
# One step summarises about this many residuals, from no more than so many windows.
_RESIDUALS_PER_STEP = {"simple": 10_000, "compound": 2500}
_WINDOWS_PER_STEP = 16
_PROVISIONAL_ORDERS = (4,)
_SUMMARY_LIST = Converter(
    lambda parts: [part.state() for part in parts],
    lambda states: [WindowSummaries.from_state(state) for state in states],
)


@dataclass(frozen=True)
class FitInputs:
    """What a fit reads.

    Parameters
    ----------
    windows : (n, LAGS + length, channels) readings. All are laid out.
    usual : (n,) which of them to learn as usual.
    options : The map's options.
    seed : For the predictor's random choices.
    previous : The model whose layout to go on from. With None the fit is a provisional one, which
        tries only one order of predictor.
    """

    windows: Floats
    usual: Bools
    options: ResidualOptions
    seed: int
    previous: Model | None = None

    @property
    def length(self) -> int:
        return int(self.windows.shape[1]) - LAGS


class FitResult(NamedTuple):
    """A model, with a `WINDOW_SCORE` and a distribution for each window that it was fitted to."""

    model: Model
    window_scores: Array
    distributions: Distributions


class Stage(Saved, ABC):
    """A fit in progress. `Pending(inputs)` begins one."""

    name: ClassVar[str]
    # The inputs are not saved.
    state_format = StateFormat("model fit", {})

    def __init__(self, inputs: FitInputs) -> None:
        self._inputs = inputs

    @abstractmethod
    def step(self) -> "Stage | FitResult":
        """Do a few milliseconds of the work. Return the stage to go on with, or the result."""

    def run(self) -> FitResult:
        """Take all the remaining steps."""
        current: Stage | FitResult = self
        with repeatable():
            while isinstance(current, Stage):
                current = current.step()
        return current


class Pending(Stage):
    """No step has been taken yet. With no windows, the previous model is the result."""

    name = "pending"

    def step(self) -> Stage | FitResult:
        inputs = self._inputs
        if inputs.previous and not len(inputs.windows):
            return FitResult(inputs.previous, np.zeros(0, WINDOW_SCORE), {})
        return _PredictorStage(inputs).step()


class _PredictorStage(Stage):
    """Fits the predictor to the usual windows."""

    name = "predictor"
    state_format = StateFormat("predictor stage", {"fit": Field("_fit", PredictorFit)})

    def __init__(self, inputs: FitInputs) -> None:
        super().__init__(inputs)
        orders = ORDERS if inputs.previous else _PROVISIONAL_ORDERS
        common = not inputs.options.standardise
        self._fit = PredictorFit(inputs.usual, inputs.length, common, orders, inputs.seed)

    def step(self) -> Stage:
        if self._fit.step(self._inputs.windows):
            return _SummariesStage(self._inputs, self._fit.predictor)
        return self


class _SummariesStage(Stage):
    """Summarises the residuals of all the windows, a few windows in each step."""

    name = "summaries"
    state_format = StateFormat(
        "summaries stage",
        {"predictor": Field("_predictor", Predictor), "parts": Field("_parts", _SUMMARY_LIST)},
    )

    def __init__(self, inputs: FitInputs, predictor: Predictor) -> None:
        super().__init__(inputs)
        self._predictor = predictor
        self._parts: list[WindowSummaries] = []

    def step(self) -> Stage:
        inputs = self._inputs
        count, _, channels = inputs.windows.shape
        size = _RESIDUALS_PER_STEP[inputs.options.noise] // (inputs.length * channels)
        done = sum(len(part.spreads) for part in self._parts)
        rows = slice(done, done + min(max(size, 1), _WINDOWS_PER_STEP))
        windows = inputs.windows[rows]
        part = WindowSummaries.of(windows, self._predictor, inputs.options, self._folds[rows])
        self._parts.append(part)
        if rows.stop < count:
            return self
        return _LayoutStage(inputs, self._predictor, WindowSummaries.joined(self._parts))

    @cached_property
    def _folds(self) -> Ints:
        """The fold that each sample was left out of. Unusual windows were in none."""
        usual = self._inputs.usual
        folds = np.full((len(usual), self._inputs.length), FOLDS)
        folds[usual] = folds_of(int(usual.sum()), self._inputs.length)
        return folds


class _SummarisedStage(Stage):
    """A stage that has the predictor and all the summaries, and so knows the network's centres."""

    state_format = StateFormat(
        "summarised stage",
        {
            "predictor": Field("_predictor", Predictor),
            "summaries": Field("_summaries", WindowSummaries),
        },
    )

    def __init__(self, inputs: FitInputs, predictor: Predictor, summaries: WindowSummaries) -> None:
        super().__init__(inputs)
        self._predictor = predictor
        self._summaries = summaries

    @cached_property
    def _usual(self) -> Bools:
        """(windows,): the usual ones that have enough residuals, or all usual ones if none has."""
        measured = self._inputs.usual & ~np.isnan(self._summaries.spreads)
        return measured if measured.any() else self._inputs.usual

    @cached_property
    def _centres(self) -> Ints:
        """The windows that are the centres of the network's basis functions."""
        candidates = np.flatnonzero(self._usual | ~np.isnan(self._summaries.spreads))
        return np.asarray(candidates[evenly(len(candidates), _CENTRES)])


class _LayoutStage(_SummarisedStage):
    """Lays the centres out.

    Its first step fits the metric, its second places the centres on the previous layout, and the
    rest fit the network.
    """

    name = "layout"
    state_format = StateFormat(
        "layout stage",
        {
            "metric": Field("_metric", Metric),
            "between": "_between",
            "start": "_start",
            "network_fit": Field("_network_fit", NetworkFit),
        },
    )

    def __init__(self, inputs: FitInputs, predictor: Predictor, summaries: WindowSummaries) -> None:
        super().__init__(inputs, predictor, summaries)
        self._metric: Metric | None = None
        # (centres, centres) dissimilarities.
        self._between = np.zeros((0, 0))
        # (centres, 2) places on the previous layout, if there is one.
        self._start: Floats | None = None
        self._network_fit: NetworkFit | None = None

    def step(self) -> Stage:
        inputs = self._inputs
        usual = self._usual[self._centres]
        if self._metric is None:
            centres = taken(self._summaries.distributions, self._centres)
            self._metric = Metric(centres, usual, inputs.length, inputs.options.spectral)
            self._between = self._metric.between(centres, centres)
            return self
        if self._network_fit is None:
            if inputs.previous:
                self._start = inputs.previous.place(self._metric.centres)
            self._network_fit = network_fit(
                inputs.options.method, self._between, usual, self._start
            )
            return self
        if not self._network_fit.step():
            return self
        spreads = np.nan_to_num(self._summaries.spreads[self._centres], nan=1.0)
        layout = Layout(self._network_fit.network, self._between, usual, spreads, self._start)
        width = typical_of(self._between[np.ix_(usual, usual)], 1 / inputs.length) / 2
        return _ReferenceStage(
            inputs, self._predictor, self._summaries, self._metric, layout, width
        )


class _ReferenceStage(_SummarisedStage):
    """Finds where each feature usually lies, some in each step, and then scores the windows."""

    name = "reference"
    state_format = StateFormat(
        "reference stage",
        {
            "metric": Field("_metric", Metric),
            "layout": Field("_layout", Layout),
            "width": "_width",
            "statistics": "_statistics",
        },
    )

    def __init__(
        self,
        inputs: FitInputs,
        predictor: Predictor,
        summaries: WindowSummaries,
        metric: Metric,
        layout: Layout,
        width: float,
    ) -> None:
        super().__init__(inputs, predictor, summaries)
        self._metric = metric
        self._layout = layout
        self._width = width
        # A column for each feature that is done.
        self._statistics = np.zeros((STATISTICS, 0))

    def step(self) -> Stage | FitResult:
        model = self._model
        values, counts = self._evidence
        in_time = self._inputs.options.by == "window"
        done = self._statistics.shape[1]
        if done < values.shape[1]:
            more = model.reference.statistics(values, counts, self._usual, in_time, first=done)
            self._statistics = np.hstack([self._statistics, more])
            return self
        model.reference.fit(self._statistics, values, in_time)
        scores = model.surprises(self._summaries, self._to_others)
        model.layout.exclude(scores["surprise"][self._centres] > STRANGE)
        scores["place"] = model.layout.place(self._to_centres)
        return FitResult(model, scores, self._summaries.distributions)

    @cached_property
    def _to_centres(self) -> Floats:
        """(windows, centres) dissimilarities."""
        return self._metric.between(self._summaries.distributions, self._metric.centres)

    @cached_property
    def _to_others(self) -> Floats:
        """The same with NaN from a centre to itself: a window is not judged by that."""
        others = self._to_centres.copy()
        others[self._centres, np.arange(len(self._centres))] = np.nan
        return others

    @cached_property
    def _model(self) -> Model:
        """The new model, whose reference has yet to be fitted."""
        return Model(
            self._predictor,
            self._metric,
            self._layout,
            usual_centres=self._usual[self._centres],
            width=self._width,
            dissimilarities=self._to_others[self._usual],
            counts=self._summaries.counts[self._usual],
        )

    @cached_property
    def _evidence(self) -> tuple[Array, Array]:
        return self._model.evidence(self._summaries, self._to_others)


_STAGES: dict[str, type[Stage]] = {
    stage.name: stage
    for stage in (Pending, _PredictorStage, _SummariesStage, _LayoutStage, _ReferenceStage)
}


def fit_state(stage: Stage) -> State:
    """The saved form of a fit in progress."""
    return {"stage": stage.name, "progress": stage.state()}


def restored_fit(state: State, inputs: FitInputs) -> Stage:
    """The inverse of `fit_state`, given the inputs that the fit began with."""
    stage = _STAGES[state["stage"]].from_state(state["progress"])
    stage._inputs = inputs
    return stage
