"""Several open incidents in the store: alerts, retention, and replay by another scorer."""

import asyncio
import time
from unittest import mock

import pytest

from tests.scripted import SETTINGS, ScriptedScorer, readings
from tests.store.bench import KEEP_ALL, Bench
from topostream.model import pipeline
from topostream.store import incidents, keys, outbox, retention, streams
from topostream.store.retention import Retention
from topostream_workers.runner import Context

pytestmark = pytest.mark.anyio
PARTITION = keys.partition("s")
FIRING = keys.of_partition(PARTITION, "firing")


@pytest.fixture(autouse=True)
def scripted(monkeypatch):
    monkeypatch.setattr(pipeline, "Scorer", ScriptedScorer)


async def started(connection, kept=KEEP_ALL):
    bench = Bench(connection)
    bench._context = Context(connection, kept, lambda name: None)
    await bench.configure(**SETTINGS)
    return bench


async def feed(bench, values, runner=None):
    await bench.send(values)
    return await bench.drain(runner)


async def stored(bench):
    found = await incidents.newest(bench.connection, "s", 100)
    return {incident.id: incident.resolution for incident in found}


async def alerts(bench):
    queued = await outbox.undelivered(bench.connection, PARTITION, "nobody")
    return [(alert.event, alert.incident.id) for _, alert in queued]


async def firing(bench):
    found = await outbox.firing(bench.connection, PARTITION)
    return {alert.incident.id: alert.incident.standing for alert in found}


async def test_each_incident_opens_and_closes_once_and_fires_meanwhile(connection):
    values, _ = readings(400, (101, 250, "a", 8), (121, 30, "b", 8), (131, 269, "c", 8))
    bench = await started(connection)
    await feed(bench, values[:140])
    assert await firing(bench) == {101: False, 121: False, 131: False}
    await (await feed(bench, values[140:220])).save()
    assert await firing(bench) == {101: True, 131: False}
    await feed(bench, values[220:380])
    assert await firing(bench) == {131: True}
    opened = [("opened", 101), ("opened", 121), ("opened", 131)]
    assert await alerts(bench) == [*opened, ("closed", 121), ("closed", 101)]
    await streams.delete(connection, "s")
    assert not await connection.command("HLEN", FIRING)


async def test_a_firing_alert_of_format_1_ends_only_with_its_own_incident(connection):
    values, _ = readings(200, (101, 60, "a", 8), (121, 10, "b", 8))
    bench = await started(connection)
    await feed(bench, values[:110])
    await connection.command("HSET", FIRING, "s", await connection.command("HGET", FIRING, "s/101"))
    await connection.command("HDEL", FIRING, "s/101")
    await feed(bench, values[110:150])
    assert await firing(bench) == {101: False}
    await feed(bench, values[150:])
    assert not await connection.command("HLEN", FIRING)


BRIEF = [(seq, 5, "b", 8) for seq in (201, 251, 301, 351)]


async def test_an_open_incident_outlasts_the_count_that_is_kept(connection):
    values, _ = readings(500, (101, 350, "a", 8), *BRIEF)
    bench = await started(connection, Retention(1e9, 10**9, incidents=2))
    await feed(bench, values[:150])
    await incidents.acknowledge(connection, "s", 101, True)
    await feed(bench, values[150:400])
    assert await stored(bench) == {101: None, 301: "recovered", 351: "recovered"}
    assert [each.acknowledged for each in (await bench.record()).open_incidents] == [True]
    await feed(bench, values[400:])
    assert (await stored(bench))[101] == "recovered"


@pytest.mark.parametrize(("until", "old"), [(400, None), (500, "recovered")])
async def test_an_old_incident_does_not_hold_up_the_expiry_of_later_ones(connection, until, old):
    values, _ = readings(500, (101, 350, "a", 8), *BRIEF)
    bench = await started(connection)
    await feed(bench, values[:290])
    await asyncio.sleep(0.01)
    between = time.time()
    await asyncio.sleep(0.01)
    await feed(bench, values[290:until])
    with mock.patch.object(retention.server_clock, "cutoff", return_value=between):
        await retention.expire(connection, "s", KEEP_ALL, None)
    assert await stored(bench) == {101: old, 301: "recovered", 351: "recovered"}


async def test_a_replay_by_another_scorer_leaves_nothing_open_and_rewrites_nothing(
    connection, monkeypatch
):
    # With a limit of 10 in place of 5, the fault on a is missed and that on b is found later.
    # With a longer quiet, the one on c, which was stored as closed, is still open.
    faults = [(101, 90, "a", 8), (111, 80, "b", 8), (121, 70, "b", 8), (105, 10, "c", 20)]
    values, _ = readings(300, *faults, (131, 60, "wear", 20))
    bench = await started(connection)
    await feed(bench, values[:150])
    closed = await incidents.get(connection, "s", 105)
    monkeypatch.setattr(ScriptedScorer, "limit", 10)
    monkeypatch.setattr(ScriptedScorer, "quiet", 50)

    await bench.runner()
    ended = {101: "recovered", 105: "recovered", 111: "superseded"}
    assert await stored(bench) == ended | {131: None}
    # Each turn starts from what the last one stored, as after another unclean stop.
    await feed(bench, values[150:160])
    assert [each.id for each in (await bench.record()).open_incidents] == [131, 151]
    await feed(bench, values[160:])
    assert await stored(bench) == ended | {131: "recovered", 151: "recovered"}
    assert await incidents.get(connection, "s", 105) == closed
    expected = [(event, id_) for event in ("closed", "opened") for id_ in (101, 105, 111, 131, 151)]
    assert sorted(await alerts(bench)) == expected


async def test_a_replay_by_the_same_scorer_writes_nothing(connection):
    values, _ = readings(150, (101, 90, "a", 8), (111, 80, "b", 8))
    bench = await started(connection)
    await feed(bench, values)
    await bench.runner()
    assert "saved" not in (await bench.record()).fields
    assert await stored(bench) == {101: None, 111: None}


async def test_every_incident_of_a_model_that_failed_is_closed_by_a_relearn(
    connection, monkeypatch
):
    values, _ = readings(160, (101, 90, "a", 8), (111, 80, "b", 8))
    bench = await started(connection)
    runner = await feed(bench, values[:150])
    monkeypatch.setattr(ScriptedScorer, "update", lambda *_: 1 / 0)
    await feed(bench, values[150:], runner)
    await bench.runner()
    assert await stored(bench) == {101: None, 111: None}
    await bench.intake.command("s", {"do": "relearn"})
    await bench.drain()
    assert await stored(bench) == {101: "relearned", 111: "relearned"}
