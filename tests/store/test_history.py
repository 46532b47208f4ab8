"""Stored points: paging, time ranges, downsampling and retention."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.store.bench import Bench
from tests.streams import simulated
from topostream.schema.points import Columns, Points
from topostream.store import health, incidents, overview, pages, retention
from topostream.store.points import Selection
from topostream.store.retention import Retention
from topostream_workers.expiry import Expiry

N = 3000


@pytest.fixture
async def filled(connection):
    """Sent in uneven batches, with times that go back and one that is wild."""
    values, t = simulated(N, faults=[(first, 10, 2) for first in range(800, N, 400)])
    t[2000:] -= 500 * 3600
    t[123] = 4e9
    bench = Bench(connection)
    await bench.configure(maps=[])
    runner = await bench.runner()
    for rows in np.split(np.arange(N), [1, 2, 300, 301, 1700, 2990, 2995]):
        await bench.send(values[rows], t[rows])
        await bench.drain(runner)
    return bench, values, t


@given(st.lists(st.tuples(st.integers(1, 400), st.integers(1, 3)), max_size=8))
def test_pages_and_tail_hold_every_point_once(runs):
    pager, stored, tail, seq = pages.Pager(), [], [], 0
    for n, width in runs:
        points = Points.blank(Columns(("a", "b", "c")[:width], ("oving",), ()), n)
        points.records["seq"] = np.arange(seq + 1, (seq := seq + n) + 1)
        full, added = pager.add([points], 0.0)
        stored += [page.data for page in full]
        tail = ([] if full else tail) + ([added] if added else [])
        pager = pages.Pager(pages.decode(tail, b'["a","b","c"]', pager.header), pager.header)
    assert Points.join(
        pages.decode(stored + tail, b'["a","b","c"]', pager.header)
    ).seq.tolist() == [*range(1, seq + 1)]


@pytest.mark.anyio
async def test_any_selection_finds_exactly_its_points(filled):
    bench, values, t = filled
    seq, rng = np.arange(1, N + 1), np.random.default_rng(0)
    for _ in range(60):
        after, until = sorted(rng.integers(0, N + 50, 2).tolist())
        start, end = (None if rng.random() < 0.4 else time for time in sorted(rng.choice(t, 2)))
        limit = int(rng.choice([1, 100, 10_000]))
        wanted = (seq > after) & (seq <= until) & (t >= (start or 0)) & (t <= (end or 5e9))
        found = await bench.points(Selection(after, until, start, end), limit)
        assert found.seq.tolist() == seq[wanted][:limit].tolist()
        assert found.records["values"].tolist() == values[wanted][:limit].tolist()


@pytest.mark.anyio
@pytest.mark.parametrize("exact_bytes", [10**9, 0], ids=["from points", "from summaries"])
async def test_buckets_keep_every_extreme(filled, monkeypatch, exact_bytes):
    bench, values, _ = filled
    monkeypatch.setattr(overview, "_EXACT_BYTES", exact_bytes)
    found = await overview.read(bench.connection, "s", Selection(510, 2998), 5)
    scores = (await bench.points()).score
    assert (found.samples, len(found.lows)) == (2488, 5)
    assert found.lows.seq.tolist() == [511, *(found.highs.seq[:-1] + 1)]
    for low, high, peak in zip(
        found.lows.records, found.highs.records, found.peaks.records, strict=True
    ):
        rows = slice(low["seq"] - 1, high["seq"])
        assert low["values"].tolist() == values[rows].min(axis=0).tolist()
        assert high["values"].tolist() == values[rows].max(axis=0).tolist()
        assert high["score"] == peak["score"] == scores[rows].max()


@pytest.mark.anyio
async def test_counts_bound_points_and_incidents(connection):
    bench = Bench(connection, Retention(1e9, points=1000, incidents=2))
    await bench.configure(maps=[])
    await bench.send(*simulated(N, faults=[(first, 10, 2) for first in range(800, N, 400)]))
    await bench.drain()
    kept = await bench.points()
    assert 1000 <= len(kept) < 1256
    assert (kept.seq[0], kept.seq[-1]) == ((await bench.record()).count("first"), N)
    assert (await bench.points(limit=1)).seq[0] == kept.seq[0]
    assert [incident.id for incident in await incidents.newest(connection, "s", 9)] == [2801, 2401]


@pytest.mark.anyio
async def test_age_is_counted_from_arrival_not_from_the_samples_time(filled):
    bench, values, _ = filled
    day = Retention(86_400, 10**9, 1000)
    await retention.expire(bench.connection, "s", day, None)
    assert len(await bench.points()) == N
    runner = await bench.runner()

    await retention.expire(bench.connection, "s", Retention(0, 10**9, 1000), None)
    assert len(await bench.points()) == 0
    assert await incidents.newest(bench.connection, "s", 9) == []

    await bench.send(values[:300])
    await bench.drain(runner)
    assert (await bench.points()).seq.tolist() == [*range(N + 1, N + 301)]


@pytest.mark.anyio
async def test_history_gives_way_only_when_memory_is_short(filled):
    bench, _, _ = filled
    expiry = Expiry(bench.connection, Retention(1e9, 10**9, 1000), bool)
    await expiry.sweep()
    everything = await bench.points()
    assert len(everything) == N
    await expiry.make_room(health.MemoryUse(200_000, True, everything.records.nbytes))
    kept = await bench.points()
    assert kept.seq[-1] == N
    assert 0 < kept.records.nbytes < 200_000
