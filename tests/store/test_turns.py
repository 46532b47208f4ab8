"""Where a runner computes, and how appends and commits travel together."""

import asyncio
import threading

import numpy as np
import pytest
from redis.exceptions import ResponseError

from tests.store.bench import KEEP_ALL, Bench
from tests.streams import names, simulated, undisturbed
from topostream import Monitor
from topostream.schema.limits import Limits
from topostream.schema.messages import parse
from topostream.store import keys, log, streams
from topostream.store.errors import BacklogFullError
from topostream_service.api.intake import Intake
from topostream_service.api.metrics import Metrics
from topostream_workers import runner as runner_module
from topostream_workers import scheduling
from topostream_workers.context import Context
from topostream_workers.runner import Runner

pytestmark = pytest.mark.anyio
VALUES, T = simulated(1500, faults=[(700, 200, 1)])


@pytest.fixture
def threads(monkeypatch):
    """The name of the thread that made each update, without its number."""
    names, update = [], Monitor.update

    def noted(*arguments):
        names.append(threading.current_thread().name.partition("_")[0])
        return update(*arguments)

    monkeypatch.setattr(Monitor, "update", noted)
    return names


async def test_only_the_sample_that_ends_a_warm_up_leaves_the_event_loop(connection, threads):
    bench = Bench(connection)
    await bench.send(VALUES[:497])
    runner = await bench.drain()
    learned = []
    for row in range(497, 502):
        await bench.send(VALUES[row : row + 1])
        await bench.drain(runner)
        learned.append(((await bench.record()).status["warm_up"] or {}).get("learned"))
    assert threads == ["model", "MainThread", "MainThread", "model", "MainThread", "MainThread"]
    assert learned == [498, 499, None, None, None]


async def test_a_heavy_map_keeps_to_its_own_threads(connection, threads):
    bench = Bench(connection)
    await bench.configure(maps=["residual"])
    await bench.send(VALUES[:100])
    runner = await bench.drain()
    await bench.send(VALUES[100:101])
    await bench.drain(runner)
    await bench.runner()
    assert threads == ["heavy-model"] * 3


async def test_heavy_streams_that_never_finish_hold_up_no_warm_up(connection, monkeypatch):
    release, update = threading.Event(), Monitor.update

    def stuck_if_heavy(monitor, *arguments):
        if "residual" in monitor.settings.map_names:
            release.wait()
        return update(monitor, *arguments)

    # More of them than a pool has threads or places to restore in, each with a log to replay.
    benches = [Bench(connection, name=f"heavy-{number}") for number in range(6)]
    for bench in benches:
        await bench.configure(maps=["residual"])
        await bench.send(VALUES[:10])
        await bench.drain()
    monkeypatch.setattr(Monitor, "update", stuck_if_heavy)
    light = Bench(connection)
    await light.send(VALUES[:600])
    context = Context(connection, KEEP_ALL, None)
    runners = [Runner(bench.name, context) for bench in (*benches, light)]
    running = asyncio.gather(*(runner.run() for runner in runners))
    try:
        async with asyncio.timeout(120):
            while (await light.record()).status.get("state") != "live":  # noqa: ASYNC110
                await asyncio.sleep(0.02)
    finally:
        release.set()
        for runner in runners:
            runner.stop()
        await running
        context.close()


async def test_turns_that_overlap_give_the_monitors_points(connection, monkeypatch):
    monkeypatch.setattr(runner_module, "_TURN_BYTES", 1)
    monkeypatch.setattr(runner_module, "_MOST_LOG_ENTRIES", 6)
    bench = Bench(connection)
    for start in range(0, 1400, 100):
        await bench.send(VALUES[start : start + 100], T[start : start + 100])
    await bench.drain()
    assert "saved" in (await bench.record()).fields
    await bench.send(VALUES[1400:], T[1400:])
    await bench.drain()
    assert (await bench.points()).rows() == undisturbed(VALUES, T)[0]


