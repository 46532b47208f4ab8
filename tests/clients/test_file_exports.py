"""Exports that are easily misread: scaled units, quality, stacked headers and repeated ones."""

import io
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.clients.recordings import load
from topostream.schema.unavailable import is_unavailable
from topostream_client.files import FileError, TooLargeError, read, table

NAN = np.nan
FIRST = datetime(2024, 5, 21, 6, tzinfo=UTC)
T0 = FIRST.timestamp()


def at(minutes, form="%Y-%m-%d %H:%M:%S"):
    return f"{FIRST + timedelta(minutes=minutes):{form}}"


def lines(*rows):
    return "".join(f"{row}\n" for row in rows)


def timed(header, rows, separator=","):
    return lines(header, *(f"{at(i)}{separator}{row}" for i, row in enumerate(rows)))


def same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("cells", "values", "unit"),
    [
        ("1.1 kW|640 W|2 MW", [1100, 640, 2e6], "W"),
        ("800 mW|1.5 W|0.002 MW", [800, 1500, 2e6], "mW"),
        ("512 B|1.5 KiB|2 MiB", [512, 1536, 2**21], "B"),
        ("900 kB/s|1.2 MB/s|1 GB/s", [900, 1200, 1e6], "kB/s"),
        ("950 kbps|1.5 Mbps|2 Mb/s", [950, 1500, 2000], "kbps"),
        ("850 ms|1.2 s|1.5 mins|2 hours", [850, 1200, 90_000, 7.2e6], "ms"),
        ("740 µs|1.3 ms|2 us", [740, 1300, 2], "µs"),
        ("980 mbar|1.02 bar|99 kPa", [980, 1020, 990], "mbar"),
        ("950mV|1.1V|0 V", [950, 1100, 0], "mV"),
        ("999 Wh|1.5\xa0kWh|2 KWH", [999, 1500, 2000], "Wh"),
        ("900 m|1.2 km|50 cm", [90_000, 120_000, 50], "cm"),
        ("900 L|1.2 m³|1 L", [900, 1200, 1], "L"),
        ("820 Ω|1.2 kΩ|1 MΩ", [820, 1200, 1e6], "Ω"),
        ("1.2 K|950|3.5 Mil|1 Bil", [1200, 950, 3.5e6, 1e9], None),
        ("900 K|1.1 Mil|1.2 M", [9e5, 1.1e6, 1.2e6], None),
        ("1.2k|3.4k|1.1k", [1200, 3400, 1100], None),
        ("0|1.2 K|0", [0, 1200, 0], None),
        ("950 req/s|1.2K req/s|3 req/s", [950, 1200, 3], "req/s"),
        ("$950|$1.2K|-$3", [950, 1200, -3], "$"),
        ("500m|1.5|250m", [0.5, 1.5, 0.25], None),
        ("850|1.2 kW|910", [0.85, 1.2, 0.91], "kW"),
        ("293.1 K|294 K|1200 K", [293.1, 294, 1200], "K"),
        ("293.1 K|294|295 K", [293.1, 294, 295], "K"),
        ("1.2 m|0|1.9", [1.2, 0, 1.9], "m"),
        ("2 m3/h|3 m³/h|4 m3/h", [2, 3, 4], "m3/h"),
        ("20 °C|68 °F|21 °C", [20, NAN, 21], "°C"),
    ],
)
def test_a_column_is_put_in_one_unit(cells, values, unit):
    found = load(timed("time,x", cells.split("|")))
    same(found.values[:, 0], values)
    assert found.units.get("x") == unit
    assert ("another kind" in found.notes) == (NAN in values)


def test_the_headings_unit_wins_and_decimal_commas_are_scaled():
    found = load(timed("Zeit;P [kW]", ["850 W", "1,25 kW", "0,5"], ";"))
    assert (found.values[:, 0].tolist(), found.units) == ([0.85, 1.25, 0.5], {"P [kW]": "kW"})


