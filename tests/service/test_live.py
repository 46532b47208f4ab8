import socket

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed

from tests.harness import PATIENCE
from tests.sockets import exchange, open_socket, points_in, reaches, receive, receive_until
from tests.streams import simulated
from topostream.schema import binary

VALUES, T = simulated(1500, faults=[(1000, 30, 1)])


def test_a_viewer_sees_points_maps_incidents_and_status(service, name):
    service.http.put(f"/v1/streams/{name}", json={"period": "1d"})
    messages, seen = [], set()
    wanted = {"oving", "esn", "cmds", "incident", "live", 1500}
    with open_socket(service, f"{name}/live") as viewer:
        messages.append(receive(viewer))
        service.send(name, VALUES, T)
        while not wanted <= seen:
            messages.append(message := receive(viewer))
            seen |= {point["seq"] for point in points_in([message])} | {message["type"]}
            seen.add((message.get("layout") and message["trail"] and message["map"]) or None)
            seen.add(message.get("stream", {}).get("state"))
    assert messages[0]["type"] == "snapshot"
    assert points_in(messages) == service.points(name)


def test_a_snapshot_is_the_status_that_the_route_gives_and_a_missing_value_is_null(service, name):
    service.http.post(f"/v1/streams/{name}/samples", json={"a": 1, "b": None})
    service.drained(name)
    with open_socket(service, f"{name}/live?after=0&maps=false&values=true") as viewer:
        stream = receive(viewer)["stream"]
        (point,) = points_in(receive_until(viewer, reaches(1)))
    assert stream | {"silent": False} == service.get(name) | {"silent": False}
    assert stream["settings"]["maps"] == ["oving", "esn"]
    assert (point["score"], point["values"]) == (None, {"a": 1, "b": None})


def test_a_viewer_resumes_by_seq(service, name):
    service.send(name, VALUES[:1200], T[:1200])
    with open_socket(service, f"{name}/live?after=70&maps=false&values=true") as viewer:
        snapshot = receive(viewer)
        service.send(name, VALUES[1200:], T[1200:])
        points = points_in(receive_until(viewer, reaches(1500)))
        service.http.patch(f"/v1/streams/{name}/incidents/1001", json={"acknowledged": True})
        last = receive_until(viewer, lambda each: each.get("incident", {}).get("acknowledged"))[-1]
    assert (snapshot["seq"], snapshot["incidents"][0]["id"]) == (70, 1001)
    assert [list(point["values"].values()) for point in points] == VALUES[70:].tolist()
    assert last["incident"]["id"] == 1001


def test_a_viewer_is_told_when_the_stream_falls_silent(service, name):
    assert not service.send(name, VALUES[:5])["silent"]
    with open_socket(service, f"{name}/live?maps=false") as viewer:
        receive_until(viewer, lambda message: message.get("stream", {}).get("silent"))
    assert service.get(name)["silent"]


@pytest.mark.parametrize("existed", [False, True])
def test_a_viewer_of_no_stream_is_told_so(service, name, existed):
    if existed:
        service.send(name, VALUES[:5])
    with open_socket(service, f"{name}/live") as viewer:
        if existed:
            receive(viewer)
            service.http.delete(f"/v1/streams/{name}")
        assert name in receive_until(viewer, lambda m: m["type"] == "error")[-1]["message"]
        with pytest.raises(ConnectionClosed) as closed:
            viewer.recv(PATIENCE)
    assert closed.value.rcvd.code == 4404


def test_a_viewer_that_does_not_read_costs_no_memory_and_is_told_what_it_missed(service, name):
    service.http.put(f"/v1/streams/{name}", json={"maps": []})
    block = binary.encode(["a"], np.random.default_rng(0).normal(size=(50_000, 1)))
    (api,) = service.children("child api")
    narrow = socket.create_connection(("127.0.0.1", service.port))
    narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 65_536)
    with (
        open_socket(service, f"{name}/live", sock=narrow, max_queue=1) as viewer,
        open_socket(service, f"{name}/ingest") as sender,
    ):
        sizes = []
        for _ in range(10):
            exchange(sender, block)
            service.drained(name)
            sizes.append(api.memory_info().rss)
        messages = receive_until(viewer, reaches(500_000))
    # Queued as JSON, the last 400,000 points would take 60 MB.
    assert sizes[-1] - sizes[1] < 20e6
    seq = 0
    for message in messages:
        if message["type"] == "skipped":
            assert message["after"] == seq
            seq = message["resume"]
        for point in points_in([message]):
            assert point["seq"] == (seq := seq + 1)
    assert any(message["type"] == "skipped" for message in messages)
