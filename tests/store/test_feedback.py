"""Accepting a closed incident travels in the log."""

import pytest

from tests.scoring.streams import noise
from tests.store.bench import Bench
from topostream.store import incidents, keys, outbox
from topostream.store.errors import ConflictError
from topostream_service.api.acceptance import acceptance_of

pytestmark = pytest.mark.anyio


async def test_a_worker_that_replays_the_log_has_accepted_it_too(connection):
    values = noise(2600, 6)
    values[300:330, 1] += 15
    values[2400:2430, 1] += 15
    values[2500:2510, 2] += 15
    values[310, 5] = float("nan")
    bench = Bench(connection)
    await bench.configure(baseline=200, maps=[], threshold=0.65)
    await bench.send(values[:2300])
    runner = await bench.drain()
    incident = await incidents.get(connection, "s", 301)
    await incidents.acknowledge(connection, "s", 301, True)
    alerts = await outbox.undelivered(connection, keys.partition("s"), "nobody")

    await bench.intake.command("s", await acceptance_of(connection, "s", incident))
    await bench.drain(runner)
    accepted = await incidents.get(connection, "s", 301)
    assert accepted == incident.model_copy(update={"resolution": "accepted", "acknowledged": True})
    assert await acceptance_of(connection, "s", accepted) is None
    assert await outbox.undelivered(connection, keys.partition("s"), "nobody") == alerts

    await bench.send(values[2300:])
    await bench.drain()
    assert [each.id for each in await incidents.newest(connection, "s", 9)] == [2501, 301]

    gone = incident.model_copy(update={"id": 10**6, "end_seq": 10**7, "peak_seq": 10**6})
    with pytest.raises(ConflictError, match="no longer kept"):
        await acceptance_of(connection, "s", gone)
    await bench.intake.command("s", {"do": "relearn"})
    await bench.drain()
    with pytest.raises(ConflictError, match="until it is live again"):
        await acceptance_of(connection, "s", incident)
