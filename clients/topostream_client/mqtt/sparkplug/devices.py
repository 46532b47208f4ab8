"""One Sparkplug node's or device's metrics, and the rows that their changes make."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from topostream.schema.times import to_seconds
from topostream_client.mqtt.clock import Clock
from topostream_client.mqtt.readings import SCAN_SECONDS, Readings, Values, cut, merged
from topostream_client.mqtt.sparkplug.payload import NUMERIC, text, unit_and_quality, value_of

# Commands and descriptions, by the specification's naming.
_NOT_READINGS = ("Node Control/", "Device Control/", "Properties/")
_MOST_METRICS = 20_000
# In the rows of one message, which could otherwise fill the memory.
_MOST_VALUES = 2_000_000


class _Change(NamedTuple):
    t: float
    values: Values
    is_historical: bool


@dataclass
class Definitions:
    """What a birth says of the metrics: their names by alias, and their types and units by name."""

    names: dict[str, str] = field(default_factory=dict)
    types: dict[str, int] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    #: Metrics that are not to be stored, with the reason.
    unwanted: dict[str, str] = field(default_factory=dict)


class Device:
    """Turns reports by exception into whole rows, in which a silent metric keeps its value.

    An edge node's own metrics are a `Device` too.

    Parameters
    ----------
    definitions : From its birth, or None if that was missed.
    values : The current value of each channel.
    """

    def __init__(
        self, definitions: Definitions | None = None, values: Values | None = None
    ) -> None:
        self.is_born = definitions is not None
        self.definitions = definitions or Definitions()
        self.values = values or {}
        #: Whether the last message had a metric that no birth has defined.
        self.met_unknown = False
        self._time = -math.inf
        # Historical values are held apart, and only through the stretch of time that they fill.
        self._past: Values = {}
        self._past_time = math.inf
        self._past_end = math.inf

    def define(self, metrics: Iterable[Any]) -> None:
        """Take the definitions in a birth, in place of any before."""
        self.is_born = True
        known = Definitions()
        self.definitions = known
        for name, metric, _, _ in self._members(metrics, Readings(), defining=True):
            known.types[name] = metric.datatype
            if unit := unit_and_quality(metric)[0]:
                known.units[name] = unit
            if metric.is_transient:
                known.unwanted[name] = "it is transient"

    def read(self, payload: Any, clock: Clock, readings: Readings, is_birth: bool) -> None:
        """Add the message's rows to `readings`."""
        self.met_unknown = False
        sent = _seconds(payload.timestamp) or clock.received
        changes = list(self._changes(payload.metrics, sent, readings))
        past = [(t, values) for t, values, is_historical in changes if is_historical]
        live = [(t, values) for t, values, is_historical in changes if not is_historical]
        if is_birth and live:
            # Each metric is stamped with its last change, and all are current.
            newest = max(t for t, _ in live)
            t = newest if newest > self._time else sent
            live = [(t, {name: value for _, each in live for name, value in each.items()})]
            self.values = {}
            self._past_time = math.inf
        past = clock.corrected(merged(past, SCAN_SECONDS), readings)
        live = clock.corrected(merged(live, SCAN_SECONDS), readings)
        room = _MOST_VALUES // max(len(past) + len(live), 1)
        for samples, hold in ((past, self._hold_past), (live, self._hold)):
            for t, values in samples:
                held = hold(t, values)
                readings.samples.append((t, dict(held) if len(held) <= room else values))
                if len(held) > room:
                    readings.warnings["wide"] = "a message has too many rows to hold values in them"

    def _hold(self, t: float, values: Values) -> Values:
        if len(self.values) > _MOST_METRICS:
            self.values = {}
        self.values.update(values)
        self._time = t
        self._past_end = min(self._past_end, t)
        return self.values

    def _hold_past(self, t: float, values: Values) -> Values:
        if not self._past_time <= t <= self._past_end or len(self._past) > _MOST_METRICS:
            self._past = {}
            self._past_end = self._time if t < self._time else math.inf
        self._past_time = t
        self._past.update(values)
        return self._past

    def _changes(
        self, metrics: Iterable[Any], sent: float, readings: Readings
    ) -> Iterator[_Change]:
        known = self.definitions
        for name, metric, t, is_historical in self._members(metrics, readings):
            self.met_unknown |= name not in known.types
            datatype = known.types.get(name) or metric.datatype
            if reason := _why_unwanted(name, metric, datatype) or known.unwanted.get(name):
                readings.left_out[name] = reason
                continue
            try:
                value = value_of(metric, datatype)
            except ValueError as error:
                readings.left_out[name] = str(error)
                if name not in self.values:
                    continue
                value = None
            unit, is_good = unit_and_quality(metric)
            values: Values
            if isinstance(value, list):
                values = {f"{name}.{index}": each for index, each in enumerate(value, 1)}
                # An array may have become shorter.
                values = dict.fromkeys(self._elements(name)) | values
            elif value is None:
                values = dict.fromkeys(self._elements(name) or [name])
            else:
                values = {name: value}
            if unit := unit or known.units.get(name, ""):
                readings.units.update(dict.fromkeys(values, unit))
            if values:
                yield _Change(
                    t or sent, values if is_good else dict.fromkeys(values), is_historical
                )

    def _elements(self, array: str) -> list[str]:
        names: list[str] = []
        while (name := f"{array}.{len(names) + 1}") in self.values:
            names.append(name)
        return names

    def _members(
        self,
        metrics: Iterable[Any],
        readings: Readings,
        folder: str = "",
        outer: tuple[float, bool] = (0.0, False),
        defining: bool = False,
    ) -> Iterator[tuple[str, Any, float, bool]]:
        """Each metric's name, the metric, its time or 0, and whether it is historical.

        A template's members are named as if it were their folder, and inherit the last two.
        """
        names = self.definitions.names
        for metric in metrics:
            alias = str(metric.alias) if metric.HasField("alias") else None
            if metric.name:
                name = cut(folder + text(metric.name))
                if defining and alias and not metric.template_value.is_definition:
                    names[folder + alias] = name
            elif alias and (found := names.get(folder + alias)):
                name = found
            else:
                self.met_unknown = True
                readings.left_out[f"alias {alias}"] = "no birth has given its name"
                continue
            own = (_seconds(metric.timestamp) or outer[0], metric.is_historical or outer[1])
            if not metric.HasField("template_value"):
                yield name, metric, *own
            elif not metric.template_value.is_definition:
                members = metric.template_value.metrics
                yield from self._members(members, readings, f"{name}/", own, defining)


def _why_unwanted(name: str, metric: Any, datatype: int) -> str:
    if name == "bdSeq" or name.startswith(_NOT_READINGS):
        return "it controls or describes the device"
    if metric.is_transient:
        return "it is transient"
    return "" if datatype in NUMERIC else "not a number"


def _seconds(timestamp: int) -> float:
    """Milliseconds by the specification, but some edge nodes send seconds."""
    t = to_seconds(timestamp)
    return t if math.isfinite(t) else 0.0
