"""The MQTT bridge, on real Mosquitto."""

import contextlib
import gc
import json
import ssl
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from paho.mqtt import publish

from tests.clients import sparkplug as spb
from tests.clients.recordings import START
from tests.harness import TOPOSTREAM, Process, free_port, system_program, wait_for
from topostream_client.mqtt import session
from topostream_client.mqtt.bridge import Bridge
from topostream_client.mqtt.broker import Broker, BrokerError, BrokerOptions
from topostream_client.mqtt.topics import Routing
from topostream_client.spool import Spool


def bridge(folder, broker, service, *flags):
    command = [*TOPOSTREAM, "mqtt", "--broker", broker.url, "--url", service.url, *flags]
    return Process(command, folder / "bridge.log")


@contextlib.contextmanager
def bridging(*arguments):
    running = bridge(*arguments)
    try:
        running.wait_for_line("subscribed")
        yield running
    finally:
        status = running.stop()
    assert status == 0, running.log
    assert "Traceback" not in running.log


def send(broker, *messages, retain=False, **options):
    listed = [(topic, payload, 1, retain) for topic, payload in messages]
    publish.multiple(listed, "127.0.0.1", broker.port, **options)


def values(service, name, count):
    wait_for(lambda: service.http.get(f"/v1/streams/{name}").json().get("processed", 0) >= count)
    service.drained(name)
    return [point["values"] for point in service.points(name, explain=True)]


def test_separate_readings_are_aligned_and_bad_ones_left_out(tmp_path, mosquitto, service, name):
    send(mosquitto, (f"{name}/stale", "1"), retain=True)
    flags = ["--topic", f"{name}/#", "--interval", "10s", "--mqtt-version", "3.1.1"]
    with bridging(tmp_path, mosquitto, service, *flags) as running:
        messages = [(f"{name}/a", "warm"), (f"{name}/{'x' * 300}", "1")]
        for i in range(5):
            for lag, channel in enumerate("ab"):
                reading = {"t": START + 10 * i + lag, "value": i + lag}
                messages.append((f"{name}/{channel}", json.dumps(reading)))
        send(mosquitto, *messages)
        assert values(service, name, 5) == [{"a": i, "b": i + 1} for i in range(5)]
    assert "got 'warm'" in running.log
    assert "200 characters" in running.log


def test_nothing_is_lost_through_restarts_of_every_side(tmp_path, start_mosquitto, start_service):
    small_queue = ("max_queued_messages 50", "max_inflight_messages 20")
    mosquitto = start_mosquitto("allow_anonymous true", "log_type all", *small_queue)
    service = start_service()
    numbers = iter(range(1000))

    def send_more():
        send(mosquitto, *(("plant/n", str(next(numbers))) for _ in range(40)))

    with bridging(
        tmp_path, mosquitto, service, "--topic", "plant/#", "--mqtt-version", "3.1.1"
    ) as running:
        send_more()
        values(service, "plant", 40)

        running.stop()
        send_more()
        running.start()
        values(service, "plant", 80)

        # More than the broker would queue comes while the service is away. Then all else fails.
        service.stop()
        for _ in range(10):
            send_more()
            wait_for(
                lambda: (
                    mosquitto.log.count("Received PUBACK")
                    >= mosquitto.log.count("Received PUBLISH")
                )
            )
        send_more()
        running.kill()
        mosquitto.stop()
        running.start()
        service.start()
        values(service, "plant", 480)
        mosquitto.start()
        values(service, "plant", 520)
        send_more()
        assert values(service, "plant", 560) == [{"n": n} for n in range(560)]


@contextlib.contextmanager
def spooling(folder, broker, *filters, limit=10**6, earlier=(), version="5", acknowledge=True):
    """A bridge in this process, with no service. Yields a wait for the value `last`."""
    routing = Routing(filters)
    options = BrokerOptions(broker.url, "bridge", version=version)
    source = Broker(options, routing.parsed, earlier)
    if not acknowledge:
        source.acknowledge = lambda _: None
    stop = threading.Event()
    answers = broker.log.count("SUBACK to bridge") + len(source.subscriptions) + bool(earlier)
    with (
        contextlib.closing(Spool(folder / "spool.db", limit)) as spool,
        ThreadPoolExecutor() as pool,
    ):
        entries = []

        def taken(last):
            def look():
                blocks = spool.blocks(dict.fromkeys(spool.streams(), 1000))
                spool.settle(blocks)
                entries.extend(entry for block in blocks for entry in block.entries)
                return any(last in entry.values.values() for entry in entries)

            wait_for(look)
            return [(entry.stream, entry.values) for entry in entries]

        source.start()
        running = pool.submit(Bridge(source, spool, routing).run, stop)
        try:
            wait_for(lambda: broker.log.count("SUBACK to bridge") >= answers)
            yield taken
        finally:
            stop.set()
            running.result()
            source.stop()


