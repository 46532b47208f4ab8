"""A writer dies, or stalls and comes back, before each call that it makes to Redis or the store."""

import asyncio
import contextlib
import itertools

import pyarrow.parquet as pq
import pytest

from tests.history.streams import Stream, assert_same, seqs_in
from topostream.history.errors import HistoryError
from topostream.store import archiving, catalogue, cleanup, history_store, keys, retention
from topostream.store.connection import Connection
from topostream.store.errors import FencedError

pytestmark = pytest.mark.anyio


class Stalling:
    """Another worker's connection, which stops before its call number `at` until `resume`."""

    def __init__(self, connection, at):
        self.connection = connection
        self.stalled = asyncio.Event()
        self.resume = asyncio.Event()
        calls = itertools.count()

        def stalling(call):
            async def wrapped(*arguments):
                if next(calls) == at:
                    self.stalled.set()
                    await self.resume.wait()
                return await call(*arguments)

            return wrapped

        connection._call = stalling(connection._call)
        connection.history.run = stalling(connection.history.run)

    async def start(self, work):
        """Return False if `work` ended before that call."""
        self.task = asyncio.create_task(work)
        stalled = asyncio.create_task(self.stalled.wait())
        await asyncio.wait([self.task, stalled], return_when=asyncio.FIRST_COMPLETED)
        stalled.cancel()
        return self.stalled.is_set()

    async def end(self, fate):
        self.task.cancel() if fate == "dies" else self.resume.set()
        with contextlib.suppress(asyncio.CancelledError, FencedError):
            await self.task
        await self.connection.close()


async def each_step(connection, address, fate, seqs, work, extend=True, first=0):
    """Interrupt `work` at each of its steps in turn, on a new stream each time."""
    await history_store.attach(connection, address)
    for at in itertools.count(first):
        stream = Stream(connection, f"s{at}")
        await stream.add(600 if extend else 10)
        await stream.archive()
        await stream.add(600)

        async def check(stream=stream):
            found = await stream.catalogue()
            assert_same(await stream.read(), stream.runs)
            seen = seqs(stream.name)
            assert seen == list(range(1, len(seen) + 1))
            assert len(seen) >= found.archived
            return seen

        other = await Connection.open(connection.url)
        await history_store.attach(other, address)
        former = Stalling(other, at)
        interrupted = await former.start(work(other, stream.name))
        await check()
        for _ in range(2):
            await stream.add(600)
            await stream.archive()
        await former.end(fate)
        assert len(await check()) == stream.count // 256 * 256
        if not interrupted:
            break
    return at


async def publish_and_evict(connection, name):
    await cleanup.set_orphans_aside(connection, name)
    await archiving.publish(connection, name)
    await catalogue.evict(connection, name, 0)


@pytest.mark.parametrize("extend", [False, True], ids=["new file", "merge"])
@pytest.mark.parametrize("fate", ["dies", "wakes"])
async def test_no_step_loses_or_doubles_a_point(connection, folder, fate, extend):
    def seqs(name):
        return seqs_in(folder / f"stream={name}")

    assert await each_step(connection, str(folder), fate, seqs, publish_and_evict, extend) > 12
    assert list(folder.glob("_topostream/*/*")) == []


async def test_nor_on_s3(s3, connection):
    client = s3.client()

    def seqs(name):
        table = pq.read_table(f"plant/steps/stream={name}", filesystem=client, columns=["seq"])
        return sorted(table["seq"].to_pylist())

    # The calls before these only read.
    address = s3.address("steps")
    assert await each_step(connection, address, "wakes", seqs, archiving.publish, first=8) > 12
    backend = connection.history.backend
    assert backend.files("_topostream/staging") == {}
    await cleanup.delete_stream(connection, "s8")
    assert backend.files("stream=s8") == {}
    assert len(backend.files("stream=s9")) == 1


async def test_a_missing_bucket_and_a_wrong_key_are_named(s3, connection, monkeypatch):
    await history_store.attach(connection, s3.address("x").replace("plant", "nowhere"))
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong-s3cret")
    with pytest.raises(HistoryError, match="s3://nowhere/x failed") as failure:
        await history_store.verify(connection)
    assert "s3cret" not in str(failure.value)


@pytest.mark.parametrize("fate", ["dies", "wakes"])
async def test_a_stalled_removal_takes_no_file_that_has_grown_since(stored, folder, fate):
    for at in itertools.count():
        stream = Stream(stored, f"s{at}")
        await stream.add(600)
        await stream.archive()
        other = await Connection.open(stored.url)
        await history_store.attach(other, str(folder))
        former = Stalling(other, at)
        interrupted = await former.start(retention.shrink_files(other, stream.name, 1))
        await stream.add(600)
        await stream.archive()
        await former.end(fate)
        await retention.shrink_files(stored, stream.name, 0)
        found = await stream.catalogue()
        assert (await stream.points()).seq.tolist() == list(range(found.first, 1201))
        seen = seqs_in(folder / f"stream={stream.name}")
        assert seen == list(range(found.files[0].first, 1025) if found.files else [])
        if not interrupted:
            break
    assert at > 4


async def test_files_that_redis_forgot_in_a_failover_are_set_aside(stored, folder):
    stream = Stream(stored)
    await stream.add(600, step=86.4)
    await stream.archive()
    await stream.add(2000, step=86.4)
    its_keys = keys.of_stream("s", keys.STREAM_KINDS)
    replica = [await stored.command("DUMP", key) for key in its_keys]
    await stream.archive()
    await stream.read()
    for key, dump in zip(its_keys, replica, strict=True):
        await stored.command(*(("RESTORE", key, 0, dump, "REPLACE") if dump else ("DEL", key)))
    assert_same(await stream.read(), stream.runs)
    await cleanup.set_orphans_aside(stored, "s")
    await stream.archive()
    assert seqs_in(folder) == list(range(1, 2561))
    assert len(list(folder.glob("**/*.orphan"))) == 2
