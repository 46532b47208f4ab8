"""Sparkplug B: what each message means, given those before it."""

import gzip
import json
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.clients import sparkplug as spb
from tests.clients.recordings import START
from tests.clients.sparkplug import metric
from topostream_client.mqtt.clock import Clock
from topostream_client.mqtt.sparkplug.nodes import Nodes
from topostream_client.mqtt.topics import Routing

NOW = START + 1000
A = metric("a", 1, spb.DOUBLE, double=1.0)
B = metric("b", 2, spb.INT32, int=2)


class Edge:
    """An edge node that numbers its messages, and a bridge that hears them."""

    def __init__(self, *filters, rebirth=False, **routing):
        self.routing = Routing(filters or ["spBv1.0/#"], **routing)
        self.commands = []
        self.publish = (lambda *message: self.commands.append(message)) if rebirth else None
        self.saved = {}
        self.seq = 0
        self.now = NOW
        self.restart()

    def restart(self):
        self.saved = {key: state for key, state in self.saved.items() if state is not None}
        self.nodes = Nodes(self.routing, self.saved, self.publish)

    def hear(self, topic, data, retained=False):
        self.stream, self.last = self.nodes.read(topic, data, Clock(self.now), retained)
        self.saved |= json.loads(json.dumps(self.nodes.changes()))
        return [(round(t - START, 3), values) for t, values in self.last.samples]

    def send(self, kind, t, *metrics, device="pump"):
        self.seq = 0 if kind == "NBIRTH" else (self.seq + (kind != "NDEATH")) % 256
        topic = f"spBv1.0/hall/{kind}/edge" + (f"/{device}" if kind[0] == "D" else "")
        return self.hear(topic, spb.payload(START + t, self.seq, *metrics))

    def born(self, *metrics):
        self.send("NBIRTH", 0, spb.session(3))
        self.rows = self.send("DBIRTH", 0, *metrics)
        return self


def test_nodes_and_devices_are_streams_and_only_readings_are_channels():
    edge = Edge()
    others = [
        spb.session(3),
        metric("Node Control/Rebirth", 5, spb.BOOLEAN, boolean=False),
        metric("Properties/Build", 6, spb.INT32, int=7),
        metric("note", 7, spb.STRING, string="12"),
        metric("since", 8, spb.DATETIME, long=10**12),
        metric("table", 9, spb.DATASET, dataset=b""),
        metric("scratch", 10, spb.INT32, int=1, transient=True),
    ]
    assert edge.send("NBIRTH", 0, A, *others) == [(0, {"a": 1})]
    assert (edge.stream, len(edge.last.left_out)) == ("hall:edge", len(others))
    assert edge.send("NDATA", 1, metric(alias=8, long=5), metric(alias=10, int=2)) == []
    assert edge.send("DBIRTH", 2, metric("Motor/On", 11, spb.BOOLEAN, boolean=True))
    assert (edge.stream, edge.last.samples[0][1]) == ("hall:edge:pump", {"Motor/On": 1})
    for topic in ("spBv1.0/STATE/scada", "spBv1.0/hall/DCMD/edge/pump"):
        assert edge.hear(topic, spb.payload(START, None, A)) == []
        assert not edge.last.warnings


@pytest.mark.parametrize(
    ("filters", "routing", "stream", "channel"),
    [
        (["$share/g/spBv1.0/hall/#"], {"stream": "all"}, "all", "edge/pump/a"),
        (["spBv1.0/hall/+/edge/#"], {"stream": "all"}, "all", "pump/a"),
        ([], {"levels": 2}, "hall:edge", "pump/a"),
    ],
)
def test_devices_can_share_a_stream(filters, routing, stream, channel):
    edge = Edge(*filters, **routing).born(A)
    assert (edge.stream, edge.rows) == (stream, [(0, {channel: 1})])


@given(st.sampled_from([8, 16, 32, 64]), st.booleans(), st.booleans(), st.data())
def test_integers_keep_their_sign_however_wide_they_travel(bits, signed, widened, data):
    low = -(2 ** (bits - 1)) if signed else 0
    number = data.draw(st.integers(low, low + 2**bits - 1))
    datatype = {8: 1, 16: 2, 32: 3, 64: 4}[bits] + (0 if signed else 4)
    sent = {"long" if bits == 64 else "int": number % 2 ** (max(bits, 32) if widened else bits)}
    edge = Edge().born(metric("n", 0, datatype, **sent))
    assert edge.rows == [(0, {"n": float(number)})]
    assert edge.send("DDATA", 1, metric(alias=0, **sent)) == [(1, {"n": float(number)})]


