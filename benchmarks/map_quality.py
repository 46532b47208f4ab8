"""How faithful and how still the default `oving` map is, through a real `Monitor`.

python -m benchmarks.map_quality DATA
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks import recordings
from benchmarks.map_peers import offline, tsne
from benchmarks.map_trials import (
    STEP,
    STRETCH,
    judged,
    monitor_for,
    motions,
    pair,
    standardised,
    steady,
    streamed,
    table,
)
from benchmarks.recordings import Recording
from topostream.arrays import Array, Floats
from topostream.maps.shared.linalg import principal_axes

STEADY_SAMPLES = 12_000
PARTS = ("left-out", "live", "set-aside", "stillness", "bounds")
_JUDGED = np.random.default_rng(0).permutation(STEP // 2)[:170]


def quality(found: list[Recording], seeds: int, umap_seeds: int) -> str:
    """The first and the last 8,000 rows of each recording."""
    rows = []
    for recording in found:
        for start in (0, len(recording) - STRETCH):
            stretch = recording[start : start + STRETCH]
            ours = [streamed(stretch, "oving", seed) for seed in range(seeds)]
            pca = [offline(stretch, "PCA", seed) for seed in range(seeds)]
            umap = [offline(stretch, "UMAP", seed) for seed in range(umap_seeds)]
            results = pair(ours), pair(ours, np.min), pair(pca), pair(umap) if umap else ""
            rows.append((recording.name, f"{start:,}", *results))
    return table(("recording", "from row", "`oving`", "its worst", "PCA", "UMAP"), rows)


def live(found: list[Recording], seeds: int) -> str:
    """What the map says of itself after each 1,000 samples, beside PCA of the same latest 500."""
    rows = []
    for recording in found:
        ours = []
        latest_layout = []
        for seed in range(seeds):
            monitor = monitor_for(recording, "oving", seed)
            for stop in range(STEP, len(recording) + 1, STEP):
                part = recording[stop - STEP : stop]
                records = monitor.update(part.values, part.t).records[STEP // 2 :]
                ours.append(monitor.view("oving").quality.trustworthiness)
                latest_layout.append(_on_latest_layout(_latest(recording, stop)[1], records))
        before = []
        itself = []
        for stop in range(STEP, len(recording) + 1, STEP):
            earlier, latest = _latest(recording, stop)
            chosen = latest[_JUDGED]
            for results, known in ((before, earlier), (itself, chosen)):
                results.append(judged(chosen, chosen @ principal_axes(known, 2))[0])
        columns = ours, latest_layout, before, itself
        rows.append((recording.name, *map(_mean_and_worst, columns)))
    header = "`oving`", "on its latest layout", "PCA of the 500 before", "PCA with hindsight"
    return table(("recording", *header), rows)


def bounds(found: list[Recording]) -> str:
    """t-SNE of the same windows: of those before, placing by the nearest, and of the window."""
    rows = []
    for recording in found:
        stops = range(STEP, len(recording) + 1, STEP)
        windows = [_latest(recording, stop) for stop in stops]
        before = []
        itself = []
        for earlier, latest in windows:
            chosen = latest[_JUDGED]
            before.append(judged(chosen, tsne(earlier)[cdist(chosen, earlier).argmin(axis=1)])[0])
            itself.append(judged(chosen, tsne(latest)[_JUDGED])[0])
        rows.append((recording.name, _mean_and_worst(before), _mean_and_worst(itself)))
    return table(("recording", "t-SNE of the 500 before", "t-SNE with hindsight"), rows)


def _latest(recording: Recording, stop: int) -> list[Floats]:
    """The two runs of 500 samples before `stop`, on the scales of all that came before it."""
    return np.split(standardised(recording.values[:stop])[-STEP:], 2)


def _on_latest_layout(scaled: Floats, records: Array) -> float:
    """The first release's choice of samples: those of the latest layout that has 30."""
    layouts = records["layouts"][:, 0]
    rows = np.flatnonzero(layouts == np.flatnonzero(np.bincount(layouts) >= 30)[-1])
    rows = np.random.default_rng(0).permutation(rows)[: len(_JUDGED)]
    return judged(scaled[rows], records["places"][rows, 0])[0]


def _mean_and_worst(values: list[float]) -> str:
    return f"{np.mean(values):.3f} / {np.min(values):.3f}"


def stillness(found: list[Recording], seeds: int) -> str:
    rows = []
    for recording in found:
        for kind in ("steady", "as recorded"):
            seen = []
            for seed in range(seeds):
                stream = steady(recording, STEADY_SAMPLES, seed) if kind == "steady" else recording
                seen += motions(stream, "oving", seed)
            results = (
                f"{np.median([each.moved for each in seen]):.1%}",
                f"{sum(each.new_layout for each in seen)} of {len(seen)}",
                f"{max(each.turned for each in seen):.0f}°",
                sum(each.flipped for each in seen),
            )
            rows.append((recording.name, kind, *results))
    header = (
        "recording",
        "stream",
        "median move",
        "steps with a new layout",
        "largest turn",
        "flips",
    )
    return table(header, rows)


def set_aside(data: Path) -> list[Recording]:
    """Recordings that had no say in the map's design, without their rows that lack a value."""
    found = []
    for recording in (recordings.sml2010(data), recordings.air_quality(data)):
        values = recording.values[:, np.isnan(recording.values).mean(axis=0) < 0.5]
        whole = ~np.isnan(values).any(axis=1)
        t = None if recording.t is None else recording.t[whole]
        names = [str(column) for column in range(values.shape[1])]
        found.append(replace(recording, values=values[whole], channels=names, t=t))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--umap-seeds", type=int, default=1, help="UMAP is slow; 0 leaves it out")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    flags = parser.parse_args()
    loaders = recordings.appliances, recordings.ett, recordings.skab_healthy
    found = [load(flags.data) for load in loaders]
    others = recordings.occupancy(flags.data), recordings.tennessee_eastman(flags.data)[0]
    aside = set_aside(flags.data)
    if "left-out" in flags.only:
        print("Trustworthiness / continuity of left-out samples\n")
        print(quality(found, flags.seeds, flags.umap_seeds), flush=True)
    if "live" in flags.only:
        print("\nTrustworthiness of the latest samples as they arrive: mean / worst\n")
        print(live([*found, *others], flags.seeds), flush=True)
    if "set-aside" in flags.only:
        print("\nThe same, on recordings that had no say in the design\n")
        print(live(aside, flags.seeds), flush=True)
    if "stillness" in flags.only:
        print("\nProbes, per 1,000 samples\n")
        print(stillness(found, flags.seeds), flush=True)
    if "bounds" in flags.only:
        print("\nt-SNE of the latest samples: mean / worst\n")
        print(bounds([*found, *others, *aside]))


if __name__ == "__main__":
    main()
