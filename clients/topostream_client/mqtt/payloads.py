"""What a message in JSON or plain text means: which stream it is for, and what it holds."""

import json
from typing import Any

from topostream_client.files import cells
from topostream_client.mqtt import senml
from topostream_client.mqtt.clock import Clock
from topostream_client.mqtt.fields import number
from topostream_client.mqtt.objects import read_objects
from topostream_client.mqtt.readings import LARGEST_PAYLOAD, UNNAMED, Readings, Values, finite
from topostream_client.mqtt.topics import Routing

_MOST_PARTS = 1_000_000


def read_message(
    topic: str, payload: bytes, clock: Clock, routing: Routing
) -> tuple[str, Readings]:
    """The stream, and the readings under their channels' names. Nothing is raised."""
    try:
        readings = _read(payload, clock)
    except ValueError as error:
        readings = Readings(warnings={"unreadable": f"left out a message: {error}"})
    except RecursionError:
        readings = Readings(warnings={"unreadable": "left out a message: it is nested too deeply"})
    names = {name for _, values in readings.samples for name in values}
    # A record may repeat the name that its topic gives it.
    last = topic.rstrip("/").rpartition("/")[2].lower()
    is_repeat = readings.has_records and [name.lower() for name in names] == [last]
    single = is_repeat or all(map(_is_unnamed, names))
    stream, prefix = routing.split(topic, single)
    if single and prefix:
        channels = {name: prefix + ("" if is_repeat else name[len(UNNAMED) :]) for name in names}
    else:
        channels = {name: f"{prefix}/{name}" if prefix else name for name in names}
    return stream, readings.renamed(channels)


def _is_unnamed(name: str) -> bool:
    start, dot, index = name.partition(".")
    return start.lower() == UNNAMED and (not dot or index.isdigit())


def _read(payload: bytes, clock: Clock) -> Readings:
    if len(payload) > LARGEST_PAYLOAD:
        raise ValueError(f"the payload is over {LARGEST_PAYLOAD:,} bytes")
    text = payload.decode("utf-8-sig", "replace").strip(" \t\r\n\0")
    if not text:
        # How a retained value is cleared.
        return Readings()
    if not text.startswith(("{", "[")):
        if number(text)[0] is not None:
            return read_objects(text, clock)
        if cells.is_missing(text[:50]):
            return read_objects(None, clock)
        raise ValueError(f"expected JSON or a number, got {text[:40]!r}")
    if sum(map(text.count, ",[{")) > _MOST_PARTS:
        raise ValueError(f"the payload has over {_MOST_PARTS:,} values, lists and objects")
    try:
        content = json.loads(text)
    except ValueError as error:
        raise ValueError(f"the payload is not JSON: {error}") from None
    if (
        isinstance(content, dict)
        and isinstance(content.get("rows"), list)
        and "channels" in content
    ):
        return _read_block(content, clock)
    if pack := senml.pack_of(content):
        return senml.read_pack(pack, clock)
    readings = read_objects(content, clock)
    if not readings.samples and not readings.left_out:
        raise ValueError("the payload has no numbers")
    return readings


def _read_block(block: dict[str, Any], clock: Clock) -> Readings:
    """The service's own format, whose names and times are taken as they are."""
    channels = block["channels"]
    rows = block["rows"]
    times = block.get("t") or [None] * len(rows)
    if not (isinstance(channels, list) and isinstance(times, list) and len(times) == len(rows)):
        raise ValueError("a block needs a list of channels, and no t or one for each row")
    readings = Readings()
    for time, row in zip(times, rows, strict=True):
        t = clock.received if time is None else clock.read(time)
        if t is None or not isinstance(row, list) or len(row) != len(channels):
            readings.warnings["row"] = "left out a row: it is not full, or its time is unreadable"
            continue
        values: Values = {}
        for name, cell in zip(map(str, channels), row, strict=True):
            value = number(cell)[0] if isinstance(cell, str) else cell
            if isinstance(value, int | float):
                values[name] = finite(value)
            elif cell is None:
                values[name] = None
            else:
                readings.left_out[name] = "not a number"
        if values:
            readings.samples.append((t, values))
    return readings
