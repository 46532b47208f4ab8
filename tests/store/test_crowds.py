"""Many senders and stalled viewers, on a real Redis."""

import asyncio

import numpy as np
import pytest

from tests.harness import PATIENCE
from tests.store.bench import Bench
from topostream_service.config import ApiConfig
from topostream_service.dependencies import Service
from topostream_service.sockets import viewer

pytestmark = pytest.mark.anyio


async def test_writes_that_share_calls_are_all_stored_in_order(connection):
    benches = [Bench(connection, name=f"s{number}") for number in range(20)]

    async def send(bench):
        bench.intake = benches[0].intake
        return [(await bench.send(np.array([[value]])))["seq"] for value in range(5)]

    assert await asyncio.gather(*map(send, benches)) == [[1, 2, 3, 4, 5]] * 20
    await benches[-1].drain()
    assert (await benches[-1].points()).records["values"].ravel().tolist() == [0, 1, 2, 3, 4]


class FullSocket:
    """Takes so many messages, and then no more."""

    def __init__(self, room):
        self.room, self.offered, self.scope = room, 0, {}

    async def send_text(self, _):
        self.offered += 1
        if self.offered > self.room:
            await asyncio.Event().wait()

    async def receive(self):
        await asyncio.Event().wait()


@pytest.mark.parametrize("room", [0, 1])
async def test_a_viewer_that_takes_nothing_is_dropped(connection, server, monkeypatch, room):
    monkeypatch.setattr(viewer, "_SEND_SECONDS", 0.05)
    bench = Bench(connection)
    await bench.send(np.zeros((3, 1)))
    await bench.drain()
    service, socket = Service(ApiConfig(redis_url=server.url), connection), FullSocket(room)
    watching = viewer.Viewer(socket, bench.name, service, values=False)
    await asyncio.wait_for(watching.serve(after=0, maps=False), PATIENCE)
    assert (socket.offered, service.subscriptions.viewers) == (room + 1, 0)
