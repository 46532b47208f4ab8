"""The Monitor's speed beside its peers, how it grows with channels, and its memory.

OPENBLAS_NUM_THREADS=1 taskset -c 0 python -m benchmarks.monitor DATA
"""

import argparse
import time
import tracemalloc
from functools import partial
from itertools import product

import psutil

from benchmarks import peers, timing
from benchmarks.timing import Feed
from topostream import Monitor
from topostream_workers.warm import compile_kernels

CHAIN = "ReservoirPy + MiniSom + HalfSpaceTrees"


def monitor_rate(feed: Feed, count: int, batch: int, age: int = 500) -> float:
    """Three maps and scoring, with every re-fit, for `count` samples after the first `age`."""
    monitor = Monitor(feed.channels, period="1d")
    monitor.update(*feed.read(0, age))
    values, t = feed.read(age, count)
    began = time.perf_counter()
    for start in range(0, count, batch):
        monitor.update(values[start : start + batch], t[start : start + batch])
    return count / (time.perf_counter() - began)


def speed(options: argparse.Namespace) -> None:
    """A young stream learns more often: its memory is still filling, and turns over faster."""
    feed = Feed(options.data)
    some = feed.read(0, 5000)[0]
    for batch, age in product((250, 1), (500, 100_000)):
        timing.compare(
            f"Monitor, 16 channels, batches of {batch}, 50,000 samples after {age:,}",
            partial(monitor_rate, feed, 50_000, batch, age),
            CHAIN,
            partial(peers.chain_rate, some, batch),
            options.repeats,
        )


def channels(options: argparse.Namespace) -> None:
    narrow = Feed(options.data)
    for width in (160, 1000):
        wide = Feed(options.data, width)
        timing.compare(
            "16 channels",
            lambda: monitor_rate(narrow, 10_000, 250),
            f"{width} channels",
            lambda wide=wide: monitor_rate(wide, 10_000, 250),
            min(3, options.repeats),
        )


def memory(options: argparse.Namespace) -> None:
    feed = Feed(options.data)
    tracemalloc.start()
    monitor = Monitor(feed.channels, period="1d")
    for start in range(0, 100_000, 1000):
        monitor.update(*feed.read(start, 1000))
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    print(f"model: {held / 1e6:.2f} MB in memory, {len(monitor.save()) / 1e6:.2f} MB saved")
    for start in range(100_000, 10_000_000, 10_000):
        monitor.update(*feed.read(start, 10_000))
        if monitor.seq in (200_000, 1_000_000, 5_000_000, 10_000_000):
            process = psutil.Process().memory_info().rss / 1e6
            saved = len(monitor.save()) / 1e6
            print(f"{monitor.seq:,} samples: process {process:.1f} MB, saved {saved:.2f} MB")


PARTS = {part.__name__: part for part in (speed, channels, memory)}

if __name__ == "__main__":
    given = timing.options(__doc__, list(PARTS))
    compile_kernels()
    for name in given.only:
        PARTS[name](given)
