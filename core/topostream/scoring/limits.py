"""The calibrator that the signals share: how large each error gets in health.

    limit = max(sigmas * rms, margin * p2 * tails) * sqrt(1 + doubt / looks)

p2 is the second largest peak of healthy blocks of samples. `tails` is near 1 for Gaussian errors.
It is larger, the more so with more channels, where the peaks lie far apart, or far beyond the rms.
A block is learned only when the next has passed without an alarm, so neither a fault nor the way to
it widens anything, however often it comes.
"""

import math

import numpy as np

from topostream.arrays import Array, Floats32
from topostream.kernels.jit import exact_kernel, inlined
from topostream.scoring.records import (
    CYCLE,
    LEVEL,
    NOISE,
    RELATION,
    RUNGS,
    SPIKE,
    TESTED,
    Record,
    record,
)

PEAKS = 8
BLOCK = 32
# A rung is judged once it has seen this many times its own span.
_SPANS_NEEDED = 20.0
# Long tails widen a limit by no more than this. A Gaussian's fourth peak is about this many rms.
_WIDEST = 2.5
_GAUSSIAN_PEAK = 3.3
# That of a long Gaussian record seldom passes this.
_FAR_PEAK = 3.8
# A relation of more inputs than this is trusted less for each, as it may be chance.
_FEW_INPUTS = 3
_MOST_MISTRUST = 5.0
# Unless its error is plain noise, of which no more than this share looks like slow movement.
_WHITE = 0.04
# Tails that are longer by this share are no plain noise at all.
_LONG = 0.2
# No limit is less than this share of the channel's standard deviation. Relations can be tighter.
_FLOOR = 0.05
_RELATION_FLOOR = 0.035
_FILLED_FLOOR = 6.0
# Nor is a jump of interest if it is less than this share of the channel's slow movement.
_JUMP_FLOOR = 0.2
# A level forgets over about this many samples, if it wanders as far at rung 1 as in all its life.
_WALK = 60.0
# On a wandering channel, a shift is doubted as this power of its age.
FADING = 0.4
# The first rung that averages enough samples to show slow movement, or the size of noise.
SLOW = 2
# Slow movement is not learned while its evidence is above this, or wear would be learned too.
DOUBTFUL = 0.5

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
def span_of(rung: int) -> int:
    """About how many samples a rung averages."""
    return 1 << (2 * rung)


@inlined
def block_of(rung: int) -> int:
    """The samples in a block of this rung. Each divides the next."""
    return BLOCK if rung < SLOW else 8 * span_of(rung)


@inlined
def interval_of(rung: int) -> int:
    """The samples between two looks at this rung."""
    return 1 if rung < SLOW else span_of(rung - 1)


@inlined
def rate_of(signal: int, count: float, memory: float) -> float:
    """The weight of the latest of `count` values in a mean over a stream's life.

    A relation improves as it learns, so its early errors are forgotten sooner.
    """
    return 1.0 / min((count + 2.0) / 3.0 if signal == RELATION else count, memory)


@inlined
def note_peak(peaks: Floats32, peak: float) -> None:
    at = PEAKS - 1
    if peak > peaks[at]:
        while at > 0 and peaks[at - 1] < peak:
            peaks[at] = peaks[at - 1]
            at -= 1
        peaks[at] = peak


@inlined
def extrapolated(peaks: Floats32, power: float) -> float:
    """What a healthy peak is unlikely to exceed. The largest is left out: once may be chance."""
    last = PEAKS - 1
    while last > 1 and peaks[last] <= 0.0:
        last -= 1
    return (
        float(peaks[1] * min((peaks[1] / peaks[last]) ** power, _WIDEST)) if peaks[1] > 0.0 else 0.0
    )


@inlined
def tail_length(history: Record) -> float:
    """How much further the peaks lie from the rms than a Gaussian's do. At least 1."""
    return float(max(history.peaks[3] / (_FAR_PEAK * math.sqrt(history.variance) + 1e-12), 1.0))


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
        for at in range(PEAKS):
            history.peaks[at] *= 1.0 - fading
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
            if stream.learning:
                _learn_block(history, signal, rung, stream.pace.memory)
            _pass_on(test, history)
            if not stream.judging:
                _learn_block(history, signal, rung, stream.pace.memory)
            if stream.learning:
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
    tails = min(length ** (tune.tails * stream.log_channels), _WIDEST)
    power = 1.0 if signal == NOISE else min(1.7 * tune.tails * stream.log_channels, 1.0)
    peak = max(extrapolated(history.peaks, power), history.peaks[1] * tails)
    looks = history.samples / (_samples_a_look(channel, histories, rung) + period / 8.0)
    limit = max(sigmas * rms, tune.margin * peak * (1.0 + 0.04 * stream.log_channels))
    limit *= math.sqrt(1.0 + tune.doubt / looks)
    if signal == SPIKE:
        channel.dynamics.tails = min(tail_length(history), _WIDEST)
    limit *= _mistrust(channel, histories, signal, rung, tune)
    if rung and signal != NOISE and tests[0].inverse_limit:
        # One blip that is within its own limit must not raise an alarm further up.
        limit = max(limit, 1.0 / tests[0].inverse_limit / span_of(rung))
    tests[rung].inverse_limit = 1.0 / max(
        limit, _floor(channel, histories, signal, rung, stream, tune)
    )


