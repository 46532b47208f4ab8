"""Sparkplug B payloads written byte by byte, sharing nothing with the bridge's decoder."""

import struct

INT8, INT16, INT32, INT64, UINT8, UINT16, UINT32, UINT64 = range(1, 9)
FLOAT, DOUBLE, BOOLEAN, STRING, DATETIME = range(9, 14)
DATASET, TEMPLATE, INT16_ARRAY, FLOAT_ARRAY, BOOLEAN_ARRAY = 16, 19, 23, 30, 32
_FIELDS = {"historical": 5, "transient": 6, "null": 7, "int": 10, "long": 11, "boolean": 14}
_FIELDS |= {"string": 15, "bytes": 16, "dataset": 17}


def varint(number):
    low = number & 127
    return bytes([low]) if number < 128 else bytes([low | 128]) + varint(number >> 7)


def field(number, value):
    if value is None:
        return b""
    if isinstance(value, int):
        return varint(number << 3) + varint(value)
    data = value.encode() if isinstance(value, str) else value
    return varint(number << 3 | 2) + varint(len(data)) + data


def metric(name=None, alias=None, datatype=None, t=None, unit=None, quality=None, **values):
    data = field(1, name) + field(2, alias) + field(3, t and round(1000 * t)) + field(4, datatype)
    properties = b""
    if unit:
        properties += field(1, "engUnit") + field(2, field(1, STRING) + field(8, unit))
    if quality is not None:
        properties += field(1, "Quality") + field(2, field(1, INT32) + field(3, quality))
    data += field(9, properties or None)
    for kind, value in values.items():
        if kind == "float":
            data += varint(12 << 3 | 5) + struct.pack("<f", value)
        elif kind == "double":
            data += varint(13 << 3 | 1) + struct.pack("<d", value)
        elif kind in ("members", "definition"):
            members = b"".join(field(2, each) for each in value)
            data += field(18, members + field(5, kind == "definition"))
        else:
            data += field(_FIELDS[kind], value)
    return data


def session(number):
    return metric("bdSeq", datatype=INT64, long=number)


def payload(t, seq, *metrics):
    listed = b"".join(field(2, each) for each in metrics)
    return field(1, t and round(1000 * t)) + listed + field(3, seq)
