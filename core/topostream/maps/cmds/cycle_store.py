"""The latest cycles of a stream, each as its channels' means in bins of phase."""

import math
from typing import Any, TypeAlias

import numpy as np

from topostream.arrays import Array, Floats, Floats32, Ints
from topostream.kernels.jit import Direct, exact_kernel, inlined
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import Field, StateFormat
from topostream.samples import Samples

_MOST_CYCLES = 400
_FEWEST_CYCLES = 30
_VALUES = 400 * 48 * 16
_BINS = 48
# A time stamped a little early still falls in the bin it was meant for.
SLACK = 0.02
HEADER = np.dtype(
    [("cycle", "<i8"), ("start", "<f8"), ("end", "<f8"), ("first_seq", "<i8"), ("last_seq", "<i8")],
    align=True,
)
# The running cycle's header, means and counts.
Running: TypeAlias = tuple[Array, Floats, Ints]


def samples_per_cycle(samples: Samples) -> int:
    """Judged by the usual step in phase; 48 if there is nothing to judge by."""
    timed = samples.timing[samples.on_time & ~np.isnan(samples.phase)]
    steps = np.diff(timed["cycle"]) + np.diff(timed["phase"])
    if not (steps > 0).any():
        return _BINS
    return max(round(1 / max(float(np.median(steps[steps > 0])), 1e-9)), 2)


