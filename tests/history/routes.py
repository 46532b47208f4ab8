"""Fills a running service past its recent window, and reads it back by every route."""

import numpy as np

from tests.harness import wait_for
from tests.history.streams import START
from tests.sockets import open_socket, points_in, reaches, receive_until
from tests.streams import simulated, undisturbed

N = 12_000


def history_of(service, name):
    return service.get(name)["history"] or {"archived": 0, "error": None}


def fill(service, name):
    """Two days of 30 channels, which is more than the recent window. Returns what was sent."""
    values, _ = simulated(N, 30, faults=[(2000, 40, 3)])
    t = START + 15.0 * np.arange(N)
    service.http.put(f"/v1/streams/{name}", json={"maps": []}).raise_for_status()
    for rows in np.split(np.arange(N), 6):
        service.send(name, values[rows], t[rows])
    wait_for(lambda: history_of(service, name)["archived"] > N - 4000)
    return values, t


def assert_every_route_answers(service, name, values, t):
    points, incidents = undisturbed(values, t, maps=[])
    assert service.points(name) == points
    assert service.get(f"{name}/incidents")["incidents"] == incidents
    hour = service.get(f"{name}/values", **{"from": t[300], "to": t[539]})
    assert [channel["max"] for channel in hour["channels"]] == values[300:540].T.tolist()
    with open_socket(service, f"{name}/live?after=100&maps=false") as viewer:
        assert points_in(receive_until(viewer, reaches(N))) == points[100:]
    export = service.http.get(f"/v1/streams/{name}/export").content
    assert service.http.delete(f"/v1/streams/{name}").is_success
    service.http.post("/v1/streams/copy/import", content=export).raise_for_status()
    assert service.points("copy") == points
    assert service.http.delete("/v1/streams/copy").is_success
