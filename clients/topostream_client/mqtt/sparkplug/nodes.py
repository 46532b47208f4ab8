"""The sessions of Sparkplug edge nodes: births, deaths, sequence numbers and rebirths."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from topostream_client.mqtt.clock import Clock
from topostream_client.mqtt.readings import Readings
from topostream_client.mqtt.sparkplug.devices import Definitions, Device
from topostream_client.mqtt.sparkplug.payload import decode, rebirth_request
from topostream_client.mqtt.topics import Routing

_NAMESPACE = "spBv1.0"
# Where a Sparkplug-aware broker keeps each birth, retained.
_CERTIFICATES = "$sparkplug/certificates/"
_NODE_KINDS = ("NBIRTH", "NDATA", "NDEATH")
_DEVICE_KINDS = ("DBIRTH", "DDATA", "DDEATH")
_SEQUENCE = 256
# A rebirth costs the node and every other host, so the pause between requests doubles.
_FIRST_PAUSE = 5.0
_LONGEST_PAUSE = 600.0


class _Topic(NamedTuple):
    group: str
    kind: str
    node: str
    device: str = ""


@dataclass
class _Node:
    #: The next message's sequence number, if it is known.
    expected: int | None = None
    #: The birth's `bdSeq`, which the session's own death repeats.
    session: int | None = None
    #: The node's own metrics are under the empty name.
    devices: dict[str, Device] = field(default_factory=dict)
    #: The bridge's connection on which it was last heard.
    connection: int | None = None
    needs_birth: bool = False
    asked_at: float = -math.inf
    pause: float = 0.0


def is_sparkplug(topic: str) -> bool:
    return topic.removeprefix(_CERTIFICATES).startswith(f"{_NAMESPACE}/")


class Nodes:
    """Reads Sparkplug messages, each in the light of its node's earlier ones.

    Parameters
    ----------
    routing : Names the streams.
    saved : What `changes` has returned in earlier runs, laid together.
    publish : Sends a topic and a payload. Without it, no rebirth is asked for.
    """

    def __init__(
        self,
        routing: Routing,
        saved: Mapping[str, Any],
        publish: Callable[[str, bytes], None] | None = None,
    ) -> None:
        self._routing = routing
        self._publish = publish
        self._nodes: dict[str, _Node] = {}
        self._changes: dict[str, Any] = {}
        for key, state in saved.items():
            kind, group, name, device = key.split("/")
            node = self._nodes.setdefault(f"{group}/{name}", _Node())
            if kind == "node":
                node.expected, node.session = state
            elif kind == "birth":
                values = saved.get(f"values/{group}/{name}/{device}")
                node.devices[device] = Device(Definitions(**state), values)

    def changes(self) -> dict[str, Any]:
        """What to save since the last call, by key. None stands for a key to delete."""
        changes = self._changes
        self._changes = {}
        return changes

    def read(
        self, topic: str, data: bytes, clock: Clock, retained: bool = False, connection: int = 0
    ) -> tuple[str, Readings]:
        """The stream, and the readings under their channels' names. Nothing is raised."""
        readings = Readings()
        levels = topic.removeprefix(_CERTIFICATES).split("/")[1:]
        if levels[0] == "STATE" or levels[1:2] in (["NCMD"], ["DCMD"]):
            return "", readings
        try:
            kinds = {3: _NODE_KINDS, 4: _DEVICE_KINDS}.get(len(levels), ())
            if not kinds or levels[1] not in kinds or not all(levels):
                raise ValueError("expected a topic such as spBv1.0/GROUP/DDATA/NODE/DEVICE")
            payload = decode(data)
        except ValueError as error:
            return "", Readings(warnings={"unreadable": f"left out a message: {error}"})
        where = _Topic(*levels)
        node = self._nodes.setdefault(f"{where.group}/{where.node}", _Node())
        if retained or topic.startswith(_CERTIFICATES):
            # Its values are of unknown age, but a birth's definitions still hold.
            if where.kind.endswith("BIRTH"):
                self._define(where, node, payload)
            return "", readings
        self._take(where, node, payload, clock, readings, connection)
        self._changes[f"node/{where.group}/{where.node}/"] = (node.expected, node.session)
        if node.needs_birth:
            self._ask_for_birth(where, node, clock.received, readings)
        ids = [each for each in (where.group, where.node, where.device) if each]
        stream, prefix = self._routing.split_sparkplug(ids)
        names = {name for _, values in readings.samples for name in values}
        return stream, readings.renamed({n: f"{prefix}/{n}" if prefix else n for n in names})

    def _take(
        self,
        where: _Topic,
        node: _Node,
        payload: Any,
        clock: Clock,
        readings: Readings,
        connection: int,
    ) -> None:
        if where.kind == "NDEATH":
            # A broker may notice that an old connection is dead after the node has made a new one.
            session = _session(payload)
            if session is None or node.session in (None, session):
                self._forget(where, node, list(node.devices))
                node.expected = None
                node.needs_birth = False
                readings.warnings["death"] = "the node went offline; its values are no longer held"
            return
        if where.kind == "NBIRTH":
            self._forget(where, node, [name for name in node.devices if name])
            node.session = _session(payload)
            node.expected = None
            node.needs_birth = False
        self._follow_sequence(where, node, payload, readings, connection)
        if where.kind == "DDEATH":
            self._forget(where, node, [where.device])
            readings.warnings["death"] = "the device went offline; its values are no longer held"
            return
        is_birth = where.kind.endswith("BIRTH")
        if is_birth:
            self._define(where, node, payload)
        device = node.devices.setdefault(where.device, Device())
        device.read(payload, clock, readings, is_birth)
        if device.is_born:
            self._changes[_key("values", where, where.device)] = device.values
        if not is_birth and (device.met_unknown or not device.is_born):
            node.needs_birth = True
            hint = "" if self._publish else "; --rebirth lets the bridge ask for one"
            readings.warnings["no birth"] = f"data came that no birth has defined{hint}"

    def _follow_sequence(
        self, where: _Topic, node: _Node, payload: Any, readings: Readings, connection: int
    ) -> None:
        seq = payload.seq if payload.HasField("seq") else None
        was_away = node.connection != connection
        node.connection = connection
        expected = node.expected
        node.expected = None if seq is None else (seq + 1) % _SEQUENCE
        if seq is None or expected in (None, seq % _SEQUENCE) or not self._hears_all(where):
            return
        node.needs_birth = True
        readings.warnings["gap"] = (
            f"a gap in the sequence (expected {expected}, got {seq}): messages were lost, "
            "so a value may be out of date until it next changes"
        )
        if was_away:
            # Any number of changes may have been missed.
            for name, device in node.devices.items():
                device.values = {}
                self._changes[_key("values", where, name)] = None

    def _hears_all(self, where: _Topic) -> bool:
        """One sequence runs through the messages of a node and all its devices."""
        start = f"{_NAMESPACE}/{where.group}"
        # No device has an empty name, so only a wildcard matches it.
        topics = [f"{start}/{kind}/{where.node}/" for kind in _DEVICE_KINDS]
        return all(map(self._routing.gets_all, [*topics, f"{start}/NDATA/{where.node}"]))

    def _define(self, where: _Topic, node: _Node, payload: Any) -> None:
        device = node.devices.setdefault(where.device, Device())
        device.define(payload.metrics)
        self._changes[_key("birth", where, where.device)] = vars(device.definitions)

    def _forget(self, where: _Topic, node: _Node, devices: list[str]) -> None:
        for name in devices:
            node.devices.pop(name, None)
            self._changes[_key("birth", where, name)] = None
            self._changes[_key("values", where, name)] = None

    def _ask_for_birth(self, where: _Topic, node: _Node, now: float, readings: Readings) -> None:
        # The clock may have been set back.
        since = abs(now - node.asked_at)
        if not self._publish or since < node.pause:
            return
        is_first = since > 2 * _LONGEST_PAUSE
        node.pause = _FIRST_PAUSE if is_first else min(2 * node.pause, _LONGEST_PAUSE)
        node.asked_at = now
        self._publish(f"{_NAMESPACE}/{where.group}/NCMD/{where.node}", rebirth_request(now))
        readings.warnings["rebirth"] = "asked the node for a rebirth"


def _key(kind: str, where: _Topic, device: str) -> str:
    return f"{kind}/{where.group}/{where.node}/{device}"


def _session(payload: Any) -> int | None:
    for metric in payload.metrics:
        if metric.name == b"bdSeq":
            return int(metric.long_value or metric.int_value)
    return None
