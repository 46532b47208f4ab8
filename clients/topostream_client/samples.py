"""Dicts, arrays and data frames, turned into blocks of numbers."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain, islice
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from topostream.arrays import Floats, Ints
from topostream.schema.times import as_seconds, to_seconds

_TIME_COLUMNS = ("t", "time", "timestamp", "datetime", "date")
_DICTS_AT_ONCE = 1000


@dataclass(frozen=True)
class Rejected:
    """A sample that was not stored. `index` counts the samples given to one writer, from 0."""

    index: int
    reason: str


@dataclass(frozen=True)
class Block:
    """Samples that are sent as one message.

    Parameters
    ----------
    channels : The names of the columns of `values`.
    values : (n, channels) readings, NaN if missing.
    t : (n,) epoch seconds, NaN for no time.
    index : (n,) each sample's `Rejected.index`.
    """

    channels: tuple[str, ...]
    values: Floats
    t: Floats
    index: Ints

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> "Block":
        return Block(self.channels, self.values[rows], self.t[rows], self.index[rows])

    @classmethod
    def join(cls, blocks: Sequence["Block"]) -> "Block":
        """One block with every channel that any of `blocks` has."""
        channels = tuple(dict.fromkeys(chain.from_iterable(b.channels for b in blocks)))
        column = {name: i for i, name in enumerate(channels)}
        values = np.full((sum(map(len, blocks)), len(channels)), np.nan)
        row = 0
        for block in blocks:
            values[row : row + len(block), [column[name] for name in block.channels]] = block.values
            row += len(block)
        t = np.concatenate([block.t for block in blocks])
        return cls(channels, values, t, np.concatenate([block.index for block in blocks]))


def to_blocks(
    samples: Any, channels: Iterable[str] | None, t: ArrayLike | None, first: int = 0
) -> Iterator[Block | Rejected]:
    """Copy `samples`, numbered from `first`, into blocks, and say which are unfit to send."""
    if hasattr(samples, "iloc"):
        yield from _from_frame(samples, channels, t, first)
    elif channels is not None:
        yield from _from_table(samples, channels, t, first)
    elif isinstance(samples, np.ndarray):
        raise ValueError("an array of samples needs channels=[...] to name its columns")
    elif t is not None:
        raise ValueError('t= goes with an array or a data frame; a dict has its own "t"')
    elif isinstance(samples, str | bytes) or not isinstance(samples, Iterable):
        raise TypeError(f"expected dicts, an array or a data frame, got {type(samples).__name__}")
    elif isinstance(samples, Mapping) and isinstance(samples.get("rows"), list):
        yield from _from_table(
            samples["rows"], samples.get("channels", ()), samples.get("t"), first
        )
    else:
        numbered = enumerate([samples] if isinstance(samples, Mapping) else samples, first)
        while some := list(islice(numbered, _DICTS_AT_ONCE)):
            yield from _from_dicts(some)


def _from_dicts(samples: list[tuple[int, Any]]) -> Iterator[Block | Rejected]:
    rows = []
    times = []
    indexes = []
    for index, sample in samples:
        try:
            if not isinstance(sample, Mapping):
                raise ValueError(f"expected a dict, got {type(sample).__name__}")
            row = {str(name): _number(name, v) for name, v in sample.items() if name != "t"}
            if not row:
                raise ValueError("the sample has no channels")
            times.append(_time(sample.get("t")))
        except ValueError as error:
            yield Rejected(index, str(error))
            continue
        rows.append(row)
        indexes.append(index)
    if rows:
        channels = tuple(dict.fromkeys(chain.from_iterable(rows)))
        values = np.array([[row.get(name, math.nan) for name in channels] for row in rows])
        yield Block(channels, values, np.array(times), np.array(indexes))


def _from_table(
    table: Any, channels: Iterable[str], t: Any, first: int
) -> Iterator[Block | Rejected]:
    names = (channels,) if isinstance(channels, str) else tuple(map(str, channels))
    if not names or len(set(names)) < len(names):
        raise ValueError("expected one or more channels, each with a name of its own")
    cells = np.asarray(table, None if isinstance(table, np.ndarray) else object)
    if cells.ndim == 1 and (len(names) == 1 or len(cells) in (0, len(names))):
        cells = cells.reshape(-1, len(names))
    if cells.ndim != 2 or cells.shape[1] != len(names):
        raise ValueError(f"expected rows of {len(names)} values, got the shape {cells.shape}")
    times = np.full(len(cells), np.nan) if t is None else as_seconds(np.atleast_1d(t))
    if times.shape != (len(cells),):
        raise ValueError(f"expected {len(cells)} times, got {times.size}")
    fit = np.ones(len(cells), bool)
    values = np.empty(cells.shape)
    if cells.dtype.kind in "biuf":
        values[:] = np.ma.filled(table.astype(float), np.nan) if np.ma.is_masked(table) else cells
    else:
        for i, row in enumerate(cells.tolist()):
            try:
                values[i] = list(map(_number, names, row))
            except ValueError as error:
                fit[i] = False
                yield Rejected(first + i, str(error))
    if fit.any():
        yield Block(names, values[fit], times[fit], first + np.flatnonzero(fit))


def _from_frame(
    frame: Any, channels: Iterable[str] | None, t: Any, first: int
) -> Iterator[Block | Rejected]:
    """Time is `t`, a datetime index, a column named as a time, or the first datetime column."""
    if frame.ndim == 1:
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if t is None and frame.index.dtype.kind == "M":
        t = frame.index
    elif t is None:
        named = [
            name for name in frame if str(name) == "t" or str(name).lower() in _TIME_COLUMNS[1:]
        ]
        dated = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
        t = next(iter(dated + named), None)
        if t is None and frame.index.name in _TIME_COLUMNS:
            t = frame.index
    if isinstance(t, str) and t in frame:
        time_column = t
        t = frame[time_column]
        frame = frame.drop(columns=time_column)
    if channels is not None:
        frame = frame[[channels] if isinstance(channels, str) else list(channels)]
    text = [str(name) for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]
    if text and channels is None:
        raise ValueError(f"{', '.join(text)}: not numeric; name the columns with channels=[...]")
    if getattr(getattr(t, "dtype", None), "tz", None):
        t = t.array.tz_convert("UTC").tz_localize(None)
    table = frame.to_numpy(object if text else np.float64, na_value=np.nan)
    yield from _from_table(table, frame.columns, t, first)


def _number(name: object, value: object) -> float:
    if type(value) is float:
        return value
    if value is None:
        return math.nan
    if not isinstance(value, Real | Decimal | np.bool_):
        raise ValueError(f"{name}: expected a number, got {repr(value)[:40]}")
    try:
        return float(value)
    except OverflowError:
        raise ValueError(f"{name}: the number is too large") from None


def _time(t: object) -> float:
    return float(as_seconds([t])[0]) if isinstance(t, np.datetime64) else to_seconds(t)
