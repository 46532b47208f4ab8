"""Several open incidents, as the routes, the live socket, metrics and alerts show them."""

import contextlib

from tests.harness import wait_for
from tests.reliability.test_alerts import Receiver
from tests.scripted import CHANNELS, SETTINGS, readings, scripted_service
from tests.sockets import open_socket, receive, receive_until
from topostream.schema.incidents import Incident
from topostream_client import Client
from topostream_service.cli.recordings import list_incidents

# Between the old incidents and the new one come more than a snapshot's recent ones.
BRIEF = [(seq, 2, "c", 8) for seq in range(301, 801, 20)]
VALUES, T = readings(900, (101, 800, "a", 8), (151, 750, "wear", 8), *BRIEF, (851, 50, "b", 8))


def test_each_open_incident_is_shown_acknowledged_and_accepted(tmp_path):
    with (
        contextlib.closing(Receiver()) as hook,
        scripted_service(tmp_path, "--webhook", hook.url) as service,
        Client(service.url) as client,
    ):
        client.configure("rig", **SETTINGS)
        service.send("rig", VALUES[:160], T[:160], CHANNELS)
        stream = service.send("rig", VALUES[160:], T[160:], CHANNELS)
        shown = [(each["id"], each["standing"]) for each in stream["incidents"]]
        assert shown == [(101, True), (151, True), (851, False)]
        assert stream["incident"] == stream["incidents"][-1]
        metrics = service.http.get("/metrics").text
        for name, value in (
            ("incident_open", 1),
            ("incidents_active", 1),
            ("incidents_standing", 2),
        ):
            assert f'topostream_stream_{name}{{stream="rig"}} {value}.0' in metrics

        client.acknowledge("rig", 151)
        (summary,) = client.streams()
        assert [each["acknowledged"] for each in summary["incidents"]] == [False, True, False]

        with open_socket(service, "rig/live") as viewer:
            listed = [incident["id"] for incident in receive(viewer)["incidents"]]
            assert (len(listed), listed[0], listed[-2:]) == (22, 851, [151, 101])
            assert client.accept("rig", 101)["resolution"] == "accepted"
            changed = receive_until(viewer, lambda message: message["type"] == "incident")[-1]
            assert (changed["incident"]["id"], changed["incident"]["end_seq"]) == (101, 900)
        client.accept("rig", 851)
        assert client.status("rig")["incident"]["id"] == 151

        wait_for(lambda: len(hook.bodies) == 2 * len(BRIEF) + 5)
    texts = {(body["event"], body["incident"]["id"]): body["text"] for body in hook.bodies}
    assert texts["opened", 151].startswith(
        "rig: wear is drifting up by 0.25 a day, and reaches its limit around 2025-02-01 01:00 UTC."
    )
    assert texts["closed", 101].startswith("rig: the standing incident on a is over (accepted).")


def test_a_summary_is_worst_first_with_reasons_and_lists_an_open_drift_however_mild(capsys):
    common = {"start": None, "peak_seq": 0, "signal": "level", "channels": []}
    blame = {"name": "temp", "share": 1, "observed": 1000.52, "expected": 1000.11}
    worse = [
        Incident(id=seq, end_seq=seq, peak_score=0.61 + seq / 100, **common | {"channels": [blame]})
        for seq in range(10, 30)
    ]
    trend = {"channel": "wear", "per_day": None, "limit_at": 1e300}
    drift = Incident(id=5, peak_score=0.5, standing=True, trend=trend, **common)
    list_incidents([drift, *worse], 21, None)
    lines = capsys.readouterr().err.splitlines()
    assert lines[:4] + lines[-2:] == [
        "21 incidents, of which the 10 worst and those still open, highest peak score first:",
        "  sample 29 to sample 29  peak 0.90  temp 100%",
        "    an unusual level, 9 times the usual limit: temp read 1000.52, where 1000.11 was "
        "expected",
        "  sample 28 to sample 28  peak 0.89  temp 100%",
        "  sample 5 to the end  peak 0.50    standing",
        "    wear is drifting",
    ]
