"""What every map does with each sample of a stream, as parts of one kernel.

A call from Python costs as much as placing a sample. So a fast map has one kernel that loops over
its inputs: `scale`, its own placing, then `finish`. Other maps place a block, then `finish_all`.
"""

from typing import Final, TypeAlias

import numpy as np

from topostream.arrays import Array, Floats, Floats32, Ints
from topostream.kernels.buffers import field_view
from topostream.kernels.jit import exact_kernel, inlined
from topostream.maps.base.layout_anchor import framed
from topostream.maps.base.placements import note
from topostream.maps.base.training_set import offer
from topostream.preprocessing.scaling import fill_row

# A map stands still for a block of samples, and may then learn.
BLOCK = 32

# Plain tuples: a named one costs microseconds to pass to a kernel.
LoopInputs: TypeAlias = tuple[
    Floats,  # the values
    Array,  # their timing
    Array,  # a `PointBuffer`'s table, for the results
    tuple[int, int],  # where the place and the layout number go in a row of it
    int,  # the layout number
    int,  # the first row to take
    int,  # the rows left in its block; 0 if the map is frozen
    int,  # how many samples the memory must have taken for there to be anything to learn
]
VALUES: Final = 0
TIMING: Final = 1
FIRST: Final = 5
ROOM: Final = 6
# `Scaler.table`, the held values, and the `arrays` of the frame, the track and the memory.
MapArrays: TypeAlias = tuple[
    Floats, Floats32, tuple[Floats, ...], tuple[Floats32, Ints], tuple[Floats, Floats32, Ints, Ints]
]
ROW: Final = 1


@inlined
def rows(run: LoopInputs) -> range:
    return range(run[FIRST], len(run[VALUES]))


@inlined
def scale(run: LoopInputs, kept: MapArrays, i: int) -> None:
    """Make `kept[ROW]` row `i` in standard deviations, with its missing values filled in."""
    scales, row, _, _, _ = kept
    fill_row(run[VALUES][i], run[TIMING][i].gap, scales, row)


@inlined
def posed(kept: MapArrays, x: float, y: float) -> tuple[float, float]:
    scales, row, frame, _, _ = kept
    return framed(np.float32(x), np.float32(y), row, scales, frame)


@inlined
def finish(
    run: LoopInputs, kept: MapArrays, i: int, x: float, y: float, features: Floats32
) -> bool:
    """Write down the place of row `i`, and remember the row. Return whether it is time to learn."""
    values, timing, table, (place_at, layout_at), layout, first, room, due = run
    _, _, _, track, memory = kept
    places = field_view(table, place_at, 2, np.float32)
    places[i, 0], places[i, 1] = x, y
    field_view(table, layout_at, 1, np.int32)[i, 0] = layout
    note(timing[i].seq, x, y, layout, track)
    if not room:
        return False
    taken = offer(values[i], timing[i].seq, features, memory)
    return taken >= due and (i + 1 - first - room) % BLOCK == 0


@exact_kernel
def finish_all(run: LoopInputs, kept: MapArrays, places: Floats32, features: Floats32) -> None:
    """`finish` the run's first rows, which have been placed and posed."""
    for k in range(len(places)):
        finish(run, kept, run[FIRST] + k, places[k, 0], places[k, 1], features[k])