@inlined
def _mistrust(channel: Record, histories: Array, signal: int, rung: int, tune: Record) -> float:
    """The factor on a limit for what the record has not yet shown.

    Long tails come in clusters, which averaging does not remove. A relation that is weak, or needs
    many inputs, is less likely to be a law of the machine than a habit of the last few weeks.
    """
    factor = tail_length(histories[0]) if rung and signal < NOISE else 1.0
    if signal == RELATION:
        relation = channel.relation
        unclean = wander_of(channel, histories, signal) / _WHITE - 1.0
        unclean += (tail_length(histories[0]) - 1.0) / _LONG
        extra_inputs = max(relation.count - _FEW_INPUTS, 0) * min(max(unclean, 0.0), 1.0)
        factor *= factor * (1.0 + relation.attenuation) * (1.0 + tune.inputs * extra_inputs)
    return float(min(factor, _MOST_MISTRUST))


@inlined
def _samples_a_look(channel: Record, histories: Array, rung: int) -> float:
    """How far apart independent values of a rung are: further if it wanders or is filled in.

    Averaging four times as many samples halves noise. What it does not halve is wander.
    """
    finer = histories[max(rung, 1) - 1].variance
    wander = 2.0 * math.sqrt(histories[max(rung, 1)].variance / finer) - 1.1 if finer else 0.0
    bending = channel.stuck.bending
    filled = BLOCK * (1.0 - bending) / (bending + 1e-4)
    return float(span_of(rung) * (2.0 + 30.0 * min(max(wander, 0.0), 1.0)) + filled)


@inlined
def filled_in(channel: Record) -> float:
    """Near 1 for a channel of long straight stretches, as a historian gives, and otherwise 0."""
    return float((1.0 - channel.stuck.bending) ** 16)


@inlined
def wander_of(channel: Record, histories: Array, signal: int) -> float:
    """The share of a prediction's error that is slow movement. The level is no prediction."""
    slow = channel.slow.variance[signal] * (signal != LEVEL)
    return float(slow / (slow + histories[0].variance + 1e-12))


@inlined
def _floor(
    channel: Record, histories: Array, signal: int, rung: int, stream: Record, tune: Record
) -> float:
    """The smallest departure of interest: one that the sensor resolves, and that would not fade."""
    share = _RELATION_FLOOR if signal == RELATION else _FLOOR
    if signal == SPIKE or (signal == LEVEL and rung < SLOW):
        # Between two stored values, a historian's line may be as steep as it likes.
        share = max(share, _FILLED_FLOOR * filled_in(channel))
    floor = max(share * math.sqrt(channel.dynamics.variance), 1.1 * channel.stuck.grain, 1e-4)
    if signal >= NOISE:
        floor = max(floor, _JUMP_FLOOR * math.sqrt(channel.slow.variance[LEVEL]))
    if signal == RELATION:
        floor /= channel.relation.deviation + 1e-12
    elif signal == NOISE:
        floor = math.sqrt(floor)
    if signal == SPIKE or (signal == RELATION and rung < SLOW):
        return float(floor)
    aged = min(4.0 * span_of(rung) / stream.pace.settle, 1.0) ** FADING
    distrust = max(stream.changeable, 1.5 * wander_of(channel, histories, signal) ** 2)
    aged *= (signal != RELATION) + 2.0 * distrust
    if signal == LEVEL:
        # A level that has turned only a few times has not shown how far it wanders.
        walks = histories[1].variance / (_WALK * channel.slow.variance[LEVEL] + 1e-12)
        aged *= 1.0 + tune.doubt / max(channel.dynamics.count * walks, tune.doubt / 3.0)
    return float(max(floor, tune.lasting * math.sqrt(channel.slow.variance[signal]) * aged))


@inlined
def limit_of(test: Record) -> float:
    return float(1.0 / test.inverse_limit) if test.inverse_limit else np.inf
