"""What the speed benchmarks share: their samples, and how a repeated figure is shown."""

import argparse
import statistics
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks import recordings
from topostream.arrays import Floats


def options(
    description: str | None, parts: Sequence[str] = (), peer: bool = False
) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    if peer:
        parser.add_argument("--peer", help="the Python of another checkout, to run in turn")
    parser.add_argument("data", type=Path, help="the folder of recordings")
    parser.add_argument("--repeats", type=int, default=5)
    if parts:
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    return parser.parse_args()


class Feed:
    """The appliances recording, played forwards and backwards for as long as is needed.

    Channels beyond its own are copies shifted by some days, so that no two are the same.
    """

    def __init__(self, data: Path, channels: int = 16) -> None:
        values = recordings.appliances(data).values
        loop = np.vstack([values, values[::-1]])
        width = values.shape[1]
        columns = [np.roll(loop[:, c % width], 1008 * (c // width)) for c in range(channels)]
        self._loop = np.column_stack(columns)
        self.channels = [f"c{column}" for column in range(channels)]

    def read(self, start: int, count: int) -> tuple[Floats, Floats]:
        index = np.arange(start, start + count)
        return self._loop[index % len(self._loop)], 1_452_531_600.0 + 600.0 * index


def spread(figures: Sequence[float], form: str = ",.0f") -> str:
    """The median, with the lowest and highest in brackets."""
    return f"{statistics.median(figures):{form}} ({min(figures):{form}} to {max(figures):{form}})"


def compare(
    what: str, ours: Callable[[], float], peer_name: str, peer: Callable[[], float], repeats: int
) -> None:
    """Print two rates and their ratio. They take turns, so that both meet the same machine."""
    pairs = [(ours(), peer()) for _ in range(repeats)]
    mine, theirs = zip(*pairs, strict=True)
    ratios = spread([a / b for a, b in pairs], ".2f")
    print(f"{what}: {spread(mine)}/s; {peer_name}: {spread(theirs)}/s; ratio {ratios}", flush=True)
