"""Statistics that put up with missing values, and work that can be done a step at a time."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from typing import TypeAlias, TypeVar

import numpy as np

from topostream.arrays import Array, Floats
from topostream.kernels.jit import one_thread

Result = TypeVar("Result")
# A computation that yields every few milliseconds, and returns its result.
Steps: TypeAlias = Generator[None, None, Result]


@contextmanager
def repeatable() -> Iterator[None]:
    """For all arithmetic here: one thread, and NaN without a warning where data is missing."""
    with one_thread(), np.errstate(all="ignore"):
        yield


def at_once(steps: Steps[Result]) -> Result:
    with repeatable():
        while True:
            try:
                next(steps)
            except StopIteration as end:
                result: Result = end.value
                return result


def chunks(count: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(at, at + size) for at in range(0, count, size)]


def evenly(count: int, most: int) -> Array:
    """At most `most` of `count` indices, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def mean(values: Array, axis: int) -> Floats:
    """Of the values that are not NaN; NaN if there are none."""
    present = ~np.isnan(values)
    return np.asarray(np.where(present, values, 0).sum(axis) / present.sum(axis))


class Ranked:
    """Order statistics down the first axis, of the values that are not NaN."""

    def __init__(self, values: Array) -> None:
        self._sorted = np.sort(values, axis=0)
        self.count = (~np.isnan(values)).sum(axis=0)

    def at(self, rank: Array) -> Floats:
        index = np.asarray(np.clip(rank, 0, len(self._sorted) - 1), np.int64)
        return np.asarray(np.take_along_axis(self._sorted, index[None], 0)[0], np.float64)

    def median(self) -> Floats:
        return 0.5 * self.at((self.count - 1) // 2) + 0.5 * self.at(self.count // 2)

    def bounds(self, share: float) -> tuple[Floats, Floats]:
        """The range without the outer `share` on each side, and never with the most extreme."""
        tail = np.minimum(1 + (self.count * share).astype(np.int64), (self.count - 1) // 2)
        return self.at(tail), self.at(self.count - 1 - tail)
