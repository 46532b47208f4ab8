"""Each format's saved monitors, exports and data folder open whole, and go on from where they were.

What was stored must come back exactly. Later scores may differ from those of the release that
stored it, so of them only the behaviour is checked.
"""

import asyncio
import contextlib
import tarfile

import numpy as np
import pyarrow.parquet as pq
import pytest
from llvmlite.binding import get_host_cpu_name

from tests.fixtures import cases
from tests.fixtures.cases import CASES, LABELS, TOTAL
from tests.harness import Service, wait_for
from tests.reliability.test_alerts import Receiver
from topostream import Monitor
from topostream.store import catalogue, embedded, streams
from topostream.store.connection import Connection
from topostream.store.formats import FORMAT

EACH_CASE = pytest.mark.parametrize("name", CASES)
RETURNS_AT = 755


@pytest.fixture(scope="module", params=cases.FORMATS, ids="format-{}".format)
def version(request):
    return request.param


@pytest.fixture(scope="module")
def webhook(version):
    with contextlib.closing(Receiver()) as receiver:
        yield receiver


@pytest.fixture(scope="module")
def upgraded(version, webhook, tmp_path_factory):
    """This release's service, on the format's data folder."""
    folder = tmp_path_factory.mktemp("upgraded")
    with tarfile.open(cases.archive(version)) as archive:
        archive.extractall(folder, filter="data")
    flags = ["--webhook", webhook.url, "--keep-for", "99999d"]
    with contextlib.closing(Service(folder, *flags)) as service:
        yield service
    assert "Traceback" not in service.log
    assert "ERROR" not in service.log


def known_part(now, then):
    """`now` without the fields that `then` lacks, at any depth: later releases may add some."""
    if isinstance(now, dict) and isinstance(then, dict) and then:
        return {key: known_part(now[key], then[key]) for key in then}
    if isinstance(now, list) and isinstance(then, list) and len(now) == len(then):
        return [known_part(*pair) for pair in zip(now, then, strict=True)]
    return now


def assert_whole(now, then):
    assert known_part(now, then) == then


def assert_same_places(version, name, points):
    """The maps go on as the release's did. oving is left out, as it may follow the scorer."""
    shown = cases.shown(version)
    # Another kind of processor may round differently: the release's own iktom by 0.025.
    tolerance = 0 if shown["processor"] == get_host_cpu_name() else 5e-2
    for field, then in shown["monitors"][name]["later_places"].items():
        now = np.array([point[field] for point in points], float)
        if field.startswith("oving"):
            assert np.isfinite(now).all()
            continue
        then = np.array(then, float)
        if field.startswith("residual") and version == 1:
            # That release trained the network differently, which shows from the next fit on.
            np.testing.assert_allclose(now, then, 0, 0.1 * np.ptp(then), err_msg=field)
            now = now[:5]
            then = then[:5]
        np.testing.assert_allclose(now, then, 0, tolerance, err_msg=field)


def assert_goes_on(case, seq, open_incident, points, incidents):
    """`points` and `incidents` are those after sample `seq`, at which the stream was stored."""
    assert [point["seq"] for point in points] == list(range(seq + 1, seq + 1 + len(points)))
    assert points[-1]["seq"] >= TOTAL - 2
    unscored = [point["seq"] for point in points if point["score"] is None]
    assert unscored == list(range(seq + 1, case.settings["baseline"] + 1))

    by_id = {incident["id"]: incident for incident in incidents}
    ongoing = by_id[cases.covering(incidents, 605)]
    assert ongoing["channels"][0]["name"] == "c1"
    assert ongoing["resolution"] == "recovered"
    assert ongoing["looks_like"] is None
    if case.processed == 600:
        assert ongoing["id"] == open_incident["id"]
        assert ongoing["start"] == open_incident["start"]
    assert not any(point["outlier"] for point in points if 680 < point["seq"] <= 750)

    returned = by_id[cases.covering(incidents, RETURNS_AT)]
    assert returned["channels"][0]["name"] == "c0"
    return returned["looks_like"] and returned["looks_like"]["label"]