@pytest.fixture
def verbose(start_mosquitto):
    return start_mosquitto("allow_anonymous true", "log_type all")


def test_messages_sent_again_for_want_of_an_ack_are_spooled_once(tmp_path, verbose):
    with spooling(tmp_path, verbose, "a/#", acknowledge=False) as taken:
        send(verbose, ("a/x", "1"), ("a/x", "1"), ("a/x", "2"))
        assert taken(2) == [("a", {"x": 1}), ("a", {"x": 1}), ("a", {"x": 2})]
    with spooling(tmp_path, verbose, "a/#") as taken:
        send(verbose, ("a/x", "1"), ("a/x", "3"))
        assert taken(3) == [("a", {"x": 1}), ("a", {"x": 3})]
    assert verbose.log.count("Sending PUBLISH to bridge (d1") == 3


@pytest.mark.parametrize("version", ["5", "3.1.1"])
def test_overlapping_and_shared_filters_store_once(tmp_path, verbose, version):
    filters = ("a/+/x", "a/b/+", "$share/group/c/#")
    with spooling(tmp_path, verbose, *filters, version=version) as taken:
        send(verbose, ("a/b/x", "1"), ("a/b/x", "1"), ("a/other/y", "2"), ("c/z", "3"))
        assert taken(3) == [("a:b", {"x": 1}), ("a:b", {"x": 1}), ("c", {"z": 3})]


@pytest.mark.parametrize(("earlier", "sent"), [(["a/#"], 3), ([], 7)])
def test_subscriptions_of_an_earlier_run_store_nothing(tmp_path, verbose, earlier, sent):
    with spooling(tmp_path, verbose, "a/#"):
        pass
    with spooling(tmp_path, verbose, "a/x", earlier=earlier) as taken:
        send(verbose, ("a/y", "5"), ("a/x", "1"), ("a/x", "1"), ("a/x", "2"))
        assert taken(2) == [("a", {"x": 1}), ("a", {"x": 1}), ("a", {"x": 2})]
    assert verbose.log.count("Sending PUBLISH to bridge") == sent


def test_a_full_spool_leaves_messages_with_the_broker(tmp_path, verbose, caplog):
    with spooling(tmp_path, verbose, "a/x", limit=1) as taken:
        send(verbose, ("a/x", "0"))
        wait_for(lambda: "the spool is full" in caplog.text)
        send(verbose, *(("a/x", str(n)) for n in range(1, 5)))
        assert verbose.log.count("Received PUBACK from bridge") <= 1
        assert taken(4) == [("a", {"x": n}) for n in range(5)]


def test_what_is_left_out_is_logged_once_by_name(tmp_path, verbose, caplog):
    with spooling(tmp_path, verbose, "a") as taken:
        send(verbose, *(("a", json.dumps({"x": n, "mode": f"m{n}", "seq": n})) for n in range(12)))
        taken(11)
    assert [caplog.text.count(name) for name in ("'mode'", "'seq'", "'x'")] == [1, 1, 0]


def test_each_bridge_has_a_client_id_of_its_own_and_finds_it_again(tmp_path):
    def client_ids(*folders):
        with contextlib.ExitStack() as running:
            spools = [session.open_spool(tmp_path / each, "flags", 1, True) for each in folders]
            return [session.client_id(running.enter_context(contextlib.closing(s))) for s in spools]

    first = client_ids("here", "here", "there")
    assert len(set(first)) == 3
    assert client_ids("here", "here", "there") == first


def test_a_second_bridge_that_would_store_everything_twice_stands_by(tmp_path, caplog):
    with ThreadPoolExecutor() as pool:
        with contextlib.closing(session.open_spool(tmp_path, "flags", 1, False)) as first:
            waiting = pool.submit(session.open_spool, tmp_path, "flags", 1, False)
            wait_for(lambda: "standing by" in caplog.text)
        with contextlib.closing(waiting.result()) as second:
            assert second.producer == first.producer


