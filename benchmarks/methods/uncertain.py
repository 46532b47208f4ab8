"""The five methods for distributions, on the two simulated sets of Rice's chapter 5."""

from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score

from benchmarks import simulated
from benchmarks.map_trials import table
from benchmarks.methods.pictures import discs, panels
from benchmarks.methods.thesis import AsPrinted
from topostream.maps import Nns, Piso, Plle, Pwnm, Tns
from topostream.maps.probabilistic.divergences import gaussian
from topostream.maps.residual.base import coordinates
from topostream.maps.shared.linalg import principal_axes
from topostream.quality import Ranks

SETS = {"four clusters": simulated.four_clusters, "punctured sphere": simulated.punctured_sphere}
METHODS = {
    "`nns`": (Nns, {}),
    "`tns`, 35 degrees": (Tns, {}),
    "`tns`, 3 degrees": (Tns, {"degrees": 3}),
    "`plle`": (Plle, {}),
    "`piso`": (Piso, {}),
    "`pwnm`": (Pwnm, {}),
    "PCA of the means": (None, {}),
}
DRAWN = (Nns, Tns, Plle, Piso, Pwnm)


def report(data: Path, seeds: range, images: Path) -> str:
    rows = []
    for name, make in SETS.items():
        for label, method in METHODS.items():
            figures = np.mean([_measured(*method, *make(seed)[:2]) for seed in seeds], axis=0)
            rows.append((name, label, *("" if np.isnan(x) else f"{x:.3f}" for x in figures)))
    titles = [f"{kind.method}: {name}" for name in SETS for kind in DRAWN]
    with panels(images / "uncertain.png", titles, rows=2) as axes:
        for row, make in zip(axes.reshape(2, -1), SETS.values(), strict=True):
            *given, colours = make(0)
            for panel, kind in zip(row, DRAWN, strict=True):
                model = kind().fit(*given)
                sizes = 2 * model.surprise(*given) ** 2
                discs(panel, model.surface(), model.transform(*given), sizes, colours)
    header = "data", "method", "Q_TC", "MRRE", "LCMC", "Q_TC, k = 40", "unseen", "as printed"
    return table(header, rows)


def oddness(data: Path, seeds: range, images: Path) -> str:
    """How well each measure tells odd observations from usual ones, none of them fitted."""
    found: dict[str, list[float]] = {}
    for seed in seeds:
        for fitted, usual, odd in _odd_cases(seed).values():
            truth = np.repeat([0, 1], [len(usual[0]), len(odd[0])])
            judged = [np.concatenate(pair) for pair in zip(usual, odd, strict=True)]
            for kind in (Nns, Plle, Piso, Pwnm):
                ours = kind().fit(*fitted)
                models = {f"`{kind.method}`": ours}
                if kind is Nns:
                    area = roc_auc_score(truth, ours.surprise(*judged))
                    found.setdefault("`surprise`", []).append(area)
                else:
                    models[f"`{kind.method}`, as printed"] = AsPrinted(kind.method).fit(*fitted)
                for name, model in models.items():
                    logs = np.log(model.mapping_uncertainty(*judged) + 1e-300)
                    either_way = np.abs(logs - np.median(logs[truth == 0]))
                    found.setdefault(name, []).append(roc_auc_score(truth, either_way))
    rows = [
        (name, *(f"{each:.2f}" for each in np.reshape(areas, (len(seeds), -1)).mean(axis=0)))
        for name, areas in found.items()
    ]
    return table(("measure", *_odd_cases(0)), rows)


def _odd_cases(seed: int) -> dict[str, tuple[tuple[np.ndarray, np.ndarray], ...]]:
    """For each kind of oddness: the observations to fit, more like them, and the odd ones."""
    rng = np.random.default_rng(seed)
    means, covariances, _ = simulated.four_clusters(seed)
    fitted = means[::2], covariances[::2]
    usual = means[1::2], covariances[1::2]

    def windows(correlation: float) -> tuple[np.ndarray, np.ndarray]:
        noise = rng.normal(size=(60, 100, 4))
        noise[..., 1] = correlation * noise[..., 0] + np.sqrt(1 - correlation**2) * noise[..., 1]
        return np.zeros((60, 4)), noise.transpose(0, 2, 1) @ noise / 100

    return {
        "moved": (fitted, usual, (usual[0] + [0, 0, 8], usual[1])),
        "wider": (fitted, usual, (usual[0], 9 * usual[1])),
        "narrower": (fitted, usual, (usual[0], usual[1] / 9)),
        "correlated": (windows(0), windows(0), windows(0.5)),
    }


def _measured(
    kind: type | None, options: dict, means: np.ndarray, covariances: np.ndarray
) -> list[float]:
    """Against the ranks of the divergences, averaged over both directions."""
    between = gaussian(means, covariances, means, covariances)
    data = coordinates(np.sqrt(between + between.T))
    if kind is None:
        whole = means @ principal_axes(means, 2)
        unseen = [means[1::2] @ principal_axes(means[::2], 2)]
    else:
        whole = kind(**options).fit_transform(means, covariances)
        unseen = [
            model.fit(means[::2], covariances[::2]).transform(means[1::2], covariances[1::2])
            for model in (kind(**options), AsPrinted(kind.method, **options))
        ]
    ranks = Ranks(data, whole)
    left_out = [Ranks(data[1::2], places).q_tc(10) for places in unseen] + [np.nan]
    return [ranks.q_tc(10), np.mean(ranks.mrre(10)), ranks.lcmc(10), ranks.q_tc(40), *left_out[:2]]
