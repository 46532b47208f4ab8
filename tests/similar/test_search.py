"""Planted repeats are found, in a history that is read whole and in one that is only screened."""

import asyncio
import itertools
import threading
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.history.streams import START, USUAL, Stream
from tests.similar.planted import Stored, background, offsets, plant
from topostream.history.parquet import Reader
from topostream.schema.points import Columns
from topostream.similarity import measure
from topostream.similarity.measure import Measure
from topostream.similarity.search import SampleSearch, Span, telling_channels
from topostream.similarity.series import Readings
from topostream.store import points as stored_points
from topostream.store import readings, similar
from topostream.store.points import Selection

pytestmark = [pytest.mark.anyio, pytest.mark.filterwarnings("error::RuntimeWarning")]


def assert_apart(found, start, length):
    spans = sorted([(match.start, match.end) for match in found.matches])
    spans = sorted([*spans, (START + start, START + start + length - 1)])
    assert all(a[1] < b[0] for a, b in itertools.pairwise(spans))
    distances = [match.distance for match in found.matches]
    assert distances == sorted(distances)


async def planted(connection, n, channels, events, periods):
    """Each event has the query, a repeat with no readings for a fifth of it, one with no samples
    for a fifth, a whole one, and two decoys: upside down, and on the next channel."""
    values = background(n, channels, periods=periods)
    kept = np.ones(n, bool)
    rng = np.random.default_rng(0)
    order = rng.permutation(np.repeat(np.arange(len(events)), 6))
    room = np.array([1.4 * events[number][1] for number in order])
    spare = (n - room.sum()) / len(order)
    places = np.cumsum(room + spare) - 0.85 * room - spare * rng.uniform(0.4, 0.6, len(order))
    cases = []
    for number, (shape, length) in enumerate(events):
        starts = rng.permutation(places[order == number].astype(int)).tolist()
        plant(values, number, shape, starts[:4], length)
        plant(values, number, "dip", starts[4:5], length)
        plant(values, channels - 1, shape, starts[5:], length)
        values[starts[1] + length // 2 :][: length // 5, number] = np.nan
        kept[starts[2] + length // 4 :][: length // 5] = False
        cases.append((number, length, starts[:4]))
    t = START + np.arange(n)
    return await Stored(connection).fill(values[kept], t[kept], archived=0.7), cases


async def assert_found(stream, cases):
    for channel, length, starts in cases:
        found = await stream.similar(starts[0], length)
        assert max(offsets(found, starts[1:])) <= max(2, length / 10), (channel, found)
        assert found.matches[2].distance < 0.5
        assert found.channels[0].name == f"c{channel}"
        assert_apart(found, starts[0], length)


async def test_repeats_on_one_of_many_channels_are_found_in_a_short_history(stored):
    events = [("step", 5), ("ringing", 45), ("burst", 200), ("bump", 700)]
    await assert_found(*await planted(stored, 14_000, 24, events, (9000, 3100)))


async def test_a_long_history_is_screened_and_not_read(stored, monkeypatch):
    events = [("bump", 20), ("step", 150), ("ringing", 900), ("burst", 4500), ("bump", 9000)]
    stream, cases = await planted(stored, 260_000, 12, events, (86_400, 28_800))
    catalogue = await stored_points.locate(stored, "s", Selection())
    assert len(catalogue.files) > 1
    assert len(catalogue.pages) > 100
    sizes = []
    read = readings.read

    async def counted(*arguments):
        found = await read(*arguments)
        sizes.extend(each.values.size for each in found)
        return found

    monkeypatch.setattr(readings, "read", counted)
    monkeypatch.setattr(Reader, "group_with", lambda *_: pytest.fail("it read whole points"))
    await assert_found(stream, cases)
    assert sum(sizes) / len(cases) < 0.05 * 260_000 * 12


async def test_an_event_that_leaves_no_extreme_is_found_by_its_alarm(stored, monkeypatch):
    monkeypatch.setattr(similar, "_SHORT_SAMPLES", 0)
    values = background(60_000, 2, periods=(7000,))
    values[:, 1] += 5 * np.sin(np.arange(60_000) * 2 * np.pi / 200)
    # Each is where the cycle passes its middle, well inside every page's extremes.
    starts = [8195, 20_395, 41_595, 52_795]
    plant(values, 1, "step", starts, 10, size=3)

    def alarm(records):
        records["score"] = 0.2
        for start in starts:
            records[["score", "outlier"]][start + 2] = (0.9, True)
            records["blamed"][start + 2, 0] = 1

    stream = await Stored(stored).fill(values, archived=0.5, change=alarm)
    assert max(offsets(await stream.similar(starts[0], 10, 4), starts[1:])) <= 1


@pytest.mark.parametrize("short", [0, 10**6])
async def test_an_event_as_long_as_a_swing_that_hides_it_is_found_by_its_errors(
    stored, monkeypatch, short
):
    monkeypatch.setattr(similar, "_SHORT_SAMPLES", short)
    expected = np.sin(2 * np.pi * np.arange(60_000)[:, None] / [5000, 1000])
    values = expected + np.random.default_rng(0).normal(0, 0.05, expected.shape)
    # The first only makes one swing larger. The others fall on other phases.
    starts = [7750, 20_300, 41_550, 52_050]
    plant(values, 1, "bump", starts, 1000, size=1.5)

    def alarm(records):
        records["expected"] = expected
        for start in starts:
            records[["score", "outlier"]][start + 500] = (0.9, True)
            records["blamed"][start + 500, 0] = 1

    stream = await Stored(stored).fill(values, archived=0.5, change=alarm)
    found = await stream.similar(starts[0], 1000)
    assert max(offsets(found, starts[1:])) <= 50
    assert found.matches[2].distance < 0.1 < 0.5 < found.matches[3].distance
    assert [channel.name for channel in found.channels] == ["c1"]


async def test_a_repeat_of_another_size_and_a_little_longer_is_still_near(connection):
    values = background(6000, 5, periods=(2500,))
    for start, length, size in ((700, 60, 4), (2000, 60, 4), (3100, 68, 6.5), (4700, 49, 2.8)):
        plant(values, 2, "step", [start], length, size)
    found = await (await Stored(connection).fill(values)).similar(700, 60)
    assert found.matches[0].start == START + 2000
    assert max(offsets(found, [2000, 3100, 4700])) <= 4
    assert sorted(round(each.end - each.start, -1) for each in found.matches[:3]) == [50, 60, 70]
    assert found.matches[2].distance < 0.5 < found.matches[3].distance


async def test_an_event_is_found_on_any_phase_of_a_swing_as_large_as_itself(connection):
    values = background(9000, 4, periods=(20_000,))
    values[:, 1] += 2 * np.sin(np.arange(9000) * 2 * np.pi / 600)
    starts = [1000, 2950, 4900, 7450]
    plant(values, 1, "ringing", starts, 300)
    found = await (await Stored(connection).fill(values)).similar(starts[0], 300)
    assert max(offsets(found, starts[1:])) <= 5


async def test_without_an_event_the_same_part_of_the_cycle_is_found(connection):
    stream = await Stored(connection).fill(background(6000, 12, periods=(1000,)))
    found = await stream.similar(2130, 120, limit=5)
    assert max(offsets(found, [130, 1130, 3130, 4130, 5130])) <= 40


async def test_named_channels_decide_and_wild_readings_and_times_do_not(connection):
    values = background(4000, 3, periods=(9000,))
    values[:, 0] += 1e9
    plant(values, 0, "bump", [500, 1500], 60)
    plant(values, 1, "ringing", [500, 2500], 60)
    values[3000] = 1e308
    values[:, 2] = np.nan
    t = START + np.arange(4000)
    t[1530] = 0
    t[3500] = START + 520
    stream = await Stored(connection).fill(values, t)
    for channel, start in (("c0", 1500), ("c1", 2500)):
        found = await stream.similar(500, 60, channels=[channel])
        assert (found.first_seq, found.last_seq) == (501, 560)
        assert offsets(found, [start]) <= [1]
    assert (await stream.similar(500, 60, channels=["c2"])).matches == []
    assert (await stream.similar(0, 4000)).matches == []


async def test_the_computing_is_off_the_event_loop(connection, monkeypatch):
    stream = await Stored(connection).fill(background(1000, 2))
    loop = asyncio.get_running_loop()
    distances = Measure.distances
    turns = []

    def after_a_turn_of_the_loop(*arguments):
        turned = threading.Event()
        loop.call_soon_threadsafe(turned.set)
        turns.append(turned.wait(60))
        return distances(*arguments)

    monkeypatch.setattr(Measure, "distances", after_a_turn_of_the_loop)
    await stream.similar(100, 50)
    assert set(turns) == {True}


async def test_readings_are_the_points_own_across_files_and_added_channels(stored):
    stream = Stream(stored)
    await stream.add(700)
    await stream.add(600, Columns((*USUAL.channels, "c3"), (), ()))
    await stream.archive(file_bytes=60_000)
    await stream.add(300, Columns((*USUAL.channels, "c3", "c4"), (), ()))
    location = await stored_points.locate(stored, "s", Selection())
    expected = np.full((1600, 5), np.nan)
    for run in stream.runs:
        expected[run.seq - 1, : len(run.columns.channels)] = run.records["values"]
    spans = [Span(1, 1600), Span(690, 710), Span(1590, 1700)]
    found = await readings.read(stored, "s", location.files, spans, [4, 0, 3])
    for (first, last), each in zip(spans, found, strict=True):
        np.testing.assert_array_equal(each.values, expected[first - 1 : last, [4, 0, 3]])
    (errors,) = await readings.read(stored, "s", location.files, spans[:1], [3, 0], errors=True)
    for run in stream.runs:
        wanted = run.records["values"] - run.records["expected"]
        np.testing.assert_array_equal(errors.values[run.seq - 1, 1], wanted[:, 0])
    assert np.isnan(errors.values[:700, 0]).all()
    envelopes = await readings.envelopes(stored, "s", location, 1)
    highs = np.fmax.reduceat(expected, envelopes.first - 1)
    np.testing.assert_array_equal(envelopes.high, highs)


async def test_a_footer_is_parsed_once_unless_the_file_grows(stored):
    stream = Stream(stored)
    await stream.add(600)
    await stream.archive()
    (file,) = (await stored_points.locate(stored, "s", Selection())).files
    with stored.history.backend.open(file.path) as opened:
        footer = Reader(opened).footer
        assert Reader(opened, footer=footer).footer is footer
        stale = replace(footer, size=footer.size - 1, metadata=None)
        assert len(Reader(opened, footer=stale).readings(1, 50, [0])) == 50


@given(st.integers(1, 90), st.integers(0, 100))
def test_sliding_by_blocks_is_plain_correlation(length, extra):
    rng = np.random.default_rng(length)
    series = rng.normal(size=length + extra)
    kernels = rng.normal(size=(2, length))
    for found, kernel in zip(measure._correlate(series, *kernels), kernels, strict=True):
        np.testing.assert_allclose(found, np.correlate(series, kernel), atol=1e-9)


@given(
    arrays(float, (40, 2), elements=st.floats(allow_infinity=False) | st.just(np.nan)),
    arrays(float, 40, elements=st.sampled_from([1, 1, 1, 0, -5, 0.01, 1e9])),
    st.integers(1, 30),
    st.integers(1, 10),
)
def test_any_readings_give_distances_from_0_to_2_and_no_overlap(values, steps, first, length):
    around = Readings(np.arange(1, 41), np.cumsum(steps), values)
    query = Span(first, first + length - 1)
    search = SampleSearch(around, query, timed=True)
    if len(channels := telling_channels(search.measure)):
        found = search.candidates([around.of_channels(channels)], channels, 3)
        assert ((found.distance >= 0) & (found.distance <= 2 + 1e-9)).all()
        spans = sorted([query, *found.nearest(40, query).spans])
        assert all(a.last < b.first for a, b in itertools.pairwise(spans))
