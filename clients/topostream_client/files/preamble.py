"""What the lines above a table say of it: when it starts, and how it writes dates and numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from topostream_client.files import dates
from topostream_client.files.options import DateOrder, DecimalMark

_START = (
    r"((test|log|logging|recording|measurement|acquisition|trigger) )?"
    r"(start(ed)?|begin|beginn|trigger|t0|début|inicio)( ?(at|date|time|zeit|datum|of \w+|and|/))*"
)
_PLAIN = r"((test|log|recording|measurement) )?(date|time|datum|zeit|uhrzeit)( ?/? ?(time|zeit))?"
_FIELD = re.compile(r"\W*([^\W\d][\w /]{0,40}?)\s*[:=\t][\s:=]*(.+)")
_DECIMAL = re.compile(r"decimal[ _]?(?:point|separator|mark|symbol)[\s:=]+(comma|dot|point|[.,])")


@dataclass(frozen=True)
class Preamble:
    """Each is None unless the file says."""

    #: The text of the moment at which elapsed time is zero, or of the day alone.
    start: str | None = None
    dates: DateOrder | None = None
    decimal: DecimalMark | None = None


def read_preamble(rows: Sequence[Sequence[str]], separator: str | None) -> Preamble:
    lines = [(" " if separator == " " else "\t").join(row).lower()[:300] for row in rows]
    text = "\n".join(lines)
    order: DateOrder | None = None
    if re.search(r"\bdd?([-./])mm?\1(yy|jj)", text):
        order = "day-first"
    elif re.search(r"\bmm?([-./])dd?\1yy", text):
        order = "month-first"
    elif re.search(r"\byy([-./])mm\1dd", text):
        order = "year-first"
    mark: DecimalMark | None = None
    if stated := _DECIMAL.search(text):
        mark = "comma" if stated[1] in ("comma", ",") else "point"
    return Preamble(_start(lines, _START) or _start(lines, _PLAIN), order, mark)


def _start(lines: list[str], key: str) -> str | None:
    found: dict[dates.Kind | None, str] = {}
    for line in lines:
        field = _FIELD.fullmatch(line)
        if field and re.fullmatch(key, field[1].replace("_", " ")):
            cells = field[2].split("\t")
            for value in (" ".join(cells[:2]), cells[0]):
                found.setdefault(dates.kind(value), value)
    if "datetime" in found:
        return found["datetime"]
    return f"{found['date']} {found.get('clock', '')}".strip() if "date" in found else None
