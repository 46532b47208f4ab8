"""`topostream mqtt`: bridge a broker's topics to streams."""

import hashlib
import logging
import math
import signal
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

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

if TYPE_CHECKING:
    from topostream_client.connection import Connection
    from topostream_client.mqtt.broker import Broker
    from topostream_client.mqtt.payloads import Routing

# How long a stop waits for the service to take the batch in hand.
_GRACE = 5.0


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
        flag("client-id", "Names the broker's session; by default, from these flags.", "ID"),
    ] = None,
    username: Annotated[str | None, flag("username", "For the broker.", "NAME")] = None,
    password: Annotated[str | None, flag("password", "For the broker.", "TEXT")] = None,
    ca_file: Annotated[Path | None, flag("ca-file", "Trust this authority for TLS.", "PEM")] = None,
    cert_file: Annotated[Path | None, flag("cert-file", "A client certificate.", "PEM")] = None,
    key_file: Annotated[Path | None, flag("key-file", "Its private key.", "PEM")] = None,
    mqtt_version: Annotated[Literal["5", "3.1.1"], flag("mqtt-version", "5 or 3.1.1.", "V")] = "5",
) -> None:
    """Bridge MQTT topics to streams: JSON payloads, or one bare number per topic."""
    import asyncio

    from topostream_client.connection import Connection, ServiceError, log, stream_path
    from topostream_client.mqtt.broker import Broker, BrokerError, BrokerOptions
    from topostream_client.mqtt.payloads import Routing

    given = settings.given()
    checked(given)
    if levels is not None and (stream or levels < 1):
        fail("--levels must be 1 or more, and cannot go with --stream")
    logging.basicConfig(format="%(asctime)s %(message)s")
    log.setLevel(logging.INFO)
    # The same command finds its session again; another bridge gets one of its own.
    digest = hashlib.sha256(repr((sorted(topic), url, stream, levels)).encode()).hexdigest()
    client_id = client_id or f"topostream{digest[:12]}"
    options = BrokerOptions(
        broker, client_id, username, password, ca_file, cert_file, key_file, mqtt_version
    )
    try:
        if stream is not None:
            stream_path(stream)
        source = Broker(options, topic)
        service = Connection(url, token, math.inf)
        asyncio.run(_bridge(source, service, Routing(topic, stream, levels), given))
    except (BrokerError, ServiceError, ValueError) as error:
        fail(error)


async def _bridge(
    broker: "Broker", service: "Connection", routing: "Routing", settings: dict[str, Any]
) -> None:
    import asyncio

    from topostream_client.mqtt.bridge import Bridge

    loop = asyncio.get_running_loop()
    stop = asyncio.Event()
    running = asyncio.create_task(Bridge(broker, service, routing, settings).run(stop))

    def finish() -> None:
        stop.set()
        loop.call_later(_GRACE, running.cancel)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(finish))
    try:
        broker.start()
        with suppress(asyncio.CancelledError):
            await running
    finally:
        broker.stop()
        await service.close()
