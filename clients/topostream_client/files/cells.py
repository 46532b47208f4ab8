"""What one cell of text can mean: a number, a state, nothing, or a unit."""

import math
import re
import unicodedata

from topostream_client.files import dates, units
from topostream_client.files.options import DecimalMark

#: 1,234 or 1.234: a thousand times apart, depending on where the file was written.
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

# What exports write where a sensor said nothing, and spreadsheets where they have no number.
_BLANK = re.compile(
    r"|[-\u2013\u2014.?*_#]+"
    r"|[<(\[]?(n[./]? ?[adv]\.?|nan|nat|nil|null|none|missing|empty|no ?data)[>)\]]?"
    r"|\\n|#[\w/ ]+[!?]?|-?1\.#(ind|qnan|inf)0*|-?∞|undefined"
)
# What historians and hubs write where a sensor said that it has no reading.
_OUTAGE = re.compile(
    r"err(or)?(:\d+)?|invalid|unknown|unavailable|undef|offline|disconnected|not connect(ed)?"
    r"|bad([ _]\w+)?|i/o timeout|comm fail|scan off|shutdown|intf shut|pt created|calc failed"
    r"|configure|(over|under) ?range"
)
_OFF = "false off no closed stopped inactive falsch faux falso"
_ON = "true on yes open running active wahr vrai verdadero"
_STATES = dict.fromkeys(_OFF.split(), 0.0) | dict.fromkeys(_ON.split(), 1.0)
_SYMBOL = (
    r"(?:[°º] ?[cfk]?|℃|℉|deg(?:rees?)? ?_?[cfk]?|%(?: ?(?:r\.?[hf]\.?|hr|ur|rv|vol|o2|lel))?|‰"
    r"|[kmµμugnch]?(?:v|a|w|wh|va|var|varh|ah|hz|pa|bar[ga]?|g|m|l|s|j|n|nm|ω|ohm|t|k)[23²³]?"
    r"|c|f|h|hr|d|min|sec|rpm|psi[ga]?|pp[mb]|lux|lx|db[am]?|ph|ntu|gpm|lpm|cfm|mph|kph|ft|in"
    r"|lbs?|gal|btu|hp|rad|atm|torr|mmhg|inhg|[mc]mh2o|inh2o|volts?|amps?|watts?|1"
    r"|[kmgt]i?b|[kmg]?bps|bytes|wp|kwp)"
)
_UNIT = re.compile(rf"{_SYMBOL}(?:(?:/|·|\*| ){_SYMBOL}|\^-?\d)*", re.IGNORECASE)
_WITH_UNIT = re.compile(r"(.{0,40}?\d)\s?((?:[^\W\deE]|[%‰°℃℉$€£¥]|[eE][^\W\d])[^,]{0,14})")
_PRICED = re.compile(r"(-?)([$€£¥]) ?(-?[\d.,]*\d) ?(k|K|M|Mil|B|Bil|)")
_TIDY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\t": None})
_GROUPED = {
    "point": re.compile(
        r"[+-]?(?:[1-9]\d{0,2}(?:,\d\d)*(?:[, ']\d{3})+|\d*)(?:\.\d*)?(?:e[+-]?\d+)?"
    ),
    "comma": re.compile(r"[+-]?(?:[1-9]\d{0,2}(?:[. ']\d{3})+|\d*)(?:,\d*)?(?:e[+-]?\d+)?"),
}
_PLAIN = {
    "point": str.maketrans("", "", ", '"),
    "comma": str.maketrans(",", ".", ". '"),
}


def is_missing(cell: str) -> bool:
    return bool(_BLANK.fullmatch(cell.strip().lower())) or is_outage(cell)


def is_outage(cell: str) -> bool:
    return bool(_OUTAGE.fullmatch(cell.strip().lower()))


def is_unit(cell: str) -> bool:
    return cell != "1" and bool(_UNIT.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Whether it is a number, a state, a date or a time: what data has and a header has not."""
    try:
        float(cell)
    except ValueError:
        return number(without_unit(cell)[0], "point") is not None or dates.kind(cell) is not None
    return True


def tidy(cell: str) -> str:
    """Without typography: wide digits, hard spaces, a real minus, Excel's ="1" and '1."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell)
    return cell.translate(_TIDY).strip(" \"'=\x1a\r\n").lower()


def without_unit(cell: str) -> tuple[str, str]:
    """`21.5 °C` as its number and its unit."""
    text = cell.strip()
    if priced := _PRICED.fullmatch(text):
        return priced[1] + priced[3], f"{priced[4]} {priced[2]}".strip()
    match = _WITH_UNIT.fullmatch(text)
    unit = match[2].strip() if match else ""
    return (match[1], unit) if match and (is_unit(unit) or units.is_scaled(unit)) else (cell, "")


def number(cell: str, mark: DecimalMark) -> float | None:
    """The cell's number, or None. `mark` matters only where the cell is `AMBIGUOUS`."""
    text = tidy(cell)
    if text in _STATES:
        return _STATES[text]
    text = re.sub(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", text)  # accountants' negatives
    text = re.sub(r"^([+-]) +", r"\1", text)  # a sign in a place of its own
    text = re.sub(r"(?<=\d)d(?=[+-]\d)", "e", text)  # Fortran's exponent
    for tried in (mark, "comma" if mark == "point" else "point"):
        if _GROUPED[tried].fullmatch(text):
            try:
                return float(text.translate(_PLAIN[tried]))
            except ValueError:
                return None
    return math.nan if text.lstrip("+-") in ("inf", "infinity", "nan") else None


def mark_shown_by(cell: str) -> DecimalMark | None:
    """The decimal mark, if the cell is a number under only one of them."""
    text = tidy(without_unit(cell)[0])
    point, comma = (bool(_GROUPED[mark].fullmatch(text)) for mark in ("point", "comma"))
    if point == comma or not re.search(r"\d", text):
        return None
    return "point" if point else "comma"
