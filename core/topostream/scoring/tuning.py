"""The detector's constants. One set serves every stream.

Kernels take them as a record, so that a benchmark can vary them: see docs/results/scores.md.
"""

import numpy as np

from topostream.arrays import Array
from topostream.scoring.records import SIGNALS, record

DEFAULTS = {
    # A limit is at least this many standard deviations. Gaussian noise seldom gets so far.
    "sigmas": 4.5,
    # It is also this multiple of what the largest healthy errors suggest, or more with channels.
    "margin": 1.04,
    # With long tails it grows by their length to this power, times the logarithm of the channels.
    "tails": 0.35,
    # A variance from n independent looks is taken to be 1 + doubt / n times as large.
    "doubt": 4.0,
    # A broken relation settles sooner by this power of one more than its inputs beyond the third.
    "inputs": 2.5,
    # An alarm that has begun ends at this share of its limit.
    "hysteresis": 0.6,
    # Evidence is multiplied by the state's novelty to this power.
    "novelty_power": 0.35,
    # A burst must exceed the usual peak by this many mean deviations of its logarithm.
    "burst": 3.0,
    # A shift of this many standard deviations of a channel's slow movement settles last.
    "lasting": 4.0,
    # A change that stops growing settles after this many samples, or later on a fast feed.
    "settle": 850.0,
    # A state that has filled this share of the stream's life is normal once it has come twice.
    "habit": 0.3,
}
# `without` switches off signals by their position, and after those the novelty and the burst.
_TUNING = record(*DEFAULTS, without=("u1", SIGNALS + 2))
NOVELTY = SIGNALS
BURST = SIGNALS + 1


def packed(without: tuple[int, ...] = (), **changes: float) -> Array:
    """The constants, with `changes`, as the array of one record that kernels take."""
    tuning = np.zeros(1, _TUNING)
    for name, value in (DEFAULTS | changes).items():
        tuning[name] = value
    tuning["without"][0, list(without)] = True
    return tuning


TUNING = packed()
