"""What is published to viewers when a stream changes. They could learn it all by reading."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import orjson

from topostream.persistence.codec import NewerFormatError
from topostream.schema.points import Points
from topostream.store import runs

_SMALL_BYTES = 4096


@dataclass
class Notice:
    """That a stream has changed.

    Parameters
    ----------
    incidents : The ids of the incidents that changed.
    created : When the stream was created, which tells it from an earlier one of its name.
    points : The new points. They are sent only if they are few, and save each viewer a read.
    """

    incidents: Sequence[int] = ()
    created: float | None = None
    points: Points | None = None

    def encode(self) -> bytes:
        few = self.points and self.points.records.nbytes <= _SMALL_BYTES
        packed = runs.pack(self.points) if self.points and few else b""
        return orjson.dumps([self.incidents, self.created]) + b"\n" + packed

    @classmethod
    def decode(cls, message: bytes) -> Self:
        head, _, packed = message.partition(b"\n")
        incidents, created = orjson.loads(head)
        try:
            return cls(incidents, created, runs.unpack(packed) if packed else None)
        except NewerFormatError:
            # Each viewer then reads the points, and is told why it cannot.
            return cls(incidents, created)