def test_changes_make_whole_rows():
    edge = Edge().born(A, B)
    assert edge.send("DDATA", 5, metric(alias=1, double=1.5)) == [(5, {"a": 1.5, "b": 2})]
    batch = [
        metric(alias=1, t=START + 8, double=3),
        metric(alias=1, t=START + 6, double=2),
        metric(alias=2, t=START + 6.01, int=7),
    ]
    assert edge.send("DDATA", 9, *batch) == [(6.01, {"a": 2, "b": 7}), (8, {"a": 3, "b": 7})]


def test_a_birth_is_one_row_however_old_its_values():
    old = [metric(name, None, spb.INT8, START - age, int=1) for name, age in (("a", 900), ("b", 5))]
    edge = Edge().born(*old)
    assert edge.rows == [(-5, {"a": 1, "b": 1})]
    assert edge.send("DBIRTH", 60, *old) == [(60, {"a": 1, "b": 1})]


@pytest.mark.parametrize("how", [{"null": True}, {"int": 9, "quality": 0}, {"quality": 500}])
def test_a_null_or_bad_value_is_missing_until_the_next(how):
    edge = Edge().born(A, B)
    assert edge.send("DDATA", 1, metric(alias=2, **how)) == [(1, {"a": 1, "b": None})]
    assert edge.send("DDATA", 2, metric(alias=1, double=4)) == [(2, {"a": 4, "b": None})]
    assert edge.send("DDATA", 3, metric(alias=2, int=5, quality=192)) == [(3, {"a": 4, "b": 5})]


def test_historical_and_current_values_never_mix():
    edge = Edge().born(A, B)
    first = metric(alias=1, t=START - 50, double=8, historical=True)
    second = metric(alias=2, t=START - 40, int=9, historical=True)
    assert edge.send("DDATA", 1, first) == [(-50, {"a": 8})]
    rows = edge.send("DDATA", 2, metric(alias=2, int=3), second)
    assert rows == [(-40, {"a": 8, "b": 9}), (2, {"a": 1, "b": 3})]
    later = metric(alias=2, t=START + 20, int=6, historical=True)
    assert edge.send("DDATA", 30, later) == [(20, {"b": 6})]


def test_templates_arrays_and_units():
    members = [metric("amps", None, spb.FLOAT, float=21.8, unit="A"), metric("rpm", None, 2, int=9)]
    edge = Edge().born(
        metric("Motor", None, spb.TEMPLATE, definition=members),
        metric("m1", 1, spb.TEMPLATE, members=members),
        metric("phase", 2, spb.INT16_ARRAY, bytes=bytes([0xD0, 0x8A, 0x30, 0x75]), unit="V"),
        metric("door", 3, spb.BOOLEAN_ARRAY, bytes=bytes([2, 0, 0, 0, 0b0100_0000])),
    )
    row = {"m1/amps": 21.8, "m1/rpm": 9, "phase.1": -30_000, "phase.2": 30_000}
    row |= {"door.1": 0, "door.2": 1}
    assert edge.rows == [(0, row)]
    assert edge.last.units == {"m1/amps": "A", "phase.1": "V", "phase.2": "V"}
    change = metric(alias=1, t=START + 1, members=[metric("rpm", int=65_535)])
    row |= {"m1/rpm": -1, "phase.1": None, "phase.2": None}
    assert edge.send("DDATA", 2, change, metric(alias=2, t=START + 1, null=True)) == [(1, row)]


def test_a_new_birth_replaces_aliases_and_values():
    edge = Edge().born(A, B)
    edge.born(metric("c", 1, spb.DOUBLE, double=0.0))
    assert edge.send("DDATA", 1, metric(alias=1, double=5), metric(alias=2, int=1)) == [
        (1, {"c": 5})
    ]
    assert list(edge.last.left_out) == ["alias 2"]


@pytest.mark.parametrize(
    ("death", "session", "held"), [("DDEATH", 3, {}), ("NDEATH", 3, {}), ("NDEATH", 2, {"b": 2})]
)
def test_a_death_ends_the_holding_unless_it_is_of_an_older_session(death, session, held):
    edge = Edge().born(A, B)
    assert edge.send(death, 1, spb.session(session)) == []
    edge.restart()
    assert edge.send("DDATA", 2, metric("a", double=4)) == [(2, {"a": 4} | held)]


