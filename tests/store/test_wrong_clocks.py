"""Leases, arrival times and retention on a real server whose clock is set back and ahead."""

import contextlib
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.clocks import YEAR, SettableClock
from tests.redis_servers import RedisServer
from tests.store.bench import Bench
from topostream.store import health, keys, members, retention, server_clock
from topostream.store.retention import Retention
from topostream.store.server_clock import Reading, Step
from topostream_service.api import stream_status

pytestmark = pytest.mark.anyio
DAY = Retention(86_400, 10**9, 1000)
VALUES = np.random.default_rng(0).normal(size=(300, 2))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("redis")
    clock = SettableClock(folder)
    with contextlib.closing(
        RedisServer(folder, "--appendonly", "no", program=clock.program)
    ) as running:
        running.clock = clock
        yield running


@pytest.fixture(autouse=True)
def clock(server):
    server.clock.set(0)
    return server.clock


async def stored(connection, name="s"):
    bench = Bench(connection, name=name)
    await bench.send(VALUES)
    await bench.drain()
    return bench


async def kept_after_expiry(bench):
    await retention.expire(bench.connection, bench.name, DAY, None)
    return len(await bench.points())


async def test_a_lease_does_not_outlive_its_worker_when_the_clock_goes_back(connection, clock):
    await members.renew(connection, "dead", members.LEASE_SECONDS)
    clock.set(-3600)
    assert await members.alive(connection) == []
    assert await members.renew(connection, "live", members.LEASE_SECONDS) == ["dead", "live"]
    clock.set(-3600 + 6)
    assert await members.renew(connection, "live", members.LEASE_SECONDS) == ["live"]


async def test_a_clock_two_years_ahead_deletes_nothing(connection, clock):
    await members.renew(connection, "worker", 5)
    bench = await stored(connection)
    clock.set(2 * YEAR)
    assert await kept_after_expiry(bench) == 300
    await members.renew(connection, "worker", 5)
    assert await kept_after_expiry(bench) == 300


async def test_nor_does_it_at_the_first_start_on_an_earlier_releases_data(connection, clock):
    bench = await stored(connection)
    clock.set(2 * YEAR)
    await health.prepare(connection)
    await members.renew(connection, "worker", 5)
    assert await kept_after_expiry(bench) == 300


async def test_what_arrived_under_a_clock_far_behind_outlives_its_correction(connection, clock):
    clock.set(-40 * YEAR)
    await members.renew(connection, "worker", 5)
    bench = await stored(connection)
    clock.set(0)
    await members.renew(connection, "worker", 5)
    assert await kept_after_expiry(bench) == 300


async def test_history_still_expires_once_its_time_has_been_run(connection, clock):
    await members.renew(connection, "worker", 5)
    bench = await stored(connection)
    for seconds in range(0, 86_400 + 100, 50):
        clock.set(2 * YEAR + seconds)
        await members.renew(connection, "worker", 5)
    assert await kept_after_expiry(bench) == 0


async def test_the_record_of_steps_is_bounded_and_keeps_the_large_ones(connection, clock, server):
    await members.renew(connection, "worker", 5)
    for number in range(210):
        clock.set(2 * YEAR + 100 * number)
        await members.renew(connection, "worker", 5)
    steps = (await server_clock.read(connection)).steps
    assert len(steps) == 200
    assert steps[0].after - steps[0].before == pytest.approx(2 * YEAR, abs=60)
    assert server.client.hlen(keys.CLOCK) == 2


async def test_samples_arrive_at_the_clocks_time_wherever_it_has_been(connection, clock):
    bench = Bench(connection)
    offsets = [0, 2 * YEAR, 0, 100, -3600, -3500, 3 * YEAR, 3 * YEAR]
    for offset in offsets:
        clock.set(offset)
        await bench.send(VALUES[:1])
        await bench.intake.command("s", {"do": "unfreeze"})
    await bench.drain()
    assert (await bench.points()).t - time.time() == pytest.approx(offsets, abs=40)


@pytest.mark.parametrize("offsets", [(-40 * YEAR, 0), (0, 2 * YEAR), (0, 3600, 0)])
async def test_a_stream_that_stops_falls_silent_whatever_the_clock_did(connection, clock, offsets):
    bench = Bench(connection)
    for offset in offsets:
        clock.set(offset)
        await bench.send(VALUES[:20])
    await bench.drain()
    assert not stream_status.summary(await bench.record())["silent"]
    for later in (600, -600):
        clock.set(offsets[-1] + later)
        assert stream_status.summary(await bench.record())["silent"]


@given(
    st.lists(st.tuples(st.integers(-1000, 1000), st.integers(0, 50)), max_size=6),
    st.integers(0, 120),
)
def test_the_cutoff_is_the_lowest_time_shown_in_that_much_running(runs, seconds):
    shown, steps = [[*range(-200, 1)]], []
    for jump, length in runs:
        steps.append(Step(shown[-1][-1], shown[-1][-1] + jump))
        shown.append([*range(steps[-1].after, steps[-1].after + length + 1)])
    ages, age = [], 0
    for stretch in reversed(shown):
        if age < seconds or not ages:
            ages += [(age + stretch[-1] - t, t) for t in stretch]
        age += len(stretch) - 1
    expected = min(t for its_age, t in ages if its_age <= seconds)
    assert Reading(shown[-1][-1], steps).cutoff(seconds) == expected
