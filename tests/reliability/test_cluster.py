"""A real three-shard cluster with replicas."""

from tests.harness import wait_for
from tests.redis_servers import Cluster
from tests.sockets import open_socket, points_in, reaches, receive_until
from tests.traffic import Traffic
from topostream.store import keys


def test_nothing_is_lost_through_a_resharding_and_a_failover(closing, start_service, tmp_path):
    cluster = closing(Cluster(tmp_path))
    service = start_service("--redis-url", cluster.url, "--wait-replicas", 1)
    traffic = Traffic(service, pause=0.2)
    metas = [keys.of_stream(name, ("meta",))[0] for name in traffic.data]
    assert len({cluster.holder(key)[0] for key in metas}) > 1
    with open_socket(service, "line-0/live?after=0") as viewer:
        traffic.wait_for_progress(600)
        for key in [*metas[:3], keys.WORKERS]:
            before = cluster.holder(key)
            cluster.move_slot_of(key)
            assert cluster.holder(key) != before
            traffic.wait_for_progress()

        # The node that the service was given, and first listens on, is the worst one to lose.
        if cluster.holder(metas[0])[0] is not cluster.nodes[0]:
            cluster.move_slot_of(metas[0])
        traffic.wait_for_progress()
        cluster.nodes[0].kill()
        wait_for(lambda: len(cluster.primaries()) == 3)
        traffic.wait_for_progress(1000)
        assert traffic.differences() == []
        assert points_in(receive_until(viewer, reaches(traffic.sent))) == service.points("line-0")

    assert service.get("line-0/maps/oving")["seq"] == traffic.sent
    assert service.http.get("/readyz").is_success
    assert service.http.get("/v1/streams").json()["total"] == 6
    listed = service.http.get("/v1/incidents?limit=1000").json()["incidents"]
    each = [(n, e["id"]) for n in traffic.data for e in service.get(f"{n}/incidents")["incidents"]]
    assert each
    assert sorted((e["stream"], e["id"]) for e in listed) == sorted(each)
    assert len(service.http.get("/v1/compare?match=line-*").json()["streams"]) == 6
    exported = service.http.get("/v1/streams/line-0/export").content
    assert service.http.post("/v1/streams/copy/import", content=exported).is_success
    assert service.points("copy") == service.points("line-0")
    assert service.http.delete("/v1/streams/copy").is_success
    assert "Traceback" not in service.log, service.log
