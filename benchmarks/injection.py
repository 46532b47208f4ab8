"""Injects faults into real recordings, and reports what the detector makes of them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks import detectors
from benchmarks.recordings import Recording
from topostream import Monitor
from topostream.arrays import Floats

KINDS = ("spike", "step", "drift", "stuck", "noise", "broken correlation")
# Sizes are in standard deviations of the whole recording.
SIZE = 4.0
_LENGTH = 200
_BETWEEN = 300


@dataclass(frozen=True)
class Shift:
    length: int
    flagged: float  # the share of shifted samples that were outliers
    again: float | None  # the same for a second shift, if the recording has room for one


@dataclass(frozen=True)
class Injection:
    kind: str
    delay: int | None  # samples before the first outlier; None if there was none
    right: bool  # whether the first incident names the channel first


def _saved_at(recording: Recording, row: int) -> bytes:
    monitor = detectors.monitor(recording)
    before = recording[:row]
    monitor.update(before.values, before.t)
    return monitor.save()


def _varying(recording: Recording) -> list[int]:
    """The channels that vary, and have values late in the recording."""
    late = np.isnan(recording.values[len(recording) // 2 :]).mean(axis=0) < 0.5
    return np.flatnonzero(late & (np.nanstd(recording.values, axis=0) > 0)).tolist()


def shifts(recording: Recording) -> Iterator[Shift]:
    """Shift each channel in turn, up or down, from 65% of the way through; then once more."""
    start = len(recording) * 65 // 100
    spread = np.nanstd(recording.values, axis=0)
    saved = _saved_at(recording, start)
    for channel in _varying(recording):
        for turn, length in enumerate((100, 800)):
            part = recording[start : start + 2 * length + _BETWEEN]
            values = part.values.copy()
            room = len(part) == 2 * length + _BETWEEN
            size = SIZE * spread[channel] * (-1) ** (channel + turn)
            values[:length, channel] += size
            values[length + _BETWEEN :, channel] += size
            outlier = Monitor.load(saved).update(values, part.t).outlier
            present = ~np.isnan(values[:, channel])
            first, second = (
                float(outlier[rows][present[rows]].mean()) if present[rows].any() else None
                for rows in (slice(length), slice(length + _BETWEEN, None))
            )
            if first is not None:
                yield Shift(length, first, second if room else None)


def _faulty(kind: str, column: Floats, start: int, random: np.random.Generator) -> Floats:
    healthy = column[start : start + _LENGTH]
    age = np.arange(_LENGTH)
    size = SIZE * np.nanstd(column) * random.choice([-1, 1])
    if kind == "stuck":
        return np.full(_LENGTH, healthy[0])
    if kind == "broken correlation":  # its own readings from another time, faded in
        other = np.roll(column, len(column) // 7)[start : start + _LENGTH]
        return healthy + (other - healthy) * np.minimum(1, age / 20)
    shapes = {
        "spike": 1.5 * (age == 0),
        "step": 1.0,
        "drift": age / _LENGTH,
        "noise": random.normal(size=_LENGTH) / SIZE,
    }
    return healthy + size * shapes[kind]


def injections(recording: Recording) -> Iterator[Injection]:
    """Each kind of fault on each channel, at two places where the recording itself is quiet.

    Correlation is broken only for channels that have some: 0.7 or more with another.
    """
    random = np.random.default_rng(0)
    channels = _varying(recording)
    complete = recording.values[:, channels][~np.isnan(recording.values[:, channels]).any(axis=1)]
    related = (np.abs(np.corrcoef(complete.T)) >= 0.7).sum(axis=0) > 1
    busy = np.convolve(detectors.points(recording).outlier, np.ones(_LENGTH + 30), "valid")
    quiet = np.flatnonzero(busy == 0) + 30
    quiet = quiet[quiet > len(recording) // 3]
    for start in quiet[[len(quiet) // 3, 2 * len(quiet) // 3]].tolist():
        saved = _saved_at(recording, start)
        part = recording[start : start + _LENGTH]
        for channel, has_partner in zip(channels, related, strict=True):
            for kind in KINDS if has_partner else KINDS[:-1]:
                values = part.values.copy()
                values[:, channel] = _faulty(kind, recording.values[:, channel], start, random)
                if np.array_equal(values, part.values, equal_nan=True):
                    continue
                touched = Monitor.load(saved).update(values, part.t).incidents
                # A standing condition from before may end here. That is not a detection.
                found = [incident for incident in touched if incident.id > start]
                right = bool(found) and found[0].channels[0].name == recording.channels[channel]
                yield Injection(kind, found[0].id - start - 1 if found else None, right)
