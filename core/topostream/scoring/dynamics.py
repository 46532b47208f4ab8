"""Predicts each channel from its own past. The errors show spikes, and their size shows noise.

    guess = level + carry * (last - level)

`level` is a mean over the last few values, and `carry` is fitted by least squares.
"""

import math

import numpy as np

from topostream.kernels.jit import inlined
from topostream.scoring.records import LEVEL, NOISE, SPIKE, Record, record
from topostream.scoring.rungs import RUNGS

_LEVEL_SPAN = 8.0
# A channel has been away when it has missed this many times its usual pause.
_AWAY = 16.0
# Its level may have moved meanwhile, but not by more than this many standard deviations.
_REACH = 10.0
TINY = 1e-12

DYNAMICS = record(
    "count",  # healthy values learned
    "mean",  # their long-run mean and variance
    "variance",
    "last",
    "level",
    "guess",
    "lagged",  # the two moments whose ratio is `carry`
    "carried",
    "tails",  # how much further its jumps reach than a Gaussian's do
    "absent",  # samples since the last value
    "pause",  # the usual number of those
)


@inlined
def slow_share(channel: Record) -> float:
    """About the share of the channel's variance that is slow movement, and not noise."""
    return float(min(1.25 * channel.slow.variance[LEVEL] / (channel.dynamics.variance + TINY), 1.0))


@inlined
def resumed_shift(channel: Record, gap: bool) -> float:
    """After a gap or an absence, how far the channel's level is taken to have moved unseen."""
    own = channel.dynamics
    away = gap or own.absent > _AWAY * (1.0 + own.pause)
    jump = channel.value - own.level
    shifted = channel.condition.gate < RUNGS
    if not away or shifted or jump * jump > _REACH**2 * own.variance:
        return 0.0
    return float(jump * slow_share(channel))


@inlined
def predict(channel: Record, spike_limit: float, memory: float, learning: bool) -> None:
    """Set the channel's spike and noise errors. Then learn its value."""
    own = channel.dynamics
    value = channel.value
    if own.count == 0.0 and not math.isnan(value):
        own.last = value
        own.level = value
    lag = own.last - own.level
    own.guess = own.level + lag * min(max(own.carried / (own.lagged + TINY), 0.0), 1.0)
    if math.isnan(value):
        channel.error[SPIKE] = np.nan
        channel.error[NOISE] = np.nan
        own.absent += 1.0
        return
    error = value - own.guess
    # The root, and the cut-off, keep a spike or two from passing for noise.
    channel.error[NOISE] = math.sqrt(min(abs(error), spike_limit / max(own.tails, 1.0) ** 2))
    healthy = channel.condition.age == 0.0
    if (healthy and learning and abs(error) <= spike_limit) or own.count == 0.0:
        own.count += 1.0
        rate = 1.0 / min(own.count, memory)
        own.lagged += rate * (lag * lag - own.lagged)
        own.carried += rate * (lag * (value - own.level) - own.carried)
        own.pause += rate * (min(own.absent, 200.0) - own.pause)
        step = value - own.mean
        own.mean += rate * step
        own.variance += rate * (step * (value - own.mean) - own.variance)
    if not healthy and abs(value - channel.condition.before) < abs(error):
        # Coming back is no surprise. From far away, it may be to a level that has wandered.
        wandered = slow_share(channel) if abs(error) > 2.0 * spike_limit else 0.0
        error = (value - channel.condition.before) * (1.0 - wandered)
        own.level = channel.condition.before
    if abs(error) > spike_limit:
        own.level = value
    channel.error[SPIKE] = error
    own.last = value
    own.level += (value - own.level) / _LEVEL_SPAN
    own.absent = 0.0
