"""Notices, commits and statuses that a worker's streams share, or take turns at."""

import asyncio
import threading

import numpy as np
import pytest
from redis.exceptions import ResponseError

from tests.harness import PATIENCE
from tests.store.bench import Bench
from tests.streams import names, simulated, undisturbed
from topostream import Monitor
from topostream.store import committer, keys, log
from topostream.store.errors import FencedError
from topostream.store.lease import Lease, Step
from topostream.store.script import Script
from topostream_workers import scheduling
from topostream_workers.model import StreamModel

pytestmark = pytest.mark.anyio
VALUES, T = simulated(560, faults=[(530, 20, 1)])


async def test_lost_repeated_and_late_notices_change_no_point(connection, monkeypatch):
    bench, rng, reads = Bench(connection), np.random.default_rng(0), []
    await bench.send(VALUES[:480], T[:480])
    runner, read = await bench.drain(), Lease.read
    monkeypatch.setattr(Lease, "read", lambda *given: reads.append(1) or read(*given))
    async with connection.client.pubsub() as channel:
        await channel.subscribe(connection.channels.work(keys.partition("s")))
        await channel.get_message(timeout=None)
        heard = []
        for row in range(480, 560):
            await bench.send(VALUES[row : row + 1], T[row : row + 1])
            heard.append(log.WorkNotice.decode((await channel.get_message(timeout=None))["data"]))
            for notice in heard[-1:] if row < 495 else heard[-3:]:
                if row < 495 or rng.random() < 0.5:
                    runner.wake(notice)
            if row % 5 == 4:
                await bench.drain(runner)
                assert row >= 495 or not reads
    assert reads
    assert (await bench.points()).rows() == undisturbed(VALUES, T)[0]


async def ready_to_commit(connection, shared, name):
    """A lease that has committed one point, and the step of a second."""
    bench, monitor = Bench(connection, name=name), Monitor(names(VALUES))
    await bench.send(VALUES[:1])
    await bench.send(VALUES[1:2])
    lease, _ = await Lease.claim(connection, name, shared)
    *_, first, second = await lease.read(log.START, 10**6)
    await lease.commit(Step(first.id, 1, [monitor.update(VALUES[:1])]), 100, 100)
    return lease, Step(second.id, 2, [monitor.update(VALUES[1:2])])


async def test_streams_that_share_a_commit_each_have_their_own_fate(connection, server):
    shared, fates = committer.Committer(connection), ["fine", "taken", "lost", "damaged", "more"]
    ready = {name: await ready_to_commit(connection, shared, name) for name in fates}
    await Lease.claim(connection, "taken")
    for name in ("lost", "more"):
        await Bench(connection, name=name).send(VALUES[2:3])
    server.client.xdel(keys.of_stream("lost", ("log",))[0], ready["lost"][1].position)
    server.client.set(keys.of_stream("damaged", ("tail",))[0], "not a tail")
    server.client.script_load(Script("commit_points").source)
    server.client.config_resetstat()
    commits = (lease.commit(step, 100, 100) for lease, step in ready.values())
    fine, taken, lost, damaged, more = await asyncio.gather(*commits, return_exceptions=True)
    assert server.client.info("commandstats")["cmdstat_evalsha"]["calls"] == 1
    assert (fine, more) == (False, True)
    assert list(map(type, (taken, lost, damaged))) == [FencedError, FencedError, ResponseError]
    records = [await Bench(connection, name=name).record() for name in fates]
    assert [record.count("processed") for record in records] == [2, 1, 1, 1, 2]


async def test_a_commit_that_can_wait_goes_with_the_next_or_else_alone(connection, monkeypatch):
    shared = committer.Committer(connection)
    patient, urgent, alone = [await ready_to_commit(connection, shared, name) for name in "abc"]
    async with asyncio.timeout(PATIENCE):
        await alone[0].commit(alone[1], 100, 100, can_wait=True)
        monkeypatch.setattr(committer, "_HOLD_SECONDS", 1e6)
        waiting = asyncio.ensure_future(patient[0].commit(patient[1], 100, 100, can_wait=True))
        assert (await Bench(connection, name="a").record()).count("processed") == 1
        assert not waiting.done()
        await urgent[0].commit(urgent[1], 100, 100)
        await waiting
    assert (await Bench(connection, name="a").record()).count("processed") == 2


async def test_a_turn_that_is_awaited_passes_those_that_can_wait():
    timer, order = scheduling.TurnTimer(), []
    turns = [asyncio.get_running_loop().create_future() for _ in range(20)]
    for turn in turns:
        turn.add_done_callback(order.append)
    for turn in turns[:-1]:
        timer.start_when_free(turn)
    timer.start(turns[-1])
    await asyncio.wait(turns)
    assert order == [turns[-1], *turns[:-1]]


async def test_work_in_spare_time_comes_singly_and_after_work_that_is_awaited(monkeypatch):
    monkeypatch.setattr(scheduling, "_GIVE_WAY_SECONDS", 1e6)
    pool, order, release = scheduling.Pool("test"), [], threading.Event()
    blocked = pool.start(release.wait)
    spare = [pool.in_spare_time(lambda n=n: order.append(n), rest=False) for n in range(3)]
    waiting = asyncio.gather(blocked, *spare)
    for _ in range(3):
        await pool.start(order.append, "awaited")
    release.set()
    await waiting
    pool.close()
    assert order == ["awaited"] * 3 + [0, 1, 2]


def test_a_worker_with_no_time_for_statuses_still_renews_each_once_a_minute(monkeypatch):
    model, made, status = StreamModel("s", Monitor(names(VALUES))), [], Monitor.status
    monkeypatch.setattr(Monitor, "status", lambda it: made.append(it.seq) or status(it))
    for second in range(1, 151):
        row = np.append(T[second], VALUES[second]).tobytes()
        model.apply([log.Entry(f"{1000 * second}-0", 1, row)], lambda late=second > 130: late)
    assert made == [*range(1, 11), 70, 130, 140, 150]
