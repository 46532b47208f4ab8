"""A simulated stream whose baseline holds a fault, which therefore passes for normal later."""

from tests.streams import simulated


def spoiled(n, returns, others=()):
    """Channel 1 is faulty three times in the baseline, and half as much at each of `returns`."""
    in_baseline = [(first, 30, 1) for first in (100, 250, 400)]
    return simulated(n, faults=[*in_baseline * 2, *((first, 30, 1) for first in returns), *others])
