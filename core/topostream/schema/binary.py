"""The binary block: the same as a JSON block, without the cost of writing numbers as text.

It is `TSB1`, the length of a JSON header as a little-endian uint32, the header (`channels`, and
optionally `id` and `producer`), then rows of little-endian float64: `t`, then each channel.
NaN is a missing value or a missing time.
"""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
import orjson

from topostream.arrays import Floats

MAGIC = b"TSB1"
_PREFIX = struct.Struct("<4sI")


def encode(
    channels: Sequence[str],
    values: Floats,
    t: Floats | None = None,
    id: int | None = None,
    producer: str | None = None,
) -> bytes:
    header = orjson.dumps({"channels": list(channels), "id": id, "producer": producer})
    table = np.empty((len(values), len(channels) + 1), "<f8")
    table[:, 0] = np.nan if t is None else t
    table[:, 1:] = values
    return b"".join([_PREFIX.pack(MAGIC, len(header)), header, table.data])


def decode(data: bytes) -> tuple[dict[str, Any], Floats]:
    """The header, and a read-only (n, 1 + channels) table whose first column is `t`."""
    if len(data) < _PREFIX.size:
        raise ValueError("the binary block is cut short")
    start = _PREFIX.size + _PREFIX.unpack_from(data)[1]
    try:
        header = orjson.loads(data[_PREFIX.size : start])
    except orjson.JSONDecodeError as error:
        raise ValueError(f"the binary block's header is not JSON: {error}") from None
    if not isinstance(header, dict) or not isinstance(header.get("channels"), list):
        raise ValueError("the binary block's header needs a list of channels")
    width = len(header["channels"]) + 1
    if start > len(data) or (len(data) - start) % (8 * width):
        raise ValueError(f"the binary block's rows must each be {width} float64 numbers")
    return header, np.frombuffer(data, "<f8", offset=start).reshape(-1, width)
