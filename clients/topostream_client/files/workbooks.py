"""Workbooks (xlsx, xlsb, xls and ods), read with bounded memory and time.

calamine loads a sheet as a full rectangle, up to its furthest cell, and expands repeated cells and
shared text. So a tiny file can ask for any amount of memory, in different ways in each format.
It therefore runs in a child process, which is stopped if it takes more than the file's size allows.
"""

import pickle
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import IO, Self

import psutil

from topostream_client.files.cells import AMBIGUOUS, is_value
from topostream_client.files.options import FileError, TooLargeError, listed, quoted
from topostream_client.files.rows import Row, Source

#: How a workbook starts: as a zip archive, or as the compound file of xls.
MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_LOADER = Path(__file__).with_name("workbook_loader.py")
_MB = 1_000_000
_BASE_MEMORY = 256 * _MB
_MEMORY_PER_BYTE = 200
_BASE_SECONDS = 10
_SECONDS_PER_MB = 20
_POLL_SECONDS = 0.01


@dataclass(frozen=True)
class Budget:
    """What loading one workbook may take.

    Parameters
    ----------
    memory : Bytes of memory. It is also the most that the file may unpack to.
    seconds : Processor time.
    limit : The caller's own limit on what any file may unpack to, in bytes.
    """

    memory: int
    seconds: float
    limit: int | None = None

    @classmethod
    def for_size(cls, size: int, limit: int | None = None) -> Self:
        """The budget of a file of `size` bytes, as the user has it, before any unpacking."""
        memory = min(_BASE_MEMORY + _MEMORY_PER_BYTE * size, psutil.virtual_memory().total // 2)
        return cls(memory, _BASE_SECONDS + _SECONDS_PER_MB * size / _MB, limit)

    def check_limit(self, size: int) -> None:
        if self.limit is not None and size > self.limit:
            raise TooLargeError(f"it unpacks to more than the limit of {self.limit:,} bytes")

    def check_archive(self, file: IO[bytes]) -> None:
        with suppress(zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
            self.check_unpacked(sum(member.file_size for member in archive.infolist()))

    def check_unpacked(self, size: int) -> None:
        self.check_limit(size)
        if size > self.memory:
            raise TooLargeError(
                f"the workbook unpacks to over {self.memory // _MB:,} MB; save it as CSV"
            )


def workbook(file: IO[bytes], wanted: str | None, budget: Budget, stack: ExitStack) -> Source:
    """The sheet asked for, or the only one that holds a table of numbers."""
    budget.check_archive(file)
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    _load(file, wanted, budget, folder)
    sheets = _loaded_sheets(folder)
    if not sheets:
        raise FileError(f"it has no sheet {quoted(wanted or '')}, only {listed(_names(folder))}")
    counts = {name: _numeric_rows(path) for name, path in sheets.items()}
    most = max(counts.values())
    # A cover sheet may have a few numbers too.
    tables = [name for name, count in counts.items() if count and count >= most / 4]
    if not tables:
        raise FileError("it has no sheet with numbers" if wanted is None else "no numbers there")
    if len(tables) > 1:
        raise FileError(f"it has the sheets {listed(tables)}; choose with --sheet")
    (name,) = tables
    return Source(lambda: _sheet_rows(sheets[name]), [f"workbook, sheet {quoted(name)}"])


def _load(file: IO[bytes], wanted: str | None, budget: Budget, folder: Path) -> None:
    """Have the child process write the sheets' rows into `folder`."""
    command = [sys.executable, "-P", str(_LOADER), str(folder)]
    if wanted is not None:
        command.append(wanted)
    with subprocess.Popen(
        command, stdin=file, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as child:
        try:
            excess = _watch(child, budget)
        finally:
            child.kill()
        reason = child.communicate()[0].decode(errors="replace")
    if child.returncode == 0:
        return
    if reason:
        raise FileError(f"cannot read the workbook: {reason}")
    # With neither a reason nor an excess it crashed, as it does when it is refused memory.
    problem = f"needs over {excess}" if excess else "is damaged or too large to load"
    started = list(_loaded_sheets(folder))
    what = f"the sheet {quoted(started[-1])}" if started else "the workbook"
    other = "choose another with --sheet, " if started and len(_names(folder)) > 1 else ""
    raise FileError(
        f"{what} {problem}; delete any cells far from the data, {other}or save it as CSV"
    )


def _watch(child: subprocess.Popen[bytes], budget: Budget) -> str | None:
    """Wait until `child` ends, or return the limit that it has passed.

    It is polled because only Linux has a dependable limit on a process's memory.
    """
    while child.poll() is None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(child.pid)
            # On Windows, a virtual environment's Python starts the real one as a child.
            for each in [process, *(process.children() if sys.platform == "win32" else [])]:
                if each.memory_info().rss > budget.memory:
                    return f"{budget.memory // _MB:,} MB of memory"
                if sum(each.cpu_times()[:2]) > budget.seconds:
                    return f"{budget.seconds:,.0f} seconds"
        with suppress(subprocess.TimeoutExpired):
            child.wait(_POLL_SECONDS)
    return None


def _names(folder: Path) -> list[str]:
    path = folder / "names"
    return pickle.loads(path.read_bytes()) if path.exists() else []


def _loaded_sheets(folder: Path) -> dict[str, Path]:
    """The file of each sheet that the child has begun, in the workbook's order."""
    indices = sorted(int(path.name) for path in folder.iterdir() if path.name.isdigit())
    names = _names(folder) if indices else []
    return {names[index]: folder / str(index) for index in indices}


def _numeric_rows(sheet: Path) -> int:
    return sum(
        any(map(is_value, filter(None, cells))) for _, cells in islice(_sheet_rows(sheet), 200)
    )


def _sheet_rows(sheet: Path) -> Iterator[Row]:
    with sheet.open("rb") as file:
        while file.peek(1):
            for number, row in pickle.load(file):
                cells = ["" if value == "" else _cell_text(value) for value in row]
                if any(cells):
                    yield number, cells


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # Beside cells typed as text, a real 1.234 must not pass for a thousands mark.
        return text + "0" if AMBIGUOUS.fullmatch(text) else text
    if isinstance(value, timedelta):
        return f"{value.total_seconds() // 3600:.0f}:{(datetime.min + abs(value)):%M:%S.%f}"
    return value.isoformat() if isinstance(value, datetime | time) else str(value).strip()
