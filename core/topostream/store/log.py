"""A stream's log: everything its model is told, in order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import orjson

from topostream.arrays import Floats

START = "0-0"


class Entry(NamedTuple):
    """Samples, as float64 rows of a time and then the channels; or, with none, a command."""

    id: str
    samples: int
    data: bytes

    @property
    def arrived(self) -> float:
        return int(self.id.partition("-")[0]) / 1000

    @property
    def command(self) -> dict[str, Any]:
        command: dict[str, Any] = orjson.loads(self.data)
        return command


class News(NamedTuple):
    """That a stream has work; perhaps with the entry itself, and the position that it follows."""

    stream: str
    follows: str | None = None
    entry: Entry | None = None

    @classmethod
    def decode(cls, message: bytes) -> "News":
        if b" " not in message:
            return cls(message.decode())
        stream, follows, id_, samples, data = message.split(b" ", 4)
        return cls(stream.decode(), follows.decode(), Entry(id_.decode(), int(samples), data))


def order(position: str) -> tuple[int, int]:
    """A sort key for log positions."""
    milliseconds, _, count = position.partition("-")
    return int(milliseconds), int(count)


@dataclass
class Changes:
    """Commands for the model, and the fields of the stream's record that change with them."""

    commands: list[dict[str, Any]]
    meta: dict[str, str]


def table_of(entries: Sequence[Entry]) -> Floats:
    """The rows of sample entries that are all of one width."""
    data = b"".join(entry.data for entry in entries)
    return np.frombuffer(data, "<f8").reshape(sum(entry.samples for entry in entries), -1)
