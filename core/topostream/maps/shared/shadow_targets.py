"""Training an RBF network that has no true targets, as NeuroScale does."""

from collections.abc import Callable
from typing import TypeAlias

from topostream.arrays import Array, Floats

# For a network's outputs: an error, and its gradient with respect to them. A costly gradient may
# be given as a function, which is called only if a step is taken from those outputs.
Objective: TypeAlias = Callable[[Floats], tuple[float, Floats | Callable[[], Floats]]]

_BACK_OFF = 0.25


def shadow_targets(
    basis: Floats,
    inverse: Array,
    weights: Floats,
    objective: Objective,
    *,
    steps: int,
    rate: float,
    growth: float,
    shrink: bool = False,
) -> Floats:
    """Move the outputs down the gradient, and solve for the weights that give them.

    Parameters
    ----------
    basis : (samples, units) responses of the hidden layer. The outputs are `basis @ weights`.
    inverse : (units, samples) pseudo-inverse of `basis`, usually with a ridge.
    weights : (units, outputs) weights to start from. The improved ones are returned.
    objective : The error to lower.
    steps : How many steps to try. One that raises the error is undone, and cuts the rate.
    rate : The size of the first step.
    growth : The factor by which the rate grows after a step that lowers the error.
    shrink : If true, each step solves for the weights whole, so that the ridge shrinks them.
        Otherwise it solves only for their change.
    """
    outputs = basis @ weights
    lowest, gradient = objective(outputs)
    for _ in range(steps):
        if callable(gradient):
            gradient = gradient()
        if shrink:
            tried = inverse @ (outputs - rate * gradient)
        else:
            tried = weights - rate * inverse @ gradient
        moved = basis @ tried
        error, slope = objective(moved)
        if error < lowest:
            weights = tried
            outputs = moved
            lowest = error
            gradient = slope
            rate *= growth
        else:
            rate *= _BACK_OFF
    return weights
