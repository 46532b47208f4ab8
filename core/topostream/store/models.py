"""A stream's earlier models. Its record lists them, and the hash `models` holds each, packed."""

import zlib
from typing import Any

import orjson

from topostream.persistence.codec import StateError
from topostream.schema.tuning import ModelVersion, Reason
from topostream.store import keys, log
from topostream.store.connection import Connection
from topostream.store.errors import UnknownStreamError
from topostream.store.notices import Notice
from topostream.store.script import Script
from topostream.store.streams import Record

_LOG = Script("log_adoption")


def pack(saved: bytes) -> bytes:
    return zlib.compress(saved, 1)


def unpack(packed: bytes) -> bytes:
    try:
        return zlib.decompress(packed)
    except zlib.error as error:
        raise StateError(f"the saved model is damaged: {error}") from None


def listed(record: Record) -> list[ModelVersion]:
    """Newest first, as of the last commit. The first is the present model."""
    stored = orjson.loads(record.fields.get("models", b'[{"id": 1, "reason": "first"}]'))
    versions = [ModelVersion.model_validate(each) for each in stored]
    for version in versions:
        if version.reason == "first":
            version.t = record.number("created")
    return versions


async def packed(connection: Connection, name: str, id_: int) -> bytes | None:
    (key,) = keys.of_stream(name, ("models",))
    found: list[bytes | None] = await connection.command("HMGET", key, id_)
    return found[0]


def adoption(model: bytes, reason: Reason, **about: Any) -> bytes:
    """The command that puts a packed model to use. It holds all that a replay needs."""
    return log.encode_command({"do": "adopt", "reason": reason, "about": about}, model)


async def log_adoption(connection: Connection, name: str, command: bytes) -> str:
    """Return the command's position."""
    work = connection.channels.work(keys.partition(name))
    live = connection.channels.live(name)
    position = await connection.run(_LOG, name, name, command, work, live, Notice().encode())
    if position is None:
        raise UnknownStreamError(name)
    return str(position.decode())
