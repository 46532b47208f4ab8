"""Line protocol: the parser, stream names, and the routes with InfluxData's own client."""

import asyncio
import gzip
import re
import socket

import pytest
import uvicorn
from hypothesis import given
from hypothesis import strategies as st
from influxdb_client import InfluxDBClient, Point, WritePrecision
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from websockets.asyncio.client import connect as connect_async
from websockets.sync.client import connect

from tests.clients.recordings import START
from tests.sockets import receive
from topostream.schema.names import check_name
from topostream_client.names import stream_name
from topostream_service.influx.lines import BadLine, Line, parse
from topostream_service.sockets.protocol import SocketProtocol

NAMES = st.text('ab ,="#é_', min_size=1, max_size=6).filter(lambda name: name[0] != "#")
VALUES = st.one_of(
    st.floats(allow_nan=False, allow_infinity=False),
    st.integers(-(2**63), 2**63 - 1),
    st.booleans(),
    st.text('a ,="\\\n', max_size=6),
)


@given(
    NAMES,
    st.dictionaries(NAMES, NAMES, max_size=3),
    st.dictionaries(NAMES, VALUES, min_size=1, max_size=3),
    st.integers(-(2**62), 2**62),
)
def test_it_reads_what_influxdatas_client_writes(measurement, tags, fields, nanoseconds):
    point = {"measurement": measurement, "tags": tags, "fields": fields, "time": nanoseconds}
    (line,) = parse(Point.from_dict(point).to_line_protocol())
    assert line == Line(1, measurement, tuple(sorted(tags.items())), fields, nanoseconds)


@given(st.text('a1 ,="\\\n\r#i-.', max_size=40))
def test_any_text_gives_lines_or_reasons(text):
    numbers = [line.number for line in parse(text)]
    assert numbers == sorted(set(numbers))
    assert all(1 <= number <= text.count("\n") + 1 for number in numbers)


@pytest.mark.parametrize(
    "bad",
    [
        *["m", "m a", "m a=", "m,t a=1", "m,t= a=1", "m,t=1,t=2 a=1", "m a=1,", "m a=1 2 3"],
        *["m a=NaN", "m a=1e999", "m a=1.5i", "m a=-1u", "m a=9223372036854775808i", "m a=1_0"],
        *['m a="open', "m a=1 1.5", "m a=1 99999999999999999999", "m a=tru"],
    ],
)
def test_a_bad_line_spoils_no_other(bad):
    first, second, third = parse(f"# note\r\nm a=1\r\n{bad}\n\nm a=003i 7")
    assert isinstance(second, BadLine)
    assert (first.fields, second.number, third.number, third.fields) == ({"a": 1}, 3, 5, {"a": 3})


@given(st.lists(st.text("a2_0-.: é", max_size=5), min_size=1, max_size=3))
def test_names_are_valid_and_can_be_read_back(parts):
    name = check_name(stream_name(parts))
    unescape = lambda match: bytes.fromhex(match[1].decode())  # noqa: E731
    pieces = name.removeprefix("0__-").encode().split(b":")
    assert [re.sub(rb"__([0-9a-f]{2})", unescape, piece).decode() for piece in pieces] == parts


def test_usual_names_stay_plain_and_long_ones_differ():
    assert stream_name(["disk_io", "web-1.example", "sda"]) == "disk_io:web-1.example:sda"
    assert check_name(stream_name(["a" * 300, "1"])) != stream_name(["a" * 300, "2"])


def stored(service, name):
    service.drained(name)
    return [(point["t"], point["values"]) for point in service.points(name, explain=True)]


@pytest.mark.parametrize("zipped", [False, True])
def test_influxdatas_client(service, name, zipped):
    point = Point(name).tag("unit", "pump 1").tag("site", "north").field("state", "ok")
    point.field("temp", 21.5).field("t", 3).field("on", True).time(
        START * 1000 + 250, WritePrecision.MS
    )
    with InfluxDBClient(service.url, "unneeded", org="any", enable_gzip=zipped) as influx:
        assert influx.ping()
        writer = influx.write_api(SYNCHRONOUS)
        writer.write("any", record=point)
        with pytest.raises(ApiException, match=r"partial write \(1 stored, 1 rejected\): line 1"):
            writer.write("any", record=[f"{name} a=oops", f"{name} a=1 {START}000000000"])
    values = {"on": 1, "t": 3, "temp": 21.5}
    assert stored(service, f"{name}:north:pump__201") == [(START + 0.25, values)]
    assert stored(service, name) == [(START, {"a": 1})]


def test_telegrafs_influxdb_1_output(service, name):
    created = service.http.post("/query", data={"q": 'CREATE DATABASE "telegraf"'})
    assert (created.status_code, created.json()) == (200, {"results": [{"statement_id": 0}]})
    assert service.http.get("/query", params={"q": "SELECT 1"}).status_code == 400
    body = f'{name} a=1 {START}\n{name} b=2 {START}\n{name}_log text="only" {START}\n'
    assert service.http.post("/write?db=telegraf&precision=s", content=body).status_code == 204
    assert stored(service, name) == [(START, {"a": 1, "b": 2})]
    assert service.http.get(f"/v1/streams/{name}_log").status_code == 404


