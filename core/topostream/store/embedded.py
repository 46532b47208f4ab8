"""The data folder, and the server that `serve` runs on it."""

import contextlib
import hashlib
import logging
import os
import shlex
import socket
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from topostream.store import append_only, keys, programs
from topostream.store.connection import Connection
from topostream.store.errors import StoreError
from topostream.store.health import check_format
from topostream.store.programs import Version

logger = logging.getLogger(__name__)
# The shortest limit on a Unix socket's path among the systems we run on is 104 bytes.
_LONGEST_SOCKET_PATH = 100
_STOP_SECONDS = 30
# The server of every folder that has data and does not say.
_FIRST_SERVER = Version("Valkey", (9, 0, 0))


class DataFolder:
    """A folder locked for one `serve`. The lock ends with the process, however it ends.

    Opening it marks it with this release's format, so that no earlier release opens it again.

    Parameters
    ----------
    path : Created if it does not exist.

    Attributes
    ----------
    program : The server to run on it.
    passed_over : Why other servers, which would have been preferred, are not.
    """

    def __init__(self, path: Path) -> None:
        if sys.platform == "win32":
            raise StoreError("there is no embedded server for Windows; use WSL, or --redis-url")
        self.path = path.resolve()
        marker = self.path / "FORMAT"
        try:
            check_marker(path)
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._lock = os.open(marker, os.O_RDWR | os.O_CREAT, 0o644)
            if not _try_lock(self._lock):
                os.close(self._lock)
                raise StoreError(f"the data folder {path} is in use by another topostream")
            try:
                self.program, self.passed_over = programs.choose(writers(self.path))
            except BaseException:
                os.close(self._lock)
                raise
            os.write(self._lock, f"{keys.FORMAT}\n".encode())
            # Before the server writes anything that an earlier release would misread.
            os.fsync(self._lock)
        except OSError as error:
            raise StoreError(f"cannot use the data folder {path}: {error.strerror}") from None
        self.socket = _socket_path(self.path)
        self.log = self.path / "valkey.log"
        self.url = url_of(self.path)

    def server_command(self, max_memory: int | None, writable: bool = True) -> list[str]:
        """The server's command line. Without `max_memory` it may use half of the machine's."""
        options = {
            "port": 0,
            "unixsocket": self.socket,
            "unixsocketperm": 700,
            "dir": self.path,
            "logfile": self.log,
            "loglevel": "warning",
            "save": "",
            "appendonly": "yes",
            "appendfsync": "always",
            # It would also cut at a damaged length in the middle, and keep no copy. See `mend`.
            "aof-load-truncated": "no",
            # Points are mostly noisy floats: compressing them costs more than it saves.
            "rdbcompression": "no",
            "auto-aof-rewrite-min-size": "256mb",
            "maxmemory": max_memory or _machine_memory() // 2,
            "maxmemory-policy": "noeviction",
            "min-replicas-to-write": int(not writable),
        }
        flags = [text for name, value in options.items() for text in (f"--{name}", str(value))]
        return [str(self.program.path), *flags]

    def record_server(self) -> None:
        """Note the server in the folder. Call it once it has started, before it takes a write."""
        record = self.path / "SERVER"
        if _recorded_server(self.path) == self.program.version:
            return
        fresh = record.with_suffix(".new")
        try:
            with fresh.open("w") as file:
                file.write(f"{self.program.version}\n")
                file.flush()
                os.fsync(file.fileno())
            fresh.replace(record)
            folder = os.open(self.path, os.O_RDONLY)
            os.fsync(folder)
            os.close(folder)
        except OSError as error:
            raise StoreError(f"cannot write {record}: {error.strerror}") from None

    def mend(self, thorough: bool) -> None:
        """Undo what a crash has left, while no server runs. Raise `StoreError` for other damage.

        Without `thorough`, only the files' ends are looked at.
        """
        try:
            for unfinished in self.path.glob("temp-rewriteaof-*"):
                unfinished.unlink(missing_ok=True)
            if not (flaw := append_only.first_flaw(self.path, thorough)):
                return
            if not flaw.is_tail:
                raise StoreError(damage_message(flaw))
            try:
                copy = f"a copy is in {append_only.keep_copy(flaw)}"
            except OSError as error:
                copy = f"no copy could be kept ({error.strerror})"
            append_only.cut(flaw)
        except OSError as error:
            raise StoreError(f"cannot use the data folder {self.path}: {error.strerror}") from None
        logger.warning(
            "%s had a torn tail, as a power cut leaves: cut off %s bytes of a write that never "
            "finished; %s",
            flaw.path,
            f"{flaw.size - flaw.sound:,}",
            copy,
        )

    def last_words(self) -> str:
        """The end of the server's log, on one line."""
        try:
            with self.log.open("rb") as log:
                log.seek(max(0, self.log.stat().st_size - 2000))
                lines = log.read().decode(errors="replace").splitlines()
        except OSError:
            return ""
        process = lines[-1].partition(":")[0] + ":" if lines else ""
        said = [line.partition(" # ")[2] for line in lines if line.startswith(process)]
        return "; ".join([line for line in said if line and not line.startswith("WARNING")][-3:])

    def lock_for_server(self) -> int:
        """A locked file for the server to inherit, so that two never write the same data.

        A server that outlived a killed `serve` still holds the lock, and is told to stop.
        """
        lock = os.open(self.path / "server.lock", os.O_RDWR | os.O_CREAT, 0o644)
        deadline = time.monotonic() + _STOP_SECONDS
        while not _try_lock(lock):
            if time.monotonic() > deadline:
                os.close(lock)
                raise StoreError(f"an old server is still using {self.path}; stop it")
            with socket.socket(socket.AF_UNIX) as link, contextlib.suppress(OSError):
                link.settimeout(1)
                link.connect(str(self.socket))
                link.sendall(b"SHUTDOWN\r\n")
                link.recv(200)
            time.sleep(0.05)
        return lock


