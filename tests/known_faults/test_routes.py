"""Naming faults through a real service."""

import contextlib

import pytest

from tests.harness import wait_for
from tests.reliability.test_alerts import Receiver
from tests.sockets import open_socket, receive
from tests.streams import simulated
from topostream.schema.incidents import Incident, Likeness
from topostream.schema.limits import MAX_EXAMPLES, MAX_LABEL
from topostream.store.outbox import Alert
from topostream_client import Client
from topostream_workers.destinations import Alertmanager

LABEL = 'worn <b>/ "Lager" & ö'
FAULTS = [(600, 60, 1), (900, 40, 2), (1200, 90, 1), (1500, 30, 1), (1800, 30, 1)]
VALUES, _ = simulated(2000, faults=FAULTS)


def start(service, name, count, values=VALUES):
    service.http.put(f"/v1/streams/{name}", json={"maps": []}).raise_for_status()
    service.send(name, values[:count])


def patch(service, name, id_, **change):
    return service.http.patch(f"/v1/streams/{name}/incidents/{id_}", json=change)


def likeness(service, name, id_):
    found = service.get(f"{name}/incidents/{id_}")["looks_like"]
    return found and found["label"]


def test_naming_renaming_and_forgetting(service):
    start(service, "named", 800)
    with Client(service.url) as client, open_socket(service, "named/live?maps=false") as viewer:
        (first,) = receive(viewer)["incidents"]
        assert (first["label"], first["looks_like"]) == (None, None)
        assert client.name_incident("named", 601, f" {LABEL} ") == first | {"label": LABEL}
        wait_for(lambda: receive(viewer).get("incident", {}).get("label") == LABEL, pause=0)
        assert client.acknowledge("named", 601)["label"] == LABEL
        stream = service.send("named", VALUES[800:1250])
        assert stream["incident"]["looks_like"]["label"] == LABEL
        assert likeness(service, "named", 901) is None

        client.name_incident("named", 601, "bearing")
        assert likeness(service, "named", 1201) == "bearing"
        client.name_incident("named", 901, LABEL)
        assert client.name_incident("named", 1201, "bearing")["end"] is None
        service.send("named", VALUES[1250:1400])
        faults = client.known_faults("named")
        assert [(f["label"], [e["id"] for e in f["examples"]]) for f in faults] == [
            ("bearing", [1201, 601]),
            (LABEL, [901]),
        ]
        client.forget_fault("named", "bearing")
        assert client.name_incident("named", 901, None)["label"] is None
        service.send("named", VALUES[1400:1600])
        assert [each["label"] for each in client.incidents("named")] == [None] * 4
        assert likeness(service, "named", 1501) is None
    missing = service.http.delete("/v1/streams/named/faults", params={"label": "bearing"})
    assert (missing.status_code, missing.json()["message"]) == (
        404,
        "named has no fault named 'bearing'",
    )


@pytest.mark.parametrize("label", ["", "  ", "a\nb", "a\0", "x" * (MAX_LABEL + 1), 7, ["a"]])
def test_a_bad_label_is_refused(service, label):
    refused = patch(service, "named", 601, label=label, acknowledged=False)
    assert refused.status_code == 422
    assert refused.json()["message"].startswith("label: ")


def test_any_stored_incident_can_be_named_up_to_a_limit(service):
    faults = [(600 + 40 * turn, 1, turn % 4) for turn in range(MAX_EXAMPLES + 10)]
    values, _ = simulated(faults[-1][0] + 30, faults=faults)
    for number, (first, _, channel) in enumerate(faults):
        values[first, channel] += number
    start(service, "many", len(values), values)
    ids = [each["id"] for each in service.get("many/incidents", limit=1000)["incidents"]]
    assert patch(service, "many", 5, label="none").status_code == 404
    for id_ in ids[-MAX_EXAMPLES:]:
        patch(service, "many", id_, label=f"fault {id_ % 7}").raise_for_status()
    assert patch(service, "many", ids[0], label="one more").status_code == 413
    assert patch(service, "many", ids[-1], label="renamed").is_success
    assert service.get("many")["state"] == "live"
    service.http.delete("/v1/streams/many")
    start(service, "many", 10)
    assert service.get("many/faults") == {"faults": []}


def test_names_outlive_a_kill_retention_and_a_move_and_reach_alerts(start_service):
    with contextlib.closing(Receiver()) as hook:
        service = start_service("--keep-for", "3s", "--webhook", hook.url)
        start(service, "pump", 640)
        patch(service, "pump", 601, label=LABEL).raise_for_status()
        service.send("pump", VALUES[640:800])
        wait_for(lambda: not service.get("pump/incidents")["incidents"])
        service.children("child worker")[0].kill()
        kept = service.get("pump/incidents/601")
        assert (kept["label"], kept["resolution"]) == (LABEL, "recovered")

        service.send("pump", VALUES[800:1201])
        patch(service, "pump", 601, label="bearing").raise_for_status()
        service.send("pump", VALUES[1201:1400])

        def alerts():
            # A killed worker may send one twice, so only those after it are compared.
            found = [body for body in hook.bodies if body["incident"]["id"] == 1201]
            return len(found) == 3 and found

        opened, recognised, closed = wait_for(alerts)
    assert [body["event"] for body in alerts()] == ["opened", "recognised", "closed"]
    assert 'It looks like "worn &lt;b&gt;/ "Lager" &amp; ö" (confidence' in opened["text"]
    assert 'It now looks like "bearing"' in recognised["text"]
    assert recognised["incident"].keys() == closed["incident"].keys()
    assert closed["incident"]["looks_like"]["label"] == "bearing"

    exported = service.http.get("/v1/streams/pump/export").content
    service.http.post("/v1/streams/copy/import", content=exported).raise_for_status()
    assert service.get("copy/faults") == service.get("pump/faults") != {"faults": []}
    assert service.send("copy", VALUES[1400:1520])["incident"]["looks_like"]["label"] == "bearing"
    assert patch(service, "copy", 601, label=None).json()["label"] is None
    assert service.http.get("/v1/streams/copy/incidents/601").status_code == 404


def test_alertmanager_gets_the_likeness_as_an_annotation():
    plain = Incident(id=1, start=0, peak_score=0.9, peak_seq=1, signal="level", channels=[])
    alike = plain.model_copy(update={"looks_like": Likeness(label=LABEL, confidence=0.9)})
    manager = Alertmanager("http://127.0.0.1:9093", "http://127.0.0.1:8000")
    (before,), (after,) = (manager.body(Alert("pump", 0.0, each)) for each in (plain, alike))
    assert before["labels"] == after["labels"]
    assert after["annotations"].items() >= {"looks_like": LABEL, "confidence": "0.900"}.items()
