"""Dates and times of day as people and programs spell them."""

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import Literal, TypeAlias, get_args

from topostream_client.files.options import DateOrder, FileError, quoted

Kind: TypeAlias = Literal["date", "clock", "datetime"]
#: Seconds on the wall clock, and the zone's offset from UTC if the text gave one.
Wall: TypeAlias = tuple[float, float | None]

DAY = 86_400.0
_EPOCH = date(1970, 1, 1).toordinal()
# English, then German, French, Spanish, Italian, Portuguese and Dutch where they differ.
_MONTH_NAMES = (
    "jan jän ene gen|feb fév fev|mar mär mrz mrt maa|apr avr abr|may mai mag mei|jun juin giu"
    "|jul juil lug|aug aoû aou ago|sep set|oct okt ott out|nov|dec dez déc dic"
)
_MONTHS = {n: i for i, names in enumerate(_MONTH_NAMES.split("|"), 1) for n in names.split()}
_WORD = r"[^\W\d_]{3,10}\.?"
_DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
    r"(?P<date>\d{1,4}(?P<mark>[-/.]) ?\d{1,2}(?P=mark) ?\d{1,4}\.?|\d{4}[-/]\d\d(?![-/.\d])"
    r"|\d{4}年\d{1,2}月\d{1,2}日|(?:19|20)\d{6}(?=[t _-]\d)"
    rf"|(?:\d{{1,2}}\.?|\d{{4}})[-/ ]?{_WORD}[-/ ,]{{0,2}}(?:\d{{4}}|\d\d(?!:))"
    rf"|{_WORD}[-/ ]\d{{1,2}}(?:st|nd|rd|th)?[-/ ,]{{1,2}}(?:\d{{4}}|\d\d(?!:)))"
)
_STAMP = re.compile(rf"{_DATE}(?:(?:t|[ ,_:@-]+|(?<=日))(?P<clock>\d.*))?")
_NO_YEAR = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
    rf"(\d\d?([-/.])\d\d?|\d\d?\.?[-/ ]?{_WORD}|{_WORD}[-/ ]\d\d?)\.?(?:[t ,]+(\d\d?:\d.*))?"
)
# A dash may come before the seconds only if one came before the minutes: else it is an offset.
_CLOCK = re.compile(
    r"(\d{1,5})(?:[:.h-](\d\d?)(?:(?:[:.m]|(?<=-\d\d)-)(\d\d?)(?:[.,:](\d+))?s?)?)?"
    r" ?(?:([ap])\.? ?m\.?)? *(.*)"
)
_PLAIN_CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
# As C and Java print it: Sat Jan 13 22:00:00 2024.
_YEAR_LAST = re.compile(r"^(\D+\d\d?) (\d\d:.*) (\d{4})$")
_COMPACT_CLOCK = re.compile(r"(\d\d)(\d\d)(\d\d)?(?:[.,](\d+))?() *(\D.*|)")
_LONE_CLOCK = re.compile(r"\d{1,5}:\d\d?(?!\d).*|\d\d?[.-]\d\d[.-]\d\d|\d\d?(\.\d\d)? ?[ap]m")
# A date in digits with its year not plainly first, at the start of a cell or after a weekday.
_START = re.compile(r"^[^\d\n]{0,14}(\d\d?([-/.]) ?\d\d?\2 ?\d+\.?)", re.MULTILINE)
_OFFSET = re.compile(r"\(?(?:utc|gmt)? ?([+-])(\d\d?):?(\d\d)?\)?(?: ?[a-z]{3,5}| ?\[.*\])?")
# Abbreviations that mean one offset everywhere; CST, IST and BST do not.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2}
_ZONES |= {"mesz": 2, "eet": 2, "eest": 3, "edt": -4, "est": -5, "mdt": -6, "mst": -7, "pdt": -7}
_ZONES |= {"pst": -8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11}


def _tidy(cell: str) -> str:
    return " ".join(cell.lower().split()).strip("\"'=[]#")


def parts(cell: str) -> tuple[str, str] | None:
    """The text of the date, and of the time of day after it."""
    if len(cell) > 80:
        return None
    text = _tidy(cell)
    match = _STAMP.fullmatch(_YEAR_LAST.sub(r"\1 \3 \2", text))
    return (match["date"], match["clock"] or "") if match else None


def with_year(cell: str, year: int) -> str | None:
    """A date that has no year, such as `03/17 08:00` or `Mar 17`, with this one."""
    match = _NO_YEAR.fullmatch(_tidy(cell)) if len(cell) <= 80 else None
    if not match or (match[3] and not clock(match[3])):
        return None
    return f"{match[1]}{match[2] or ' '}{year} {match[3] or ''}".strip()


def kind(cell: str) -> Kind | None:
    text = _tidy(cell)
    if ":" in text:
        text = with_year(text, 2000) or text
    if ":" in text and time_only(text):
        return "clock"
    found = parts(text)
    if found and any(day(found[0], order) is not None for order in get_args(DateOrder)):
        if not found[1]:
            return "date"
        return "datetime" if clock(found[1]) else None
    return "clock" if time_only(text) else None


