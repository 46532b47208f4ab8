"""A stream that is mostly in files answers as one that is all in Redis."""

import shutil

import numpy as np
import pandas as pd
import pytest

from tests.history.streams import CHANNELS, START, USUAL, Stream, assert_same, seqs_in
from topostream.history.errors import DamagedFileError, HistoryError
from topostream.schema.points import Columns
from topostream.store import catalogue, cleanup, history_store, overview, streams, transfer
from topostream.store import points as stored_points
from topostream.store.errors import StoreError
from topostream.store.points import Selection

pytestmark = pytest.mark.anyio
SMALL_FILES = 700_000


@pytest.fixture
async def twins(stored):
    """The same five days twice, with columns that change and times that are wild or go back."""
    t = START + 20.0 * np.arange(21_000)
    t[[0, 123, 9000]] = [4e9, -9e10, np.nan]
    t[15_000:] -= 100_000
    pair = Stream(stored, "filed"), Stream(stored, "plain")
    wider = Columns(CHANNELS[:5], ("cmds", "oving"), ("level", "stuck"))
    for stream in pair:
        for rows in np.split(np.arange(len(t)), [100, 700, 6000, 6001, 14_000, 20_000]):
            await stream.add(len(rows), USUAL if rows[0] < 6000 else wider, t[rows])
            if stream is pair[0] and stream.count <= 20_000:
                await stream.archive(SMALL_FILES)
    return *pair, t


def selections(t, count):
    rng = np.random.default_rng(0)
    yield Selection()
    for _ in range(count):
        after, until = sorted(rng.integers(0, len(t) + 50, 2).tolist())
        start, end = (None if rng.random() < 0.4 else time for time in sorted(rng.choice(t, 2)))
        yield (
            Selection(after, until, start, end)
            if rng.random() < 0.5
            else Selection(0, 10**9, start, end)
        )


async def test_any_selection_finds_the_same_points(twins, folder):
    filed, plain, t = twins
    found = await filed.catalogue()
    assert len(found.files) > 5
    assert (await catalogue.usage(filed.connection, ["filed"]))["filed"].memory < 400_000
    assert seqs_in(folder) == list(range(1, found.archived + 1))
    assert_same(await filed.read(), filed.runs)
    for number, selection in enumerate(selections(t, 30)):
        limit = (1, 300, 5000)[number % 3]
        assert_same(
            await stored_points.scan(filed.connection, "filed", selection, limit),
            await stored_points.scan(plain.connection, "plain", selection, limit),
        )


@pytest.mark.parametrize(
    ("exact_bytes", "budget"), [(10**9, 50), (0, 50), (0, 4)], ids=["points", "pages", "granules"]
)
async def test_any_overview_has_the_same_buckets(twins, monkeypatch, exact_bytes, budget):
    filed, plain, t = twins
    monkeypatch.setattr(overview, "_EXACT_BYTES", exact_bytes)
    everything = await plain.points()
    for selection in selections(t, 12):
        ours = await overview.read(filed.connection, "filed", selection, budget)
        theirs = await overview.read(plain.connection, "plain", selection, budget)
        selected = selection.of(everything)
        if not len(selected):
            assert ours is theirs is None
            continue
        assert ours.samples == theirs.samples == len(selected)
        assert len(ours.lows) <= budget
        assert_same([ours.highs, ours.peaks], [theirs.highs, theirs.peaks])
        width = len(ours.lows.columns.channels)
        for low, other, high in zip(
            ours.lows.records, theirs.lows.records, ours.highs.records, strict=True
        ):
            assert low["seq"] == other["seq"]
            np.testing.assert_allclose(low["expected"], other["expected"], atol=1e-12)
            inside = selected.records[(selected.seq >= low["seq"]) & (selected.seq <= high["seq"])]
            if len(inside) > 1000 and inside["seq"][0] > 6000:
                mean = np.nanmean(inside["expected"], axis=0)
                np.testing.assert_allclose(low["expected"], mean, atol=3e-3)
            np.testing.assert_array_equal(low["values"], np.fmin.reduce(inside["values"])[:width])
            np.testing.assert_array_equal(high["values"], np.fmax.reduce(inside["values"])[:width])


async def test_pages_that_leave_redis_during_an_overview_are_still_in_it(stored, monkeypatch):
    stream = Stream(stored)
    await stream.add(3000)
    monkeypatch.setattr(overview, "_EXACT_BYTES", 0)
    before = await overview.read(stored, "s", Selection(), 5)
    read_summaries = stored_points.read_summaries

    async def too_late(*arguments):
        await stream.archive()
        return await read_summaries(*arguments)

    monkeypatch.setattr(stored_points, "read_summaries", too_late)
    after = await overview.read(stored, "s", Selection(), 5)
    assert (await stream.catalogue()).files
    assert_same([after.lows, after.highs, after.peaks], [before.lows, before.highs, before.peaks])


