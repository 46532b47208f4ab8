"""Whether surprise would improve the score, and what the residual map costs a worker."""

import time
from pathlib import Path

import numpy as np
from sklearn.metrics import average_precision_score

from benchmarks import simulated
from benchmarks.detection import Run, Sets, pooled
from benchmarks.map_trials import table
from benchmarks.methods.noise import followed
from benchmarks.recordings import Recording
from topostream.arrays import Floats
from topostream.maps import Residual
from topostream.persistence import codec
from topostream.samples import Samples
from topostream.schema.maps import ResidualOptions

WINDOWS = (25, 100)
LINES = (3, 6, 12)


def _signals(recording: Recording, window: int) -> tuple[Floats, Floats]:
    """The score, and each sample's surprise: that of the latest complete window."""
    windows, scores, _ = followed(recording, window=window)
    latest = np.searchsorted([each.seq for each in windows], np.arange(len(scores)) + 1, "right")
    return scores, np.array([0, *(each.surprise for each in windows)])[latest]


def in_the_score(data: Path, seeds: range, images: Path) -> str:
    sets = Sets.load(data)
    groups = sets.skab, sets.eastman, sets.unlabelled
    signals = {w: [[(r, *_signals(r, w)) for r in group] for group in groups] for w in WINDOWS}

    def row(name: str, window: int, line: float, threshold: float = 0.5) -> tuple[str, ...]:
        skab, eastman, unlabelled = (
            [Run.of(r, lambda _, a=a, b=b: np.maximum(a, b / (b + line))) for r, a, b in group]
            for group in signals[window]
        )
        (f1, _, false) = pooled(skab, threshold)
        (_, detected, wrong) = pooled(eastman, threshold)
        precisions = (
            np.mean([average_precision_score(run.labels, run.scores) for run in runs])
            for runs in (skab, eastman)
        )
        return (
            name,
            f"{f1:.2f} at {false:.1%}",
            f"{detected:.2f} at {wrong:.1%}",
            " / ".join(f"{each:.2f}" for each in precisions),
            f"{np.mean([run.alarms(threshold) for run in unlabelled]):.1%}",
        )

    rows = [row(f"score > {line}", WINDOWS[0], np.inf, line) for line in (0.5, 0.475, 0.45)]
    rows += [row(f"or surprise > {at}, window {w}", w, at) for w in WINDOWS for at in LINES]
    header = "SKAB F1", "Tennessee Eastman detected", "average precision", "alarms, unlabelled"
    return table(("an alarm is", *header), rows)


def cost(data: Path, seeds: range, images: Path) -> str:
    """Each sample's time is the least of three runs, which leaves out other work on the machine."""
    rows = []
    for channels, options in (
        (1, {}),
        (16, {}),
        (16, {"method": "piso", "noise": "compound", "spectral": 0.5}),
        (16, {"by": "channel"}),
        (200, {}),
    ):
        noise = np.random.default_rng(0).normal(size=(16_000, channels))
        samples = Samples.evenly_spaced(simulated.resonant(noise))
        settings = ResidualOptions(**options)
        times = np.zeros((3, len(samples) - 499))
        for run in times:
            began = time.process_time()
            map_ = Residual.started(samples[:500], settings, 0, 1)
            run[0] = time.process_time() - began
            for at in range(500, len(samples)):
                sample = samples[at : at + 1]
                began = time.process_time()
                map_.update(sample)
                run[at - 499] = time.process_time() - began
        start, *steps = 1000 * times.min(axis=0)
        label = ", ".join(f"`{name}: {value}`" for name, value in options.items()) or "defaults"
        size = f"{len(codec.dump(map_.state())) / 1e6:.1f} MB"
        figures = f"{start:.0f} ms", f"{max(steps):.0f} ms", f"{np.mean(steps):.2f} ms"
        rows.append((channels, label, *figures, size))
    return table(("channels", "options", "start", "longest sample", "mean sample", "state"), rows)
