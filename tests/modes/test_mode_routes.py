"""Modes through a real service."""

import pytest

from tests.machines import Machine
from topostream import Monitor
from topostream_client import Client

VALUES, _ = Machine(channels=3).run(3, 2000, seed=0)
T = [1.7e9 + 10.0 * step for step in range(len(VALUES))]
NAME = 'Idle <b>/ "ö"'


def patch(service, path, body):
    return service.http.patch(f"/v1/streams/{path}", json=body)


def test_modes_are_listed_named_and_on_the_points(service):
    monitor = Monitor(["c0", "c1", "c2"])
    expected = [row["mode"] for row in monitor.update(VALUES, T).rows()]
    with Client(service.url) as client:
        client.send("modes", VALUES, monitor.channels, T)
        service.drained("modes")
        assert client.modes("modes") == [mode.model_dump() for mode in monitor.modes]
        assert [point["mode"] for point in client.points("modes")] == expected
        assert service.get("modes/values", budget=2000)["mode"] == expected
        assert client.points("modes", limit=1, layout="current")[0]["mode"] == 1

        assert client.name_mode("modes", 2, f" {NAME} ")["name"] == NAME
        exported = service.http.get("/v1/streams/modes/export").content
        service.http.post("/v1/streams/modes-copy/import", content=exported).raise_for_status()
        copied = client.map("modes-copy", "oving")["modes"]
        assert {mode["id"]: mode["name"] for mode in copied} == {1: None, 2: NAME, 3: None}
        assert client.name_mode("modes", 2, None)["name"] is None
        assert [mode["name"] for mode in client.modes("modes")] == [None] * 3


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("warming-modes/modes/1", {"name": "a"}, 404, "its modes are: none so far"),
        ("no-such-stream/modes/1", {"name": "a"}, 404, "no-such-stream"),
        ("warming-modes/modes/1", {"name": " "}, 422, "1 to 200 characters"),
        ("warming-modes/modes/1", {"label": "a"}, 422, "name"),
    ],
)
def test_a_bad_naming_is_refused(service, path, body, status, words):
    service.send("warming-modes", VALUES[:5])
    assert service.get("warming-modes/modes") == {"modes": []}
    response = patch(service, path, body)
    assert (response.status_code, words in response.json()["message"]) == (status, True)
