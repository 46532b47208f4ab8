"""What every format is turned into: numbered rows of text cells."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from topostream_client.files.options import DecimalMark

#: A row's line number, from 1, and its cells.
Row: TypeAlias = tuple[int, list[str]]


@dataclass
class Source:
    """`rows()` starts from the top each time, and leaves out rows that have nothing in them."""

    rows: Callable[[], Iterator[Row]]
    #: How the file is being read, in a few words each.
    facts: list[str]
    #: How far the latest `rows()` has come, from 0 to 1.
    progress: Callable[[], float] = lambda: 0.0
    #: Set by formats that name their own columns, or fix their own decimal mark.
    names: list[str] | None = None
    decimal: DecimalMark | None = None
    #: None for a format without one; " " is any run of blanks.
    separator: str | None = None
    #: By column's name, for a format that keeps units apart from its rows.
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Chunk:
    """Some rows of one width, by column."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]
