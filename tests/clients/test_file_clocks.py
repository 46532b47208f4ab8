"""Clocks that were not set, rows written late, and dates with no year."""

from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.clients.recordings import START, load
from topostream_client.files import FileError
from topostream_client.files.order import put_in_order

SET = [f"2025-06-02 10:0{i}:00" for i in range(3)]


def table(times, name="time"):
    return f"{name},a,b\n" + "".join(f"{t},{i}.5,7\n" for i, t in enumerate(times))


def epoch(*fields):
    return datetime(*fields, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "day", ["1970-01-01", "1969-12-31", "1970-03-09", "1980-01-06", "2000-01-01", "2016-01-01"]
)
def test_rows_from_before_the_clock_was_set_are_skipped(day):
    unset = [f"{day} 19:00:05", f"{day} 19:01:05"]
    found = load(table([*unset, *SET[:2], unset[0], SET[2]]), timezone="Europe/Oslo")
    assert found.values[:, 0].tolist() == [2.5, 3.5, 5.5]
    assert "3 rows skipped: written before the clock was set (first: line 2)" in found.notes
    assert len(load(table(unset + SET), as_written=True).t) == 5


@pytest.mark.parametrize("unit", [1, 1000])
@pytest.mark.parametrize("early", [2, 9])
def test_an_unset_clock_as_small_epoch_numbers(unit, early):
    times = [*range(5, 60 * early, 60), *range(START, START + 240, 60)]
    assert load(table([t * unit for t in times])).t.tolist() == times[early:]


def test_an_unset_clock_in_a_long_table():
    rows = (f"{t},{tag},1\n" for t in ["1970-01-01 00:00:09", *SET] for tag in "ab")
    assert len(load("time,tag,value\n" + "".join(rows)).t) == 3


@pytest.mark.parametrize(
    "times",
    [
        [f"{year}-01-01" for year in range(1960, 2030, 10)],
        [f"{year}-{month:02}-01" for year in range(1969, 2003) for month in range(1, 13)],
        ["2019-07-01 10:00:00", "2019-07-01 10:01:00", *SET],
        ["2020-01-01 00:00:00", "2020-01-20 00:00:00", *SET],
    ],
)
def test_old_data_is_no_unset_clock(times):
    assert len(load(table(times)).t) == len(times)


def test_a_clock_that_was_never_set_is_pointed_out():
    assert "was the clock ever set" in load(table(["1970-01-01 00:00:05"] * 2)).notes


@pytest.mark.parametrize(
    "minutes",
    [
        [0, 1, 5, 2, 6, 3, 7, 4, 8, 9],
        [0, 1, 2, 7, 8, 3, 4, 9, 10, 5, 6, 11],
        [0, 1, 2, 6, 7, 8, 9, 3, 4, 5],
        [5, 6, 7, 8, 9, 0, 1, 2, 3, 4],
        [9, 8, 4, 7, 6, 5, 3, 2, 1, 0],
    ],
)
def test_late_rows_are_sorted(minutes):
    text = table([START + 60 * minute for minute in minutes])
    found = load(text)
    assert found.t.tolist() == [START + 60 * minute for minute in sorted(minutes)]
    assert found.values[:, 0].tolist() == (np.argsort(minutes) + 0.5).tolist()
    assert "out of order, sorted by time" in found.notes
    assert (np.diff(load(text, as_written=True).t) < 0).any()


@pytest.mark.parametrize("again", [[2, 3, 4, 5], [2.2, 3.2, 4.2, 5.2]])
def test_rows_stay_where_the_clock_was_set_back(again):
    found = load(table([START + 600 * i for i in [0, 1, 2, 3, 4, *again, 7, 6, 8]]))
    assert found.values[:, 0].tolist() == [i + 0.5 for i in [*range(9), 10, 9, 11]]
    assert "1 step back in time, left in place (line 7)" in found.notes


def test_rows_that_two_joined_exports_share_come_once():
    rows = table(range(START, START + 8)).splitlines(keepends=True)
    found = load("".join(rows[:7] + rows[3:]))
    assert found.t.tolist() == list(range(START, START + 8))
    assert "4 rows skipped: the same as an earlier one" in found.notes


@settings(max_examples=60)
@given(st.lists(st.integers(0, 30) | st.none(), max_size=30))
def test_ordering_loses_no_row_and_goes_back_only_where_it_says(times):
    t = np.array([0, *times], np.float64)
    order = put_in_order(t, np.arange(len(t)))
    assert sorted(order.rows) == list(range(len(t)))
    known = t[order.rows][~np.isnan(t[order.rows])]
    assert np.sum(np.diff(known) < 0) <= len(order.turns)


@pytest.mark.parametrize(
    "times",
    [
        " 12/31  23:00:00| 12/31  24:00:00| 01/01  01:00:00",
        "Dec 31 23:00:00|Jan  1 00:00:00|Jan  1 01:00:00",
        "31.12. 23:00|31.12. 24:00|01.01. 01:00",
        "31-Dec 11:00 PM|01-Jan 12:00 AM|01-Jan 01:00 AM",
        "12-31 23:00:00.000|01-01 00:00:00.000|01-01 01:00:00.000",
        "31/12,23:00|31/12,24:00|01/01,01:00",
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_dates_with_no_year_need_one_and_pass_new_year(times, step):
    text = table(times.split("|")[::step], "Date,Time" if "," in times else "Date/Time")
    with pytest.raises(FileError, match=r"no year.*--year"):
        load(text)
    found = load(text, year=2023 if step == 1 else 2024)
    assert found.t.tolist() == [epoch(2024, 1, 1) + 3600 * i for i in (-1, 0, 1)]


def test_days_that_follow_each_other_settle_the_order():
    assert load(table(["03/04 23:00", "04/04 00:00"]), year=2025).t[1] == epoch(2025, 4, 4)
    assert load(table(["03/04 23:00", "03/05 00:00"]), year=2025).t[1] == epoch(2025, 3, 5)
    with pytest.raises(FileError, match="--dates"):
        load(table(["03/04 22:00", "03/04 23:00"]), year=2025)


def test_the_end_of_february():
    text = table(["02/28 23:00", "02/28 24:00", "03/01 01:00"])
    assert np.diff(load(text, year=2025).t).tolist() == [3600, 3600]
    assert np.diff(load(text, year=2024).t).tolist() == [3600, 90_000]
    with pytest.raises(FileError, match="29 February"):
        load(table(["02/28 23:00", "02/29 01:00"]), year=2025)


def test_a_pattern_with_no_year_and_hour_24():
    text = table(["d001 23:24:00", "d001 24:00:00"])
    with pytest.raises(FileError, match="--year"):
        load(text, time_format="d%j %H:%M:%S")
    found = load(text, time_format="d%j %H:%M:%S", year=2025)
    assert found.t.tolist() == [epoch(2025, 1, 1, 23, 24), epoch(2025, 1, 2)]


def test_columns_of_month_day_and_hour_with_a_year():
    text = table(["1,31,23", "1,31,24"], "Month,Day,Hour")
    assert "--year" in load(text).notes
    found = load(text, year=2025)
    assert found.t.tolist() == [epoch(2025, 1, 31, 23), epoch(2025, 2, 1)]


@pytest.mark.parametrize("end", ["2025-01-31T24:00:00Z", "31.01.2025 24:00", "20250131 2400"])
def test_the_end_of_a_day(end):
    assert load(table([end, end])).t[0] == epoch(2025, 2, 1)
