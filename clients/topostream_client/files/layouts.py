"""The ways a table can be laid out (wide, long, or a time for each channel), read as samples."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cache
from typing import IO, TypeAlias

import numpy as np

from topostream.arrays import Bools, Floats
from topostream.schema.unavailable import UNAVAILABLE
from topostream_client.files import cells, long
from topostream_client.files.columns import Columns
from topostream_client.files.options import FileError, ReadOptions, Tally, counted, listed
from topostream_client.files.quality import QualityColumn, find_quality
from topostream_client.files.readings import Readings
from topostream_client.files.rows import Chunk
from topostream_client.files.sensors import Sensors
from topostream_client.files.spool import Sorter, Spool
from topostream_client.files.table import Table
from topostream_client.files.time_columns import TimeColumns
from topostream_client.files.times import dated_column, find_time, text_kinds
from topostream_client.files.wide import WideRows
from topostream_client.files.zone import Zone

Tables: TypeAlias = Callable[[], Iterator[tuple[Floats, Floats]]]


@dataclass
class Layout:
    """A table's samples, and what there is to say of them."""

    #: Every channel, with its unit or "".
    units: dict[str, str] = field(default_factory=dict)
    samples: int = 0
    tables: Tables = lambda: iter(())
    #: What each column is, by its index.
    roles: dict[int, str] = field(default_factory=dict)
    facts: list[str] = field(default_factory=list)
    #: Empty if there are no times.
    timing: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    staggered: bool = False


