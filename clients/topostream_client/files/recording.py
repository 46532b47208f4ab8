"""A file read to its end, checked, and ready to give its samples in order."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from topostream.arrays import Floats
from topostream.schema.channel_info import ChannelInfo, ChannelLookup
from topostream_client.files.layouts import Layout, Reading, Tables
from topostream_client.files.options import FileError, ReadOptions, counted, listed, quoted
from topostream_client.files.source import open_source
from topostream_client.files.table import Table
from topostream_client.files.units import differ_in_size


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
    #: How the file was read, a line each: its format, its times, its size, then anything amiss.
    notes: list[str]
    _tables: Tables
    #: What each of the file's columns was taken for, such as "time", "readings" or "text".
    columns: dict[str, str] = field(default_factory=dict)
    #: Whether the sensors report at different times, so that the stream needs an interval.
    staggered: bool = False

    def new_units(self, *channel_infos: dict[str, Any]) -> dict[str, dict[str, str]]:
        """`channel_info` for the units, but for channels to which any of these gives one."""
        lookups = list(map(_unit_lookup, channel_infos))
        return {
            name: {"unit": unit}
            for name, unit in self.units.items()
            if not any(lookup(name).unit for lookup in lookups)
        }

    def unit_conflicts(self, channel_info: dict[str, Any]) -> list[str]:
        """A note for each channel that a stream has in another multiple, such as kW for W."""
        lookup = _unit_lookup(channel_info)
        return [
            f"{quoted(name)} is in {unit} here, but the stream has it in {known}"
            for name, unit in self.units.items()
            if (known := lookup(name).unit) and differ_in_size(unit, known)
        ][:10]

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
    path: str | Path | IO[bytes],
    options: ReadOptions | None = None,
    progress: Callable[[float], object] = lambda done: None,
    most_bytes: int | None = None,
) -> Iterator[Recording]:
    """Read a path, a seekable file, or standard input for `-`. Any fault raises `FileError` here.

    Its numbers wait in a temporary file until the block ends. `progress` hears from 0 to 1.
    A file that unpacks to over `most_bytes` raises `TooLargeError`.
    """
    options = options or ReadOptions()
    with ExitStack() as stack:
        try:
            table = Table(open_source(path, options, stack, most_bytes), options.header, most_bytes)
            layout = Reading(table, options, stack, progress).run()
            if table.widen():
                layout = Reading(table, options, stack, progress).run()
        except OSError as error:
            raise FileError(error.strerror or str(error)) from None
        yield _recording(table, layout)


def _unit_lookup(channel_info: dict[str, Any]) -> ChannelLookup:
    return ChannelLookup(
        {name: ChannelInfo(unit=keys.get("unit")) for name, keys in channel_info.items()}
    )


def _recording(table: Table, layout: Layout) -> Recording:
    if not layout.samples:
        raise FileError("it has no rows with a readable time and numbers")
    channels = list(layout.units)
    size = f"{counted(layout.samples, 'sample')} of {counted(len(channels), 'channel')}"
    notes = [
        ", ".join(table.source.facts + layout.facts + table.header.facts),
        ", ".join(filter(None, layout.timing))
        or "no time column, so samples count as evenly spaced",
        f"{size}: {listed(channels)}",
        *table.source.notes,
        *table.notes(),
        *layout.notes,
    ]
    return Recording(
        channels,
        {name: unit[:40] for name, unit in layout.units.items() if unit},
        layout.samples,
        bool(layout.timing),
        notes,
        layout.tables,
        {name: layout.roles.get(i, "ignored") for i, name in enumerate(table.header.names)},
        layout.staggered,
    )
