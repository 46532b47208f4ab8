"""Grades the channels that look unfit to be watched as they are, and names the setting to help."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from topostream.arrays import Floats, Ints
from topostream.model.pipeline import Pipeline
from topostream.schema.channel_info import MAX_MISSING, ChannelInfo
from topostream.schema.incidents import Incident
from topostream.schema.responses import ChannelHealth
from topostream.schema.settings import Settings

# Readings are graded on up to this many samples, which end at a multiple of `_EVERY`.
_LOOKED_AT = 800
_EVERY = 100
# What devices and loggers send in place of a reading. It counts as that if it is this many times
# the span of the other readings away from them.
_LOWEST = (-99999, -32768, -32767, -9999, -999.9, -999, -200, -127, -99.9, -99)
_HIGHEST = (999, 999.9, 9999, 32767, 65535, 99999, 4294967295)
_PLACEHOLDERS = np.array(_LOWEST + _HIGHEST, np.float32)
_APART = 2.0
# A sensor is stuck after this many equal readings, if it changed in this share of those before.
_STILL = 100
_LIVELY = 0.5
# A counter has risen this often for each reset. A duplicate has moved as often with its twin.
_MOVES = 30
_ALIKE = 0.999
_SAME_WAY = 0.95
_NEIGHBOURS = 8
_DIRECTION = np.random.default_rng(0).normal(size=_LOOKED_AT)
# A channel is noisy if it leads most of this many latest incidents, and at least this many.
_LATEST = 20
_MANY = 5
_IGNORE = ChannelInfo(role="ignore")

Grades = dict[str, ChannelHealth]


class SensorHealth:
    """Grades a pipeline's channels. It keeps the costly part until there are new samples for it."""

    def __init__(self) -> None:
        self._basis: tuple[Any, ...] = ()
        self._by_readings: Grades = {}

    def grades(self, pipeline: Pipeline, incidents: Sequence[Incident]) -> Grades:
        """The grade of each channel that is not fine. `incidents` are recent ones, oldest first."""
        channels = pipeline.channels
        settings = pipeline.settings
        latest, _ = pipeline.recent.last(1)
        end = int(latest.seq[0]) // _EVERY * _EVERY if len(latest) else 0
        basis = (end, pipeline, settings, channels.names, channels.retired.tobytes())
        if basis != self._basis:
            recent, _ = pipeline.recent.last(_LOOKED_AT + _EVERY)
            graded = np.flatnonzero(~(channels.ignored | channels.retired))
            values = recent.values[: recent.seq.searchsorted(end, "right")][-_LOOKED_AT:, graded]
            names = [channels.names[index] for index in graded]
            self._by_readings = _by_readings(values, names, settings)
            self._basis = basis
        found = dict(self._by_readings)
        for incident in incidents:
            # One that has been stuck for longer than the samples reach looks flat.
            name = incident.channels[0].name if incident.channels else ""
            if incident.signal == "stuck" and name in found and found[name].grade == "flat":
                reason = "It has stopped moving."
                found[name] = ChannelHealth(grade="stuck", reason=reason, setting=_IGNORE)
        if len(channels.active) > 1:
            in_use = channels.active_names
            found = {n: each for n, each in _noisy(incidents, settings) if n in in_use} | found
        return found


def _by_readings(values: Floats, names: list[str], settings: Settings) -> Grades:
    if len(values) < _EVERY or not names:
        return {}
    found: Grades = {}
    with np.errstate(all="ignore"):
        steps = values[1:] - values[:-1]
        steps[~np.isfinite(steps)] = 0
        rises = (steps > 0).sum(axis=0)
        falls = (steps < 0).sum(axis=0)
        climbing = np.flatnonzero(rises >= _MOVES * np.maximum(falls, 1))
        moving = np.flatnonzero(np.minimum(rises, falls) >= _MOVES)
        for column, health in (
            *_placeholders(values, names, settings),
            *_mostly_missing(values),
            *_still(values, names, settings),
            *_counters(values, steps, climbing, names, settings),
            *_duplicates(steps, moving, names),
        ):
            found.setdefault(names[column], health)
    return found


def _placeholders(
    values: Floats, names: list[str], settings: Settings
) -> Iterator[tuple[int, ChannelHealth]]:
    ends = np.array([np.fmin.reduce(values), np.fmax.reduce(values)], np.float32)
    for side, column in np.argwhere((ends[..., None] == _PLACEHOLDERS).any(axis=2)).tolist():
        readings = values[:, column][~np.isnan(values[:, column])]
        others = readings[~np.isin(readings.astype(np.float32), _PLACEHOLDERS)]
        value = float(str(ends[side, column]))
        if len(others) and np.abs(others - value).min() <= _APART * np.ptp(others):
            continue
        known = settings.info(names[column]).missing or ()
        if len(known) < MAX_MISSING and (len(others) or value < 0):
            reason = f"It reads {value:.10g}, which seems to mean no reading."
            setting = ChannelInfo(missing=(*known, value))
            yield column, ChannelHealth(grade="placeholder", reason=reason, setting=setting)