class Reading:
    """One pass over a table, which `run` makes.

    Parameters
    ----------
    table : The file's rows.
    options : The user's flags.
    stack : Closes the temporary files.
    progress : Hears from 0 to 1.
    """

    def __init__(
        self,
        table: Table,
        options: ReadOptions,
        stack: ExitStack,
        progress: Callable[[float], object],
    ) -> None:
        self._table = table
        self._options = options
        self._stack = stack
        self._progress = progress
        self._zone = Zone(options.timezone)
        self._names = table.header.names
        self._layout = Layout()

    def run(self) -> Layout:
        table = self._table
        options = self._options
        ignored = {i for name in options.ignore for i in table.header.find(name, "--ignore")}
        kept = {i for name in options.keep for i in table.header.find(name, "--keep")}
        ignored |= long.influx_columns(table) - kept
        usable = [i for i in range(table.width) if i not in ignored]
        qualities = find_quality(table, usable, options, long=False)
        if pairs := self._time_value_pairs(_without(usable, qualities)):
            self._paired(pairs, qualities)
            return self._layout
        time = find_time(table, usable, options) if usable else None
        self._zone.heed(" ".join(self._names[i] for i in time.columns) if time else "")
        usable = [i for i in usable if not time or i not in time.columns]
        qualities = find_quality(table, usable, options, long=True)
        labels = long.find_labels(table, _without(usable, qualities), time, options)
        if time and labels:
            self._long(time, labels, _without(usable, qualities), qualities)
        else:
            qualities = find_quality(table, usable, options, long=False)
            self._wide(time, _without(usable, qualities), qualities)
        return self._layout

    def _file(self) -> IO[bytes]:
        return self._stack.enter_context(tempfile.TemporaryFile())

    def _readings(self, columns: Sequence[int], qualities: list[QualityColumn]) -> Readings:
        converter = Columns(self._table, columns, self._options)
        self._layout.facts += converter.facts
        self._layout.roles |= {quality.index: "quality" for quality in qualities}
        return Readings(converter, qualities, self._file(), self._options.as_written)

    def _chunks(self) -> Iterator[Chunk]:
        for chunk in self._table.chunks():
            yield chunk
            self._progress(self._table.source.progress())

    def _verdict(self, readings: Readings, time: TimeColumns | None) -> list[int]:
        """The positions of the columns that are kept, with notes on them and on the time."""
        layout = self._layout
        columns = readings.columns
        kept, notes = columns.verdict(timed=time is not None)
        layout.notes += notes
        layout.roles |= dict.fromkeys(columns.columns, "readings") | columns.left_out
        if time:
            layout.roles |= dict.fromkeys(time.columns, "time")
            layout.timing = [f"time from {listed([self._names[i] for i in time.columns], 6)}"]
            layout.timing += [time.how, f"taken as {self._zone.name}" if self._zone.used else ""]
            if readings.clock.never_set() and "1970" not in time.how:
                layout.notes.append("every time is in early 1970: was the clock ever set?")
        return kept

    def _wide(
        self, time: TimeColumns | None, usable: list[int], qualities: list[QualityColumn]
    ) -> None:
        layout = self._layout
        readings = self._readings(usable, qualities)
        for chunk in self._chunks():
            t = self._zone.to_epoch(time.read(chunk)) if time else np.full(len(chunk.lines), np.nan)
            readings.add(chunk, t, _unreadable(t, chunk, time) if time else None)
        kept = self._verdict(readings, time)
        rows = WideRows(self._file(), kept, time is not None)
        for part in readings.cleaned():
            rows.add(part)
        rows.finish(self._options.as_written)
        names = {i: self._names[usable[i]] for i in kept}
        layout.units = {name: readings.unit(i) for i, name in names.items()}
        layout.samples = rows.count
        layout.tables = rows.tables
        layout.timing += ["newest first, so read from the end"] if rows.newest_first else []
        layout.notes += readings.notes(names) + rows.notes
        if time and len(kept) == 1 and readings.columns.has_text():
            layout.notes.append("if a column of text names each row's sensor, pass it as --sensor")

    def _long(
        self,
        time: TimeColumns,
        labels: long.Labels,
        usable: list[int],
        qualities: list[QualityColumn],
    ) -> None:
        layout = self._layout
        unit_column = long.unit_column(self._table, usable)
        usable = [i for i in usable if i not in (*labels.certain, *labels.likely)]
        named = long.named_values(self._table, usable)
        readings = self._readings(named or usable, qualities)
        width = len(readings.columns.columns)
        sensors = Sensors(labels)
        for chunk in self._chunks():
            numbers = sensors.number(chunk)
            t = self._zone.to_epoch(time.read(chunk), numbers)
            readings.add(chunk, t, np.isnan(t), numbers, unit_column)
        # However many of its sensors give text.
        readings.columns.keep(named if len(named) == 1 else [])
        kept = self._verdict(readings, time)

        @cache
        def timeline() -> Sorter:
            by_time = Sorter(Spool(self._file(), 2))
            for part in readings.raw():
                by_time.add(np.column_stack([part.t, part.sensor]))
            return by_time

        names, merged = sensors.settle(lambda: timeline().tables())
        sorter = Sorter(Spool(self._file(), 3))
        nameless = Tally()
        unnamed = names.index("") if "" in names else -1
        has_values = np.zeros((len(names), width), bool)
        for part in readings.cleaned(merged):
            nameless.add_lines(part.lines[part.sensor == unnamed])
            good = (part.sensor != unnamed) & ~np.isnan(part.t[:, 0])
            if len(kept) == 1:
                # A row that is there only to say that its sensor has no reading.
                part.values[np.isnan(part.values)] = UNAVAILABLE
            for i in kept:
                has_values[part.sensor[good & ~np.isnan(part.values[:, i])], i] = True
                rows = np.column_stack([part.t, part.sensor * width + i, part.values[:, i]])
                sorter.add(rows[good])
        series = {}
        for number, name in enumerate(names):
            for i in filter(has_values[number].__getitem__, kept):
                column = self._names[readings.columns.columns[i]]
                lone = len(kept) == 1 or (named and has_values[number].sum() == 1)
                full = name if lone else column if len(names) == 1 else f"{name} {column}"
                series[full] = number * width + i
        if silent := [name for i, name in enumerate(names) if name and not has_values[i].any()]:
            layout.notes.append(f"left out: {listed(silent)} (no numbers)")
        layout.notes += nameless.note("row", "skipped: no sensor")
        layout.timing.append(
            f"one row per time and {listed([self._names[i] for i in sensors.used])}"
        )
        layout.roles |= {} if unit_column is None else {unit_column: "unit"}
        layout.roles |= dict.fromkeys(sensors.used, "sensor")
        self._pivot(readings, sorter, series, len(names) * width)

    def _time_value_pairs(self, usable: list[int]) -> list[tuple[int, int]]:
        """Historians often give every tag a column of times of its own."""
        if self._options.time or self._options.time_format or len(usable) < 4 or len(usable) % 2:
            return []
        kinds = text_kinds(self._table, usable)
        if list(kinds) != usable[::2] or "clock" in kinds.values():
            return []
        return list(zip(usable[::2], usable[1::2], strict=True))

    def _paired(self, pairs: list[tuple[int, int]], qualities: list[QualityColumn]) -> None:
        readings = self._readings([value for _, value in pairs], qualities)
        readers = {at: dated_column(self._table, at, self._options) for at, _ in pairs}
        for chunk in self._chunks():
            times = [
                self._zone.to_epoch(reader(chunk.columns[at]), np.full(len(chunk.lines), at))
                for at, (reader, _) in readers.items()
            ]
            readings.add(chunk, np.column_stack(times), np.logical_and.reduce(np.isnan(times)))
        reader, how = readers[pairs[0][0]]
        time = TimeColumns(tuple(readers), lambda chunk: reader(chunk.columns[pairs[0][0]]), how)
        kept = self._verdict(readings, time)
        sorter = Sorter(Spool(self._file(), 3))
        timeless = Tally()
        for part in readings.cleaned():
            timed = ~np.isnan(part.t)
            timeless.add_lines(part.lines[np.nonzero(~timed & ~np.isnan(part.values))[0]])
            sorter.add(np.column_stack([part.t[timed], part.series[timed], part.values[timed]]))
        self._layout.notes += timeless.note("reading", "skipped: no readable time")
        self._layout.timing.append("a column of times for each channel")
        self._pivot(readings, sorter, {self._names[pairs[i][1]]: i for i in kept}, len(pairs))

    def _pivot(
        self, readings: Readings, sorter: Sorter, series: dict[str, int], count: int
    ) -> None:
        """`series` has each channel's number among `count` series of readings."""
        if not series:
            raise FileError("no sensor in it has any numbers")
        if len(series) > long.MOST_CHANNELS:
            raise FileError(f"it has over {long.MOST_CHANNELS:,} channels")
        layout = self._layout
        channel_of = np.full(count, -1)
        channel_of[list(series.values())] = np.arange(len(series))
        total = 0
        repeated = 0
        for rows in sorter.tables():
            rows = rows[channel_of[rows[:, 1].astype(np.int64)] >= 0]
            times, row = np.unique(rows[:, 0], return_inverse=True)
            layout.samples += len(times)
            total += len(rows)
            repeated += len(rows) - len(np.unique(row * count + rows[:, 1]))
        layout.notes += readings.notes({number: name for name, number in series.items()})
        if repeated:
            replaced = f"{counted(repeated, 'reading')} replaced by a later one of the same time"
            layout.notes.append(replaced)
        layout.staggered = total <= 0.6 * layout.samples * len(series)
        if layout.staggered:
            layout.notes.append(long.STAGGERED)

        def tables() -> Iterator[tuple[Floats, Floats]]:
            for rows in sorter.tables():
                yield from long.to_samples(rows, channel_of, len(series))

        layout.units = {name: readings.unit(number) for name, number in series.items()}
        layout.tables = tables


def _without(columns: Sequence[int], qualities: Sequence[QualityColumn]) -> list[int]:
    taken = {quality.index for quality in qualities}
    return [i for i in columns if i not in taken]


def _unreadable(t: Floats, chunk: Chunk, time: TimeColumns) -> Bools:
    """The rows whose time is neither a time nor a blank, or that have only text beside a blank."""
    bad = np.isnan(t)
    for row in np.flatnonzero(bad).tolist():
        bad[row] = not all(cells.is_missing(chunk.columns[i][row]) for i in time.columns)
        filled = [column[row] for column in chunk.columns if not cells.is_missing(column[row])]
        bad[row] |= bool(filled) and not any(map(cells.is_value, filled))
    return bad
