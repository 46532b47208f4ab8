"""How often a comparison names the odd machine and its channel, on simulated fleets.

python -m benchmarks.compare [--seeds 40] [--speed]
"""

import argparse
import time
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.simulated_fleets import FAULTS, LOADS, Fleet, fleet
from benchmarks.tables import table
from topostream.comparison import Machine, compare
from topostream.schema.plant import ComparedStream

# The method was designed on seeds below this.
FIRST_SEED = 200
FAMILIES = ("pumps", "curves")
FOUND = "ranked first | and its channel | and called odd | a healthy one called odd"


def compared(simulated: Fleet) -> list[ComparedStream]:
    tables = enumerate(simulated.values)
    return compare([Machine(str(i), simulated.channels, each) for i, each in tables]).streams


def fleets(
    seeds: int, machines: int, loads: str, faults: Sequence[str | None], **options: float
) -> list[Fleet]:
    return [
        fleet(seed, machines, loads, faults[seed // 2 % len(faults)], family=family, **options)
        for seed in range(FIRST_SEED, FIRST_SEED + seeds)
        for family in [FAMILIES[seed % 2]]
    ]


def outcome(simulated: Fleet) -> list[bool]:
    streams = compared(simulated)
    first = streams[0].name == str(simulated.odd)
    named = first and streams[0].channels[0].name == simulated.guilty
    wrong = any(each.odd and each.name != str(simulated.odd) for each in streams)
    return [first, named, named and streams[0].odd, wrong]


def by_levels(simulated: Fleet) -> bool:
    """Whether the odd machine is the one with a mean furthest from the fleet's median."""
    means = simulated.values.mean(axis=1)
    distances = np.abs(means - np.median(means, axis=0)) / means.std(axis=0)
    return bool(distances.max(axis=1).argmax() == simulated.odd)


def shares(outcomes: Sequence[Sequence[bool]]) -> list[str]:
    return [f"{share:.0%}" for share in np.mean(outcomes, axis=0)]


def by_size(seeds: int) -> Iterator[list[object]]:
    cases = [(loads, machines, seeds) for loads in LOADS for machines in (3, 5, 10)]
    for loads, machines, count in [*cases, ("overlapping", 50, seeds // 2), ("apart", 300, 6)]:
        faulty = fleets(count, machines, loads, ("offset", "gain"))
        healthy = [outcome(each)[-1] for each in fleets(count, machines, loads, [None])]
        rows = [[*outcome(each), by_levels(each)] for each in faulty]
        yield [loads, machines, count, *shares(rows), f"{sum(healthy)} of {count}"]


def by_fault(seeds: int) -> Iterator[list[object]]:
    cases = [(f"gain of {size:.0%}", "gain", {"size": size}) for size in (0.02, 0.04, 0.08)]
    cases.append(("gain of 8%, sensors within 2%", "gain", {"size": 0.08, "calibration": 0.02}))
    cases += [(fault, fault, {}) for fault in FAULTS[2:]]
    for name, fault, options in cases:
        faulty = fleets(seeds, 5, "overlapping", [fault], **options)
        yield [name, *shares([outcome(each) for each in faulty])]


def speed() -> Iterator[list[object]]:
    for machines in (5, 50, 300, 1000):
        simulated = fleet(FIRST_SEED, machines, samples=600)
        began = time.process_time()
        compared(simulated)
        yield [machines, f"{time.process_time() - began:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--speed", action="store_true", help="time it instead")
    arguments = parser.parse_args()
    if arguments.speed:
        table("machines of 7 channels | seconds of CPU", speed())
        return
    header = (
        f"loads | machines | fleets | {FOUND} | first by levels | healthy fleets with an odd one"
    )
    table(header, by_size(arguments.seeds))
    table(f"fault | {FOUND}", by_fault(arguments.seeds))


if __name__ == "__main__":
    main()