def test_sparkplug_from_rebirth_to_units_across_a_restart(tmp_path, verbose, service, name):
    def topic(kind):
        return f"spBv1.0/{name}/{kind}/edge/pump"

    metrics = [
        spb.metric("temp", 1, spb.INT16, int=65_531, unit="°C"),
        spb.metric("flow", 2, spb.FLOAT, float=3.1),
    ]
    with bridging(tmp_path, verbose, service, "--topic", "spBv1.0/#", "--rebirth") as running:
        send(verbose, (topic("DDATA"), spb.payload(START, 9, spb.metric(alias=1, int=7))))
        verbose.wait_for_line(rf"PUBLISH from topostream\w+ \(d0, q0, r0, m0, '.*{name}/NCMD/edge'")
        send(
            verbose,
            (f"spBv1.0/{name}/NBIRTH/edge", spb.payload(START, 0, spb.session(1))),
            (topic("DBIRTH"), spb.payload(START, 1, *metrics)),
        )
        values(service, f"{name}:edge:pump", 1)
        running.stop()
        send(verbose, (topic("DDATA"), spb.payload(START + 1, 2, spb.metric(alias=1, int=65_530))))
        running.start()
        rows = values(service, f"{name}:edge:pump", 2)
    assert rows == [
        {"temp": -5, "flow": pytest.approx(3.1)},
        {"temp": -6, "flow": pytest.approx(3.1)},
    ]
    assert service.get(f"{name}:edge:pump")["settings"]["channel_info"]["temp"]["unit"] == "°C"


# paho does not close a socket whose handshake failed.
@pytest.mark.filterwarnings("ignore:unclosed <ssl.SSLSocket:ResourceWarning")
def test_a_certificate_that_fails_strict_checks_is_explained(
    tmp_path, start_mosquitto, monkeypatch
):
    # As many plants make them: the authority has no key usage, and the broker no key identifiers.
    key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
    for command in (
        f"req -x509 {key} -subj /CN=plant -keyout ca.key -out ca.pem",
        f"req {key} -subj /CN=localhost -keyout broker.key -out broker.csr",
        "x509 -req -in broker.csr -CA ca.pem -CAkey ca.key -CAcreateserial -out broker.pem",
    ):
        arguments = [system_program("openssl"), *command.split()]
        subprocess.run(arguments, cwd=tmp_path, check=True, capture_output=True)
    files = (f"certfile {tmp_path}/broker.pem", f"keyfile {tmp_path}/broker.key")
    broker = start_mosquitto("allow_anonymous true", "log_type all", *files)
    usual = ssl.create_default_context

    def as_in_python_3_13(**arguments):
        context = usual(**arguments)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    def start(host, lenient):
        url = f"mqtts://{host}:{broker.port}"
        options = BrokerOptions(url, "bridge", ca_file=tmp_path / "ca.pem", lenient_tls=lenient)
        source = Broker(options, Routing(["a"]).parsed)
        source.start()
        return source

    monkeypatch.setattr(ssl, "create_default_context", as_in_python_3_13)
    with pytest.raises(BrokerError, match=r"strict checks .* --lenient-tls"):
        start("localhost", False)
    with pytest.raises(BrokerError, match="a host that the certificate names"):
        start("127.0.0.1", True)
    source = start("localhost", True)
    wait_for(lambda: source.listen(0.05) or "SUBACK" in broker.log)
    source.stop()
    gc.collect()


def test_a_broker_behind_websockets(tmp_path, start_mosquitto, service, name):
    port = free_port()
    listener = [f"listener {port} 127.0.0.1", "protocol websockets", "socket_domain ipv4"]
    broker = start_mosquitto("allow_anonymous true", *listener)
    broker.url = f"ws://127.0.0.1:{port}"
    with bridging(tmp_path, broker, service, "--topic", "hall/+", "--stream", name):
        send(broker, ("hall/temp", "21,5"))
        assert values(service, name, 1) == [{"temp": 21.5}]


def test_tls_and_passwords(tmp_path, start_mosquitto, service, name):
    key, cert, passwords = (tmp_path / file for file in ("key.pem", "cert.pem", "passwords"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=broker"
    for command in (
        [
            system_program("openssl"),
            *request.split(),
            "-keyout",
            key,
            "-out",
            cert,
            "-addext",
            "subjectAltName=IP:127.0.0.1",
        ],
        [system_program("mosquitto_passwd"), "-b", "-c", passwords, "plant", "right"],
    ):
        subprocess.run(command, check=True, capture_output=True)
    broker = start_mosquitto(f"certfile {cert}", f"keyfile {key}", f"password_file {passwords}")
    broker.url = broker.url.replace("mqtt:", "mqtts:")
    flags = ["--topic", name, "--username", "plant", "--password"]
    for more, message in ((["right"], "--ca-file"), (["wrong", "--ca-file", cert], "authorized")):
        refused = bridge(tmp_path, broker, service, *flags, *more)
        assert refused.process.wait() == 1
        assert message in refused.log.splitlines()[-1]
    with bridging(tmp_path, broker, service, *flags, "right", "--ca-file", cert):
        login = {"username": "plant", "password": "right"}
        send(broker, (name, '{"a": 1}'), auth=login, tls={"ca_certs": str(cert)})
        assert values(service, name, 1) == [{"a": 1}]