def test_telegrafs_websocket_output(service, name):
    with connect(f"{service.ws_url}/telegraf", proxy=None) as socket:
        socket.send(f"{name} a=1 {START}000000000\nbroken\n".encode())
        ack = receive(socket)
        assert (ack["accepted"], ack["rejected"][0]["index"]) == (1, 1)
        socket.send(f"{name} a=2 {START + 1}000000000\n")
        socket.recv()
    assert stored(service, name) == [(START, {"a": 1}), (START + 1, {"a": 2})]


def test_a_retry_is_stored_once_but_late_and_untimed_lines_count(service, name):
    def write(*lines):
        body = "\n".join(f"{name} {line}" for line in lines)
        assert service.http.post("/api/v2/write?precision=s", content=body).status_code == 204

    write("a=1 10", "a=2 20")
    write("a=1 10", "a=2 20", "a=3 30")
    write("a=4 15", "a=5 30", "a=6")
    write("a=6")
    assert [values["a"] for _, values in stored(service, name)] == [1, 2, 3, 4, 5, 6, 6]
    service.http.delete(f"/v1/streams/{name}")
    write("a=1 10")
    assert stored(service, name) == [(10, {"a": 1})]


def test_tokens_limits_and_overload(start_service):
    limits = ["--max-backlog", 2, "--max-message-bytes", 4096, "--max-channels", 2]
    service = start_service("--token", "all", "--read-token", "look", "--workers", 0, *limits)

    def write(body, path="/api/v2/write", token="Token all", encoding="identity"):
        headers = {"Authorization": token, "Content-Encoding": encoding}
        return service.http.post(path, content=body, headers=headers)

    assert write("m a=1", token="Token no").status_code == 401
    assert write("m a=1", token="Token look").status_code == 403
    for token, status in (("Bearer no", 401), ("Bearer look", 403), ("Bearer all", 204)):
        assert write("v3 a=1", "/api/v3/write_lp?db=any", token).status_code == status
    assert write("v1 a=1", "/write?u=any&p=all", token="").status_code == 204
    assert service.http.post("/write", content="v1 a=2", auth=("any", "all")).status_code == 204
    assert write("m a=1", "/write?precision=days").status_code == 400
    assert write(gzip.compress(b"m a=1\n" * 10_000), encoding="gzip").status_code == 413
    assert write(gzip.compress(b"m a=1")[:-4], encoding="gzip").status_code == 400
    assert write(gzip.compress(b"two a") + gzip.compress(b"=1"), encoding="gzip").status_code == 204

    refused = write("wide a=1,b=1 1\nwide c=1 2")
    assert (refused.status_code, service.get("wide")["received"]) == (400, 1)
    assert "line 2: wide: a stream may have at most 2 channels" in refused.json()["error"]

    for _ in range(2):
        busy = write("v1 a=3 5\nother a=1 5")
        assert (busy.status_code, busy.headers["Retry-After"]) == (503, "1")
    assert service.get("other")["received"] == 1


def test_influxdb_3_precisions(service, name):
    def write(body, **query):
        packed = gzip.compress(body.encode())
        headers = {"Content-Encoding": "gzip"}
        return service.http.post("/api/v3/write_lp", params=query, content=packed, headers=headers)

    units = ("second", "millisecond", "microsecond", "nanosecond")
    for power, unit in enumerate(units):
        assert write(f"{name} a=1 {(int(START) + power) * 1000**power}", db="d").status_code == 204
        assert write(f"{name} a=2 {(1 + power) * 1000**power}", precision=unit).status_code == 204
    assert "got 'h'" in write(f"{name} a=1 1", precision="h").json()["error"]
    service.drained(name)
    times = [point["t"] for point in service.points(name)]
    assert (times[::2], times[1::2]) == ([START + n for n in range(4)], [1, 2, 3, 4])


def test_influxdb_3_partial_writes(service, name):
    def write(accept_partial):
        body = f"{name} a=1\n\n{name} a=hi\n"
        path = f"/api/v3/write_lp?db=d&no_sync=true&accept_partial={accept_partial}"
        answer = service.http.post(path, content=body)
        assert answer.status_code == 400
        return answer.json()

    assert "true or false" in write("maybe")["error"]
    bad = write("false")["data"]
    assert (bad["line_number"], bad["original_line"]) == (3, f"{name} a=hi")
    assert "got 'hi'" in bad["error_message"]
    assert service.http.get(f"/v1/streams/{name}").status_code == 404
    assert write("true")["data"] == [bad]
    assert service.get(name)["received"] == 1


@pytest.mark.parametrize(("path", "in_time"), [("/telegraf?precision=s", True), ("/live", False)])
def test_telegraf_is_pinged_before_its_read_timeout(path, in_time):
    async def app(scope, receive, send):
        await receive()
        await send({"type": "websocket.accept"})
        await receive()

    async def seconds_to_first_ping(listener):
        options = {"ws_ping_interval": 1000, "lifespan": "off", "log_config": None}
        server = uvicorn.Server(uvicorn.Config(app, ws=SocketProtocol, **options))
        serving = asyncio.create_task(server.serve([listener]))
        async with connect_async(f"ws://127.0.0.1:{listener.getsockname()[1]}{path}", proxy=None):
            (protocol,) = server.server_state.connections
            due = protocol.ping_timer.when() - asyncio.get_running_loop().time()
        server.should_exit = True
        await serving
        return due

    with socket.create_server(("127.0.0.1", 0)) as listener:
        assert (asyncio.run(seconds_to_first_ping(listener)) < 30) == in_time
