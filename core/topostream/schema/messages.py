"""Reads a message of samples: one object, a list of them, a block, or a binary block."""

import json
import math
import struct
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
import orjson

from topostream.arrays import Floats
from topostream.schema import binary
from topostream.schema.limits import Limits, MessageError, PastLimitError
from topostream.schema.times import as_seconds, to_seconds

_FLOAT = np.dtype(np.float64)
_TIME_NAMES = ("time", "timestamp", "ts", "datetime", "date")
_VALUE_TYPES = frozenset((float, int, bool, type(None)))
_KINDS = {str: "text", list: "a list", dict: "an object", type(None): "null", bool: "true or false"}
# Parsed, an empty list takes twenty times its bytes. Names may hold brackets, hence the slack.
_BRACKETS_PER_SAMPLE = 16


@dataclass(slots=True)
class Batch:
    """The valid samples of one message.

    Parameters
    ----------
    channels : The names of the channels, in the order of the columns.
    table : (n, 1 + channels) the time in epoch seconds, then the readings; NaN if missing.
    rejected : The `index` and `reason` of each sample that was left out.
    id : The sender's id for the message.
    producer : The sender's name. With a rising `id`, it lets a resend be recognised.
    """

    channels: list[str]
    table: Floats
    rejected: list[dict[str, Any]] = field(default_factory=list)
    id: int | str | None = None
    producer: str | None = None


def parse(data: bytes | str, limits: Limits) -> Batch:
    """A bad sample goes to `rejected`; a bad message raises `MessageError` or `PastLimitError`."""
    if isinstance(data, bytes):
        if data.startswith(binary.MAGIC):
            try:
                header, table = binary.decode(data)
            except ValueError as error:
                raise MessageError(str(error)) from None
            return _block(header, table, limits)
        if data.startswith(b"\x1f\x8b"):
            raise MessageError("the message is gzipped; send it plain, or as a binary block")
    message = _load_json(data, limits)
    if isinstance(message, list):
        return _from_objects(message, limits)
    if isinstance(message, dict):
        if isinstance(message.get("rows"), list):
            return _block(message, None, limits)
        return _from_object(message, limits)
    raise MessageError(f"expected a sample, a list of samples or a block, got {_kind(message)}")


def _load_json(data: bytes | str, limits: Limits) -> Any:
    most = _BRACKETS_PER_SAMPLE * limits.message_samples
    if len(data) > most:
        raw = data.encode() if isinstance(data, str) else data
        if raw.count(b"[") + raw.count(b"{") > most:
            raise PastLimitError(f"a message may hold at most {most:,} lists and objects")
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError as error:
        try:
            # Slower, but it reads the NaN and Infinity that Python's own encoder writes.
            return json.loads(data)
        except RecursionError:
            raise MessageError("the message is nested too deeply") from None
        except ValueError:
            raise MessageError(f"the message is not JSON: {error}") from None


def _from_object(sample: dict[str, Any], limits: Limits) -> Batch:
    """As `_from_objects([sample])`, but quick when all is plain: most feeds send nothing else."""
    t = sample.pop("t", None)
    width = len(sample)
    names = "".join(sample)
    short = len(names) <= limits.name_length or max(map(len, sample)) <= limits.name_length
    if 0 < width <= limits.channels and short and is_text(names):
        try:
            # Packing refuses whatever is not a number, null too.
            row = _row_format(width).pack(to_seconds(t), *sample.values())
            return Batch(list(sample), np.ndarray((1, width + 1), _FLOAT, row), [])
        except (ValueError, struct.error):
            pass
    return _from_objects([sample | {"t": t}], limits)


@lru_cache(maxsize=1024)
def _row_format(channels: int) -> struct.Struct:
    return struct.Struct(f"{channels + 1}d")


def _from_objects(samples: list[Any], limits: Limits) -> Batch:
    """Samples given as objects. Channels are in the order they first appear."""
    _check_count(len(samples), limits)
    columns: dict[str, None] = {}
    good: list[tuple[float, dict[str, Any]]] = []
    rejected = []
    for index, sample in enumerate(samples):
        try:
            if not isinstance(sample, dict):
                raise ValueError(f"expected an object, got {_kind(sample)}")
            t = to_seconds(sample.pop("t", None))
            if not sample:
                raise ValueError("the sample has no channels")
            limits.check_channels(len(sample))
            _check_values(sample, sample.values())
            if not sample.keys() <= columns.keys():
                new = _checked_names([name for name in sample if name not in columns], limits)
                limits.check_channels(len(columns) + len(new))
                columns |= dict.fromkeys(new)
            good.append((t, sample))
        except ValueError as error:
            rejected.append({"index": index, "reason": str(error)})
    limits.check_values(len(good), len(columns))
    rows = [[t, *map(sample.get, columns)] for t, sample in good]
    return Batch(list(columns), _table(rows, len(columns) + 1), rejected)


