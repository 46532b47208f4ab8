"""Messages from a broker, written to the spool before the broker is told they arrived."""

import hashlib
import math
import threading
import time
from collections import OrderedDict
from typing import Any
from zoneinfo import ZoneInfo

from topostream_client.connection import log
from topostream_client.mqtt.broker import IN_FLIGHT, Broker, Delivery, topic_of
from topostream_client.mqtt.clock import Clock
from topostream_client.mqtt.payloads import read_message
from topostream_client.mqtt.readings import Readings
from topostream_client.mqtt.sparkplug.nodes import Nodes, is_sparkplug
from topostream_client.mqtt.topics import Routing
from topostream_client.notices import Notices
from topostream_client.spool import Entry, Spool, SpoolError

_MESSAGES_AT_ONCE = 500
_REMEMBERED = 100_000
# How long a stop goes on taking what has already arrived. QoS 0 would not come again.
_DRAIN_SECONDS = 2.0
_PACKETS = "packet/"
_SPARKPLUG = "sparkplug/"


class Bridge:
    """Reads MQTT messages into a spool, and acknowledges each once it is on disk.

    Parameters
    ----------
    broker : Where messages come from.
    spool : Where samples go.
    routing : Which stream and channels each topic stands for.
    zone : Of times that name none.
    rebirth : Whether a Sparkplug node may be asked for its births.
    """

    def __init__(
        self,
        broker: Broker,
        spool: Spool,
        routing: Routing,
        zone: ZoneInfo | None = None,
        rebirth: bool = False,
    ) -> None:
        self._broker = broker
        self._spool = spool
        self._routing = routing
        self._zone = zone
        self._notices = Notices()
        self._nodes = Nodes(routing, spool.notes(_SPARKPLUG), broker.publish if rebirth else None)
        # The latest packet ids, oldest first, each with a count and a digest of its message.
        self._packets = OrderedDict(sorted(spool.notes(_PACKETS).items(), key=lambda item: item[1]))
        self._count = max((count for count, _ in self._packets.values()), default=0)
        self._latest_times: dict[str, float] = {}
        self._units: dict[tuple[str, str], str] = {}
        self._warned_full = False

    def run(self, stop: threading.Event) -> None:
        """Carry messages over until `stop` is set. Raises `BrokerError` if we are refused."""
        while not stop.is_set():
            if self._has_room():
                self._carry(self._broker.take(_MESSAGES_AT_ONCE, 0.2), stop)
            else:
                self._broker.listen(0.1)
        deadline = time.monotonic() + _DRAIN_SECONDS
        while time.monotonic() < deadline and self._has_room():
            if not self._carry(self._broker.take(_MESSAGES_AT_ONCE, 0), stop):
                break

    def _has_room(self) -> bool:
        size = self._spool.size
        if size >= self._spool.limit and not self._warned_full:
            self._warned_full = True
            log.warning(
                "the spool is full (see --spool-mb): messages now wait at the broker, "
                "which drops those beyond its own queue"
            )
        elif size < self._spool.limit / 2 and self._warned_full:
            self._warned_full = False
            log.info("the spool has room again")
        return size < self._spool.limit

    def _carry(self, deliveries: list[Delivery], stop: threading.Event) -> bool:
        """Return whether any were written."""
        if not deliveries:
            return False
        notes: dict[str, Any] = {}
        entries = []
        for delivery in deliveries:
            if not self._is_resent(delivery, notes) and not delivery.is_copy:
                entries += self._entries(delivery)
        notes |= {_SPARKPLUG + key: state for key, state in self._nodes.changes().items()}
        while True:
            try:
                self._spool.add(entries, notes)
                break
            except SpoolError as error:
                self._notices.warn(str(self._spool.path), f"{error}; trying again")
                self._broker.listen(0)
                if stop.wait(1):
                    # Later messages must not be written without these.
                    raise
        for delivery in deliveries:
            self._broker.acknowledge(delivery)
        return True

    def _is_resent(self, delivery: Delivery, notes: dict[str, Any]) -> bool:
        """Whether it is in the spool already, and comes again because our ack was lost."""
        message = delivery.message
        if not message.qos:
            return False
        packet = str(message.mid)
        content = b"%s\0%s" % (topic_of(message).encode(), message.payload)
        digest = hashlib.blake2b(content, digest_size=8).hexdigest()
        _, before = self._packets.pop(packet, (0, None))
        self._count += 1
        self._packets[packet] = (self._count, digest)
        notes[_PACKETS + packet] = self._packets[packet]
        if len(self._packets) > 2 * IN_FLIGHT:
            oldest = next(iter(self._packets))
            del self._packets[oldest]
            notes[_PACKETS + oldest] = None
        return bool(message.dup) and before == digest

    def _entries(self, delivery: Delivery) -> list[Entry]:
        topic = topic_of(delivery.message)
        stream, readings = self._read(topic, delivery)
        for kind, text in readings.warnings.items():
            self._notices.warn(topic, text, kind)
        self._notices.left_out(topic, readings.left_out)
        if not readings.samples:
            return []
        for remembered in (self._latest_times, self._units):
            if len(remembered) > _REMEMBERED:
                remembered.clear()
        self._latest_times[topic] = readings.samples[-1][0]
        units = {n: unit for n, unit in readings.units.items() if (stream, n) not in self._units}
        self._units.update({(stream, name): unit for name, unit in units.items()})
        entries = [Entry(stream, t, values) for t, values in readings.samples]
        entries[0] = entries[0]._replace(units=units or None)
        return entries

    def _read(self, topic: str, delivery: Delivery) -> tuple[str, Readings]:
        message = delivery.message
        payload = bytes(message.payload)
        clock = Clock(delivery.received, self._zone, self._latest_times.get(topic, -math.inf))
        if not topic or not self._routing.wants(topic):
            return "", Readings(warnings={"unwanted": "left out: no --topic matches it"})
        try:
            if is_sparkplug(topic):
                return self._nodes.read(topic, payload, clock, message.retain, delivery.connection)
            if message.retain:
                return "", Readings(
                    warnings={"retained": "left out a retained value of unknown age"}
                )
            return read_message(topic, payload, clock, self._routing)
        except Exception as error:
            # The broker would send it again after a crash, and so stop every other topic for good.
            return "", Readings(warnings={"failure": f"left out a message: {error!r}"})
