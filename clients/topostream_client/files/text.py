"""Text files: their encoding, and what separates their cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import IO

from topostream_client.files.cells import is_value
from topostream_client.files.options import FileError, quoted
from topostream_client.files.rows import Row, Source

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ["cp1251", "cp1252", "cp1250", "cp1253", "cp932", "gb18030", "big5", "cp949"]
_SEPARATORS = {"\t": "tab", ";": "semicolon", ",": "comma", "|": "bar", " ": "space"}
# Stands for the separator of a file with one column.
_NONE = "\x1f"
_HEAD_LINES = 400
_HEAD_CHARACTERS = 200_000
_LONGEST_LINE = 4_000_000
# A quoted cell may hold line ends, but this many mean that its closing quote is missing.
_TALLEST_ROW = 20
_BLANK_SEPARATED = re.compile(r'"([^"]*)"|(\d+:[\d:.]+ [AaPp][Mm]\b|\S+)')


class Text:
    """A binary file decoded as lines, which can be read more than once.

    Parameters
    ----------
    file : A seekable file.
    encoding : Its encoding, or None to detect it.
    """

    def __init__(self, file: IO[bytes], encoding: str | None) -> None:
        self._file = file
        self._size = file.seek(0, io.SEEK_END)
        self.encoding = encoding or _encoding(file)
        self.facts = [self.encoding]
        if not encoding and not self.encoding.startswith("utf"):
            self.facts = [f"{self.encoding} (a guess: see --encoding)"]
        self.head: list[str] = []
        size = 0
        try:
            for line in islice(self.lines(), _HEAD_LINES):
                self.head.append(line)
                if (size := size + len(line)) > _HEAD_CHARACTERS and len(self.head) >= 30:
                    break
        except (LookupError, UnicodeError):
            raise FileError(f"cannot read it with --encoding {quoted(self.encoding)}") from None
        if len(re.findall(r"[\x01-\x08\x0e-\x19]", "".join(self.head))) > size / 50:
            raise FileError("it is not text, a workbook or Parquet")

    def lines(self) -> Iterator[str]:
        self._file.seek(0)
        text = io.TextIOWrapper(self._file, self.encoding, errors="replace")
        try:
            for line in iter(partial(text.readline, _LONGEST_LINE), ""):
                # Loggers that lose power leave NULs; joined files have a mark in the middle.
                yield line.replace("\0", "").lstrip("\ufeff")
        finally:
            with suppress(ValueError):  # the file is already closed
                text.detach()

    def progress(self) -> float:
        return self._file.tell() / max(self._size, 1)


def _encoding(file: IO[bytes]) -> str:
    file.seek(0)
    head = file.read(4096)
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    file.seek(0)
    while chunk := file.read(1 << 20) + file.readline(1 << 20):
        try:
            codecs.getincrementaldecoder("utf-8")().decode(chunk)
        except UnicodeDecodeError:
            return _code_page(b"\n".join(x for x in chunk.splitlines() if not x.isascii())[:20_000])
        if not chunk.isascii():
            break
    return "utf-8"


def _code_page(sample: bytes) -> str:
    # UTF-8 with a damaged byte or two is still UTF-8.
    text = sample.decode(errors="replace")
    if len(re.findall("[^\0-\x7f\ufffd]", text)) > 4 * text.count("\ufffd"):
        return "utf-8"
    # Western text has a lone ° or ü here and there, too little for a detector to go on.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(
        b" ".join(dict.fromkeys(re.split(rb"[\s,;\d]+", sample))), cp_isolation=_CODE_PAGES
    ).best()
    return best.encoding if best else "cp1252"


def delimited(content: Text, separator: str | None) -> Source:
    if len(content.head[0]) >= _LONGEST_LINE:
        raise FileError(f"line 1 is over {_LONGEST_LINE:,} characters long; samples go in rows")
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*\n?', content.head[0], re.IGNORECASE)
    if separator:
        chosen = {name: mark for mark, name in _SEPARATORS.items()}.get(separator, separator)
        chosen = chosen.replace("\\t", "\t")
        if len(chosen) != 1 or chosen in '"\r\n':
            raise FileError(f"--separator is one character, tab or space, not {quoted(separator)}")
    else:
        chosen = declared[1] if declared else _separator(content.head)
    fact = "one column" if chosen == _NONE else f"{_SEPARATORS.get(chosen, chosen)}-separated"

    widths = Counter(len(_at_blanks(line)) for line in content.head[-40:] if chosen == " ")
    width = max(filter(None, widths), key=widths.__getitem__, default=0)

    def rows() -> Iterator[Row]:
        return islice(split(content.lines(), chosen, width=width), 1 if declared else 0, None)

    return Source(rows, [*content.facts, fact], content.progress, separator=chosen)


def split(lines: Iterable[str], separator: str, quote: str = '"', width: int = 0) -> Iterator[Row]:
    if separator == " ":
        for number, line in enumerate(lines, 1):
            if cells := _at_blanks(line, width):
                yield number, cells
        return
    reader = csv.reader(lines, delimiter=separator, quotechar=quote, skipinitialspace=True)
    number = 1
    with suppress(csv.Error):
        for cells in reader:
            if reader.line_num - number > _TALLEST_ROW:
                break
            if (cells and cells[0].strip(" \t\x1a,")) or "".join(cells).strip(" \t\x1a,"):
                yield number, cells
            number = reader.line_num + 1
        else:
            return
    raise FileError(f"line {number} has a quote that is never closed, or a cell far too long")


def _at_blanks(line: str, width: int = 0) -> list[str]:
    cells = line.split()
    if '"' in line or "M" in line or "m" in line:
        cells = [inside or bare for inside, bare in _BLANK_SEPARATED.findall(line)]
    # In aligned columns, a single blank may be inside a name.
    if 0 < width < len(cells) and len(aligned := re.split(r"\s\s+", line.strip())) >= width - 1:
        return aligned
    return cells


def _separator(head: list[str]) -> str:
    """The one that cuts the lines most evenly into numbers and times."""
    lines = [line for line in head if line.strip()]
    lines = [line for line in lines if not line.startswith("#")] or lines
    tail = lines[len(lines) // 2 :][-40:]
    fits = {mark: _fit(tail, mark) for mark in (*_SEPARATORS, _NONE)}
    # Blanks also occur inside cells, so they count for less.
    fits[" "] /= 2
    if any(fits[mark] > 0.02 and _has_names(lines, mark) for mark in "\t;,|"):
        fits[" "] = 0.0
    best = max(fits, key=lambda mark: round(fits[mark], 2))
    if best == "," and fits[_NONE] >= fits[best] - 0.01 and "," not in lines[0]:
        return _NONE  # one column of decimal commas, under one name
    if best in (" ", _NONE) and fits[" "] and fits[_NONE] < 0.5:
        return " "
    return best if fits[best] else _NONE


def _has_names(lines: list[str], separator: str) -> bool:
    """Whether a line of words is cut as often as the last lines all are."""
    counts = {line.count(separator) for line in lines[1:][-10:]}
    return len(counts) == 1 and any(
        line.count(separator) in counts and not re.search(r"(^|\s)-?\d", line)
        for line in lines[:40]
    )


def _fit(lines: list[str], separator: str) -> float:
    try:
        rows = [cells for line in lines for _, cells in split([line], separator)]
    except FileError:
        return 0.0
    width, even = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
    if not rows or (width < 2 and separator != _NONE):
        return 0.0
    cells = [cell.strip() for row in rows for cell in row]
    values = sum(len(cell) for cell in cells if is_value(cell))
    return (0.01 + values / max(sum(map(len, cells)), 1)) * (1 + even / len(rows)) / 2
