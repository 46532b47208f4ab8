"""The first 1,000 months of Shiller's data, as Ashour, Wang, Wu and Fyfe map them."""

from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score

from benchmarks import recordings
from benchmarks.map_trials import table
from benchmarks.methods.pictures import panels
from topostream.maps import Esn, Iktom, Neuroscale

YEARS = 1871 + np.arange(1000) / 12
# The papers' reservoir has no leak. They give neither its radius nor its input weights.
RESERVOIR = {"leak": 1.0, "spectral_radius": 0.9}
PAPERS_ESN = {**RESERVOIR, "stress": "euclidean"}
PAPERS_IKTOM = {**RESERVOIR, "on": "reservoir"}
RAW = {"standardise": False}
RUNS = {
    "reservoir readout": (Esn, PAPERS_ESN, 2, "1918"),
    "readout, unstandardised": (Esn, PAPERS_ESN | RAW, 2, "1918"),
    "IKToM on the reservoir": (Iktom, PAPERS_IKTOM, 3, "1917 and 1947"),
    "IKToM, unstandardised": (Iktom, PAPERS_IKTOM | RAW, 3, "1917 and 1947"),
    "NeuroScale": (Neuroscale, {"stress": "euclidean"}, 2, "no clear groups"),
}


def report(data: Path, seeds: range, images: Path) -> str:
    values = recordings.shiller(data).values[:1000]
    rows = []
    with panels(images / "shiller.png", list(RUNS)) as axes:
        for panel, (name, (kind, options, groups, paper)) in zip(axes, RUNS.items(), strict=True):
            maps = [kind(seed=seed, **options).fit(values).transform(values) for seed in seeds]
            breaks, agreement, apart = zip(*(_eras(places, groups) for places in maps), strict=True)
            ours = " and ".join(map(_years, zip(*breaks, strict=True)))
            fit = f"{np.mean(agreement):.0%}", f"{np.mean(apart):.2f}"
            rows.append((name, paper, ours, *fit))
            dots = panel.scatter(*maps[0].T, c=YEARS, s=5)
        panel.figure.colorbar(dots)
    header = "map", "paper's breaks", "ours", "months in their era", "silhouette"
    return table(header, rows)


def _years(years: tuple[int, ...]) -> str:
    """The median over the seeds, and the range if they differ."""
    middle = f"{np.median(years):.0f}"
    return middle if min(years) == max(years) else f"{middle} ({min(years)}-{max(years)})"


def _eras(places: np.ndarray, groups: int) -> tuple[list[int], float, float]:
    """K-means on the map, read as eras: their first years, how well they fit, how distinct."""
    labels = KMeans(groups, n_init=10, random_state=0).fit_predict(places)
    order = np.argsort([np.median(YEARS[labels == group]) for group in range(groups)])
    eras = np.argsort(order)[labels]
    starts = [int(np.cumsum(np.where(eras < era, 1, -1)).argmax()) + 1 for era in range(1, groups)]
    agreement = np.mean(eras == np.searchsorted(starts, np.arange(len(eras)), "right"))
    years = [int(YEARS[start - 1] + 1 / 12) for start in starts]
    return years, float(agreement), silhouette_score(places, labels)
