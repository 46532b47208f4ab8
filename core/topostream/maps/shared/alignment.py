"""Arrays that vector instructions can read without crossing a cache line."""

import numpy as np

from topostream.arrays import Array, Floats32

_LINE = 64


def aligned(values: Array) -> Floats32:
    """A contiguous float32 copy that starts on a cache line."""
    room = np.empty(values.size + _LINE // 4, np.float32)
    copy = room[-room.ctypes.data % _LINE // 4 :][: values.size].reshape(values.shape)
    copy[:] = values
    return copy
