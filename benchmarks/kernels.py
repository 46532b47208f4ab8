"""Each kernel alone: beside a peer, beside its floor, and with its share of vector instructions.

OPENBLAS_NUM_THREADS=1 taskset -c 0 python -m benchmarks.kernels DATA
"""

import re
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
from scipy.sparse.linalg import eigsh

from benchmarks import peers, timing
from benchmarks.timing import Feed
from topostream.arrays import Floats
from topostream.kernels.point_buffer import PointBuffer
from topostream.maps.cmds import solver
from topostream.maps.oving import neural_gas
from topostream.maps.oving.landmarks import COUNT
from topostream.maps.oving.stream import place_all
from topostream.maps.shared import reservoir, stress
from topostream.samples import Samples
from topostream.schema.maps import EsnOptions
from topostream.schema.points import Columns
from topostream.schema.settings import Settings
from topostream.scoring import novelty, step
from topostream.scoring.records import PARTS
from topostream.scoring.scorer import Scorer

ROWS = 2048
CHANNELS = 16
NODES = 256
UNITS = 300
PHASES = 144
BASELINE = 512
SETTLED = 8192  # samples that the scorer has seen before it is timed
F = np.float32


@dataclass
class Kernel:
    name: str
    compiled: Any
    run: Callable[[], object]  # takes `ROWS` steps
    peer_name: str
    peer: Callable[[], float]  # steps a second
    multiply_adds: float  # a step, counting one on doubles as two
    bytes_read: int  # a step


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def floor(kernel: Kernel) -> tuple[float, str]:
    """Seconds a step would take at BLAS's rate of arithmetic, or of reading as many bytes."""
    square = np.ones((768, 768), F)
    words = np.ones((2, max(kernel.bytes_read // 4, 8192)), F)
    arithmetic = min(seconds(lambda: square @ square) for _ in range(3)) / 768**3

    def reads(a: Floats, b: Floats) -> float:
        return min(seconds(lambda: [a.dot(b) for _ in range(200)]) for _ in range(3)) / 200

    half = words.shape[1] // 2
    # Less the cost of the call, which is that of a very short product.
    reading = reads(words[0, :half], words[1, :half]) - reads(words[0, :8], words[1, :8])
    by_memory = reading / (8 * half) * kernel.bytes_read
    return max((arithmetic * kernel.multiply_adds, "arithmetic"), (by_memory, "memory"))


def vector_share(compiled: Any) -> float:
    """Of the floating-point instructions in its x86 or ARM code, those that work on vectors."""
    options = {k: v for k, v in compiled.targetoptions.items() if k != "nopython"}
    fresh = numba.njit(compiled.signatures[0], **options)(compiled.py_func)
    code = fresh.inspect_asm(compiled.signatures[0])
    x86 = re.findall(r"^\tv?(?:add|sub|mul|div|sqrt|min|max|fn?m\w+?\d{3})([ps])[sd]\t", code, re.M)
    arm = re.findall(r"^\tf(?:add|sub|mul|div|sqrt|mla|mls|madd)(?:\.\d\w)?\t(\w)", code, re.M)
    return (x86.count("p") + arm.count("v")) / (len(x86) + len(arm))


def scoring(feed: Feed) -> Kernel:
    """The whole scorer, with its incidents, on a model that has settled.

    The floor counts only the search for the nearest learned state: three features of each channel
    at every sample, and three more at every fourth. The rest is branching that has no such floor.
    """
    values, _ = feed.read(0, SETTLED + ROWS)
    samples = Samples.evenly_spaced(values, PHASES)
    untimed = np.full(len(samples), np.nan)
    buffer = PointBuffer(Columns(tuple(feed.channels), (), PARTS))

    def results(rows: Samples) -> step.Results:
        return buffer.begin(rows)[1], buffer.offsets, np.arange(CHANNELS)

    settings = Settings(period=PHASES)
    scorer = Scorer.started(samples[:BASELINE], untimed[:BASELINE], feed.channels, settings)
    history = samples[BASELINE:SETTLED]
    scorer.update(history, untimed[BASELINE:SETTLED], results(history), True)
    block = samples[SETTLED:]
    written = results(block)
    compared = CHANNELS * novelty.NODES * (3 + 3 / 4)
    return Kernel(
        "scoring a sample",
        step.run.checked,
        lambda: scorer.peek(block, written, True),  # updates a copy, so each run does the same work
        "River HalfSpaceTrees",
        lambda: peers.trees_rate(peers.unit_range(block.values)),
        2 * compared,
        int(4 * compared),
    )


def kernels(feed: Feed) -> list[Kernel]:
    values, _ = feed.read(0, ROWS)
    rng = np.random.default_rng(0)
    unit = peers.unit_range(values)
    rows = ((values - values.mean(axis=0)) / values.std(axis=0)).astype(F)
    samples = Samples.evenly_spaced(values, PHASES)
    pivots = rng.integers(NODES, size=ROWS)
    activity = np.zeros(UNITS, F)
    network = reservoir.Reservoir(CHANNELS, EsnOptions(), 0)
    states = network.run(rows, samples.timing, activity)[:512]
    pairs = rng.integers(512, size=(2, ROWS))
    readout = rng.normal(0, 0.01, (2, UNITS)).astype(F)
    wanted = stress.pair_distances(states, pairs) + 0.01
    codebook = rows[:: ROWS // NODES].T.copy()
    positions = rng.standard_normal((2, NODES), F)
    still = np.full(NODES, neural_gas.STILL, F)
    places = np.empty((ROWS, 2), F)
    counts = np.zeros((NODES, NODES), np.uint8), np.zeros((3, NODES)), np.zeros(ROWS, np.int64)
    model = codebook, positions
    landmarks = rows[1 :: ROWS // COUNT].T.copy(), rng.standard_normal((2, COUNT), F)
    layout = *model, np.ones(NODES, F), *landmarks, 10.0
    bins = np.arange(ROWS) % PHASES
    features = rows.astype(np.float64)
    distances = 2 * CHANNELS * NODES  # a subtraction counts as one too
    return [
        Kernel(
            "reservoir step", reservoir._run, lambda: network.run(rows, samples.timing, activity),
            "ReservoirPy", lambda: peers.reservoir_rate(unit, 250),
            UNITS * (CHANNELS + 30 + 8), network.weights[0].nbytes,
        ),
        Kernel(
            "readout step", stress.descend,
            lambda: stress.descend(1, states, pairs, wanted, 1e-4, readout),
            "NumPy", lambda: peers.readout_rate(states, pairs, wanted, readout),
            6 * UNITS, 16 * UNITS,
        ),
        Kernel(
            "placing a sample", place_all, lambda: place_all(rows, values, layout, places),
            "MiniSom `winner`", lambda: peers.winner_rate(unit),
            (2 * CHANNELS + 80) * (NODES + COUNT), 4 * (CHANNELS + 2) * (NODES + COUNT),
        ),
        Kernel(
            "neural gas step", neural_gas.adapt,
            lambda: neural_gas.adapt(rows, 0.2, 1.5, still, codebook, *counts),
            "MiniSom `update`", lambda: peers.som_rate(unit),
            distances + 8 * NODES, codebook.nbytes,
        ),
        Kernel(
            "layout step", neural_gas.arrange,
            lambda: neural_gas.arrange(pivots, *model, 0.2, 12.8, still, *model),
            "NumPy", lambda: peers.layout_rate(pivots, codebook, positions),
            distances + 14 * NODES, codebook.nbytes,
        ),
        Kernel(
            "constrained MDS, a row", solver._descend,
            lambda: solver.solve(features, bins, PHASES, 400),
            "SciPy `eigsh` of the Gram matrix",
            lambda: ROWS / seconds(lambda: eigsh(features @ features.T, 2)),
            2 * (CHANNELS**2 + 800 * 4 * PHASES * CHANNELS / ROWS), 8 * CHANNELS,
        ),
        scoring(feed),
    ]  # fmt: skip


def main() -> None:
    given = timing.options(__doc__)
    print("| kernel | µs | peer | times ahead | floor, µs | vector instructions |")
    print("|---|---|---|---|---|---|")
    for kernel in kernels(Feed(given.data)):
        kernel.run()
        ours = []
        ahead = []
        floors = []
        for _ in range(given.repeats):
            ours.append(statistics.median(seconds(kernel.run) for _ in range(9)) / ROWS * 1e6)
            ahead.append(1e6 / kernel.peer() / ours[-1])
            floors.append(floor(kernel))
        least, why = sorted(floors)[len(floors) // 2]
        cells = kernel.name, timing.spread(ours, ".2f"), kernel.peer_name, timing.spread(ahead)
        share = vector_share(kernel.compiled)
        print("|", " | ".join(cells), f"| {least * 1e6:.2f} ({why}) | {share:.0%} |", flush=True)


if __name__ == "__main__":
    main()