async def test_points_are_filed_under_their_own_date_and_few_are_merged(stored, folder):
    stream = Stream(stored)
    for _ in range(20):
        await stream.add(300, t=START + 86_000 + 40.0 * (stream.count + np.arange(300)))
        await stream.archive()
    table = pd.read_parquet(folder)
    assert (table["time"].dt.strftime("%Y-%m-%d") == table["date"].astype(str)).all()
    assert len(list(folder.glob("**/*.parquet"))) == table["date"].nunique() == 4


@pytest.mark.parametrize("kind", ["daily", "random", "none"])
async def test_slow_and_senseless_times_make_one_file(stored, folder, kind):
    t = {
        "daily": START + 86_400.0 * np.arange(2000),
        "random": np.random.default_rng(0).uniform(-9e10, 9e10, 2000),
        "none": np.full(2000, np.nan),
    }[kind]
    stream = Stream(stored)
    for part in np.split(t, 4):
        await stream.add(len(part), t=part)
        await stream.archive()
    assert len((await stream.catalogue()).files) <= (2 if kind == "random" else 1)
    assert len(seqs_in(folder)) > 1500
    assert_same(await stream.read(), stream.runs)


async def exported(connection, name):
    return [frame async for frame in transfer.export(connection, name)]


async def imported(connection, name, frames, between=None):
    async def chunks():
        for frame in frames:
            yield frame
            if between:
                await between()

    async def admit(_):
        await streams.register(connection, name, 100)

    await transfer.import_(connection, name, chunks(), admit)
    return Stream(connection, name)


async def test_an_export_has_the_same_pages_and_is_imported_past_redis(twins, server, folder):
    filed, _, _ = twins
    connection = filed.connection
    frames = await exported(connection, "filed")
    assert len(frames) == len(await exported(connection, "plain"))
    await cleanup.delete_stream(connection, "plain")
    most = []

    async def measure():
        most.append(len((await catalogue.read(connection, "copy")).pages) if most else 0)

    server.client.config_set("maxmemory", "8mb")
    try:
        copy = await imported(connection, "copy", frames, measure)
    finally:
        server.client.config_set("maxmemory", 0)
    assert max(most) < 25 < 75 < len(frames)
    assert_same(await copy.read(), filed.runs)

    with pytest.raises(ValueError, match="cut short"):
        await imported(connection, "cut", frames[:-1])
    assert sorted(path.name for path in folder.glob("stream=*")) == ["stream=copy", "stream=filed"]


async def test_an_import_with_a_gap_just_after_midnight_is_archived_past_it(stored):
    stream = Stream(stored)
    await stream.add(2048, t=START - 500 + np.arange(2048))
    frames = await exported(stored, "s")
    del frames[-7]
    copy = await imported(stored, "copy", frames)
    await copy.archive()
    assert (await copy.catalogue()).archived == 2048
    assert (await copy.points()).seq.tolist() == [*range(1, 513), *range(769, 2049)]


async def test_a_stream_made_again_has_none_of_its_old_points(stored, folder):
    old = Stream(stored)
    await old.add(1000)
    await old.archive()
    await old.read()
    # As if the API had died before it removed the files.
    await streams.delete(stored, "s")
    new = Stream(stored, seed=1)
    await new.add(600)
    await new.archive()
    assert_same(await new.read(), new.runs)
    await cleanup.remove_deleted(stored, range(256))
    assert seqs_in(folder) == list(range(1, 513))
    await cleanup.delete_stream(stored, "s")
    assert list(folder.glob("stream=*")) == []


async def test_a_damaged_file_is_named_and_a_removed_one_is_a_gap(stored, folder):
    stream = Stream(stored)
    await stream.add(3000, step=86.4)
    await stream.archive()
    first, second, third = (folder / file.path for file in (await stream.catalogue()).files)
    data = bytearray(second.read_bytes())
    data[5000] ^= 1
    second.write_bytes(data)
    with pytest.raises(DamagedFileError, match=second.name):
        await stream.read()
    second.unlink()
    assert (await stream.points()).seq.tolist() == [*range(1, 1001), *range(2001, 3001)]
    assert (await overview.read(stored, "s", Selection(), 10)).samples == 2000
    third.write_bytes(first.read_bytes()[:-1])
    await stream.add(600, t=np.full(600, START + 2.5 * 86_400))
    await stream.archive()
    assert len((await stream.catalogue()).files) == 4


async def test_another_folder_is_not_taken_for_an_empty_history(stored, folder, tmp_path):
    stream = Stream(stored)
    await stream.add(1000)
    await stream.archive()
    await stream.add(1000)
    folder.rename(tmp_path / "unmounted")
    for attempt in (stream.read, stream.archive):
        with pytest.raises(HistoryError, match="not the history store"):
            await attempt()
    assert not folder.exists()
    with pytest.raises(StoreError, match="give that as --history"):
        await history_store.attach(stored, "")

    shutil.copytree(tmp_path / "unmounted", tmp_path / "moved")
    stored.history.close()
    await history_store.attach(stored, str(tmp_path / "moved"))
    assert_same(await stream.read(), stream.runs)

    await history_store.attach(stored, "off")
    await history_store.attach(stored, "")
    assert (await stream.points()).seq.tolist() == list(range(769, 2001))
    assert seqs_in(tmp_path / "moved") == list(range(1, 769))
