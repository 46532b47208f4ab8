"""What topics and payloads mean. The payloads have vendors' shapes, and invented values."""

import json
import math
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from tests.clients.recordings import START
from topostream_client.mqtt import keys
from topostream_client.mqtt.clock import Clock
from topostream_client.mqtt.payloads import read_message
from topostream_client.mqtt.topics import Filter, Routing, without_overlaps

ALL = Routing(["plant/#"])
T = int(START)
MS = 1000 * T
ISO = "2025-01-01T00:00:00Z"
#: When messages arrive, in seconds after T.
NOW = 5000
AB = {"a": 1, "b": 2}


def read(content, routing=ALL, zone=None):
    payload = content if isinstance(content, str) else json.dumps(content)
    stream, readings = read_message("plant/pump/x", payload.encode(), Clock(T + NOW, zone), routing)
    return stream, [(round(t - T, 3), values) for t, values in readings.samples], readings


@pytest.mark.parametrize(
    ("content", "samples"),
    [
        ("21.5", [(NOW, {"x": 21.5})]),
        ("21.5 °C", [(NOW, {"x": 21.5})]),
        ("ON", [(NOW, {"x": 1})]),
        ("unavailable", [(NOW, {"x": None})]),
        ([4, None], [(NOW, {"x.1": 4, "x.2": None})]),
        ({"value": 2, "unit": "bar", "ts": MS, "quality": 192, "id": "p7"}, [(0, {"x": 2})]),
        ({"val": 2, "ts": MS, "lc": MS - 9}, [(0, {"x": 2})]),
        ({"v": 2, "q": True, "t": MS}, [(0, {"x": 2})]),
        ({"name": "X", "value": 2}, [(NOW, {"x": 2})]),
        ({"data": {"value": 2}, "time": ISO}, [(0, {"x": 2})]),
        ({"specversion": "1.0", "id": 3, "time": ISO, "data": {"value": 2}}, [(0, {"x": 2})]),
        ([[MS, 1], [MS + 500, 2]], [(0, {"x": 1}), (0.5, {"x": 2})]),
        ([{"id": n, "ts": T + n, "value": n} for n in (1, 2)], [(1, {"x": 1}), (2, {"x": 2})]),
    ],
)
def test_a_reading_with_no_name_takes_its_topics(content, samples):
    assert read(content)[:2] == ("plant:pump", samples)


@pytest.mark.parametrize(
    ("routing", "payload", "stream", "channel"),
    [
        (Routing(["#"], levels=1), "1", "plant", "pump/x"),
        (Routing(["plant/+/x"], "all"), '{"a": 1}', "all", "pump/x/a"),
        (Routing(["plant/pump/x"], "all"), '{"a": 1}', "all", "a"),
        (Routing(["plant/pump/x"], "all"), "1", "all", "x"),
        (Routing(["$share/team/plant/#"], "all"), "1", "all", "pump/x"),
        (Routing(["$queue/plant/pump/#"], "all"), "1", "all", "x"),
    ],
)
def test_routing(routing, payload, stream, channel):
    assert read(payload, routing)[:2] == (stream, [(NOW, {channel: 1})])


def records(name, value, **more):
    return [{name: key, value: number, **more} for key, number in AB.items()]


