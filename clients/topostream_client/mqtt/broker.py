"""A persistent session with an MQTT broker, with manual acknowledgement."""

import queue
import ssl
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from topostream_client.connection import log

_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883, "ssl": 8883, "ws": 80, "wss": 443}
_SESSION_SECONDS = 7 * 86_400
# Unacknowledged messages the broker may send. Well under 65,535, where their ids come round.
IN_FLIGHT = 10_000
# QoS 0 has no such limit, so past this many waiting bytes its messages are dropped.
_WAITING_BYTES = 64_000_000
_OVERHEAD = 500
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


@dataclass(frozen=True)
class Delivery:
    """An MQTT message, and when it was `received`, in epoch seconds."""

    message: paho.MQTTMessage
    received: float
    #: Which connection it came on; an id means nothing on another.
    connection: int


class Broker:
    """An MQTT client that receives in its own thread, and reconnects when it is cut off.

    Parameters
    ----------
    options : How to connect.
    filters : The topic filters to subscribe to, such as `plant/+/temp`.
    """

    def __init__(self, options: BrokerOptions, filters: Sequence[str]) -> None:
        address = urlsplit(options.url if "://" in options.url else f"mqtt://{options.url}")
        if address.scheme not in _PORTS or not address.hostname:
            raise ValueError(
                "expected a broker such as mqtt://host:1883, mqtts://host or ws://host"
            )
        for each in filters:
            *levels, last = each.split("/")
            wild = [level for level in (*levels, last) if "+" in level or "#" in level]
            if not each or "#" in levels or any(len(level) > 1 for level in wild):
                raise ValueError(f"expected a topic such as plant/+/temp or plant/#, got {each!r}")
        self._host = address.hostname
        self._port = address.port or _PORTS[address.scheme]
        self.address = f"{self._host}:{self._port}"
        self._filters = filters
        self._v5 = options.version == "5"
        self._deliveries: queue.SimpleQueue[Delivery | BrokerError] = queue.SimpleQueue()
        self._bytes_in = 0
        self._bytes_out = 0
        self._connection = 0
        self._dropped = 0
        self._offline = False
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
            client.tls_set_context(_tls(options))
        client.reconnect_delay_set(1, 10)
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
        try:
            self._client.connect(self._host, self._port, 30, **session)
        except ssl.SSLCertVerificationError as error:
            raise BrokerError(f"{self.address}: {error.verify_message}; see --ca-file") from None
        except OSError as error:
            self._warn_offline(error)
            self._client.connect_async(self._host, self._port, 30, **session)
        self._client.loop_start()

    def stop(self) -> None:
        """Send the acknowledgements still queued, and leave the session for the next run."""
        self._offline = True
        self._client.disconnect()
        self._client.loop_stop()

    def take(self, most: int, timeout: float) -> list[Delivery]:
        """The messages that have come, oldest first, waiting up to `timeout` for the first."""
        taken: list[Delivery] = []
        enough = self._bytes_out + 2_000_000
        while len(taken) < most and self._bytes_out < enough:
            try:
                delivery = self._deliveries.get(block=not taken, timeout=timeout)
            except queue.Empty:
                break
            if isinstance(delivery, BrokerError):
                raise delivery
            self._bytes_out += len(delivery.message.payload) + _OVERHEAD
            taken.append(delivery)
        return taken

    def acknowledge(self, delivery: Delivery) -> None:
        if delivery.connection == self._connection:
            self._client.ack(delivery.message.mid, delivery.message.qos)

    def _connected(
        self, client: paho.Client, _: Any, flags: Any, reason: ReasonCode, *__: Any
    ) -> None:
        if not reason.is_failure:
            self._offline = False
            client.subscribe([(each, 1) for each in self._filters])
        elif str(reason) not in _TEMPORARY_REFUSALS:
            hint = "; try --mqtt-version 3.1.1" if "version" in str(reason) else ""
            self._deliveries.put(BrokerError(f"{self.address} refused us: {reason}{hint}"))

    def _subscribed(self, _: Any, __: Any, mid: int, reasons: list[ReasonCode], *___: Any) -> None:
        for each, reason in zip(self._filters, reasons, strict=False):
            if reason.is_failure:
                self._deliveries.put(BrokerError(f"{self.address} refused {each!r}: {reason}"))
                return
        log.info("subscribed to %s at %s", ", ".join(self._filters), self.address)

    def _received(self, _: Any, __: Any, message: paho.MQTTMessage) -> None:
        if message.qos == 0 and self._bytes_in - self._bytes_out > _WAITING_BYTES:
            if self._dropped % 10_000 == 0:
                log.warning("too far behind: dropping QoS 0 messages; publish with QoS 1")
            self._dropped += 1
            return
        self._bytes_in += len(message.payload) + _OVERHEAD
        self._deliveries.put(Delivery(message, time.time(), self._connection))

    def _disconnected(self, _: Any, __: Any, flags: Any, reason: ReasonCode, *___: Any) -> None:
        self._connection += 1
        self._warn_offline(reason)

    def _warn_offline(self, reason: object) -> None:
        if not self._offline:
            log.warning(
                "no connection to the broker at %s (%s); trying again", self.address, reason
            )
        self._offline = True


def _tls(options: BrokerOptions) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=options.ca_file)
        if options.cert_file:
            context.load_cert_chain(options.cert_file, options.key_file)
    except OSError as error:
        raise ValueError(f"cannot load the certificates: {error}") from None
    return context
