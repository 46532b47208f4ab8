"""Past a limit comes a clear refusal, from processes that have little memory to spare."""

import contextlib
import json
import socket
import sys

import psutil
import pytest
from websockets.exceptions import ConnectionClosed

from tests.harness import TOPOSTREAM, Process, Service, wait_for
from tests.sockets import exchange, open_socket, receive

MB = 2**20


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    """The default limits, and an API that may grow by 500 MB at most."""
    with contextlib.closing(Service(tmp_path_factory.mktemp("capped"), "--workers", 0)) as running:
        (api,) = running.children("child api")
        if sys.platform == "linux":
            api.rlimit(psutil.RLIMIT_AS, (api.memory_info().vms + 500 * MB,) * 2)
        yield running
    assert running.log.partition("INFO the embedded server is ")[2].count("\n") == 2, running.log


BOMBS = {
    "bytes": (lambda: " " * (17 * MB), 413, "16,777,216 bytes"),
    "nesting": (lambda: "[" * 100_000, 400, "nested too deeply"),
    "containers": (lambda: "[" + "[]," * 5_000_000 + "[]]", 413, "lists and objects"),
    "samples": (lambda: "[" + "0," * 8_000_000 + "0]", 413, "100,000 samples"),
    "channels": (
        lambda: json.dumps({"channels": [*map(str, range(2001))], "rows": []}),
        413,
        "2,000 channels",
    ),
    "sparse": (
        lambda: json.dumps([{str(n % 2000): 1} for n in range(100_000)]),
        413,
        "5,000,000 values",
    ),
    "name": (lambda: json.dumps({"channels": ["n" * 201], "rows": [[1]]}), 413, "200 characters"),
}


@pytest.mark.parametrize("bomb", BOMBS)
def test_an_oversized_message_is_refused(capped, bomb):
    make, status, cause = BOMBS[bomb]
    refusal = capped.http.post("/v1/streams/s/samples", content=make())
    assert (refusal.status_code, cause in refusal.json()["message"]) == (status, True)
    assert capped.http.get("/v1/streams/s").status_code == 404


def test_a_body_is_refused_before_it_is_sent_or_once_it_overflows(capped):
    with socket.create_connection(("127.0.0.1", capped.port), 60) as link:
        link.sendall(
            b"POST /v1/streams/s/samples HTTP/1.1\r\nHost: localhost\r\n"
            b"Content-Length: 9999999999\r\n\r\n"
        )
        assert link.recv(12) == b"HTTP/1.1 413"
    chunks = (b" " * MB for _ in range(20))
    assert capped.http.post("/v1/streams/s/samples", content=chunks).status_code == 413


def test_an_oversized_frame_closes_the_socket(capped):
    with open_socket(capped, "s/ingest") as sender, pytest.raises(ConnectionClosed) as closed:
        exchange(sender, " " * (17 * MB))
    assert closed.value.rcvd is None or closed.value.rcvd.code == 1009


def test_a_baseline_too_large_for_its_channels_is_refused(capped):
    capped.http.post("/v1/streams/wide/samples", json={str(n): 1 for n in range(100)})
    refusal = capped.http.patch("/v1/streams/wide", json={"baseline": 100_000})
    assert (refusal.status_code, "a baseline" in refusal.text) == (413, True)


def test_limits_can_be_set(start_service):
    service = start_service(
        *("--workers", 0, "--max-streams", 1, "--max-viewers", 1),
        env={"TOPOSTREAM_MAX_CHANNELS": "2"},
    )
    with open_socket(service, "a/ingest") as sender:
        for sample in ({"x": 1}, {"y": 1, "z": 1}, {"y": 1}):
            sender.send(json.dumps(sample))
        assert [receive(sender)["type"] for _ in range(3)] == ["ack", "error", "ack"]
    assert "1 streams" in service.http.put("/v1/streams/b").text
    with open_socket(service, "a/live") as first:
        receive(first)
        with open_socket(service, "a/live") as second:
            assert "1 viewers" in receive(second)["message"]
    assert "no worker" in service.http.get("/v1/streams/a/maps/oving").text
    service.http.delete("/v1/streams/a")
    assert service.http.put("/v1/streams/b").is_success


def test_a_full_backlog_pushes_back_and_drops_nothing(start_service, tmp_path):
    service = start_service("--workers", 0, "--max-backlog", 100)
    block = {"channels": ["a"], "rows": [[1]] * 100}
    with open_socket(service, "s/ingest") as sender:
        assert exchange(sender, block)["seq"] == 100
        refusal = service.http.post("/v1/streams/s/samples", json=block)
        assert (refusal.status_code, refusal.headers["retry-after"]) == (429, "1")
        sender.send(json.dumps(block))
        wait_for(lambda: 'reason="backlog"} 1.0' not in service.http.get("/metrics").text)
        assert service.get("s")["received"] == 100
        url = f"unix://{service.data_dir}/valkey.sock"
        worker = Process([*TOPOSTREAM, "worker", "--redis-url", url], tmp_path / "log")
        try:
            assert receive(sender)["seq"] == 200
            assert service.drained("s")["processed"] == 200
        finally:
            assert worker.stop() == 0
