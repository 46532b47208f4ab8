"""Relearns and backtests as jobs, and earlier models, in a real store that is stepped by hand."""

import asyncio
import contextlib

import numpy as np
import pytest

from tests.spoiled import spoiled
from tests.store.bench import Bench
from topostream import Monitor
from topostream.schema import tuning
from topostream.store import archiving, catalogue, history_store, jobs, models, streams, transfer
from topostream.store.job_claim import JobClaim
from topostream_workers.jobs import process

pytestmark = pytest.mark.anyio
VALUES, T = spoiled(3000, returns=[2000, 2600])
HEALTHY = [{"from": float(T[600]), "to": float(T[1099])}, {"after": 1400, "until": 1900}]


@pytest.fixture
async def bench(connection):
    bench = Bench(connection)
    await bench.configure(maps=["oving"])
    await bench.send(VALUES[:2400], T[:2400])
    bench.live = await bench.drain()
    return bench


async def submit(bench, kind, **body):
    record = await bench.record()
    request = {"body": body, "position": record.position, "settings": record.settings.model_dump()}
    return await jobs.submit(bench.connection, bench.name, kind, request)


async def finished(bench, id_):
    """The job, once it has been attempted while the stream's runner goes on."""
    attempt = asyncio.create_task(process.attempt(await JobClaim.next(bench.connection, "a", [])))
    while not attempt.done():
        await bench.drain(bench.live)
    await attempt
    return await jobs.get(bench.connection, bench.name, id_)


async def test_recovery_is_exact_and_equals_the_library(bench, connection):
    monitor = Monitor([f"c{column}" for column in range(4)], maps=["oving"])
    points = monitor.update(VALUES[:2400], T[:2400])
    job = await finished(bench, await submit(bench, "relearn", ranges=HEALTHY))
    assert job.result == {"model": 2, "samples": 1000, "seq": 2400}
    monitor.relearn([points[600:1100], points[1400:1900]])

    async def go_on(start, stop):
        """With a new runner, which must replay the log."""
        await bench.send(VALUES[start:stop], T[start:stop])
        runner = await bench.drain()
        expected = monitor.update(VALUES[start:stop], T[start:stop])
        assert (await bench.points())[start:].rows() == expected.rows()
        return runner

    await go_on(2400, 2700)
    command = models.adoption(await models.packed(connection, "s", 1), "restore", source=1)
    await models.log_adoption(connection, "s", command)
    monitor.restore_model(1)
    await go_on(2700, 2800)
    await (await go_on(2800, 2900)).save()
    await go_on(2900, 3000)
    assert [each.id for each in models.listed(await bench.record())] == [3, 2, 1]


async def test_a_relearn_that_dies_after_logging_its_model_logs_no_second(bench, connection):
    id_ = await submit(bench, "relearn", ranges=HEALTHY)
    first = asyncio.create_task(process.attempt(await JobClaim.next(connection, "a", [])))
    while (record := await bench.record()).fields["last"].decode() == record.position:
        assert not first.done()
    first.cancel()
    with contextlib.suppress(asyncio.CancelledError):
        await first
    assert (await finished(bench, id_)).result["model"] == 2
    assert len(models.listed(await bench.record())) == 2


async def test_a_damaged_model_in_the_log_leaves_the_present_one(bench, connection):
    await models.log_adoption(connection, "s", models.adoption(b"junk", "restore", source=1))
    await bench.send(VALUES[2400:2410], T[2400:2410])
    await bench.drain(bench.live)
    assert not np.isnan((await bench.points()).score[-10:]).any()
    assert len(models.listed(await bench.record())) == 1


async def test_a_stream_whose_snapshot_is_lost_can_go_back_to_a_kept_model(
    bench, connection, server
):
    await bench.intake.command("s", {"do": "relearn"})
    await (await bench.drain(bench.live)).save()
    server.client.set(server.client.keys("*/snapshot")[0], "damaged")
    await bench.send(VALUES[2400:2410], T[2400:2410])
    runner = await bench.drain()
    assert (await bench.record()).status["state"] == "error"
    command = models.adoption(await models.packed(connection, "s", 1), "restore", source=1)
    await models.log_adoption(connection, "s", command)
    await bench.send(VALUES[2410:2420], T[2410:2420])
    await bench.drain(runner)
    assert not np.isnan((await bench.points()).score[-10:]).any()
    assert [each.id for each in models.listed(await bench.record())] == [3, 1]


async def test_ranges_past_the_limits_are_refused(bench, connection, monkeypatch):
    monkeypatch.setattr(tuning, "MAX_HEALTHY_VALUES", 4 * 999)
    monkeypatch.setattr(tuning, "MAX_BACKTEST_SAMPLES", 2399)
    job = await finished(bench, await submit(bench, "relearn", ranges=HEALTHY))
    assert "hold 1,000 samples, and this stream can learn at most 999" in job.error
    job = await finished(bench, await submit(bench, "backtest"))
    assert "at most 2,399" in job.error


async def test_models_are_bounded_and_move_and_go_with_their_stream(connection, server):
    bench = Bench(connection)
    await bench.configure(baseline=20, maps=[])
    for _ in range(10):
        await bench.send(VALUES[:20])
        await bench.intake.command("s", {"do": "relearn"})
        await bench.drain()

    async def admit(_):
        pass

    await transfer.import_(connection, "copy", transfer.export(connection, "s"), admit)
    listed = models.listed(await bench.record())
    assert models.listed(await streams.get(connection, "copy")) == listed
    assert [each.id for each in listed] == list(range(11, 2, -1))
    for id_ in range(1, 12):
        packed = await models.packed(connection, "s", id_)
        assert (packed is not None) == (3 <= id_ <= 10)
        assert packed == await models.packed(connection, "copy", id_)
    await streams.delete(connection, "s")
    assert server.client.keys("*:s/*") == []


async def test_a_backtest_reads_history_files_and_repeats_the_real_scores(
    bench, connection, tmp_path
):
    await history_store.attach(connection, str(tmp_path))
    while await archiving.publish(connection, "s"):
        await catalogue.evict(connection, "s", 0)
    assert (await bench.record()).count("archive_evicted") > 2000
    result = (await finished(bench, await submit(bench, "backtest", after=1000))).result
    assert result["scores"]["seq"] == list(range(1001, 2401))
    assert result["scores"]["score"] == (await bench.points()).score[1000:].round(4).tolist()
    result = (await finished(bench, await submit(bench, "backtest", ranges=HEALTHY))).result
    assert [incident["id"] for incident in result["incidents"]] == [2001, 401, 251, 101]
    assert [incident["start"] for incident in result["incidents"]] == list(T[[2000, 400, 250, 100]])


async def test_arrival_times_are_not_taken_for_the_samples_own(connection):
    bench = Bench(connection)
    await bench.configure(maps=[])
    for start in range(500, 1500, 100):
        await bench.send(VALUES[start : start + 100])
    bench.live = await bench.drain()
    result = (await finished(bench, await submit(bench, "backtest"))).result
    assert result["scores"]["score"] == (await bench.points()).score[500:].round(4).tolist()
