"""What the map of windows and the map of channels have in common."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from topostream.arrays import Array, Floats, Ints
from topostream.maps.residual.distributions import Distributions, taken
from topostream.maps.residual.features import CAUSES
from topostream.maps.residual.model import Model
from topostream.maps.residual.model_fit import FitInputs, FitResult
from topostream.maps.residual.windowing import WindowBuffer
from topostream.maps.shared.linalg import double_centred_eigh
from topostream.maps.shared.quality_report import FEWEST_SAMPLES, MOST_SAMPLES, quality_report
from topostream.maps.shared.stepwise import evenly
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import Field, StateFormat
from topostream.samples import Samples
from topostream.schema.maps import ResidualOptions
from topostream.schema.views import Quality, Window


class DistributionMap(Saved, ABC):
    """A map whose items, windows or channels, are distributions of residuals.

    `Residual` fills its buffer, tells it when a window is complete, and runs the fits that it asks
    for. What `fit_inputs` returns must not change until the fit's result has been adopted, because
    a fit is saved without its inputs.

    Attributes
    ----------
    model : The result of the last fit.
    buffer : The latest samples.
    """

    state_format = StateFormat(
        "distribution map",
        {
            "model": Field("model", Model),
            "cutter": Field("buffer", WindowBuffer),
            "_seed": "_seed",
        },
    )

    model: Model
    buffer: WindowBuffer
    _seed: int

    @classmethod
    @abstractmethod
    def started(cls, baseline: Samples, options: ResidualOptions, seed: int) -> Self:
        """A map with a provisional model of `baseline`, ready for a full fit."""

    @abstractmethod
    def widen(self, recent: Samples, options: ResidualOptions) -> None:
        """Change to a provisional model that has the new channels, ready for a full fit."""

    @abstractmethod
    def close(self, t: float, options: ResidualOptions, learn: bool) -> None:
        """Take in the buffer's window, which is complete. `t` is the time of its last sample."""

    @abstractmethod
    def prepare(self, options: ResidualOptions) -> bool:
        """If a fit is due, settle its inputs and return true."""

    @abstractmethod
    def fit_inputs(self, options: ResidualOptions) -> FitInputs:
        """What the fit that was last prepared reads."""

    @abstractmethod
    def adopt(self, fit: FitResult) -> float:
        """Change to a new model. Return how far places moved, as a share of the map's width."""

    @abstractmethod
    def trajectory(self) -> tuple[Ints, Floats]:
        """The (n,) samples at which the stream's place changed, and its (n, 2) new places."""

    @abstractmethod
    def trajectory_of(self, samples: Samples, options: ResidualOptions) -> tuple[Ints, Floats]:
        """As `trajectory`, for any run of samples, from their readings."""

    @abstractmethod
    def view_fields(self, options: ResidualOptions) -> dict[str, Any]:
        """The fields that it adds to a `MapView`."""

    def _quality(self, distributions: Distributions, places: Floats) -> Quality:
        if len(places) < FEWEST_SAMPLES:
            return Quality()
        rows = evenly(len(places), MOST_SAMPLES)
        some = taken(distributions, rows)
        distances = np.sqrt(self.model.metric.between(some, some))
        if not distances.max() > 1e-4:
            return Quality()
        rng = np.random.default_rng(0)
        return quality_report(coordinates(distances), places[rows], rng, distances)


def coordinates(distances: Floats) -> Floats:
    """Points whose distances rank as the symmetric `distances` do, though they be no metric."""
    sizes, axes = double_centred_eigh(-(distances**2) / 2)
    # This adds one constant to every squared distance.
    return np.asarray(axes * np.sqrt(sizes - sizes[0]))


def displacement(before: Floats, after: Floats) -> float:
    """The mean distance between (n, 2) places, as a share of the width of those `before`."""
    if not len(before):
        return 0.0
    return float(np.hypot(*(after - before).T).mean() / max(np.ptp(before, axis=0).max(), 1.0))


def listed(window_scores: Array, length: int) -> list[Window]:
    """`WINDOW_SCORE` records as a view's windows, each of `length` samples."""
    fields = window_scores[["seq", "t", "place", "spread", "surprise", "cause", "columns"]]
    return [
        Window(
            seq=seq,
            first_seq=max(seq - length + 1, 1),
            t=t if np.isfinite(t) else None,
            x=round(float(place[0]), 4),
            y=round(float(place[1]), 4),
            spread=float(f"{spread:.4g}"),
            surprise=float(f"{surprise:.5g}"),
            cause=CAUSES[cause],
            columns=sorted(set(columns.tolist())),
        )
        for seq, t, place, spread, surprise, cause, columns in fields.tolist()
    ]
