"""Per-channel sums over an incident's samples, in blocks that do not depend on the batching."""

from copy import copy
from itertools import groupby
from operator import itemgetter
from typing import Self

import numpy as np

from topostream.arrays import Array, Floats
from topostream.persistence.codec import State
from topostream.persistence.state_format import COMPUTED, StateFormat
from topostream.schema.incidents import Incident

# An incident is compared with up to this many samples before it.
HISTORY = 500
_FEWEST_HEALTHY = 20
# Blocks double in length from one sample to this, so that a young incident is looked at often.
BLOCK = 32
# A fault has shown what it is by this age. Later samples cost nothing.
LONGEST = 1024
# The rows of `reference`: a healthy channel's median, its deviation, that of one step, and the
# share of its readings that repeat the one before. Their order is part of the saved format.
CENTRE, SPREAD, STEP, RESTING = range(4)
# A block's sums, for each channel. Levels are in units of SPREAD, and the rest in units of STEP.
# Their order is part of the saved format.
COUNT, LEVEL, LEVEL2, ERROR, ERROR2, STEP2, REPEATS, BLAME = range(8)
SUMS = 8
_LARGEST_TERM = 1e6
_FIELDS = ("values", "expected", "blamed", "shares", "outlier")


def _name_the_arrays(state: State) -> State:
    state["reference"], state["previous"], state["blocks"] = state.pop("arrays")
    state["pending"] = state.pop("waiting")
    return state


class IncidentSummary:
    """Sums over an incident's first `LONGEST` points, from which its `Signature` is made.

    Points are only copied until `accumulate` is called, so a stream with no named fault does no
    arithmetic. A block ends on an outlier, so the calm after a fault is in none.

    Parameters
    ----------
    id_ : The incident's id, which is the `seq` of its first sample.
    healthy : (samples, channels) readings from before the incident, to compare it with.
    previous : (channels,) the reading just before the incident.

    Attributes
    ----------
    blocks : (blocks, SUMS, channels) sums.
    lengths : The number of samples in each block.
    reference : `healthy` until there is a block, then its (4, channels) statistics.
    """

    state_format = StateFormat(
        "incident summary",
        {
            "id": "id",
            "reference": "reference",
            "previous": "_previous",
            "blocks": "blocks",
            "lengths": "lengths",
            "pending": COMPUTED,
        },
        version=2,
        migrations={1: _name_the_arrays},
    )

    def __init__(self, id_: int, healthy: Floats, previous: Floats) -> None:
        self.id = id_
        self.blocks: Array = np.zeros((0, SUMS, 0), np.float32)
        self.lengths: list[int] = []
        self.reference = healthy
        self._previous = previous
        self._pending: list[tuple[np.dtype, bytes]] = []
        self._count = 0

    @classmethod
    def recalled(cls, incident: Incident, records: Array) -> Self | None:
        """Rebuild it from stored points. None if they lack its start, or enough before that."""
        start = int(np.searchsorted(records["seq"], incident.id))
        before = records[:start][-HISTORY:]
        healthy = before["values"][~before["outlier"]]
        if len(healthy) < _FEWEST_HEALTHY or incident.id not in records["seq"][start : start + 1]:
            return None
        summary = cls(incident.id, healthy, before["values"][-1])
        summary.extend(records[start:])
        if incident.end_seq is not None:
            summary.end_at(incident.end_seq)
        return summary

    @property
    def size(self) -> int:
        """About how many bytes it holds."""
        return self.reference.nbytes + self._count * (2 * self._previous.nbytes + 20)

    @property
    def is_full(self) -> bool:
        return self._count >= LONGEST

    @property
    def last_summed(self) -> int:
        """The `seq` of the last point that is in a block."""
        return self.id + sum(self.lengths) - 1

    def extend(self, records: Array) -> None:
        """Append the incident's next point records, up to `LONGEST` in all."""
        if (room := LONGEST - self._count) < len(records):
            records = records[:room]
        if count := len(records):
            self._pending.append((records.dtype, records.tobytes()))
            self._count += count

    def end_at(self, seq: int) -> None:
        """Drop the points after `seq`."""
        length = max(seq - self.id + 1, sum(self.lengths))
        while self._count > length:
            dtype, data = self._pending.pop()
            count = len(data) // dtype.itemsize
            dropped = min(count, self._count - length)
            if dropped < count:
                self._pending.append((dtype, data[: (count - dropped) * dtype.itemsize]))
            self._count -= dropped

    def accumulate(self, partial_block: bool = False) -> bool:
        """Sum the pending points into blocks, and return whether there is a new block.

        The points of an incomplete last block stay pending, unless `partial_block` is true.
        """
        age = sum(self.lengths)
        blocks = len(self.lengths)
        if self._count - age < (1 if partial_block else min(max(age, 1), BLOCK)):
            return False
        rows = self._joined()
        done = 0
        ends = np.flatnonzero(rows["outlier"]) + 1
        while len(ends) and done < ends[-1]:
            index = int(np.searchsorted(ends, done + min(max(age + done, 1), BLOCK)))
            if index == len(ends) and not partial_block:
                break
            end = int(ends[min(index, len(ends) - 1)])
            self._add_block(rows[done:end])
            done = end
        self._pending = [(rows.dtype, rows[done:].tobytes())] if done < len(rows) else []
        return len(self.lengths) > blocks

    def copy(self) -> Self:
        """A summary that can be extended and summed without changing this one."""
        summary = copy(self)
        summary._pending = self._pending.copy()
        return summary

    def finished(self) -> Self:
        """A copy in which the last, incomplete block is summed too."""
        summary = self.copy()
        summary.accumulate(partial_block=True)
        return summary

    def state(self) -> State:
        return self.state_format.save(self, pending=self._joined() if self._pending else None)

    @classmethod
    def from_state(cls, state: State) -> Self:
        summary = cls.__new__(cls)
        pending = cls.state_format.restore(summary, state)["pending"]
        summary._pending = []
        summary._count = sum(summary.lengths)
        if pending is not None:
            summary.extend(pending)
        return summary

    def _add_block(self, rows: Array) -> None:
        channels = rows["values"].shape[1]
        if not self.lengths:
            self.reference = _reference_statistics(self.reference)
        self.reference = _widened(self.reference, channels)
        block = _sums(rows, self.reference, _widened(self._previous, channels))
        self.blocks = np.concatenate([_widened(self.blocks, channels, 0.0), block[None]])
        self.lengths = [*self.lengths, len(rows)]
        self._previous = rows["values"][-1].copy()

    def _joined(self) -> Array:
        """The pending points, with only the fields used here. Channels may have been added."""
        runs = [
            np.frombuffer(b"".join(data for _, data in run), dtype)
            for dtype, run in groupby(self._pending, itemgetter(0))
        ]
        layout = runs[-1].dtype
        rows = np.zeros(sum(map(len, runs)), [(field, layout[field]) for field in _FIELDS])
        for field in _FIELDS:
            width = rows[field].shape[-1]
            parts = (run[field] for run in runs)
            rows[field] = np.concatenate([p if p.ndim == 1 else _widened(p, width) for p in parts])
        return rows


