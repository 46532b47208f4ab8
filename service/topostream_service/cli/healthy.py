"""`analyze --healthy`: start from a model of the recording's healthy ranges."""

import math
from collections.abc import Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from topostream.model import healthy
from topostream.model.monitor import Monitor
from topostream.model.replay import Run, unscored
from topostream.schema.settings import Settings
from topostream.schema.tuning import MAX_HEALTHY_SAMPLES, MAX_HEALTHY_VALUES
from topostream_client.files import Recording
from topostream_client.files.options import counted
from topostream_service.cli.control_flags import moment
from topostream_service.cli.errors import fail
from topostream_service.cli.recordings import say

_TIMES = "2025-03-03/2025-03-10T06:00"
_NUMBERS = "1000/5000"


class _Range(NamedTuple):
    text: str
    start: float
    end: float


def start_from(monitor: Monitor, recording: Recording, texts: Sequence[str]) -> None:
    """Give a new `monitor` these ranges as its baseline: of times, or else of sample numbers."""
    settings = monitor.settings
    zone = ZoneInfo(settings.timezone) if recording.timed else None
    ranges = [_parsed(text, zone) for text in texts]
    runs = _select(recording, ranges, settings)
    try:
        learned = healthy.learn(monitor.channels, settings, runs, 0, recording.timed)
    except healthy.TooFewError as error:
        fail(f"--healthy: {error}")
    samples = sum(len(run.seq) for run in runs)
    monitor.adopt(learned, "ranges", samples=samples)
    say(f"Learned {counted(samples, 'healthy sample')}; every sample is scored against them.")


def _parsed(text: str, zone: ZoneInfo | None) -> _Range:
    """An end that is left empty is open."""
    try:
        first, last = text.split("/")
        start = _end(first, zone) if first.strip() else -math.inf
        end = _end(last, zone) if last.strip() else math.inf
    except ValueError:
        example = _TIMES if zone else f"{_NUMBERS}: the file has no times, so samples are counted"
        fail(f"--healthy: got {text[:80]!r}, but expected FROM/TO, such as {example}")
    if not start <= end:
        fail(f"--healthy: in {text[:80]!r}, FROM is later than TO")
    return _Range(text, start, end)


def _end(text: str, zone: ZoneInfo | None) -> float:
    return moment(text, zone) if zone else int(text)


def _select(recording: Recording, ranges: Sequence[_Range], settings: Settings) -> list[Run]:
    most = min(MAX_HEALTHY_SAMPLES, MAX_HEALTHY_VALUES // len(recording.channels))
    runs = []
    found = np.zeros(len(ranges), bool)
    chosen = 0
    reader = unscored(recording.channels, settings)
    for times, readings in recording.blocks(only_timed=bool(settings.interval)):
        seq, t, values = Run.of(reader.update(readings, times))
        at = t if recording.timed else seq
        inside = np.array([(at >= each.start) & (at <= each.end) for each in ranges])
        found |= inside.any(axis=1)
        if (wanted := inside.any(axis=0)).any():
            runs.append(Run(seq[wanted], t[wanted], values[wanted]))
            chosen += int(wanted.sum())
        if chosen > most:
            fail(f"--healthy: at most {most:,} samples can be learned; choose shorter ranges")
    if not found.all():
        fail(f"--healthy: no sample of the file is in {ranges[int(found.argmin())].text[:80]!r}")
    return runs
