"""What `topostream doctor` says of a history store."""

import asyncio
import shutil
from types import SimpleNamespace

import pytest

from tests.history.streams import Stream
from tests.store.test_data_folders import contents, doctor
from topostream.store import catalogue

pytestmark = pytest.mark.anyio


async def test_it_compares_the_store_with_redis_and_changes_neither(stored, folder, tmp_path):
    async def check(*flags):
        return await asyncio.to_thread(doctor, "--redis-url", stored.url, *flags)

    assert "in Redis alone" in (await check())[1]
    stream = Stream(stored)
    await stream.add(2500, step=86.4)
    await stream.archive()
    before = contents(folder)
    status, said = await check("--history", folder)
    assert (status, "every listed file is there: 3" in said) == (0, True)
    assert f"it is in {folder}" in (await check())[1]
    assert "forget" in (await check("--history", "off"))[1]
    status, said = await check("--history", tmp_path / "other")
    assert (status, "not the store" in said) == (1, True)
    assert not (tmp_path / "other").exists()
    assert contents(folder) == before

    file, *_ = (await stream.catalogue()).files
    (folder / file.path).unlink()
    assert f"1 of 3 files are missing, such as {file.path}" in (await check("--history", folder))[1]
    await catalogue.set_error(stored, "s", "it is away")
    status, said = await check()
    assert (status, "a worker reports: it is away" in said) == (1, True)


def test_it_checks_the_store_of_a_folder_that_is_not_in_use(tmp_path, monkeypatch):
    assert "expected a folder" in doctor("--data-dir", tmp_path, "--history", "ftp://x")[1]
    (tmp_path / "history").touch()
    status, said = doctor("--data-dir", tmp_path)
    assert (status, "history is not a folder" in said) == (1, True)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**11, free=10**8))
    status, said = doctor("--data-dir", tmp_path, "--history", tmp_path / "other")
    assert (status, "points wait in Redis" in said) == (1, True)
