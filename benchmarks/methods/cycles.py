"""CMDS on Blanchart and Depecker's simulated series: 300 periods of 100 samples, 50 channels."""

from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d

from benchmarks.map_peers import pca
from benchmarks.map_trials import table
from benchmarks.methods.pictures import panels
from topostream.maps import Cmds
from topostream.quality import Ranks

CYCLES = 300
PERIOD = 100
CHANNELS = 50
# Measured on a twentieth of the samples, with a twentieth of the paper's 300 neighbours.
JUDGED = 1500
NEIGHBOURS = 15
# The patterns' smoothing, in samples. Less of it winds a cycle through more dimensions.
SMOOTHINGS = 10, 4
PAPER = {
    "linear": "14.6 / 4.5",
    "rbf": "9.1 / 4.4",
    "isomap": "6.3 / 4.4",
    "lle": "7.5 / 6.1",
    "laplacian": "11.8 / 7.3",
}
PAPERS_ADDED = {"linear": 35, "rbf": 27, "isomap": 20, "lle": 28, "laplacian": 34}


def simulated(seed: int, smoothing: float) -> np.ndarray:
    """The paper's equation 1: smooth patterns, all modulated by one slow signal, and noise."""
    rng = np.random.default_rng(seed)
    patterns = rng.normal(size=(PERIOD, CHANNELS))
    patterns = gaussian_filter1d(patterns, smoothing, axis=0, mode="wrap")
    slow = gaussian_filter1d(rng.normal(size=(CYCLES * PERIOD, 1)), 3 * PERIOD, axis=0)
    modulation = 1 + 0.2 * slow / slow.std()
    clean = modulation * np.tile(1 + patterns / patterns.std(), (CYCLES, 1))
    return clean * rng.uniform(0.5, 1.5, CHANNELS) + rng.normal(0, 0.1, clean.shape)


def report(data: Path, seeds: range, images: Path) -> str:
    """Each kernel's `fit` at each smoothing."""
    rows = [["none: plain PCA", "6.3 / 3.1", ""]]
    rows += [[f"`{kernel}`", PAPER[kernel], f"{PAPERS_ADDED[kernel]}%"] for kernel in PAPER]
    header = ["kernel", "paper", "added"]
    for smoothing in SMOOTHINGS:
        header += [f"smoothing {smoothing}", "added"]
        series = [simulated(seed, smoothing) for seed in seeds]
        rows[0] += [_percent([_errors(values, pca(values, 0)(values)) for values in series]), ""]
        for row, kernel in zip(rows[1:], PAPER, strict=True):
            errors = []
            added = []
            for seed, values in zip(seeds, series, strict=True):
                model = _cmds(kernel, seed).fit(values)
                errors.append(_errors(values, model.embed(values)))
                added.append(model.embedding_error(values).added)
            row += [_percent(errors), f"{np.mean(added):.1%}"]
    return table(header, rows)


def streamed(data: Path, seeds: range, images: Path) -> str:
    """Each kernel on a stream, against its `fit`, at the first smoothing."""
    series = [simulated(seed, SMOOTHINGS[0]) for seed in seeds]
    rows = []
    titles = [
        f"{kernel}: {view}" for view in ("Z and W", "some cycles, streamed") for kernel in PAPER
    ]
    with panels(images / "cycles.png", titles, rows=2) as axes:
        for index, kernel in enumerate(PAPER):
            errors = []
            agreements = []
            for seed, values in zip(seeds, series, strict=True):
                batch = _cmds(kernel, seed).fit(values).embed(values)
                live = _cmds(kernel, seed).partial_fit(values)
                stream = live.embed(values)
                errors.append(_errors(values, stream))
                agreements.append(abs(np.corrcoef(batch[:, 1], stream[:, 1])[0, 1]))
            agreed = f"{np.median(agreements):.3f} ({min(agreements):.2f})"
            rows.append((f"`{kernel}`", _percent(errors), agreed))
            phases = np.arange(len(batch)) % PERIOD
            axes[index].scatter(*batch[::7].T, c=phases[::7], s=1, cmap="twilight")
            for curve in live.cycles().cycles[::10]:
                axes[index + len(PAPER)].plot(curve.values, color="C0", alpha=0.4, linewidth=0.8)
    return table(("kernel", "streamed", "W's correlation with `fit`: median (worst)"), rows)


def _cmds(kernel: str, seed: int) -> Cmds:
    return Cmds(period=PERIOD, kernel=kernel, seed=seed, standardise=False)


def _errors(values: np.ndarray, places: np.ndarray) -> tuple[float, float]:
    rows = np.random.default_rng(0).permutation(len(values))[:JUDGED]
    ranks = Ranks(values[rows], places[rows])
    return 1 - ranks.trustworthiness(NEIGHBOURS), 1 - ranks.continuity(NEIGHBOURS)


def _percent(errors: object) -> str:
    return " / ".join(f"{100 * error:.1f}" for error in np.mean(errors, axis=0))
