"""The routes that span streams, through the client."""

import pytest

from tests.fleets import CHANNELS, START, load_pumps, pump
from topostream_client import Client


@pytest.fixture(scope="module")
def client(service):
    load_pumps(service, "like")
    with Client(service.url) as connected:
        yield connected


def test_incidents_of_all_streams_come_newest_first_and_can_be_filtered(client, service):
    every = client.all_incidents("like-*")
    each = [e | {"stream": f"like-{n}"} for n in range(1, 5) for e in client.incidents(f"like-{n}")]
    assert every == sorted(each, key=lambda e: (e["start"], e["stream"]), reverse=True)
    assert {"like-1", "like-4"} <= {e["stream"] for e in every}

    paged, query = [], {"match": "like-*", "limit": 1}
    while query.get("before", "") is not None:
        page = service.http.get("/v1/incidents", params=query).json()
        paged += page["incidents"]
        query["before"] = page["next"]
    assert paged == every

    (still,) = client.all_incidents("like-4", open=True, channel="POW*")
    assert still["end"] is None
    assert still in client.all_incidents("like-?", signal=still["signal"], start=still["start"])
    assert still not in client.all_incidents("like-*", end=still["start"] - 1)
    seen = client.acknowledge("like-4", still["id"]) | {"stream": "like-4"}
    assert client.all_incidents("like-*", acknowledged=True) == [seen]
    assert client.all_incidents("like-*", limit=2) == client.all_incidents("like-*")[:2]


@pytest.mark.parametrize("query", ["before=7", "before=nan~a~1", "signal=odd", "from=soon"])
def test_a_bad_filter_is_named(service, query):
    answer = service.http.get(f"/v1/incidents?{query}")
    assert answer.status_code == 422
    assert answer.json()["message"].startswith(query.split("=")[0])


def test_the_odd_pump_is_named_with_streams_that_are_warming_or_empty(client, service):
    service.send("like-warming", pump(0.65, 9, 200), channels=CHANNELS)
    client.configure("like-empty", maps=[])
    found = client.compare("like-*")
    first, *others = found["streams"]
    assert (first["name"], first["odd"]) == ("like-3", True)
    assert (first["channels"][0]["name"], first["channels"][0]["unit"]) == ("head", "bar")
    assert sorted(each["name"][5:] for each in others) == ["1", "2", "4", "warming"]
    assert not any(each["odd"] for each in others)
    assert [each["name"] for each in found["skipped"]] == ["like-empty"]


def test_a_range_chooses_the_samples_and_a_lone_stream_is_skipped(client):
    found = client.compare("like-[1-4]", START + 60 * 100, START + 60 * 549)
    assert [each["samples"] for each in found["streams"]] == [450] * 4
    assert client.compare("like-[1-4]", end=START - 1)["streams"] == []
    assert "no other stream" in client.compare("like-1")["skipped"][0]["reason"]
    assert client.compare("unlike-*") == {"streams": [], "skipped": []}


def test_too_many_channels_are_refused(client, service):
    block = {"channels": [f"c{i}" for i in range(501)], "rows": [[0] * 501]}
    service.http.post("/v1/streams/too-wide/samples", json=block).raise_for_status()
    answer = service.http.get("/v1/compare?match=too-wide")
    assert (answer.status_code, "at most 500" in answer.text) == (413, True)
    client.delete("too-wide")
