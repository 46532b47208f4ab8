"""The value by which a sensor says that it has no reading, as opposed to saying nothing.

It is a NaN with a payload of its own, so everything takes it for a missing value. Only a stream
with an `interval` tells the two apart: it holds a silent channel's last value, but not past this.
It survives copying and binary blocks, but not arithmetic or JSON.
"""

import numpy as np

from topostream.arrays import Bools, Floats

_BITS = np.uint64(0x7FF8_0000_0000_0002)
UNAVAILABLE = float(_BITS.view(np.float64))


def is_unavailable(values: Floats) -> Bools:
    found: Bools = values.view(np.uint64) == _BITS
    return found
