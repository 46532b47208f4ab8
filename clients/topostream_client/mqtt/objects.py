"""Finds the readings in JSON of any shape: envelopes, records, lists and nested objects."""

import contextlib
import itertools
import json
import re
from typing import Any, NamedTuple

from topostream_client.files import cells
from topostream_client.mqtt import keys, lists
from topostream_client.mqtt.clock import Clock
from topostream_client.mqtt.fields import Fields, number
from topostream_client.mqtt.readings import (
    LONGEST_LIST,
    SCAN_SECONDS,
    UNNAMED,
    Readings,
    Values,
    cut,
    finite,
    merged,
)

_DEEPEST = 16
_ID = "an id, a sequence number or a version"
_ABOUT = "it describes the message"


class _Place(NamedTuple):
    """Where a part of the payload is, and what holds for it from further out."""

    #: The channel's name so far, which has no wrappers in it.
    name: str = ""
    #: The same with the wrappers, for when two readings would have one name.
    path: str = ""
    t: float | None = None
    #: Readings of one piece and one time are in the same sample.
    piece: int = 0
    unit: str = ""
    is_bad: bool = False
    depth: int = 0

    def inside(self, key: str, named: bool = True) -> "_Place":
        name = _dotted(self.name, key) if named else self.name
        return _Place(name, _dotted(self.path, key), *self[2:-1], self.depth + 1)


def read_objects(content: Any, clock: Clock) -> Readings:
    """The readings in parsed JSON. One that has no name is called `UNNAMED`."""
    reader = _Reader(clock)
    if isinstance(content, dict):
        reader.read_object(Fields(content), _Place(), whole=True)
    else:
        reader.read(content, _Place())
    return reader.finish()


