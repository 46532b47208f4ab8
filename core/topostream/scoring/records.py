"""What the scorer's kernels share: how records are declared, and the names of the errors."""

from typing import Any, TypeAlias

import numpy as np

from topostream.kernels.jit import inlined

# One element of a structured array. Inside a kernel its fields are attributes.
Record: TypeAlias = Any

# The parts of a score, in the order in which points have them.
PARTS = ("spike", "level", "noise", "stuck", "relation", "cycle")

# The same signals, in the order in which the scorer has them. The first four are averaged over
# every time scale, and of those the first three measure a shift in the channel's value.
LEVEL, RELATION, CYCLE, NOISE, SPIKE, STUCK = range(6)
SHIFTS = 3
AVERAGED = 4
TESTED = 5
SIGNALS = 6
PART_OF = tuple(map(PARTS.index, ("level", "relation", "cycle", "noise", "spike", "stuck")))


@inlined
def strongest_signal(channel: Record) -> tuple[int, float]:
    """The signal with most evidence against a channel, and that evidence."""
    signal = LEVEL
    most = channel.evidence[LEVEL]
    for each in range(SIGNALS):
        signal += (channel.evidence[each] > most) * (each - signal)
        most = max(most, channel.evidence[each])
    return signal, most


def record(*numbers: str, **others: Any) -> np.dtype[Any]:
    """A structured type with these float64 fields, and `others` of the types given."""
    return np.dtype([*((name, "<f8") for name in numbers), *others.items()], align=True)
