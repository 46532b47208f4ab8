"""The embedded server's append-only files: finding a torn tail, or damage, and cutting it off.

A manifest lists a base file, and the files of the commands since. The server appends to the last,
and each script's writes are one transaction there. So the file up to the end of any transaction
is the data as it once was.
"""

import itertools
import mmap
import os
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from topostream.store.errors import StoreError

FOLDER = "appendonlydir"
_MANIFEST = "appendonly.aof.manifest"
_ENTRY = re.compile(r"^file ([\w.-]+) seq \d+ type ([bi])\b", re.MULTILINE)
_COUNT = re.compile(rb"\*([1-9]\d{0,9})\r\n")
_LENGTH = re.compile(rb"\$(\d{1,10})\r\n")
_ANNOTATION = re.compile(rb"#[ -~]*\r\n")
_COMMAND_START = re.compile(rb"\*[1-9]\d{0,9}\r\n\$\d\d?\r\n[A-Za-z]+\r\n")
_Data = bytes | mmap.mmap


@dataclass(frozen=True)
class Files:
    """The files that the manifest lists. A new data folder has none.

    Parameters
    ----------
    base : The data as it was at the last rewrite, in the server's own format.
    increments : The commands since then, oldest first.
    """

    base: Path | None
    increments: list[Path]


@dataclass(frozen=True)
class Flaw:
    """The place from which a file of commands cannot be read.

    Parameters
    ----------
    path : The file.
    sound : How many bytes at its start are whole transactions.
    size : How many it has.
    is_tail : Whether nothing whole follows, as after a write that was cut short. Such a write was
        never acknowledged.
    """

    path: Path
    sound: int
    size: int
    is_tail: bool


def files(data_folder: Path) -> Files:
    """Raise `StoreError` if some are missing. A server would start empty without a manifest."""
    folder = data_folder / FOLDER
    manifest = folder / _MANIFEST
    listed = _ENTRY.findall(manifest.read_text(errors="replace")) if manifest.exists() else []
    # A power cut in the very first start leaves at most an empty base.
    holds_data = any(
        path.stat().st_size and not path.name.endswith(".1.base.rdb")
        for path in folder.glob("appendonly.aof.[0-9]*")
    )
    if holds_data and not listed:
        raise StoreError(f"{manifest} is missing or damaged. Restore the folder from a back-up")
    for name, _ in listed:
        if not (folder / name).exists():
            raise StoreError(f"{folder / name} is missing. Restore the folder from a back-up")
    base = next((folder / name for name, kind in listed if kind == "b"), None)
    return Files(base, [folder / name for name, kind in listed if kind == "i"])


def first_flaw(data_folder: Path, thorough: bool) -> Flaw | None:
    """Without `thorough`, a file is read through only if it does not end as a command does."""
    increments = files(data_folder).increments
    for path in increments:
        if not (size := path.stat().st_size):
            continue
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            if data[-2:] == b"\r\n" and not thorough:
                continue
            sound, stopped = read_through(data)
            if sound < size:
                follows = _COMMAND_START.search(data, stopped + 1) is not None
                return Flaw(path, sound, size, is_tail=path == increments[-1] and not follows)
    return None


def read_through(data: _Data) -> tuple[int, int]:
    """Where the last whole transaction ends, and where the last whole command does."""
    sound = 0
    at = 0
    in_transaction = False
    while found := _command_at(data, at):
        name, at = found
        if name in (b"MULTI", b"EXEC"):
            in_transaction = name == b"MULTI"
        if not in_transaction:
            sound = at
    return sound, at


def _command_at(data: _Data, at: int) -> tuple[bytes, int] | None:
    """The name of the command that starts at `at`, and its end. None if it is not whole."""
    if not (count := _COUNT.match(data, at)):
        annotation = _ANNOTATION.match(data, at)
        return annotation and (b"", annotation.end())
    at = count.end()
    name = b""
    for index in range(int(count[1])):
        if not (length := _LENGTH.match(data, at)):
            return None
        at = length.end() + int(length[1]) + 2
        if data[at - 2 : at] != b"\r\n":
            return None
        if not index:
            name = data[length.end() : at - 2].upper()
    return (name, at) if name.isalpha() else None


def keep_copy(flaw: Flaw) -> Path:
    """Copy what `cut` removes into a new folder beside the server's. Return that folder."""
    data_folder = flaw.path.parents[1]
    names = (data_folder / f"cut-{number}" for number in itertools.count(1))
    copies = next(name for name in names if not name.exists())
    copies.mkdir()
    try:
        for path, start in _beyond(flaw):
            with path.open("rb") as file, (copies / f"{path.name}.from-{start}").open("wb") as copy:
                file.seek(start)
                shutil.copyfileobj(file, copy)
                copy.flush()
                os.fsync(copy.fileno())
    except OSError:
        shutil.rmtree(copies)
        raise
    return copies


def cut(flaw: Flaw) -> None:
    """Remove everything from the flaw on. No server may be running."""
    # The newest first, so that no interruption leaves later commands without the earlier ones.
    for path, start in reversed(_beyond(flaw)):
        with path.open("r+b") as file:
            file.truncate(start)
            os.fsync(file.fileno())


def _beyond(flaw: Flaw) -> list[tuple[Path, int]]:
    increments = files(flaw.path.parents[1]).increments
    later = increments[increments.index(flaw.path) + 1 :]
    return [(flaw.path, flaw.sound), *((path, 0) for path in later)]
