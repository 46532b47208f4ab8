"""`topostream opcua`: bridge the variables below a node of an OPC UA server to a stream."""

import hashlib
import logging
import math
import signal
from contextlib import closing, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from topostream.schema.period import seconds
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
    from topostream_client.opcua.bridge import Bridge
    from topostream_client.opcua.session import Connector

_SHORTEST_INTERVAL = 0.01
_ACCESS = "Signing in"


@with_flags
def opcua(
    endpoint: Annotated[str, flag("endpoint", "The server, such as opc.tcp://plc:4840.", "URL")],
    node: Annotated[str, flag("node", "Read all below this, such as ns=2;s=Line1.", "NODE_ID")],
    settings: SettingsFlags,
    stream: Annotated[str | None, flag("stream", "The stream to send it to.", "NAME")] = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
    ignore: Annotated[
        list[str] | None, flag("ignore", "Leave out these names, and all below them.", "PATTERN")
    ] = None,
    only_list: Annotated[bool, flag("list", "Print what would be read, and stop.")] = False,
    spool: Annotated[
        Path | None,
        flag("spool", "For waiting rows, and certificates (~/.local/state/topostream).", "DIR"),
    ] = None,
    spool_mb: Annotated[int, flag("spool-mb", "The most that may wait there.", "MB")] = 1000,
    username: Annotated[str | None, flag("username", "For the server.", "NAME", _ACCESS)] = None,
    password: Annotated[str | None, flag("password", "For the server.", "TEXT", _ACCESS)] = None,
    user_cert: Annotated[
        Path | None, flag("user-cert", "Sign in with this certificate.", "FILE", _ACCESS)
    ] = None,
    user_key: Annotated[Path | None, flag("user-key", "Its private key.", "FILE", _ACCESS)] = None,
    cert_file: Annotated[
        Path | None,
        flag("cert-file", "The bridge's certificate; else it makes one.", "FILE", _ACCESS),
    ] = None,
    key_file: Annotated[Path | None, flag("key-file", "Its private key.", "FILE", _ACCESS)] = None,
    server_cert: Annotated[
        Path | None, flag("server-cert", "Accept only this server certificate.", "FILE", _ACCESS)
    ] = None,
    security: Annotated[
        Literal["auto", "none", "sign", "encrypt"],
        flag("security", "auto, none, sign or encrypt.", "MODE", _ACCESS),
    ] = "auto",
) -> None:
    """Bridge an OPC UA server's variables to a stream, as one row each --interval (1s)."""
    if not find_spec("asyncua"):
        fail("OPC UA needs an extra. In the clone, run: pip install '.[opcua]'")
    import asyncio

    from topostream_client.connection import Connection, ServiceError, log, stream_path
    from topostream_client.forwarder import Forwarder
    from topostream_client.opcua.bridge import Bridge
    from topostream_client.opcua.browsing import parse_node
    from topostream_client.opcua.session import Connector, ServerOptions, SetupError
    from topostream_client.spool import Spool, SpoolError
    from topostream_client.state_folder import default_folder

    given = settings.given()
    checked(given)
    # The bridge makes the rows itself: only it knows a steady value from a lost one.
    interval = seconds(given.pop("interval", None) or "1s")
    if interval < _SHORTEST_INTERVAL or spool_mb < 1:
        fail("--interval must be 10ms or more, and --spool-mb 1 or more")
    if not (stream or only_list):
        fail("give --stream NAME, or --list")
    logging.basicConfig(format="%(asctime)s %(message)s")
    log.setLevel(logging.INFO)
    # It logs a traceback for each lost connection, which the bridge reports in a line.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    try:
        parse_node(node)
        folder = spool or default_folder()
        certificates = (cert_file, key_file, user_cert, user_key, server_cert)
        options = ServerOptions(
            endpoint, folder / "opcua", username, password, security, *certificates
        )
        connector = Connector(options)
        if only_list or not stream:
            asyncio.run(_list(connector, node, ignore or []))
            return
        stream_path(stream)
        service = Connection(url, token, math.inf)
        digest = hashlib.sha256(repr((connector.address, node, url, stream)).encode()).hexdigest()
        with closing(Spool(folder / f"opcua-{digest[:16]}.db", spool_mb * 10**6)) as waiting:
            log.info("the spool is %s, with %.1f MB waiting", waiting.path, waiting.size / 1e6)
            bridge = Bridge(connector, node, ignore or [], interval, waiting, stream)
            asyncio.run(_run(bridge, Forwarder(waiting, service, given), service))
    except (SetupError, ServiceError, SpoolError, ValueError) as error:
        fail(error)


async def _list(connector: "Connector", node: str, ignore: list[str]) -> None:
    from topostream_client.opcua import bridge, browsing
    from topostream_client.opcua.session import SetupError

    try:
        client = await connector.connect()
        try:
            found = await browsing.find(client, node, ignore)
        finally:
            await bridge.disconnect(client)
    except Exception as error:
        raise SetupError(f"{connector.address}: {bridge.explain(error, connector)}") from None
    for variable in found.variables:
        for channel in variable.channels:
            print(channel, variable.unit or "", variable.node.to_string(), sep="\t")
    for name, reason in found.left_out.items():
        print(name, "", f"left out: {reason}", sep="\t")


async def _run(bridge: "Bridge", forwarder: "Forwarder", service: "Connection") -> None:
    import asyncio

    reading = asyncio.create_task(bridge.run())
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, reading.cancel)
    async with forwarding(forwarder, service, reading.cancel):
        with suppress(asyncio.CancelledError):
            await reading
