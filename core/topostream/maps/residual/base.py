"""What the two things that the map can show, windows and channels, have in common."""

from abc import ABC, abstractmethod
from typing import Any, Self, TypeAlias

import numpy as np

from topostream.arrays import Array, Floats, Ints
from topostream.maps.residual.distributions import Sketches, taken
from topostream.maps.residual.features import CAUSES
from topostream.maps.residual.model import Model
from topostream.maps.residual.windowing import Cutter
from topostream.maps.shared.numerics import Steps, evenly
from topostream.persistence.saved import Saved
from topostream.quality import Ranks
from topostream.samples import Samples
from topostream.schema.maps import ResidualOptions
from topostream.schema.views import Quality, Window

# A new model, with its verdicts on the windows that it learned, and their sketches.
Fit: TypeAlias = tuple[Model, Array, Sketches]
_FEWEST, _MOST, _PAIRS = 30, 170, 300


class Subject(Saved, ABC):
    """It is told of each window's end, and asks for a fit when one is due.

    What `fit` reads must not change until its result has been adopted: a restored map works
    through the same steps again to reach the one it was saved at.
    """

    model: Model
    cutter: Cutter
    _seed: int

    @classmethod
    @abstractmethod
    def started(cls, baseline: Samples, options: ResidualOptions, seed: int) -> Self:
        """With a hasty model, and ready for a `fit`."""

    @abstractmethod
    def widen(self, recent: Samples, options: ResidualOptions) -> None:
        """Change to a hasty model with the new channels, and be ready for a `fit`."""

    @abstractmethod
    def close(self, t: float, options: ResidualOptions, learn: bool) -> None:
        """The cutter's window is complete."""

    @abstractmethod
    def prepare(self, options: ResidualOptions) -> bool:
        """Get ready for a `fit`, if one is due."""

    @abstractmethod
    def fit(self, options: ResidualOptions) -> Steps[Fit]: ...

    @abstractmethod
    def adopt(self, fit: Fit) -> float:
        """Return how far the places moved, as a share of the map's width."""

    @abstractmethod
    def track(self) -> tuple[Ints, Floats]:
        """The samples from which the stream's place changed, and those places on this layout."""

    @abstractmethod
    def retrace(self, samples: Samples, options: ResidualOptions) -> tuple[Ints, Floats]:
        """The same for any run of samples, from their readings."""

    @abstractmethod
    def drawing(self, options: ResidualOptions) -> dict[str, Any]:
        """Its fields of a `MapView`."""

    def _quality(self, sketches: Sketches, places: Floats) -> Quality:
        if len(places) < _FEWEST:
            return Quality()
        rows = evenly(len(places), _MOST)
        some = taken(sketches, rows)
        distances = np.sqrt(self.model.metric.between(some, some))
        if not distances.max() > 1e-4:
            return Quality()
        ranks, rng = Ranks(coordinates(distances), places[rows]), np.random.default_rng(0)
        first = rng.integers(len(rows), size=_PAIRS)
        pairs = first, (first + rng.integers(1, len(rows), size=_PAIRS)) % len(rows)
        return Quality(
            trustworthiness=ranks.trustworthiness(10),
            continuity=ranks.continuity(10),
            samples=len(rows),
            data_distances=distances[pairs].round(4).tolist(),
            map_distances=ranks.map_distances[pairs].round(4).tolist(),
        )


def coordinates(distances: Floats) -> Floats:
    """Points whose distances rank as the symmetric `distances` do, though they be no metric."""
    squares = distances**2
    squares = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    sizes, axes = np.linalg.eigh(-squares / 2)
    # This adds one constant to every squared distance.
    return np.asarray(axes * np.sqrt(sizes - sizes[0]))


def moved(before: Floats, after: Floats) -> float:
    if not len(before):
        return 0.0
    return float(np.hypot(*(after - before).T).mean() / max(np.ptp(before, axis=0).max(), 1.0))


def listed(verdicts: Array, length: int) -> list[Window]:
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
        for seq, t, place, spread, surprise, cause, columns in verdicts.tolist()
    ]
