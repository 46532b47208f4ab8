"""Long tables, whose rows are readings (time, sensor, value), turned into samples."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from topostream.arrays import Floats, Ints
from topostream.schema.unavailable import is_unavailable
from topostream_client.files import cells, dates
from topostream_client.files.header import words
from topostream_client.files.options import FileError, ReadOptions
from topostream_client.files.table import Table
from topostream_client.files.time_columns import TimeColumns
from topostream_client.files.times import filled

MOST_CHANNELS = 10_000
STAGGERED = "the sensors report at different times; --interval puts them on one grid"
_NUMBERS_AT_ONCE = 250_000
_SENSOR_NAME = re.compile(
    r"(sensor|tag|channel|variable|var|metric|field|signal|parameter|point|item|series|entity"
    r"|topic|key|messstelle|kanal|name|data ?point|datenpunkt|capteur|statistic)"
    r"( ?(name|id|path|key|no))?"
)
_WEAK_SENSOR_NAME = re.compile(r"id|type|measurement|quantity|(device|machine|node)( ?(name|id))?")
_VALUE_NAME = re.compile(
    r"(var|tag|sensor)? ?(value|val|reading|wert|messwert|valor|valeur)|state|v"
)
_TYPED_VALUE_NAME = re.compile(r"(int|float|real|double|long|num(eric)?|bool(ean)?) ?val(ue)?")
_UNIT_NAME = re.compile(
    r"units?|uom|(attributes )?unit of measure(ment)?"
    r"|eng(ineering)? ?units?|einheit"
)
_OWNER_NAME = re.compile(
    r"(device|machine|node|host|asset|station|equipment|instance|measurement|quantity|site|plant"
    r"|location|room|line|gerät|anlage)( ?(name|id|no))?"
)
_INFLUX_OWN = ("result", "table", "_start", "_stop")


@dataclass(frozen=True)
class Labels:
    """The columns that say which sensor a row is from."""

    certain: list[int]
    #: Part of a sensor's name if they tell any sensors apart.
    likely: list[int]
    #: Part of it only if rows of the same time differ in them.
    possible: list[int]


def influx_columns(table: Table) -> set[int]:
    """The columns in which InfluxDB's export describes its query."""
    names = table.header.names
    if "_time" not in names:
        return set()
    return {i for i, name in enumerate(names) if name in _INFLUX_OWN}


def find_labels(
    table: Table, usable: Sequence[int], time: TimeColumns | None, options: ReadOptions
) -> Labels | None:
    """None for a wide table."""
    names = table.header.names
    head = table.head.columns
    if time and not options.sensor and {"_field", "_value"} <= {names[i] for i in usable}:
        tags = [i for i in usable if names[i] not in ("_field", "_value")]
        return Labels([names.index("_field")], tags, [])
    certain = _sensor_columns(table, usable, time, options)
    if not certain or options.sensor:
        return Labels(certain, [], []) if certain else None
    others = [i for i in usable if i not in certain]
    values = named_values(table, others)
    spare = [i for i in others if (i not in values if values else _is_text(head[i]))]
    spare = [i for i in spare if not any(map(dates.kind, head[i][:3]))]
    likely = [
        i
        for i in spare
        if values and (_OWNER_NAME.fullmatch(words(names[i])) or _is_sensor_id(words(names[i])))
    ]
    possible = [i for i in spare if i not in likely and (_is_text(head[i]) or not any(head[i]))]
    return Labels(certain, likely, possible)


def _is_sensor_id(name: str) -> bool:
    return name != "name" and bool(_SENSOR_NAME.fullmatch(name))


