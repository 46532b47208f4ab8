"""The spool on disk, and the forwarder that empties it into a real service."""

import asyncio
import contextlib
import math
import shutil

import pytest

from tests.clients.recordings import START
from topostream_client.connection import Connection
from topostream_client.forwarder import Forwarder
from topostream_client.spool import Entry, Spool, SpoolError, SpoolInUseError


def opened(folder, limit=10**6):
    return contextlib.closing(Spool(folder / "spool.db", limit))


def numbered(stream, numbers):
    return [Entry(stream, START + n, {"n": n}) for n in numbers]


def forward(spool, service):
    async def run():
        stop = asyncio.Event()
        stop.set()
        connection = Connection(service.url, None, math.inf)
        try:
            await Forwarder(spool, connection, {}).run(stop)
        finally:
            await connection.close()

    asyncio.run(run())


def stored(service, name):
    service.drained(name)
    return [point["values"]["n"] for point in service.points(name, explain=True)]


def test_a_block_stored_just_before_a_kill_is_not_stored_again(tmp_path, service, name):
    with opened(tmp_path) as spool:
        spool.add(numbered(name, range(3)))
        # The block is stored, and the process ends before the spool hears of it.
        spool.settle = lambda *_: 1 / 0
        with pytest.raises(ZeroDivisionError):
            forward(spool, service)
        assert stored(service, name) == [0, 1, 2]
    with opened(tmp_path) as spool:
        spool.add(numbered(name, range(3, 6)))
        forward(spool, service)
        assert spool.size == 0
    assert stored(service, name) == list(range(6))


def test_a_spool_restored_from_a_backup_loses_nothing_new(tmp_path, service, name):
    with opened(tmp_path / "live"):
        pass
    shutil.copytree(tmp_path / "live", tmp_path / "backup")
    for folder, numbers in (("live", range(3)), ("backup", range(3, 5))):
        with opened(tmp_path / folder) as spool:
            spool.add(numbered(name, numbers))
            forward(spool, service)
    assert stored(service, name) == list(range(5))


def test_a_refused_sample_costs_only_itself(tmp_path, service, name, caplog):
    entries = numbered(name, range(9))
    entries[5] = Entry(name, START, {"x" * 300: 1})
    with opened(tmp_path) as spool:
        spool.add(entries)
        forward(spool, service)
    assert stored(service, name) == [0, 1, 2, 3, 4, 6, 7, 8]
    assert "200 characters" in caplog.text


def test_units_give_way_to_those_of_the_operator(tmp_path, service, client, name):
    client.configure(name, channel_info={"a": {"unit": "psi"}})
    with opened(tmp_path) as spool:
        spool.add([Entry(name, START, {"a": 1, "b": None}, {"a": "bar", "b": "K"})])
        forward(spool, service)
    info = service.get(name)["settings"]["channel_info"]
    assert {channel: info[channel]["unit"] for channel in info} == {"a": "psi", "b": "K"}


def test_the_file_is_near_its_limit_when_full_and_shrinks_when_emptied(tmp_path):
    with opened(tmp_path, 300_000) as spool:
        while not spool.is_full:
            spool.add(numbered("plant:pump-1", range(200)))
    assert 150_000 < spool.path.stat().st_size < 350_000
    with opened(tmp_path, 300_000) as spool:
        assert spool.is_full
        spool.settle(spool.blocks({"plant:pump-1": 10**6}))
        assert spool.streams() == []
    assert spool.path.stat().st_size < 50_000


def test_a_spool_in_use_or_damaged_is_named(tmp_path):
    with opened(tmp_path), pytest.raises(SpoolInUseError, match=r"spool\.db is in use"):
        opened(tmp_path)
    (tmp_path / "spool.db").write_bytes(b"not a database" * 100)
    with pytest.raises(SpoolError, match="cannot open the spool"):
        opened(tmp_path)
