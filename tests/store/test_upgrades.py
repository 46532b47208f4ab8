"""Data of an earlier release is migrated. That of a newer one is refused and left untouched."""

import asyncio
import struct

import numpy as np
import orjson
import pytest

from tests.fixtures import cases
from tests.store.bench import KEEP_ALL, Bench
from tests.streams import simulated
from topostream.persistence import codec
from topostream.persistence.codec import NewerFormatError
from topostream.persistence.state_format import VERSIONS
from topostream.store import health, keys, retention, streams, transfer
from topostream.store.embedded import DataFolder
from topostream.store.errors import StoreError
from topostream.store.formats import FORMAT
from topostream.store.notices import Notice
from topostream.store.retention import Retention
from topostream_workers.worker import Worker

pytestmark = pytest.mark.anyio
NEWER = FORMAT + 1
VALUES, T = simulated(400)
OURS = b'"format":%d' % FORMAT
THEIRS = b'"format":%d' % NEWER


def key(kind):
    return keys.of_stream("s", (kind,))[0]


@pytest.fixture
async def bench(connection):
    """A stream with a page, a tail, a snapshot, and samples that wait."""
    bench = Bench(connection)
    await bench.configure(maps=[])
    await bench.send(VALUES[:300], T[:300])
    await (await bench.drain()).save()
    await bench.send(VALUES[300:], T[300:])
    return bench


async def raw(bench, command, kind, *arguments):
    return await bench.connection.command(command, key(kind), *arguments)


async def everything(bench):
    """All that is stored for the stream, but for who last claimed it."""
    record = await bench.record()
    stored = {kind: await raw(bench, "DUMP", kind) for kind in keys.STREAM_KINDS}
    return stored | {"meta": record.fields | {"epoch": None, "claims": None}}


async def exported(bench):
    return [frame async for frame in transfer.export(bench.connection, "s")]


async def import_(connection, name, frames):
    async def chunks():
        for frame in frames:
            yield frame

    async def admit(_):
        pass

    await transfer.import_(connection, name, chunks(), admit)


async def newer_snapshot(bench):
    await raw(bench, "SETRANGE", "snapshot", 4, bytes([NEWER]))


async def newer_part_of_the_snapshot(bench):
    state = codec.load(await raw(bench, "GET", "snapshot"))
    state["pulse"][VERSIONS]["activity"] += 1
    await raw(bench, "SET", "snapshot", codec.dump(state))


async def newer_tail(bench):
    header = (await bench.record()).fields["tail_header"]
    await raw(bench, "HSET", "meta", "tail_header", header.replace(OURS, THEIRS))


async def newer_worker(bench):
    await raw(bench, "HSET", "meta", "format", NEWER)


async def newer_settings(bench):
    await raw(bench, "HSET", "meta", "settings_format", NEWER, "settings", '{"added": 1}')


async def newer_command(bench):
    await raw(bench, "XADD", "log", "*", "n", 0, "data", b'{"do":"freeze",%s}' % THEIRS)


async def unknown_command(bench):
    await bench.intake.command("s", {"do": "hibernate"})


@pytest.mark.parametrize(
    "write",
    [
        newer_snapshot,
        newer_part_of_the_snapshot,
        newer_tail,
        newer_worker,
        newer_settings,
        newer_command,
        unknown_command,
    ],
)
async def test_a_runner_leaves_newer_data_as_it_is(bench, write):
    await write(bench)
    before = await everything(bench)
    with pytest.raises(NewerFormatError, match="newer release"):
        await bench.drain()
    assert await everything(bench) == before


async def test_a_worker_says_what_waits_and_runs_its_other_streams(bench, caplog):
    await newer_snapshot(bench)
    before = await everything(bench)
    other = Bench(bench.connection, name="other")
    await other.send(VALUES[:10])
    stop = asyncio.Event()
    running = asyncio.create_task(Worker(bench.connection, KEEP_ALL).run(stop))
    try:
        async with asyncio.timeout(120):
            while not (caplog.text and (await other.record()).count("processed")):  # noqa: ASYNC110
                await asyncio.sleep(0.02)
    finally:
        stop.set()
        await running
    assert "s waits for a newer worker" in caplog.text
    assert "Traceback" not in caplog.text
    assert await everything(bench) == before


