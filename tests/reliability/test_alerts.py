import httpx

from tests.harness import Process, free_port, system_program, wait_for
from tests.streams import simulated
from tests.webhooks import Receiver
from topostream.schema.incidents import Blame, Incident
from topostream.store.outbox import Alert
from topostream_workers.destinations import summary

VALUES, T = simulated(1200, faults=[(700, 50, 1), (1000, 20, 2)])
CHANNELS = ["a", "<b> & co", "c", "d"]
QUICK = "route: {receiver: none, group_wait: 1s, group_interval: 1s}\nreceivers: [{name: none}]\n"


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
    (tmp_path / "config.yml").write_text(QUICK)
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


def test_an_alert_says_which_limit_a_reading_is_beyond():
    channels = [
        Blame(name="temp", share=0.5, observed=90.004, expected=90.1, limit=90),
        Blame(name="level", share=0.3, observed=-1, expected=2, limit=0),
        Blame(name="flow", share=0.2, observed=3, expected=5),
    ]
    fields = {"id": 1, "start": 0, "peak_score": 1, "peak_seq": 1, "signal": "level"}
    assert summary(Alert("pump", 0.0, Incident(channels=channels, **fields))) == (
        "pump: temp reads 90.004, above its max of 90; level reads -1, below its min of 0; "
        "flow reads 3, expected 5."
    )
