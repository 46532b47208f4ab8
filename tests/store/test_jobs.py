"""The life of a job in the store: its queue, its claims, its limits and its end."""

import asyncio

import numpy as np
import pytest

from tests.store.bench import Bench
from topostream.schema.jobs import KEPT_JOBS, MAX_ATTEMPTS, MAX_STREAM_JOBS, JobError
from topostream.store import jobs, streams
from topostream.store.errors import FencedError, TooManyJobsError, UnknownStreamError
from topostream.store.job_claim import JobClaim
from topostream_workers.jobs import KINDS, process

pytestmark = pytest.mark.anyio


async def echo(job):
    if "refuse" in job.request:
        raise JobError(job.request["refuse"])
    return {"input": [chunk.decode() async for chunk in job.chunks()], **job.request}


@pytest.fixture
async def bench(connection, monkeypatch):
    monkeypatch.setitem(KINDS, "echo", f"{__name__}:echo")
    bench = Bench(connection)
    await bench.send(np.zeros((1, 1)))
    return bench


async def test_a_job_gets_its_input_and_leaves_only_its_result(bench, connection, server):
    async def chunks():
        yield b"one"
        assert await JobClaim.next(connection, "a", []) is None
        yield b"two"

    id_ = await jobs.submit(connection, "s", "echo", {"list": []}, chunks())
    assert (await jobs.get(connection, "s", id_)).waiting
    await process.attempt(await JobClaim.next(connection, "a", []))
    job = await jobs.get(connection, "s", id_)
    assert (job.state, job.progress) == ("done", 1)
    assert job.result == {"input": ["one", "two"], "list": []}
    assert await jobs.queued(connection) == []
    assert server.client.hlen(server.client.keys("*/job_data")[0]) == 1


async def test_an_upload_that_fails_leaves_nothing(bench, connection, server):
    async def chunks():
        yield b"one"
        raise ValueError("cut short")

    with pytest.raises(ValueError, match="cut short"):
        await jobs.submit(connection, "s", "echo", {}, chunks())
    with pytest.raises(UnknownStreamError):
        await jobs.submit(connection, "nobody", "echo", {})
    assert server.client.keys("*job*") == []


@pytest.mark.parametrize(
    ("kind", "said"), [("echo", "not like this"), ("later", "upgrade topostream")]
)
async def test_a_failure_says_why(bench, connection, kind, said):
    id_ = await jobs.submit(connection, "s", kind, {"refuse": "not like this"})
    await process.attempt(await JobClaim.next(connection, "a", []))
    job = await jobs.get(connection, "s", id_)
    assert (job.state, job.result) == ("error", None)
    assert said in job.error


async def test_only_a_dead_workers_job_is_taken_over_and_it_keeps_its_checkpoint(bench, connection):
    id_ = await jobs.submit(connection, "s", "echo", {})
    await jobs.submit(connection, "s", "echo", {})
    first = await JobClaim.next(connection, "a", ["b"])
    await first.progress(0.4, {"row": 7})
    assert await JobClaim.next(connection, "b", ["a"]) is None
    second = await JobClaim.next(connection, "b", [])
    await second.load()
    assert (second.id, second.checkpoint) == (id_, {"row": 7})
    with pytest.raises(FencedError):
        await first.finish({})
    await second.progress(0.1)
    assert (await jobs.get(connection, "s", id_)).progress == 0.4


async def test_a_job_that_keeps_losing_its_process_is_given_up(bench, connection):
    id_ = await jobs.submit(connection, "s", "echo", {})
    for _ in range(2 * MAX_ATTEMPTS):
        await (await JobClaim.next(connection, "a", [])).release()
    for _ in range(MAX_ATTEMPTS):
        assert await JobClaim.next(connection, "a", [])
    assert await JobClaim.next(connection, "a", []) is None
    assert "process ended" in (await jobs.get(connection, "s", id_)).error


async def test_jobs_are_limited_and_cancelling_makes_room(bench, connection, monkeypatch):
    ids = [await jobs.submit(connection, "s", "echo", {}) for _ in range(MAX_STREAM_JOBS)]
    with pytest.raises(TooManyJobsError, match="s already has"):
        await jobs.submit(connection, "s", "echo", {})
    claim = await JobClaim.next(connection, "a", [])
    await jobs.cancel(connection, "s", ids[0])
    assert not await claim.is_wanted()
    with pytest.raises(FencedError):
        await claim.progress(0.5)
    for _ in range(KEPT_JOBS):
        newest = await jobs.submit(connection, "s", "echo", {})
        await jobs.cancel(connection, "s", newest)
    kept = [job.id for job in await jobs.of_stream(connection, "s")]
    assert (len(kept), kept[0], kept[-3:]) == (KEPT_JOBS, newest, ids[:0:-1])
    monkeypatch.setattr(jobs, "MAX_JOBS", 3)
    with pytest.raises(TooManyJobsError, match="the service"):
        await jobs.submit(connection, "s", "echo", {})


async def test_jobs_go_with_age_and_with_their_stream(bench, connection, server):
    await jobs.submit(connection, "s", "echo", {})
    await jobs.expire(connection)
    assert len(await jobs.of_stream(connection, "s")) == 1
    await jobs.expire(connection, 0)
    assert await asyncio.to_thread(server.client.keys, "*job*") == []
    await jobs.submit(connection, "s", "echo", {})
    await streams.delete(connection, "s")
    assert await JobClaim.next(connection, "a", []) is None
    assert (server.client.keys("*:s/*"), await jobs.queued(connection)) == ([], [])
