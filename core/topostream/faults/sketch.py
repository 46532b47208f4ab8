"""Sums up an incident's samples, in blocks that do not depend on the batching."""

from copy import copy
from itertools import groupby
from operator import itemgetter
from typing import Self

import numpy as np

from topostream.arrays import Array, Floats
from topostream.persistence.codec import State
from topostream.schema.incidents import Incident

# An incident is compared with up to this many samples before it.
HISTORY = 500
_FEWEST = 20
# Blocks double in length from one sample to this, so that a young incident is looked at often.
BLOCK = 32
# A fault has shown what it is by this age. Later samples cost nothing.
LONGEST = 1024
# What is known of a channel's health: its median, its deviation, that of one step, and the share
# of its readings that repeat the one before.
CENTRE, SPREAD, STEP, RESTING = range(4)
# A block's sums, for each channel. Levels are in units of SPREAD, and the rest in units of STEP.
COUNT, LEVEL, LEVEL2, ERROR, ERROR2, STEP2, REPEATS, BLAME = range(8)
SUMS = 8
_FARTHEST = 1e6
_FIELDS = ("values", "expected", "blamed", "shares", "outlier")


class Sketch:
    """An incident's first `LONGEST` points. They are only copied, until `digest` sums them up.

    A block ends on an outlier, so the calm after a fault is in none.
    """

    def __init__(self, id_: int, healthy: Floats, previous: Floats) -> None:
        self.id = id_
        self.blocks: Array = np.zeros((0, SUMS, 0), np.float32)
        self.lengths: list[int] = []
        # The samples to compare with; then, once there is a block, what `_normal_of` says of them.
        self.normal = healthy
        self._previous = previous
        self._waiting: list[tuple[np.dtype, bytes]] = []
        self._taken = 0

    @classmethod
    def recalled(cls, incident: Incident, records: Array) -> Self | None:
        """From stored points; None unless they have the incident's start and enough before it."""
        start = int(np.searchsorted(records["seq"], incident.id))
        before = records[:start][-HISTORY:]
        healthy = before["values"][~before["outlier"]]
        if len(healthy) < _FEWEST or incident.id not in records["seq"][start : start + 1]:
            return None
        sketch = cls(incident.id, healthy, before["values"][-1])
        sketch.extend(records[start:])
        if incident.end_seq is not None:
            sketch.end_at(incident.end_seq)
        return sketch

    @property
    def size(self) -> int:
        """About how many bytes it holds."""
        return self.normal.nbytes + self._taken * (2 * self._previous.nbytes + 20)

    def extend(self, records: Array) -> None:
        if (room := LONGEST - self._taken) < len(records):
            records = records[:room]
        if count := len(records):
            self._waiting.append((records.dtype, records.tobytes()))
            self._taken += count

    def end_at(self, seq: int) -> None:
        """Drop the points after `seq`."""
        length = max(seq - self.id + 1, sum(self.lengths))
        while self._taken > length:
            dtype, data = self._waiting.pop()
            count = len(data) // dtype.itemsize
            dropped = min(count, self._taken - length)
            if dropped < count:
                self._waiting.append((dtype, data[: (count - dropped) * dtype.itemsize]))
            self._taken -= dropped

    def digest(self, wholly: bool = False) -> bool:
        """Sum up the blocks that are complete, or if `wholly` all. Return if any are new."""
        age, blocks = sum(self.lengths), len(self.lengths)
        if self._taken - age < (1 if wholly else min(max(age, 1), BLOCK)):
            return False
        rows, done = self._joined(), 0
        ends = np.flatnonzero(rows["outlier"]) + 1
        while len(ends) and done < ends[-1]:
            index = int(np.searchsorted(ends, done + min(max(age + done, 1), BLOCK)))
            if index == len(ends) and not wholly:
                break
            end = int(ends[min(index, len(ends) - 1)])
            self._add_block(rows[done:end])
            done = end
        self._waiting = [(rows.dtype, rows[done:].tobytes())] if done < len(rows) else []
        return len(self.lengths) > blocks

    def finished(self) -> "Sketch":
        """A copy that is wholly digested."""
        sketch = copy(self)
        sketch.digest(wholly=True)
        return sketch

    def state(self) -> State:
        return {
            "id": self.id,
            "arrays": [self.normal, self._previous, self.blocks],
            "lengths": self.lengths,
            "waiting": self._joined() if self._waiting else None,
        }

    @classmethod
    def restored(cls, saved: State) -> Self:
        normal, previous, blocks = saved["arrays"]
        sketch = cls(saved["id"], normal, previous)
        sketch.blocks, sketch.lengths = blocks, list(saved["lengths"])
        sketch._taken = sum(sketch.lengths)
        if saved["waiting"] is not None:
            sketch.extend(saved["waiting"])
        return sketch

    def _add_block(self, rows: Array) -> None:
        channels = rows["values"].shape[1]
        self.normal = _widened(self.normal if self.lengths else _normal_of(self.normal), channels)
        block = _sums(rows, self.normal, _widened(self._previous, channels))
        self.blocks = np.concatenate([_widened(self.blocks, channels, 0.0), block[None]])
        self.lengths, self._previous = [*self.lengths, len(rows)], rows["values"][-1].copy()

    def _joined(self) -> Array:
        """The points that wait, with only the fields used here. Channels may have been added."""
        runs = [
            np.frombuffer(b"".join(data for _, data in run), dtype)
            for dtype, run in groupby(self._waiting, itemgetter(0))
        ]
        layout = runs[-1].dtype
        rows = np.zeros(sum(map(len, runs)), [(field, layout[field]) for field in _FIELDS])
        for field in _FIELDS:
            width = rows[field].shape[-1]
            parts = (run[field] for run in runs)
            rows[field] = np.concatenate([p if p.ndim == 1 else _widened(p, width) for p in parts])
        return rows


def _sums(rows: Array, normal: Floats, previous: Floats) -> Array:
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


def _normal_of(values: Floats) -> Floats:
    """CENTRE to RESTING for each column of healthy `values`; NaN if it has too few."""
    values = np.clip(values, -1e150, 1e150)
    ordered, counts = np.sort(values, axis=0), np.count_nonzero(~np.isnan(values), axis=0)
    ranks = (np.array([[0.02], [0.5], [0.98]]) * np.maximum(counts - 1, 0)).round().astype(int)
    low, centre, high = np.take_along_axis(ordered, ranks, axis=0)
    # Clipped, so that a glitch sets no scale.
    reach = high - low
    tame = np.clip(values, low - reach, high + reach) - centre
    floor = np.maximum(1e-12 * np.abs(centre), 1e-100)
    spread = np.maximum(_root_mean_square(tame), floor)
    step = _root_mean_square(np.diff(tame, axis=0)) / np.sqrt(2.0)
    step = np.where(step > 0.0, step, spread)
    resting = np.count_nonzero(values[1:] == values[:-1], axis=0) / np.maximum(counts - 1, 1)
    return np.where(counts >= 5, np.stack([centre, spread, step, resting]), np.nan)


def _root_mean_square(values: Floats) -> Floats:
    counts = np.maximum(np.count_nonzero(~np.isnan(values), axis=0), 1)
    return np.asarray(np.sqrt(np.fmax(values * values, 0.0).sum(axis=0) / counts))


def _widened(array: Array, channels: int, fill: float = np.nan) -> Array:
    """`array`, with its last axis grown to `channels`."""
    if (extra := channels - array.shape[-1]) == 0:
        return array
    return np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, extra)], constant_values=fill)
