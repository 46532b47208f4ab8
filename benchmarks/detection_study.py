"""What each part of the detector is worth, and how much each constant matters.

`python -m benchmarks.detection_study DATA`
"""

import argparse
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks import injection
from benchmarks.detection import Run, Sets, pooled, windows
from benchmarks.tables import table
from topostream.scoring import cycle, tuning

_OFF = 1e9
# Each part is taken away by a constant that puts it out of reach.
WITHOUT = {
    "spike, and held jumps with it": {"spike": _OFF},
    "level: the fast and slow means": {"level": _OFF},
    "level: the long-run range": {"range": _OFF},
    "level: held jumps": {"jump": _OFF},
    "noise": {"noise": _OFF},
    "stuck": {"stuck": _OFF},
    "relation": {"gain": 1.0},
    "the margin over past peaks": {"margin": 1 / _OFF},
    "doubt of a short history": {"doubt": 0.0},
    "fading of holds": {"patience": _OFF},
    "habits": {"habit": _OFF},
}
HEADER = (
    "SKAB F1 | its false alarms | Eastman detected | its false alarms | alarms, unlabelled"
    " | shifted samples flagged | injected faults found | NAB windows"
)
_FORMATS = (".2f", ".1%", ".2f", ".1%", ".1%", ".0%", ".0%", ".0f")


def figures(sets: Sets, **changes: float) -> list[float]:
    with mock.patch.object(tuning, "TUNING", tuning.packed(**changes)):
        f1, _, false = pooled([Run.of(file) for file in sets.skab])
        _, detected, wrong = pooled([Run.of(file) for file in sets.eastman])
        alarms = np.mean([Run.of(file).alarms() for file in sets.unlabelled])
        # The narrower recordings stand for all here, to keep the study short.
        narrow = [file for file in sets.unlabelled if len(file.channels) < 10]
        flagged = np.mean([case.flagged for file in narrow for case in injection.shifts(file)])
        found = np.mean(
            [c.delay is not None for file in narrow for c in injection.injections(file)]
        )
        hit = sum(windows(file)[0] for file in sets.nab)
    return [f1, false, detected, wrong, float(alarms), float(flagged), float(found), hit]


def _cells(*runs: list[float]) -> list[str]:
    columns = zip(_FORMATS, *runs, strict=True)
    return [" / ".join(format(value, style) for value in values) for style, *values in columns]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    sets = Sets.load(parser.parse_args().data)
    rows = [("nothing", *_cells(figures(sets)))]
    with mock.patch.object(cycle, "knots", return_value=(0, 1.0)):
        rows.append(("cycle", *_cells(figures(sets))))
    rows += [(name, *_cells(figures(sets, **changes))) for name, changes in WITHOUT.items()]
    table(f"taken away | {HEADER}", rows)
    table(
        f"constant, -20% / +20% | {HEADER}",
        (
            (
                f"`{name}` {value:g}",
                *_cells(*(figures(sets, **{name: value * k}) for k in (0.8, 1.2))),
            )
            for name, value in tuning.DEFAULTS.items()
        ),
    )


if __name__ == "__main__":
    main()
