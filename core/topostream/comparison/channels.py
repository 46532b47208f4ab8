"""Judges one channel at a time, across all the machines that have it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from topostream.arrays import Bools, Floats, Ints
from topostream.comparison import relation
from topostream.comparison.inputs import InputChooser
from topostream.comparison.machine import LEAST_SAMPLES, Machine
from topostream.comparison.relation import BLOCK, LIMIT
from topostream.schema.plant import Kind

# Each machine gives an equal part of so many blocks of samples, within these bounds.
_BLOCKS = 5000
_FEWEST_BLOCKS = 48
_MOST_BLOCKS = 192
# Machines that lack one of a relation's inputs get a relation of their own, with so many peers.
_PEERS = 20
# A channel is erratic from this many times the others' noise. Less than the least is no noise.
_ERRATIC = 3.0
_LEAST_NOISE = 0.01


class Finding(NamedTuple):
    """One channel of one machine.

    Parameters
    ----------
    channel, inputs : The column that was predicted, and those that it was predicted from.
    ratio : Its departure over the limit.
    kind, observed, expected : As in `Difference`.
    has_majority : Whether it was judged by two or more others.
    is_plain : Whether its own readings show the fault, so that no input can be the cause.
    """

    channel: int
    inputs: Ints
    ratio: float
    kind: Kind
    observed: float
    expected: float
    has_majority: bool
    is_plain: bool


class ChannelJudge:
    """Holds a sample of the machines' readings in one array, standardised together.

    Parameters
    ----------
    machines : The fleet.
    channels : The names of the columns.
    """

    def __init__(self, machines: Sequence[Machine], channels: list[str]) -> None:
        values = _sampled(machines, channels)
        self._known = ~np.isnan(values)
        self._has: Bools = self._known.sum(axis=1) >= LEAST_SAMPLES // 2
        counts = np.maximum(self._known.sum(axis=(0, 1)), 1)
        self._centres = np.nansum(values, axis=(0, 1)) / counts
        values -= self._centres
        scales = np.sqrt(np.nansum(values**2, axis=(0, 1)) / counts)
        # Rounding must not pass for a difference in a constant channel.
        self._scales = np.maximum(scales, 1e-9 * np.abs(self._centres) + 1e-100)
        self._values = values / self._scales
        roughness = [[each.roughness.get(name, 0.0) for name in channels] for each in machines]
        self._roughness = np.array(roughness) / self._scales
        self._signal = np.stack(list(map(_signal_shares, self._values, self._roughness)))
        self._chooser = InputChooser(np.where(self._has[:, None], self._values, np.nan))

    def findings(self, target: int, without: int | None = None) -> dict[int, Finding]:
        """The finding of each machine that can be judged on `target`, not using `without`."""
        holders = np.flatnonzero(self._has[:, target])
        if len(holders) < 2:
            return {}
        inputs, relevance = self._chooser.choose(target, without)
        has = self._has[holders][:, inputs]
        found: dict[int, Finding] = {}
        for pattern in set(map(tuple, has)):
            used = np.array(pattern, bool)
            # With none of the inputs, only levels could be compared.
            if len(inputs) and not used.any():
                continue
            judged = holders[(has == used).all(axis=1)]
            others = np.setdiff1d(holders[has[:, used].all(axis=1)], judged)
            group = np.concatenate([judged, others[:: len(others) // _PEERS + 1]])
            every = dict(self._judged(group, target, inputs[used], relevance[used]))
            found |= {index: every[index] for index in judged.tolist() if index in every}
        return found

    def _judged(
        self, group: Ints, target: int, inputs: Ints, relevance: Floats
    ) -> Iterator[tuple[int, Finding]]:
        columns = [*inputs, target]
        whole = np.asarray(self._known[:, :, columns][group].all(axis=2))
        enough = whole.sum(axis=1) >= LEAST_SAMPLES // 2
        group = group[enough]
        if len(group) < 2:
            return
        rows = np.stack([np.resize(np.flatnonzero(each), len(each)) for each in whole[enough]])
        table = self._values[:, :, columns][group[:, None], rows]
        scale = self._scales[target]
        centre = self._centres[target]
        readings = table[..., -1]
        signal = self._signal[group, columns[0]]
        found = relation.departures(table[..., :-1], readings, relevance, signal, -centre / scale)
        # Each of these overstates the sensor's noise, in its own way.
        noise = np.minimum(found.scatter, self._roughness[group, target])
        erratic = _erratic(noise, readings.mean(axis=1) + centre / scale)
        # At a load that no other reaches, the noise that is usual there is not known.
        erratic /= 1 + found.novelty
        usual_noise = np.median(noise)
        constant = np.ptp(readings, axis=1) == 0
        for i, index in enumerate(group.tolist()):
            kind: Kind = "high" if found.errors[i] > 0 else "low"
            ratio = abs(found.errors[i]) / LIMIT
            pair = centre + scale * found.observed[i], centre + scale * found.expected[i]
            shortfall = found.shortfall[i] / LIMIT
            if shortfall > min(ratio, 1):
                kind = "stuck" if constant[i] else "unresponsive"
                pair = scale * found.swing[i], scale * found.expected_swing[i]
            elif erratic[i] > min(ratio, 1):
                kind = "erratic"
                pair = scale * noise[i], scale * usual_noise
            ratio = max(ratio, shortfall, erratic[i])
            plain = ratio > 1 and kind in ("stuck", "erratic")
            yield index, Finding(target, inputs, ratio, kind, *pair, len(group) > 2, plain)


def _sampled(machines: Sequence[Machine], channels: list[str]) -> Floats:
    """(machines, n, channels), with NaN for no reading."""
    blocks = int(np.clip(_BLOCKS // len(machines), _FEWEST_BLOCKS, _MOST_BLOCKS))
    values = np.full((len(machines), blocks * BLOCK, len(channels)), np.nan)
    # One from each equal stretch, at an uneven place, so as not to fall in step with a cycle.
    places = (np.arange(blocks) + np.random.default_rng(0).random(blocks)) / blocks
    for table, machine in zip(values, machines, strict=True):
        starts = (places * (machine.samples - BLOCK + 1)).astype(int)
        rows = (starts[:, None] + np.arange(BLOCK)).ravel()
        for column, channel in enumerate(channels):
            if channel in machine.readings:
                table[:, column] = machine.readings[channel][rows]
    return values


def _signal_shares(values: Floats, roughness: Floats) -> Floats:
    """The share of each channel's variance that is no noise: it lasts, or another shows it too."""
    counts = np.maximum((~np.isnan(values)).sum(axis=0), 1)
    centred = np.nan_to_num(values - np.nansum(values, axis=0) / counts)
    variances = (centred**2).sum(axis=0) / counts + 1e-12
    units = centred / np.sqrt(variances * counts)
    shared = (units.T @ units) ** 2
    np.fill_diagonal(shared, 0)
    lasting = np.where(variances > 1e-9, 1 - roughness**2 / variances, 0)
    return np.asarray(np.maximum(shared.max(axis=0), lasting))


def _erratic(noise: Floats, levels: Floats) -> Floats:
    """Each machine's excess noise over its limit."""
    logs = np.log(np.hypot(noise, _LEAST_NOISE))
    logs -= np.median(logs)
    # Noise often grows with the reading, and so with the load.
    sizes = np.log(np.abs(levels) + 1e-9)
    excess = logs - np.maximum(sizes - np.median(sizes), 0)
    # The limit is wider where the machines' noise differs: 1.5 makes a deviation of their median.
    limit = max(np.log(_ERRATIC), LIMIT * 1.5 * np.median(np.abs(logs)))
    return np.asarray(np.expm1(excess) / np.expm1(limit))
