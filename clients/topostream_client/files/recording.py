"""A file read to its end, checked, and ready to give its samples in order."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from topostream.arrays import Bools, Floats
from topostream_client.files import cells, long
from topostream_client.files.columns import Columns
from topostream_client.files.options import FileError, ReadOptions, Tally, counted, listed
from topostream_client.files.rows import Chunk
from topostream_client.files.source import open_source
from topostream_client.files.spool import Sorter, Spool
from topostream_client.files.table import Table
from topostream_client.files.times import TimeColumns, dated_column, find_time, text_kinds
from topostream_client.files.zone import Zone

_Tables = Callable[[], Iterator[tuple[Floats, Floats]]]


@dataclass(frozen=True)
class Recording:
    """A file's samples, ready to be read in order with `blocks`.

    `samples` is their number, and `timed` is true if the file has times.
    """

    channels: list[str]
    #: By channel, where the file gives one.
    units: dict[str, str]
    samples: int
    timed: bool
    #: How the file was read, a line each.
    notes: list[str]
    _tables: _Tables

    def blocks(self, size: int = 2000, only_timed: bool = False) -> Iterator[tuple[Floats, Floats]]:
        """Runs of at most `size` samples: epoch seconds (NaN for none) and (n, channels) values."""
        for t, values in self._tables():
            if only_timed:
                timed = ~np.isnan(t)
                t = t[timed]
                values = values[timed]
            for start in range(0, len(t), size):
                yield t[start : start + size], values[start : start + size]


@contextmanager
def read(
    path: str | Path,
    options: ReadOptions | None = None,
    progress: Callable[[float], object] = lambda done: None,
) -> Iterator[Recording]:
    """Read a file, or standard input for `-`. Whatever is wrong with it raises `FileError` here.

    Its numbers wait in a temporary file until the block ends. `progress` hears from 0 to 1.
    """
    options = options or ReadOptions()
    with ExitStack() as stack:
        try:
            table = Table(open_source(path, options, stack), options.header)
            recording = _Reading(table, options, stack, progress).run()
        except OSError as error:
            raise FileError(error.strerror or str(error)) from None
        yield recording


class _Reading:
    def __init__(
        self,
        table: Table,
        options: ReadOptions,
        stack: ExitStack,
        progress: Callable[[float], object],
    ) -> None:
        self._table = table
        self._options = options
        self._progress = progress
        self._file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._zone = Zone(options.timezone)
        self._names = table.header.names

    def run(self) -> Recording:
        table = self._table
        options = self._options
        ignored = {i for name in options.ignore for i in table.header.find(name, "--ignore")}
        usable = [i for i in range(table.width) if i not in ignored]
        if pairs := self._time_value_pairs(usable):
            return self._paired(pairs)
        time = find_time(table, usable, options) if usable else None
        self._zone.heed(" ".join(self._names[i] for i in time.columns) if time else "")
        usable = [i for i in usable if not time or i not in time.columns]
        sensors = long.find_sensor_columns(table, usable, time, options)
        if time and sensors:
            return self._long(time, sensors, [i for i in usable if i not in sensors])
        return self._wide(time, Columns(table, usable, options))

    def _chunks(self) -> Iterator[Chunk]:
        for chunk in self._table.chunks():
            yield chunk
            self._progress(self._table.source.progress())

    def _wide(self, time: TimeColumns | None, columns: Columns) -> Recording:
        spool = Spool(self._file, 1 + len(columns.columns))
        forward = Tally()
        backward = Tally()
        timeless = Tally()
        last = np.nan
        for chunk in self._chunks():
            t = self._zone.to_epoch(time.read(chunk)) if time else np.full(len(chunk.lines), np.nan)
            values, good = columns.convert(chunk, _unreadable(t, chunk, time) if time else None)
            if time:
                good &= ~(np.isnan(t) & np.isnan(values).all(axis=1))
                lines = np.array(chunk.lines)
                known = good & ~np.isnan(t)
                steps = np.diff(t[known], prepend=last)
                last = t[known][-1] if known.any() else last
                _tally(forward, lines[known][steps > 0])
                _tally(backward, lines[known][steps < 0])
                _tally(timeless, lines[good & ~known])
            spool.add(np.column_stack([t, values])[good])
        kept, notes = columns.verdict(timed=time is not None)
        newest_first = backward.count > forward.count
        notes += (forward if newest_first else backward).note("step", "back in time, left in place")
        notes += timeless.note("row", "with no time")
        if time and len(kept) == 1 and columns.has_text():
            notes.append("if a column of text names each row's sensor, pass it as --sensor")

        def tables() -> Iterator[tuple[Floats, Floats]]:
            for rows in spool.tables(newest_first):
                yield rows[:, 0], rows[:, 1:][:, kept]

        units = {self._names[columns.columns[i]]: columns.unit(i) for i in kept}
        order = ["newest first, so read from the end"] if newest_first else []
        return self._recording(units, spool.rows, tables, columns, time, order, notes)

    def _long(self, time: TimeColumns, sensors: list[int], usable: list[int]) -> Recording:
        columns = Columns(self._table, long.value_columns(self._table, usable), self._options)
        unit_column = long.unit_column(self._table, usable)
        width = len(columns.columns)
        sorter = Sorter(Spool(self._file, 3))
        nameless = Tally()
        ids: dict[str, int] = {}
        units: dict[int, str] = {}
        has_values = np.zeros((long.MOST_CHANNELS + 1, width), bool)
        for chunk in self._chunks():
            labels = zip(*(map(str.strip, chunk.columns[i]) for i in sensors), strict=True)
            names = [" ".join(label).strip() for label in labels]
            sensor = np.array([ids.setdefault(name, len(ids)) for name in names])
            if len(ids) > long.MOST_CHANNELS:
                raise FileError(f"it names over {long.MOST_CHANNELS:,} sensors; check --sensor")
            t = self._zone.to_epoch(time.read(chunk), sensor)
            values, good = columns.convert(chunk, np.isnan(t))
            _tally(nameless, np.array(chunk.lines)[good & (sensor == ids.get("", -1))])
            good &= sensor != ids.get("", -1)
            if unit_column is not None:
                units = dict(zip(sensor.tolist(), chunk.columns[unit_column], strict=True)) | units
            for i in range(width):
                has_values[sensor[good & ~np.isnan(values[:, i])], i] = True
                sorter.add(np.column_stack([t, sensor * width + i, values[:, i]])[good])
        kept, notes = columns.verdict(timed=True)
        series = {}
        for name, number in ids.items():
            for i in filter(has_values[number].__getitem__, kept):
                column = self._names[columns.columns[i]]
                full = name if len(kept) == 1 else column if len(ids) == 1 else f"{name} {column}"
                series[full] = number * width + i, units.get(number, "").strip() or columns.unit(i)
        if silent := [name for name, i in ids.items() if name and not has_values[i].any()][:100]:
            notes.append(f"left out: {listed(silent)} (no numbers)")
        notes += nameless.note("row", "skipped: no sensor")
        fact = f"one row per time and {listed([self._names[i] for i in sensors])}"
        return self._pivoted(sorter, series, len(ids) * width, columns, time, fact, notes)

    def _time_value_pairs(self, usable: list[int]) -> list[tuple[int, int]]:
        """Historians often give every tag a column of times of its own."""
        if self._options.time or self._options.time_format or len(usable) < 4 or len(usable) % 2:
            return []
        kinds = text_kinds(self._table, usable)
        if list(kinds) != usable[::2] or "clock" in kinds.values():
            return []
        return list(zip(usable[::2], usable[1::2], strict=True))

    def _paired(self, pairs: list[tuple[int, int]]) -> Recording:
        columns = Columns(self._table, [value for _, value in pairs], self._options)
        readers = {at: dated_column(self._table, at, self._options) for at, _ in pairs}
        sorter = Sorter(Spool(self._file, 3))
        timeless = Tally()
        for chunk in self._chunks():
            series_of = [np.full(len(chunk.lines), i) for i in range(len(pairs))]
            times = [
                self._zone.to_epoch(reader(chunk.columns[at]), series_of[i])
                for i, (at, (reader, _)) in enumerate(readers.items())
            ]
            values, _ = columns.convert(chunk, np.logical_and.reduce(np.isnan(times)))
            for i, t in enumerate(times):
                _tally(timeless, np.array(chunk.lines)[np.isnan(t) & ~np.isnan(values[:, i])])
                sorter.add(np.column_stack([t, series_of[i], values[:, i]])[~np.isnan(t)])
        kept, notes = columns.verdict(timed=True)
        notes += timeless.note("reading", "skipped: no readable time")
        series = {self._names[pairs[i][1]]: (i, columns.unit(i)) for i in kept}
        reader, how = readers[pairs[0][0]]
        time = TimeColumns(tuple(readers), lambda chunk: reader(chunk.columns[pairs[0][0]]), how)
        fact = "a column of times for each channel"
        return self._pivoted(sorter, series, len(pairs), columns, time, fact, notes)

    def _pivoted(
        self,
        sorter: Sorter,
        series: dict[str, tuple[int, str]],
        count: int,
        columns: Columns,
        time: TimeColumns,
        fact: str,
        notes: list[str],
    ) -> Recording:
        """`series` has each channel's number among `count` series of readings, and its unit."""
        if not series:
            raise FileError("no sensor in it has any numbers")
        if len(series) > long.MOST_CHANNELS:
            raise FileError(f"it has over {long.MOST_CHANNELS:,} channels")
        channel_of = np.full(count, -1)
        channel_of[[number for number, _ in series.values()]] = np.arange(len(series))
        samples = 0
        readings = 0
        repeated = 0
        for rows in sorter.tables():
            rows = rows[channel_of[rows[:, 1].astype(np.int64)] >= 0]
            times, row = np.unique(rows[:, 0], return_inverse=True)
            samples = samples + len(times)
            readings = readings + len(rows)
            repeated += len(rows) - len(np.unique(row * count + rows[:, 1]))
        if repeated:
            notes.append(f"{counted(repeated, 'reading')} replaced by a later one of the same time")
        if readings <= 0.6 * samples * len(series):
            notes.append("the sensors report at different times; --interval puts them on one grid")

        def tables() -> Iterator[tuple[Floats, Floats]]:
            for rows in sorter.tables():
                yield from long.to_samples(rows, channel_of, len(series))

        units = {name: unit[:40] for name, (_, unit) in series.items()}
        return self._recording(units, samples, tables, columns, time, [fact], notes)

    def _recording(
        self,
        units: dict[str, str],
        samples: int,
        tables: _Tables,
        columns: Columns,
        time: TimeColumns | None,
        order: list[str],
        notes: list[str],
    ) -> Recording:
        if not samples:
            raise FileError("it has no rows with a readable time and numbers")
        table = self._table
        channels = list(units)
        timing = ["no time column, so samples count as evenly spaced"]
        if time:
            timing = [f"time from {listed([self._names[i] for i in time.columns], 6)}", time.how]
            timing += [f"taken as {self._zone.name}" if self._zone.used else "", *order]
        size = f"{counted(samples, 'sample')} of {counted(len(channels), 'channel')}"
        lines = [
            ", ".join(table.source.facts + columns.facts + table.header.facts),
            ", ".join(filter(None, timing)),
            f"{size}: {listed(channels)}",
            *table.source.notes,
            *table.notes(),
            *notes,
        ]
        given = {name: unit for name, unit in units.items() if unit}
        return Recording(channels, given, samples, time is not None, lines, tables)


def _unreadable(t: Floats, chunk: Chunk, time: TimeColumns) -> Bools:
    """The rows whose time is something else than a time or a blank."""
    bad = np.isnan(t)
    for row in np.flatnonzero(bad).tolist():
        bad[row] = not all(cells.is_missing(chunk.columns[i][row]) for i in time.columns)
    return bad


def _tally(tally: Tally, lines: Sequence[int] | Floats) -> None:
    if len(lines):
        tally.add(int(lines[0]), count=len(lines))
