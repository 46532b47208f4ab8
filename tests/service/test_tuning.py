"""Healthy ranges, backtests and earlier models through the client, with a real job process."""

import psutil
import pytest

from tests.harness import wait_for
from tests.spoiled import spoiled
from topostream_client import Client, ServiceError

VALUES, T = spoiled(3000, returns=[2000, 2600])
HEALTHY = [(T[600], T[1099]), {"after": 1400, "until": 1900}]


def load(service, name):
    service.http.put(f"/v1/streams/{name}", json={"maps": []}).raise_for_status()
    service.send(name, VALUES[:2400], T[:2400])


@pytest.fixture(scope="module")
def stored(service):
    """The address of a stream that no test changes."""
    load(service, "tuning-stored")
    return "/v1/streams/tuning-stored"


def test_backtest_relearn_and_restore(service, name):
    load(service, name)
    with Client(service.url) as client:
        assert client.backtest(name)["incidents"] == client.incidents(name) == []
        tried = client.backtest(name, start=T[1900], ranges=HEALTHY)
        assert [(each["id"], each["start"]) for each in tried["incidents"]] == [(2001, T[2000])]
        muted = {"channel_info": {"c1": {"role": "ignore"}}}
        assert client.backtest(name, muted, ranges=HEALTHY)["incidents"] == []
        assert client.status(name)["settings"]["channel_info"] == {}

        assert client.relearn(name, HEALTHY) == {"model": 2, "samples": 1000, "seq": 2400}
        service.send(name, VALUES[2400:2700], T[2400:2700])
        assert [each["id"] for each in client.incidents(name)] == [2601]
        assert client.configure(name, interval="1h", threshold=0.6)["restarted"] == ["warm-up"]
        client.restore_model(name, 2)
        models = wait_for(lambda: (found := client.models(name))[0]["source"] and found)
        assert [each["reason"] for each in models] == ["restore", "ranges", "first"]
        assert models[0]["t"] >= models[1]["t"] >= models[2]["t"]
        status = client.status(name)
        assert status["state"] == "live"
        assert (status["settings"]["interval"], status["settings"]["threshold"]) == (None, 0.6)
        assert [job["kind"] for job in client.jobs(name)] == ["relearn", *["backtest"] * 3]
        with pytest.raises(ServiceError, match="those kept are 4, 2, 1"):
            client.restore_model(name, 3)
        with pytest.raises(ServiceError, match="0 samples have readings"):
            client.backtest(name, {"channel_info": {"*": {"role": "ignore"}}}, ranges=HEALTHY)


@pytest.mark.parametrize(
    ("route", "body", "said"),
    [
        ("relearn", {"ranges": []}, "at least 1 item"),
        ("relearn", {"ranges": [{}]}, "needs from and to"),
        ("relearn", {"range": [{"from": 1}]}, "range: Extra"),
        ("relearn", {"ranges": [{"from": "soon"}]}, "ranges.0.from: must be an epoch number"),
        ("relearn", {"ranges": [{"from": T[9], "to": T[8]}]}, "from is later than to"),
        (
            "relearn",
            {"ranges": [{"until": 900}, {"from": 1, "to": 2}]},
            "ranges.1: the range holds",
        ),
        ("relearn", {"ranges": [{"from": T[2500]}]}, "1 to 2400, 2025-01-01T00:00:00"),
        ("relearn", {"ranges": [{"until": 60}, {"after": 10, "until": 70}]}, "hold 70 samples"),
        ("backtest", {"settings": {"threshold": 2}}, "threshold"),
        ("backtest", {"from": T[2500]}, "the range to test holds no stored samples"),
        ("backtest", {"ranges": [{"until": 5}]}, "too short"),
    ],
)
def test_what_cannot_be_done_is_refused_at_once(service, stored, route, body, said):
    response = service.http.post(f"{stored}/{route}", json=body)
    assert response.status_code == 422
    assert said in response.json()["message"]
    assert service.http.get(f"{stored}/jobs").json() == {"jobs": []}
    assert service.http.get(stored).json()["state"] == "live"


def test_a_job_outlives_its_worker_and_live_scoring_never_waits_for_it(service):
    name = "tuning-killed"
    load(service, name)
    (worker,) = service.children("child worker")
    with Client(service.url) as client:
        client.backtest(name)
        (job_process,) = worker.children()
        job_process.suspend()
        try:
            relearn = client.relearn(name, HEALTHY, wait=False)["job"]
            wait_for(lambda: not client.job(name, relearn)["waiting"])
            waiting = [client.backtest(name, wait=False)["job"] for _ in range(3)]
            refused = service.http.post(f"/v1/streams/{name}/backtest")
            assert (refused.status_code, refused.headers["retry-after"]) == (429, "1")
            assert client.cancel_job(name, waiting[0])["error"] == "it was cancelled"
            assert service.send(name, VALUES[2400:2500], T[2400:2500])["score"] is not None
            assert client.job(name, relearn)["state"] == "running"
            worker.kill()
            wait_for(lambda: worker not in service.children())
        finally:
            job_process.resume()
        assert client.wait_for_job(name, relearn) == {"model": 2, "samples": 1000, "seq": 2500}
        assert not job_process.is_running() or job_process.status() == psutil.STATUS_ZOMBIE
        assert client.wait_for_job(name, waiting[-1])["samples"] == 2000
        service.send(name, VALUES[2500:], T[2500:])
        assert [each["id"] for each in client.incidents(name)] == [2601]
        assert len(client.models(name)) == 2
