"""Any file, pipe or archive, opened as rows of text cells."""

import bz2
import gzip
import io
import lzma
import re
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from topostream_client.files import formats, labview, text, workbooks
from topostream_client.files.options import FileError, ReadOptions, listed
from topostream_client.files.rows import Source

_COMPRESSIONS: dict[bytes, tuple[str, Callable[[IO[bytes]], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh": ("bzip2", bz2.open),
    b"\xfd7zXZ\x00": ("xz", lzma.open),
}
_ZIP = b"PK\x03\x04"
_PARQUET = b"PAR1"
_COPY_BYTES = 1024 * 1024


def open_source(
    path: str | Path | IO[bytes],
    options: ReadOptions,
    stack: ExitStack,
    most_bytes: int | None = None,
) -> Source:
    """The format is told by content, never by name. `-` is standard input."""
    file: IO[bytes]
    if not isinstance(path, str | Path):
        file = path
    elif str(path) == "-":
        file = _spooled(sys.stdin.buffer, stack)
    else:
        file = stack.enter_context(Path(path).open("rb"))  # noqa: SIM115
        file = file if file.seekable() else _spooled(file, stack)
    budget = workbooks.Budget.for_size(file.seek(0, io.SEEK_END), most_bytes)
    file, packing = _unpacked(file, budget, stack)
    magic = _magic(file)
    if magic.startswith(workbooks.MAGIC):
        source = workbooks.workbook(file, options.sheet, budget, stack)
    elif magic.startswith(_PARQUET):
        source = formats.parquet(file, budget.check_limit)
    else:
        source = _of_text(text.Text(file, options.encoding), options)
    source.facts[:0] = packing
    return source


def is_packed(start: bytes) -> bool:
    """Whether a file that starts so can hold much more than its size."""
    return start.startswith((*_COMPRESSIONS, _ZIP, _PARQUET))


def check_size(file: IO[bytes], most_bytes: int) -> None:
    """Raise `TooLargeError` if it unpacks to more than this, without reading its rows.

    It may raise `FileError` for a damaged file.
    """
    with ExitStack() as stack:
        budget = workbooks.Budget.for_size(file.seek(0, io.SEEK_END), most_bytes)
        file, _ = _unpacked(file, budget, stack)
        if _magic(file).startswith(_PARQUET):
            formats.parquet(file, budget.check_limit)
        budget.check_archive(file)


def _of_text(content: text.Text, options: ReadOptions) -> Source:
    first = next((line.strip() for line in content.head if line.strip()), "")
    if not first:
        raise FileError("it is empty")
    if labview.is_labview(content.head) and options.header is None:
        return labview.measurements(content)
    if formats.is_json("".join(content.head[:20])):
        return formats.json_records(content)
    if any(line.lstrip().lower().startswith("@relation") for line in content.head):
        return formats.arff(content)
    if first.lower().startswith(("<?xml", "<!doctype", "<html", "<table")):
        raise FileError("it is XML or HTML, not a table; save it as CSV or xlsx")
    if re.fullmatch(r"[^ =]+(,[^ ]+=[^ ]+)? [^ =]+=[^ ]+ \d{10,19}", first[:1000]):
        raise FileError("it is InfluxDB line protocol, not a table; post it to /api/v2/write")
    return text.delimited(content, options.separator)


def _unpacked(
    file: IO[bytes], budget: workbooks.Budget, stack: ExitStack
) -> tuple[IO[bytes], list[str]]:
    try:
        return _contents(file, budget, stack)
    except (EOFError, OSError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as e:
        raise FileError(f"cannot unpack it: {e}") from None


def _contents(
    file: IO[bytes], budget: workbooks.Budget, stack: ExitStack
) -> tuple[IO[bytes], list[str]]:
    magic = _magic(file)
    for start, (name, opener) in _COMPRESSIONS.items():
        if magic.startswith(start):
            with opener(file) as packed:
                return _spooled(packed, stack, budget), [name]
    if magic.startswith(_ZIP):
        with zipfile.ZipFile(file) as archive:
            names = [n for n in archive.namelist() if n[-1:] != "/" and "__MACOSX" not in n]
            if not {"[Content_Types].xml", "mimetype"} & set(names):
                if len(names) != 1:
                    raise FileError(f"the archive holds {listed(names)}; unpack the one you want")
                with archive.open(names[0]) as packed:
                    return _spooled(packed, stack, budget), ["zip"]
    return file, []


def _spooled(
    stream: IO[bytes], stack: ExitStack, budget: workbooks.Budget | None = None
) -> IO[bytes]:
    """A seekable copy. `budget` limits its size, the more if it is a workbook."""
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    chunk = stream.read(_COPY_BYTES)
    is_workbook = chunk.startswith(workbooks.MAGIC)
    while chunk:
        copy.write(chunk)
        if budget:
            budget.check_limit(copy.tell())
        if budget and is_workbook:
            budget.check_unpacked(copy.tell())
        chunk = stream.read(_COPY_BYTES)
    return copy


def _magic(file: IO[bytes]) -> bytes:
    file.seek(0)
    magic = file.read(8)
    file.seek(0)
    return magic
