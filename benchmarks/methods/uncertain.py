"""The five methods for distributions, on the two simulated sets of Rice's chapter 5."""

from pathlib import Path

import numpy as np

from benchmarks import simulated
from benchmarks.map_trials import table
from benchmarks.methods.pictures import discs, panels
from topostream.maps import Nns, Piso, Plle, Pwnm, Tns
from topostream.maps.probabilistic.divergences import gaussian
from topostream.maps.residual.base import coordinates
from topostream.maps.shared.linalg import principal_axes
from topostream.quality import Ranks

SETS = {"four clusters": simulated.four_clusters, "punctured sphere": simulated.punctured_sphere}
METHODS = {
    "`nns`": Nns,
    "`tns`, 35 degrees": Tns,
    "`tns`, 3 degrees": lambda: Tns(degrees=3),
    "`plle`": Plle,
    "`piso`": Piso,
    "`pwnm`": Pwnm,
    "PCA of the means": None,
}
DRAWN = (Nns, Tns, Plle, Piso, Pwnm)


def report(data: Path, seeds: range, images: Path) -> str:
    rows = [
        (name, label, *(f"{each:.3f}" for each in np.mean(figures, axis=0)))
        for name, make in SETS.items()
        for label, method in METHODS.items()
        if (figures := [_measured(method, *make(seed)[:2]) for seed in seeds])
    ]
    titles = [f"{kind.method}: {name}" for name in SETS for kind in DRAWN]
    with panels(images / "uncertain.png", titles, rows=2) as axes:
        for row, make in zip(axes.reshape(2, -1), SETS.values(), strict=True):
            *given, colours = make(0)
            for panel, kind in zip(row, DRAWN, strict=True):
                model = kind().fit(*given)
                sizes = 2 * model.surprise(*given) ** 2
                discs(panel, model.surface(), model.transform(*given), sizes, colours)
    header = "data", "method", "Q_TC", "MRRE", "LCMC", "Q_TC, k = 40", "Q_TC, half unseen"
    return table(header, rows)


def _measured(method: object, means: np.ndarray, covariances: np.ndarray) -> list[float]:
    """Against the ranks of the divergences, averaged over both directions."""
    between = gaussian(means, covariances, means, covariances)
    data = coordinates(np.sqrt(between + between.T))
    if method is None:
        whole, unseen = (means @ principal_axes(fitted, 2) for fitted in (means, means[::2]))
    else:
        whole = method().fit_transform(means, covariances)
        unseen = method().fit(means[::2], covariances[::2]).transform(means, covariances)
    ranks = Ranks(data, whole)
    left_out = Ranks(data[1::2], unseen[1::2]).q_tc(10)
    return [ranks.q_tc(10), np.mean(ranks.mrre(10)), ranks.lcmc(10), ranks.q_tc(40), left_out]
