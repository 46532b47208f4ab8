"""Points as the kernels fill them in: a table of bytes, with a row for each point."""

from typing import TYPE_CHECKING

import numpy as np

from topostream.arrays import Array, Floats, Ints
from topostream.kernels.buffers import field_view
from topostream.kernels.jit import Direct
from topostream.schema.points import Columns, Points

if TYPE_CHECKING:
    from topostream.samples import Samples

_FIELDS = "seq t values score outlier parts expected blamed shares missing places layouts"
# Positions in `PointBuffer.offsets`.
_SEQ, _T, _VALUES, SCORE, OUTLIER, PARTS, EXPECTED, BLAMED, SHARES, MISSING = range(10)


class PointBuffer:
    """Makes the tables for points with one set of columns. `offsets` locates their fields."""

    def __init__(self, columns: Columns) -> None:
        blank = Points.blank(columns, 1).records
        fields = dict(blank.dtype.fields or {})
        offsets = [fields[name][1] for name in _FIELDS.split()]
        self.columns, self.channels, self.offsets = (
            columns,
            len(columns.channels),
            np.array(offsets),
        )
        self._dtype, self._blank = blank.dtype, blank.view(np.uint8)
        # For each map, the offsets of its place and of its layout number.
        self.maps = [(offsets[-2] + 8 * k, offsets[-1] + 4 * k) for k in range(len(columns.maps))]

    def begin(self, samples: "Samples") -> tuple[Points, Array]:
        """Points with only the samples' own fields, and the same memory as a table."""
        table = np.empty((len(samples.values), len(self._blank)), np.uint8)
        _begin.call(samples.values, samples.timing, self._blank, self.offsets, table)
        return Points(self.columns, np.frombuffer(table, self._dtype)), table


@Direct
def _begin(values: Floats, timing: Array, blank: Array, at: Ints, table: Array) -> None:
    seq, t = field_view(table, at[_SEQ], 1, np.int64), field_view(table, at[_T], 1, np.float64)
    readings = field_view(table, at[_VALUES], values.shape[1], np.float64)
    for i in range(len(values)):
        for byte in range(len(blank)):
            table[i, byte] = blank[byte]
        seq[i, 0], t[i, 0] = timing[i].seq, timing[i].t
        for j in range(values.shape[1]):
            readings[i, j] = values[i, j]