@pytest.mark.parametrize(
    "content",
    [
        {"ts": MS, "values": AB},
        {"deviceId": 12, "msg_id": 3, "seqNo": 9, "@timestamp": ISO, "Data": AB},
        {"deviceTimestampMs": MS, "received_at": T + 9, "sent": T + 2, "count": 2, "data": AB},
        {"time_s": T, **AB},
        {"d": AB, "ts": ISO, "fw_version": "1.20", "serialNumber": "0012"},
        {"header": {"stamp": {"sec": T, "nanosec": 0}, "count": 4}, "payload": AB},
        {"meta": {"createdAt": ISO, "hops": 2}, **AB},
        {"method": "Notify", "params": {"ts": T, "id": 0, **AB}},
        {"fields": AB, "name": "pump", "tags": {"line": "4"}, "timestamp": T},
        {"state": {"reported": AB}, "metadata": {"a": {"x": 1}}, "version": 8, "timestamp": T},
        {"received_at": ISO, "uplink_message": {"f_port": 2, "f_cnt": 9, "decoded_payload": AB}},
        {"time": ISO, "fCnt": 4, "dr": 5, "object": AB, "rxInfo": [{"rssi": -70}]},
        {"payload": json.dumps(AB), "time": {"$date": MS}},
        {"Date": "2025-01-01", "Time": "00:00:00", **AB},
        {"last_seen": ISO, "boot_time": T - 99, **AB},
        {"timestamp": T, "readings": records("sensor", "reading")},
        {"timestamp": MS + 70, "values": records("id", "v", q=True, t=MS)},
        {"metrics": records("name", "value", dataType="Int32", alias=4, timestamp=MS), "seq": 1},
        {"ts": T, "d": records("tag", "value")},
        {"ts": T, "sensordatavalues": records("value_type", "value")},
        records("TagName", "TagValue", TimeStamp=ISO, Quality="Good"),
        records("key", "val", ts=T, id=7),
        records("type", "value", time=ISO, device="d1"),
        records("n", "v", t=ISO),
        {key: {"value": number, "time": MS} for key, number in AB.items()},
        {key: [{"ts": MS, "value": str(number)}] for key, number in AB.items()},
        {"series": [{"name": key, "datapoints": [[MS, n]]} for key, n in AB.items()]},
        {"columns": ["time", "a", "b"], "values": [[ISO, 1, 2]]},
        {"timestamps": [T], "a": [1], "b": [2]},
        {
            "MessageId": "8",
            "Messages": [
                {
                    "DataSetWriterId": 1,
                    "SequenceNumber": 5,
                    "Payload": {
                        key: {"Value": {"Type": 6, "Body": n}, "SourceTimestamp": ISO}
                        for key, n in AB.items()
                    },
                }
            ],
        },
        {
            "entries": [
                {
                    "propertyAlias": key,
                    "propertyValues": [
                        {"value": {"doubleValue": n}, "timestamp": {"timeInSeconds": T}}
                    ],
                }
                for key, n in AB.items()
            ]
        },
    ],
    ids=json.dumps,
)
def test_envelopes_and_records_add_nothing(content):
    stream, samples, readings = read(content)
    assert (stream, samples, readings.warnings) == ("plant:pump:x", [(0, AB)], {})


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ({"motor": {"amps": [4, "5"], "id": 2}}, {"motor.amps.1": 4, "motor.amps.2": 5}),
        ({"device": {"id": 1, "volts": 3}, "data": {"a": 1}}, {"device.volts": 3, "a": 1}),
        ([{"Name": "a", "Value": 1}, {"name": "b", "value": 2}], AB),
        ({"sample_time": 0.5, "time_ms": 80}, {"sample_time": 0.5, "time_ms": 80}),
        ({"values": [4, 5]}, {"values.1": 4, "values.2": 5}),
        ({"m": [[1], [2]]}, {"m.1.1": 1, "m.2.1": 2}),
        ({"phase": [{"v": 1, "i": 2}, {"i": 3}]}, {"phase.1.v": 1, "phase.1.i": 2, "phase.2.i": 3}),
        ({"fans": [{"name": "in", "rpm": 9}]}, {"fans.in.rpm": 9}),
        ([{"device": "p", "a": 1}, {"device": "q", "a": 2}], {"p.a": 1, "q.a": 2}),
        ([{"device": d, "name": "a", "value": 1} for d in "pq"], {"p.a": 1, "q.a": 1}),
        ([{"address": 40001, "value": 7}], {"40001": 7}),
        ({"name": "flow", "value": 3, "max": 4}, {"flow": 3, "flow.max": 4}),
        ({"name": "meter", "v": 230, "i": 3}, {"v": 230, "i": 3}),
        ({"name": "lamp", "state": "ON"}, {"state": 1}),
        ({"value": 3, "rssi": -60}, {"value": 3, "rssi": -60}),
        ({"a": 1, "data": {"a": 2}}, {"a": 1, "data.a": 2}),
        ({"header": {"pressure": 3}}, {"header.pressure": 3}),
        ({"T": 2, "Id": 0, "Iq": 3, "humid": 4}, {"T": 2, "Id": 0, "Iq": 3, "humid": 4}),
        ({"data": {"t": 21.5}, "cycle_time": 8}, {"t": 21.5, "cycle_time": 8}),
        ({"cycle": {"time": 12.5}, "dt": 3}, {"cycle.time": 12.5, "dt": 3}),
        ({"a": {"v": 1, "q": False}, "b": {"value": 2, "quality": "Bad"}}, {"a": None, "b": None}),
        ('{"a": NaN, "b": 1e999, "c": null}', {"a": None, "b": None, "c": None}),
    ],
    ids=str,
)
def test_what_means_something_is_kept(content, values):
    assert read(content)[:2] == ("plant:pump:x", [(NOW, values)])