def test_a_bare_number_far_down_shows_that_k_was_a_thousand(monkeypatch):
    monkeypatch.setattr(table, "_CELLS_AT_ONCE", 100)
    found = load(timed("time,x", ["1.5 K"] * 500 + ["990"]))
    assert found.values[[0, -1], 0].tolist() == [1500, 990]


@pytest.mark.parametrize(("header", "gap"), [("value", " "), ("value,unit", ",")])
def test_each_sensor_of_a_long_table_has_its_own_unit(header, gap):
    rows = [(0, "p", 900, "W"), (0, "c", 20, "°C"), (1, "p", 1.5, "kW"), (1, "c", 21, "°C")]
    found = load(lines(f"time,tag,{header}", *(f"{at(i)},{s},{x}{gap}{u}" for i, s, x, u in rows)))
    assert found.values.tolist() == [[900, 20], [1500, 21]]
    assert found.units == {"p": "W", "c": "°C"}


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(1, 999), st.integers(0, 3)), min_size=2, max_size=8))
def test_any_mix_of_prefixes_keeps_the_quantities(cells):
    prefixes = ["m", "", "k", "M"]
    found = load(timed("time,x", [f"{x} {prefixes[power]}W" for x, power in cells]))
    size = 1000.0 ** prefixes.index(found.units["x"][:-1])
    same(found.values[:, 0] * size, [x * 1000.0**power for x, power in cells])


def history(name, qualities):
    rows = (f"{at(i)},a,{i},{q}\n{at(i)},b,7,{qualities[0]}" for i, q in enumerate(qualities))
    return lines(f"time,tag,value,{name}", *rows)


@pytest.mark.parametrize(
    ("name", "qualities"),
    [
        ("quality", "Good Bad_Stale Good_LocalOverride Uncertain"),
        ("StatusCode", "Good BadNoCommunication Good UncertainLastUsableValue"),
        ("OPCQuality", "192 0 216 24"),
        ("Quality", "192 516 200 64"),
        ("Status", "0xC0 0x08 0xC0 0x18"),
        ("status_code", "0 2147483648 0 0x808A0000"),
        ("Qualität", "gut schlecht gut unsicher"),
        ("quality", "OK FAIL OK ERR"),
        ("IsGood", "True False True False"),
        ("Questionable", "0 1 0 1"),
        ("Quality", "100 0 100 0"),
        ("q", "0 1 0 1"),
        ("OPC code", "192 8 192 0"),
        ("Validity", "1 0 1 2"),
        ("Zustand", "Good Bad Good Bad"),
    ],
)
def test_readings_of_bad_quality_are_missing(name, qualities):
    found = load(history(name, qualities.split()))
    assert found.channels == ["a", "b"]
    same(found.values, [[0, 7], [NAN, 7], [2, 7], [NAN, 7]])
    assert "2 readings of bad quality read as missing (first: line 4" in found.notes


@pytest.mark.parametrize(
    ("name", "qualities"), [("quality", "0 0 0"), ("status", "OK Alarm OK"), ("status", "1 2 3")]
)
def test_other_codes_condemn_nothing(name, qualities):
    assert not np.isnan(load(history(name, qualities.split())).values).any()


def test_unknown_codes_are_pointed_out_and_can_be_explained():
    text = history("quality", ["3", "5", "3"])
    assert "--good 3" in load(text).notes
    same(load(text, good=["3"]).values[:, 0], [0, NAN, 2])


@pytest.mark.parametrize(
    "header", ["time,a,a Quality,b,b Quality", "time,a,Quality,b,Quality", "time,a,a_status,b,b.q"]
)
@pytest.mark.parametrize(("good", "bad"), [("Good", "Bad"), (192, 0)])
def test_a_wide_tables_quality_belongs_to_its_own_column(header, good, bad):
    found = load(timed(header, [f"1,{good},2,{good}", f"0,{bad},3,{good}", f"4,{good},0,{bad}"]))
    assert found.channels == ["a", "b"]
    same(found.values, [[1, 2], [NAN, 3], [4, NAN]])


