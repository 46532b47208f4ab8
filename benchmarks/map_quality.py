"""How faithful and how still the default `oving` map is, through a real `Monitor`.

python -m benchmarks.map_quality DATA
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks import recordings
from benchmarks.map_peers import offline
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
from topostream.maps.shared.linalg import principal_axes

STEADY_SAMPLES = 12_000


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
        before = []
        itself = []
        for seed in range(seeds):
            monitor = monitor_for(recording, "oving", seed)
            for stop in range(STEP, len(recording) + 1, STEP):
                part = recording[stop - STEP : stop]
                monitor.update(part.values, part.t)
                ours.append(monitor.view("oving").quality.trustworthiness)
                scaled = standardised(recording.values[:stop])[-STEP:]
                latest = scaled[STEP // 2 :][np.random.default_rng(0).permutation(STEP // 2)[:170]]
                for results, known in ((before, scaled[: STEP // 2]), (itself, latest)):
                    results.append(judged(latest, latest @ principal_axes(known, 2))[0])
        rows.append((recording.name, *(_mean_and_worst(each) for each in (ours, before, itself))))
    return table(("recording", "`oving`", "PCA of the 500 before", "PCA with hindsight"), rows)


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--umap-seeds", type=int, default=1, help="UMAP is slow; 0 leaves it out")
    flags = parser.parse_args()
    loaders = recordings.appliances, recordings.ett, recordings.skab_healthy
    found = [load(flags.data) for load in loaders]
    print("Trustworthiness / continuity of left-out samples\n")
    print(quality(found, flags.seeds, flags.umap_seeds), flush=True)
    print("\nTrustworthiness of the latest samples as they arrive: mean / worst\n")
    others = recordings.occupancy(flags.data), recordings.tennessee_eastman(flags.data)[0]
    print(live([*found, *others], flags.seeds), flush=True)
    print("\nProbes, per 1,000 samples\n")
    print(stillness(found, flags.seeds))


if __name__ == "__main__":
    main()
