"""One file: what goes in comes out, for us and for other readers."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.history.streams import CHANNELS, START, assert_same, random_points
from topostream.history import layout, parquet
from topostream.history.address import backend_at
from topostream.history.columns import reading_names
from topostream.schema.points import Columns
from topostream.store import pages

AWKWARD = (
    *("temp", "Temp", "TEMP", "seq", "Score", "date", "stream", "time", "a.b", "a b", 'q"t'),
    *("*", "^a.*$", "expected:temp", "value:Temp", "map:oving:x", "nul\0", "nul_", "température"),
)
DAY = 86_400


def encoded(runs):
    return parquet.encode(parquet.Content(runs, np.empty(0, pages.INDEX), []))


def decoded(data, last):
    reader = parquet.Reader(pa.BufferReader(data))
    runs = []
    while (reached := int(runs[-1].seq[-1]) if runs else 0) < last:
        runs += reader.group_with(reached + 1)
    return runs


names = st.lists(st.sampled_from(["oving", "cmds", "esn"]), unique=True).map(tuple)


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.integers(1, 500), st.integers(0, 2), names, names), min_size=1, max_size=4
    )
)
def test_points_come_back_exactly_as_their_columns_change(shapes):
    runs = []
    width = 1
    count = 0
    for n, added, maps, parts in shapes:
        width += added
        runs.append(random_points(Columns(AWKWARD[:width], maps, parts), count + 1, np.arange(n)))
        count += n
    with pytest.MonkeyPatch.context() as patched:
        patched.setattr(parquet, "_GROUP_BYTES", 0)
        assert_same(decoded(encoded(runs), count), runs)


def test_extreme_values_and_times_are_kept(tmp_path):
    t = np.array([np.nan, -9e10, 9e10, 0, START + 0.123456789])
    run = random_points(Columns(CHANNELS[:1], (), ()), 1, t)
    run.records["values"][:, 0] = [np.inf, -0.0, 0.0, 5e-324, 1.7e308]
    assert_same(decoded(encoded([run]), 5), [run])
    (tmp_path / "a.parquet").write_bytes(encoded([run]))
    time = pd.read_parquet(tmp_path / "a.parquet")["time"]
    assert time.isna().tolist() == [True, True, True, False, False]
    assert time[4] == pd.Timestamp("2025-01-01 00:00:00.123457Z")


def test_every_reader_tells_awkward_channels_apart(tmp_path):
    run = random_points(Columns(AWKWARD, ("oving",), ("level",)), 1, START + np.arange(50))
    path = tmp_path / layout.path_of("a:b.c", "0a", 20_089, 1, "0b")
    path.parent.mkdir(parents=True)
    path.write_bytes(encoded([run]))
    readings = reading_names(AWKWARD)
    assert readings[:4] == ["temp", "value:Temp", "value:TEMP:2", "value:seq"]
    for table in (
        pd.read_parquet(tmp_path),
        pl.read_parquet(tmp_path).to_pandas(),
        duckdb.sql(f"FROM '{tmp_path}/**/*.parquet'").df(),
    ):
        np.testing.assert_array_equal(table[readings].to_numpy(float), run.records["values"])
        assert table["seq"].tolist() == run.seq.tolist()
        assert set(table["stream"]) == {"a:b.c"}
        assert str(table["date"][0]).startswith("2025-01-01")
        blamed = [AWKWARD[at] if at >= 0 else "" for at in run.records["blamed"][:, 0]]
        assert table["blamed:1"].fillna("").tolist() == blamed


@given(st.lists(st.text("aA:2*^\0_", max_size=3) | st.sampled_from(AWKWARD), unique=True))
def test_a_channels_column_is_its_own_and_never_changes(channels):
    found = reading_names(channels)
    assert len({name.lower() for name in found}) == len(channels)
    assert reading_names(channels[:-1]) == found[:-1]


@pytest.mark.parametrize(
    ("days", "expected"),
    [
        ([5] * 10 + [6] * 300, (10, True)),
        ([5] * 10 + [6] * 100, (10, False)),
        ([5] * 10 + [9999] + [5] * 300, (311, False)),
        ([5] * 10 + [6] * 20 + [0] + [6] * 300, (10, True)),
        ([4] * 300, (0, True)),
        (np.arange(5 * 24, 100 * 24) // 24, (92 * 24, False)),
    ],
    ids=["midnight", "too soon to tell", "stray", "stray after midnight", "set back", "hourly"],
)
def test_a_file_ends_where_a_day_of_points_begins(days, expected):
    assert layout.day_end(np.array(days), 5, 256) == expected


@pytest.mark.parametrize(
    "address",
    ["gs://a/b", "s3://", "s3://key:s3cret@a/b", "s3://k:s3/cret@a", "s3://a?secret=s3cret"],
)
def test_a_bad_address_is_refused_without_its_secrets(address):
    with pytest.raises(ValueError, match=r"s3://|S3") as refusal:
        backend_at(address)
    assert "cret" not in str(refusal.value).replace("'secret'", "")


@given(
    st.lists(st.tuples(st.sampled_from([0, 1, 2, 9, np.nan]), st.integers(1, 12)), min_size=1),
    st.integers(1, 6),
    st.integers(1, 8),
    st.sampled_from([None, 0, 1]),
    st.integers(0, 5),
)
def test_the_pages_that_are_read_end_a_day_where_all_would(runs, page, window, day, after):
    t = np.concatenate([np.full(length, DAY * number, float) for number, length in runs])
    after = min(after, page - 1, len(t) - 1)
    groups = np.split(np.arange(len(t)), range(page, len(t), page))
    records = [(rows[0] + 1, rows[-1] + 1, t[rows].min(), t[rows].max(), 0) for rows in groups]
    index = np.array(records, pages.INDEX)
    last = index["last"][layout.pages_to_read(index, after, day, window) - 1]
    days = layout.days_of(t, 0)
    day = layout.opening_day(days[after:]) if day is None else day
    assert layout.day_end(days[after:last], day, window) == layout.day_end(
        days[after:], day, window
    )


def test_pages_well_into_the_next_day_are_not_read():
    index = np.array(
        [(n + 1, n + 100, n * 86.4, (n + 99) * 86.4, 0) for n in range(0, 3000, 100)], pages.INDEX
    )
    assert layout.pages_to_read(index, 0, None, 256) == 13
    assert layout.pages_to_read(index[10:], 1000, 0, 256) == 3
