"""The calibrator that the signals share: how large each error gets in health.

    limit = max(sigmas * rms, margin * p2 * tails) * sqrt(1 + doubt / looks)

p2 is the second largest peak of healthy blocks of samples. `tails` is near 1 for Gaussian errors.
It is larger, the more so with more channels, where the peaks lie far apart, or far beyond the rms.
A block is learned only when the next has passed without an alarm, so neither a fault nor the way to
it widens anything, however often it comes.
"""

import math

import numpy as np

from topostream.arrays import Array
from topostream.kernels.jit import exact_kernel, inlined
from topostream.scoring import doubts
from topostream.scoring.peaks import PEAKS, WIDEST, extrapolated, fade, note_peak
from topostream.scoring.records import (
    CYCLE,
    LEVEL,
    NOISE,
    RELATION,
    SPIKE,
    TESTED,
    Record,
    record,
)
from topostream.scoring.rungs import BLOCK, RUNGS, SLOW, block_of, interval_of, span_of

# A rung is judged once it has seen this many times its own span.
_SPANS_NEEDED = 20.0
# The limit of a fast rung with a record of this many samples is set only once in so many.
_LONG_RECORD = 2048.0
_RESET_EVERY = 256
# A Gaussian's fourth peak is about this many rms.
_GAUSSIAN_PEAK = 3.3

HISTORY = record(
    "samples",  # how many the healthy blocks cover
    "variance",
    "peak",  # of the block that waits to be learned,
    "squares",  # with its sum of squares and its count of looks
    "looks",
    "withheld",  # the largest peak of the latest alarm
    peaks=("<f4", PEAKS),  # largest first
)


@inlined
def rate_of(signal: int, count: float, memory: float) -> float:
    """The weight of the latest of `count` values in a mean over a stream's life.

    A relation improves as it learns, so its early errors are forgotten sooner.
    """
    return 1.0 / min((count + 2.0) / 3.0 if signal == RELATION else count, memory)


@inlined
def _pass_on(test: Record, history: Record) -> None:
    """Make the block just ended the one that waits."""
    history.peak = test.peak
    history.squares = test.squares
    history.looks = test.looks
    test.peak = 0.0
    test.squares = 0.0
    test.looks = 0.0


@inlined
def _learn_block(history: Record, signal: int, rung: int, memory: float) -> None:
    if history.looks:
        samples = history.looks * interval_of(rung)
        history.samples += samples
        blocks = history.samples / samples
        rate = rate_of(signal, blocks, max(memory / 2.0, 16.0 * block_of(rung)) / samples)
        history.variance += rate * (history.squares / history.looks - history.variance)
        fading = min(block_of(rung) / memory, 0.02)
        if signal == RELATION:
            fading = max(fading, 0.4 / (blocks + 32.0))
        fade(history.peaks, fading)
        note_peak(history.peaks, history.peak)
        history.looks = 0.0


@exact_kernel
def close_blocks(
    channels: Array, tests: Array, histories: Array, stream: Record, tune: Record, rung: int
) -> None:
    """End a block of one rung: learn the block before it, and set the limits anew."""
    for j in range(len(channels)):
        condition = channels[j].condition
        if condition.age > 0.0 and rung <= condition.rung + 1:
            continue
        for signal in range(TESTED if rung == 0 else SPIKE):
            test = tests[j, signal, rung]
            history = histories[j, signal, rung]
            # A long record changes slowly, unless it has a new peak.
            due = rung >= SLOW or history.samples < _LONG_RECORD or history.peak > history.peaks[-1]
            due |= stream.pace.count % _RESET_EVERY == 0
            if stream.learning:
                _learn_block(history, signal, rung, stream.pace.memory)
            _pass_on(test, history)
            if not stream.judging:
                _learn_block(history, signal, rung, stream.pace.memory)
            if stream.learning and due:
                _set_limit(
                    channels[j], tests[j, signal], histories[j, signal], signal, rung, stream, tune
                )


@exact_kernel
def finish_baseline(
    channels: Array, tests: Array, histories: Array, streams: Array, tuning: Array
) -> None:
    """Learn the baseline's last blocks, and count its peaks twice: what it showed is normal."""
    for rung in range(streams[0].pace.rungs):
        close_blocks(channels, tests, histories, streams[0], tuning[0], rung)
    for j in range(len(channels)):
        for signal in range(TESTED):
            for rung in range(RUNGS):
                histories[j, signal, rung].withheld = histories[j, signal, rung].peaks[0]
        admit(channels[j], tests[j], histories[j], streams[0], tuning[0], 1)


