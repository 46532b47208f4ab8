"""Model state as bytes: a JSON tree, then the arrays it refers to. Loading runs no code."""

import json
import struct
import zlib
from typing import Any, TypeAlias

import numpy as np
from numpy.lib.format import dtype_to_descr

# Dicts and lists of JSON values (NaN allowed) and NumPy arrays, nested freely.
State: TypeAlias = dict[str, Any]

# 2: each object's state names its version, which a release that reads only 1 would ignore.
FORMAT = 2
MAGIC = b"TOPO"
_HEADER = struct.Struct("<4sIII")  # magic, format, CRC-32 of the rest, length of the JSON
_ARRAY = "\0array"


class StateError(ValueError):
    """The bytes are damaged, or are not a saved state."""


class NewerFormatError(StateError):
    """The data was written by a later release."""


def dump(state: State) -> bytes:
    """Encode `state`. Equal states give equal bytes."""
    buffers: list[bytes] = []

    def refer(value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.hasobject:
            raise TypeError(f"a state cannot hold a {type(value).__name__}")
        buffers.append(_without_padding(value).tobytes())
        dtype = value.dtype
        return {_ARRAY: [dtype_to_descr(dtype), dtype.isalignedstruct, value.shape]}

    tree = json.dumps(state, default=refer, separators=(",", ":")).encode()
    body = b"".join([tree, *buffers])
    return _HEADER.pack(MAGIC, FORMAT, zlib.crc32(body), len(tree)) + body


def load(data: bytes) -> State:
    """Decode what `dump` gave, in this release or an earlier one. Tuples come back as lists."""
    if len(data) < _HEADER.size or not data.startswith(MAGIC):
        raise StateError("not a saved topostream state")
    _, version, checksum, offset = _HEADER.unpack_from(data)
    if version > FORMAT:
        raise NewerFormatError(
            f"saved by a newer release, in format {version}; this release reads up to format "
            f"{FORMAT}. Upgrade topostream to open it"
        )
    body = memoryview(data)[_HEADER.size :]
    if zlib.crc32(body) != checksum:
        raise StateError("the saved state is damaged: its checksum does not match")

    def resolve(node: dict[str, Any]) -> object:
        nonlocal offset
        if len(node) != 1 or not isinstance(node.get(_ARRAY), list):
            return node
        description, aligned, shape = node[_ARRAY]
        dtype = _dtype(description, aligned)
        array = np.frombuffer(body, dtype, int(np.prod(shape)), offset)
        offset += array.nbytes
        return array.reshape(shape).copy()

    try:
        state = json.loads(bytes(body[:offset]), object_hook=resolve)
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise StateError(f"the saved state is damaged: {error}") from error
    if not isinstance(state, dict):
        raise StateError("not a saved topostream state")
    return state


def _without_padding(array: np.ndarray) -> np.ndarray:
    """Padding between fields is arbitrary memory; equal states should give equal bytes."""
    if not array.dtype.names:
        return array
    clean = np.zeros(array.shape, array.dtype)
    for name in array.dtype.names:
        clean[name] = _without_padding(array[name])
    return clean


def _dtype(description: Any, aligned: bool) -> np.dtype:
    if isinstance(description, str):
        return np.dtype(description)
    layout: Any = {"names": [], "formats": [], "offsets": [], "itemsize": 0}
    for name, kind, *shape in description:
        field = np.dtype((_dtype(kind, aligned), tuple(*shape)))
        if name:  # or else it is padding
            layout["names"].append(name)
            layout["formats"].append(field)
            layout["offsets"].append(layout["itemsize"])
        layout["itemsize"] += field.itemsize
    # numba compiles anew for a record type that differs only in its `aligned` flag.
    dtype: np.dtype = np.dtype(layout, align=aligned)
    return dtype
