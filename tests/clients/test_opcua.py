"""`topostream opcua` against a real asyncua server."""

import asyncio
import contextlib
import threading
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Server, ua
from asyncua.common.callback import CallbackType
from asyncua.crypto.permission_rules import User, UserRole

from tests.certificates import self_signed
from tests.harness import TOPOSTREAM, Process, free_port, wait_for
from topostream_client.opcua import bridge, browsing
from topostream_client.opcua.session import Connector, ServerOptions, SetupError
from topostream_client.opcua.subscriptions import Subscriptions

NODE = "nsu=urn:test:plant;s=Pump"
OPEN = ua.SecurityPolicyType.NoSecurity
ENCRYPTED = ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt


class Users:
    def get_user(self, iserver, username=None, password=None, certificate=None):
        known = (username, password) == ("ann", "s3cret") if username else True
        return User(role=UserRole.User) if known else None


class Plc:
    """A server on a thread of its own. Each start makes a new one, which remembers nothing."""

    def __init__(self, folder):
        self.url = f"opc.tcp://127.0.0.1:{free_port()}/plc"
        self.certificate, self._key = self_signed(folder, "plc")
        self.writes = []
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.start()

    def run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def start(self, *namespaces):
        self.run(self._start(namespaces))

    async def _start(self, namespaces):
        server = self.server = Server(user_manager=Users())
        await server.init()
        server.set_endpoint(self.url)
        server.set_security_policy([OPEN, ENCRYPTED])
        await server.load_certificate(self.certificate)
        await server.load_private_key(self._key)
        for uri in (*namespaces, "urn:test:plant"):
            self.index = index = await server.register_namespace(uri)
        self.pump = pump = await server.nodes.objects.add_object(ua.NodeId("Pump", index), "Pump")
        motor = await pump.add_object(index, "Motor")
        self.temp = await motor.add_variable(index, "Temp", 20.0)
        unit = ua.EUInformation(UnitId=4408652, DisplayName=ua.LocalizedText("°C"))
        await self.temp.add_property(index, "EngineeringUnits", unit)
        await self.temp.add_property(index, "Precision", 2.0)
        await motor.add_variable(index, "Currents", [1.0, 2.0])
        await motor.add_reference(pump, ua.ObjectIds.Organizes)
        self.flow = await pump.add_variable(index, "Flow", 3.0)
        await pump.add_variable(index, "Running", True)
        await pump.add_variable(index, "Serial", "A-17")
        await pump.add_variable(index, "Motor.Temp", 7)
        await server.nodes.objects.add_variable(index, "Elsewhere", 1.0)

        def wrote(event, _):
            if event.is_external:
                self.writes.append(event.request_params)

        server.subscribe_server_callback(CallbackType.PreWrite, wrote)
        await server.start()

    def write(self, node, value, status="Good", source=None):
        code = ua.StatusCode(getattr(ua.StatusCodes, status))
        data = ua.DataValue(ua.Variant(value), code, source or datetime.now(UTC))
        self.run(self.server.write_attribute_value(node.nodeid, data))

    def stop(self):
        self.run(self.server.stop())

    def close(self):
        self.stop()
        self.run(self._cancel_the_rest())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _cancel_the_rest(self):
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)


@pytest.fixture(scope="module")
def plc(tmp_path_factory):
    with contextlib.closing(Plc(tmp_path_factory.mktemp("plc"))) as running:
        yield running
    assert running.writes == []


@contextlib.asynccontextmanager
async def session(url, folder, **options):
    client = await Connector(ServerOptions(url, folder, **options)).connect()
    try:
        yield client
    finally:
        await bridge.disconnect(client)


def browse(plc, folder, node=NODE, ignore=(), **options):
    async def work():
        async with session(plc.url, folder, **options) as client:
            return await browsing.find(client, node, ignore), client

    return asyncio.run(work())


def test_the_bridge_follows_a_server_through_bad_values_and_a_restart(
    plc, service, client, name, tmp_path
):
    command = [*TOPOSTREAM, "opcua", "--endpoint", plc.url, "--node", NODE, "--stream", name]
    command += ["--url", service.url, "--interval", "100ms", "--spool", tmp_path]
    command += ["--username", "ann"]

    def rows():
        if not service.http.get(f"/v1/streams/{name}").is_success:
            return []
        return [point["values"] | {"t": point["t"]} for point in service.points(name, explain=True)]

    def latest_has(channel, value):
        return wait_for(
            lambda: (found := rows()) and found[-1].get(channel) == value and found, pause=0.3
        )

    environment = {"TOPOSTREAM_PASSWORD": "s3cret"}
    with contextlib.closing(Process(command, tmp_path / "log", environment)) as running:
        running.wait_for_line("reading 6 channels")
        latest_has("Flow", 3)
        # A source's clock may be ahead of the server's.
        changed = datetime.now(UTC).replace(microsecond=0) + timedelta(seconds=2)
        plc.write(plc.temp, 25.0, source=changed)
        plc.write(plc.flow, 0.0, "BadSensorFailure", changed)
        found = latest_has("Motor.Temp", 25)
        first = next(row for row in found if row["Motor.Temp"] == 25)
        assert first["t"] == changed.timestamp()
        assert first.get("Flow") is None
        assert {(row["Running"], row["Motor.Currents.2"]) for row in found} == {(1, 2)}
        assert 0 not in {row.get("Flow") for row in found}

        plc.stop()
        running.wait_for_line("trying again")
        plc.start("urn:test:takes-the-index")
        plc.write(plc.temp, 30.0)
        times = [row["t"] for row in latest_has("Motor.Temp", 30)]
        assert times == sorted(set(times))
        assert running.stop() == 0
    assert client.status(name)["settings"]["channel_info"]["Motor.Temp"]["unit"] == "°C"
    assert running.log.count("left out, as not numbers: 'Serial'") == 1
    assert "s3cret" not in running.log
    assert "Traceback" not in running.log


