"""Requests generated from our own OpenAPI document, valid and not, never give a server error."""

import subprocess
import sys
from pathlib import Path

from tests.harness import system_program
from tests.streams import simulated

# Most requests go to a real stream: random names would only ever find 404s.
CONFIG = """
[[operations]]
exclude-method = "DELETE"
parameters = { "path.name" = "fuzzed" }
"""


def test_schemathesis_finds_no_server_error(start_service, tmp_path):
    service = start_service()
    service.http.put("/v1/streams/fuzzed", json={"period": "1d", "baseline": 50})
    service.send("fuzzed", *simulated(300, faults=[(200, 10, 1)]))
    (tmp_path / "schemathesis.toml").write_text(CONFIG)
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json"]
    command += [
        "--checks",
        "not_a_server_error,response_schema_conformance,status_code_conformance",
    ]
    command += ["--phases", "examples,fuzzing", "--max-examples", "5", "--seed", "1"]
    command += ["--suppress-health-check", "all", "--request-timeout", "120"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout[-6000:]
    assert "Traceback" not in service.log, service.log


def test_every_route_is_described(service):
    for path, methods in service.http.get("/openapi.json").json()["paths"].items():
        assert all(operation.get("description") for operation in methods.values()), path


def test_metrics_pass_promtool(service):
    service.send("measured", simulated(600)[0])
    text = service.http.get("/metrics").text
    assert 'topostream_stream_processed_total{stream="measured"} 600.0' in text
    assert 'topostream_stream_score{stream="measured"} 0.' in text
    assert "topostream_workers 1.0" in text
    check = [system_program("promtool"), "check", "metrics"]
    result = subprocess.run(check, input=text, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr
