"""Everything that one fit learns from some windows, and what it then says of any window."""

import numpy as np

from topostream.arrays import Array, Bools, Floats
from topostream.maps.probabilistic.uncertainty import novelty
from topostream.maps.residual.distributions import Distributions, Metric
from topostream.maps.residual.layout import Layout
from topostream.maps.residual.predictor import Predictor
from topostream.maps.residual.summaries import WindowSummaries
from topostream.maps.residual.surprise import Reference
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import Field, StateFormat
from topostream.schema.maps import ResidualOptions
from topostream.schema.views import Prediction

# What is said of a window. `columns` is the two channels of its cause, or one of them twice.
WINDOW_SCORE = np.dtype(
    [
        ("seq", "<i8"),
        ("t", "<f8"),
        ("place", "<f8", (2,)),
        ("spread", "<f8"),
        ("surprise", "<f8"),
        ("cause", "<i8"),
        ("columns", "<i8", (2,)),
    ]
)


class Model(Saved):
    """Gives any window a place and a surprise. `model_fit` makes one, and fits its `reference`.

    Parameters
    ----------
    predictor : Turns readings into residuals.
    metric : Gives the dissimilarities of the residuals' distribution to the centres.
    layout : Turns those into a place.
    usual_centres : (centres,) which of the centres are usual windows.
    width : Of the basis functions, for the novelty.
    dissimilarities : (n, centres) of the usual windows, NaN from a window to itself.
    counts : (n, features) the number of residuals behind each feature of those windows.
    """

    state_format = StateFormat(
        "residual model",
        {
            "predictor": Field("predictor", Predictor),
            "metric": Field("metric", Metric),
            "chart": Field("layout", Layout),
            "_reference": Field("reference", Reference),
            "_usual": "_usual_centres",
            "_width": "_width",
            "_uncertainty": "_usual_novelty",
            "_counts": "_usual_counts",
        },
    )

    def __init__(
        self,
        predictor: Predictor,
        metric: Metric,
        layout: Layout,
        *,
        usual_centres: Bools,
        width: float,
        dissimilarities: Floats,
        counts: Array,
    ) -> None:
        self.predictor = predictor
        self.metric = metric
        self.layout = layout
        self._usual_centres = usual_centres
        self._width = width
        known = novelty(dissimilarities[:, usual_centres], width)
        self._usual_novelty = float(np.median(np.nan_to_num(known, nan=2.0))) + 0.1
        channels = len(predictor.scale)
        bands = metric.centres["spectrum"].shape[1] if "spectrum" in metric.centres else 0
        self._usual_counts = np.median(counts[:, :channels], axis=0).astype(np.float64)
        self.reference = Reference(channels, bands)

    @property
    def prediction(self) -> Prediction:
        """The predictor's order, and the error of each order that was tried."""
        chosen = self.predictor
        return Prediction(order=chosen.order, orders=chosen.orders, errors=chosen.errors)

    def summarise(self, windows: Floats, options: ResidualOptions) -> WindowSummaries:
        """Summarise the residuals of (n, LAGS + length, channels) readings."""
        return WindowSummaries.of(windows, self.predictor, options)

    def score(self, summaries: WindowSummaries) -> Array:
        """A `WINDOW_SCORE` for each window, without its `seq` and `t`."""
        dissimilarities = self.metric.between(summaries.distributions, self.metric.centres)
        scores = self.surprises(summaries, dissimilarities)
        scores["place"] = self.layout.place(dissimilarities)
        return scores

    def place(self, distributions: Distributions) -> Floats:
        """(n, 2) places of some windows' distributions."""
        return self.layout.place(self.metric.between(distributions, self.metric.centres))

    def surprises(self, summaries: WindowSummaries, dissimilarities: Floats) -> Array:
        """As `score` without the places, given the (n, centres) dissimilarities."""
        listed = self.reference.catalogue
        surprise, oddest = self.reference.score(*self.evidence(summaries, dissimilarities))
        scores = np.zeros(len(dissimilarities), WINDOW_SCORE)
        scores["surprise"] = surprise
        scores["cause"] = listed.causes[oddest]
        scores["columns"] = listed.columns[oddest]
        scores["spread"] = summaries.spreads
        return scores

    def evidence(self, summaries: WindowSummaries, dissimilarities: Floats) -> tuple[Array, Array]:
        """The windows' features and counts, with the novelty as one more feature."""
        novel = novelty(dissimilarities[:, self._usual_centres], self._width) / self._usual_novelty
        # The distribution of a window with holes is further off by chance alone.
        channels = len(self._usual_counts)
        whole = (summaries.counts[:, :channels] >= 0.8 * self._usual_counts).all(axis=1)
        novel = np.where(whole, np.cbrt(novel), np.nan)
        ones = np.ones(len(dissimilarities), np.float32)
        features = np.column_stack([summaries.features, novel])
        return features, np.column_stack([summaries.counts, ones])