async def test_a_newer_workers_stream_is_not_claimed_expired_changed_or_exported(bench):
    await newer_worker(bench)
    before = await everything(bench)
    epoch = (await bench.record()).fields["epoch"]
    for attempt in (bench.runner, lambda: bench.configure(seed=1), lambda: exported(bench)):
        with pytest.raises(NewerFormatError, match="newer release"):
            await attempt()
    await retention.expire(bench.connection, "s", Retention(-60, 1, 1), None)
    assert await everything(bench) == before
    assert (await bench.record()).fields["epoch"] == epoch


async def test_newer_points_are_refused_to_readers(bench):
    notice = Notice([7], 1.0, (await bench.points())[:1]).encode()
    assert Notice.decode(notice).points
    assert Notice.decode(notice.replace(OURS, THEIRS)) == Notice([7], 1.0)
    await newer_tail(bench)
    with pytest.raises(NewerFormatError, match="newer release"):
        await bench.points()


def made_newer(frame, part):
    """The frame with newer content, if it is of this part."""
    if part == "file":
        return frame[:8] + bytes([NEWER]) + frame[9:]
    state = codec.load(frame[4:])
    if state["part"] != part:
        return frame
    for at, argument in enumerate(state["arguments"]):
        if isinstance(argument, np.ndarray):
            data = argument.tobytes().replace(OURS, THEIRS)
            data = data.replace(codec.MAGIC + bytes([FORMAT]), codec.MAGIC + bytes([NEWER]))
            state["arguments"][at] = np.frombuffer(data, np.uint8)
    body = codec.dump(state)
    return struct.pack("<I", len(body)) + body


@pytest.mark.parametrize("part", ["file", "snapshot", "entry", "tail", "page"])
async def test_an_export_with_anything_newer_is_refused_whole(bench, server, part):
    await bench.intake.command("s", {"do": "freeze"})
    frames = [made_newer(frame, part) for frame in await exported(bench)]
    with pytest.raises(NewerFormatError, match="newer release"):
        await import_(bench.connection, "copy", frames)
    assert server.client.keys("*copy*") == []


async def test_a_stream_of_format_1_is_migrated_by_its_import_and_its_first_worker(connection):
    await import_(connection, "s", [cases.files(1)["nearest.export"]])
    bench = Bench(connection)
    for kind in ("pages", "summaries", "tail"):
        for _, fields in await raw(bench, "XRANGE", kind, "-", "+"):
            assert orjson.loads(fields[b"data"].partition(b"\n")[0])["format"] == FORMAT
    assert (await raw(bench, "GET", "snapshot"))[4] == 1
    await bench.runner()
    assert (await raw(bench, "GET", "snapshot"))[4] == FORMAT
    assert (await streams.get(connection, "s")).format == FORMAT
    assert (await bench.points()).seq.tolist() == list(range(1, 601))


@pytest.mark.parametrize("marker", [None, "1", str(FORMAT)])
async def test_a_marker_is_raised_so_that_earlier_releases_refuse_it(connection, server, marker):
    if marker:
        server.client.set(keys.FORMAT_KEY, marker)
    await health.prepare(connection)
    assert server.client.get(keys.FORMAT_KEY) == str(FORMAT)


@pytest.mark.parametrize(
    ("marker", "reason"), [(str(NEWER), "newer release"), ("x", "not a format")]
)
async def test_any_other_marker_is_refused_and_kept(connection, server, tmp_path, marker, reason):
    server.client.set(keys.FORMAT_KEY, marker)
    with pytest.raises(StoreError, match=reason):
        await health.prepare(connection)
    assert server.client.get(keys.FORMAT_KEY) == marker

    (tmp_path / "FORMAT").write_text(marker)
    with pytest.raises(StoreError, match=reason):
        DataFolder(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == [marker]
