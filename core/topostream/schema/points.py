"""Points: each sample's score, explanation and places, as columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any

import numpy as np

from topostream.arrays import Array, nullable
from topostream.schema.incidents import Incident

# How many channels each point's explanation names.
BLAMED = 3
_RECORD_FIELDS = ("seq", "t", "score", "outlier", "missing")
# A point's `downtime`, by the number in its record's `off`.
DOWNTIMES = (None, "off", "maintenance", "restart")
RUNNING, OFF, MAINTENANCE, RESTART = range(4)
_BLAME_FIELDS = ("channel", "share", "observed", "expected")


@dataclass(frozen=True)
class Columns:
    """The names along each axis of a `Points` array.

    Parameters
    ----------
    channels : The stream's channels. New ones are only ever added at the end.
    maps : The maps that each point has a place on.
    parts : The signals that make up the score.
    """

    channels: tuple[str, ...]
    maps: tuple[str, ...]
    parts: tuple[str, ...]

    @cached_property
    def map_fields(self) -> list[tuple[str, str, str]]:
        return [(f"{name}_x", f"{name}_y", f"{name}_layout") for name in self.maps]

    @cached_property
    def fields(self) -> tuple[str, ...]:
        places = chain.from_iterable(self.map_fields)
        return (*_RECORD_FIELDS, *_BLAME_FIELDS, *places, "mode", "downtime")


@lru_cache(maxsize=256)
def _blank(channels: int, maps: int, parts: int) -> Array:
    record = np.zeros(
        1,
        [
            ("seq", "<i8"),
            ("t", "<f8"),
            ("score", "<f8"),
            ("values", "<f8", (channels,)),
            ("expected", "<f8", (channels,)),
            ("places", "<f4", (maps, 2)),
            ("layouts", "<i4", (maps,)),
            ("parts", "<f4", (parts,)),
            ("shares", "<f4", (BLAMED,)),
            ("blamed", "<i2", (BLAMED,)),
            ("missing", "<i2"),
            ("outlier", "?"),
            ("off", "u1"),
            ("mode", "<i2"),
        ],
    )
    for name in ("t", "score", "values", "expected", "places", "parts", "shares"):
        record[name] = np.nan
    record["blamed"] = -1
    return record


class Points:
    """The results for n samples, with an (n,) array for each field as an attribute.

    `points.score`, `points.oving_x` and the other `fields` have NaN (0 for a layout or a mode,
    None for text) where JSON has null. `incidents` are those these samples opened, changed or
    closed.

    Parameters
    ----------
    columns : The names of the channels, maps and parts of the score.
    records : (n,) structured array of `Points.dtype(columns)`. Besides the scalar fields, it has
        `values` and `expected` (n, channels), `places` (n, maps, 2), `layouts` (n, maps), `parts`
        (n, parts), and `blamed` and `shares` (n, 3): the indices of the channels most to blame,
        -1 for none, and their shares. `off` is the position of `downtime` in `DOWNTIMES`.
    """

    def __init__(self, columns: Columns, records: Array) -> None:
        self.columns = columns
        self.records = records
        self.incidents: list[Incident] = []

    @staticmethod
    def dtype(columns: Columns) -> np.dtype:
        return _blank(len(columns.channels), len(columns.maps), len(columns.parts)).dtype

    @classmethod
    def blank(cls, columns: Columns, n: int) -> "Points":
        blank = _blank(len(columns.channels), len(columns.maps), len(columns.parts))
        return cls(columns, np.frombuffer(bytearray(blank.tobytes()) * n, blank.dtype))

    @classmethod
    def conformed(cls, columns: Columns, records: Array) -> "Points":
        """Points from `records` that may have other fields than this release's."""
        if records.dtype == cls.dtype(columns):
            return cls(columns, records)
        # A field that was not stored stays blank, as does the rest of one that has since grown.
        points = cls.blank(columns, len(records))
        for name in set(points.records.dtype.names or ()) & set(records.dtype.names or ()):
            source = records[name]
            target = points.records[name]
            common = tuple(map(slice, np.minimum(source.shape, target.shape)))
            target[common] = source[common]
        return points

    @classmethod
    def join(cls, runs: Sequence["Points"]) -> "Points":
        """One run with every column that any of `runs` has."""
        if len(runs) == 1:
            return runs[0]
        columns = Columns(
            max((run.columns.channels for run in runs), key=len, default=()),
            tuple(dict.fromkeys(name for run in runs for name in run.columns.maps)),
            tuple(dict.fromkeys(name for run in runs for name in run.columns.parts)),
        )
        data = bytearray().join(run.widened(columns).records.tobytes() for run in runs)
        return cls(columns, np.frombuffer(data, cls.dtype(columns)))

    def widened(self, columns: Columns) -> "Points":
        """These points under `columns`, which must include all of their own."""
        if columns == self.columns:
            return self
        wide = Points.blank(columns, len(self))
        channels = slice(len(self.columns.channels))
        maps = [columns.maps.index(name) for name in self.columns.maps]
        parts = [columns.parts.index(name) for name in self.columns.parts]
        where: dict[str, Any] = {"values": channels, "expected": channels, "parts": parts}
        where |= {"places": maps, "layouts": maps}
        for name in self.records.dtype.names or ():
            if name in where:
                wide.records[name][:, where[name]] = self.records[name]
            else:
                wide.records[name] = self.records[name]
        return wide

    def unplaced(self, channels: tuple[str, ...], maps: tuple[str, ...]) -> "Points":
        """A copy under a stream's present `channels`, with empty places on `maps`."""
        copy = Points.blank(Columns(channels, maps, self.columns.parts), len(self))
        old = Points.join([self, copy[:0]]).records
        for field in set(old.dtype.names or ()) - {"places", "layouts"}:
            copy.records[field] = old[field]
        return copy

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, rows: slice | Array) -> "Points":
        return Points(self.columns, self.records[rows])

    def __repr__(self) -> str:
        return f"<{len(self)} points: {', '.join(self.fields)}>"

    @property
    def fields(self) -> tuple[str, ...]:
        return self.columns.fields

    def __getattr__(self, field: str) -> Array:
        if field.startswith("_") or field in ("columns", "records"):
            raise AttributeError(field)
        if field in _RECORD_FIELDS or field in ("mode", "off"):
            return self.records[field]
        if field == "downtime":
            return np.array(DOWNTIMES, object).take(self.records["off"])
        if field in _BLAME_FIELDS:
            return self._blame_column(field)
        if field not in self.fields:
            raise AttributeError(f"points have {', '.join(self.fields)}, but no {field!r}")
        name, _, axis = field.rpartition("_")
        index = self.columns.maps.index(name)
        if axis == "layout":
            return self.records["layouts"][:, index]
        return self.records["places"][:, index, "xy".index(axis)].astype(np.float64)

    def _blame_column(self, field: str) -> Array:
        rows = np.flatnonzero(self.records["outlier"] & (self.records["blamed"][:, 0] >= 0))
        channel = self.records["blamed"][rows, 0]
        if field == "channel":
            names = np.full(len(self), None, object)
            names[rows] = [self.columns.channels[index] for index in channel]
            return names
        column = np.full(len(self), np.nan)
        if field == "share":
            column[rows] = self.records["shares"][rows, 0]
        else:
            column[rows] = self.records["values" if field == "observed" else field][rows, channel]
        return column

    def rows(self, explain: bool = False) -> list[dict[str, Any]]:
        """One flat dict per point, with None for null. `explain` adds the nested explanation."""
        records = self.records
        rows: list[dict[str, Any]] = []
        keys = self.columns.map_fields
        empty = dict.fromkeys(self.fields)
        plain = ("seq", "t", "score", "outlier", "missing", "mode", "off", "places", "layouts")
        for seq, t, score, outlier, missing, mode, off, places, layouts in zip(
            *[records[field].tolist() for field in plain], strict=True
        ):
            row = empty.copy()
            row["seq"] = seq
            row["outlier"] = outlier
            row["missing"] = missing
            row["mode"] = mode or None
            row["downtime"] = DOWNTIMES[off]
            row["t"] = t if t == t else None
            row["score"] = score if score == score else None
            for (x_key, y_key, layout_key), (x, y), layout in zip(
                keys, places, layouts, strict=True
            ):
                row[x_key] = x if x == x else None
                row[y_key] = y if y == y else None
                row[layout_key] = layout or None
            if outlier:
                self._blame(row, len(rows))
            rows.append(row)
        if explain:
            for row, record in zip(rows, self.records, strict=True):
                row.update(self._explanation(record))
        return rows

    def _blame(self, row: dict[str, Any], index: int) -> None:
        """As `_blame_column`, for one point."""
        records = self.records
        if (channel := records["blamed"].item(index, 0)) >= 0:
            row["channel"] = self.columns.channels[channel]
            for key, field, at in (
                ("share", "shares", 0),
                ("observed", "values", channel),
                ("expected", "expected", channel),
            ):
                value = records[field].item(index, at)
                row[key] = value if value == value else None

    def _explanation(self, record: Any) -> dict[str, Any]:
        names = self.columns.channels
        values = nullable(record["values"])
        expected = nullable(record["expected"])
        blamed = zip(record["blamed"].tolist(), record["shares"].tolist(), strict=True)
        return {
            "channels": [
                {"name": names[i], "share": share, "observed": values[i], "expected": expected[i]}
                for i, share in blamed
                if i >= 0
            ],
            "parts": dict(zip(self.columns.parts, nullable(record["parts"]), strict=True)),
            "values": dict(zip(names, values, strict=True)),
        }
