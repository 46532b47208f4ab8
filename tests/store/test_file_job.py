"""The job that stores a file, interrupted at its worst moments."""

import asyncio
import zlib
from dataclasses import asdict

import pytest

from tests.store.bench import Bench
from topostream.schema.limits import Limits
from topostream.store import jobs, replays, streams
from topostream.store.errors import UnknownStreamError
from topostream.store.job_claim import JobClaim
from topostream_service.api import file_job
from topostream_service.api.intake import Intake

pytestmark = pytest.mark.anyio
TIMES = list(range(1_735_689_600, 1_735_689_650))


class Died(Exception):
    pass


@pytest.fixture
async def bench(connection):
    async def chunks():
        yield zlib.compress("".join(["t,a\n", *(f"{t},{t % 7}\n" for t in TIMES)]).encode())

    bench = Bench(connection)
    await bench.configure(maps=[])
    limits = asdict(Limits(message_samples=10, backlog=40))
    request = {"options": {}, "limits": limits, "wait_replicas": 0, "admin": True}
    await jobs.submit(connection, "s", "file", request, chunks())
    return bench


async def attempt(connection, worker):
    claim = await JobClaim.next(connection, worker, [])
    await claim.load()
    return await file_job.run(claim)


async def test_a_block_stored_just_before_a_death_is_not_stored_again(bench, monkeypatch):
    store = Intake.store

    async def store_and_die(self, name, batches):
        acks = await store(self, name, batches)
        if batches[0].id == 1:
            raise Died
        return acks

    with monkeypatch.context() as patch:
        patch.setattr(Intake, "store", store_and_die)
        with pytest.raises(Died):
            await attempt(bench.connection, "first")
    record = await bench.record()
    assert record.count("taken") == 20
    assert replays.origin(record, record.count("arrived") / 1000) == "replay"
    second = asyncio.ensure_future(attempt(bench.connection, "second"))
    runner = await bench.runner()
    while not second.done():
        await bench.drain(runner)
        await asyncio.wait([second], timeout=0.02)
    assert second.result()["stored"] == len(TIMES)
    assert (await bench.points()).t.tolist() == TIMES


async def test_a_stream_deleted_meanwhile_is_not_brought_back(bench, monkeypatch):
    store = Intake.store

    async def delete_and_store(self, name, batches):
        await streams.delete(bench.connection, name)
        return await store(self, name, batches)

    monkeypatch.setattr(Intake, "store", delete_and_store)
    with pytest.raises(UnknownStreamError):
        await attempt(bench.connection, "only")
    assert not (await streams.find(bench.connection, "s")).exists
