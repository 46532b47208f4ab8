"""Which of several rows of headings names the channels, and which gives their units.

Loggers stack rows of serial number, model, place, quantity, kind and unit, in any order. Some label
each row in its first cell.
"""

import re
from collections import Counter
from collections.abc import Sequence

from topostream_client.files import cells

_NOT_A_UNIT = re.compile(r"|-+|ts|rn|units?|none|.*(yy|hh:mm).*", re.IGNORECASE)
BRACKETED = re.compile(r"[(\[]\s*([^()\[\]]{1,40}?)\s*[)\]]$")
_WIDE_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
# Labels of rows that name the channels, the likeliest first.
_NAMING = (
    r"((channel|signal|sensor|tag|point|variable|kanal) ?)?(names?|titles?|labels?|alias)|tags?",
    r"property|quantity|parameter|measurement|measurand|variable|signal|messgröße|grandeur"
    r"|eigenschaft|propriété|propiedad",
    r"description|bezeichnung|beschreibung|comment|location|sensor",
)
_UNIT_LABEL = re.compile(r"((eng|engineering|y) ?)?(units?|uom|einheit(en)?|unités?|unidad(es)?)")
_OTHER_LABEL = re.compile(
    r"s ?n|serial.*|serien.*|((device|logger|sensor|channel|data) )?(type|typ|model|id|no|number)"
    r"|channel|kanal|device|logger|firmware|range|address|scale|offset|gain|interval|min|max"
)
# Cells that say how a channel is measured or numbered, but not what it is.
_NO_NAME = re.compile(
    r"(s/?n|serial|id|ch(an(nel)?)?|kanal|input|col(umn)?|no)?[\s.:#_-]*\d[\d\s.:/-]*"
    r"|counter|analog(ue)?|digital|status|value|wert|avg|average|mean|smp|min|max|tot(al)?|sum"
    r"|inst(ant(aneous)?)?|float\d*|double|real|u?int\d*|bool(ean)?|numeric|number",
    re.IGNORECASE,
)


def is_label(cell: str) -> bool:
    """Whether a row that starts with this cell is a heading, whatever numbers follow."""
    label = _plain(cell)
    return any(re.fullmatch(each, label) for each in (*_NAMING, _UNIT_LABEL, _OTHER_LABEL))


def better_names(above: Sequence[list[str]], chosen: int, columns: Sequence[int]) -> int:
    """The row that names the `columns` of readings: `chosen`, unless it only numbers them."""

    def of_readings(i: int) -> list[str]:
        return [above[i][j] if j < len(above[i]) else "" for j in columns]

    def says_little(i: int) -> bool:
        row = of_readings(i)
        vague = sum(
            not cell or cells.is_value(cell) or bool(_NO_NAME.fullmatch(cell)) for cell in row
        )
        # Single letters may be phases or axes, so only a row of units with a blank start counts.
        return 2 * vague > len(row) or (is_units(row) and (i != chosen or _is_unlabelled(above[i])))

    def rank(i: int) -> int | None:
        label = _label(above[i], columns)
        found = (n for n, naming in enumerate(_NAMING) if re.fullmatch(naming, label))
        # A label in another language may name them too.
        unknown = not label or (i > chosen and not is_label(label))
        return next(found, len(_NAMING) if unknown else None)

    def merit(i: int) -> tuple[int, ...]:
        row = of_readings(i)
        # Models and serial numbers have digits; quantities seldom do.
        coded = 2 * sum(bool(re.search(r"\d{3}", cell)) for cell in row) > len(row)
        return not coded, len(set(row)) == len(row), -(rank(i) or 0), len(set(row))

    labelled = is_label(above[chosen][0]) and 0 not in columns and len(above) > 1
    if not columns or not (says_little(chosen) or labelled):
        return chosen
    rows = [i for i in range(len(above)) if rank(i) is not None and not says_little(i)]
    rows = [i for i in rows if all(of_readings(i)) and len(above[i]) <= len(above[chosen]) + 1]
    if labelled and not says_little(chosen):
        rows = [i for i in rows if _label(above[i], columns)]
    return max(reversed(rows), key=merit, default=chosen)


