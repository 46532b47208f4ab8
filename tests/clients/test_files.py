"""The same small recording, as many different programs would export it."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import UTC, datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.clients.recordings import load
from topostream_client.files import FileError

TIMES = [datetime(2024, 1, 13, 22, 0, tzinfo=UTC) + timedelta(minutes=30 * i) for i in range(12)]
T = [moment.timestamp() for moment in TIMES]
VALUES = [[20.5 + i * i / 4, 1500.25 - 7 * i] for i in range(12)]


def rows(row="{t:%Y-%m-%d %H:%M:%S},{a},{b}", end="\n", step=1):
    lines = []
    for i, (t, (a, b)) in enumerate(zip(TIMES, VALUES, strict=True)):
        european = {
            "A": str(a).replace(".", ","),
            "B": f"{b:_}".replace(".", ",").replace("_", "."),
        }
        times = {"t": t, "epoch": int(T[i]), "serial": T[i] / 86_400 + 25_569}
        lines.append(row.format(i=i + 1, a=a, b=b, **european, **times) + end)
    return "".join(lines[::step])


HEADER = "time,temp,flow\n"
PLAIN = HEADER + rows()
ISO = "{t:%Y-%m-%d %H:%M:%S}"
RECORD = '{{"t": {epoch}, "temp": {a}, "flow": {b}}}'
TEXTS = {
    "offset in the heading": '"Date Time, GMT-05:00",temp,flow\n'
    + "".join(
        f"{t - timedelta(hours=5):%Y-%m-%d %H:%M},{a},{b}\n"
        for t, (a, b) in zip(TIMES, VALUES, strict=True)
    ),
    "InfluxDB's export": "#group,false,false,false,false,true\n"
    "#datatype,string,long,dateTime:RFC3339,double,string\n#default,_result,,,,\n"
    ",result,table,_time,_value,_field\n"
    + rows(",,0,{t:%Y-%m-%dT%H:%M:%SZ},{a},temp")
    + rows(",,1,{t:%Y-%m-%dT%H:%M:%SZ},{b},flow"),
    "plain": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "blanks": "time   temp  flow\n" + rows("  " + ISO + "   {a}  {b}"),
    "blanks under a # header": "# date time temp flow\n" + rows("{t:%d/%m/%Y %H:%M} {a} {b}"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "all quoted": '"time","temp","flow"\r\n' + rows(f'"{ISO}","{{a}}","{{b}}"', "\r\n"),
    "sep line": "sep=;\n" + PLAIN.replace(",", ";"),
    "German": "Datum;Uhrzeit;temp;flow;;\n" + rows("{t:%d.%m.%y;%H:%M};{A};{B};;") + ";;;;;\n",
    "dotted clock": "Date;Time;temp;flow;;,,\n" + rows("{t:%d/%m/%Y;%H.%M.%S};{A};{B};;,"),
    "quoted decimal commas": HEADER + rows(ISO + ',"{A}","{B}"'),
    "thousands": HEADER + rows(ISO + ',{a},"{b:,}"'),
    "units in cells": HEADER + rows(ISO + ",{a} °C,{b} l/min"),
    "title": "Boiler house\n\nExported,2024-02-01 10:00\nInterval,30\n\n" + PLAIN,
    "dated title": "2024-02-01 10:00:00,exported by hand\n\n" + PLAIN,
    "blanks and AM": "Date Time temp flow\n" + rows("{t:%m/%d/%Y %I:%M:%S %p} {a} {b}"),
    "C dates": HEADER + rows("{t:%a %b %d %H:%M:%S %Y},{a},{b}"),
    "the time twice": "epoch,hour," + HEADER + rows("{epoch},{t:%H}," + ISO + ",{a},{b}"),
    "milliseconds apart": "Date,Time,Millitm,temp,flow\n" + rows("{t:%m/%d/%Y,%T},0,{a},{b}"),
    "comments": "# logger 7\n# firmware 1.2, 2023\n#" + PLAIN + "# end, 12 rows\n",
    "units row": HEADER + ",°C,l/min\n" + rows(),
    "group row": ",Boiler,\n" + PLAIN,
    "rule": HEADER + "----,----,----\n" + rows(),
    "totals": PLAIN + "\nTotal,372.5,17541\n",
    "joined files": PLAIN.replace("\n2024-01-14 01:00", "\n\ufeff" + HEADER + "2024-01-14 01:00"),
    "Campbell TOA5": '"TOA5","Site","CR1000","2481"\n"TIMESTAMP","RECORD","temp","flow"\n'
    '"TS","RN","Deg C","l/min"\n"","","Avg","Smp"\n' + rows(f'"{ISO}",{{i}},{{a}},{{b}}'),
    "HOBO": '"Plot Title: 7"\n"#","Date Time, GMT+00:00",temp,flow,"Coupler Attached"\n'
    + rows("{i},{t:%m/%d/%y %I:%M:%S %p},{a},{b},"),
    "R row names": '"time","temp","flow"\n' + rows('"{i}",' + ISO + ",{a},{b}"),
    "pandas index": "," + HEADER + rows("{i}," + ISO + ",{a},{b}"),
    "text columns": "site,time,temp,status,flow\n" + rows("North 1," + ISO + ",{a},Good,{b}"),
    "time last": "temp,flow,TIMESTAMP\n" + rows("{a},{b},{t:%Y-%m-%dT%H:%M:%S.000Z}"),
    "newest first": HEADER + rows(step=-1),
    "historian dates": HEADER + rows("{t:%d-%b-%y %H:%M:%S}.0,{a},{b}"),
    "month names": HEADER + rows('"{t:%a, %b %d, %Y %I:%M %p}",{a},{b}'),
    "compact": HEADER + rows("{t:%Y%m%dT%H%M%SZ},{a},{b}"),
    "digits": HEADER + rows("{t:%Y%m%d%H%M},{a},{b}"),
    "digits in two columns": "date,time,temp,flow\n" + rows("{t:%Y%m%d,%H%M%S},{a},{b}"),
    "epoch": HEADER + rows("{epoch},{a},{b}"),
    "epoch ms": "unixTime,temp,flow\n" + rows("{epoch}000,{a},{b}"),
    "epoch ns": "_time,temp,flow\n" + rows("{epoch}000000000,{a},{b}"),
    "Excel serial": HEADER + rows("{serial:.5f},{a},{b}"),
    "Excel serial with commas": (HEADER + rows("{serial:.8f},{a},{b}"))
    .replace(",", ";")
    .replace(".", ","),
    "parts": "No,year,month,day,hour,minute,temp,flow\n" + rows("{i},{t:%Y,%m,%d,%H,%M},{a},{b}"),
    "named months": "Year,Month,Day,Time,temp,flow\n" + rows("{t:%Y,%B,%d,%H:%M},{a},{b}"),
    "buoy": "#YY MM DD hh mm temp flow\n#yr mo dy hr mn degC m/s\n"
    + rows("{t:%Y %m %d %H %M} {a} {b}"),
    "hour and minute as one": "Year,DOY,HHMM,temp,flow\n" + rows("{t:%Y,%j,%H%M},{a},{b}"),
    "day of year": "year,doy,hour,min,temp,flow\n" + rows("{t:%Y,%j,%H,%M},{a},{b}"),
    "long": "time,sensor,value\n" + rows(f"{ISO},temp,{{a}}\n{ISO},flow,{{b}}"),
    "long by sensor": "TagName,DateTime,Value,Quality\n"
    + rows(f"temp,{ISO},{{a}},192", step=-1)
    + rows(f"flow,{ISO},{{b}},192"),
    "long with odd names": "when;what;x\n" + rows(f"{ISO};temp;{{A}}\n{ISO};flow;{{B}}"),
    "long with no header": rows("{epoch},temp,{a}\n{epoch},flow,{b}"),
    "InfluxDB export": "#group,false,false,false,true,true\n"
    ",result,table,_time,_value,_field,_measurement\n"
    + rows(",,0,{t:%FT%TZ},{a},temp,boiler")
    + rows(",,1,{t:%FT%TZ},{b},flow,boiler"),
    "a time per tag": "temp Time;temp;flow Time;flow\n" + rows(f"{ISO};{{a}};{ISO};{{b}}"),
    "JSON Lines": rows(RECORD),
    "JSON array": "[\n" + rows(RECORD, ",\n")[:-2] + "\n]",
    "JSON answer": json.dumps(
        {"ok": 1, "data": json.loads(f"[{rows(RECORD, ',')[:-1]}]")}, indent=1
    ),
    "ARFF": "% note\n@relation r\n@attribute time date\n@attribute 'temp' real\n"
    "@attribute flow real\n@data\n" + rows(f"'{ISO}',{{a}},{{b}}"),
}


def assert_is_the_recording(found):
    assert found.channels == ["temp", "flow"]
    assert found.t.tolist() == T
    assert found.values.tolist() == VALUES


@pytest.mark.parametrize("form", TEXTS)
def test_text_forms(form):
    assert_is_the_recording(load(TEXTS[form]))


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *[(each, "Température °C") for each in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")],
        ("cp1252", "Größe µm"),
        ("cp1251", "Температура воды на выходе"),
        ("cp932", "ボイラーの出口温度"),
    ],
)
def test_encodings(encoding, name):
    found = load(PLAIN.replace("temp", name).encode(encoding))
    assert found.channels == [name, "flow"]
    assert found.values.tolist() == VALUES


def zipped(*contents):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for i, content in enumerate(contents):
            archive.writestr(f"{i}.csv", content)
    return packed.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compression(pack):
    assert_is_the_recording(load(pack(PLAIN.encode())))


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


SHEET = [["time", "temp", "flow"]]
SHEET += [[t.replace(tzinfo=None), *values] for t, values in zip(TIMES, VALUES, strict=True)]


def test_workbook_with_a_cover_sheet_a_title_and_units():
    table = [["Boiler"], [], SHEET[0], [None, "°C", "l/min"], *SHEET[1:]]
    found = load(workbook(About=[["Exported by", "SCADA"], ["Version", 3]], Data=table))
    assert_is_the_recording(found)
    assert found.units == {"temp": "°C", "flow": "l/min"}


def test_workbook_with_date_and_time_cells():
    table = [[t.date(), time(t.hour, t.minute), *values] for t, *values in SHEET[1:]]
    assert_is_the_recording(load(workbook(Data=[["Date", *SHEET[0]], *table])))


def test_two_sheets_of_data_need_a_choice():
    book = workbook(One=SHEET[:9], Two=SHEET)
    with pytest.raises(FileError, match=r"'One', 'Two'.*--sheet"):
        load(book)
    assert_is_the_recording(load(book, sheet="two"))


def test_parquet_with_a_zoned_index():
    index = pd.DatetimeIndex(TIMES).tz_convert("Asia/Kolkata")
    frame = pd.DataFrame(VALUES, index, ["temp", "flow"]).astype({"temp": "float32"})
    assert_is_the_recording(load(frame.assign(site="north", tags=[[1]] * 12).to_parquet()))


def test_no_header_and_no_time():
    found = load(rows("{a} {b}"))
    assert found.channels == ["column 1", "column 2"]
    assert found.values.tolist() == VALUES
    assert np.isnan(found.t).all()


def test_aligned_columns_may_have_blanks_in_their_names():
    found = load("Time    Boiler temp    Main flow\n" + rows(ISO + "    {a:<11}  {b}"))
    assert (found.channels, found.t.tolist()) == (["Boiler temp", "Main flow"], T)


def test_one_column_of_decimal_commas():
    assert load("temp\n" + rows("{A}")).values[:, 0].tolist() == [a for a, _ in VALUES]


def test_repeated_names_take_their_group():
    found = load(",Pump 1,,Pump 2,\ntime,temp,flow,temp,flow\n" + rows(ISO + ",{a},{b},{a},{b}"))
    assert found.channels == ["Pump 1 temp", "Pump 1 flow", "Pump 2 temp", "Pump 2 flow"]


def test_long_table_of_devices_with_several_values():
    found = load("time,device,temp,flow\n" + rows(f"{ISO},A,{{a}},{{b}}\n{ISO},B,{{b}},{{a}}"))
    assert found.channels == ["A temp", "A flow", "B temp", "B flow"]
    assert found.values.tolist() == [[a, b, b, a] for a, b in VALUES]


def test_a_status_column_does_not_make_a_table_long():
    text = "time,value,status\n" + rows(ISO + ",{a},Good").replace("Good", "Suspect", 5)
    assert load(text).channels == ["value"]


def test_missing_values_states_and_markers():
    cells = ["NA", "n/a", "", "NULL", "#DIV/0!", "I/O Timeout", "-200,0", "gone", "inf", "-", "1,5"]
    states = ["ON", "off", "True", "FALSE", "yes", "No", "Open", "closed", "1", "0", "on"]
    text = "a;b\n" + "".join(f"{a};{b}\n" for a, b in zip(cells, states, strict=True))
    found = load(text, missing=["-200", "Gone"])
    np.testing.assert_array_equal(found.values[:, 0], [np.nan] * 10 + [1.5])
    assert found.values[:, 1].tolist() == [1, 0] * 5 + [1]
    assert "text" not in found.notes


def test_a_likely_marker_is_pointed_out_but_kept():
    found = load(PLAIN + "2024-01-15 00:00:00,-9999,-9999\n" * 2)
    assert "--missing=-9999" in found.notes
    assert found.values[-1, 0] == -9999


def test_damage_is_reported_by_line_and_loses_nothing_else():
    lines = PLAIN.splitlines()
    lines[2] = lines[2].replace("20.75", "about 20")
    lines[4] += ",7"
    lines[6] = "2024-13-45 00:00:00,1,2"
    lines[12] = lines[12].rsplit(",", 1)[0]
    found = load("\n".join(lines))
    assert found.t.tolist() == [t for i, t in enumerate(T) if i not in (3, 5)]
    assert np.argwhere(np.isnan(found.values)).tolist() == [[1, 0], [9, 1]]
    for line in ("line 3, 'about 20'", "line 5", "line 7", "line 13"):
        assert line in found.notes


def test_a_column_that_starts_late_is_kept():
    found = load("a,b\n" + "1.5,\n" * 12_000 + "2.5,7\n")
    assert found.values[-1].tolist() == [2.5, 7]


def test_ignore_and_keep():
    text = "Row,Temp,Flow Rate,label\n" + rows("{i},{a},{b},0")
    assert load(text, ignore=["LABEL", "flow_rate"]).channels == ["Temp"]
    assert load(text, ignore=["2,3"], keep=["row"]).channels == ["Row", "label"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (HEADER, "no rows of numbers"),
        ("a,b\nx,y\nz,w\n", "no rows of numbers"),
        (bytes(range(256)) * 9, "not text"),
        (gzip.compress(PLAIN.encode())[:-20], "cannot unpack"),
        (zipped(PLAIN, PLAIN), "unpack the one you want"),
        (b"PAR1 and no more", "Parquet"),
        (b"\xd0\xcf\x11\xe0 and no more", "workbook"),
        ("cpu,host=a load=1.5 1700000000000000000\n", "/api/v2/write"),
        ('[\n{"a": 1},\n{"a": ', "line 3"),
        (HEADER + rows(ISO + ",{A},{A}"), "line 1 has 3 names, but line 2 has 5 cells"),
        (PLAIN + '2024-01-15 00:00:00,"1,2\n' + rows() * 2, "line 14 has a quote"),
        (HEADER + rows("week {t:%W %u %H%M},{a},{b}"), "--time-format"),
        (HEADER + rows("{t:%b %d %H:%M:%S},{a},{b}"), "no year.*--year"),
        (",".join(["1"] * 10_001), "over 10,000 columns"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_unreadable_files_say_why(content, message):
    with pytest.raises(FileError, match=message):
        load(content)


def test_a_misspelt_column_is_refused():
    with pytest.raises(FileError, match=r"--ignore: no column 'tmp' among 'time', 'temp'"):
        load(PLAIN, ignore=["tmp"])
