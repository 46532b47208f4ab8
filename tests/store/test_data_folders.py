"""Torn and damaged append-only files, and which server a data folder is given to."""

import os
import tarfile
from pathlib import Path

import pytest
from hiredis import pack_command
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

from tests.harness import system_program
from topostream.store import append_only, programs
from topostream.store.embedded import DataFolder
from topostream.store.errors import StoreError
from topostream.store.programs import Version
from topostream_service.cli import app

TRANSACTIONS = st.lists(st.lists(st.binary(max_size=20), min_size=1, max_size=3), max_size=5)


def encoded(values):
    commands = [("SET", "key", value) for value in values]
    commands = [("MULTI",), *commands, ("EXEC",)] if len(commands) > 1 else commands
    return b"".join(map(pack_command, commands))


@pytest.fixture
def folder(tmp_path):
    """Format 1's, which the wheel's Valkey 9.1 wrote."""
    with tarfile.open(Path(__file__).parents[1] / "fixtures/format-1/data.tar.gz") as archive:
        archive.extractall(tmp_path / "data", filter="data")
    return tmp_path / "data"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts Debian's Redis on an otherwise empty PATH, or a script that only gives a version."""
    real = system_program("redis-server")
    (tmp_path / "bin").mkdir()
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))

    def install(name, says=None):
        path = tmp_path / "bin" / name
        if says is None:
            return path.symlink_to(real)
        path.write_text(f"#!/bin/sh\necho '{says}'\n")
        return path.chmod(0o755)

    return install


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def doctor(*flags):
    result = CliRunner().invoke(app, ["doctor", *map(str, flags)], catch_exceptions=False)
    return result.exit_code, result.output


@given(TRANSACTIONS, st.integers(0, 700), st.integers(0, 100))
def test_a_file_cut_anywhere_reads_to_its_last_whole_transaction(transactions, cut, zeros):
    parts = [encoded(values) for values in transactions]
    ends = [len(b"".join(parts[:count])) for count in range(len(parts) + 1)]
    sound, _ = append_only.read_through(b"".join(parts)[:cut] + bytes(zeros))
    assert sound == max(end for end in ends if end <= cut)


@pytest.mark.parametrize(
    "tail",
    [
        bytes(4096),
        b"\xff\x07 stale blocks",
        encoded([b"a", b"b"])[:-9] + bytes(9),
        encoded([b"one write"])[:-6] + bytes(6),
        encoded([b"a", b"b"])[:-3],
    ],
    ids=["zeros", "rubbish", "zeros in a transaction", "zeros in a value", "cut short"],
)
def test_a_torn_tail_is_copied_and_cut(folder, tail, caplog):
    (path,) = append_only.files(folder).increments
    whole = path.read_bytes()
    path.write_bytes(whole + tail)
    assert "torn tail" in doctor("--data-dir", folder)[1]
    DataFolder(folder).mend(thorough=False)
    assert path.read_bytes() == whole
    assert list(contents(folder / "cut-1").values()) == [tail]
    assert "torn tail" in caplog.text


@pytest.mark.parametrize("damage", [bytes(64), b"*3\r\n$99999999\r\n"], ids=["zeros", "length"])
def test_damage_before_the_tail_is_refused_until_the_doctor_is_told_to_cut(folder, damage):
    (path,) = append_only.files(folder).increments
    whole = path.read_bytes()
    at = whole.index(b"*1\r\n$5\r\nMULTI", len(whole) // 2)
    damaged = whole[:at] + damage + whole[at + len(damage) :]
    path.write_bytes(damaged)
    before = contents(folder)
    status, said = doctor("--data-dir", folder)
    assert (status, contents(folder)) == (1, before)
    assert f"damaged at byte {at:,}" in said
    assert doctor("--data-dir", folder, "--repair")[0] == 0
    assert [path.read_bytes(), *contents(folder / "cut-1").values()] == [whole[:at], damaged[at:]]

    path.write_bytes(damaged)
    with pytest.raises(StoreError, match="--repair"):
        DataFolder(folder).mend(thorough=True)
    assert "in use" in doctor("--data-dir", folder, "--repair")[1]
    assert path.read_bytes() == damaged


@pytest.mark.parametrize("lost", ["*.manifest", "*.incr.aof", "*.base.rdb"])
def test_a_folder_that_lacks_a_file_is_not_started_empty(folder, lost):
    next(folder.rglob(lost)).unlink()
    before = contents(folder)
    with pytest.raises(StoreError, match="missing"):
        DataFolder(folder)
    assert contents(folder) == before


def test_the_path_comes_first_and_the_wheel_last(install, tmp_path):
    assert DataFolder(tmp_path / "a").program.from_wheel
    install("valkey-server", "Redis server v=6.2.7 sha=0")
    install("redis-server")
    opened = DataFolder(tmp_path / "b")
    assert opened.program.path == tmp_path / "bin" / "redis-server"
    assert "7.0 or later" in opened.passed_over[0]


def test_a_folder_stays_with_its_kind_of_server(install, tmp_path):
    install("valkey-server", "Valkey server v=9.1.0 sha=0")
    install("redis-server", "Redis server v=7.0.15 sha=0")
    assert programs.choose([])[0].version.family == "Valkey"
    (tmp_path / "SERVER").write_text("Redis 7.0.11\n")
    opened = DataFolder(tmp_path)
    opened.record_server()
    assert (tmp_path / "SERVER").read_text() == "Redis 7.0.15\n"


def test_the_wheels_folder_never_goes_to_debians_redis(install, folder):
    install("redis-server")
    opened = DataFolder(folder)
    assert opened.program.from_wheel
    assert "cannot read what Valkey 9.1.2 wrote" in opened.passed_over[0]


def test_a_folder_that_nothing_here_can_read_is_refused_unchanged(install, folder):
    install("redis-server")
    (folder / "SERVER").write_text("Valkey 99.1.0\n")
    before = contents(folder)
    with pytest.raises(StoreError, match=r"Put valkey-server 99\.1 or later on the PATH"):
        DataFolder(folder)
    assert contents(folder) == before
    assert doctor("--data-dir", folder)[0] == 1


@pytest.mark.parametrize(
    ("reader", "writer", "reads"),
    [
        ("Redis 7.0.1", "Redis 7.0.15", True),
        ("Redis 7.0.15", "Redis 7.2.0", False),
        ("Redis 10.0.0", "Redis 8.2.0", True),
        ("Redis 8.2.0", "Valkey 9.1.2", False),
        ("Valkey 8.0.0", "Redis 7.2.4", True),
        ("Valkey 9.1.0", "Redis 7.4.0", False),
        ("Valkey 8.1.0", "Valkey 9.0.0", False),
    ],
)
def test_which_server_reads_which(reader, writer, reads):
    assert Version.parse(reader).reads(Version.parse(writer)) == reads


def test_the_doctor_notices_a_clock_that_is_behind_and_creates_nothing(folder, tmp_path):
    os.utime(append_only.files(folder).increments[0], (4e9, 4e9))
    status, said = doctor("--data-dir", folder)
    assert (status, "written at 2096" in said) == (0, True)
    assert doctor("--data-dir", tmp_path / "new")[0] == 0
    assert not (tmp_path / "new").exists()
