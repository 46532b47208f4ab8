"""Reading an uploaded recording within the service's limits, for a preview or for a job."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

import numpy as np

from topostream.arrays import Floats
from topostream.schema import binary, messages
from topostream.schema.files import FileOptions, FileSummary
from topostream.schema.limits import Limits, PastLimitError
from topostream_client.files import FileError, ReadOptions, Recording, read

_FIRST_READINGS = 3
# A long table's sensors may each have times of their own, and every time is a sample of them all.
_VALUES_PER_BYTE = 2
_INTERVALS = {f"{n}ms": n / 1000 for n in (1, 10, 100)}
_INTERVALS |= {f"{n}s": n for n in (1, 2, 5, 10, 15, 30)}
_INTERVALS |= {f"{n}m": 60 * n for n in (1, 2, 5, 10, 15, 30)}
_INTERVALS |= {"1h": 3600, "6h": 21_600, "1d": 86_400}


@contextmanager
def opened(
    file: IO[bytes],
    options: FileOptions,
    limits: Limits,
    progress: Callable[[float], object] = lambda done: None,
) -> Iterator[Recording]:
    """Raises `FileError`, or `MessageError` if no stream could take its samples."""
    given = ReadOptions(**options.model_dump(exclude={"interval"}, exclude_none=True))
    with read(file, given, progress, limits.file_bytes) as recording:
        width = len(recording.channels)
        messages.parse(binary.encode(recording.channels, np.zeros((1, width))), limits)
        if recording.samples * width > (most := _VALUES_PER_BYTE * limits.file_bytes):
            raise PastLimitError(
                f"{recording.samples:,} samples of {width:,} channels are past the limit of"
                f" {most:,} values in a file; send it with `topostream replay`"
            )
        if options.interval and not recording.timed:
            raise FileError(
                "--interval needs times, and it has none; name their column with --time"
            )
        yield recording


def summary(recording: Recording) -> FileSummary:
    start = math.inf
    end = -math.inf
    for t, _ in recording.blocks(50_000, only_timed=True):
        start = min(start, t.min())
        end = max(end, t.max())
    t, values = next(recording.blocks(5000))
    return FileSummary(
        samples=recording.samples,
        channels=recording.channels,
        units=recording.units,
        columns=list(recording.columns.items()),
        start=start if start <= end else None,
        end=end if start <= end else None,
        first_readings=[each[~np.isnan(each)][:_FIRST_READINGS].tolist() for each in values.T],
        suggested_interval=_interval(t, values) if recording.staggered else None,
        notes=recording.notes,
    )


def _interval(t: Floats, values: Floats) -> str | None:
    """The round duration that is nearest to the usual sensor's usual step."""
    steps = [np.diff(t[reported]) for reported in ~np.isnan(values.T)]
    usual = [np.median(each) for each in steps if len(each)]
    if not usual:
        return None
    step = float(np.median(usual))
    return min(_INTERVALS, key=lambda name: abs(math.log(_INTERVALS[name] / step)))