def test_a_time_a_value_and_a_quality_for_each_tag():
    rows = [f"1.5,Good,{at(0.5)},2.5,Good", f"0,Bad,{at(1.5)},3.5,Good"]
    found = load(timed("a time,a,a quality,b time,b,b quality", rows))
    same(found.values, [[1.5, NAN], [NAN, 2.5], [NAN, NAN], [NAN, 3.5]])


def test_a_products_quality_and_the_airs_are_not_a_readings():
    found = load(timed("time,a,b,air quality,quality", ["1,2,192,Good", "3,4,40,Bad"]))
    assert found.values.tolist() == [[1, 2, 192], [3, 4, 40]]


def test_reactive_power_is_no_quality():
    found = load(
        timed("time,meter,P,Q", [f"m{i % 2},{i},{-70_000 * i}" for i in range(6)]), sensor="meter"
    )
    assert found.channels == ["m0 P", "m0 Q", "m1 P", "m1 Q"]


def test_a_historians_table_with_a_column_for_each_type():
    rows = ["1,,2.5,192", "2,7,,192", "1,,0,0", "2,8,,192"]
    found = load(timed("t_stamp,tagid,intvalue,floatvalue,dataintegrity", rows), sensor="tagid")
    assert found.channels == ["1", "2"]
    same(found.values, [[2.5, NAN], [NAN, 7], [NAN, NAN], [NAN, 8]])


def test_entities_of_text_do_not_hide_those_of_numbers():
    rows = [f"climate.hall,heat,{at(i)}" for i in range(60)] + [f"sensor.a,1.5,{at(0)}"]
    assert load(lines("entity_id,state,last_changed", *rows)).channels == ["sensor.a"]


def test_home_assistants_history_as_its_api_gives_it():
    def state(name, i):
        unit = {"unit_of_measurement": "W"}
        return {"entity_id": name, "state": f"{i}.5", "attributes": unit, "last_changed": at(i)}

    found = load(json.dumps([[state(name, i) for i in range(3)] for name in "ab"]))
    assert (found.units, found.values[2].tolist()) == ({"a": "W", "b": "W"}, [2.5, 2.5])


def test_settings_between_the_headings_of_a_table_without_dates():
    headings = ["Mode,Tc,Volt", "Scaling,Off,Off", "Ratio,1.0,1.0", "Time,a[C],b[V]"]
    found = load(lines(*headings, *(f"{i}.0,+ 2.5,- 1.5" for i in range(9))))
    assert (found.units, found.values[0].tolist()) == ({"a[C]": "C", "b[V]": "V"}, [2.5, -1.5])


def test_an_outage_is_told_from_silence():
    found = load(
        timed("time,a,b", ["1,1", "unavailable,", "I/O Timeout,NaN", "-9,2"]), missing=["-9"]
    )
    assert is_unavailable(found.values).tolist() == [[0, 0], [1, 0], [1, 0], [1, 0]]


@pytest.mark.parametrize(("column", "shift"), [("device", 0.25), ("cabinet", 0)])
def test_a_table_sorted_by_entity_keeps_like_named_sensors_apart(monkeypatch, column, shift):
    monkeypatch.setattr(table, "_CELLS_AT_ONCE", 100)
    rows = [
        f"{at(i + shift * n)},{owner},{sensor},{n},shift {'AB'[i // 70]}"
        for n, owner in enumerate(["east", "west"])
        for sensor in ("temp", "flow")
        for i in range(110)
    ]
    found = load(lines(f"time,{column},sensor,value,remark", *rows))
    assert found.channels == ["east temp", "east flow", "west temp", "west flow"]
    assert np.nanmean(found.values, axis=0).tolist() == [0, 0, 1, 1]


def influx(names, rows, annotated=True):
    """One table of InfluxDB's export, with a row for each minute."""
    notes = ["#datatype,string,long" + ",x" * (names.count(",") + 4), "#default,_result,,"]
    stamps = [at(i, "%FT%TZ") for i in range(-60, 60)]
    body = (f",,0,{stamps[0]},{stamps[-1]},{stamps[60 + i]},{row}" for i, row in enumerate(rows))
    return lines(*notes * annotated, f",result,table,_start,_stop,_time,{names}", *body, "")


