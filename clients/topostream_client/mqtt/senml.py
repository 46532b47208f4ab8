"""Sensor Measurement Lists in JSON, as in RFC 8428."""

from collections import defaultdict
from typing import Any, NamedTuple, TypeGuard

from topostream_client.mqtt.clock import Clock
from topostream_client.mqtt.readings import UNNAMED, Readings, cut, finite, merged

_TEXTS = ("bn", "bu", "n", "u", "vs", "vd")
_NUMBERS = ("bt", "bv", "bs", "bver", "t", "v", "s", "ut")
_BASES = ("bn", "bt", "bu", "bv", "bs", "bver")
_VALUES = ("v", "vb", "vs", "vd", "s")
# 26 is version 10 with the secondary units of RFC 8798.
_VERSIONS = (*range(1, 11), 26)
# A time below this is relative to now.
_FIRST_ABSOLUTE = 2**28


class _Record(NamedTuple):
    base_name: str
    name: str
    unit: str
    t: float
    fields: dict[str, Any]
    bases: dict[str, Any]


def pack_of(content: Any) -> list[dict[str, Any]] | None:
    """The records, if this is SenML. Drafts before the RFC kept them under `e`."""
    if isinstance(content, dict) and isinstance(content.get("e"), list):
        content = [{key: content[key] for key in _BASES if key in content}, *content["e"]]
    elif isinstance(content, dict) and "bn" in content:
        content = [content]
    if not (isinstance(content, list) and all(isinstance(each, dict) for each in content)):
        return None
    if not any(key in each for each in content for key in _VALUES):
        return None
    if any("bn" in each or "bt" in each for each in content):
        return content
    # With no base, only short keys of the right types tell it from other records.
    known = {*_TEXTS, *_NUMBERS, "vb"}
    is_plain = all(_is_valid(each) and known.issuperset(each) for each in content)
    return content if is_plain and any("n" in each for each in content) else None


def read_pack(pack: list[dict[str, Any]], clock: Clock) -> Readings:
    """Raises `ValueError` for a pack that the RFC forbids us to use."""
    readings = Readings()
    records = _resolved(pack, readings)
    shared = len({record.base_name for record in records}) == 1
    units = defaultdict(set)
    for record in records:
        units[record.base_name, record.name].add(record.unit)
    # No reading is from the future: times after now are those of a clock that counts from boot.
    ahead = max([0.0, *(record.t for record in records if record.t < _FIRST_ABSOLUTE)])
    pieces = []
    for record in records:
        name = record.name if shared and record.name else record.base_name + record.name
        if record.unit and len(units[record.base_name, record.name] - {""}) > 1:
            # One device's readings may differ in nothing but their units.
            name = f"{name}.{record.unit}" if record.name or not shared else record.unit
        name = name or UNNAMED
        if record.t < _FIRST_ABSOLUTE:
            t = clock.received + record.t - ahead
        else:
            t = clock.read(record.t) or clock.received
        if values := _values(record, name):
            pieces.append((t, values))
            if record.unit and (record.fields.keys() & {"v", "vb"}):
                readings.units[name] = record.unit
        else:
            readings.left_out[name] = "not a number"
    if ahead:
        readings.warnings["unset clock"] = (
            "the device's clock is not set, or its times are in the future, "
            "so each pack's newest sample gets its time of arrival"
        )
    readings.samples = clock.corrected(merged(pieces), readings)
    return readings


def _resolved(pack: list[dict[str, Any]], readings: Readings) -> list[_Record]:
    """The records that have a value. A base holds from its own record to the next that gives it."""
    records = []
    bases: dict[str, Any] = {}
    for fields in pack:
        for key in fields:
            if key.endswith("_"):
                raise ValueError(f"the SenML field {key[:40]!r} must be understood, and is not")
            if key not in (*_TEXTS, *_NUMBERS, "vb"):
                readings.left_out[key] = "not a field of SenML"
        given = {key: fields[key] for key in _BASES if key in fields}
        if not _is_valid(given):
            raise ValueError("a SenML base field has the wrong type")
        bases = bases | given
        if bases.get("bver", 10) not in _VERSIONS:
            raise ValueError(f"SenML version {bases['bver']} is not known")
        if not _is_valid(fields):
            readings.left_out[str(fields.get("n", UNNAMED))] = "a field has the wrong type"
        elif not fields.keys().isdisjoint(_VALUES):
            t = finite(bases.get("bt", 0) + fields.get("t", 0)) or 0.0
            unit = cut(fields.get("u", bases.get("bu", "")))
            name = fields.get("n", "")
            records.append(_Record(cut(bases.get("bn", "")), name, unit, t, fields, bases))
    return records


def _values(record: _Record, name: str) -> dict[str, float | None]:
    fields = record.fields
    values: dict[str, float | None] = {}
    if "v" in fields:
        value = fields["v"]
        values[name] = None if value is None else finite(record.bases.get("bv", 0) + value)
    elif "vb" in fields:
        values[name] = float(fields["vb"])
    if "s" in fields:
        values[f"{name}.sum" if values else name] = finite(record.bases.get("bs", 0) + fields["s"])
    return values


def _is_valid(fields: dict[str, Any]) -> bool:
    for key, value in fields.items():
        if key in _TEXTS and not isinstance(value, str):
            return False
        if key in _NUMBERS and not _is_number(value) and (key, value) != ("v", None):
            return False
    return fields.get("vb", True) in (True, False)


def _is_number(value: Any) -> TypeGuard[float]:
    return type(value) in (int, float) and finite(value) is not None