class _Reader:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._readings = Readings()
        self._pieces: dict[tuple[int, float | None], Values] = {}
        self._numbers = itertools.count(1)

    def finish(self) -> Readings:
        # A reading with no time of its own belongs with the message's newest.
        newest = max((t for _, t in self._pieces if t is not None), default=self._clock.received)
        pieces = [(newest if t is None else t, values) for (_, t), values in self._pieces.items()]
        samples = merged(pieces, SCAN_SECONDS if self._readings.has_records else 0.0)
        self._readings.samples = self._clock.corrected(samples, self._readings)
        return self._readings

    def read(self, content: Any, place: _Place) -> None:
        if place.depth > _DEEPEST:
            self._leave_out(place, "it is nested too deeply")
        elif isinstance(content, dict):
            self.read_object(Fields(content), place)
        elif isinstance(content, list):
            self._read_list(content, place)
        elif not isinstance(content, str):
            self._add(place, None if content is None else finite(content))
        elif (found := number(content))[0] is not None:
            self._add(place._replace(unit=place.unit or found[1]), finite(found[0]))
        else:
            self._leave_out(place, "not a number")

    def read_object(
        self, fields: Fields, place: _Place, whole: bool = False, label: lists.Label | None = None
    ) -> None:
        """`whole` if it is a message or an item of a list. A list gives each item its `label`."""
        if rows := lists.rows_of_table(fields, self._clock):
            self._read_list(rows, place._replace(depth=place.depth + 1))
            return
        value_key = fields.value_key()
        if label is None and value_key and not place.name:
            label = lists.own_label(fields)
        used: set[str] = set()
        if label:
            place = place.inside(label.text)
            used.update(fields.present(tuple(label.forms)))
        if value_key and not place.name and fields.plain[value_key] not in keys.VALUES:
            # With nothing to be the value of, a lone `v` or `data` is a name like any other.
            value_key = value_key if self._is_described(fields, value_key) else None
        place = self._timed(fields, place, whole or bool(value_key), used)
        if value_key:
            self._read_value(fields, value_key, place, used)
        is_envelope = fields.has_wrapper()
        for key, content in fields.content.items():
            if key in used:
                continue
            form = fields.plain[key]
            if form in keys.WRAPPERS:
                content = _unquoted(content)
            if reason := self._not_a_reading(fields, key, bool(value_key), is_envelope):
                self._leave_out(place.inside(key), reason)
            else:
                wraps = form in keys.WRAPPERS and _holds_names(content, place)
                self.read(content, place.inside(key, named=not wraps))

    def _is_described(self, fields: Fields, key: str) -> bool:
        """Whether a value has a unit, a quality or times of its own."""
        if isinstance(content := fields.content[key], list):
            return lists.is_series(content, self._clock)
        return bool(fields.present((*keys.UNITS, "q", "quality")))

    def _read_value(self, fields: Fields, key: str, place: _Place, used: set[str]) -> None:
        self._readings.has_records = True
        used.add(key)
        place = place.inside(key, named=False)._replace(is_bad=place.is_bad or fields.is_bad())
        for unit_key in fields.present(keys.UNITS):
            if isinstance(unit := fields.content[unit_key], str) and number(unit)[0] is None:
                place = place._replace(unit=unit.strip())
                used.add(unit_key)
        content = _unquoted(fields.content[key])
        if isinstance(content, str) and cells.is_missing(content[:50]):
            content = None
        self.read(content, place)

    def _timed(self, fields: Fields, place: _Place, whole: bool, used: set[str]) -> _Place:
        """The place with the object's time. Its keys that are times join the `used`."""
        times = fields.times(self._clock)
        t = next((t for t in times.values() if self._clock.is_set(t)), None)
        if t is None:
            t = self._time_in_header(fields)
        unset = None
        for key, read in times.items():
            if not self._clock.is_set(read):
                known = t is not None or unset is not None or place.t is not None
                if _is_reading(fields, key, place, whole, known):
                    continue
                if read is not None and unset is None:
                    unset = read
            used.add(key)
            if t is not None and read != t:
                self._leave_out(place.inside(key), "a second time")
            elif read is None and fields.content[key] is not None and fields.plain[key] != "date":
                shown = json.dumps(fields.content[key])[:40]
                self._readings.warnings["unreadable time"] = (
                    f"cannot read {shown} as a time, so samples get their time of arrival"
                )
        best = next((each for each in (t, place.t, unset) if each is not None), None)
        if whole and t is None and unset is not None and not self._clock.is_set(place.t):
            best = unset
        return place if best == place.t else place._replace(t=best)

    def _time_in_header(self, fields: Fields) -> float | None:
        for key, form in fields.plain.items():
            content = fields.content[key]
            if isinstance(content, dict) and (form in keys.METADATA or form in keys.HEADERS):
                for t in Fields(content).times(self._clock).values():
                    if self._clock.is_set(t):
                        return t
        return None

    def _not_a_reading(self, fields: Fields, key: str, has_value: bool, is_envelope: bool) -> str:
        """Why the key gives no channel, or nothing if it may."""
        form = fields.plain[key]
        content = fields.content[key]
        if form in keys.METADATA or (is_envelope and form in keys.ENVELOPE):
            return _ABOUT
        if form == "tags" and fields.present(("fields", "values", "value")):
            return _ABOUT
        if has_value and (form in keys.ABOUT_A_VALUE or form in keys.VALUES):
            return "it describes the value"
        if isinstance(content, dict | list):
            return ""
        # Beside Iq, Id is a motor's current.
        if keys.is_id(key, content) and not (form == "id" and fields.present(("iq",))):
            return _ID
        if (is_envelope or keys.ends_as_a_time(key)) and self._clock.is_set(
            self._clock.read(content)
        ):
            return "a time"
        return ""

    def _read_list(self, items: list[Any], place: _Place) -> None:
        if pairs := lists.timed_pairs(items, self._clock):
            for t, content in pairs:
                self.read(content, self._new_piece(place)._replace(t=t))
            return
        objects = [Fields(item) for item in items if isinstance(item, dict)]
        labels = lists.labels(objects, self._clock, bool(place.name))
        if objects and (labels or not place.name or lists.is_series(items, self._clock)):
            if len(objects) < len(items):
                self._leave_out(place.inside("[]"), "not an object, like the rest of its list")
            for fields, label in zip(objects, labels or itertools.repeat(None), strict=False):
                # Labelled parts of a sample stay in it. Records may repeat a name.
                is_part = label and not fields.value_key() and place.name
                inner = place if is_part else self._new_piece(place)
                self.read_object(fields, inner, whole=True, label=label)
        elif len(items) > LONGEST_LIST:
            self._leave_out(place, f"a list of over {LONGEST_LIST} values")
        elif items and all(isinstance(item, str) and number(item)[0] is None for item in items):
            self._leave_out(place, "not a number")
        else:
            named = place if place.name else place.inside(UNNAMED)
            for index, item in enumerate(items, 1):
                self.read(item, named.inside(str(index)))

    def _new_piece(self, place: _Place) -> _Place:
        return place._replace(piece=next(self._numbers), depth=place.depth + 1)

    def _add(self, place: _Place, value: float | None) -> None:
        values = self._pieces.setdefault((place.piece, place.t), {})
        name = place.name or UNNAMED
        if name in values:
            name = place.path
        if name in values:
            self._leave_out(place, "a second reading of that name")
            return
        values[name] = None if place.is_bad else value
        if place.unit:
            self._readings.units[name] = place.unit

    def _leave_out(self, place: _Place, reason: str) -> None:
        self._readings.left_out[place.name or place.path or UNNAMED] = reason


def _is_reading(fields: Fields, key: str, place: _Place, whole: bool, has_time: bool) -> bool:
    """Whether a key that is named like a time, but shows no likely one, is a reading instead."""
    form = fields.plain[key]
    content = fields.content[key]
    if isinstance(content, dict | list) or form in keys.TIMES_IF_PLAUSIBLE:
        return form != "date"
    if isinstance(content, str) and number(content)[0] is None:
        return False
    if form not in keys.TIMES:
        # `sample_time` or `time_ms` may be a duration.
        return not re.search("stamp|epoch|unix|utc|ts", form)
    if form not in ("t", "time") and key != "Ts":
        return False
    # A temperature, or how long something took.
    if whole:
        return has_time and place.t is None
    return has_time or bool(place.name) or form != "time"


def _holds_names(content: Any, place: _Place) -> bool:
    """Whether what is in a wrapper has a name without the wrapper's own."""
    if isinstance(content, list):
        return bool(place.name) or any(isinstance(item, dict | list) for item in content)
    return isinstance(content, dict)


def _unquoted(content: Any) -> Any:
    """Some gateways put JSON in a string."""
    if isinstance(content, str) and content.startswith(("{", "[")):
        with contextlib.suppress(ValueError, RecursionError):
            return json.loads(content)
    return content


def _dotted(start: str, key: str) -> str:
    return cut(f"{start}.{key}" if start else key)
