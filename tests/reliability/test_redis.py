"""On a Redis of the operator's own: Debian's 7.0, with a password, with TLS, and in trouble."""

import contextlib
import itertools
import json
import re
import subprocess

import numpy as np
import pytest

from tests.harness import TOPOSTREAM, Service, free_port, system_program, wait_for
from tests.redis_servers import RedisServer
from tests.sockets import exchange, open_socket, points_in, reaches, receive, receive_until
from tests.streams import names
from tests.traffic import Traffic
from topostream.schema import binary
from topostream.store import keys

PASSWORD = "pa55-w0rd"


@pytest.fixture
def debian(tmp_path, closing):
    def start(*options, **more):
        program = system_program("redis-server")
        return closing(RedisServer(tmp_path, *options, program=program, **more))

    return start


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """A Redis and a service on it, for tests that leave both as they found them."""
    folder, program = tmp_path_factory.mktemp("pair"), system_program("redis-server")
    with (
        contextlib.closing(RedisServer(folder, program=program)) as server,
        contextlib.closing(Service(folder, "--redis-url", server.url)) as service,
    ):
        yield server, service
    assert "Traceback" not in service.log, service.log


def owners(server, traffic):
    return [server.client.hget(*keys.of_stream(name, ("meta",)), "epoch") for name in traffic.data]


def test_apis_and_workers_share_streams_as_workers_come_and_go(debian, start_service, start_worker):
    server = debian(password=PASSWORD)
    apis = [start_service("--redis-url", server.url, "--workers", 0) for _ in range(2)]
    first = start_worker(server.url)
    traffic = Traffic(*apis, streams=16, pause=0.2, maps=["cmds"])
    with open_socket(apis[1], "line-0/live?after=0") as viewer:
        traffic.wait_for_progress()
        alone = owners(server, traffic)
        second = start_worker(server.url)
        traffic.wait_for_progress()
        wait_for(lambda: owners(server, traffic) != alone)
        traffic.wait_for_progress()
        kept = sum(now == then for now, then in zip(owners(server, traffic), alone, strict=True))
        assert 0 < kept < 16
        assert first.stop() == 0
        traffic.wait_for_progress(800)
        assert traffic.differences() == []
        assert points_in(receive_until(viewer, reaches(traffic.sent))) == apis[0].points("line-0")
    assert apis[1].get("line-1/maps/cmds")["layout"] >= 1
    assert PASSWORD not in first.log + second.log + apis[0].log


def test_a_flood_does_not_starve_another_stream(pair):
    server, api = pair
    flood = np.random.default_rng(0).normal(size=(90_000, 16))
    api.http.post("/v1/streams/flood/samples", content=binary.encode(names(flood), flood))
    wait_for(lambda: api.get("flood")["processed"], pause=0.005)
    with server.client.monitor() as monitor:
        api.http.post("/v1/streams/quiet/samples", json={"a": 1})
        commands = (each["command"] for each in monitor.listen() if each["client_type"] == "lua")
        after = itertools.dropwhile(lambda command: "quiet/log" not in command, commands)
        every = (command for command in after if re.match(r"HSET \S+ position ", command))
        commits = list(itertools.takewhile(lambda command: "quiet" not in command, every))
    assert len(commits) < 20  # of the flood's 50 or so
    api.http.delete("/v1/streams/flood")


def test_senders_retry_while_redis_is_away_or_full_and_it_recovers_alone(pair):
    server, service = pair

    def block(number):
        return {"channels": ["a"], "rows": [[number]], "id": number, "producer": "p"}

    def fill():
        server.client.config_set("maxmemory", 1)

    def free():
        server.client.config_set("maxmemory", 0)

    with open_socket(service, "s/ingest") as sender:
        for number, trouble, end, reason in [
            (1, server.kill, server.start, "unavailable"),
            (4, fill, free, "out of memory"),
        ]:
            assert exchange(sender, block(number))["type"] == "ack"
            trouble()
            for reply in (
                service.http.get("/readyz"),
                service.http.post("/v1/streams/s/samples", json={"a": 0}),
            ):
                assert (reply.status_code, reply.headers["retry-after"]) == (503, "1")
                assert reason in reply.json()["message"]
            assert service.http.get("/healthz").is_success
            assert exchange(sender, block(number + 1))["retry"]
            end()
            wait_for(lambda: service.http.get("/readyz").is_success)
            # Stored now, the later message would make the earlier one look like a resend.
            assert exchange(sender, block(number + 2))["retry"]
            for later in (1, 2):
                sender.send(json.dumps(block(number + later)))
            assert [receive(sender)["duplicate"] for _ in range(2)] == [False, False]
    service.drained("s")
    assert service.get("s/values")["channels"][0]["min"] == [1, 2, 3, 4, 5, 6]
    service.http.delete("/v1/streams/s")


def test_history_that_fills_redis_gives_way_to_new_samples(pair):
    server, service = pair
    server.client.config_set("maxmemory", "24mb")
    service.http.put("/v1/streams/s", json={"maps": []})
    block = binary.encode(list("abcdefgh"), np.random.default_rng(0).normal(size=(10_000, 8)))
    for _ in range(16):
        wait_for(lambda: service.http.post("/v1/streams/s/samples", content=block).is_success)
    stream = service.drained("s")
    wait_for(lambda: service.get("s")["first"] > 1 and service.http.get("/readyz").is_success)
    page = service.get("s/points", after=0, limit=1)
    assert (stream["processed"], page["expired"]) == (160_000, True)
    assert page["points"][0]["seq"] >= page["first"] > 1
    with open_socket(service, "s/live?after=0&maps=false") as viewer:
        assert receive_until(viewer, lambda message: message["type"] == "skipped")[-1]["resume"] > 0
    service.http.delete("/v1/streams/s")
    server.client.config_set("maxmemory", 0)


def test_tls_and_the_warning_about_eviction(debian, start_service, tmp_path):
    key, certificate, port = tmp_path / "key.pem", tmp_path / "certificate.pem", free_port()
    command = [system_program("openssl"), "req", "-x509", "-newkey", "rsa:2048", "-nodes"]
    command += ["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    options = ["--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key]
    options += ["--tls-auth-clients", "no", "--maxmemory-policy", "allkeys-lru"]
    debian(*options, password=PASSWORD)
    url = f"rediss://:{PASSWORD}@127.0.0.1:{port}/3?ssl_ca_certs={certificate}"
    service = start_service(env={"TOPOSTREAM_REDIS_URL": url})
    assert service.send("s", np.ones((3, 1)))["processed"] == 3
    assert service.get("s/maps/oving")["seq"] == 3
    assert "allkeys-lru" in service.log
    assert PASSWORD not in service.log


def test_a_wrong_password_and_newer_data_stop_a_worker_with_one_line(debian):
    server = debian(password=PASSWORD)
    server.client.set(keys.FORMAT_KEY, keys.FORMAT + 1)
    newer = f"newer release, in format {keys.FORMAT + 1}"
    for url, cause in [(server.url.replace("w0rd", "oops"), "password"), (server.url, newer)]:
        command = [*TOPOSTREAM, "worker", "--redis-url", url]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        assert (result.returncode, result.stderr.count("\n")) == (1, 1)
        assert cause in result.stderr
        assert "pa55" not in result.stderr
    assert server.client.keys() == [keys.FORMAT_KEY]
