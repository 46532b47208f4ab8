"""The examples in the docs and in examples/, run against a real service."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from paho.mqtt import publish

from tests.clients.recordings import simulated
from tests.harness import Process, system_program, wait_for

ROOT = Path(__file__).parents[2]
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])


def blocks(page, language, service):
    text = (ROOT / "docs" / page).read_text("utf-8").replace("http://127.0.0.1:8000", service.url)
    found = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    assert found
    return found


def shell(script, folder):
    system_program("curl")
    done = subprocess.run(
        ["sh", "-ec", script],
        cwd=folder,
        env=os.environ | {"PATH": PATH},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def pump(service, tmp_path_factory):
    """The folder in which the example of files.md was run. Other pages go on from it."""
    folder = tmp_path_factory.mktemp("pump")
    (script,) = blocks("files.md", "sh", service)
    shell(script.replace("pump-1", "files-example"), folder)
    return folder


def test_files(service, pump):
    row = (pump / "points.csv").read_text().splitlines()[901].split(",")
    assert (row[3], row[5]) == ("true", "flow")
    assert service.get("files-example")["processed"] == 1000
    assert (pump / "pump.html").exists()


def test_faults(service, pump):
    (script,) = blocks("faults.md", "sh", service)
    script = script.replace("localhost:8000", service.url).replace("pump-1", "files-example")
    assert json.loads(shell(script, pump))["label"] == "blocked inlet"


def test_python(service, pump, capsys, monkeypatch):
    monkeypatch.chdir(pump)
    for block in blocks("python.md", "python", service):
        exec(block, {})
    printed = capsys.readouterr().out.splitlines()
    assert (printed[0], printed[-1]) == ("True flow", "open bypass")
    service.drained("pump-2")
    assert service.get("pump-2")["processed"] == 1000


def test_interval(service, capsys):
    (block,) = blocks("interval.md", "python", service)
    exec(block, {})
    assert capsys.readouterr().out == "32 readings made 5 samples\n"


def test_mqtt(service, mosquitto, tmp_path):
    (command,) = blocks("mqtt.md", "sh", service)
    table = (ROOT / "docs" / "mqtt.md").read_text("utf-8")
    topic, payload = re.search(r"^\| `(plant/.+?)` \| `(.+?)`", table, re.MULTILINE).groups()
    command = "exec " + command.replace(":1883", f":{mosquitto.port}")
    bridge = Process(["sh", "-c", command], tmp_path / "bridge.log", {"PATH": PATH})
    try:
        bridge.wait_for_line("subscribed")
        publish.single(topic, payload, qos=1, hostname="127.0.0.1", port=mosquitto.port)
        wait_for(lambda: service.http.get("/v1/streams/plant:pump-1").is_success)
    finally:
        bridge.stop()
    assert service.get("plant:pump-1")["channels"] == ["temp", "flow"]


def test_telegraf(service, tmp_path):
    (script,) = blocks("telegraf.md", "sh", service)
    assert json.loads(shell(script, tmp_path))["channels"] == ["temp", "flow", "on"]
    config = tomllib.loads((ROOT / "examples" / "telegraf.conf").read_text())
    assert config["outputs"]["influxdb_v2"][0]["urls"] == ["http://127.0.0.1:8000"]


def test_grafana(service, tmp_path):
    (script,) = blocks("grafana.md", "sh", service)
    shell(script, tmp_path)
    service.drained("tank")
    page = json.loads(shell(script.split("\n", 1)[1], tmp_path))
    assert [point["t"] for point in page["points"]] == [1735689660]


def targets(dashboard):
    panels = json.loads((ROOT / "examples" / "grafana" / dashboard).read_text())["panels"]
    return [target for panel in panels for target in panel["targets"]]


@pytest.fixture(scope="module")
def faulty(service):
    t, values = simulated()
    service.http.put("/v1/streams/grafana-example", json={"maps": []})
    service.send("grafana-example", values, t)
    return {
        "url": "",
        "stream": "grafana-example",
        "__from": int(t[0] * 1e3),
        "__to": int(t[-1] * 1e3),
    }


def test_every_metric_on_the_dashboard_is_served(service, faulty):
    used = set(re.findall(r"topostream_\w+", (ROOT / "examples/grafana/service.json").read_text()))
    served = set(re.findall(r"^\w+", service.http.get("/metrics").text, re.MULTILINE))
    assert used
    assert used <= served


def test_prometheus_accepts_the_queries_and_the_scrape_config(service, tmp_path):
    queries = [each["expr"].replace("$__rate_interval", "1m") for each in targets("service.json")]
    rules = [{"record": f"rule_{i}", "expr": query} for i, query in enumerate(queries)]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "all", "rules": rules}]}))
    (config,) = blocks("grafana.md", "yaml", service)
    (tmp_path / "prometheus.yml").write_text(config + "rule_files: [rules.yml]\n")
    checked = shell(f"{system_program('promtool')} check config prometheus.yml", tmp_path)
    assert f"{len(rules)} rules found" in checked


def test_every_field_that_infinity_asks_for_is_served(service, faulty):
    for target in targets("stream.json"):
        address = re.sub(r"\$\{(\w+)}", lambda match: str(faulty[match[1]]), target["url"])
        row = service.http.get(address).json()[target["root_selector"]][-1]
        for column in target["columns"]:
            value = row
            for key in column["selector"].split("."):
                value = value[int(key) if key.isdigit() else key]
            assert isinstance(value, str if column["type"] == "string" else float)