@pytest.mark.parametrize("annotated", [True, False])
def test_influx_tables_with_different_tags(annotated):
    text = influx("_value,_field,_measurement", ["1.5,temp,kiln", "2.5,temp,kiln"], annotated)
    for n, host in enumerate("ab"):
        text += influx("_field,_value,_measurement,host", [f"load,{n},kiln,{host}"] * 2, annotated)
    found = load(text)
    assert found.channels == ["temp", "load a", "load b"]
    assert (found.t.tolist(), found.values.tolist()) == ([T0, T0 + 60], [[1.5, 0, 1], [2.5, 0, 1]])
    assert "skipped" not in found.notes


def test_a_pivoted_influx_table():
    found = load(influx("_measurement,temp,flow", ["kiln,1.5,7", "kiln,2.5,8", "kiln,2,9"]))
    assert (found.channels, found.t[0]) == (["temp", "flow"], T0)


def test_joined_files_whose_columns_change():
    first = ["time,a,b", ",V,A", f"{at(0)},1,2", f"{at(1)},1,2"]
    found = load(lines(*first, *first[:2], f"{at(2)},1,2", "b,time,c,a", f"2,{at(3)},3,1"))
    assert found.channels == ["a", "b", "c"]
    same(found.values, [[1, 2, NAN]] * 3 + [[1, 2, 3]])
    assert "skipped" not in found.notes


STACKED = {
    "serial numbers last": ["Time,CH1,CH2", "Name,Supply,Return", "Unit,°C,bar", "S/N,4471,4472"],
    "no labels": [",7001,7001", ",WR 5000-X,WR 5000-X", ",Supply,Return", ",Avg,Avg", ",°C,bar"],
    "units first": ["Unit,°C,bar", "Serial number,17,18", "Channel name,Supply,Return"],
    "pattern": [",Supply,Return", ",Analog,Analog", "yyyy-MM-dd HH:mm:ss,°C,bar"],
    "numbered": ["Timestamp,1,2", "Location,Hall,Hall", "Quantity,Supply,Return", "Units,°C,bar"],
    "many": ["Time,Supply,Return", ",°C,bar", *(f"Note {c},x{c},y{c}" for c in "abcdefg")],
    "ranges": ["Time,Supply,Return", "Unit,°C,bar", "Min,0.0,0.0", "Max,120.0,16.0"],
    "unknown labels": [
        "Tid,1,2",
        "Løpenr.,7001,7001",
        "Sted,Hall,Hall",
        "Egenskap,Supply,Return",
        ",°C,bar",
    ],
    "german": ["Kanal,1,2", "Bezeichnung,Supply,Return", "Einheit,°C,bar"],
}


@pytest.mark.parametrize("form", STACKED)
def test_stacked_headings(form):
    found = load(timed("\n".join(STACKED[form]), ["61.5,2.25", "62.5,2.5", "60.5,2.75"]))
    assert found.units == {"Supply": "°C", "Return": "bar"}
    assert found.values[:, 0].tolist() == [61.5, 62.5, 60.5]


def test_like_devices_are_told_apart_and_the_preamble_settles_doubts():
    text = lines(
        "Version 1|Decimalpoint comma",
        ";SN: 11;SN: 11;SN: 12;SN: 12",
        ";Yield;Power;Yield;Power",
        ";Counter;Analog;Counter;Analog",
        "MM/dd/yyyy HH:mm;kWh;kW;kWh;kW",
        *(f"05/06/2024 10:0{i};1,500;2,000;3,500;4,000" for i in range(3)),
    )
    found = load(text)
    assert found.channels == ["SN: 11 Yield", "SN: 11 Power", "SN: 12 Yield", "SN: 12 Power"]
    assert found.values[0].tolist() == [1.5, 2, 3.5, 4]
    assert found.t[0] == datetime(2024, 5, 6, 10, tzinfo=UTC).timestamp()


