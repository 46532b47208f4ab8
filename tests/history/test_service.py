"""The real service, with its history on disk."""

import contextlib
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.harness import Service, wait_for
from tests.history.routes import N, assert_every_route_answers, fill, history_of
from tests.history.streams import seqs_in
from tests.sockets import open_socket, receive_until
from tests.streams import names, simulated
from topostream.schema import binary

DOCS = Path(__file__).parents[2] / "docs" / "history.md"


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """With nothing set but so little memory that history has to leave it."""
    folder = tmp_path_factory.mktemp("small")
    with contextlib.closing(Service(folder, "--max-memory", "24MB")) as service:
        yield service
    assert "Traceback" not in service.log, service.log


def test_the_docs_queries_read_the_folder_and_every_route_reads_it_too(small, monkeypatch):
    values, t = fill(small, "pump")
    folder = small.data_dir / "history"
    monkeypatch.chdir(small.data_dir.parent)
    examples = re.findall(r"```python\n(.*?)```", DOCS.read_text(), re.S)
    assert len(examples) == 3
    for example in examples:
        found = {}
        exec(example.replace("topostream-data", "data").replace("temp", "c3"), found)
        hourly = values[:5760, 3].reshape(24, 240).mean(axis=1)
        np.testing.assert_allclose(np.array(found["hourly"]["c3"]), hourly)

    away = folder.rename(folder.with_name("unmounted"))
    for route in ("points?after=5000", "values", "export"):
        reply = small.http.get(f"/v1/streams/pump/{route}")
        assert (reply.status_code, "not the history store" in reply.text) == (503, True)
    with open_socket(small, "pump/live?after=0&maps=false") as viewer:
        last = receive_until(viewer, lambda message: message["type"] == "error")[-1]
    assert "not the history store" in last["message"]
    assert small.get("pump/latest")["seq"] == N
    away.rename(folder)

    assert_every_route_answers(small, "pump", values, t)
    assert list(folder.glob("stream=*")) == []


def test_intake_goes_on_while_the_store_is_away_and_status_says_so(small):
    folder = small.data_dir / "history"
    values, _ = simulated(3000)
    small.send("away", values[:1000])
    wait_for(lambda: history_of(small, "away")["archived"])
    folder.rename(folder.with_name("unmounted"))
    small.send("away", values[1000:])
    error = wait_for(lambda: history_of(small, "away")["error"])
    assert "not the history store" in error
    assert error in small.get("away")["notes"][0]
    assert 'topostream_stream_history_error{stream="away"} 1' in small.http.get("/metrics").text
    assert small.http.get("/readyz").is_success
    folder.with_name("unmounted").rename(folder)
    wait_for(lambda: history_of(small, "away")["error"] is None)
    assert seqs_in(folder / "stream=away") == list(range(1, 2817))
    small.http.delete("/v1/streams/away")


def send_more_than_fits(service):
    """More points than Redis can hold, to six streams. Every message must be taken at once."""
    values = np.random.default_rng(0).normal(size=(500, 30))
    block = binary.encode(names(values), values)
    streams = [f"m{number}" for number in range(6)]
    for name in streams:
        service.http.put(f"/v1/streams/{name}", json={"maps": []}).raise_for_status()
    for _ in range(20):
        for name in streams:
            reply = service.http.post(f"/v1/streams/{name}/samples", content=block)
            assert reply.is_success, reply.text
        service.drained(streams[-1])
    return [service.drained(name) for name in streams]


def test_history_leaves_a_full_redis_before_intake_is_refused(small):
    assert {stream["first"] for stream in send_more_than_fits(small)} == {1}
    assert small.get("m0/values", scores_only=True)["samples"] == 10_000


def test_without_a_store_it_is_dropped_instead(start_service):
    service = start_service("--max-memory", "24MB", "--history", "off")
    assert all(1 < stream["first"] < 9800 for stream in send_more_than_fits(service))
    assert not (service.data_dir / "history").exists()


def test_the_command_line_and_the_api_start_without_pyarrow():
    code = "import sys, topostream_service.cli, topostream_service.runtime.app; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "topostream.history.archive" in loaded.stdout.split()
    assert "pyarrow" not in loaded.stdout.split()
