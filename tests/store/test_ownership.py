"""The log, the fence and snapshots, on a real server."""

import numpy as np
import pytest

from tests.store.bench import Bench
from tests.streams import simulated, undisturbed
from topostream.model.dispatcher import Dispatcher
from topostream.store import incidents, keys, streams
from topostream.store.errors import FencedError
from topostream.store.lease import Lease, Step

pytestmark = pytest.mark.anyio
VALUES, T = simulated(1200, faults=[(700, 200, 1)])


def key(kind):
    return keys.of_stream("s", (kind,))[0]


@pytest.fixture
async def bench(connection):
    """A stream in the middle of an incident, with a snapshot and some log after it."""
    bench = Bench(connection)
    await bench.send(VALUES[:600], T[:600])
    await (await bench.drain()).save()
    await bench.send(VALUES[600:800], T[600:800])
    await bench.drain()
    await bench.send(VALUES[800:], T[800:])
    return bench


async def test_a_new_owner_carries_on_from_snapshot_and_log(bench):
    await bench.drain()
    points, expected = undisturbed(VALUES, T)
    assert (await bench.points()).rows() == points
    assert [i.model_dump() for i in await incidents.newest(bench.connection, "s", 10)] == expected


async def test_an_old_owner_can_neither_read_nor_commit(bench):
    old, _ = await Lease.claim(bench.connection, "s")
    entries = await old.read(old.position, 10**6)
    await Lease.claim(bench.connection, "s")
    with pytest.raises(FencedError):
        await old.commit(Step(entries[-1].id, 1200), 100, 100)
    with pytest.raises(FencedError):
        await old.read(old.position, 10**6)
    assert (await bench.record()).count("consumed") == 800


async def test_the_owner_of_a_deleted_stream_cannot_touch_its_successor(bench, server):
    old = await bench.runner()
    await streams.delete(bench.connection, "s")
    assert server.client.keys() == []
    assert (await bench.send(VALUES[:10, :2]))["seq"] == 10
    await bench.runner()
    with pytest.raises(FencedError):
        await old.step()
    await bench.drain()
    assert (await bench.points()).records["values"].tolist() == VALUES[:10, :2].tolist()


async def test_the_log_is_trimmed_only_behind_a_snapshot(bench, server):
    assert server.client.xlen(key("log")) == 2
    runner = await bench.drain()
    assert server.client.xlen(key("log")) == 2
    await bench.send(VALUES[:5])
    await runner.save()
    assert server.client.xlen(key("log")) == 1


async def assert_broken_then_mended(bench, reason):
    record = await bench.record()
    assert (record.status["state"], record.count("processed")) == ("error", 1200)
    assert reason in record.status["error"]
    points = await bench.points()
    assert np.isnan(points.score[800:]).all()
    assert points.records["values"].tolist() == VALUES.tolist()

    await bench.intake.command("s", {"do": "relearn"})
    await bench.send(VALUES[:600])
    await bench.drain()
    assert (await bench.record()).status["state"] == "live"
    assert np.isfinite((await bench.points()).score[1700:]).all()
    assert (await incidents.get(bench.connection, "s", 701)).resolution == "relearned"


async def test_a_corrupt_snapshot_is_reported_and_the_stream_can_relearn(bench, server):
    server.client.setrange(key("snapshot"), 5000, "damage")
    await bench.drain()
    await assert_broken_then_mended(bench, "checksum")


async def test_a_lost_snapshot_is_reported_too(bench, server):
    server.client.delete(key("snapshot"))
    await bench.drain()
    await assert_broken_then_mended(bench, "missing")


async def test_a_model_that_throws_is_reported_and_the_stream_can_relearn(bench, monkeypatch):
    runner = await bench.runner()
    with monkeypatch.context() as patched:
        patched.setattr(Dispatcher, "_take_run", lambda *_: 1 / 0)
        await bench.drain(runner)
    await assert_broken_then_mended(bench, "ZeroDivisionError")


async def test_resends_are_known_by_their_exact_id(connection):
    bench, nanoseconds = Bench(connection), 1_735_689_600_000_000_000
    sent = [await bench.send(VALUES[:3], id=nanoseconds + n, producer="p") for n in (0, 1, 2, 1)]
    assert [(ack["seq"], ack["duplicate"]) for ack in sent] == [
        (3, False),
        (6, False),
        (9, False),
        (6, True),
    ]
    assert not (await bench.send(VALUES[:3], id=0, producer="q"))["duplicate"]


async def test_only_so_many_producers_are_remembered(connection, server):
    bench = Bench(connection)
    for number in range(1030):
        await bench.send(VALUES[:1], id=1, producer=f"p{number}")
    assert server.client.hlen(key("producers")) == 1024
    assert (await bench.send(VALUES[:1], id=1, producer="p1029"))["duplicate"]


@pytest.mark.parametrize("name", ["", "a}b", "{a}", "a/meta", "a b", "a\n", ".a", "a" * 201, "é"])
async def test_a_name_cannot_escape_its_keys(name):
    with pytest.raises(ValueError, match="name"):
        keys.of_stream(name, ("meta",))
