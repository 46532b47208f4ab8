"""`topostream mqtt`: bridge a broker's topics to streams."""

import logging
import math
import signal
import threading
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from topostream_service.cli.errors import fail
from topostream_service.cli.flags import (
    DEFAULT_URL,
    SettingsFlags,
    Token,
    Url,
    checked,
    flag,
    with_flags,
)
from topostream_service.cli.forwarding import forwarding

if TYPE_CHECKING:
    from topostream_client.connection import Connection
    from topostream_client.forwarder import Forwarder
    from topostream_client.mqtt.bridge import Bridge
    from topostream_client.mqtt.broker import Broker

_EARLIER_FILTERS = 1000


@with_flags
def mqtt(
    topic: Annotated[
        list[str], flag("topic", "A topic filter, such as plant/#. Repeatable.", "FILTER")
    ],
    settings: SettingsFlags,
    broker: Annotated[
        str, flag("broker", "mqtt://, mqtts://, ws:// or wss://, and the host.", "URL")
    ] = "mqtt://127.0.0.1:1883",
    url: Url = DEFAULT_URL,
    token: Token = None,
    stream: Annotated[
        str | None, flag("stream", "Send every topic to this stream.", "NAME")
    ] = None,
    levels: Annotated[
        int | None, flag("levels", "How many of a topic's levels name its stream.", "N")
    ] = None,
    client_id: Annotated[
        str | None,
        flag("client-id", "Names the broker's session; by default, one kept in the spool.", "ID"),
    ] = None,
    username: Annotated[str | None, flag("username", "For the broker.", "NAME")] = None,
    password: Annotated[str | None, flag("password", "For the broker.", "TEXT")] = None,
    ca_file: Annotated[Path | None, flag("ca-file", "Trust this authority for TLS.", "PEM")] = None,
    cert_file: Annotated[Path | None, flag("cert-file", "A client certificate.", "PEM")] = None,
    key_file: Annotated[Path | None, flag("key-file", "Its private key.", "PEM")] = None,
    mqtt_version: Annotated[Literal["5", "3.1.1"], flag("mqtt-version", "5 or 3.1.1.", "V")] = "5",
    lenient_tls: Annotated[
        bool, flag("lenient-tls", "Take certificates that fail Python 3.13's strict checks.")
    ] = False,
    spool: Annotated[
        Path | None,
        flag("spool", "Where samples wait for the service (~/.local/state/topostream).", "DIR"),
    ] = None,
    spool_mb: Annotated[int, flag("spool-mb", "The most that may wait there.", "MB")] = 1000,
    rebirth: Annotated[
        bool, flag("rebirth", "Ask a Sparkplug node for its births when they were missed.")
    ] = False,
) -> None:
    """Bridge MQTT topics to streams: JSON, SenML, Sparkplug B, or one bare number per topic."""
    import asyncio
    from zoneinfo import ZoneInfo

    from topostream_client.connection import Connection, ServiceError, log, stream_path
    from topostream_client.forwarder import Forwarder
    from topostream_client.mqtt import session
    from topostream_client.mqtt.bridge import Bridge
    from topostream_client.mqtt.broker import Broker, BrokerError, BrokerOptions, host_and_port
    from topostream_client.mqtt.topics import Routing
    from topostream_client.spool import SpoolError

    given = settings.given()
    zone = ZoneInfo(checked(given).timezone)
    if levels is not None and (stream or levels < 1):
        fail("--levels must be 1 or more, and cannot go with --stream")
    if spool_mb < 1:
        fail("--spool-mb must be 1 or more")
    logging.basicConfig(format="%(asctime)s %(message)s")
    log.setLevel(logging.INFO)
    try:
        if stream is not None:
            stream_path(stream)
        routing = Routing(topic, stream, levels)
        service = Connection(url, token, math.inf)
        identity = (host_and_port(broker), client_id or (sorted(topic), url, stream, levels))
        shared = all(each.share for each in routing.parsed) and not client_id
        with closing(session.open_spool(spool, identity, spool_mb * 10**6, shared)) as waiting:
            log.info("the spool is %s, with %.1f MB waiting", waiting.path, waiting.size / 1e6)
            login = (client_id or session.client_id(waiting), username, password)
            files = (ca_file, cert_file, key_file)
            options = BrokerOptions(broker, *login, *files, mqtt_version, lenient_tls)
            earlier = waiting.notes("filters").get("", [])
            source = Broker(options, routing.parsed, earlier)
            filters = list(dict.fromkeys([*source.subscriptions, *earlier]))
            waiting.add([], {"filters": filters[:_EARLIER_FILTERS]})
            bridge = Bridge(source, waiting, routing, zone, rebirth)
            asyncio.run(_run(source, bridge, Forwarder(waiting, service, given), service))
    except (BrokerError, ServiceError, SpoolError, ValueError) as error:
        fail(error)


async def _run(
    broker: "Broker", bridge: "Bridge", forwarder: "Forwarder", service: "Connection"
) -> None:
    import asyncio

    stop_reading = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop_reading.set())
    broker.start()
    async with forwarding(forwarder, service, stop_reading.set):
        try:
            await asyncio.to_thread(bridge.run, stop_reading)
        finally:
            broker.stop()
