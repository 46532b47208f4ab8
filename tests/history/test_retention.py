"""What goes, and when: by count, age and size on disk, and under memory pressure in Redis."""

import asyncio
import contextlib
import shutil
import signal
from types import SimpleNamespace

import pytest

from tests.harness import TOPOSTREAM, Process
from tests.history.streams import CHANNELS, Stream, assert_same, seqs_in
from tests.store.bench import KEEP_ALL, Bench
from tests.streams import simulated
from topostream.history.errors import HistoryError
from topostream.schema.points import Columns
from topostream.store import catalogue, health, history_store, keys, retention, server_clock
from topostream.store.retention import Retention
from topostream_workers import archiver as archiver_module
from topostream_workers.archiver import Archiver
from topostream_workers.expiry import Expiry

pytestmark = pytest.mark.anyio
WIDE = Columns(CHANNELS[:30], (), ())


async def settle(stream, kept=KEEP_ALL):
    """Look at the stream until that changes nothing."""
    archiver = Archiver(stream.connection, kept, bool)
    before = None
    while before != (before := (await stream.catalogue()).files):
        await archiver.look(stream.name)


async def test_redis_keeps_a_recent_window_and_a_trickle_is_not_written_each_time(stored):
    stream = Stream(stored)
    await stream.add(20_000, WIDE)
    await settle(stream)
    assert 2**21 <= (await catalogue.usage(stored, ["s"]))["s"].memory < 2**21 + 2**18
    files = (await stream.catalogue()).files
    await stream.add(1000, WIDE)
    await settle(stream)
    assert (await stream.catalogue()).files == files
    await stream.add(8000, WIDE)
    await settle(stream)
    (file,) = (await stream.catalogue()).files
    assert file.last > 28_000
    assert_same(await stream.read(), stream.runs)


async def test_the_last_day_of_a_backfill_does_not_wait_for_more(stored):
    stream = Stream(stored)
    await stream.add(2560, step=86.4)
    archiver = Archiver(stored, KEEP_ALL, bool)
    archiver.sweep(["s"])
    stored.spawn(archiver.run())
    async with asyncio.timeout(60):
        while (await stream.catalogue()).archived < 2560:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    assert [file.last for file in (await stream.catalogue()).files] == [1000, 2000, 2560]


async def test_a_busy_worker_rests_between_files_until_memory_is_short(stored, monkeypatch):
    monkeypatch.setattr(archiver_module, "_REST", 1e12)
    monkeypatch.setattr(archiver_module, "_LONGEST_REST", 1e6)
    resting, (first, second) = asyncio.Event(), (Stream(stored, name) for name in "ab")
    for stream in (first, second):
        await stream.add(256)
    archiver = Archiver(stored, KEEP_ALL, bool, lambda: resting.set() or True)
    archiver.sweep(["a", "b"])
    stored.spawn(archiver.run())
    async with asyncio.timeout(60):
        await resting.wait()
        assert [(await each.catalogue()).archived for each in (first, second)] == [256, 0]
        resting.clear()
        archiver.hurry("b", 0)
        await resting.wait()
    assert (await second.catalogue()).archived == 256


async def test_a_count_keeps_its_meaning_across_redis_and_files(stored, folder):
    stream = Stream(stored)
    await stream.add(5000, step=86.4)
    await stream.archive()
    await settle(stream, Retention(1e9, 2500, 10))
    assert (await stream.points()).seq.tolist() == list(range(9 * 256 + 1, 5001))
    assert seqs_in(folder)[0] == 2001


async def test_age_is_counted_from_arrival_page_by_page(stored, folder):
    stream = Stream(stored)
    await stream.add(1024)
    await asyncio.sleep(0.01)
    second = await stream.add(1100)
    await stream.archive()
    await retention.expire_files(stored, "s", await stream.catalogue(), KEEP_ALL, second)
    assert (await stream.points()).seq.tolist() == list(range(1025, 2125))

    nothing = Retention(0.001, 10**9, 10)
    await asyncio.sleep(0.01)
    await settle(stream, nothing)
    await retention.expire(stored, "s", nothing, None)
    assert (await stream.read(), list(folder.glob("stream=*"))) == ([], [])
    await stream.add(600)
    await stream.archive()
    assert (await stream.points()).seq.tolist() == list(range(2125, 2725))


async def test_a_clock_that_jumps_ahead_deletes_no_file(stored, monkeypatch):
    stream = Stream(stored)
    arrived = await stream.add(1000)
    await stream.archive()
    kept = Retention(3600, 10**9, 10)
    later = arrived + 7200
    read = server_clock.read

    async def read_later(connection):
        return (await read(connection))._replace(now=later)

    monkeypatch.setattr(server_clock, "read", read_later)
    # The clock has just jumped there, from the moment at which the points arrived.
    await stored.command("HSET", keys.CLOCK, "steps", f'[["{arrived}", "{later}"]]')
    await settle(stream, kept)
    assert_same(await stream.read(), stream.runs)
    await stored.command("DEL", keys.CLOCK)
    await settle(stream, kept)
    assert (await stream.catalogue()).files == []