def test_before_a_birth_only_what_is_certain_is_stored():
    edge = Edge()
    rows = edge.send("DDATA", 0, A, metric(alias=2, int=1), metric("c", int=2**32 - 1))
    assert rows == [(0, {"a": 1})]
    assert list(edge.last.left_out) == ["alias 2", "c"]
    assert "--rebirth" in edge.last.warnings["no birth"]


def test_a_retained_birth_gives_names_and_no_values():
    edge = Edge()
    topic = "$sparkplug/certificates/spBv1.0/hall/DBIRTH/edge/pump"
    assert edge.hear(topic, spb.payload(START, 1, A, B), retained=True) == []
    assert edge.send("DDATA", 5, metric(alias=2, int=2**32 - 1)) == [(5, {"b": -1})]


@pytest.mark.parametrize(("restart", "held"), [(False, {"b": 2}), (True, {})])
def test_a_gap_is_reported_and_after_a_restart_ends_the_holding(restart, held):
    edge = Edge().born(A, B)
    for t in range(300):
        edge.send("DDATA", t, metric(alias=1, double=t))
        assert not edge.last.warnings
    edge.seq += 2
    if restart:
        edge.restart()
    assert edge.send("DDATA", 301, metric(alias=1, double=7)) == [(301, {"a": 7} | held)]
    assert "expected 46, got 48" in edge.last.warnings["gap"]


def test_the_messages_of_devices_not_subscribed_to_are_no_gap():
    edge = Edge("spBv1.0/hall/+/edge", "spBv1.0/hall/+/edge/pump", rebirth=True).born(A)
    edge.seq += 5
    assert edge.send("DDATA", 1, A)
    assert (edge.last.warnings, edge.commands) == ({}, [])


def test_rebirths_are_asked_for_ever_more_rarely_until_one_comes():
    edge = Edge(rebirth=True)
    asked = []
    for second in range(40):
        edge.now = NOW + second
        edge.send("DDATA", second, metric(alias=1, double=1))
        asked += [second] * (len(edge.commands) - len(asked))
    assert asked == [0, 5, 15, 35]
    command = metric("Node Control/Rebirth", None, spb.BOOLEAN, NOW, boolean=True)
    assert edge.commands[0] == ("spBv1.0/hall/NCMD/edge", spb.payload(NOW, None, command))
    edge.now += 10_000
    edge.born(A).send("DDATA", 50, metric(alias=1, double=1))
    assert len(edge.commands) == 4


@pytest.mark.parametrize("compress", [gzip.compress, zlib.compress])
def test_compressed_payloads_are_unpacked_within_a_limit(compress):
    def hear(body):
        data = spb.field(4, "SPBV1.0_COMPRESSED") + spb.field(5, compress(body))
        return edge.hear("spBv1.0/hall/NBIRTH/edge", data)

    edge = Edge()
    assert hear(spb.payload(START, 0, A)) == [(0, {"a": 1})]
    assert hear(bytes(5_000_000)) == []
    assert "4,000,000 bytes" in edge.last.warnings["unreadable"]


METRICS = st.builds(
    metric,
    st.sampled_from([None, "a", b"\xff", "bdSeq"]),
    st.none() | st.integers(0, 2),
    st.none() | st.integers(0, 35),
    st.sampled_from([None, 1, START, 1e16]),
    historical=st.booleans(),
)
VALUES = st.sampled_from([10, 11, 14, 15, 16, 18]).flatmap(
    lambda number: st.builds(spb.field, st.just(number), st.integers(0, 2**64 - 1) | st.binary())
)
PAYLOADS = st.lists(st.builds(bytes.__add__, METRICS, VALUES), max_size=3).map(
    lambda metrics: spb.payload(START, 1, *metrics)
)
KINDS = st.sampled_from(["NBIRTH/e", "NDATA/e", "NDEATH/e", "DBIRTH/e/d", "DDATA/e/d", "DDATA", ""])


@given(st.lists(st.tuples(KINDS, PAYLOADS | st.binary(max_size=12)), max_size=5))
def test_no_messages_can_stop_the_bridge_or_spoil_its_state(messages):
    edge = Edge(rebirth=True)
    for kind, data in messages:
        for _, values in edge.hear(f"spBv1.0/g/{kind}", data):
            assert values
            assert all(isinstance(value, float | None) for value in values.values())
        edge.restart()
