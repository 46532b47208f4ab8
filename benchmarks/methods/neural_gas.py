"""OVI-NG on Chainlink and Iris, with the parameters of Estévez and Figueroa's section 3."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from scipy.spatial.distance import cdist, pdist
from scipy.stats import ttest_rel

from benchmarks import recordings
from benchmarks.map_trials import pair, table
from benchmarks.methods.pictures import panels
from topostream.maps import Oving
from topostream.maps.oving.map import Schedule
from topostream.quality import Ranks, hebbian_edges, topographic_function

# Nodes, epochs, alpha and sigma; how many rows each class has; the paper's online and offline Phi.
SETS = {
    "chainlink": ((500, 500, (0.3, 0.1), (300, 3)), 500, ("0.0787 ± 0.0016", "0.0907 ± 0.0020")),
    "iris": ((70, 1000, (0.9, 0.3), (20, 2)), 50, ("0.8714 ± 0.0881", "0.8800 ± 0.0931")),
}


def report(data: Path, seeds: range, images: Path) -> str:
    rows = []
    gaps = []
    seeds = range(2 * len(seeds))  # the variants differ by less than the seeds do
    titles = [f"{name}{view}" for name in SETS for view in ("", ": dz against dw")]
    with panels(images / "neural-gas.png", titles) as axes:
        for index, (name, ((nodes, epochs, rate, width), class_size, paper)) in enumerate(
            SETS.items()
        ):
            values = getattr(recordings, name)(data).values
            phi = {}
            for offline in (True, False):
                plan = Schedule(
                    layout_rate=rate, layout_width=width, epochs=epochs, offline=offline
                )
                maps = [
                    Oving(nodes=nodes, seed=s, standardise=False).fit(values, plan) for s in seeds
                ]
                variant = "offline" if offline else "online"
                phi[offline], kept = _measured(maps, values)
                ours = f"{np.mean(phi[offline]):.4f} ± {np.std(phi[offline], ddof=1):.4f}"
                rows.insert(2 * index, (name, variant, paper[offline], ours, kept))
            gaps.append(_gap(name, phi[False], phi[True]))
            _draw(
                maps[0],
                cdist(maps[0].nodes, values).argmin(axis=1) // class_size,
                axes[2 * index :],
            )
    header = "data", "variant", "paper's Φ(0)", "our Φ(0)", "nodes' trust. / cont. / q_m"
    gaps_header = "data", "seeds", "online less offline", "95% interval", "online is better in"
    return f"{table(header, rows)}\n\n{table(gaps_header, gaps)}"


def _gap(name: str, online: list[float], offline: list[float]) -> tuple[object, ...]:
    """A seed gives both variants the same nodes, so they are compared in pairs."""
    low, high = ttest_rel(online, offline).confidence_interval()
    gaps = np.subtract(online, offline)
    return name, len(gaps), f"{gaps.mean():+.4f}", f"{low:+.4f} to {high:+.4f}", (gaps < 0).sum()


def _measured(maps: list[Oving], values: np.ndarray) -> tuple[list[float], str]:
    phi = []
    kept = []
    for map_ in maps:
        drawn = hebbian_edges(map_.transform(values), map_.positions)
        phi.append(topographic_function(map_.nodes, map_.positions, map_.edges, drawn))
        ranks = Ranks(map_.nodes, map_.positions)
        kept.append((ranks.trustworthiness(10), ranks.continuity(10), ranks.q_m(10)))
    return phi, pair(kept)


def _draw(map_: Oving, classes: np.ndarray, axes: np.ndarray) -> None:
    axes[0].add_collection(LineCollection(map_.positions[map_.edges], color="0.6", linewidth=0.6))
    axes[0].scatter(*map_.positions.T, c=[f"C{each}" for each in classes], s=8, zorder=2)
    every = slice(None, None, len(classes) // 50)
    axes[1].plot(pdist(map_.nodes)[every], pdist(map_.positions)[every], ".", ms=1, alpha=0.4)
    axes[1].set(xlabel="distance in the data", ylabel="distance on the map")