async def test_the_largest_streams_give_up_their_oldest_files_to_the_size_limit(stored, folder):
    lengths = {"large": 9000, "medium": 6000, "small": 1000}
    fleet = [Stream(stored, name) for name in lengths]
    for stream in fleet:
        await stream.add(lengths[stream.name], step=86.4)
        await stream.archive()

    def size():
        return sum(path.stat().st_size for path in folder.glob("**/*.parquet"))

    limit = size() * 2 // 3
    await Archiver(stored, Retention(1e9, 10**9, 10, limit), bool).keep_house()
    assert 0.85 * limit < size() <= limit
    assert size() == sum(
        use.disk for use in (await catalogue.usage(stored, list(lengths))).values()
    )
    large, medium, small = [(await stream.points()).seq for stream in fleet]
    assert (large[-1], medium[-1], len(small)) == (9000, 6000, 1000)
    assert abs(len(large) - len(medium)) <= 1000


async def test_a_full_disk_is_named_and_loses_nothing(stored, folder, monkeypatch):
    binding = await history_store.verify(stored)
    assert binding.size_limit == pytest.approx(shutil.disk_usage(folder).free / 2, rel=0.05)
    stream = Stream(stored)
    await stream.add(8000, WIDE)
    with monkeypatch.context() as patched:
        patched.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**11, free=10**8))
        with pytest.raises(HistoryError):
            await settle(stream)
        await Expiry(stored, KEEP_ALL, bool).make_room(health.MemoryUse(10**6, True, 5 * 10**6))
    assert "disk is nearly full" in (await stream.catalogue()).error
    assert_same(await stream.read(), stream.runs)
    await settle(stream)
    assert (await stream.catalogue()).error == ""
    assert len(seqs_in(folder)) > 7700


async def test_without_a_store_the_largest_yield_and_junk_streams_cost_nothing(connection):
    lengths = {"large": 20_000, "medium": 8000, "small": 1000}
    fleet = [Stream(connection, name) for name in lengths]
    for stream in fleet:
        await stream.add(lengths[stream.name], WIDE)
    await asyncio.gather(*(Stream(connection, f"junk-{n}").add(1) for n in range(300)))
    sizes = await catalogue.usage(connection, list(lengths))
    used = sum(each.memory for each in sizes.values()) + 2 * 10**6
    memory = health.MemoryUse(int(used / 0.8), True, used)
    await Expiry(connection, KEEP_ALL, bool).make_room(memory)
    large, medium, small = [(await stream.points()).seq for stream in fleet]
    assert (large[-1], len(medium), len(small)) == (20_000, 8000, 1000)
    assert 13_000 < len(large) < 15_000


async def test_logs_are_trimmed_sooner_when_memory_is_short(connection):
    (log,) = keys.of_stream("s", ("log",))
    values, _ = simulated(3000, 10)
    bench = Bench(connection)
    await bench.configure(maps=[], baseline=10_000)
    runner = await bench.drain()
    await runner.save()
    await bench.send(values)
    await bench.drain(runner)
    assert await connection.command("XLEN", log) > 0
    runner._context.short_of_memory = lambda: True
    await bench.send(values[:1])
    await bench.drain(runner)
    assert await connection.command("XLEN", log) == 0


async def test_no_stream_gives_up_files_for_one_that_cannot(stored):
    large = Stream(stored, "large")
    small = Stream(stored, "small")
    for stream, length in ((large, 6000), (small, 1000)):
        await stream.add(length, step=86.4)
        await stream.archive()
    (meta,) = keys.of_stream("large", ("meta",))
    await stored.command("HSET", meta, "format", 99)
    limit = 3 * (await catalogue.usage(stored, ["small"]))["small"].disk
    await Archiver(stored, Retention(1e9, 10**9, 10, limit), bool).keep_house()
    assert_same(await small.read(), small.runs)


async def test_a_worker_without_the_store_stops_once_another_has_made_a_file(stored, tmp_path):
    command = [*TOPOSTREAM, "worker", "--redis-url", stored.url, "--keep-for", "10s"]
    with contextlib.closing(Process(command, tmp_path / "log")) as worker:
        await asyncio.to_thread(worker.wait_for_line, "is ready")
        worker.process.send_signal(signal.SIGSTOP)
        try:
            stream = Stream(stored)
            await stream.add(600)
            await stream.archive()
        finally:
            worker.process.send_signal(signal.SIGCONT)
        assert await asyncio.to_thread(worker.process.wait, 60) == 1
    assert "give that as --history" in worker.log
    assert "Traceback" not in worker.log
