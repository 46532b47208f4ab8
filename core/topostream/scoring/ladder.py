"""Averages each error over a ladder of time scales, from one sample to days, and judges each rung.

    mean[0] = error
    mean[k] += (mean[k - 1] - mean[k]) / 4, once in 4**(k - 1) samples
    evidence[k] = |mean[k] - mean[k + 2]| / limit[k]

So each rung is compared with one that remembers 16 times as long, and all the slow rungs together
cost a third of a fast one. Nothing passes a rung that alarms: the means above it keep their
healthy values for as long as the fault lasts.
"""

import math

import numpy as np

from topostream.arrays import Array
from topostream.kernels.jit import exact_kernel, inlined
from topostream.scoring.limits import limit_of, rate_of
from topostream.scoring.records import (
    AVERAGED,
    CYCLE,
    LEVEL,
    NOISE,
    RELATION,
    SPIKE,
    TESTED,
    Record,
    record,
)
from topostream.scoring.rungs import RUNGS, SLOW, interval_of

# The two rungs above the top one are only compared with.
MEANS = RUNGS + 2
# Slow movement is not learned while its evidence is above this, or wear would be learned too.
DOUBTFUL = 0.5

TEST = record(
    "mean",
    "count",  # values in the mean, up to 4
    "inverse_limit",  # 0 until the rung has a record to be judged by
    "departure",
    "evidence",
    "peak",  # of the departures in this block,
    "squares",  # with their sum of squares and their count
    "looks",
    alarming="?",
)
# For each error: how far it moves slowly over the stream's life, and its strongest slow rung.
SLOW_STATE = record(
    count=("<f8", AVERAGED),
    mean=("<f8", AVERAGED),
    variance=("<f8", AVERAGED),
    evidence=("<f8", AVERAGED),
    rung=("<i8", AVERAGED),
)


@inlined
def reference(tests: Array, rung: int) -> float:
    """What a rung of one error is compared with."""
    return float(tests[rung + 2].mean)


@inlined
def _average(tests: Array, rung: int) -> None:
    test = tests[rung]
    value = tests[rung - 1].mean
    if test.count == 0.0:
        for above in range(rung, MEANS):
            tests[above].mean = value
    if test.count < 4.0:
        test.count += 1.0
        test.mean += (value - test.mean) / test.count
    else:
        test.mean += 0.25 * (value - test.mean)


@inlined
def _judge(
    test: Record, usual: float, home: float, factor: float, hysteresis: float, excused: float
) -> None:
    """Anything between the `usual` value and `home` is no departure: it is on its way back."""
    mean = test.mean
    test.departure = mean - min(max(mean, min(usual, home)), max(usual, home))
    size = abs(test.departure)
    evidence = 0.0 if size > excused else size * test.inverse_limit * factor
    if test.alarming and evidence > hysteresis:
        evidence /= hysteresis
    test.evidence = evidence
    test.alarming = evidence > 1.0
    test.peak = max(test.peak, size)
    test.squares += (mean - usual) ** 2
    test.looks += 1.0


@exact_kernel
def climb(channels: Array, tests: Array, stream: Record, tune: Record) -> None:
    """Take each channel's errors up the rungs that are due, and set its evidence by signal."""
    count = stream.pace.count
    due = SLOW
    while due < MEANS and count % interval_of(due) == 0:
        due += 1
    for j in range(len(channels)):
        channel = channels[j]
        spike = tests[j, SPIKE, 0]
        channel.evidence[SPIKE] = 0.0
        if not math.isnan(channel.error[SPIKE]):
            spike.mean = channel.error[SPIKE]
            _judge(spike, 0.0, 0.0, stream.sudden_factor, 1.0, channel.advice.excused)
            channel.evidence[SPIKE] = spike.evidence
        # The two rungs that are always due are written out, so that each is compiled for itself.
        _climb_rung(channel, tests[j], 0, stream, tune)
        _climb_rung(channel, tests[j], 1, stream, tune)
        for rung in range(SLOW, due):
            if rung > max(channel.condition.gate, SLOW):
                break
            _climb_rung(channel, tests[j], rung, stream, tune)
        _gather(channel, tests[j], stream, due)


@inlined
def _climb_rung(channel: Record, tests: Array, rung: int, stream: Record, tune: Record) -> None:
    # Noise gets through to its first rung, or an erratic channel would only flicker.
    alarming = _step(channel, tests[NOISE], NOISE, rung, stream, tune)
    if rung <= channel.condition.gate:
        alarming |= _step(channel, tests[LEVEL], LEVEL, rung, stream, tune)
        alarming |= _step(channel, tests[RELATION], RELATION, rung, stream, tune)
        alarming |= _step(channel, tests[CYCLE], CYCLE, rung, stream, tune)
        if alarming:
            channel.condition.gate = rung