def _sensor_columns(
    table: Table, usable: Sequence[int], time: TimeColumns | None, options: ReadOptions
) -> list[int]:
    """The columns that the head of the file shows to name sensors; none in a wide table."""
    if options.sensor:
        if time is None:
            raise FileError(
                "--sensor needs a time to put readings together by; name it with --time"
            )
        return table.header.find(options.sensor, "--sensor")
    if time is None:
        return []
    names = [words(name) for name in table.header.names]
    head = table.head.columns
    text = [i for i in usable if _is_text(head[i]) and not _UNIT_NAME.fullmatch(names[i])]
    named = [i for i in usable if _SENSOR_NAME.fullmatch(names[i])]
    weak = [i for i in usable if _WEAK_SENSOR_NAME.fullmatch(names[i])]
    rows = len(table.head.lines)
    candidates = [
        i
        for i in dict.fromkeys(named + weak + text)
        if len(set(head[i])) <= max(rows // 2, 1) or (i in named and i in text)
        if i in text or not re.search(r"[.,]\d*[1-9]", " ".join(head[i]))
    ]
    # Rows that share a time are told apart by the sensor, or by the device and the sensor.
    keys: list[tuple[str, ...]] = list(zip(*(head[i] for i in time.columns), strict=True))
    chosen: list[int] = []
    while candidates and len(set(keys)) <= 0.7 * rows:
        split = {
            i: [(*key, cell) for key, cell in zip(keys, head[i], strict=True)] for i in candidates
        }
        best = max(candidates, key=lambda i: len(set(split[i])))
        if len(set(split[best])) < 1.3 * len(set(keys)):
            break
        keys = split[best]
        chosen.append(best)
        candidates.remove(best)
    if chosen and (len(set(keys)) > 0.9 * rows or set(chosen) & set(named)):
        return sorted(chosen)
    # Sensors that come one after another, or each at its own times, must show it by name.
    valued = bool(named_values(table, usable))
    numeric = [i for i in usable if i not in text and any(head[i])]
    for i in named + weak:
        labels = i in candidates + chosen and (i in text or (valued and names[i] != "id"))
        if labels and (valued or len(numeric) == 1 or i in named):
            return [i]
    if not table.header.named and len(usable) == 2 and text == list(usable[:1]):
        return text
    return []


def named_values(table: Table, usable: Sequence[int]) -> list[int]:
    """The column called value, or one for each type. The others hold its quality and the like."""
    names = {i: words(table.header.names[i]) for i in usable}
    named = [i for i in usable if _VALUE_NAME.fullmatch(names[i])]
    numeric = [i for i in usable if not _is_text(table.head.columns[i], 0.2)]
    typed = [i for i in numeric if _TYPED_VALUE_NAME.fullmatch(names[i])]
    # The head of a table that is sorted by sensor may have only one whose states are text.
    others = any(any(table.head.columns[i]) for i in numeric)
    of_text = [i for i in named if names[i] == "value" or not others]
    return [i for i in named if i in numeric][:1] or typed or of_text[:1]


def unit_column(table: Table, usable: Sequence[int]) -> int | None:
    return next((i for i in usable if _UNIT_NAME.fullmatch(words(table.header.names[i]))), None)


def _is_text(column: Sequence[str], values: float = 0.5) -> bool:
    sample = filled(column[:: len(column) // 60 + 1])
    return sum(map(cells.is_value, sample)) < values * len(sample)


def to_samples(readings: Floats, channel_of: Ints, width: int) -> Iterator[tuple[Floats, Floats]]:
    """(time, series, value) rows in time order, as times and rows of `width` channels.

    `channel_of` gives each series' channel, or -1. Of two readings at one time the later wins.
    """
    readings = readings[channel_of[readings[:, 1].astype(np.int64)] >= 0]
    times, row = np.unique(readings[:, 0], return_inverse=True)
    size = max(1, _NUMBERS_AT_ONCE // width)
    for start in range(0, len(times), size):
        part = slice(*np.searchsorted(row, [start, start + size]))
        values = np.full((len(times[start : start + size]), width), np.nan)
        for present in (is_unavailable(readings[part, 2]), ~np.isnan(readings[part, 2])):
            _, series, value = readings[part][present].T
            values[row[part][present] - start, channel_of[series.astype(np.int64)]] = value
        yield times[start : start + size], values