def _block(message: dict[str, Any], table: Floats | None, limits: Limits) -> Batch:
    id_, producer = _identity(message)
    try:
        channels = _channels(message.get("channels"), limits)
        count = len(message["rows"] if table is None else table)
        _check_count(count, limits)
        limits.check_values(count, len(channels))
        reasons: dict[int, str] = {}
        if table is None:
            table = np.empty((count, len(channels) + 1))
            table[:, 0] = _times(message.get("t"), count, reasons)
            table[:, 1:] = _rows(message["rows"], channels, reasons)
        else:
            table = table.copy()
            table[:, 0] = _times(table[:, 0], count, reasons)
    except MessageError as error:
        error.id = id_
        raise
    if reasons:
        table = np.delete(table, list(reasons), axis=0)
    rejected = [{"index": index, "reason": reasons[index]} for index in sorted(reasons)]
    return Batch(channels, table, rejected, id_, producer)


def _identity(message: dict[str, Any]) -> tuple[int | str | None, str | None]:
    id_ = message.get("id")
    producer = message.get("producer")
    counted = type(id_) is int and 0 <= id_ < 2**63
    if not (id_ is None or counted or _is_short_text(id_)):
        raise MessageError("id must be a whole number from 0 up, or text of up to 200 characters")
    if producer is not None and not (_is_short_text(producer) and producer):
        raise MessageError("producer must be text of 1 to 200 characters")
    if producer and not counted:
        raise MessageError("with a producer, id must be a rising whole number")
    return id_, producer


def _channels(names: object, limits: Limits) -> list[str]:
    if not isinstance(names, list) or not names or set(map(type, names)) != {str}:
        raise MessageError("a block needs channels: a list of names")
    limits.check_channels(len(names))
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise MessageError(f"the channel {twice[:60]!r} is named twice")
    return _checked_names(names, limits)


def _times(times: Any, count: int, reasons: dict[int, str]) -> Floats | float:
    if times is None:
        return math.nan
    if not isinstance(times, list | np.ndarray) or len(times) != count:
        raise MessageError(f"t must be a list with a time for each of the {count} rows")
    try:
        if isinstance(times, np.ndarray) or set(map(type, times)) <= {float, int}:
            return as_seconds(np.array(times, np.float64))
    except (ValueError, OverflowError):
        pass
    seconds = np.full(count, np.nan)
    for index, time in enumerate(times):
        try:
            seconds[index] = to_seconds(time)
        except ValueError as error:
            reasons[index] = str(error)
    return seconds


def _rows(rows: list[Any], channels: list[str], reasons: dict[int, str]) -> Floats:
    width = len(channels)
    regular = set(map(type, rows)) == {list} and set(map(len, rows)) == {width}
    if not (regular and _VALUE_TYPES.issuperset(map(type, chain.from_iterable(rows)))):
        blank = [None] * width
        for index, row in enumerate(rows):
            try:
                if not isinstance(row, list) or len(row) != width:
                    got = len(row) if isinstance(row, list) else _kind(row)
                    raise ValueError(f"expected a list of {width} values, got {got}")
                _check_values(channels, row)
            except ValueError as error:
                reasons[index] = str(error)
                rows[index] = blank
    return _table(rows, width)


def _table(rows: list[list[Any]], width: int) -> Floats:
    try:
        return np.array(rows, np.float64).reshape(-1, width)
    except OverflowError:
        # An integer too large for a float is as good as infinite, and so missing.
        finite = [[v if v is None or abs(v) < 1e308 else None for v in row] for row in rows]
        return np.array(finite, np.float64)


def _check_values(names: Any, values: Any) -> None:
    if not _VALUE_TYPES.issuperset(map(type, values)):
        name, value = next(
            p for p in zip(names, values, strict=True) if type(p[1]) not in _VALUE_TYPES
        )
        got = repr(value[:40]) if isinstance(value, str) else _kind(value)
        hint = "; a sample's time goes in t" if name.lower() in _TIME_NAMES else ""
        raise ValueError(f"{repr(name[:60])[1:-1]}: expected a number, got {got}{hint}")


def _check_count(count: int, limits: Limits) -> None:
    if count > limits.message_samples:
        raise PastLimitError(f"a message may hold at most {limits.message_samples:,} samples")


def _checked_names(names: list[str], limits: Limits) -> list[str]:
    if max(map(len, names)) > limits.name_length:
        raise PastLimitError(f"a channel's name may have at most {limits.name_length} characters")
    if not is_text("".join(names)):
        raise MessageError("a channel's name is not valid Unicode")
    return names


def _is_short_text(value: object) -> bool:
    return isinstance(value, str) and len(value) <= 200 and is_text(value)


def is_text(text: str) -> bool:
    """False if it holds half of a surrogate pair, which no encoder will write."""
    return text.isascii() or text.encode(errors="ignore").decode() == text


def _kind(value: object) -> str:
    return _KINDS.get(type(value), "a number")