def test_channels_are_named_by_their_paths(plc, tmp_path):
    found, _ = browse(plc, tmp_path)
    assert {name: each.unit for each in found.variables for name in each.channels} == {
        "Flow": None,
        "Motor.Currents.1": None,
        "Motor.Currents.2": None,
        "Motor.Temp": "°C",
        "Motor.Temp (2)": None,
        "Running": None,
    }
    found, _ = browse(plc, tmp_path, "i=85", ["Pump.Motor*", "*.Running"])
    assert [each.name for each in found.variables] == ["Elsewhere", "Pump.Flow"]
    found, _ = browse(plc, tmp_path, plc.flow.nodeid.to_string())
    assert [each.name for each in found.variables] == ["Flow"]
    for node, message in (
        ("ns=1;s=No", "no node"),
        ("nsu=urn:no;i=1", "no namespace"),
        ("Pump", "expected"),
    ):
        with pytest.raises(SetupError, match=message):
            browse(plc, tmp_path, node)


@pytest.mark.parametrize(
    ("status", "reading"),
    [
        ("GoodLocalOverride", 5),
        ("UncertainSensorNotAccurate", 5),
        ("UncertainLastUsableValue", None),
        ("BadCommunicationError", None),
    ],
)
def test_only_a_present_measurement_is_a_reading(status, reading):
    # With the bits that say that the server's queue overflowed.
    data = ua.DataValue(ua.Variant(5.0), ua.StatusCode(getattr(ua.StatusCodes, status) | 0x480))
    assert browsing.Variable(ua.NodeId(1), "a").readings(data) == {"a": reading}


def test_a_server_that_takes_few_requests_at_once_is_asked_in_smaller_batches():
    async def call(batch):
        if len(batch) > 7:
            raise ua.UaStatusCodeError(ua.StatusCodes.BadTooManyOperations)
        return list(batch)

    assert asyncio.run(browsing.in_batches(call, range(250))) == list(range(250))


def test_time_stands_still_once_the_server_is_quiet_or_a_message_is_lost(
    plc, tmp_path, monkeypatch
):
    async def work():
        async with session(plc.url, tmp_path) as client:
            subscriptions = Subscriptions(client, 0.05, lambda *_: None)
            await subscriptions.add([browsing.Variable(plc.flow.nodeid, "Flow")])
            # Keep-alives move it on, though nothing changes.
            for _ in range(3):
                heard = subscriptions.heard
                await asyncio.to_thread(wait_for, lambda heard=heard: subscriptions.heard > heard)
            subscriptions.check()
            (only,) = subscriptions._subscriptions
            only.heard -= 60
            assert subscriptions.settled == only.heard
            with pytest.raises(ConnectionError, match="sent nothing"):
                subscriptions.check()
            result = ua.PublishResult()
            result.NotificationMessage.SequenceNumber = only.sequence + 2
            subscriptions._published(only, result)
            with pytest.raises(ConnectionError, match="lost"):
                subscriptions.check()

    asyncio.run(work())


def test_signing_in_and_certificates(plc, tmp_path):
    certificate, key = self_signed(tmp_path, "ann")
    found, client = browse(plc, tmp_path, security="encrypt", user_cert=certificate, user_key=key)
    assert found.variables
    assert client.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
    assert client.user_certificate
    made = (tmp_path / "certificate.der").read_bytes()
    assert (tmp_path / "key.pem").stat().st_mode & 0o077 == 0

    _, client = browse(plc, tmp_path, server_cert=plc.certificate)
    assert client.security_policy.host_certificate == made
    _, client = browse(plc, tmp_path, cert_file=certificate, key_file=key)
    assert client.application_uri == "urn:test:ann"

    (remembered,) = tmp_path.glob("server-*.der")
    remembered.write_bytes(made)
    for options, message in (
        ({"security": "encrypt"}, "delete that file"),
        ({"server_cert": certificate}, "replace that file"),
        ({"security": "sign"}, "SignAndEncrypt with Basic256Sha256"),
        ({"cert_file": certificate}, "go together"),
        ({"cert_file": plc.certificate, "key_file": key}, "not the key"),
        ({"user_cert": key, "user_key": key}, "not a certificate"),
    ):
        with pytest.raises(SetupError, match=message):
            browse(plc, tmp_path, **options)


def test_a_wrong_password_stops_the_bridge_before_the_user_is_locked_out(plc, tmp_path):
    connector = Connector(ServerOptions(plc.url.replace("//", "//ann:wr0ng@"), tmp_path))
    with pytest.raises(SetupError, match="refused the sign-in"):
        asyncio.run(bridge.Bridge(connector, NODE, [], 1.0, None, "s").run())
    assert connector.address == plc.url
