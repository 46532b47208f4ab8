"""A persistent session with an MQTT broker, with manual acknowledgement."""

import ssl
import time
import zlib
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import SplitResult, unquote, urlsplit

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from topostream_client.connection import log
from topostream_client.mqtt import tls
from topostream_client.mqtt.topics import Filter, without_overlaps

_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883, "ssl": 8883, "ws": 80, "wss": 443}
_SESSION_SECONDS = 7 * 86_400
# Unacknowledged messages the broker may send. Well under 65,535, where their ids come round.
IN_FLIGHT = 10_000
# QoS 0 has no such limit, so past this many waiting bytes its messages are dropped.
_WAITING_BYTES = 64_000_000
_OVERHEAD = 500
_BYTES_AT_ONCE = 2_000_000
_LONGEST_PAUSE = 10.0
# So many connections in a row, each lost this soon, suggest a rival for the client id.
_BRIEF_CONNECTIONS = 3
_BRIEF_SECONDS = 15
_TEMPORARY_REFUSALS = (
    "Server unavailable",
    "Server busy",
    "Connection rate exceeded",
    "Quota exceeded",
)


class BrokerError(Exception):
    """The broker refused us, and would do so again."""


@dataclass(frozen=True)
class BrokerOptions:
    """How to connect to a broker: its address, the credentials, TLS files and MQTT version."""

    url: str
    client_id: str
    username: str | None = None
    password: str | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    version: str = "5"
    lenient_tls: bool = False


class Delivery(NamedTuple):
    """An MQTT message, and when it was `received`, in epoch seconds."""

    message: paho.MQTTMessage
    received: float
    #: Which connection it came on; an id means nothing on another.
    connection: int
    #: Whether it repeats the message before, for another subscription.
    is_copy: bool


def address_of(url: str) -> SplitResult:
    address = urlsplit(url if "://" in url else f"mqtt://{url}")
    if address.scheme not in _PORTS or not address.hostname:
        raise ValueError("expected a broker such as mqtt://host:1883, mqtts://host or ws://host")
    return address


def host_and_port(url: str) -> tuple[str, int]:
    address = address_of(url)
    return address.hostname or "", address.port or _PORTS[address.scheme]


