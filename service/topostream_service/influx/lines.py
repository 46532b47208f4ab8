"""The line protocol parser: `measurement,tag=value field=1.5,other=2i timestamp`."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

#: Nanoseconds in each `precision`, under its InfluxDB 2 and 1 names.
PRECISIONS = {"ns": 1, "us": 10**3, "ms": 10**6, "s": 10**9, "m": 60 * 10**9, "h": 3600 * 10**9}
PRECISIONS |= {"n": 1, "u": 10**3, "µs": 10**3}
#: InfluxDB 3's names. With `auto`, a timestamp's size tells its unit.
PRECISIONS_3 = {"second": "s", "millisecond": "ms", "microsecond": "us", "nanosecond": "ns"}
PRECISIONS_3 |= {short: short for short in ("auto", *PRECISIONS_3.values())}
# In seconds, the year 2128: where InfluxDB 3 takes a timestamp to be of the next unit.
_AUTO_LIMIT = 5 * 10**9

# A backslash escapes only what would end the name; anywhere else it is itself. Every repeat is
# possessive, so no input makes the match backtrack.
_MEASUREMENT = r"(?:[^\\, \n]++|\\[, ]?+)++"
_NAME = r"(?:[^\\,= \n]++|\\[,= ]?+)++"
_VALUE = r'"(?:[^"\\]++|\\[\s\S])*+"|[^", \r\n]++'
_SERIES = re.compile(rf"({_MEASUREMENT})((?:,{_NAME}={_NAME})*+)")
_FIELDS = rf"{_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+"
_LINE = re.compile(rf"{_SERIES.pattern} ++({_FIELDS})(?: ++([^ \r\n]++))?+[ \t\r]*+(?:\n|\Z)")
_BETWEEN = re.compile(r"(?:[ \t\r\n\0]++|#[^\n]*+)*+")
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_FIELD = re.compile(rf"({_NAME})=({_VALUE})")
_FLOAT = re.compile(r"-?(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?+")
_INTEGER = re.compile(r"-?[0-9]{1,100}")
_BOOLEANS = dict.fromkeys(("t", "T", "true", "True", "TRUE"), True)
_BOOLEANS |= dict.fromkeys(("f", "F", "false", "False", "FALSE"), False)
_RANGES = {"i": range(-(2**63), 2**63), "u": range(2**64)}


class Line(NamedTuple):
    """One parsed line. `number` counts from 1, and `nanoseconds` is None without a timestamp."""

    number: int
    measurement: str
    #: In the order of their keys.
    tags: tuple[tuple[str, str], ...]
    fields: dict[str, float | str]
    nanoseconds: int | None


class BadLine(NamedTuple):
    """A line that was rejected, and why. `number` counts from 1."""

    number: int
    reason: str


def parse(text: str, precision: str = "ns") -> Iterator[Line | BadLine]:
    """Each line, or what is wrong with it. Blank lines and comments give nothing."""
    series: dict[tuple[str, str], tuple[str, tuple[tuple[str, str], ...]]] = {}
    at = 0
    counted = 0
    number = 1
    while (at := _skip(text, at)) < len(text):
        number = number + text.count("\n", counted, at)
        counted = at
        match = _LINE.match(text, at)
        if not match:
            end = text.find("\n", at) % (len(text) + 1)
            yield BadLine(number, _diagnosis(text[at:end]))
            at = end
            continue
        at = match.end()
        try:
            if (key := (match[1], match[2])) not in series:
                series[key] = _unescaped(match[1], ", "), _tags(match[2])
            fields = {_unescaped(name): _value(value) for name, value in _FIELD.findall(match[3])}
            yield Line(number, *series[key], fields, _time(match[4], precision))
        except ValueError as error:
            yield BadLine(number, str(error))


def _skip(text: str, at: int) -> int:
    between = _BETWEEN.match(text, at)
    return between.end() if between else at


def _unescaped(text: str, special: str = ",= ") -> str:
    return re.sub(rf"\\([{special}])", r"\1", text) if "\\" in text else text


def _tags(text: str) -> tuple[tuple[str, str], ...]:
    tags = [(_unescaped(key), _unescaped(value)) for key, value in _TAG.findall(text)]
    if len(dict(tags)) < len(tags):
        raise ValueError("a tag is given twice")
    return tuple(sorted(tags))


def _value(text: str) -> float | str:
    if _FLOAT.fullmatch(text):
        if math.isfinite(number := float(text)):
            return number
    elif text[0] == '"':
        return _unescaped(text[1:-1], r'"\\')
    elif text in _BOOLEANS:
        return _BOOLEANS[text]
    elif _INTEGER.fullmatch(text[:-1]) and int(text[:-1]) in _RANGES.get(text[-1], ()):
        return int(text[:-1])
    raise ValueError(f"expected a number in range, a boolean or a quoted string, got {text[:40]!r}")


def _time(text: str | None, precision: str) -> int | None:
    if text is None:
        return None
    if not _INTEGER.fullmatch(text):
        raise ValueError(f"expected a whole number for the timestamp, got {text[:40]!r}")
    if precision == "auto":
        size = abs(int(text)) // _AUTO_LIMIT
        precision = "s" if size < 1 else "ms" if size < 10**3 else "us" if size < 10**6 else "ns"
    if (nanoseconds := int(text) * PRECISIONS[precision]) not in _RANGES["i"]:
        raise ValueError(f"the timestamp {text} is out of range for precision={precision}")
    return nanoseconds


def _diagnosis(line: str) -> str:
    series = _SERIES.match(line)
    rest = line[series.end() :] if series else line
    if not series or rest[:1] == ",":
        return f"expected measurement,tag=value, got {line[:60]!r}"
    return f"expected field=value,... and perhaps a timestamp, got {rest.strip()[:60]!r}"
