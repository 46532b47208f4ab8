"""The state map's loops over samples."""

from topostream.arrays import Floats, Floats32
from topostream.kernels.jit import Direct, exact_kernel
from topostream.maps.base import sample_loop
from topostream.maps.base.sample_loop import LoopInputs, MapArrays
from topostream.maps.base.training_set import count_seen
from topostream.maps.oving import landmarks, neural_gas
from topostream.maps.oving.landmarks import LandmarkArrays
from topostream.maps.oving.placement import Layout, place

# `tail` follows the distance to the nearest node that this share of healthy samples exceed.
_TAIL = 0.01
_TAIL_RATE = 0.05


@exact_kernel
def place_all(rows: Floats32, readings: Floats, layout: Layout, places: Floats32) -> None:
    for i in range(len(rows)):
        places[i, 0], places[i, 1] = place(rows[i], readings[i], layout)[:2]


@Direct
def advance(
    inputs: LoopInputs,
    arrays: MapArrays,
    layout: Layout,
    kept: LandmarkArrays,
    tail: Floats,
    mobility: Floats32,
) -> int:
    """Place rows, and offer each to the training set and the landmarks. Return the next row."""
    values = inputs[sample_loop.VALUES]
    row = arrays[sample_loop.ROW]
    training_set = arrays[sample_loop.TRAINING_SET]
    for i in sample_loop.rows(inputs):
        sample_loop.scale(inputs, arrays, i)
        x, y, node, to_node, to_anchor = place(row, values[i], layout)
        if inputs[sample_loop.ROOM] and not sample_loop.is_outlier(inputs, i):
            tail[0] *= 1.0 + _TAIL_RATE * ((to_node > tail[0]) - _TAIL)
        seen = count_seen(training_set)
        posed_x, posed_y = sample_loop.posed(arrays, x, y)
        due = sample_loop.finish(inputs, arrays, i, posed_x, posed_y, row)
        # Only what the training set may learn: not a brief fault, nor anything while frozen.
        if count_seen(training_set) > seen:
            landmarks.offer(row, x, y, to_anchor, kept)
            neural_gas.follow(node, x, y, to_node, mobility, layout[1])
        if due:
            return i + 1
    return len(values)
