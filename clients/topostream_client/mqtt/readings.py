"""What was read from one message, whatever its format."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Self

#: A value (None for missing) by channel.
Values = dict[str, float | None]
#: A time in epoch seconds, and the values at that time.
Sample = tuple[float, Values]

#: The name of a reading that has none, and so takes its topic's last level.
UNNAMED = "value"
#: A gateway stamps each tag of one scan as it reads it. Tags this close in time are one sample.
SCAN_SECONDS = 0.25
#: A longer list is a waveform or a spectrum, and would use up a stream's channels.
LONGEST_LIST = 256
LARGEST_PAYLOAD = 4_000_000
_LONGEST_NAME = 200


@dataclass
class Readings:
    """A message's samples, and what there is to say of the rest of it."""

    samples: list[Sample] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    #: The reason for each name that gave no channel.
    left_out: dict[str, str] = field(default_factory=dict)
    #: A text for each kind of trouble that belongs to no one name.
    warnings: dict[str, str] = field(default_factory=dict)
    #: Whether readings came as records, each with its own name, time or unit.
    has_records: bool = False

    def renamed(self, channels: Mapping[str, str]) -> Self:
        """Give each reading its channel's name, and leave out those that the service refuses."""
        usable = {}
        for name, channel in channels.items():
            if 0 < len(channel) <= _LONGEST_NAME:
                usable[name] = _encodable(channel)
            else:
                self.left_out[channel] = f"a name must have 1 to {_LONGEST_NAME} characters"
        samples = [
            (t, {usable[name]: value for name, value in values.items() if name in usable})
            for t, values in self.samples
        ]
        self.samples = [sample for sample in samples if sample[1]]
        self.units = {usable[n]: _encodable(unit) for n, unit in self.units.items() if n in usable}
        return self


def _encodable(text: str) -> str:
    """JSON can spell half of a surrogate pair, which UTF-8 cannot."""
    return text.encode(errors="replace").decode()


def cut(name: str) -> str:
    """A name that is too long stays so, but is not copied whole for each reading under it."""
    return name[: _LONGEST_NAME + 1]


def finite(number: float) -> float | None:
    try:
        return float(number) if math.isfinite(number) else None
    except OverflowError:
        return None


def merged(pieces: Iterable[Sample], within: float = 0.0) -> list[Sample]:
    """Samples in order of time, from pieces of them. No reading replaces another.

    Pieces with one time join, and then those `within` so many seconds, at the later time.
    """
    return _joined(_joined(sorted(pieces, key=itemgetter(0)), 0.0), within)


def _joined(pieces: Iterable[Sample], within: float) -> list[Sample]:
    samples: list[Sample] = []
    start = -math.inf
    for t, values in pieces:
        if t - start <= within and samples[-1][1].keys().isdisjoint(values):
            samples[-1][1].update(values)
            samples[-1] = (t, samples[-1][1])
        else:
            samples.append((t, dict(values)))
            start = t
    return samples