@pytest.mark.parametrize(
    ("content", "samples"),
    [
        ([{"T": 2}, {"T": "3.5"}], [(NOW, {"T": 2}), (NOW, {"T": 3.5})]),
        (
            [{"id": 8, "a": 1}, {"id": 9, "b": 3, "a": 2}],
            [(NOW, {"a": 1}), (NOW, {"a": 2, "b": 3})],
        ),
        ([{"ts": T + n, "values": {"a": n}} for n in (2, 1)], [(1, {"a": 1}), (2, {"a": 2})]),
        (records("name", "value") * 2, [(NOW, AB), (NOW, AB)]),
        (records("tag", "v", t=T) + records("tag", "v", t=T + 0.1), [(0, AB), (0.1, AB)]),
        ([{"tag": "a", "v": 1, "t": MS}, {"tag": "b", "v": 2, "t": MS + 4}], [(0.004, AB)]),
        ({"ts": T, "t": 21.5}, [(0, {"t": 21.5})]),
        ({"channels": ["t", "id"], "t": [5], "rows": [[1, 2]]}, [(5 - T, {"t": 1, "id": 2})]),
    ],
    ids=str,
)
def test_lists_of_samples(content, samples):
    assert read(content)[1] == samples


def test_whatever_is_left_out_is_named():
    content = {"seq": 1, "mode": "eco", "fft": [0] * 300, "motor": {"tags": ["a"], "x" * 200: 1}}
    _, samples, readings = read(content | {"a": {"value": 1, "uom": "bar"}})
    assert (samples, readings.units) == ([(NOW, {"a": 1})], {"a": "bar"})
    assert list(readings.left_out) == ["seq", "mode", "fft", "motor", "motor." + "x" * 195]


@pytest.mark.parametrize(
    ("pack", "samples"),
    [
        (
            [
                {"bn": "dev:", "bt": T, "bv": 10, "n": "a", "v": 1},
                {"n": "a", "t": -5, "v": 2},
                {"n": "door", "vb": True},
                {"n": "note", "vs": "12"},
                {"bt": T + 60, "bs": 100, "n": "energy", "s": 1},
            ],
            [(-5, {"a": 12}), (0, {"a": 11, "door": 1}), (60, {"energy": 101})],
        ),
        (
            [{"bn": "p/", "n": "a", "v": 1}, {"bn": "q/", "n": "a", "v": 2}],
            [(NOW, {"p/a": 1, "q/a": 2})],
        ),
        ([{"bn": "p"}, {"u": "lat", "v": 1}, {"u": "lon", "v": 2}], [(NOW, {"lat": 1, "lon": 2})]),
        ([{"n": "a", "t": -9, "v": 1}, {"n": "a", "v": 2}], [(NOW - 9, {"a": 1}), (NOW, {"a": 2})]),
        (
            [{"bt": 70, "n": "a", "v": 1}, {"n": "a", "t": 5, "v": 2}],
            [(NOW - 5, {"a": 1}), (NOW, {"a": 2})],
        ),
        ([{"bt": T, "n": "a", "v": 1, "s": 2, "new": 3}], [(0, {"a": 1, "a.sum": 2})]),
        ({"bn": "p/", "bt": T, "e": [{"n": "a", "v": 1}]}, [(0, {"a": 1})]),
        ([{"bt": T, "n": "a", "v": 1, "scale_": 3}], []),
        ([{"bt": T, "bver": 99, "n": "a", "v": 1}], []),
    ],
    ids=str,
)
def test_senml(pack, samples):
    _, found, readings = read(pack)
    assert found == samples
    assert found or "SenML" in readings.warnings["unreadable"]


@pytest.mark.parametrize(
    "time",
    [
        "2025-01-01T01:00:00",
        "2025/01/01 01:00:00.000",
        "01.01.2025 01:00:00",
        "1/1/2025 1:00:00 AM",
        "Wed, 01 Jan 2025 00:00:00 GMT",
        "2024-12-31T19:00:00-05:00",
        20250101010000,
        f"/Date({MS})/",
        str(MS),
        T * 10**9,
    ],
)
def test_the_zone_applies_only_to_times_that_have_none(time):
    assert read({"Time": time, "a": 1}, zone=ZoneInfo("Europe/Paris"))[1] == [(0, {"a": 1})]


