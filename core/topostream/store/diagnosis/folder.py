"""Checks of a data folder, and its repair."""

import os
import time
from collections.abc import AsyncIterator, Iterator
from pathlib import Path

import psutil

from topostream.store import (
    append_only,
    disk,
    embedded,
    programs,
)
from topostream.store.diagnosis import history
from topostream.store.diagnosis.findings import SKEW_SECONDS, Finding, shown
from topostream.store.diagnosis.server import of_redis
from topostream.store.errors import StoreError

_LITTLE_ROOM = 2**30
_IN_MEMORY = ("tmpfs", "ramfs")


async def of_folder(folder: Path, history_address: str | None = None) -> AsyncIterator[Finding]:
    """The findings of a data folder, and of its server if that is running."""
    try:
        embedded.check_marker(folder)
        unused = embedded.is_unused(folder)
        for finding in _disk(folder):
            yield finding
        if unused:
            yield _server_program(folder)
            yield _files(folder)
            yield _folder_clock(folder)
            async for finding in history.of_store(history_address or str(folder / "history")):
                yield finding
    except StoreError as error:
        yield Finding("problem", "data folder", str(error))
    except OSError as error:
        yield Finding("problem", "data folder", f"cannot read {error.filename}: {error.strerror}")
    else:
        if not unused:
            yield Finding("ok", "data folder", "in use, so its running server is checked")
            async for finding in of_redis(embedded.url_of(folder), folder, history_address):
                yield finding


def repair(folder: Path) -> str:
    """Cut the append-only files at their first flaw, keeping a copy. Say what was done."""
    embedded.check_marker(folder)
    with embedded.locked(folder) as unused:
        if not unused:
            raise StoreError(f"the data folder {folder} is in use; stop topostream first")
        if not (flaw := append_only.first_flaw(folder, thorough=True)):
            return "there is nothing to cut"
        copy = append_only.keep_copy(flaw)
        append_only.cut(flaw)
    return f"cut {flaw.path.name} at byte {flaw.sound:,} of {flaw.size:,}; the rest is in {copy}"


def _server_program(folder: Path) -> Finding:
    writers = embedded.writers(folder)
    try:
        program, passed_over = programs.choose(writers)
    except StoreError as error:
        return Finding("problem", "server", str(error))
    text = "; ".join([str(program), *passed_over])
    if not program.from_wheel:
        return Finding("ok", "server", text)
    advice = f"To run a build of your choice, put {programs.wanted_for(writers)} on the PATH"
    return Finding("warning", "server", f"{text}. {advice}")


def _disk(folder: Path) -> Iterator[Finding]:
    # `serve` would create what is missing.
    resolved = folder.resolve()
    nearest = next(path for path in (resolved, *resolved.parents) if path.exists())
    written = [nearest, *folder.glob(append_only.FOLDER), *folder.glob(f"{append_only.FOLDER}/*")]
    if not nearest.is_dir():
        yield Finding("problem", "permissions", f"{nearest} is not a folder")
        return
    if denied := [path for path in written if not os.access(path, os.R_OK | os.W_OK)]:
        yield Finding(
            "problem",
            "permissions",
            f"this user cannot write {denied[0]}; change its owner, or the user",
        )
        return
    yield Finding("ok", "permissions", f"this user can write in {nearest}")

    free = disk.room(nearest).free
    if trouble := disk.trouble(nearest, strict=True):
        yield Finding("problem", "room", f"{trouble}. Free some, or move the folder")
    elif free < _LITTLE_ROOM:
        yield Finding(
            "warning",
            "room",
            f"only {disk.megabytes(free)} are free; allow three times --max-memory",
        )
    else:
        yield Finding("ok", "room", f"{disk.megabytes(free)} are free")

    mounts = [m for m in psutil.disk_partitions(all=True) if nearest.is_relative_to(m.mountpoint)]
    mount = max(reversed(mounts), key=lambda each: len(each.mountpoint), default=None)
    if mount and mount.fstype in _IN_MEMORY:
        yield Finding(
            "warning",
            "disk",
            f"the folder is on {mount.fstype}, which a restart empties; move it to a disk",
        )


def _files(folder: Path) -> Finding:
    files = append_only.files(folder)
    if not files.increments:
        return Finding("ok", "persistence", "there is no data yet")
    if files.base and files.base.suffix == ".rdb" and not _ends_whole(files.base):
        return Finding(
            "problem",
            "persistence",
            f"{files.base} is cut short. Restore the folder from a back-up",
        )
    if not (flaw := append_only.first_flaw(folder, thorough=True)):
        return Finding("ok", "persistence", "the append-only files read to their end")
    if flaw.is_tail:
        return Finding(
            "warning",
            "persistence",
            f"{flaw.path} has a torn tail of {flaw.size - flaw.sound:,} bytes; "
            "the next start cuts it off",
        )
    return Finding("problem", "persistence", embedded.damage_message(flaw))


def _ends_whole(base: Path) -> bool:
    """A base file ends with the byte 0xFF and a checksum of eight."""
    with base.open("rb") as file:
        file.seek(max(0, base.stat().st_size - 9))
        return file.read(1) == b"\xff"


def _folder_clock(folder: Path) -> Finding:
    now = time.time()
    written = max((p.stat().st_mtime for p in append_only.files(folder).increments), default=now)
    if written > now + SKEW_SECONDS:
        return Finding(
            "warning",
            "clock",
            f"it reads {shown(now)}, but the folder was written at {shown(written)}; "
            "set it, or turn on NTP",
        )
    return Finding("ok", "clock", f"it reads {shown(now)}")
