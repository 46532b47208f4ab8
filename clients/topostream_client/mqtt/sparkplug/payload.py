"""The Sparkplug B payload: its Protocol Buffers schema, and the values of its metrics."""

import zlib
from typing import Any

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from topostream_client.mqtt.readings import LARGEST_PAYLOAD, LONGEST_LIST, finite

# The fields that are read, by number. Text is declared as bytes, so that a name in another
# encoding does not cost the whole message. A type in brackets is repeated.
_SCHEMA = {
    "Payload": {
        1: "timestamp uint64",
        2: "metrics [Metric]",
        3: "seq uint64",
        4: "uuid bytes",
        5: "body bytes",
    },
    "Metric": {
        1: "name bytes",
        2: "alias uint64",
        3: "timestamp uint64",
        4: "datatype uint32",
        5: "is_historical bool",
        6: "is_transient bool",
        7: "is_null bool",
        9: "properties PropertySet",
        10: "int_value uint32",
        11: "long_value uint64",
        12: "float_value float",
        13: "double_value double",
        14: "boolean_value bool",
        15: "string_value bytes",
        16: "bytes_value bytes",
        18: "template_value Template",
    },
    "Template": {2: "metrics [Metric]", 5: "is_definition bool"},
    "PropertySet": {1: "keys [bytes]", 2: "values [PropertyValue]"},
    "PropertyValue": {3: "int_value uint32", 4: "long_value uint64", 8: "string_value bytes"},
}
_BOOLEAN = 11
_BOOLEAN_ARRAY = 32
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_ARRAYS = dict(enumerate(("i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8"), 22))
#: The data types that hold numbers. 0 is a type that is not known.
NUMERIC = frozenset((*range(_BOOLEAN + 1), *_ARRAYS, _BOOLEAN_ARRAY))
_UNIT_KEYS = ("engunit", "engunits", "engineeringunits", "unit", "units", "uom")
_GOOD = range(192, 256)


def _payload_class() -> Any:
    kinds = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    for message, fields in _SCHEMA.items():
        described = file.message_type.add(name=message)
        for number, declaration in fields.items():
            name, kind = declaration.split()
            label = kinds.LABEL_REPEATED if kind.startswith("[") else kinds.LABEL_OPTIONAL
            field = described.field.add(name=name, number=number, label=label)
            if (kind := kind.strip("[]")) in _SCHEMA:
                field.type = kinds.TYPE_MESSAGE
                field.type_name = f".{kind}"
            else:
                field.type = getattr(kinds, f"TYPE_{kind.upper()}")
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


_Payload = _payload_class()


def decode(data: bytes) -> Any:
    """The payload, unpacked if it is compressed. Raises `ValueError`."""
    if len(data) > LARGEST_PAYLOAD:
        raise ValueError(f"the payload is over {LARGEST_PAYLOAD:,} bytes")
    try:
        payload = _Payload.FromString(data)
        if payload.uuid != b"SPBV1.0_COMPRESSED":
            return payload
        # Either gzip or zlib, as its header says.
        stream = zlib.decompressobj(32 + zlib.MAX_WBITS)
        unpacked = stream.decompress(payload.body, LARGEST_PAYLOAD)
        if not stream.eof:
            raise ValueError(
                f"the payload is cut short, or unpacks to over {LARGEST_PAYLOAD:,} bytes"
            )
        return _Payload.FromString(unpacked)
    except (DecodeError, zlib.error):
        raise ValueError(f"expected a Sparkplug B payload, got {data[:20]!r}") from None


def rebirth_request(now: float) -> bytes:
    """The NCMD that asks an edge node to publish its births again."""
    payload = _Payload(timestamp=round(1000 * now))
    payload.metrics.add(
        name=b"Node Control/Rebirth",
        timestamp=payload.timestamp,
        datatype=_BOOLEAN,
        boolean_value=True,
    )
    return bytes(payload.SerializeToString())


def text(data: bytes) -> str:
    return data.decode(errors="replace")


def unit_and_quality(metric: Any) -> tuple[str, bool]:
    """A metric's unit if it gives one, and whether its quality is good."""
    unit = ""
    is_good = True
    if metric.HasField("properties"):
        for key, value in zip(metric.properties.keys, metric.properties.values, strict=False):
            name = text(key).lower()
            if name in _UNIT_KEYS:
                unit = text(value.string_value).strip()
            elif name == "quality" and value.HasField("int_value"):
                is_good = value.int_value in _GOOD
            elif name == "quality" and value.HasField("long_value"):
                is_good = value.long_value in _GOOD
    return unit, is_good


def value_of(metric: Any, datatype: int) -> float | list[float | None] | None:
    """A metric's number or numbers, or None if it is null. Raises `ValueError` for any other."""
    if metric.is_null:
        return None
    if metric.HasField("double_value"):
        return finite(metric.double_value)
    if metric.HasField("float_value"):
        return _shortest(np.float32(metric.float_value))
    if metric.HasField("int_value"):
        return _integer(metric.int_value, datatype, 32)
    if metric.HasField("long_value"):
        return _integer(metric.long_value, datatype, 64)
    if metric.HasField("boolean_value"):
        return float(metric.boolean_value)
    if metric.HasField("bytes_value") and (datatype in _ARRAYS or datatype == _BOOLEAN_ARRAY):
        return _array(metric.bytes_value, datatype)
    if not datatype or metric.HasField("string_value") or metric.HasField("bytes_value"):
        raise ValueError("not a number")
    return None


def _integer(unsigned: int, datatype: int, field_bits: int) -> float:
    """Signed integers travel as two's complement, in their own width or in that of the field."""
    if bits := min(_SIGNED_BITS.get(datatype, 0), field_bits):
        half = 1 << (bits - 1)
        return float((unsigned + half) % (2 * half) - half)
    if not datatype and unsigned >> (field_bits - 1):
        raise ValueError("its sign is not known without a birth")
    return float(unsigned)


def _array(data: bytes, datatype: int) -> list[float | None]:
    if datatype == _BOOLEAN_ARRAY:
        # A count, and then the bits, the highest first.
        count = int.from_bytes(data[:4], "little")
        values = np.unpackbits(np.frombuffer(data[4:], np.uint8))[:count]
    else:
        dtype = np.dtype(f"<{_ARRAYS[datatype]}")
        if len(data) % dtype.itemsize:
            raise ValueError("an array that is cut short")
        values = np.frombuffer(data, dtype)
    if len(values) > LONGEST_LIST:
        raise ValueError(f"a list of over {LONGEST_LIST} values")
    return [_shortest(value) for value in values]


def _shortest(value: Any) -> float | None:
    """The float32 nearest to 21.8 is 21.8, and not 21.799999237."""
    return finite(float(str(value)))