@inlined
def forget_withheld(histories: Array) -> None:
    for signal in range(TESTED):
        for rung in range(RUNGS):
            histories[signal, rung].withheld = 0.0


@exact_kernel
def withhold(tests: Array, histories: Array, rungs: int) -> None:
    """Take one channel's blocks that are not yet learned out of learning, but note their peaks."""
    for signal in range(TESTED):
        for rung in range(min(rungs, RUNGS)):
            history = histories[signal, rung]
            history.withheld = max(history.withheld, history.peak, tests[signal, rung].peak)
            _pass_on(tests[signal, rung], history)
            history.peak = 0.0
            history.looks = 0.0


@exact_kernel
def admit(
    channel: Record, tests: Array, histories: Array, stream: Record, tune: Record, times: int
) -> None:
    """Learn one channel's withheld peaks, as if each had been seen so many `times`.

    Twice makes a peak normal. With 0 times, only fast rungs learn, of errors that are known to
    have long tails.
    """
    spikes = tests[SPIKE, 0].inverse_limit
    for signal in range(TESTED):
        lasted = 0.0
        for rung in range(stream.pace.rungs):
            history = histories[signal, rung]
            # The alarm kept the shift from the slower rungs, which would otherwise have seen it.
            if signal < NOISE and span_of(rung) <= 4.0 * channel.condition.alarms:
                lasted = max(lasted, history.withheld)
                history.withheld = lasted
            long_tailed = history.peaks[1] ** 2 > tune.sigmas**2 * history.variance > 0.0
            for _ in range(times if times else int(long_tailed and rung < SLOW)):
                note_peak(history.peaks, history.withheld)
            history.withheld = 0.0
            _set_limit(channel, tests[signal], histories[signal], signal, rung, stream, tune)
    # Jumps that are now normal count as noise, so its record must be earned again.
    for rung in range(RUNGS if tests[SPIKE, 0].inverse_limit < 0.25 * spikes else 0):
        histories[NOISE, rung].samples = 0.0
        tests[NOISE, rung].inverse_limit = 0.0


@inlined
def add_noise(channel: Record, histories: Array, variance: float) -> None:
    """Expect this much more white noise in a channel's values."""
    for signal in (LEVEL, RELATION, CYCLE, SPIKE):
        for rung in range(RUNGS):
            histories[signal, rung].variance += (
                variance / span_of(rung) / channel.scale[signal] ** 2
            )


@inlined
def _set_limit(
    channel: Record,
    tests: Array,
    histories: Array,
    signal: int,
    rung: int,
    stream: Record,
    tune: Record,
) -> None:
    history = histories[rung]
    period = stream.pace.period if signal == CYCLE else 0.0
    needed = max(period, PEAKS * BLOCK) if period else 0.0
    if history.samples < max(_SPANS_NEEDED * span_of(rung), needed) or tune.without[signal]:
        return
    # A Gaussian passes z with a chance of about exp(-z² / 2), so z² grows with ln(channels).
    sigmas = math.sqrt(tune.sigmas**2 + 2.0 * stream.log_channels)
    rms = math.sqrt(history.variance)
    length = history.peaks[3] / (_GAUSSIAN_PEAK * rms + 1e-12)
    tails = min(length ** (tune.tails * stream.log_channels), WIDEST)
    power = 1.0 if signal == NOISE else min(1.7 * tune.tails * stream.log_channels, 1.0)
    peak = max(extrapolated(history.peaks, power), history.peaks[1] * tails)
    looks = history.samples / (doubts.samples_a_look(channel, histories, rung) + period / 8.0)
    limit = max(sigmas * rms, tune.margin * peak * (1.0 + 0.04 * stream.log_channels))
    limit *= math.sqrt(1.0 + tune.doubt / looks)
    if signal == SPIKE:
        channel.dynamics.tails = min(doubts.tail_length(history), WIDEST)
    limit *= doubts.mistrust(channel, histories, signal, rung)
    if rung and signal != NOISE and tests[0].inverse_limit:
        # One blip that is within its own limit must not raise an alarm further up.
        limit = max(limit, 1.0 / tests[0].inverse_limit / span_of(rung))
    floor = doubts.floor_of(channel, histories, signal, rung, stream, tune)
    tests[rung].inverse_limit = 1.0 / max(limit, floor)


@inlined
def limit_of(test: Record) -> float:
    return float(1.0 / test.inverse_limit) if test.inverse_limit else np.inf