class CycleStore(Saved):
    """A ring of finished cycles, and the running one.

    There is a bin to each sample when a cycle has fewer than 96 of them, otherwise 48 bins.
    A finished cycle is kept in float32, relative to an origin and a unit for each channel, so
    that neither a large offset nor extreme units cost precision.

    Parameters
    ----------
    per_cycle : The usual number of samples in a cycle.
    channels : How many columns a sample has.
    """

    state_format = StateFormat(
        "cycle store",
        {
            "bins": "bins",
            "_closed": "_closed",
            "_headers": Field("_headers", HEADER),
            "_shapes": "_shapes",
            "_units": "_units",
            "_running": Field("_running", HEADER),
            "_means": "_means",
            "_counts": "_counts",
        },
    )

    bins: int
    _closed: int  # how many cycles have been finished
    _headers: Array  # (slots,)
    _shapes: Floats32  # (slots, bins, channels)
    _units: Floats  # (slots, 2, channels) origins and units
    _running: Array  # (1,) the header of the running cycle
    _means: Floats  # (bins, channels) of the running cycle
    _counts: Ints

    def __init__(self, per_cycle: int, channels: int) -> None:
        bins = per_cycle if per_cycle < 2 * _BINS else _BINS
        self.bins = bins
        self._closed = 0
        self._headers = np.zeros(0, HEADER)
        self._shapes = np.zeros((0, bins, channels), np.float32)
        self._units = np.zeros((0, 2, channels))
        self._running = np.zeros(1, HEADER)
        self._means = np.full((bins, channels), np.nan)
        self._counts = np.zeros((bins, channels), np.int64)

    def __len__(self) -> int:
        """How many cycles there are, the running one included."""
        return min(self._closed, len(self._headers)) + int(self._running["last_seq"][0] > 0)

    @property
    def dropped(self) -> int:
        """How many finished cycles have been overwritten."""
        return max(self._closed - len(self._headers), 0)

    @property
    def phases(self) -> Floats:
        """The middle of each bin."""
        return (np.arange(self.bins) + 0.5) / self.bins

    @property
    def running(self) -> Running:
        """What `gather` takes."""
        return self._running, self._means, self._counts

    def add(self, samples: Samples) -> None:
        """Add samples to the running cycle, finishing it wherever the next one begins."""
        done = 0
        while (done := _gather(samples.values, samples.timing, done, self.running)) < len(samples):
            self.close()

    def headers(self) -> Array:
        """Oldest first; the last is the running cycle."""
        slots = self._slots(np.arange(max(len(self) - 1, 0)))
        return np.concatenate([self._headers[slots], self._running], dtype=HEADER)[: len(self)]

    def readings(self, positions: Ints) -> Floats:
        """(cycles, bins, channels) means of the cycles at rising positions in `headers`."""
        readings = np.empty((len(positions), *self._means.shape))
        finished = np.count_nonzero(positions < len(self) - 1)
        _unpack(self._slots(positions[:finished]), self._shapes, self._units, readings)
        readings[finished:] = self._means
        return readings

    def narrow(self, kept: Ints) -> None:
        """Keep only these channels. `widen` must follow, to fit the ring to its new capacity."""
        self._means = self._means.take(kept, axis=-1)
        self._counts = self._counts.take(kept, axis=-1)
        self._shapes = self._shapes.take(kept, axis=-1)
        self._units = self._units.take(kept, axis=-1)

    def widen(self, channels: int) -> None:
        def padded(array: Array, fill: float) -> Array:
            sides = [(0, 0)] * (array.ndim - 1) + [(0, channels - array.shape[-1])]
            return np.pad(array, sides, constant_values=fill)

        self._means = padded(self._means, np.nan)
        self._counts = padded(self._counts, 0)
        slots = self._slots(np.arange(max(len(self) - 1, 0)))[-self._capacity() :]
        self._closed = len(slots)
        self._headers = self._headers[slots]
        self._shapes = padded(self._shapes[slots], np.nan)
        self._units = padded(self._units[slots], 0)

    def _capacity(self) -> int:
        return min(max(_VALUES // self._means.size, _FEWEST_CYCLES), _MOST_CYCLES)

    def _slots(self, positions: Ints) -> Ints:
        return (positions + self.dropped) % max(len(self._headers), 1)

    def close(self) -> None:
        """End the running cycle."""
        size = len(self._headers)
        if self._closed == size and size < self._capacity():
            size = min(2 * size + 8, self._capacity())
            self._headers = _grown(self._headers, size)
            self._shapes = _grown(self._shapes, size)
            self._units = _grown(self._units, size)
        slot = self._closed % size
        _pack.call(self.running, slot, self._headers, self._shapes[slot], self._units[slot])
        self._closed += 1


def _grown(array: Array, size: int) -> Array:
    grown = np.zeros((size, *array.shape[1:]), array.dtype)
    grown[: len(array)] = array
    return grown


@inlined
def gather(values: Floats, when: Any, running: Running) -> bool:
    """Add a sample to the running cycle. Return False, and leave it out, if it is in another."""
    headers, means, counts = running
    header = headers[0]
    if math.isnan(when.phase) or not when.on_time:
        return True
    if header.last_seq == 0:
        header.cycle = when.cycle
        header.start = when.t
        header.first_seq = when.seq
    elif when.cycle != header.cycle:
        return False
    header.end = when.t
    header.last_seq = when.seq
    p = min(int(when.phase * len(means) + SLACK), len(means) - 1)
    for c in range(len(values)):
        if not math.isnan(values[c]):
            counts[p, c] += 1
            step = (values[c] - means[p, c]) / counts[p, c]
            means[p, c] = means[p, c] + step if math.isfinite(step) else values[c]
    return True


@exact_kernel
def _gather(values: Floats, timing: Array, first: int, running: Running) -> int:
    for i in range(first, len(values)):
        if not gather(values[i], timing[i], running):
            return i
    return len(values)


@Direct
def _pack(running: Running, slot: int, headers: Array, shape: Floats32, units: Floats) -> None:
    """Move the running cycle into a slot, and clear it."""
    header, means, counts = running
    bins, channels = means.shape
    headers[slot] = header[0]
    header[0].last_seq = 0
    for c in range(channels):
        # The value nearest zero, and the smallest step from it: one wild value sets neither.
        origin = np.inf
        unit = np.inf
        for p in range(bins):
            if abs(means[p, c]) < abs(origin):
                origin = means[p, c]
        for p in range(bins):
            if 1e-300 < abs(means[p, c] - origin) < unit:
                unit = abs(means[p, c] - origin)
        origin = origin if origin < np.inf else 0.0
        unit = unit if unit < np.inf else 1.0
        units[0, c] = origin
        units[1, c] = unit
        for p in range(bins):
            value = min(max((means[p, c] - origin) / unit, -1e38), 1e38)
            shape[p, c] = value if counts[p, c] else np.nan
            means[p, c] = np.nan
            counts[p, c] = 0


@exact_kernel
def _unpack(slots: Ints, shapes: Floats32, units: Floats, readings: Floats) -> None:
    for k in range(len(slots)):
        shape = shapes[slots[k]]
        origin = units[slots[k], 0]
        unit = units[slots[k], 1]
        for p in range(len(shape)):
            for c in range(len(origin)):
                readings[k, p, c] = origin[c] + unit[c] * shape[p, c]