def _sums(rows: Array, reference: Floats, previous: Floats) -> Array:
    """The (SUMS, channels) sums of one block of point records."""
    values = rows["values"]
    terms = np.empty((len(values), SUMS, values.shape[1]))
    with np.errstate(all="ignore"):
        steps = values - np.concatenate([previous[None], values[:-1]])
        terms[:, LEVEL] = (values - reference[CENTRE]) / reference[SPREAD]
        terms[:, ERROR] = (values - rows["expected"]) / reference[STEP]
        terms[:, STEP2] = steps / reference[STEP]
    terms[:, COUNT] = ~np.isnan(terms[:, LEVEL])
    terms[:, REPEATS] = steps == 0.0
    terms[:, [LEVEL2, ERROR2, BLAME]] = 0.0
    terms[np.isnan(terms)] = 0.0
    terms.clip(-_LARGEST_TERM, _LARGEST_TERM, out=terms)
    terms[:, LEVEL2] = terms[:, LEVEL] ** 2
    terms[:, ERROR2] = terms[:, ERROR] ** 2
    terms[:, STEP2] **= 2
    row, rank = ((rows["blamed"] >= 0) & rows["outlier"][:, None]).nonzero()
    terms[row, BLAME, rows["blamed"][row, rank]] = rows["shares"][row, rank]
    return np.asarray(terms.sum(axis=0), np.float32)


def _reference_statistics(values: Floats) -> Floats:
    """CENTRE to RESTING for each column of healthy `values`; NaN if it has too few."""
    values = np.clip(values, -1e150, 1e150)
    ordered = np.sort(values, axis=0)
    counts = np.count_nonzero(~np.isnan(values), axis=0)
    ranks = (np.array([[0.02], [0.5], [0.98]]) * np.maximum(counts - 1, 0)).round().astype(int)
    low, centre, high = np.take_along_axis(ordered, ranks, axis=0)
    # Clipped, so that a glitch sets no scale.
    reach = high - low
    clipped = np.clip(values, low - reach, high + reach) - centre
    floor = np.maximum(1e-12 * np.abs(centre), 1e-100)
    spread = np.maximum(_root_mean_square(clipped), floor)
    step = _root_mean_square(np.diff(clipped, axis=0)) / np.sqrt(2.0)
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