def _mostly_missing(values: Floats) -> Iterator[tuple[int, ChannelHealth]]:
    present = ~np.isnan(values)
    if present.all():
        return
    # A channel that is new is judged from its first value on.
    samples = len(values) - present.argmax(axis=0)
    share = 1 - present.sum(axis=0) / samples
    if (share > 0.5).all():
        return  # the sensors report separately, which is the feed's doing
    for column in np.flatnonzero((share > 0.5) & (samples >= _EVERY)).tolist():
        reason = f"It has no value in {share[column]:.0%} of the latest samples."
        yield column, ChannelHealth(grade="mostly_missing", reason=reason, setting=_IGNORE)


def _still(
    values: Floats, names: list[str], settings: Settings
) -> Iterator[tuple[int, ChannelHealth]]:
    latest = values[-_STILL:]
    for column in np.flatnonzero(np.fmin.reduce(latest) == np.fmax.reduce(latest)).tolist():
        readings = values[:, column][~np.isnan(values[:, column])]
        moves = np.flatnonzero(np.diff(readings))
        if not len(moves):
            if len(readings) >= _STILL and settings.info(names[column]).role != "context":
                reason = f"It has read {readings[0]:.6g} for {len(readings):,} samples."
                yield column, ChannelHealth(grade="flat", reason=reason, setting=_IGNORE)
        elif len(moves) >= max(_LIVELY * moves[-1], _MOVES):
            reason = f"It has stopped moving, at {readings[-1]:.6g}."
            yield column, ChannelHealth(grade="stuck", reason=reason, setting=_IGNORE)


def _counters(
    values: Floats, steps: Floats, climbing: Ints, names: list[str], settings: Settings
) -> Iterator[tuple[int, ChannelHealth]]:
    for column in climbing.tolist():
        at = np.flatnonzero(steps[:, column] < 0)
        after = values[at + 1, column]
        only_resets = ((after >= 0) & (after < 0.5 * values[at, column])).all()
        if only_resets and settings.info(names[column]).kind == "auto":
            setting = ChannelInfo(kind="counter")
            yield (
                column,
                ChannelHealth(grade="counter", reason="It only counts up.", setting=setting),
            )


def _duplicates(
    steps: Floats, moving: Ints, names: list[str]
) -> Iterator[tuple[int, ChannelHealth]]:
    """Channels that repeat an earlier one's every step, in any unit.

    Two sensors on one thing have noise of their own, so they are no duplicates.
    """
    if len(moving) < 2:
        return
    units = steps.T[moving]
    units /= np.abs(units).max(axis=1, keepdims=True)
    units /= np.sqrt(np.einsum("ij,ij->i", units, units))[:, None]
    twins: dict[int, int] = {}
    for first, second in _alike(units):
        ways = np.sign(units[first]) * np.sign(units[second])
        # One large step that they share would make any two channels alike.
        if abs(ways.sum()) >= _SAME_WAY * np.abs(ways).sum():
            column = int(moving[second])
            twins[column] = min(twins.get(column, column), int(moving[first]))
    for column, twin in twins.items():
        reason = f"It repeats {names[twin]}."
        yield column, ChannelHealth(grade="duplicate", reason=reason, setting=_IGNORE)


def _alike(units: Floats) -> Iterator[Ints]:
    """Rising pairs of rows that are nearly parallel.

    Such rows are neighbours along any direction, so not every pair need be compared.
    """
    order = np.abs(np.einsum("ij,j", units, _DIRECTION[: units.shape[1]])).argsort()
    ordered = units[order]
    cosines = np.zeros((_NEIGHBOURS, len(order)))
    for lag in range(1, min(_NEIGHBOURS + 1, len(order))):
        np.einsum("ij,ij->i", ordered[:-lag], ordered[lag:], out=cosines[lag - 1, :-lag])
    for between, at in np.argwhere(np.abs(cosines) > _ALIKE):
        yield np.sort(order[[at, at + between + 1]])


def _noisy(
    incidents: Sequence[Incident], settings: Settings
) -> Iterator[tuple[str, ChannelHealth]]:
    """The channel behind most of the latest incidents, if its settings would still let them by."""
    latest = [each for each in incidents if each.channels and each.label is None][-_LATEST:]
    leads = Counter(each.channels[0].name for each in latest if each.resolution != "accepted")
    for name, count in leads.most_common(1):
        if count < _MANY or 2 * count <= len(latest):
            return
        info = settings.info(name)
        departures = [
            blame.observed - blame.expected
            for blame in (each.channels[0] for each in latest)
            if blame.name == name and blame.observed is not None and blame.expected is not None
            if blame.observed not in (info.missing or ())
        ]
        side = {"above": 1, "below": -1}.get(info.direction or "")
        sizes = [side * each if side else abs(each) for each in departures]
        sizes = sorted(size for size in sizes if size >= (info.tolerance or 0))
        if info.role == "context" or len(sizes) < _MANY:
            return
        # The largest fifth may be real faults, and should still alarm.
        tolerance = float(f"{1.25 * sizes[len(sizes) * 4 // 5 - 1]:.2g}")
        usable = (info.tolerance or 0) < tolerance < math.inf
        setting = ChannelInfo(tolerance=tolerance) if usable else ChannelInfo(role="context")
        reason = f"It is behind {count} of the latest {len(latest)} incidents."
        yield name, ChannelHealth(grade="noisy", reason=reason, setting=setting)
