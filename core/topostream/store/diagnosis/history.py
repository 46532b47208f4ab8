"""Checks of a history store. They only read it."""

import os
import shutil
from collections.abc import AsyncIterator
from pathlib import Path

from topostream.history import layout
from topostream.history.address import OFF, backend_at
from topostream.history.backends import spare_bytes
from topostream.history.errors import HistoryError
from topostream.persistence.codec import NewerFormatError
from topostream.store import catalogue, disk, history_store, streams
from topostream.store.catalogue import Catalogue
from topostream.store.connection import Connection
from topostream.store.diagnosis.findings import Finding, Level
from topostream.store.errors import UnknownStreamError


def _finding(level: Level, text: str) -> Finding:
    return Finding(level, "history", text)


async def of_store(address: str) -> AsyncIterator[Finding]:
    """What can be told without Redis: that the store answers, and a folder's access and room."""
    if address == OFF:
        return
    backend = backend_at(address)
    try:
        if backend.is_remote:
            backend.files(layout.STAGING)
            yield _finding("ok", f"{backend.name} answers; writing to it was not tried")
        else:
            yield _of_folder(Path(backend.name))
    except OSError as error:
        yield _finding("problem", f"cannot read {backend.name}: {error.strerror or error}")


def _of_folder(folder: Path) -> Finding:
    nearest = next(path for path in (folder, *folder.parents) if path.exists())
    if not nearest.is_dir():
        return _finding("problem", f"{nearest} is not a folder")
    if not os.access(nearest, os.R_OK | os.W_OK | os.X_OK):
        return _finding(
            "problem", f"this user cannot write {nearest}; change its owner, or the user"
        )
    room = shutil.disk_usage(nearest)
    text = f"{folder} has {disk.megabytes(room.free)} free"
    if room.free < spare_bytes(room.total):
        return _finding("problem", f"{text}, so points wait in Redis. Free some, or move it")
    return _finding("ok", text)


async def of_catalogues(
    connection: Connection, address: str | None, data_folder: Path | None
) -> AsyncIterator[Finding]:
    """Compare the store with what Redis lists. `data_folder` is an embedded server's."""
    binding = await history_store.recorded(connection)
    address = address or _default(data_folder, binding)
    if address and address != OFF:
        async for finding in of_store(address):
            yield finding
    if not binding:
        if not address or address == OFF:
            yield _finding("ok", "it is in Redis alone; --history keeps more than memory holds")
        return
    found = await _catalogues(connection)
    for error in dict.fromkeys(each.error for each in found.values() if each.error):
        yield _finding("problem", f"a worker reports: {error}")
    if address == OFF:
        yield _finding("warning", f"--history off makes Redis forget its files in {binding.name}")
    elif not address:
        yield _finding("warning", f"it is in {binding.name}; give that as --history to check it")
    elif any(each.files for each in found.values()):
        await history_store.attach(connection, address)
        try:
            yield await _listed_files(connection, binding, found)
        except HistoryError as error:
            yield _finding("problem", str(error))


def _default(data_folder: Path | None, binding: history_store.Binding | None) -> str | None:
    """The store that `serve` uses when it is given none, unless it seems to use another."""
    if not data_folder:
        return None
    path = data_folder.resolve() / "history"
    return str(path) if path.exists() or (binding and binding.name == str(path)) else None


async def _catalogues(connection: Connection) -> dict[str, Catalogue]:
    found = {}
    for name in await streams.names(connection):
        try:
            found[name] = await catalogue.read(connection, name, most_pages=0)
        except (UnknownStreamError, NewerFormatError):
            continue
    return found


async def _listed_files(
    connection: Connection, binding: history_store.Binding, found: dict[str, Catalogue]
) -> Finding:
    history = history_store.of(connection)
    backend = history.backend
    marker = layout.marker_path(binding.id)
    if await history.run(backend.size, marker) is None:
        return _finding(
            "problem",
            f"{backend.name} lacks {marker}, so it is not the store that was set up at "
            f"{binding.name}. Mount that store, or give its address as --history",
        )
    missing = set()
    for name, each in found.items():
        if each.files:
            present = await history.run(backend.files, layout.stream_folder(name))
            missing |= {file.path for file in each.files} - present.keys()
    if missing:
        # Retention may have removed some meanwhile.
        now = (await _catalogues(connection)).values()
        missing &= {file.path for each in now for file in each.files if file.last >= each.first}
    sizes = [file.size for each in found.values() for file in each.files]
    if missing:
        return _finding(
            "warning",
            f"{len(missing):,} of {len(sizes):,} files are missing, such as {min(missing)}. "
            "Their points are left out until they are restored",
        )
    text = f"every listed file is there: {len(sizes):,}, of {disk.megabytes(sum(sizes))}"
    if binding.size_limit and not backend.is_remote:
        text += f"; without --keep-size, the oldest go at {disk.megabytes(binding.size_limit)}"
    return _finding("ok", text)
