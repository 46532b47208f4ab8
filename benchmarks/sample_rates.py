"""One simulated pump station at four sample rates: `python -m benchmarks.sample_rates`.

Nothing is set. An incident is false if it opens after the first week, outside every fault and the
hour after it; rates are per week of that time. A sample is flagged if it is an outlier that blames
the faulty channel first, and a fault is named at its first such sample. A fault's incidents are
all that open in it or the hour after it, whatever they blame.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from benchmarks import pump_station
from benchmarks.pump_station import CHANNELS, DAY, FAULTS, HOUR, WEEK, Fault
from benchmarks.tables import table
from topostream import Monitor
from topostream.arrays import Array, Bools, Floats
from topostream.schema.incidents import Trend

STEPS = (2, 10, 60, 300)


@dataclass(frozen=True)
class Run:
    """What a monitor made of the station. Times are seconds from the start."""

    values: Floats
    seconds: Floats
    blamed: Array  # for each outlier, the position of the channel it blames first; otherwise -1
    opened: Floats
    trends: list[tuple[float, Trend]]  # each with the end of the hour in which it was reported

    @classmethod
    def of(cls, seed: int, step: int, faulty: bool, first_day: int) -> Self:
        values, t = pump_station.readings(seed, step, faulty, first_day)
        seconds = t - t[0]
        monitor = Monitor(CHANNELS, maps=[])  # maps have no effect on scores
        blamed = np.full(len(t), -1)
        ids: set[int] = set()
        trends = []
        count = max(HOUR // step, 1)
        for start in range(0, len(t), count):
            rows = slice(start, start + count)
            points = monitor.update(values[rows], t[rows])
            blamed[rows] = np.where(points.outlier, points.records["blamed"][:, 0], -1)
            ids.update(incident.id for incident in points.incidents)
            trends += [(seconds[rows][-1], each.trend) for each in points.incidents if each.trend]
        return cls(values, seconds, blamed, seconds[[id_ - 1 for id_ in sorted(ids)]], trends)

    def false_a_week(self, faults: Sequence[Fault]) -> float:
        def healthy(seconds: Floats) -> Bools:
            inside = [_near(fault, seconds) for fault in faults]
            return ~np.any([seconds < WEEK, *inside], axis=0)

        weeks = healthy(self.seconds).sum() * self.seconds[1] / WEEK
        return float(healthy(self.opened).sum() / weeks)


def _progress(fault: Fault, seconds: Floats) -> Floats:
    return (seconds - fault.start) / (fault.end - fault.start)


def _near(fault: Fault, seconds: Floats) -> Bools:
    return (fault.start <= seconds) & (seconds < fault.end + HOUR)


def _found(fault: Fault, run: Run) -> str:
    progress = _progress(fault, run.seconds)
    flagged = run.blamed == CHANNELS.index(fault.channel)
    named = progress[flagged & (progress >= 0) & (progress < 1)]
    first = f"{named[0]:.0%}" if len(named) else "never"
    late = flagged[(progress >= 0.5) & (progress < 1)].mean()
    return f"{first} / {late:.0%} / {_near(fault, run.opened).sum()}"


def _wear(run: Run, healthy: Run) -> tuple[str, str]:
    """When the wear was first called a drift, and the last rate reported beside the true one."""
    (fault,) = (fault for fault in FAULTS if fault.name == "wear")
    column = CHANNELS.index(fault.channel)
    rows = (fault.start <= run.seconds) & (run.seconds < fault.end)
    # The two runs have the same seed, so they differ only by the faults.
    added = run.values[rows, column] - healthy.values[rows, column]
    true = np.polyfit(run.seconds[rows] / DAY, added, 1)[0]
    reports = [
        (_progress(fault, when), trend.per_day)
        for when, trend in run.trends
        if trend.channel == fault.channel and fault.start <= when < fault.end
    ]
    if not reports:
        return "never", f"none / {true:.3f}"
    return f"{reports[0][0]:.0%}", f"{reports[-1][1]:.3f} / {true:.3f}"


def _rows(steps: list[int], seeds: list[int], first_day: int) -> Iterator[Sequence[object]]:
    for step in steps:
        for seed in seeds:
            healthy = Run.of(seed, step, False, first_day)
            run = Run.of(seed, step, True, first_day)
            false = f"{healthy.false_a_week(()):.1f}", f"{run.false_a_week(FAULTS):.1f}"
            found = (_found(fault, run) for fault in FAULTS)
            yield f"{step} s", seed, *false, *found, *_wear(run, healthy)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--steps", type=int, nargs="+", default=STEPS, help="seconds, each even")
    parser.add_argument("--first-day", type=int, choices=range(7), default=0, help="0 is Monday")
    arguments = parser.parse_args()
    if any(step < 2 or step % 2 for step in arguments.steps):
        parser.error("the station is simulated every 2 seconds, so a step is a multiple of 2")
    print("For each fault: named at this share of its length / second half flagged / incidents")
    table(
        "step | seed | false incidents a week, no faults | with faults | "
        + " | ".join(fault.name for fault in FAULTS)
        + " | wear called a drift at | its rate a day: reported / true",
        _rows(arguments.steps, arguments.seeds, arguments.first_day),
    )


if __name__ == "__main__":
    main()
