"""Stored data is found by the names of its keys, so these never change."""

import re
from importlib.resources import files

import pytest

from tests.fixtures import cases
from topostream.store import keys, script
from topostream.store.script import Script

LUA = files("topostream.store") / "lua"
# As commit 1c882ab named them, for a stream called "nearest".
OF_STREAM = "meta log snapshot pages tail summaries index incidents acknowledged labels examples"
OF_PRODUCERS = "producers producer_order"
OF_PARTITION = "pending alerts alerted firing replicated"
TAG = "topostream:1:{p30}:"


def scripts():
    """Each file that starts as a whole script does; the others are included by these."""
    paths = [path for path in LUA.iterdir() if path.read_text().startswith("#!lua")]
    return {path.name: Script(path.name.removesuffix(".lua")) for path in paths}


def test_keys_have_their_released_names():
    for kind in f"{OF_STREAM} {OF_PRODUCERS}".split():
        assert keys.of_stream("nearest", (kind,)) == (f"{TAG}nearest/{kind}",)
    for kind in OF_PARTITION.split():
        assert keys.of_stream("nearest", (kind,)) == (TAG + kind,)
    assert keys.FORMAT_KEY == "topostream:format"
    assert keys.STREAMS == "topostream:1:{all}:streams"
    assert keys.WORKERS == "topostream:1:{all}:workers"


@pytest.mark.parametrize("version", cases.FORMATS)
def test_the_scripts_reach_every_key_that_a_format_stored(version):
    journals = [data for name, data in cases.files(version).items() if name.endswith(".aof")]
    stored = set(re.findall(r"topostream:\S+:nearest/\w+", b"".join(journals).decode("latin-1")))
    assert len(stored) >= 13
    assert stored <= set(keys.of_stream("nearest", Script("delete").keys))
    # An import brings points, and its stream then writes history files of its own.
    assert stored <= set(keys.of_stream("nearest", (*Script("import").keys, "files")))


def test_a_script_binds_as_many_keys_as_it_declares():
    for name, each in scripts().items():
        bound = re.search(r"local ([\w,\s]+?) = unpack\(KEYS[,)]", each.source)
        assert not bound or len(bound[1].split(",")) == len(each.keys), name
    assert len(scripts()) > 15


def test_renaming_a_local_renames_no_key_and_a_misspelt_key_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(script, "_FOLDER", tmp_path)
    (tmp_path / "a.lua").write_text("-- keys: meta, log\nlocal record, journal = unpack(KEYS)\n")
    (tmp_path / "b.lua").write_text("-- keys: meta, journal\n")
    (tmp_path / "c.lua").write_text("local meta = unpack(KEYS)\n")
    assert Script("a").keys == ("meta", "log")
    with pytest.raises(ValueError, match="'journal'"):
        Script("b")
    with pytest.raises(ValueError, match="keys:"):
        Script("c")
