"""What an MQTT message means: which stream it is for, and which samples it holds."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from topostream.schema.times import to_seconds
from topostream_client.files import cells
from topostream_client.names import stream_name

_LARGEST = 4_000_000
_DEEPEST = 8
_TIME_KEYS = ("t", "timestamp", "ts", "time", "datetime")

#: A time in epoch seconds, and a value (None for missing) by channel.
Sample = tuple[float, dict[str, float | None]]


@dataclass(frozen=True)
class Routing:
    """Splits a topic: its first levels name the stream, and the rest start the channels' names.

    By default the stream takes every level, except that the last names the channel of a message
    with a single reading.

    Parameters
    ----------
    filters : The topic filters that are subscribed to.
    stream : One stream for all topics. Channels are then named by what follows the fixed start of
        the `filters`.
    levels : How many levels name the stream.
    """

    filters: Sequence[str]
    stream: str | None = None
    levels: int | None = None

    def split(self, topic: str, single: bool) -> tuple[str, str]:
        parts = topic.strip("/").split("/")
        if self.stream:
            count = min(self._fixed_levels(), len(parts) - single)
        else:
            count = self.levels or max(len(parts) - single, 1)
        return self.stream or stream_name(parts[:count]), "/".join(parts[count:])

    def _fixed_levels(self) -> int:
        count = 0
        for level in zip(*(each.strip("/").split("/") for each in self.filters), strict=False):
            if len(set(level)) > 1 or level[0] in ("+", "#"):
                break
            count += 1
        return count


def read_message(
    topic: str, payload: bytes, received: float, routing: Routing
) -> tuple[str, list[Sample], list[str]]:
    """The stream, the samples, and why any others are unfit. Without a time, it is `received`."""
    samples = []
    problems = []
    try:
        records = list(_records(payload))
    except ValueError as error:
        records = []
        problems = [str(error)]
    for record in records:
        try:
            samples.append(_sample(record, received))
        except (ValueError, OverflowError) as error:
            problems.append(str(error))
    single = all([name.lower() for name in values] == ["value"] for _, values in samples)
    stream, prefix = routing.split(topic, single)
    if prefix:
        samples = [
            (t, {prefix if single else f"{prefix}/{name}": value for name, value in values.items()})
            for t, values in samples
        ]
    return stream, samples, problems


def _records(payload: bytes) -> Iterator[tuple[object, object]]:
    """Each sample's time, if it is given apart, and its object."""
    if len(payload) > _LARGEST:
        raise ValueError(f"the payload is over {_LARGEST:,} bytes")
    text = payload.decode("utf-8-sig", "replace").strip(" \t\r\n\0")
    if not text.startswith(("{", "[")):
        if _number(text) is None and not cells.is_missing(text):
            raise ValueError(f"expected JSON or a number, got {text[:40]!r}")
        yield from [(None, {"value": _number(text)})] if text else []
        return
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the payload is not JSON: {error}") from None
    if isinstance(content, dict) and isinstance(content.get("rows"), list):
        channels = content.get("channels")
        rows = content["rows"]
        times = content.get("t") or [None] * len(rows)
        if not (isinstance(channels, list) and isinstance(times, list) and len(times) == len(rows)):
            raise ValueError("a block needs a list of channels, and no t or one for each row")
        for t, row in zip(times, rows, strict=True):
            fits = isinstance(row, list) and len(row) == len(channels)
            yield t, dict(zip(map(str, channels), row, strict=True)) if fits else row
    else:
        yield from ((None, each) for each in (content if isinstance(content, list) else [content]))


def _sample(timed: tuple[object, object], received: float) -> Sample:
    t, record = timed
    if not isinstance(record, dict):
        raise ValueError(f"expected an object or a full row, got {json.dumps(record)[:40]}")
    if t is None:
        # A capital T is a temperature.
        keys = {key if key == "T" else key.lower(): key for key in record}
        t = record.pop(next((keys[key] for key in _TIME_KEYS if key in keys), None), None)
    values = dict(_flat(record, "", 0))
    if not values:
        raise ValueError("the payload has no numbers")
    return received if t is None else to_seconds(t), values


def _flat(record: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, float | None]]:
    """Numbers, also as text or as on and off, by dotted name. Other text and lists are left out."""
    for key, value in record.items():
        name = prefix + key.encode(errors="replace").decode()
        if isinstance(value, dict) and depth < _DEEPEST:
            yield from _flat(value, f"{name}.", depth + 1)
        elif value is None or isinstance(value, int | float):
            yield name, None if value is None else float(value)
        elif isinstance(value, str) and (number := _number(value)) is not None:
            yield name, number


def _number(text: str) -> float | None:
    if len(text) > 50 or ("," in text and cells.AMBIGUOUS.fullmatch(text)):
        return None
    return cells.number(text, "point")