async def allow_writes(connection: Connection, writable: bool) -> None:
    """Make the running server refuse writes, and go on answering reads; or take them again."""
    await connection.command("CONFIG", "SET", "min-replicas-to-write", int(not writable))


async def compact_if_cramped(connection: Connection, free: int, reserve: int) -> bool:
    """Rewrite the append-only files early, while the disk still has room for their new copy.

    Return whether the disk is within sight of that.
    """
    (server,) = await connection.info()
    needed: int = server["used_memory"]
    enough = 2 * needed + 4 * reserve
    growth = server.get("aof_current_size", 0) - server.get("aof_base_size", 0)
    idle = not (server["aof_rewrite_in_progress"] or server["aof_rewrite_scheduled"])
    if needed < free < enough and idle and growth > max(reserve, needed // 2):
        await connection.rewrite_append_only_files()
    return free < 8 * enough


def check_marker(folder: Path) -> None:
    """Raise `StoreError` if the folder is of a format that this release cannot read."""
    marker = folder / "FORMAT"
    if marker.exists() and (found := marker.read_text(errors="replace")):
        check_format(found, f"the data folder {folder}")


def writers(folder: Path) -> list[Version]:
    """The servers whose writing the folder holds, the latest first."""
    files = append_only.files(folder)
    found = [_recorded_server(folder), files.base and Version.of_base_file(files.base)]
    known = list(dict.fromkeys(version for version in found if isinstance(version, Version)))
    return known or ([_FIRST_SERVER] if files.increments else [])


def damage_message(flaw: append_only.Flaw) -> str:
    folder = shlex.quote(str(flaw.path.parents[1]))
    return (
        f"{flaw.path} is damaged at byte {flaw.sound:,} of {flaw.size:,}, and acknowledged data "
        "may follow, so it was not cut. Restore the folder from a back-up, or give up all that "
        f"was stored from there on with: topostream doctor --data-dir {folder} --repair"
    )


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Keep `serve` and its server off an existing folder. Give False if one is using it."""
    with contextlib.ExitStack() as held:
        present = filter(Path.exists, [folder / "FORMAT", folder / "server.lock"])
        yield all(_try_lock(held.enter_context(path.open("rb")).fileno()) for path in present)


def is_unused(folder: Path) -> bool:
    with locked(folder) as unused:
        return unused


def url_of(folder: Path) -> str:
    return f"unix://{quote(str(_socket_path(folder.resolve())))}"


def _recorded_server(folder: Path) -> Version | None:
    record = folder / "SERVER"
    return Version.parse(record.read_text(errors="replace")) if record.exists() else None


def _try_lock(descriptor: int) -> bool:
    import fcntl  # not on Windows, where the rest of the package still works

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _socket_path(folder: Path) -> Path:
    path = folder / "valkey.sock"
    if len(os.fsencode(path)) <= _LONGEST_SOCKET_PATH:
        return path
    digest = hashlib.sha256(os.fsencode(folder)).hexdigest()[:16]
    for parent in (tempfile.gettempdir(), "/tmp"):
        path = Path(parent, f"topostream-{digest}", "valkey.sock")
        if len(os.fsencode(path)) <= _LONGEST_SOCKET_PATH:
            break
    path.parent.mkdir(mode=0o700, exist_ok=True)
    found = path.parent.lstat()
    if found.st_uid != os.getuid() or found.st_mode != stat.S_IFDIR | 0o700:
        raise StoreError(f"{path.parent} is not private to this user; remove it")
    return path


def _machine_memory() -> int:
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total
