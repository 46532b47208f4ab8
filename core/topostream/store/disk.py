"""Whether the disk under a data folder can take what the embedded server writes."""

import errno
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

from topostream.store.append_only import FOLDER

# Writes stop with this much left, since the server ends if one fails. Less on a small disk.
_RESERVE = 64 * 2**20
_RESERVE_SHARE = 0.05


@dataclass(frozen=True)
class Room:
    """How much more may be written.

    Parameters
    ----------
    free : Bytes, up to the disk's end or the limit on a file's size, whichever comes first.
    reserve : How many of them are left unused.
    limit : Which of the two it is, in words.
    """

    free: int
    reserve: int
    limit: str


def room(folder: Path) -> Room:
    import resource  # not on Windows, where the rest of the package still works

    disk = os.statvfs(folder)
    found = _room(disk.f_bavail * disk.f_frsize, disk.f_blocks * disk.f_frsize, "on it")
    largest, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
    if largest == resource.RLIM_INFINITY:
        return found
    written = max(map(_size, (folder / FOLDER).glob("*.incr.aof")), default=0)
    limited = _room(max(0, largest - written), largest, "under the limit on a file's size")
    return min(found, limited, key=lambda each: each.free - each.reserve)


def trouble(folder: Path, strict: bool) -> str | None:
    """Why the server should not write now, or None.

    With `strict`, for when writes have already stopped, it takes twice the reserve and a trial
    write, which also finds a quota, a read-only disk or a failing one.
    """
    try:
        left = room(folder)
        if left.free < left.reserve * (2 if strict else 1):
            return (
                f"the disk of the data folder is full: {megabytes(left.free)} are free "
                f"{left.limit}, and storing resumes at {megabytes(2 * left.reserve)}"
            )
        if strict:
            with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
                trial.write(bytes(4096))
    except OSError as error:
        state = "is full" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "cannot be written"
        return f"the disk of the data folder {state}: {error.strerror}"
    return None


def megabytes(size: float) -> str:
    return f"{size / 2**20:,.{int(size < 2**27)}f} MB"


def _room(free: int, total: int, limit: str) -> Room:
    return Room(free, min(_RESERVE, int(_RESERVE_SHARE * total)), limit)


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        # A rewrite has just removed it.
        return 0