async def test_a_turn_is_bounded_by_the_rows_it_makes(connection, monkeypatch):
    monkeypatch.setattr(scheduling, "_TURN_SECONDS", 0.0)
    made, update = [], Monitor.update

    def noted(*arguments):
        made.append(len(points := update(*arguments)))
        return points

    settings = {"interval": "1s", "hold": "1h", "maps": []}
    t = 60.0 * np.arange(200)
    expected = Monitor(names(VALUES), **settings).update(VALUES[:200], t)
    monkeypatch.setattr(Monitor, "update", noted)
    bench = Bench(connection)
    await bench.configure(**settings)
    await bench.send(VALUES[:150], t[:150])
    for row in range(150, 200):
        await bench.send(VALUES[row : row + 1], t[row : row + 1])
    await bench.drain()
    assert (await bench.points()).rows() == expected.rows()
    assert len(expected) > 11_000
    assert max(made) <= 2100


async def test_a_stream_without_a_backlog_waits_for_few_that_have_one():
    pool, order, release = scheduling.Pool("test"), [], threading.Event()

    def turn(name):
        release.wait()
        order.append(name)

    turns = [asyncio.ensure_future(pool.after_others(turn, "flood")) for _ in range(20)]
    await asyncio.sleep(0)
    turns.append(pool.start(turn, "neighbour"))
    release.set()
    await asyncio.gather(*turns)
    pool.close()
    assert order.index("neighbour") < 10


async def test_streams_that_share_a_write_each_have_their_own_fate(connection, server):
    intake, other = (Intake(connection, Limits(backlog=2), Metrics()) for _ in range(2))
    names, batch = ["fine", "full", "changed", "damaged", "last"], parse('{"a": 1}', Limits())
    for name in [*names, "full"]:
        await intake.store(name, [batch])
    await other.command("changed", {"do": "freeze"})
    server.client.set(keys.of_stream("damaged", ("log",))[0], "not a log")
    storing = (intake.store(name, [batch]) for name in names)
    fine, full, changed, damaged, last = await asyncio.gather(*storing, return_exceptions=True)
    assert [acks[0].seq for acks in (fine, changed, last)] == [2, 2, 2]
    assert (type(full), type(damaged)) == (BacklogFullError, ResponseError)
    assert [(await streams.get(connection, name)).count("taken") for name in names] == [
        2,
        2,
        2,
        1,
        2,
    ]


async def test_a_socket_that_the_server_closed_while_idle_fails_no_call(connection, server):
    assert await streams.total(connection) == 0
    await asyncio.to_thread(server.client.client_kill_filter, _type="normal", skipme=True)
    assert await streams.total(connection) == 0


async def test_a_busy_worker_lets_samples_gather_unless_their_stream_is_watched(
    connection, monkeypatch
):
    monkeypatch.setattr(scheduling, "_UNWATCHED_SECONDS", 1e6)
    monkeypatch.setattr(scheduling.TurnTimer, "is_busy", True)
    context = Context(connection, KEEP_ALL, None)
    benches = {name: Bench(connection, name=name) for name in ("watched", "unwatched")}
    runners = {name: Runner(name, context) for name in benches}

    async def send(name, row, awaited):
        await benches[name].send(VALUES[row : row + 1])
        runners[name].wake(log.WorkNotice(name))
        while awaited and (await benches[name].record()).count("processed") <= row:  # noqa: ASYNC110
            await asyncio.sleep(0.005)

    async with connection.client.pubsub() as viewer, asyncio.TaskGroup() as tasks:
        await viewer.subscribe(connection.channels.live("watched"))
        await viewer.get_message(timeout=None)
        for name, runner in runners.items():
            await send(name, 0, False)
            tasks.create_task(runner.run())
            while not (await benches[name].record()).count("processed"):  # noqa: ASYNC110
                await asyncio.sleep(0.005)
        for row in range(1, 5):
            await send("unwatched", row, False)
            await send("watched", row, True)
        assert (await benches["unwatched"].record()).count("processed") == 1
        for runner in runners.values():
            runner.stop()
    assert (await benches["unwatched"].record()).count("processed") == 5
