"""Similar stretches, CSV files and incident reports, from a real service and through the client."""

import csv
import io
from datetime import datetime
from html.parser import HTMLParser

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.history.streams import START, USUAL, Stream
from tests.similar.planted import background, plant
from topostream.schema.points import Columns
from topostream.store import points as stored_points
from topostream.store.points import Selection
from topostream_client import Client, ServiceError
from topostream_service.api import csv_text
from topostream_service.routes import downloads

NAME = "data:out"
N = 2400
CHANNELS = ["<b>temp</b>", "=cmd|' /C calc'!A0", "t", 'a,"b"\nc']
STARTS = [700, 1333, 2011]
VALUES = background(N, 4, periods=(50_000,))
plant(VALUES, 0, "step", STARTS, 30)
VALUES[5, 1] = np.nan


@pytest.fixture(scope="module")
def client(service):
    with Client(service.url) as client:
        client.configure(NAME, baseline=300, maps=[], channel_info={CHANNELS[0]: {"unit": "<i>"}})
        service.send(NAME, VALUES, START + np.arange(N), CHANNELS)
        yield client


def rows_of(text):
    return list(csv.reader(io.StringIO(text, newline="")))


def test_the_client_finds_the_repeats(client):
    found = client.similar(NAME, START + 700, "2025-01-01T00:12:09Z", limit=3)
    assert sorted(match["start"] - START for match in found[:2]) == STARTS[1:]
    assert [match["end"] - match["start"] for match in found] == [29] * 3
    assert found[1]["distance"] < 0.1 < 0.5 < found[2]["distance"]
    elsewhere = client.similar(NAME, START + 700, START + 729, 1, channels="t")
    assert elsewhere[0]["distance"] > 0.2


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ({"from": START}, "give the stretch"),
        ({"from": START + 9, "to": START}, "from is later than to"),
        ({"from": 5, "to": 9}, "no stored sample"),
        ({"from": "soon", "to": START}, "from must be"),
        ({"until": 9, "limit": 101}, "limit"),
        ({"until": 9, "channel": "none"}, "no channel 'none'"),
    ],
)
def test_a_bad_search_says_why(service, client, query, message):
    reply = service.http.get(f"/v1/streams/{NAME}/similar", params=query)
    assert reply.status_code == 422
    assert message in reply.json()["message"]


def test_readings_come_whole_and_exact_under_names_that_are_no_formula(client, tmp_path):
    path = client.save_values(NAME, tmp_path / "all.csv")
    head, *rows = rows_of(path.read_text())
    names = [CHANNELS[0], f"'{CHANNELS[1]}", "value:t", 'a,"b"_c']
    assert head == ["seq", "t", "time", *names, "score"]
    np.testing.assert_array_equal([[float(c or "nan") for c in row[3:7]] for row in rows], VALUES)
    assert datetime.fromisoformat(rows[7][2]).timestamp() == float(rows[7][1]) == START + 7

    client.save_values(NAME, path, START + 500, START + 509, channels=["t"], expected=True)
    head, *rows = rows_of(path.read_text())
    assert head[3:] == ["value:t", "expected:value:t", "score"]
    (channel,) = client.values(NAME, START + 500, START + 509, "t")["channels"]
    assert [float(row[4]) for row in rows] == channel["expected"]


def test_points_are_those_of_the_json_and_a_refusal_leaves_no_file(service, client, tmp_path):
    head, *rows = rows_of(client.save_points(NAME, tmp_path / "points.csv").read_text())
    points = client.points(NAME)
    assert len(rows) == N
    for row, point in zip(rows[690:740], points[690:740], strict=True):
        cells = dict(zip(head, row, strict=True))
        assert float(cells["score"]) == point["score"]
        assert cells["channel"] == (point["channel"] or "")
        assert cells["outlier"] == str(point["outlier"]).lower()
    empty = service.http.get(f"/v1/streams/{NAME}/points?format=csv&to=5")
    assert rows_of(empty.text) == [head]
    assert empty.headers["content-type"].startswith("text/csv")
    with pytest.raises(ServiceError, match="nowhere"):
        client.save_points("nowhere", tmp_path / "none.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["points.csv"]


@pytest.mark.anyio
async def test_a_download_reads_only_as_it_is_sent_across_files_and_new_columns(
    stored, monkeypatch
):
    stream = Stream(stored)
    await stream.add(900)
    await stream.archive(file_bytes=60_000)
    await stream.add(300, Columns((*USUAL.channels, "c3"), ("esn",), ()))
    reads = []
    read = stored_points.read
    monkeypatch.setattr(stored_points, "read", lambda *args: reads.append(args) or read(*args))
    record = await stream.record()
    reply = await downloads.readings(stored, record, Selection(), ["c3", "c1"], False)
    assert len(reads) == 1
    await stream.add(50)
    _, *rows = rows_of(b"".join([part async for part in reply.body_iterator]).decode())
    assert len(reads) > 2
    assert [int(row[0]) for row in rows] == list(range(1, 1201))
    assert {row[3] for row in rows[:900]} == {""}
    late = [[float(cell or "nan") for cell in row[3:5]] for row in rows[900:]]
    np.testing.assert_array_equal(late, stream.runs[1].records["values"][:, [3, 1]])
    reply = await downloads.points(stored, record, Selection())
    table = rows_of(b"".join([part async for part in reply.body_iterator]).decode())
    assert {len(row) for row in table} == {len(table[0])}


@given(st.text("=+-@\t\r\n ;,\"'a", min_size=1, max_size=6))
def test_no_text_becomes_a_formula_or_another_cell(text):
    ((cell, other),) = rows_of(csv_text.header([text, "next"]).decode())
    assert other == "next"
    assert cell.replace("'", "") == text.replace("'", "")
    assert not cell.lstrip().startswith(tuple("=+-@"))


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags = []
        self.text = ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        assert not {"src", "href"} & dict(attributes).keys()

    def handle_data(self, text):
        self.text += f" {text}"


def test_an_incidents_report_stands_alone_and_keeps_names_as_text(client, tmp_path):
    (incident,) = client.incidents(NAME, START + 1333, START + 1340)
    client.name_incident(NAME, incident["id"], "<script>worn</script>")
    page = Page(client.save_incident_report(NAME, incident["id"], tmp_path / "r.html").read_text())
    assert not {"script", "b", "i"} & set(page.tags)
    assert page.tags.count("figure") >= 2
    for words in ("<script>worn</script>", "<b>temp</b> read", "<i>", "2025-01-01 00:22:13"):
        assert words in page.text
    repeats = page.text.partition("When else it happened")[2]
    assert "00:11:4" in repeats
    assert "00:33:3" in repeats
    with pytest.raises(ServiceError, match="no incident 1"):
        client.save_incident_report(NAME, 1, tmp_path / "r.html")
