"""How a map is put to the test: on samples left out of a recording, and on a steady stream."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.recordings import Recording
from topostream import Monitor
from topostream.arrays import Bools, Floats
from topostream.maps.shared.linalg import procrustes
from topostream.preprocessing.clock import Clock
from topostream.quality import Ranks
from topostream.samples import Samples
from topostream.schema.period import seconds

STRETCH = 8000
LEFT_OUT = 1000
NEIGHBOURS = 10
STEP = 1000
PROBES = 300


def standardised(values: Floats) -> Floats:
    spread = values.std(axis=0)
    return (values - values.mean(axis=0)) / np.where(spread > 0, spread, 1)


def left_out(seed: int) -> Bools:
    return np.random.default_rng(seed).permutation(STRETCH) < LEFT_OUT


def judged(scaled: Floats, places: Floats) -> tuple[float, float]:
    ranks = Ranks(scaled, places)
    return ranks.trustworthiness(NEIGHBOURS), ranks.continuity(NEIGHBOURS)


def monitor_for(recording: Recording, name: str, seed: int, **options: object) -> Monitor:
    settings = {"maps": [name], name: options, "period": recording.period, "seed": seed}
    return Monitor(recording.channels, **settings)


def placed(monitor: Monitor, name: str, recording: Recording) -> Floats:
    """The whole of `recording` on the map's current layout."""
    timing = Clock(recording.period, "UTC").read(recording.t, 1)
    return monitor.atlas.maps[name].place(Samples(np.ascontiguousarray(recording.values), timing))


def streamed(stretch: Recording, name: str, seed: int) -> tuple[float, float]:
    """Trustworthiness and continuity of left-out samples, after one pass over the others."""
    out = left_out(seed)
    monitor = monitor_for(stretch, name, seed)
    monitor.update(stretch.values[~out], stretch.t[~out])
    return judged(standardised(stretch.values)[out], placed(monitor, name, stretch)[out])


def steady(recording: Recording, count: int, seed: int) -> Recording:
    """A stream with no drift: each sample is drawn from the same phase of a random cycle."""
    step = float(np.median(np.diff(recording.t)))
    per_cycle = round(seconds(recording.period) / step) if recording.period else 1
    cycles = np.random.default_rng(seed).integers(len(recording) // per_cycle, size=count)
    values = recording.values[cycles * per_cycle + np.arange(count) % per_cycle]
    return replace(recording, values=values, t=recording.t[0] + step * np.arange(count))


@dataclass(frozen=True)
class Motion:
    """What became of the probes over `STEP` samples."""

    moved: float  # their median distance, as a share of the map's width
    turned: float  # in degrees
    flipped: bool
    new_layout: bool


def motion(before: Floats, after: Floats, new_layout: bool = False) -> Motion:
    turn = procrustes(after, before)[:2]
    moved = np.median(np.hypot(*(after - before).T)) / np.ptp(after, axis=0).max()
    angle = abs(np.degrees(np.arctan2(turn[0, 1], turn[0, 0])))
    return Motion(float(moved), float(angle), bool(np.linalg.det(turn) < 0), new_layout)


def motions(stream: Recording, name: str, seed: int) -> list[Motion]:
    """Before and after each `STEP`, for probes spread over the samples that came before it."""
    monitor = monitor_for(stream, name, seed)
    found = []
    last = None
    for start in range(0, len(stream) - STEP + 1, STEP):
        monitor.update(stream.values[start : start + STEP], stream.t[start : start + STEP])
        places = placed(monitor, name, stream[: start + STEP])
        layout = monitor.view(name).layout
        if last:
            probes = np.random.default_rng(seed).permutation(start)[:PROBES]
            found.append(motion(last[0][probes], places[probes], layout != last[1]))
        last = places, layout
    return found


def pair(results: Iterable[Sequence[float]], reduce=np.mean) -> str:
    return " / ".join(f"{value:.3f}" for value in reduce(list(results), axis=0))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
