"""What each part of the detector is worth, and how much each constant matters.

`python -m benchmarks.detection_study DATA`

The first four measures are the means of `benchmarks.labelled`. They and NAB's score are of the
design files only, so that a choice made from this study leaves the set-aside files unseen.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any
from unittest import mock

from benchmarks import labelled, recordings
from benchmarks.detection import Run, pooled
from benchmarks.recordings import Recording
from benchmarks.tables import table
from topostream.scoring import records, tuning

WITHOUT = {
    **{records.PARTS[part]: signal for signal, part in enumerate(records.PART_OF)},
    "novelty": tuning.NOVELTY,
    "burst": tuning.BURST,
}
HEADER = (
    f"{labelled.HEADER} | NAB standard profile"
    " | SKAB F1 | its false alarms | Tennessee Eastman detected | its false alarms"
)
_FORMATS = (*labelled.FORMATS, ".1f", ".2f", ".1%", ".2f", ".1%")
_STUDIES = ("ablation", "constants")


@cache
def _load(data: Path) -> tuple[dict[str, list[Recording]], list[Recording], list[Recording]]:
    _, *eastman = recordings.tennessee_eastman(data)
    return recordings.labelled(data, "design"), recordings.skab(data), eastman


def figures(data: Path, changes: dict[str, Any]) -> list[float]:
    """The measures of `HEADER`, with these arguments to `tuning.packed`."""
    design, skab, eastman = _load(data)
    with mock.patch.object(tuning, "TUNING", tuning.packed(**changes)):
        tallies = labelled.tallied(design)
        f1, _, false = pooled([Run.of(file) for file in skab])
        _, detected, wrong = pooled([Run.of(file) for file in eastman])
    nab = labelled.nab_score(tallies["nab"])
    return [*labelled.headline(tallies), nab, f1, false, detected, wrong]


def _cells(*runs: list[float]) -> list[str]:
    columns = zip(_FORMATS, *runs, strict=True)
    return [" / ".join(format(value, style) for value in values) for style, *values in columns]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of recordings")
    parser.add_argument(
        "--only",
        nargs="+",
        choices=[*_STUDIES, *tuning.DEFAULTS],
        default=_STUDIES,
        help="a study, or single constants to vary",
    )
    parser.add_argument("--jobs", type=int, default=1, help="how many processes to use")
    arguments = parser.parse_args()
    only = set(arguments.only)
    constants = {
        name: value for name, value in tuning.DEFAULTS.items() if only & {name, "constants"}
    }
    measure = partial(figures, arguments.data)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        if "ablation" in only:
            runs = pool.map(measure, [{}, *({"without": (each,)} for each in WITHOUT.values())])
            rows = ((name, *_cells(next(runs))) for name in ("nothing", *WITHOUT))
            table(f"taken away | {HEADER}", rows)
        if constants:
            changes = [{name: value * k} for name, value in constants.items() for k in (0.8, 1.2)]
            runs = pool.map(measure, changes)
            rows = (
                (f"`{name}` {value:g}", *_cells(next(runs), next(runs)))
                for name, value in constants.items()
            )
            table(f"constant, -20% / +20% | {HEADER}", rows)


if __name__ == "__main__":
    main()
