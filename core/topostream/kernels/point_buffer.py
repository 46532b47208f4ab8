"""Points as the kernels fill them in: a table of bytes, with a row for each point."""

from typing import TYPE_CHECKING

import numpy as np

from topostream.arrays import Array, Floats, Ints
from topostream.kernels.buffers import field_view
from topostream.kernels.jit import Direct
from topostream.schema.points import Columns, Points

if TYPE_CHECKING:
    from topostream.samples import Samples

_FIELDS = "seq t values score outlier parts expected blamed shares missing off mode places layouts"
# Positions in `PointBuffer.offsets`.
_SEQ, _T, _VALUES, SCORE, OUTLIER, PARTS, EXPECTED, BLAMED, SHARES, MISSING, OFF, MODE = range(12)


class PointBuffer:
    """Allocates points so that kernels can write their fields, through `buffers.field_view`.

    Parameters
    ----------
    columns : The channels, maps and score parts that the points have.

    Attributes
    ----------
    offsets : Each field's byte offset in a row, indexed by `SCORE`, `OUTLIER` and so on.
    map_offsets : For each map, the byte offsets of its place and of its layout number.
    outlier_offset : `offsets[OUTLIER]`, which is slow to look up.
    """

    def __init__(self, columns: Columns) -> None:
        blank = Points.blank(columns, 1).records
        fields = dict(blank.dtype.fields or {})
        offset = {name: fields[name][1] for name in _FIELDS.split()}
        self.columns = columns
        self.channels = len(columns.channels)
        self.offsets = np.array(list(offset.values()))
        self.outlier_offset: int = offset["outlier"]
        self.map_offsets = [
            (offset["places"] + 8 * k, offset["layouts"] + 4 * k) for k in range(len(columns.maps))
        ]
        self._dtype = blank.dtype
        self._blank = blank.view(np.uint8)

    def begin(self, samples: "Samples") -> tuple[Points, Array]:
        """Points with only the samples' own fields, and their memory as (n, bytes) of uint8."""
        table = np.empty((len(samples.values), len(self._blank)), np.uint8)
        _begin.call(samples.values, samples.timing, self._blank, self.offsets, table)
        return Points(self.columns, np.frombuffer(table, self._dtype)), table


@Direct
def _begin(values: Floats, timing: Array, blank: Array, offsets: Ints, table: Array) -> None:
    seq = field_view(table, offsets[_SEQ], 1, np.int64)
    t = field_view(table, offsets[_T], 1, np.float64)
    readings = field_view(table, offsets[_VALUES], values.shape[1], np.float64)
    for i in range(len(values)):
        for byte in range(len(blank)):
            table[i, byte] = blank[byte]
        seq[i, 0] = timing[i].seq
        t[i, 0] = timing[i].t
        for j in range(values.shape[1]):
            readings[i, j] = values[i, j]
