"""What viewers hear when a stream changes. They could learn it all by reading."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import orjson

from topostream.schema.points import Points
from topostream.store import pages

_SMALL_BYTES = 4096


@dataclass
class Notice:
    """The incidents that changed; and the new points, if they are few, which saves a read."""

    incidents: Sequence[int] = ()
    created: float | None = None
    points: Points | None = None

    def encode(self) -> bytes:
        few = self.points and self.points.records.nbytes <= _SMALL_BYTES
        packed = pages.pack(self.points) if self.points and few else b""
        return orjson.dumps([self.incidents, self.created]) + b"\n" + packed

    @classmethod
    def decode(cls, message: bytes) -> Self:
        head, _, packed = message.partition(b"\n")
        incidents, created = orjson.loads(head)
        return cls(incidents, created, pages.unpack(packed) if packed else None)
