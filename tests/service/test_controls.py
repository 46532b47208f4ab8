"""The operator's controls, through the client and a real service."""

import time

import numpy as np
import pytest

from tests.scoring.streams import MIDNIGHT, noise
from topostream import Monitor
from topostream_client import Client, ServiceError

NAMES = ["speed", "temp", "flow"]
SETTINGS = {"baseline": 200, "maps": [], "threshold": 0.65}


@pytest.fixture(scope="module")
def client(service):
    with Client(service.url) as connected:
        yield connected


def test_stops_and_controls_give_the_same_points_as_a_monitor(service, client, name):
    values = noise(900, 3) + np.array([100, 50, 20])
    values[300:400] *= 0
    values[500:550] += 30
    values[650:700, 1] = -127
    values[750:760, 2] += 30
    t = MIDNIGHT + np.arange(900)
    settings = SETTINGS | {"off_when": {"channel": "speed", "below": 5}}
    client.configure(name, **settings)
    client.add_maintenance(name, "50s", start="2025-01-01T00:08:20Z", note="seal")
    changed = client.configure_channel(name, "t*", missing=[-127])
    assert service.send(name, values[:350], t[:350], NAMES)["downtime"] == "off"
    assert service.send(name, values[350:], t[350:], NAMES)["downtime"] is None
    expected = Monitor(NAMES, **changed["settings"]).update(values, t)
    assert client.points(name) == expected.rows()
    assert [incident["id"] for incident in client.incidents(name)] == [751]
    assert client.frame(name)["downtime"].iloc[520] == "maintenance"
    buckets = service.get(f"{name}/values", budget=18)["downtime"]
    assert buckets[5:11] == [None, "off", "off", None, None, "maintenance"]


@pytest.mark.parametrize("timed", [True, False])
def test_maintenance_starts_now_and_ends_early(service, client, name, timed):
    name += str(timed)
    t = MIDNIGHT + np.arange(400) if timed else None

    def send(rows, shift):
        service.send(name, noise(400, 3)[rows] + shift, t[rows] if timed else None, NAMES)

    client.configure(name, **SETTINGS)
    send(slice(300), 0)
    client.add_maintenance(name, "1d", start=time.time() + 86_400)
    client.add_maintenance(name, "2h")
    send(slice(300, 350), 40)
    past, later = client.end_maintenance(name)["settings"]["maintenance"]
    send(slice(350, 400), 0)
    assert past["to"] - past["from"] < 3600
    assert later["to"] - later["from"] == 86_400
    silenced = [p["seq"] for p in client.points(name) if p["downtime"] == "maintenance"]
    assert silenced == list(range(301, 351))
    assert not client.incidents(name)


def test_a_full_list_of_windows_drops_the_past_but_not_the_future(client, name):
    now = time.time()
    windows = [{"from": now + hour * 3600, "to": now + hour * 3600 + 60} for hour in range(1, 500)]
    client.configure(name, maintenance=[{"from": 0, "to": 1}, *windows])
    assert client.add_maintenance(name, "1h")["settings"]["maintenance"][0]["from"] > 1
    for arguments, cause in [
        ({"duration": "2h"}, "at most 500"),
        ({}, "either to or duration"),
        ({"duration": "soon"}, "duration"),
        ({"end": 5}, "from must be before to"),
    ]:
        with pytest.raises(ServiceError, match=cause):
            client.add_maintenance(name, **arguments)
    with pytest.raises(ServiceError, match="no-such"):
        client.end_maintenance("no-such")


def test_many_incidents_are_acknowledged_at_once(service, client, name):
    values = noise(1000, 3)
    values[300::100, 1] += 30
    client.configure(name, **SETTINGS)
    stream = service.send(name, values, channels=NAMES)
    assert stream["health"]["temp"]["grade"] == "noisy"

    def waiting():
        return [each["id"] for each in client.incidents(name) if not each["acknowledged"]]

    assert client.acknowledge_all(name, []) == 0
    assert client.acknowledge_all(name, [401, 601, 12345]) == 2
    body = {"acknowledged": True, "before": 801}
    assert service.http.patch(f"/v1/streams/{name}/incidents", json=body).json() == {"changed": 3}
    assert waiting() == [901, 801]
    assert client.acknowledge_all(name) == 2
    assert not waiting()


def test_a_closed_incident_is_accepted_with_a_name_in_one_request(service, client, name):
    values = noise(900, 3)
    values[300:320, 1] += 15
    values[700:720, 1] += 15
    client.configure(name, **SETTINGS)
    service.send(name, values[:600], channels=NAMES)
    body = {"accepted": True, "label": "rinse"}
    answer = service.http.patch(f"/v1/streams/{name}/incidents/301", json=body).json()
    assert (answer["resolution"], answer["label"]) == ("accepted", "rinse")
    service.send(name, values[600:], channels=NAMES)
    assert client.incidents(name) == [client.accept(name, 301)]
