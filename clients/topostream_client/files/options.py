"""What the user says of a file, and how the readers answer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from topostream.arrays import Array

DateOrder = Literal["day-first", "month-first", "year-first"]
DecimalMark = Literal["point", "comma"]


class FileError(ValueError):
    """A file cannot be read, or could be read in two ways. The message says what to do."""


class TooLargeError(FileError):
    """A file unpacks to more than was allowed."""


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the flag of the same name. Columns go by name, or by number from 1."""

    ignore: Sequence[str] = ()
    keep: Sequence[str] = ()
    missing: Sequence[str] = ()
    time: Sequence[str] = ()
    time_format: str | None = None
    timezone: str = "UTC"
    dates: DateOrder | None = None
    decimal: DecimalMark | None = None
    separator: str | None = None
    encoding: str | None = None
    header: int | None = None
    sheet: str | None = None
    sensor: str | None = None
    good: Sequence[str] = ()
    year: int | None = None
    as_written: bool = False

    def __post_init__(self) -> None:
        if self.year is not None and not 1000 <= self.year <= 5000:
            raise FileError(f"--year is a year such as 2025, not {self.year}")


@dataclass
class Tally:
    """How often something was wrong, and where it first was."""

    count: int = 0
    first: str = ""

    def add(self, line: int, cell: str | None = None, count: int = 1) -> None:
        if not self.count:
            self.first = f"line {line}" if cell is None else f"line {line}, {quoted(cell)}"
        self.count += count

    def add_lines(self, lines: Array) -> None:
        if len(lines):
            self.add(int(lines[0]), count=len(lines))

    def note(self, noun: str, what: str) -> list[str]:
        first = "first: " if self.count > 1 else ""
        return [f"{counted(self.count, noun)} {what} ({first}{self.first})"] if self.count else []


def quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:39] + "…")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more