def test_the_hour_that_comes_twice_is_told_by_arrival_or_by_the_sample_before():
    first = Clock(T).read("2025-10-26T00:30:00Z")
    paris = ZoneInfo("Europe/Paris")
    for received, previous, late in (
        (first + 2, -math.inf, 0),
        (first + 3602, -math.inf, 3600),
        (first + 10**6, first - 60, 0),
        (first + 10**6, first + 1700, 3600),
    ):
        assert Clock(received, paris, previous).read("2025-10-26T02:30:00") == first + late


@pytest.mark.parametrize(
    "time", [0, 84.5, 7_200_000, "1970-01-01T00:01:00", "2000-01-01 00:00:09", 2**32 - 1, "soon"]
)
def test_a_time_that_cannot_be_right_gives_way_to_the_arrival(time):
    for content in ({"time": time, "a": 1}, {"params": {"ts": time, "a": 1}}):
        _, samples, readings = read(content)
        assert samples == [(NOW, {"a": 1})]
        assert "time of arrival" in "".join(readings.warnings.values())


NAMES = st.text("bcfgh", min_size=3, max_size=5)
NUMBERS = st.floats(allow_nan=False, allow_infinity=False)


@given(
    st.lists(st.dictionaries(NAMES, NUMBERS, min_size=1, max_size=3), min_size=1, max_size=3),
    st.sampled_from(sorted(keys.WRAPPERS)),
    st.sampled_from(["ts", "Timestamp", "event_time", "sampledAt"]),
    st.sampled_from(["name", "Tag", "sensor_id", "variable", "id"]),
)
def test_every_shape_of_the_same_samples_reads_alike(rows, wrapper, time, name):
    samples = list(enumerate(rows))
    flat = [(T + t, key, value) for t, row in samples for key, value in row.items()]
    for content in (
        [{time: T + t, "seq": t, wrapper: row} for t, row in samples],
        {wrapper: [{time: T + t, **row} for t, row in samples]},
        {wrapper: [{name: key, "value": value, time: t} for t, key, value in flat]},
        [{"bn": "urn:dev:1:"}, *({"n": key, "v": value, "t": t} for t, key, value in flat)],
    ):
        assert read(content)[1] == samples


WORDS = "t ts date time rows channels columns value v n bn bt s e id name data meta a \ud800"
KEYS = st.sampled_from(WORDS.split())
LEAVES = st.sampled_from([10**400, T, ISO, "9999-12-31T23:59:59", "0001-01-01T00:00:00", "{", ""])
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.text(max_size=3) | LEAVES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=4),
    max_leaves=15,
)


@given(st.binary(max_size=20) | JSON.map(lambda content: json.dumps(content).encode()))
def test_no_payload_can_stop_the_bridge(payload):
    _, readings = read_message("plant/x", payload, Clock(START, ZoneInfo("Asia/Tokyo")), ALL)
    for t, values in readings.samples:
        assert math.isfinite(t)
        assert all(value is None or math.isfinite(value) for value in values.values())
        assert all(name.encode() for name in values)


FILTERS = st.builds(
    lambda levels, last: "/".join([*levels, last]),
    st.lists(st.sampled_from("ab+"), max_size=2),
    st.sampled_from("ab+#"),
)


@given(
    st.lists(FILTERS, min_size=1, max_size=4),
    st.lists(st.sampled_from("ab"), min_size=1, max_size=3),
)
def test_a_wanted_topic_matches_exactly_one_subscription(filters, levels):
    topic = "/".join(levels)
    routing = Routing(filters)
    matches = sum(topic_matches_sub(str(each), topic) for each in without_overlaps(routing.parsed))
    assert routing.wants(topic) == any(topic_matches_sub(each, topic) for each in filters)
    assert routing.wants(topic) <= matches <= 1


@pytest.mark.parametrize("text", ["", "a/#/b", "a+", "$share/g", "$share//a", "$share/+/a"])
def test_a_bad_filter_is_refused(text):
    with pytest.raises(ValueError, match="expected a"):
        Filter.parse(text)
