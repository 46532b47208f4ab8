"""All that needs an S3 server, so that it is started once."""

import contextlib
import subprocess

import pyarrow.parquet as pq
import pytest

from tests.harness import TOPOSTREAM
from tests.history.interruptions import each_step
from tests.history.routes import assert_every_route_answers, fill
from tests.history.s3_server import S3Server
from tests.history.streams import Stream, assert_same
from topostream.history.errors import HistoryError
from topostream.store import archiving, cleanup, history_store, keys
from topostream.store.diagnosis import history
from topostream.store.retention import Retention
from topostream_workers.archiver import Archiver

pytestmark = pytest.mark.anyio


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with (
        pytest.MonkeyPatch.context() as patched,
        contextlib.closing(S3Server(tmp_path_factory.mktemp("s3"))) as running,
    ):
        for name, value in running.variables.items():
            patched.setenv(name, value)
        yield running


async def test_no_step_loses_or_doubles_a_point(s3, connection):
    client = s3.client()

    def seqs(name):
        table = pq.read_table(f"plant/steps/stream={name}", filesystem=client, columns=["seq"])
        return sorted(table["seq"].to_pylist())

    # The calls before these only read.
    address = s3.address("steps")
    assert await each_step(connection, address, "wakes", seqs, archiving.publish, first=8) > 12
    backend = connection.history.backend
    assert backend.files("_topostream/staging") == {}
    await cleanup.delete_stream(connection, "s8")
    assert backend.files("stream=s8") == {}
    assert len(backend.files("stream=s9")) == 1


async def test_a_missing_bucket_and_a_wrong_key_are_named(s3, connection, monkeypatch):
    await history_store.attach(connection, s3.address("x").replace("plant", "nowhere"))
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong-s3cret")
    with pytest.raises(HistoryError, match="s3://nowhere/x failed") as failure:
        await history_store.verify(connection)
    assert "s3cret" not in str(failure.value)


async def test_a_store_that_was_moved_here_is_not_held_to_its_old_disks_size(s3, connection):
    address = s3.address("moved")
    await history_store.attach(connection, address)
    stream = Stream(connection)
    await stream.add(600)
    await stream.archive()
    await connection.command("HSET", keys.HISTORY, "size_limit", 1)
    await Archiver(connection, Retention(1e9, 10**9, 10), bool).keep_house()
    assert_same(await stream.read(), stream.runs)
    findings = [each async for each in history.of_catalogues(connection, address, None)]
    assert [finding.level for finding in findings] == ["ok", "ok"]


def test_every_route_with_the_operators_own_redis(s3, server, start_service):
    server.client.flushall()
    flags = ["--redis-url", server.url, "--history", s3.address("service")]
    service = start_service(*flags, env=s3.variables)
    values, t = fill(service, "pump")
    command = [*TOPOSTREAM, "worker", "--redis-url", server.url]
    forgetful = subprocess.run(command, capture_output=True, text=True, check=False, timeout=60)
    assert forgetful.returncode == 1
    assert "older points in s3://plant/service" in forgetful.stderr
    assert_every_route_answers(service, "pump", values, t)
    assert "Traceback" not in service.log, service.log
