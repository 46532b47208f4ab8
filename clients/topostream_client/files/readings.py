"""A table's readings, kept on disk until the whole file has shown how to take them.

A later row can show that a K was a thousand, that quality 0 is bad, or that the clock was not set.
"""

import pickle
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO

import numpy as np

from topostream.arrays import Bools, Floats, Ints
from topostream.schema.unavailable import UNAVAILABLE
from topostream_client.files import units, unset_clock
from topostream_client.files.codes import Codes
from topostream_client.files.columns import Columns
from topostream_client.files.options import Tally, listed
from topostream_client.files.quality import QualityColumn
from topostream_client.files.rows import Chunk


@dataclass
class Part:
    """Some rows. A series is one column of one sensor: `sensor * columns + column`."""

    lines: Ints
    #: (n, 1), or (n, columns) if each column has times of its own.
    t: Floats
    values: Floats
    #: (n,) each row's sensor; 0 in a wide table.
    sensor: Ints
    #: (n, columns) the code of each cell's unit, or None if none has one.
    spellings: Ints | None
    qualities: list[Ints]

    @property
    def series(self) -> Ints:
        width = self.values.shape[1]
        series: Ints = self.sensor[:, None] * width + np.arange(width)
        return series


class Readings:
    """Takes chunks of text, and gives them back as numbers in one unit, without the bad ones.

    Parameters
    ----------
    columns : The columns of readings.
    qualities : The columns that say which readings are good.
    file : Where the rows wait.
    as_written : Whether to believe times from a clock that was not set.
    """

    def __init__(
        self,
        columns: Columns,
        qualities: Sequence[QualityColumn],
        file: IO[bytes],
        as_written: bool,
    ) -> None:
        self.columns = columns
        self.clock = unset_clock.UnsetClock()
        self._qualities = qualities
        self._file = file
        self._as_written = as_written
        self._parts = 0
        self._spellings = Codes()
        self._units: dict[int, tuple[str, dict[str, float]]] = {}
        self._rescaled: set[int] = set()
        self._bad = Tally()
        self._unset = Tally()
        self._foreign = Tally()

    def add(
        self,
        chunk: Chunk,
        t: Floats,
        bad_time: Bools | None,
        sensor: Ints | None = None,
        unit_column: int | None = None,
    ) -> None:
        values, good, suffixes = self.columns.convert(chunk, bad_time)
        if unit_column is not None:
            stated = chunk.columns[unit_column]
            for i in range(values.shape[1]):
                own = suffixes.get(i)
                suffixes[i] = [a or b for a, b in zip(own, stated, strict=True)] if own else stated
        spellings = np.zeros(values.shape, np.int64) if suffixes else None
        for i, column in suffixes.items():
            assert spellings is not None
            spellings[:, i] = self._spellings.of(column)
        rows = np.flatnonzero(good).tolist()
        part = Part(
            np.array(chunk.lines)[good],
            t.reshape(len(t), -1)[good],
            values[good],
            np.zeros(len(rows), np.int64) if sensor is None else sensor[good],
            None if spellings is None else spellings[good],
            [q.encode([chunk.columns[q.index][row] for row in rows]) for q in self._qualities],
        )
        self.clock.note(part.t)
        pickle.dump(part, self._file)
        self._parts += 1

    def raw(self) -> Iterator[Part]:
        self._file.seek(0)
        for _ in range(self._parts):
            yield pickle.load(self._file)

    def cleaned(self, merged: Ints | None = None) -> Iterator[Part]:
        """The rows, for one pass. `merged` gives each sensor's final number.

        A row from before the clock was set is gone, or has no time if it has others.
        """
        if len(self._spellings.texts) > 1:
            self._choose_units(merged)
        verdicts = [quality.bad() for quality in self._qualities]
        unset = [] if self._as_written else self.clock.spans()
        for part in self._merged(merged):
            false = unset_clock.within(part.t, unset)
            if false.any():
                self._unset.add_lines(part.lines[false.any(axis=1)])
                part.t[false] = np.nan
                part.values[np.broadcast_to(false, part.values.shape)] = np.nan
            self._drop_bad(part, verdicts)
            if self._units:
                self._rescale(part)
            yield part

    def unit(self, series: int) -> str:
        position = series % len(self.columns.columns)
        return self._units[series][0] if series in self._units else self.columns.unit(position)

    def notes(self, names: dict[int, str]) -> list[str]:
        """What the pass found. `names` has the channel of each series that is one."""
        notes = self._unset.note("row", "skipped: written before the clock was set")
        notes += self._bad.note("reading", "of bad quality read as missing")
        notes += [note for quality in self._qualities for note in quality.notes]
        by_unit = defaultdict(list)
        for series in sorted(self._rescaled & names.keys()):
            by_unit[self.unit(series)].append(names[series])
        if by_unit:
            some = [f"{listed(x)} to {unit or 'plain numbers'}" for unit, x in by_unit.items()]
            notes.append(f"converted {'; '.join(some[:10])}")
        return notes + self._foreign.note("reading", "in a unit of another kind read as missing")

    def _merged(self, merged: Ints | None) -> Iterator[Part]:
        for part in self.raw():
            if merged is not None:
                part.sensor = merged[part.sensor]
            yield part

    def _drop_bad(self, part: Part, verdicts: list[Bools]) -> None:
        dropped = np.zeros(part.values.shape, bool)
        examples = []
        for quality, verdict, codes in zip(self._qualities, verdicts, part.qualities, strict=True):
            bad = verdict[codes]
            if bad.any():
                dropped[bad] |= np.isin(self.columns.columns, quality.judged)
                examples.append((int(bad.argmax()), quality.text(codes[bad][0])))
        dropped &= ~(np.isnan(part.t) & np.isnan(part.values))
        if dropped.any():
            row, cell = min(examples)
            self._bad.add(int(part.lines[row]), cell, int(dropped.sum()))
            part.values[dropped] = UNAVAILABLE

    def _pairs(self, part: Part) -> tuple[Bools, list[tuple[int, str]], Ints]:
        """Which cells are numbers, their distinct series and spellings, and which each one has."""
        texts = self._spellings.texts
        present = ~np.isnan(part.values)
        keys = part.series * len(texts) + (0 if part.spellings is None else part.spellings)
        distinct, which = np.unique(keys[present], return_inverse=True)
        pairs = [(key // len(texts), texts[key % len(texts)]) for key in distinct.tolist()]
        return present, pairs, which

    def _choose_units(self, merged: Ints | None) -> None:
        seen: dict[int, dict[str, units.Usage]] = defaultdict(lambda: defaultdict(units.Usage))
        for part in self._merged(merged):
            present, pairs, which = self._pairs(part)
            sizes = np.abs(part.values[present])
            logs = np.log(np.where(sizes > 0, sizes, 1))
            sums = (np.bincount(which, weights).tolist() for weights in (None, sizes > 0, logs))
            for (series, spelling), cells, nonzero, log_sum in zip(pairs, *sums, strict=True):
                usage = seen[series][spelling]
                usage.cells += cells
                usage.nonzero += int(nonzero)
                usage.log_sum += log_sum
        width = len(self.columns.columns)
        for series, usages in seen.items():
            self._units[series] = units.common_unit(dict(usages), self.columns.unit(series % width))

    def _rescale(self, part: Part) -> None:
        present, pairs, which = self._pairs(part)
        by_pair = [self._units[series][1].get(spelling, np.nan) for series, spelling in pairs]
        factors = np.ones(part.values.shape)
        factors[present] = np.array(by_pair)[which]
        foreign = np.isnan(factors)
        if foreign.any():
            row, column = np.argwhere(foreign)[0]
            code = 0 if part.spellings is None else part.spellings[row, column]
            cell = f"{part.values[row, column]:g} {self._spellings.texts[code]}"
            self._foreign.add(int(part.lines[row]), cell, int(foreign.sum()))
            part.values[foreign] = np.nan
        scaled = (factors != 1) & ~foreign
        self._rescaled.update(np.unique(part.series[scaled]).tolist())
        # Rounded, so that 1.1 kW is 1100 W and not a hair more.
        products = zip(part.values[scaled].tolist(), factors[scaled].tolist(), strict=True)
        part.values[scaled] = [float(f"{value * factor:.15g}") for value, factor in products]
        part.values[np.isinf(part.values)] = np.nan
