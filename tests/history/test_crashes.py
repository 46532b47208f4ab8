"""A writer dies, or stalls and comes back, before each call that it makes to Redis or the store."""

import contextlib
import itertools
import math

import pytest

from tests.history.interruptions import Stalling, each_step
from tests.history.streams import Stream, assert_same, seqs_in
from topostream.store import archiving, catalogue, cleanup, history_store, keys, retention
from topostream.store.connection import Connection

pytestmark = pytest.mark.anyio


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


@contextlib.asynccontextmanager
async def forgotten(connection):
    """Redis loses what is written to the stream meanwhile, as in a failover."""
    its_keys = keys.of_stream("s", keys.STREAM_KINDS)
    replica = [await connection.command("DUMP", key) for key in its_keys]
    yield
    for key, dump in zip(its_keys, replica, strict=True):
        await connection.command(*(("RESTORE", key, 0, dump, "REPLACE") if dump else ("DEL", key)))


async def test_files_that_redis_forgot_in_a_failover_are_set_aside(stored, folder):
    stream = Stream(stored)
    await stream.add(600, step=86.4)
    await stream.archive()
    await stream.add(2000, step=86.4)
    async with forgotten(stored):
        await stream.archive()
        await stream.read()
    assert_same(await stream.read(), stream.runs)
    await cleanup.set_orphans_aside(stored, "s")
    await stream.archive()
    assert seqs_in(folder) == list(range(1, 2561))
    assert len(list(folder.glob("**/*.orphan"))) == 2


async def test_points_that_redis_forgot_adding_to_a_file_are_not_in_the_next_too(stored, folder):
    stream = Stream(stored)
    await stream.add(600)
    await stream.archive()
    await stream.add(600)
    async with forgotten(stored):
        await stream.archive()
    # The file is now too old to be extended.
    while await archiving.publish(stored, "s", opened_after=math.inf):
        await catalogue.evict(stored, "s", 0)
    assert seqs_in(folder) == list(range(1, 1025))
    assert [file.last for file in (await stream.catalogue()).files] == [512, 1024]
    assert_same(await stream.read(), stream.runs)
