"""How well faults are found, beside four peers: `python -m benchmarks.detection DATA`.

Everything is causal and point-wise, with no point adjustment. Every third recording of each set
was put aside before the detector was designed, and is reported apart.
"""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from sklearn.metrics import average_precision_score

from benchmarks import detectors, injection, recordings
from benchmarks.recordings import Recording, parts
from benchmarks.tables import table
from topostream.arrays import Bools, Floats
from topostream_client.plant import CHANNELS, Plant

Detector = Callable[[Recording], Floats]


@dataclass(frozen=True)
class Sets:
    skab: list[Recording]
    eastman: list[Recording]
    unlabelled: list[Recording]
    nab: list[Recording]
    healthy: list[Recording]

    @classmethod
    def load(cls, data: Path) -> Self:
        healthy, *eastman = recordings.tennessee_eastman(data)
        plants = [Plant(seed).read(0, 10_000) for seed in range(3)]
        simulated = [
            Recording(f"simulated plant {seed}", plant.values, list(CHANNELS), plant.t, "1d")
            for seed, plant in enumerate(plants)
        ]
        unlabelled = [*recordings.unlabelled(data), recordings.air_quality(data)]
        nab = recordings.nab(data)
        return cls(recordings.skab(data), eastman, unlabelled, nab, [healthy, *simulated])


@dataclass(frozen=True)
class Run:
    """One recording's scores and labels, after its baseline."""

    scores: Floats
    labels: Bools

    @classmethod
    def of(cls, recording: Recording, detector: Detector = detectors.topostream) -> Self:
        labels = np.zeros(len(recording), bool) if recording.labels is None else recording.labels
        return cls(detector(recording)[recording.baseline :], labels[recording.baseline :])

    def alarms(self, threshold: float = 0.5) -> float:
        return float((self.scores > threshold).mean())


def pooled(runs: Sequence[Run], threshold: float = 0.5) -> tuple[float, float, float]:
    """F1, the share of faulty samples detected, and the share of healthy ones that alarmed."""
    alarm = np.concatenate([run.scores for run in runs]) > threshold
    fault = np.concatenate([run.labels for run in runs])
    f1 = 2 * (alarm & fault).sum() / (alarm.sum() + fault.sum())
    return float(f1), float(alarm[fault].mean()), float(alarm[~fault].mean())


def variants(recording: Recording) -> list[Recording]:
    """Forwards, backwards, and from two later rows; each with its period and without."""
    n = len(recording)
    ways = [recording, recording.reversed(), recording[n // 7 :], recording[n // 3 :]]
    return ways + [replace(way, period=None) for way in ways if way.period]


def windows(recording: Recording) -> tuple[int, int, int]:
    """Labelled windows with an incident, all windows, and incidents outside any."""
    edges = np.flatnonzero(np.diff(recording.labels, prepend=False, append=False)).reshape(-1, 2)
    incidents = detectors.points(recording).incidents
    spans = np.array([(each.id - 1, each.end_seq or len(recording)) for each in incidents])
    spans = spans.reshape(-1, 1, 2)
    overlap = (spans[..., 0] < edges[:, 1]) & (edges[:, 0] < spans[..., 1])
    return int(overlap.any(axis=0).sum()), len(edges), int((~overlap.any(axis=1)).sum())


def labelled(sets: Sets, chosen: dict[str, Detector]) -> None:
    rows = []
    for title, files in (("SKAB", sets.skab), ("Tennessee Eastman", sets.eastman)):
        for name, detector in chosen.items():
            for part, runs in parts([Run.of(file, detector) for file in files]).items():
                if part == "all" or detector is detectors.topostream:
                    f1, detected, false = pooled(runs)
                    precision = np.mean([average_precision_score(r.labels, r.scores) for r in runs])
                    figures = f"{f1:.2f}", f"{detected:.2f}", f"{false:.1%}", f"{precision:.2f}"
                    rows.append((title, f"{part} ({len(runs)})", name, *figures))
    table("data | files | detector | F1 | detected | false alarms | average precision", rows)


def quiet(sets: Sets, chosen: dict[str, Detector]) -> None:
    rows = []
    for file in sets.healthy + sets.unlabelled:
        others = variants(file) if file.name in {r.name for r in sets.unlabelled} else [file]
        rates = [Run.of(other).alarms() for other in others]
        incidents = len(detectors.points(file).incidents)
        figures = [f"{Run.of(file, detector).alarms():.1%}" for detector in chosen.values()]
        spread = f"{np.mean(rates):.1%} / {max(rates):.1%}" if len(rates) > 1 else ""
        rows.append((file.name, f"{len(file):,}", incidents, spread, *figures))
    table(f"recording | samples | incidents | variants: mean / worst | {' | '.join(chosen)}", rows)


def shifted(sets: Sets) -> None:
    rows = []
    for part, groups in parts([list(injection.shifts(file)) for file in sets.unlabelled]).items():
        for length in (100, 800):
            cases = [case for group in groups for case in group if case.length == length]
            flagged = np.array([case.flagged for case in cases])
            again = np.array([case.again for case in cases if case.again is not None])
            shares = (flagged > 0, flagged >= 0.5, flagged, again > 0)
            rows.append((part, length, len(cases), *(f"{share.mean():.0%}" for share in shares)))
    table("files | length | cases | found | half flagged | samples flagged | found again", rows)


def injected(sets: Sets) -> None:
    def row(title: str, cases: list[injection.Injection]) -> tuple[object, ...]:
        found = [case for case in cases if case.delay is not None]
        delay = np.median([case.delay for case in found])
        right = np.mean([case.right for case in found])
        return title, len(cases), f"{len(found) / len(cases):.0%}", f"{delay:.0f}", f"{right:.0%}"

    groups = parts([list(injection.injections(file)) for file in sets.unlabelled])
    cases = {part: [case for group in some for case in group] for part, some in groups.items()}
    rows = [row(kind, [c for c in cases["all"] if c.kind == kind]) for kind in injection.KINDS]
    rows += [row(f"every kind, {part}", some) for part, some in cases.items()]
    table("fault | cases | found | median delay | right channel first", rows)


def trade_off(sets: Sets) -> None:
    skab, eastman, unlabelled = (
        [Run.of(file) for file in files] for files in (sets.skab, sets.eastman, sets.unlabelled)
    )
    rows = []
    for line in (0.4, 0.425, 0.45, 0.475, 0.5, 0.55, 0.6):
        f1, _, false = pooled(skab, line)
        _, detected, wrong = pooled(eastman, line)
        alarms = np.mean([run.alarms(line) for run in unlabelled])
        rows.append(
            (line, f"{f1:.2f} at {false:.1%}", f"{detected:.2f} at {wrong:.1%}", f"{alarms:.1%}")
        )
    table("threshold | SKAB F1 | Tennessee Eastman detected | alarms, unlabelled", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    parser.add_argument("--no-peers", action="store_true", help="HalfSpaceTrees takes a minute")
    arguments = parser.parse_args()
    sets = Sets.load(arguments.data)
    chosen = {"topostream": detectors.topostream} | ({} if arguments.no_peers else detectors.PEERS)
    labelled(sets, chosen)
    quiet(sets, chosen)
    shifted(sets)
    table(
        "NAB series | windows with an incident | windows | incidents outside them",
        [(file.name, *windows(file)) for file in sets.nab],
    )
    injected(sets)
    trade_off(sets)


if __name__ == "__main__":
    main()