def lvm(columns, *segments):
    """Each segment is its time, its X0, and its rows."""
    step = "||" if columns == "Multi" else "|"
    names = f"X_Value|Force|{'X_Value|' * (columns == 'Multi')}Strain|Comment"
    text = ["LabVIEW Measurement|", "Separator|Tab", "Decimal_Separator|.", f"X_Columns|{columns}"]
    text += ["Date|2024/05/21", "Time|05:59:58", "***End_of_Header***|"]
    for clock, x0, rows in segments:
        fields = {"Date": "2024/05/21", "Time": clock, "X0": x0, "Delta_X": 0.25}
        text += ["|", *(f"{key}|{value}{step}{value}|" for key, value in fields.items())]
        text += [f"Y_Unit_Label|N{step}mm|", "***End_of_Header***|||", names, *rows]
    return lines(*text).replace("|", "\t")


SIX = "06:00:00.0000000000000000001"
ROWS = ["0|1.5|5", "0.25|2.5|6|a note", "0.5|3.5|7", "0.75|4.5|8"]
ABSOLUTE = [f"{T0 + 2_082_844_800 + i / 4}|{i + 1.5}|{i + 5}" for i in range(4)]
LVM = {
    "commas": lvm("One", (SIX, 0, ROWS)).replace("\t", ",").replace("Tab", "Comma"),
    "decimal commas": lvm("One", (SIX, 0, ROWS)).replace(".", ","),
    "no X": lvm("No", (SIX, 0, [row[row.index("|") :] for row in ROWS])),
    "an X each": lvm("Multi", (SIX, 0, [f"{i / 4}|{i + 1.5}|{i / 4}|{i + 5}" for i in range(4)])),
    "from 1904": lvm("One", ("08:00:00", 0, ABSOLUTE)),
    "X runs on": lvm("One", (SIX, 0, ROWS[:2]), ("06:00:00.5", 0.5, ROWS[2:])),
    "X starts again": lvm("One", (SIX, 0, ROWS[:2]), ("06:00:00.5", 0, ["0|3.5|7", ".25|4.5|8"])),
    "segments, no X": lvm(
        "No", (SIX, 0, ["|1.5|5", "|2.5|6"]), ("06:00:00.5", 0, ["|3.5|7", "|4.5|8"])
    ),
}


@pytest.mark.parametrize("form", LVM)
def test_labview(form):
    found = load(LVM[form])
    assert (found.t - T0).tolist() == [0, 0.25, 0.5, 0.75]
    assert found.values.tolist() == [[1.5, 5], [2.5, 6], [3.5, 7], [4.5, 8]]
    assert found.units == {"Force": "N", "Strain": "mm"}


def test_a_labview_spectrum_is_refused():
    with pytest.raises(FileError, match="Frequency, not time"):
        load(lvm("One", (SIX, 0, ROWS)).replace("Y_Unit", "X_Dimension\tFrequency\nY_Unit"))


@pytest.mark.parametrize(
    ("preamble", "name", "times"),
    [
        ("Start time: 2024-05-21 06:00:00", "Time (s)", "0 30 60 90"),
        ("Date,21.05.2024\nTime,06:00:00", "Elapsed [ms]", "0 30000 60000 90000"),
        ("# Trigger Time,2024/05/21,06:00:00", "Time", "00:00:00 00:00:30 00:01:00"),
        ("Date: 21 May 2024", "Time", "06:00:00 06:00:30 06:01:00"),
    ],
)
def test_elapsed_time_counts_from_the_start_above_the_table(preamble, name, times):
    found = load(lines(preamble, f"{name},a,b,c", *(f"{t},1.5,2.5,3.5" for t in times.split())))
    assert (found.t - T0).tolist()[:3] == [0, 30, 60]


def test_short_rows_under_many_names_count_towards_a_limit():
    file = io.BytesIO((lines(",".join(["1.5"] * 50)) * 450 + "1\n" * 2000).encode())
    with pytest.raises(TooLargeError, match="100,000 cells"), read(file, most_bytes=100_000):
        pass
