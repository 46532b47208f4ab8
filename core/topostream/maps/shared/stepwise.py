"""Helpers for long computations that are done a few milliseconds at a time."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from topostream.arrays import Array
from topostream.kernels.jit import one_thread


@contextmanager
def repeatable() -> Iterator[None]:
    """Do arithmetic on one thread, so that it rounds alike each time, and let NaN pass quietly."""
    with one_thread(), np.errstate(all="ignore"):
        yield


def chunks(count: int, size: int) -> list[slice]:
    """Slices of `size` items, or of one if that is less, that cover `count` items."""
    size = max(size, 1)
    return [slice(at, at + size) for at in range(0, count, size)]


def evenly(count: int, most: int) -> Array:
    """At most `most` of `count` indices, evenly spaced from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)
