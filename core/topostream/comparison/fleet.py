"""Ranks like machines, says which channel is to blame in each, and places them on a map."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from topostream.comparison.channels import ChannelJudge, Finding
from topostream.comparison.machine import LEAST_SAMPLES, Machine
from topostream.schema.plant import ComparedStream, Comparison, Difference, SkippedStream

_LISTED = 5
# The blame is checked for so many of the oddest machines, as each check is two more fits.
_CHECKED = 10


def compare(machines: Sequence[Machine]) -> Comparison:
    """Rank like machines by how far one of their channels is from what the others would read.

    Each channel is predicted from the machine's other channels, by a relation learned from the
    other machines. So different loads are no difference, and a fault needs no healthy past.

    It cannot tell which of two machines is wrong, nor which of two channels that know only each
    other. A fault that most machines share is taken for normal.

    >>> rng = np.random.default_rng(0)
    >>> def pump(name, load, wear=1.0):
    ...     speed = load + rng.uniform(-0.15, 0.15, 400)
    ...     values = np.column_stack([speed, speed**2, wear * speed**3])
    ...     values += rng.normal(0, 0.003, values.shape)
    ...     return Machine(name, ["flow", "head", "power"], values)
    >>> pumps = [pump("a", 0.5), pump("b", 0.6, wear=1.2), pump("c", 0.7), pump("d", 1.0)]
    >>> [(each.name, each.channels[0].name) for each in compare(pumps).streams if each.odd]
    [('b', 'power')]
    """
    held = Counter(channel for machine in machines for channel in machine.readings)
    channels = sorted(channel for channel, count in held.items() if count > 1)
    findings = _findings(machines, channels) if channels else {}
    compared = [_verdict(machines[index], found, channels) for index, found in findings.items()]
    left_out = [machine for index, machine in enumerate(machines) if index not in findings]
    return Comparison(streams=compared, skipped=[_skipped(each, machines) for each in left_out])


def _findings(machines: Sequence[Machine], channels: list[str]) -> dict[int, list[Finding]]:
    """The findings of each machine that has any: the oddest machine first, and its worst first."""
    judge = cache(ChannelJudge(machines, channels).findings)
    every: dict[int, list[Finding]] = {}
    for target, channel in enumerate(channels):
        for index, finding in judge(target).items():
            if channel not in machines[index].context:
                every.setdefault(index, []).append(finding)
    every = {index: _worst_first(found) for index, found in every.items()}
    order = sorted(every, key=lambda index: (-every[index][0].ratio, machines[index].name))
    for index in order[:_CHECKED]:
        every[index] = _isolated(index, every[index], judge)
    return {index: every[index] for index in order}


def _worst_first(findings: list[Finding]) -> list[Finding]:
    findings = [each for each in findings if each.has_majority] or findings
    findings.sort(key=lambda each: -each.ratio)
    if plain := next((each for each in findings if each.is_plain), None):
        return [each for each in findings if plain.channel not in each.inputs]
    return findings


def _isolated(
    machine: int, findings: list[Finding], judge: Callable[[int, int], dict[int, Finding]]
) -> list[Finding]:
    """Of two channels that accuse each other, blame the one that is wrong without the other."""
    worst = findings[0]
    rival = next((each for each in findings if each.channel in worst.inputs), None)
    if rival is None or worst.ratio < 0.3 or rival.ratio < worst.ratio / 3:
        return findings
    alone = judge(worst.channel, rival.channel).get(machine)
    rival_alone = judge(rival.channel, worst.channel).get(machine)
    if not (alone and rival_alone):
        return findings
    ratios = {}
    if rival_alone.ratio > 1.5 * alone.ratio:
        ratios = {rival.channel: worst.ratio, worst.channel: min(alone.ratio, rival.ratio)}
    elif alone.ratio > 1.5 * rival_alone.ratio:
        ratios = {rival.channel: min(rival_alone.ratio, rival.ratio)}
    findings = [each._replace(ratio=ratios.get(each.channel, each.ratio)) for each in findings]
    return sorted(findings, key=lambda each: -each.ratio)


def _verdict(machine: Machine, findings: list[Finding], channels: list[str]) -> ComparedStream:
    ratio = findings[0].ratio
    # A faulty channel also spoils the relations that it is an input of, but by less.
    shares = (np.array([each.ratio for each in findings]) / (ratio + 1e-12)) ** 4 + 1e-12
    shares /= shares.sum()
    # Star coordinates: each channel has an axis, with too high at one end and too low at the other.
    axes = np.exp(1j * np.pi * np.array([each.channel for each in findings]) / len(channels))
    signs = np.array([-1 if each.kind == "low" else 1 for each in findings])
    radius = ratio if ratio <= 1 else 1 + np.log(ratio) / 2
    angle = np.angle((shares * signs) @ axes)
    differences = [
        Difference(
            name=channels[each.channel],
            share=share,
            kind=each.kind,
            observed=each.observed,
            expected=each.expected,
            unit=machine.units[channels[each.channel]],
            given=[channels[column] for column in each.inputs],
        )
        for each, share in zip(findings[:_LISTED], shares, strict=False)
        if share >= shares[0] / 100
    ]
    return ComparedStream(
        name=machine.name,
        x=radius * np.cos(angle),
        y=radius * np.sin(angle),
        oddness=ratio / (1 + ratio),
        odd=bool(ratio > 1 and findings[0].has_majority),
        channels=differences,
        samples=machine.samples,
        readings=None,
    )


def _skipped(machine: Machine, machines: Sequence[Machine]) -> SkippedStream:
    if machine.samples < LEAST_SAMPLES:
        reason = f"it has {machine.samples} samples to compare, and needs {LEAST_SAMPLES}"
    elif len(machines) == 1:
        reason = "there is no other stream to compare it with"
    else:
        reason = "no other stream has enough readings of its channels"
    return SkippedStream(name=machine.name, reason=reason)
