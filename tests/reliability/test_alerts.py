import httpx

from tests.harness import Process, free_port, system_program, wait_for
from tests.streams import simulated
from tests.webhooks import Receiver

VALUES, T = simulated(1200, faults=[(700, 50, 1), (1000, 20, 2)])
CHANNELS = ["a", "<b> & co", "c", "d"]


def test_a_webhook_gets_every_opening_and_closing_despite_an_outage_and_a_restart(
    closing, start_service
):
    down, up = closing(Receiver()), closing(Receiver())
    down.status = 503
    service = start_service("--webhook", down.url, "--webhook", up.url)
    assert service.send("pump", VALUES, T, CHANNELS)["processed"] == 1200
    wait_for(lambda: down.tries >= 2 and len(up.bodies) == 4)
    service.kill()
    down.status = 200
    service.start()
    wait_for(lambda: len(down.bodies) == 4)
    events = [(body["event"], body["incident"]["id"]) for body in down.bodies]
    assert events == [("opened", 701), ("closed", 701), ("opened", 1001), ("closed", 1001)]
    opened = down.bodies[0]
    assert opened["incident"]["channels"][0]["name"] == "<b> & co"
    assert opened["text"].startswith("pump: &lt;b&gt; &amp; co reads")
    assert opened["url"] == f"{service.url}/#/streams/pump?incident=701"
    assert "s3cret" not in service.log


def test_alertmanager_fires_resolves_and_is_reminded(closing, start_service, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    (tmp_path / "config.yml").write_text("route: {receiver: none}\nreceivers: [{name: none}]\n")
    command = [system_program("prometheus-alertmanager", "alertmanager")]
    command += [f"--config.file={tmp_path}/config.yml", f"--storage.path={tmp_path}"]
    command += [f"--web.listen-address={address}", "--cluster.listen-address="]
    manager = closing(Process(command, tmp_path / "log"))
    manager.wait_for_line("Listening")

    def firing():
        return httpx.get(f"http://{address}/api/v2/alerts", trust_env=False, timeout=60).json()

    service = start_service("--alertmanager", f"http://{address}")
    service.send("pump", VALUES[:720], T[:720], CHANNELS)
    (alert,) = wait_for(firing)
    assert alert["labels"] == {
        "alertname": "TopostreamIncident",
        "stream": "pump",
        "incident": "701",
    }
    assert alert["annotations"]["channels"].startswith("<b> & co")
    assert alert["generatorURL"].endswith("pump?incident=701")

    # Alertmanager forgets its alerts when it restarts; a worker reminds it, first as it starts.
    manager.stop()
    manager.start()
    manager.wait_for_line("Listening")
    assert firing() == []
    service.children("child worker")[0].kill()
    wait_for(firing)
    service.send("pump", VALUES[720:900], T[720:900], CHANNELS)
    wait_for(lambda: not firing())
