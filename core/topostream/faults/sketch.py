"""Sums up an incident's samples as they come, in blocks that do not depend on the batching."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from topostream.arrays import Array, Floats
from topostream.state import State

# Blocks double in length from one sample to this, so that a young incident is looked at often.
BLOCK = 32
# A fault has shown what it is by this age. Later samples cost nothing.
LONGEST = 1024
# What is known of a channel's health: its median, its deviation, and that of one step.
CENTRE, SPREAD, STEP = range(3)
# A block's sums, for each channel. Levels are in units of SPREAD, and the rest in units of STEP.
COUNT, LEVEL, LEVEL2, ERROR, ERROR2, STEP2, REPEATS, BLAME = range(8)
SUMS = 8
_FARTHEST = 1e6
_FIELDS = ("values", "expected", "blamed", "shares", "outlier")


def normal_of(values: Floats) -> Floats:
    """CENTRE, SPREAD and STEP of each column of healthy `values`; NaN if it has too few."""
    values = np.clip(values, -1e150, 1e150)
    ordered, counts = np.sort(values, axis=0), np.count_nonzero(~np.isnan(values), axis=0)
    ranks = (np.array([[0.02], [0.5], [0.98]]) * np.maximum(counts - 1, 0)).round().astype(int)
    low, centre, high = np.take_along_axis(ordered, ranks, axis=0)
    # Clipped, so that a glitch sets no scale.
    reach = high - low
    tame = np.clip(values, low - reach, high + reach) - centre
    floor = np.where(centre == 0.0, 1e-9, 1e-6 * np.abs(centre))
    spread = np.maximum(_root_mean_square(tame), floor)
    step = _root_mean_square(np.diff(tame, axis=0)) / np.sqrt(2.0)
    step = np.where(step > 0.0, step, spread)
    return np.where(counts >= 5, np.stack([centre, spread, step]), np.nan)


def _root_mean_square(values: Floats) -> Floats:
    counts = np.maximum(np.count_nonzero(~np.isnan(values), axis=0), 1)
    return np.asarray(np.sqrt(np.fmax(values * values, 0.0).sum(axis=0) / counts))


def widened(array: Array, channels: int, fill: float = np.nan) -> Array:
    """`array`, with its last axis grown to `channels`."""
    if (extra := channels - array.shape[-1]) == 0:
        return array
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, extra)], constant_values=fill)


@dataclass(slots=True)
class Sketch:
    """The open incident. A block ends on an outlier, so the calm after a fault is in none."""

    id: int
    normal: Floats  # (3, channels)
    previous: Floats  # (channels,): the sample before those that wait
    blocks: Array  # (blocks, SUMS, channels)
    lengths: list[int]
    waiting: list[dict[str, Array]]  # runs of points that are in no block yet
    waited: int = 0

    @classmethod
    def opened(cls, id_: int, normal: Floats, previous: Floats) -> Self:
        return cls(id_, normal, previous, np.zeros((0, SUMS, len(previous)), np.float32), [], [])

    def extend(self, records: Array) -> bool:
        """Take in the incident's next points. Return whether they complete a block."""
        age, blocks = sum(self.lengths), len(self.lengths)
        while len(records) and age < LONGEST:
            lacking = max(0, min(max(age, 1), BLOCK) - self.waited - 1)
            ends = records["outlier"][lacking:].nonzero()[0]
            count = lacking + int(ends[0]) + 1 if len(ends) else len(records)
            self.waiting.append({field: records[field][:count].copy() for field in _FIELDS})
            self.waited, records = self.waited + count, records[count:]
            if len(ends):
                self.flush()
                age = sum(self.lengths)
        return len(self.lengths) > blocks

    def flush(self) -> None:
        """Make a block of the points that wait, as far as their last outlier."""
        rows, self.waiting, self.waited = self._joined(), [], 0
        if not rows or not rows["outlier"].any():
            return
        count = int(rows["outlier"].nonzero()[0][-1]) + 1
        channels = rows["values"].shape[1]
        self.normal = widened(self.normal, channels)
        before = widened(self.previous, channels)
        block = _sums({name: rows[name][:count] for name in _FIELDS}, self.normal, before)
        self.blocks = np.concatenate([widened(self.blocks, channels, 0.0), block[None]])
        self.lengths, self.previous = [*self.lengths, count], rows["values"][count - 1].copy()

    def state(self) -> State:
        return {
            "id_": self.id,
            "arrays": [self.normal, self.previous, self.blocks],
            "lengths": self.lengths,
            "waiting": [self._joined()] if self.waiting else [],
            "waited": self.waited,
        }

    @classmethod
    def restored(cls, saved: State) -> Self:
        normal, previous, blocks = saved["arrays"]
        rest = list(saved["lengths"]), list(saved["waiting"]), saved["waited"]
        return cls(saved["id_"], normal, previous, blocks, *rest)

    def _joined(self) -> dict[str, Array]:
        if len(self.waiting) <= 1:
            return self.waiting[0] if self.waiting else {}
        channels = self.waiting[-1]["values"].shape[1]
        for run in self.waiting:
            for field in ("values", "expected"):
                run[field] = widened(run[field], channels)
        return {field: np.concatenate([run[field] for run in self.waiting]) for field in _FIELDS}


def _sums(rows: dict[str, Array], normal: Floats, previous: Floats) -> Array:
    values = rows["values"]
    terms = np.empty((len(values), SUMS, values.shape[1]))
    with np.errstate(all="ignore"):
        steps = values - np.concatenate([previous[None], values[:-1]])
        terms[:, LEVEL] = (values - normal[CENTRE]) / normal[SPREAD]
        terms[:, ERROR] = (values - rows["expected"]) / normal[STEP]
        terms[:, STEP2] = steps / normal[STEP]
    terms[:, COUNT], terms[:, REPEATS] = ~np.isnan(terms[:, LEVEL]), steps == 0.0
    terms[:, LEVEL2] = terms[:, ERROR2] = terms[:, BLAME] = 0.0
    terms[np.isnan(terms)] = 0.0
    terms.clip(-_FARTHEST, _FARTHEST, out=terms)
    terms[:, LEVEL2], terms[:, ERROR2] = terms[:, LEVEL] ** 2, terms[:, ERROR] ** 2
    terms[:, STEP2] **= 2
    row, rank = ((rows["blamed"] >= 0) & rows["outlier"][:, None]).nonzero()
    terms[row, BLAME, rows["blamed"][row, rank]] = rows["shares"][row, rank]
    return np.asarray(terms.sum(axis=0), np.float32)