class Broker:
    """An MQTT client that reconnects when it is cut off.

    It has no thread, so its owner must keep calling `take` or `listen`. Two threads would hand the
    interpreter to and fro for every packet, and fall behind a burst.

    Parameters
    ----------
    options : How to connect.
    filters : The topic filters to subscribe to, such as `plant/+/temp`.
    earlier : Filters that the session may have from earlier runs, which are taken off it.
    """

    def __init__(
        self, options: BrokerOptions, filters: Sequence[Filter], earlier: Sequence[str] = ()
    ) -> None:
        address = address_of(options.url)
        self._options = options
        self._host, self._port = host_and_port(options.url)
        self.address = f"{self._host}:{self._port}"
        #: The filters as the broker gets them.
        self.subscriptions = [str(each) for each in without_overlaps(filters)]
        self._stale = [each for each in earlier if each not in self.subscriptions]
        self._unconfirmed: dict[int | None, str] = {}
        self._v5 = options.version == "5"
        self._deliveries: deque[Delivery] = deque()
        self._bytes = 0
        self._refusal = ""
        self._next_try = 0.0
        self._pause = 1.0
        self._connection = 0
        self._dropped = 0
        self._trouble: str | None = None
        self._stopping = False
        self._connected_once = False
        self._connected_at: float | None = None
        self._brief_connections = 0
        self._last: paho.MQTTMessage | None = None
        self._last_subscriptions: set[tuple[int, ...]] = set()
        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            options.client_id,
            clean_session=None if self._v5 else False,
            protocol=paho.MQTTv5 if self._v5 else paho.MQTTv311,
            transport="websockets" if address.scheme in ("ws", "wss") else "tcp",
            manual_ack=True,
        )
        self._client = client
        client.ws_set_options(address.path or "/mqtt")
        if username := options.username or unquote(address.username or ""):
            client.username_pw_set(username, options.password or unquote(address.password or ""))
        if address.scheme in ("mqtts", "ssl", "wss") or options.ca_file or options.cert_file:
            files = (options.ca_file, options.cert_file, options.key_file)
            client.tls_set_context(tls.context(*files, options.lenient_tls))
        client.on_connect = self._connected
        client.on_subscribe = self._subscribed
        client.on_message = self._received
        client.on_disconnect = self._disconnected

    def start(self) -> None:
        """Connect, waiting for as long as the broker is away."""
        session: dict[str, Any] = {}
        if self._v5:
            properties: Any = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            properties.SessionExpiryInterval = _SESSION_SECONDS
            properties.ReceiveMaximum = IN_FLIGHT
            session = {"clean_start": False, "properties": properties}
        self._client.connect_async(self._host, self._port, 30, **session)
        if isinstance(error := self._connect(), ssl.SSLCertVerificationError):
            raise BrokerError(f"{self.address}: {self._explained(error)}")
        if error:
            self._warn_offline(self._explained(error))

    def stop(self) -> None:
        """Leave the session for the next run."""
        self._stopping = True
        self._client.disconnect()

    def listen(self, timeout: float) -> None:
        """Keep the connection up, and read a packet if one comes within `timeout`.

        Raises `BrokerError` if we are refused.
        """
        if self._client.socket():
            self._client.loop(timeout)
        elif time.monotonic() < self._next_try:
            time.sleep(timeout)
        elif error := self._connect():
            self._warn_offline(self._explained(error))
        if self._refusal:
            raise BrokerError(f"{self.address} refused {self._refusal}")

    def take(self, most: int, timeout: float) -> list[Delivery]:
        """The messages that have come, oldest first, waiting up to `timeout` for the first."""
        waiting = self._deliveries
        self.listen(0 if waiting else timeout)
        count = 0
        while count < len(waiting) < most and self._bytes < _BYTES_AT_ONCE:
            count = len(waiting)
            self.listen(0)
        taken: list[Delivery] = []
        enough = self._bytes - _BYTES_AT_ONCE
        while waiting and len(taken) < most and self._bytes > enough:
            taken.append(waiting.popleft())
            self._bytes -= len(taken[-1].message.payload) + _OVERHEAD
        return taken

    def _connect(self) -> Exception | None:
        try:
            self._client.reconnect()
        except OSError as error:
            return error
        finally:
            self._next_try = time.monotonic() + self._pause
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        return None

    def acknowledge(self, delivery: Delivery) -> None:
        if delivery.connection == self._connection:
            self._client.ack(delivery.message.mid, delivery.message.qos)

    def publish(self, topic: str, payload: bytes) -> None:
        """With QoS 0 and not retained, as Sparkplug has it for commands."""
        self._client.publish(topic, payload)

    def _connected(
        self, client: paho.Client, _: Any, flags: Any, reason: ReasonCode, granted: Any
    ) -> None:
        if reason.is_failure:
            if str(reason) not in _TEMPORARY_REFUSALS:
                hint = "; try --mqtt-version 3.1.1" if "version" in str(reason) else ""
                self._refusal = f"us: {reason}{hint}"
            return
        if self._connected_once and not flags.session_present:
            log.warning("the broker has not kept our session; messages since then are lost")
        self._connected_once = True
        self._pause = 1.0
        self._trouble = None
        self._connected_at = time.monotonic()
        self._unconfirmed = {}
        for each in self.subscriptions:
            properties: Any = None
            if self._v5 and getattr(granted, "SubscriptionIdentifierAvailable", True):
                properties = Properties(PacketTypes.SUBSCRIBE)  # type: ignore[no-untyped-call]
                properties.SubscriptionIdentifier = zlib.crc32(each.encode()) % 2**27 + 1
            self._unconfirmed[client.subscribe(each, 1, properties=properties)[1]] = each
        # Afterwards, so that a topic in both the old and the new is never in neither.
        if self._stale:
            client.unsubscribe(self._stale)

    def _subscribed(self, _: Any, __: Any, mid: int, reasons: list[ReasonCode], *___: Any) -> None:
        each = self._unconfirmed.pop(mid, "")
        if reasons[0].is_failure:
            self._refusal = f"{each!r}: {reasons[0]}"
            return
        if reasons[0].value == 0:
            log.warning("the broker grants %r only QoS 0, so messages may be lost", each)
        if not self._unconfirmed:
            log.info("subscribed to %s at %s", ", ".join(self.subscriptions), self.address)

    def _received(self, _: Any, __: Any, message: paho.MQTTMessage) -> None:
        if message.qos == 0 and self._bytes > _WAITING_BYTES:
            if self._dropped % 10_000 == 0:
                log.warning("too far behind: dropping QoS 0 messages; publish with QoS 1")
            self._dropped += 1
            return
        self._bytes += len(message.payload) + _OVERHEAD
        is_copy = self._is_copy(message)
        self._deliveries.append(Delivery(message, time.time(), self._connection, is_copy))

    def _is_copy(self, message: paho.MQTTMessage) -> bool:
        """A session may hold subscriptions that we know nothing of. In MQTT 5 their copies show."""
        subscriptions = tuple(getattr(message.properties, "SubscriptionIdentifier", ()))
        last = self._last
        self._last = message
        is_copy = (
            last is not None
            and subscriptions not in self._last_subscriptions
            and (last.payload, last.retain) == (message.payload, message.retain)
            and topic_of(last) == topic_of(message)
        )
        if not is_copy:
            self._last_subscriptions.clear()
        self._last_subscriptions.add(subscriptions)
        return is_copy

    def _disconnected(self, _: Any, __: Any, flags: Any, reason: ReasonCode, *___: Any) -> None:
        self._connection += 1
        if self._connected_at is not None:
            is_brief = time.monotonic() - self._connected_at < _BRIEF_SECONDS
            self._brief_connections = self._brief_connections + 1 if is_brief else 0
            self._connected_at = None
            if self._brief_connections == _BRIEF_CONNECTIONS and not self._stopping:
                name = self._options.client_id
                log.warning(
                    "the broker keeps dropping us: is another client using the id %r?", name
                )
        self._warn_offline(str(reason))

    def _explained(self, error: Exception) -> str:
        if isinstance(error, ssl.SSLCertVerificationError):
            return tls.explanation(error, self._options.lenient_tls)
        return str(error)

    def _warn_offline(self, reason: str) -> None:
        if reason != self._trouble and not self._stopping:
            log.warning(
                "no connection to the broker at %s (%s); trying again", self.address, reason
            )
        self._trouble = reason


def topic_of(message: paho.MQTTMessage) -> str:
    """Empty if it is not UTF-8, which a broker should not have let through."""
    try:
        return message.topic
    except UnicodeDecodeError:
        return ""