def stamp(cell: str, order: DateOrder) -> Wall | None:
    """A date, with or without a time of day."""
    # The usual shape, a date and a time with one blank between, repeats both parts often.
    first, _, rest = cell.partition(" ")
    if rest and (midnight := _date_only(first, order)) is not None and (since := clock(rest)):
        return midnight + since[0], since[1]
    found = parts(cell)
    if not found or (midnight := day(found[0], order)) is None:
        return None
    since = clock(found[1]) if found[1] else (0.0, None)
    return since and (midnight + since[0], since[1])


@lru_cache(maxsize=64)
def _date_only(text: str, order: DateOrder) -> float | None:
    found = parts(text)
    return day(found[0], order) if found and not found[1] else None


@lru_cache(maxsize=4096)
def time_only(cell: str) -> Wall | None:
    """A time of day in a cell of its own, where bare digits would be a number."""
    text = _tidy(cell)
    if stopwatch := re.fullmatch(r"(\d{1,4}):([0-5]\d)[.,](\d+)", text):
        return int(stopwatch[1]) * 60 + float(f"{stopwatch[2]}.{stopwatch[3]}"), None
    return clock(text) if _LONE_CLOCK.fullmatch(text) else None


@lru_cache(maxsize=4096)
def clock(text: str) -> Wall | None:
    if plain := _PLAIN_CLOCK.fullmatch(text):
        return int(plain[1]) * 3600 + int(plain[2]) * 60 + float(plain[3] or 0), None
    text = text.lower()
    match = _COMPACT_CLOCK.fullmatch(text) if text[:4].isdigit() and ":" not in text[:6] else None
    if not (match := match or _CLOCK.fullmatch(text)):
        return None
    hours, minutes, seconds, fraction, half, zone = match.groups("")
    hour = int(hours)
    minute = int(minutes or 0)
    second = int(seconds or 0)
    if minute > 59 or second > 60 or (half and hour > 12):
        return None
    if half:
        hour = hour % 12 + 12 * (half == "p")
    since = hour * 3600 + minute * 60 + second + float(f"0.{fraction}")
    if offset := _OFFSET.fullmatch(zone):
        return since, float(f"{offset[1]}1") * (int(offset[2]) * 3600 + int(offset[3] or 0) * 60)
    if zone in _ZONES:
        return since, _ZONES[zone] * 3600.0
    return (since, None) if re.fullmatch(r"([a-z]{2,3}t|uhr|h)?", zone) else None


@lru_cache(maxsize=4096)
def day(text: str, order: DateOrder) -> float | None:
    """Midnight of a date as epoch seconds, or None if there is no such date."""
    fields = re.findall(r"\d+", text)
    try:
        if word := re.search(r"[^\W\d_]{3,}", text):
            month = _MONTHS.get(word[0][:4]) or _MONTHS[word[0][:3]]
            year, number = fields if len(fields[0]) == 4 else reversed(fields)
        elif len(fields) == 1:
            year = text[:4]
            month = int(text[4:6])
            number = text[6:]
        elif len(fields[0]) == 4 or order == "year-first":
            year = fields[0]
            month = int(fields[1])
            number = [*fields, "1"][2]
        else:
            month = int(fields[order == "day-first"])
            number = fields[order != "day-first"]
            year = fields[2]
        if len(year) not in (2, 4) or len(number) > 2:
            return None
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        return (date(century + int(year), month, int(number)).toordinal() - _EPOCH) * DAY
    except (ValueError, LookupError):
        return None


def settle_order(
    chunks: Iterable[Iterable[str]], stated: DateOrder | None = None
) -> DateOrder | None:
    """The one order in which a column's dates exist. None if they need none, like 2024-01-31.

    `stated` is the file's own word, which decides if the dates do not.
    """
    seen: dict[str, None] = {}
    orders: list[DateOrder] = []
    for column in chunks:
        starts = dict.fromkeys(_START.findall("\n".join(column)))
        found = (parts(start) for start, _ in starts)
        seen |= dict.fromkeys(each[0] for each in found if each)
        if not seen:
            return None
        orders = _best_orders(list(seen))
        if len(orders) == 1:
            return orders[0]
    if stated in orders:
        return stated
    differing = [text for text in seen if len({day(text, order) for order in orders}) > 1]
    if not differing:
        return orders[0] if orders else None
    readings = (
        f"{date.fromordinal(_EPOCH + int(midnight // DAY)):%d %B %Y} (--dates {order})"
        for order in orders
        if (midnight := day(differing[0], order)) is not None
    )
    raise FileError(f"the date {quoted(differing[0])} could be {' or '.join(readings)}; say which")


def _best_orders(texts: list[str]) -> list[DateOrder]:
    fields = [re.findall(r"\d+", text) for text in texts]
    firsts = len({f[0] for f in fields})
    lasts = len({f[2] for f in fields})
    # Nobody writes the month first with dots. A year changes less often than a day.
    orders: list[DateOrder] = ["day-first"] if "." in texts[0] else ["day-first", "month-first"]
    if firsts < lasts or (firsts == lasts == 1 and "-" in texts[0]):
        orders.append("year-first")
    valid = {o: sum(day(t, o) is not None for t in texts) for o in get_args(DateOrder)}
    best = max(valid.values())
    return [o for o in orders if valid[o] == best] or [o for o in valid if valid[o] == best]