@EACH_CASE
def test_a_saved_monitor_is_whole_and_goes_on(version, name):
    case = CASES[name]
    then = cases.shown(version)["monitors"][name]
    monitor = Monitor.load(cases.files(version)[f"{name}.monitor"])
    assert monitor.seq == then["seq"]
    assert list(monitor.channels) == cases.CHANNELS
    assert_whole(monitor.settings.model_dump(mode="json"), then["settings"])
    assert_whole([fault.model_dump() for fault in monitor.known_faults], then["faults"])
    status = monitor.status().model_dump()
    for field in ("state", "warm_up", "frozen", "incident", "interval"):
        assert_whole(status[field], then["status"][field])

    # Once more through this release's own format.
    monitor = Monitor.load(monitor.save())
    points = monitor.update(*case.readings(case.processed, TOTAL))
    incidents = [incident.model_dump() for incident in points.incidents]
    rows = points.rows()
    label = assert_goes_on(case, then["seq"], then["status"]["incident"], rows, incidents)
    assert label == (LABELS[305] if case.named else None)
    assert_same_places(version, name, rows)
    assert monitor.frozen == case.frozen


@EACH_CASE
@pytest.mark.parametrize("source", ["folder", "export"])
def test_a_stored_stream_is_whole_and_goes_on(version, upgraded, name, source):
    case = CASES[name]
    then = cases.shown(version)["streams"][name]
    stream = name
    if source == "export":
        stream = f"{name}-copy"
        export = cases.files(version)[f"{name}.export"]
        upgraded.http.post(f"/v1/streams/{stream}/import", content=export).raise_for_status()

    now = upgraded.drained(stream)
    seq = then["stream"]["processed"]
    assert then["stream"]["backlog"] == case.waiting
    assert now["processed"] == seq + case.waiting
    for field in ("settings", "channels", "state", "warm_up", "frozen", "readings", "first"):
        assert_whole(now[field], then["stream"][field])
    assert_whole(upgraded.points(stream, explain=True)[:seq], then["points"])
    stored = upgraded.get(f"{stream}/incidents", before=seq + 1)["incidents"]
    assert_whole(stored, then["incidents"])
    assert_whole(upgraded.get(f"{stream}/faults")["faults"], then["faults"])
    resent = upgraded.http.post(f"/v1/streams/{stream}/samples", json=cases.first_block(case))
    assert resent.json()["duplicate"]

    after = upgraded.send(stream, *case.readings(case.sent, TOTAL))
    assert after["state"] == "live"
    assert after["frozen"] == case.frozen
    points = upgraded.points(stream, explain=True)
    assert_whole(points[:seq], then["points"])
    readings = [list(point["values"].values()) for point in points]
    assert readings == cases.VALUES[: len(points)].tolist()
    incidents = upgraded.get(f"{stream}/incidents")["incidents"]
    label = assert_goes_on(case, seq, then["stream"]["incident"], points[seq:], incidents)
    # The name of the stream that waited was only in its log.
    assert label == (LABELS[305] if case.named or case.waiting else None)
    assert_same_places(version, name, points[seq:])


@EACH_CASE
def test_stored_points_move_to_history_files_whole(version, upgraded, name):
    then = cases.shown(version)["streams"][name]["points"]
    archived = 0
    if len(then) > 256:
        archived = wait_for(lambda: upgraded.get(name)["history"])["archived"]
        filed = pq.read_table(upgraded.data_dir / "history" / f"stream={name}").sort_by("seq")
        stored = then[:archived]
        assert filed["score"].to_pylist()[: len(stored)] == [point["score"] for point in stored]

    async def evict():
        connection = await Connection.open(embedded.url_of(upgraded.data_dir))
        await catalogue.evict(connection, name, 0)
        record = await streams.get(connection, name)
        await connection.close()
        return record.count("archive_evicted")

    assert asyncio.run(evict()) >= archived // 256 * 256
    assert_whole(upgraded.points(name, explain=True)[: len(then)], then)


def test_alerts_that_were_never_delivered_go_out(version, upgraded, webhook):
    def received(name):
        bodies = [body for body in webhook.bodies if body["stream"] == name]
        return [(body["event"], body["incident"]["id"]) for body in bodies]

    expected = {}
    for name, then in cases.shown(version)["streams"].items():
        expected[name] = []
        for incident in reversed(then["incidents"]):
            events = ["opened", "closed"] if incident["end_seq"] else ["opened"]
            expected[name] += [(event, incident["id"]) for event in events]
    assert len(expected["nearest"]) >= 5
    for name, alerts in expected.items():
        wait_for(lambda name=name, alerts=alerts: len(received(name)) >= len(alerts))
        assert received(name)[: len(alerts)] == alerts


def test_the_folder_is_marked_so_that_earlier_releases_refuse_it(upgraded):
    assert (upgraded.data_dir / "FORMAT").read_text() == f"{FORMAT}\n"
    assert set(CASES) <= {
        each["name"] for each in upgraded.http.get("/v1/streams").json()["streams"]
    }
