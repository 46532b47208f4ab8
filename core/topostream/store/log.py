"""A stream's log: the samples and commands for its model, in order."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import orjson

from topostream.arrays import Floats
from topostream.persistence.codec import NewerFormatError
from topostream.store.formats import FORMAT, UNMARKED, refuse_newer

START = "0-0"
# A position's count holds the time, plus this, if the clock was behind the log.
_TIME_IN_COUNT = 10**15
# What a command's "do" may be.
COMMANDS = frozenset(
    [
        "configure",
        "add_channels",
        "freeze",
        "unfreeze",
        "relearn",
        "accept",
        "accept_closed",
        "name",
        "forget",
        "retire_channels",
        "adopt",
        "name_mode",
    ]
)


def encode_command(command: dict[str, Any], payload: bytes = b"") -> bytes:
    """A line of JSON, and after it any `payload`."""
    line = orjson.dumps(command | {"format": FORMAT})
    return line + b"\n" + payload if payload else line


def retirement(channels: Sequence[str], silent_for: int = 0) -> dict[str, Any]:
    """The command that retires those of `channels` that have been silent for so many samples."""
    return {"do": "retire_channels", "channels": channels, "silent_for": silent_for}


def decode_command(data: bytes) -> dict[str, Any]:
    """Raise `NewerFormatError` for a newer release's command: skipping it would lose it."""
    end = data.find(b"\n")
    command: dict[str, Any] = orjson.loads(data if end < 0 else data[:end])
    refuse_newer(command.pop("format", UNMARKED), "a command in the log")
    if command["do"] not in COMMANDS:
        raise NewerFormatError(
            f"the command {command['do']!r} in the log was written by a newer release. Nothing "
            "was changed. Upgrade topostream to carry it out"
        )
    return command


class Entry(NamedTuple):
    """One entry of a log.

    Parameters
    ----------
    id : Its position, which also tells when it arrived.
    samples : How many samples it holds; 0 for a command.
    data : (samples, 1 + channels) float64 rows that start with the time, or a command as JSON.
    """

    id: str
    samples: int
    data: bytes

    @property
    def arrived(self) -> float:
        return arrival(self.id)

    @property
    def command(self) -> dict[str, Any]:
        return decode_command(self.data)

    @property
    def payload(self) -> bytes:
        """The bytes that follow a command."""
        return self.data.partition(b"\n")[2]


class WorkNotice(NamedTuple):
    """Tells a worker that a stream's log has new entries.

    Parameters
    ----------
    stream : The stream's name.
    follows : The position just before `entry`.
    entry : The new entry, if it is single and small, which saves the worker a read.
    """

    stream: str
    follows: str | None = None
    entry: Entry | None = None

    @classmethod
    def decode(cls, message: bytes) -> "WorkNotice":
        if b" " not in message:
            return cls(message.decode())
        stream, follows, id_, samples, data = message.split(b" ", 4)
        return cls(stream.decode(), follows.decode(), Entry(id_.decode(), int(samples), data))


def order(position: str) -> tuple[int, int]:
    """A sort key for log positions."""
    milliseconds, _, count = position.partition("-")
    return int(milliseconds), int(count)


def arrival(position: str) -> float:
    """When the entry at `position` arrived, in epoch seconds by Redis's clock."""
    milliseconds, _, count = position.partition("-")
    return (int(milliseconds) if len(count) < 16 else int(count) - _TIME_IN_COUNT) / 1000


@dataclass
class Changes:
    """Commands for the model, and the fields of the stream's record that change with them."""

    commands: list[dict[str, Any]]
    meta: dict[str, str]


def table_of(entries: Sequence[Entry]) -> Floats:
    """The rows of sample entries that are all of one width."""
    data = b"".join(entry.data for entry in entries)
    return np.frombuffer(data, "<f8").reshape(sum(entry.samples for entry in entries), -1)
