"""Recordings uploaded to a real service."""

import asyncio
import contextlib
import gzip
import io
import socket
import zipfile

import openpyxl
import pytest

from tests.harness import Service
from topostream_client import AsyncClient, Client, ServiceError

START = 1_735_689_600
LIMIT = 2**20
ADMIN = "an-admin-test-token"
WRITE = {"Authorization": "Bearer a-write-test-token"}
CSV = b"time,power,note\n01/02/2025 10:00,900 W,a\n01/02/2025 10:01,1.5 kW,b\n"


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    flags = ["--max-file-bytes", "1MB", "--token", ADMIN, "--write-token", "a-write-test-token"]
    with contextlib.closing(Service(tmp_path_factory.mktemp("files"), *flags)) as running:
        yield running
    assert "Traceback" not in running.log, running.log


@pytest.fixture
def client(small):
    with Client(small.url, ADMIN) as connected:
        yield connected


def readings(service, name, channel):
    found = service.get(f"{name}/values", channel=channel)
    return found["t"], found["channels"][0]["min"]


def test_a_file_becomes_a_stream_with_its_units_and_zone(small, client):
    query = {"dates": "day-first", "timezone": "Europe/Berlin"}
    response = small.http.post("/v1/streams/first/files", params=query, content=gzip.compress(CSV))
    assert response.status_code == 202
    result = client.wait_for_job("first", response.json()["job"])
    assert (result["stored"], result["channels"]) == (2, ["power"])
    assert result["columns"] == [["time", "time"], ["power", "readings"], ["note", "text"]]
    times, values = readings(small, "first", "power")
    assert times == [START + 31 * 86_400 + 9 * 3600 + 60 * i for i in range(2)]
    assert values == [900, 1500]
    settings = client.status("first")["settings"]
    assert settings["channel_info"]["power"]["unit"] == "W"
    assert settings["timezone"] == "Europe/Berlin"
    notes = client.send_file("first", b"time,power\n2025-03-01,2 kW\n")["notes"]
    assert "'power' is in kW here, but the stream has it in W" in notes


def test_a_workbook_from_the_asyncio_client(small, tmp_path):
    book = openpyxl.Workbook()
    for row in (["t", "a", "label"], [START, 1.5, 0], [START + 1, 2.5, 1]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")

    async def send():
        async with AsyncClient(small.url, ADMIN) as client:
            return await client.send_file("book", tmp_path / "book.xlsx", ignore=["label"])

    assert asyncio.run(send())["stored"] == 2
    assert readings(small, "book", "a") == ([START, START + 1], [1.5, 2.5])


def test_a_preview_stores_nothing_and_an_outage_is_not_held(small, client):
    states = [1, 2, "unavailable", None, 5, None, 7, 8]
    rows = [f"a,{state},{START + 60 * i}" for i, state in enumerate(states) if state]
    rows += [f"b,{i},{START + 60 * i + 5}" for i in range(8)]
    text = "\n".join(["entity_id,state,last_changed", *rows]).encode()
    before = len(client.streams())
    preview = client.preview_file(text)
    assert (preview["suggested_interval"], preview["start"]) == ("1m", START)
    assert preview["first_readings"] == [[1, 2, 5], [0, 1, 2]]
    assert len(client.streams()) == before
    client.send_file("held", text, interval="1m")
    assert readings(small, "held", "a")[1][:7] == [1, 2, None, None, 5, 5, 7]


def test_a_file_that_cannot_be_read_says_why(client):
    with pytest.raises(ServiceError, match="--dates day-first"):
        client.send_file("doubtful", CSV)
    assert client.status("doubtful")["received"] == 0
    with pytest.raises(ServiceError, match=r"time_zone: Extra"):
        client.send_file("doubtful", CSV, time_zone="UTC")


def huge_workbook():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.writestr("xl/worksheets/sheet1.xml", " " * 2 * LIMIT)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("body", "status"),
    [
        pytest.param(b"", 400, id="empty"),
        pytest.param(iter([b"1\n" * 2**18] * 2 + [b"1"]), 413, id="long, with no length"),
        pytest.param(gzip.compress(b"1\n" * LIMIT), 413, id="gzip"),
        pytest.param(huge_workbook(), 413, id="workbook"),
    ],
)
def test_a_refused_file_makes_no_stream(small, body, status):
    assert small.http.post("/v1/streams/refused/files", content=body).status_code == status
    assert small.http.get("/v1/streams/refused").status_code == 404


def test_a_stated_length_is_refused_before_the_body_comes(small, client):
    with socket.create_connection(("127.0.0.1", small.port), 60) as connection:
        head = f"Host: localhost\r\nAuthorization: Bearer {ADMIN}\r\nContent-Length: {10**12}"
        connection.sendall(f"POST /v1/streams/long/files HTTP/1.1\r\n{head}\r\n\r\n".encode())
        assert connection.recv(1000).startswith(b"HTTP/1.1 413")
    with pytest.raises(ServiceError, match="at most 1,048,576 bytes"):
        client.send_file("long", b"1" * (LIMIT + 1))


def test_the_write_token_adds_samples_but_changes_no_settings(small, client):
    path = "/v1/streams/written/files?dates=day-first"
    assert small.http.post(f"{path}&interval=1m", content=CSV, headers=WRITE).status_code == 403
    assert small.http.post(path, files={"file": CSV}).status_code == 415
    job = small.http.post(path, content=CSV, headers=WRITE).json()["job"]
    assert "admin token" in client.wait_for_job("written", job)["notes"][-1]
    assert client.status("written")["settings"]["channel_info"] == {}
