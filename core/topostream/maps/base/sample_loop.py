"""What every map does with each sample of a stream, as parts of one kernel.

A call from Python costs as much as placing a sample. So a fast map has one kernel that loops over
its inputs: `scale`, its own placing, then `finish`. Other maps place a block, then `finish_all`.
"""

from typing import Final, TypeAlias

import numpy as np

from topostream.arrays import Array, Floats, Floats32, Ints
from topostream.kernels.buffers import field_view
from topostream.kernels.jit import exact_kernel, inlined
from topostream.maps.base.layout_anchor import anchored
from topostream.maps.base.placements import note
from topostream.maps.base.training_set import TrainingArrays, count_taken, offer, withholds
from topostream.preprocessing.scaling import fill_row

# A map stands still for a block of samples, and may then learn.
BLOCK = 32

# What changes from call to call. Both of these are plain tuples, because a named one costs
# microseconds to pass to a kernel.
LoopInputs: TypeAlias = tuple[
    Floats,  # (n, channels) readings
    Array,  # their timing
    Array,  # a `PointBuffer`'s table, for the results
    tuple[int, int],  # the byte offsets of the place and of the layout number in a row of it
    int,  # the layout number
    int,  # the first row to take
    int,  # the rows left in its block; 0 if the map is frozen
    int,  # how many samples the training set must have taken for there to be anything to learn
    int,  # the byte offset of the scorer's verdict in a row of the table; -1 to pay it no heed
]
VALUES: Final = 0
TIMING: Final = 1
FIRST: Final = 5
ROOM: Final = 6
_TABLE: Final = 2
_OUTLIER_AT: Final = 8
# The arrays that every map has.
MapArrays: TypeAlias = tuple[
    Floats,  # `Scaler.table`
    Floats32,  # (channels,) the latest sample, standardised and imputed
    tuple[Floats, ...],  # `LayoutAnchor.arrays`
    tuple[Floats32, Ints],  # `RecentPlacements.arrays`
    TrainingArrays,  # `TrainingSet.arrays`
]
SCALES: Final = 0
ROW: Final = 1
ANCHOR: Final = 2
PLACEMENTS: Final = 3
TRAINING_SET: Final = 4


@inlined
def rows(inputs: LoopInputs) -> range:
    """The rows still to be taken."""
    return range(inputs[FIRST], len(inputs[VALUES]))


@inlined
def scale(inputs: LoopInputs, arrays: MapArrays, i: int) -> None:
    """Make `arrays[ROW]` row `i` in standard deviations, with its missing values filled in."""
    fill_row(inputs[VALUES][i], inputs[TIMING][i].gap, arrays[SCALES], arrays[ROW])


@inlined
def posed(arrays: MapArrays, x: float, y: float) -> tuple[float, float]:
    """Where the sample last scaled is drawn, given the place that the method found for it."""
    return anchored(np.float32(x), np.float32(y), arrays[ROW], arrays[SCALES], arrays[ANCHOR])


@inlined
def is_outlier(inputs: LoopInputs, i: int) -> bool:
    """Whether the scorer has called row `i` an outlier, and the map heeds that."""
    return inputs[_OUTLIER_AT] >= 0 and inputs[_TABLE][i, inputs[_OUTLIER_AT]] != 0


@inlined
def finish(
    inputs: LoopInputs, arrays: MapArrays, i: int, x: float, y: float, features: Floats32
) -> bool:
    """Write row `i`'s place, and offer it to the training set. Return whether to stop and learn."""
    values, timing, table, offsets, layout, first, room, due, outlier_at = inputs
    place_offset, layout_offset = offsets
    places = field_view(table, place_offset, 2, np.float32)
    places[i, 0] = x
    places[i, 1] = y
    field_view(table, layout_offset, 1, np.int32)[i, 0] = layout
    note(timing[i].seq, x, y, layout, arrays[PLACEMENTS])
    if not room:
        return False
    training_set = arrays[TRAINING_SET]
    if outlier_at < 0 or not withholds(is_outlier(inputs, i), training_set):
        offer(values[i], timing[i].seq, features, training_set)
    return count_taken(training_set) >= due and (i + 1 - first - room) % BLOCK == 0


@exact_kernel
def finish_all(inputs: LoopInputs, arrays: MapArrays, places: Floats32, features: Floats32) -> None:
    """`finish` the next rows, which have been placed and posed."""
    for k in range(len(places)):
        finish(inputs, arrays, inputs[FIRST] + k, places[k, 0], places[k, 1], features[k])
