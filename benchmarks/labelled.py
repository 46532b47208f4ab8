"""Alarms on five labelled sets, beside two baselines: `python -m benchmarks.labelled DATA`.

Each file gets its listed baseline and period, and no other setting. Rows of the baseline and rows
with no label are left out. An event is a run of rows labelled 1.

events alerted      An incident opens between 5 rows before the event and its end.
false incidents     Those that open on healthy rows, per 10,000 of these. The 5 rows before an
                    event and the 20 after it are not healthy rows.
time in alarm       The share of healthy rows that are outliers.
average precision   Of the score, row by row with no adjustment, in each file that has an event.

The first three are pooled over a set's files, and the last is their mean. Every third file of a
set is set aside. gecco has one file, which is a design file, so the set-aside mean is of four sets.
"""

import argparse
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from sklearn.metrics import average_precision_score

from benchmarks import baselines, detectors, recordings
from benchmarks.recordings import Recording
from benchmarks.tables import table
from topostream.arrays import Bools, Floats, Ints

_BEFORE = 5
_AFTER = 20
# A baseline's incident ends as topostream's does, after this many samples with no outlier.
_QUIET = 20
HEADER = "events alerted | false incidents per 10,000 | time in alarm | average precision"
FORMATS = (".1%", ".1f", ".1%", ".3f")


class Alarms(NamedTuple):
    """What a detector made of one recording."""

    score: Floats
    outlier: Bools
    opened: Ints  # the row at which each incident opened, in order


def topostream(recording: Recording) -> Alarms:
    points = detectors.points(recording)
    opened = np.array(sorted({incident.id - 1 for incident in points.incidents}), np.int64)
    return Alarms(np.nan_to_num(points.score), points.outlier, opened)


def thresholded(detector: Callable[[Recording], Floats], recording: Recording) -> Alarms:
    """The alarms of a detector that gives only scores."""
    score = detector(recording)
    outlier = score > 0.5
    rows = np.flatnonzero(outlier)
    return Alarms(score, outlier, rows[np.diff(rows, prepend=-np.inf) > _QUIET])


def runs(marked: Bools) -> Ints:
    """(runs, 2): the first row of each run of marked rows, and the row after its last."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


@dataclass(frozen=True)
class Tally:
    """One recording's counts."""

    events: int
    alerted: int
    healthy_rows: int
    false_incidents: int
    false_outliers: int
    precision: float | None  # None if it has no event
    nab_windows: int
    nab_total: float

    @classmethod
    def of(cls, recording: Recording, alarms: Alarms) -> Self:
        judged = recording.known & (np.arange(len(recording)) >= recording.baseline)
        faulty = recording.labels & judged
        events = runs(faulty)
        healthy = judged.copy()
        alerted = 0
        for start, stop in events.tolist():
            healthy[max(start - _BEFORE, 0) : stop + _AFTER] = False
            alerted += bool(((start - _BEFORE <= alarms.opened) & (alarms.opened < stop)).any())
        precision = None
        if len(events):
            precision = float(average_precision_score(faulty[judged], alarms.score[judged]))
        return cls(
            events=len(events),
            alerted=alerted,
            healthy_rows=int(healthy.sum()),
            false_incidents=int(healthy[alarms.opened].sum()),
            false_outliers=int(alarms.outlier[healthy].sum()),
            precision=precision,
            nab_windows=len(runs(recording.labels)),
            nab_total=_nab_total(recording.labels, alarms.opened),
        )


def _nab_curve(x: float) -> float:
    return -1.0 if x > 3 else float(2 / (1 + np.exp(5 * x)) - 1)


def _nab_total(labels: Bools, opened: Ints) -> float:
    """NAB's standard profile (Lavin and Ahmad, 2015), with a detection where an incident opens."""
    windows = runs(labels)
    detections = opened[opened >= min(int(0.15 * len(labels)), 750)]
    total = 0.0
    for start, stop in windows.tolist():
        inside = detections[(start <= detections) & (detections < stop)]
        if len(inside):
            total += _nab_curve(-(stop - inside[0]) / (stop - start)) / _nab_curve(-1)
        else:
            total -= 1.0
    for row in detections[~labels[detections]].tolist():
        earlier = windows[windows[:, 1] <= row]
        widths = np.inf
        if len(earlier):
            start, stop = earlier[-1]
            widths = (row - stop + 1) / (stop - start)
        total += 0.11 * _nab_curve(widths)
    return total


def nab_score(tallies: Sequence[Tally]) -> float:
    """0 for a detector that never alarms, and 100 for a perfect one."""
    windows = sum(tally.nab_windows for tally in tallies)
    return 100 * (sum(tally.nab_total for tally in tallies) + windows) / (2 * windows)


def figures(tallies: Sequence[Tally]) -> list[float]:
    """One set's measures, in the order of `HEADER`."""
    healthy = sum(tally.healthy_rows for tally in tallies)
    return [
        sum(tally.alerted for tally in tallies) / sum(tally.events for tally in tallies),
        10_000 * sum(tally.false_incidents for tally in tallies) / healthy,
        sum(tally.false_outliers for tally in tallies) / healthy,
        float(np.mean([tally.precision for tally in tallies if tally.precision is not None])),
    ]


def headline(sets: dict[str, list[Tally]]) -> list[float]:
    """The plain mean of the sets' measures."""
    return np.mean([figures(tallies) for tallies in sets.values()], axis=0).tolist()


def tallied(
    sets: dict[str, list[Recording]], detector: Callable[[Recording], Alarms] = topostream
) -> dict[str, list[Tally]]:
    return {
        name: [Tally.of(file, detector(file)) for file in files] for name, files in sets.items()
    }


def _rows(detector: str, sets: dict[str, list[Tally]]) -> Iterator[Sequence[object]]:
    sets = {name: tallies for name, tallies in sets.items() if tallies}
    for name, tallies in sets.items():
        nab = f"{nab_score(tallies):.1f}" if name == "nab" else ""
        yield detector, f"{name} ({len(tallies)})", *map(format, figures(tallies), FORMATS), nab
    yield detector, f"mean of {len(sets)} sets", *map(format, headline(sets), FORMATS), ""


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the folder of recordings")
    parser.add_argument("--design", action="store_true", help="do not read the set-aside files")
    parser.add_argument("--no-peers", action="store_true", help="leave out the two baselines")
    arguments = parser.parse_args()
    sets = recordings.labelled(arguments.data, "design" if arguments.design else "all")
    chosen = {"topostream": topostream}
    if not arguments.no_peers:
        chosen |= {name: partial(thresholded, each) for name, each in baselines.BASELINES.items()}
    results = {name: tallied(sets, detector) for name, detector in chosen.items()}
    for part in ("design",) if arguments.design else recordings.PARTS:
        rows: list[Sequence[object]] = []
        for detector, tallies in results.items():
            if not arguments.design:
                tallies = {name: recordings.parts(each)[part] for name, each in tallies.items()}
            rows += _rows(detector, tallies)
        table(f"detector | {part} files | {HEADER} | NAB standard profile", rows)


if __name__ == "__main__":
    main()
