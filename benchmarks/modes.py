"""How well the modes match known states, and what they cost.

python -m benchmarks.modes [DATA] [--seeds 8] [--speed]
"""

import argparse
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from benchmarks import recordings
from benchmarks.map_trials import table
from tests.machines import MACHINES, Machine, adjusted_rand_index
from topostream import Monitor
from topostream.arrays import Floats, Ints
from topostream.model.modes import StreamModes

SAMPLES = 15_000
WARM_UP = 500
# The seeds below this were used while the method was worked out.
FIRST_SEED = 1000


def best_of_nodes(monitor: Monitor, values: Floats, truth: Ints) -> Ints:
    """Labels by the nearest node, where each node is told the true state of most of its samples."""
    spread = np.nanstd(values, axis=0)
    filled = np.where(np.isnan(values), np.nanmean(values, axis=0), values)
    nearest = cdist(filled / spread, monitor.atlas.maps["oving"].nodes / spread).argmin(axis=1)
    return pd.Series(truth).groupby(nearest).transform(lambda own: own.mode()[0]).to_numpy()


def simulated(seeds: int) -> str:
    rows = []
    for name, machine in MACHINES.items():
        results = []
        for seed in range(seeds):
            states = 3 + seed % 4
            values, truth = machine.run(states, SAMPLES, FIRST_SEED + seed)
            monitor = Monitor(values.shape[1], maps=["oving"])
            points = monitor.update(values)
            results.append(
                (
                    adjusted_rand_index(truth[WARM_UP:], points.mode[WARM_UP:]),
                    adjusted_rand_index(truth, monitor.placed_anew(points).mode),
                    adjusted_rand_index(truth, best_of_nodes(monitor, values, truth)),
                    len(monitor.modes) == states,
                )
            )
        live, final, nodes, counted = np.transpose(results)
        alone = sum(_modes_of_one_state(machine, seed) == 1 for seed in range(seeds // 2))
        indices = (f"{each.mean():.3f} / {each.min():.3f}" for each in (live, final, nodes))
        rows.append((name, *indices, f"{counted.sum():.0f} of {seeds}", f"{alone} of {seeds // 2}"))
    header = "machine", "as stored", "placed anew", "nodes at best", "right count", "one state"
    return table(header, rows)


def _modes_of_one_state(machine: Machine, seed: int) -> int:
    values, _ = machine.run(1, SAMPLES, FIRST_SEED + seed)
    monitor = Monitor(values.shape[1], maps=["oving"])
    monitor.update(values)
    return len(monitor.modes)


def occupancy(data: Path) -> str:
    recording = recordings.occupancy(data)
    files = ("datatest", "datatraining", "datatest2")
    tables = (pd.read_csv(data / f"occupancy/{file}.txt") for file in files)
    occupied = np.concatenate([each["Occupancy"] for each in tables])
    monitor = Monitor(recording.channels, maps=["oving"])
    points = monitor.update(recording.values, recording.t)
    anew = monitor.placed_anew(points).mode
    marks = {m.id: ", ".join(f"{c.name} {c.level}" for c in m.channels) for m in monitor.modes}
    rows = [
        (id_ or "none", words, *(f"{n:,}" for n in np.bincount(occupied[anew == id_], minlength=2)))
        for id_, words in (marks | {0: ""}).items()
    ]
    stored = adjusted_rand_index(occupied[WARM_UP:], points.mode[WARM_UP:])
    return (
        f"{table(('mode', 'set apart by', 'empty', 'occupied'), rows)}\n\nAdjusted Rand index: "
        f"{stored:.3f} as stored, {adjusted_rand_index(occupied, anew):.3f} placed anew."
    )


def real(data: Path) -> str:
    rows = []
    for recording in (*recordings.unlabelled(data), recordings.tennessee_eastman(data)[0]):
        monitor = Monitor(recording.channels, maps=["oving"])
        modes = monitor.update(recording.values, recording.t).mode[WARM_UP:]
        ever = len(set(modes.tolist()) - {0})
        kept = np.isin(modes, [mode.id for mode in monitor.modes]).mean()
        rows.append((recording.name, len(monitor.modes), ever, f"{kept:.0%}"))
    return table(("recording", "modes at the end", "modes ever", "points in one that lasts"), rows)


@contextmanager
def _modes(wanted: bool) -> Iterator[None]:
    start = StreamModes.start if wanted else lambda *_: False
    with patch.object(StreamModes, "start", start):
        yield


def speed(rounds: int) -> str:
    """A default Monitor's processor time with modes over that without, at the best of `rounds`."""
    rows = []
    for channels in (8, 30):
        values, _ = Machine(channels, ramp=10, apart=14).run(4, 150_000, FIRST_SEED)
        cases = {
            "samples 500 to 10,000, in blocks": (WARM_UP, 10_000, 1000),
            "500 to 50,000, in blocks": (WARM_UP, 50_000, 1000),
            "50,000 to 150,000, in blocks": (50_000, 150_000, 1000),
            "50,000 to 55,000, one at a time": (50_000, 55_000, 1),
        }
        for name, (start, stop, batch) in cases.items():
            monitor = Monitor(channels)
            monitor.update(values[:start])
            saved = monitor.save()
            seconds = {True: [], False: []}
            for wanted in (True, False) * rounds:
                monitor = Monitor.load(saved)
                with _modes(wanted):
                    began = time.process_time()
                    for first in range(start, stop, batch):
                        monitor.update(values[first : min(first + batch, stop)])
                    seconds[wanted].append(time.process_time() - began)
            rows.append((channels, name, f"{min(seconds[True]) / min(seconds[False]):.3f}"))
    return table(("channels", "samples", "time with modes, over without"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("data", type=Path, nargs="?", help="a folder of the public recordings")
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--speed", type=int, nargs="?", const=5, metavar="ROUNDS", help="only this")
    flags = parser.parse_args()
    if flags.speed:
        print(speed(flags.speed))
        return
    if flags.data:
        print(occupancy(flags.data), real(flags.data), sep="\n\n", end="\n\n", flush=True)
    print(simulated(flags.seeds))


if __name__ == "__main__":
    main()