@inlined
def _step(
    channel: Record, tests: Array, signal: int, rung: int, stream: Record, tune: Record
) -> bool:
    """Update and judge one rung of one error. Return whether it alarms."""
    test = tests[rung]
    if not math.isnan(channel.error[signal]):
        if rung == 0:
            test.mean = channel.error[signal]
            for above in range(1, MEANS if tests[1].count == 0.0 else 1):
                tests[above].mean = test.mean
        else:
            _average(tests, rung)
    elif rung >= SLOW and channel.dynamics.absent and tests[rung - 1].count:
        if channel.dynamics.absent >= interval_of(rung):
            return bool(test.alarming)
        _average(tests, rung)
    else:
        test.alarming &= channel.dynamics.absent > 0.0
        test.evidence *= test.alarming
        return bool(test.alarming)
    if rung >= stream.pace.rungs or (signal == NOISE and rung < SLOW):
        return False
    usual = reference(tests, rung)
    home = -np.inf if signal == NOISE else 0.0
    if signal == LEVEL:
        home = channel.slow.mean[LEVEL] if rung > SLOW else usual
        if channel.condition.age or (channel.condition.away and not channel.condition.subtracted):
            home = channel.condition.before
    factor = stream.sudden_factor
    if rung >= SLOW or test.alarming:
        factor = stream.relation_factor if signal == RELATION else stream.lasting_factor
    if rung == SLOW and not stream.learning:
        # A frozen model follows nothing, so it compares with the mean over its life.
        usual = channel.slow.mean[signal]
        home = usual if signal == LEVEL else home
        spread = tune.lasting * math.sqrt(channel.slow.variance[signal])
        factor /= max(spread * test.inverse_limit, 1.0)
    excused = channel.advice.excused
    if signal == RELATION and not channel.advice.context:
        excused = np.inf
    _judge(test, usual, home, factor, tune.hysteresis, excused)
    return bool(test.alarming)


@inlined
def _gather(channel: Record, tests: Array, stream: Record, due: int) -> None:
    """Note each signal's strongest rung and the lowest that alarms, and learn slow movement."""
    slow = channel.slow
    channel.condition.gate = MEANS
    for signal in range(AVERAGED):
        # Slow rungs change only when they are due, or when an alarm is ended.
        if due > SLOW or slow.evidence[signal] > DOUBTFUL:
            slow.evidence[signal], slow.rung[signal] = _strongest(
                channel, tests[signal], SLOW, stream.pace.rungs
            )
        fast = max(tests[signal, 0].evidence, tests[signal, 1].evidence)
        strongest = max(fast, slow.evidence[signal])
        rung = 0
        if strongest > DOUBTFUL:
            rung = _strongest(channel, tests[signal], 0, SLOW)[1]
            rung = slow.rung[signal] if strongest > fast else rung
        known = not math.isnan(channel.error[signal])
        channel.evidence[signal] = strongest if known else 0.0
        channel.rung[signal] = rung
        if due > SLOW + 1 and known and stream.learning and not channel.condition.age:
            wearing = rung >= (SLOW if signal == RELATION else SLOW + 2) and strongest > DOUBTFUL
            if not wearing:
                _learn_slow(slow, signal, tests[signal, SLOW].mean, stream.pace.memory)


@inlined
def _strongest(channel: Record, tests: Array, first: int, stop: int) -> tuple[float, int]:
    """The largest evidence on some rungs, and its rung. Those that alarm close the gate."""
    strongest = 0.0
    at = first
    for rung in range(first, stop):
        if tests[rung].evidence > strongest:
            strongest = tests[rung].evidence
            at = rung
        if tests[rung].alarming:
            channel.condition.gate = min(channel.condition.gate, rung)
    return strongest, at


@inlined
def _learn_slow(slow: Record, signal: int, value: float, memory: float) -> None:
    slow.count[signal] += 1.0
    rate = rate_of(signal, slow.count[signal], memory / interval_of(SLOW + 1))
    step = value - slow.mean[signal]
    slow.mean[signal] += rate * step
    slow.variance[signal] += rate * ((1.0 - rate) * step * step - slow.variance[signal])


@inlined
def shift(tests: Array, amount: float) -> None:
    """Move all the means of one error, as if its level had always been there."""
    for rung in range(MEANS):
        tests[rung].mean += amount


@inlined
def restart(tests: Array, rung: int, mean: float) -> None:
    """Put the means of one error up to `rung` at `mean`, and end its alarms."""
    for below in range(rung + 1):
        tests[below].mean = mean
    for each in range(RUNGS):
        if each <= rung or tests[each].alarming:
            tests[each].evidence = 0.0
            tests[each].alarming = False


@inlined
def restart_all(tests: Array, rung: int) -> None:
    """Put one channel's means back at the healthy values that `rung` is compared with."""
    for signal in range(TESTED):
        restart(tests[signal], rung + 1, reference(tests[signal], rung))


@inlined
def slowest_alarm(tests: Array) -> int:
    """The slowest rung of one error that alarms; -1 if none does."""
    slowest = -1
    for rung in range(RUNGS):
        slowest = rung if tests[rung].alarming else slowest
    return slowest


@inlined
def end_if_back(tests: Array, rung: int) -> bool:
    """End an alarm on a slow `rung` as soon as a faster one shows that the error has gone."""
    slow = tests[rung]
    size = abs(slow.departure)
    healthy = reference(tests, rung)
    for below in range(rung):
        fast = tests[below]
        fallen = (slow.mean - fast.mean) * math.copysign(1.0, slow.departure)
        # Noise has no limits below its first rung, and one value says nothing of it.
        limit = limit_of(fast) if fast.inverse_limit or not below else 2.0 * limit_of(slow)
        if fallen > 0.7 * max(size, limit) and abs(fast.mean - healthy) < size:
            restart(tests, rung + 1, healthy)
            return True
    return False