def told_apart(above: Sequence[list[str]], chosen: int, names: list[str]) -> list[str]:
    """Names that repeat, each with the cell of another row that tells them apart: its device."""
    counts = Counter(names)
    repeated = [i for i, name in enumerate(names) if name and counts[name] > 1]
    found = []
    for at, row in enumerate(above):
        extra = [row[i] if i < len(row) else "" for i in repeated]
        distinct = len(set(zip(extra, (names[i] for i in repeated), strict=True))) == len(repeated)
        if repeated and all(extra) and distinct and not is_units(extra):
            found.append((any(map(str.isdigit, extra)), abs(at - chosen), at))
    if not found:
        return names
    at = min(found)[2]
    parts = {i: (above[at][i], names[i])[:: 1 if at < chosen else -1] for i in repeated}
    return [" ".join(parts[i]) if i in parts else name for i, name in enumerate(names)]


def units_row(above: Sequence[list[str]], anchor: int, chosen: int) -> int | None:
    """The row labelled as units, or else the first that looks so below the first row of names."""
    others = [i for i in range(len(above)) if i != chosen]
    for i in others:
        if (
            _UNIT_LABEL.fullmatch(_plain(above[i][0]))
            and len(above[i]) >= len(above[chosen]) - 1 > 1
        ):
            return i
    below = [i for i in others if i > min(anchor, chosen)]
    # The label "S/N" would pass for a unit.
    found = [i for i in below if is_units(above[i][is_label(above[i][0]) :])]
    if not found and below == [len(above) - 1] and _may_be_units(above[-1]):
        return below[0]
    return found[0] if found else None


def is_units(row: Sequence[str]) -> bool:
    filled = [cell for cell in row if not _NOT_A_UNIT.fullmatch(cell)]
    units = sum(cells.is_unit(cell) or bool(BRACKETED.fullmatch(cell)) for cell in filled)
    return bool(filled) and 2 * units >= len(filled)


def unit(cell: str) -> str:
    bracketed = BRACKETED.fullmatch(cell)
    text = bracketed[1] if bracketed else cell
    return "" if _NOT_A_UNIT.fullmatch(text) else text[:40]


def unit_in(name: str) -> str:
    """The unit that ends a name: anything in square brackets, or a known one in round ones."""
    # EnergyPlus puts how often it reports after the unit.
    name = name.translate(_WIDE_BRACKETS)
    name = re.sub(r"(?<=\])\s?\(\w+( \w+)?\)$", "", name)
    match = BRACKETED.search(name)
    if not match or not match.start() or match[1].isdigit():
        return ""
    acronym = re.fullmatch("[A-Z]{2,}", match[1]) and name[match.start() - 1] != " "
    return match[1] if name.endswith("]") or (cells.is_unit(match[1]) and not acronym) else ""


def _may_be_units(row: Sequence[str]) -> bool:
    labelled = is_label(row[0]) and not _UNIT_LABEL.fullmatch(_plain(row[0]))
    vague = all(_NO_NAME.fullmatch(cell) for cell in row if cell)
    short = all(len(cell) <= 20 for cell in row)
    return (
        len(row) > 1
        and short
        and not labelled
        and not vague
        and any(map(str.isalpha, "".join(row)))
    )


def _is_unlabelled(row: Sequence[str]) -> bool:
    """Whether it has nothing or a date's pattern over the time, or is plainly of units."""
    return any(map(_NOT_A_UNIT.fullmatch, (row[0], row[-1]))) or all(len(cell) > 1 for cell in row)


def _label(row: Sequence[str], columns: Sequence[int]) -> str:
    return _plain(" ".join(row[: min(columns)]))


def _plain(cell: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", cell.lower()))
