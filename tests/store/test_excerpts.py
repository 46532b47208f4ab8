"""Which of a long stream's points a comparison reads."""

import numpy as np
import pytest

from tests.store.bench import Bench
from topostream.schema.points import Points
from topostream.store import excerpts
from topostream.store.points import Selection

pytestmark = pytest.mark.anyio
DAY = 86_400


async def test_runs_are_spread_over_the_last_week_or_over_the_range(connection):
    bench = Bench(connection)
    await bench.configure(baseline=10_000, maps=[])
    t = 1e9 + np.arange(9000) * DAY / 500
    t[-1] = 2e9
    await bench.send(np.zeros((9000, 1)), t)
    await bench.drain()

    async def days(times):
        points = Points.join(await excerpts.read(connection, "s", times, 4))
        return (points.t[points.t < 2e9] - 1e9) / DAY

    week = await days(Selection())
    assert len(week) == 4 * excerpts.RUN - 1
    assert 10 < week.min() < 11 < 17.9 < week.max()
    assert np.diff(week).max() < 2.5
    early = await days(Selection(start=1e9 + DAY, end=1e9 + 9 * DAY))
    assert len(early) > 3.5 * excerpts.RUN
    assert 1 <= early.min() < 2 < 8 < early.max() <= 9
