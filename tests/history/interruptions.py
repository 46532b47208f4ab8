"""Stops a writer before each call that it makes to Redis or the store."""

import asyncio
import contextlib
import itertools

from tests.history.streams import Stream, assert_same
from topostream.store import history_store
from topostream.store.connection import Connection
from topostream.store.errors import FencedError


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
