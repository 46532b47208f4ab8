"""Which sensor each row of a long table is from, when several columns may have a say."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from topostream.arrays import Floats, Ints
from topostream_client.files.long import MOST_CHANNELS, Labels
from topostream_client.files.options import FileError
from topostream_client.files.rows import Chunk

_MOST_KEYS = 5 * MOST_CHANNELS
#: Gives (time, key) rows in order of time, with each time in one table.
Timeline = Callable[[], Iterable[Floats]]


class Sensors:
    """Numbers each combination of labels, and in the end names the sensors by as few as will do.

    The head of a file that is sorted by sensor shows one sensor only, so this waits for its end.

    Parameters
    ----------
    labels : The columns that may tell sensors apart.
    """

    def __init__(self, labels: Labels) -> None:
        self._labels = labels
        self._columns = sorted([*labels.certain, *labels.likely, *labels.possible])
        self._given_up: set[int] = set()
        self._keys: dict[tuple[str, ...], int] = {}
        #: The columns that the names are made of, once `settle` has run.
        self.used = list(self._columns)

    def number(self, chunk: Chunk) -> Ints:
        blank = [""] * len(chunk.lines)
        columns = (blank if i in self._given_up else chunk.columns[i] for i in self._columns)
        keys = zip(*(map(str.strip, column) for column in columns), strict=True)
        numbers = np.array([self._keys.setdefault(key, len(self._keys)) for key in keys])
        if len(self._keys) > _MOST_KEYS * (1 + len(self._given_up)):
            # Free text, such as a message, names no sensor.
            spare = [i for i in self._labels.possible if i not in self._given_up]
            if not spare:
                raise _too_many()
            self._given_up.add(max(spare, key=lambda i: len(self._grouped([i])[0])))
        return numbers

    def settle(self, timeline: Timeline) -> tuple[list[str], Ints]:
        """The sensors' names, and which sensor each number is."""
        for column in [*reversed(self._labels.possible), *reversed(self._labels.likely)]:
            fewer = [i for i in self.used if i != column]
            names, coarse = self._grouped(fewer)
            finer, fine = self._grouped(self.used)
            idle = column in self._given_up or len(names) == len(finer)
            if idle or (column in self._labels.possible and not _overlap(timeline, coarse, fine)):
                self.used = fewer
        names, merged = self._grouped(self.used)
        if len(names) > MOST_CHANNELS:
            raise _too_many()
        return names, merged

    def _grouped(self, columns: Sequence[int]) -> tuple[list[str], Ints]:
        places = [self._columns.index(i) for i in columns]
        names: dict[str, int] = {}
        each = (" ".join(filter(None, (key[i] for i in places))) for key in self._keys)
        groups = [names.setdefault(name, len(names)) for name in each]
        return list(names), np.array(groups, np.int64)


def _overlap(timeline: Timeline, coarse: Ints, fine: Ints) -> bool:
    """Whether the finer groups report at the same times, so that merging them loses readings."""
    rows = np.zeros(fine.max() + 1, np.int64)
    lost = 0
    for table in timeline():
        keys = table[:, 1].astype(np.int64)
        rows += np.bincount(fine[keys], minlength=len(rows))
        apart, together = _distinct(table[:, 0], fine[keys], coarse[keys])
        lost += apart - together
    largest: Counter[int] = Counter()
    for group, count in zip(coarse.tolist(), rows[fine].tolist(), strict=True):
        largest[group] = max(largest[group], count)
    return bool(lost > 2 and 2 * lost > rows.sum() - largest.total())


def _distinct(t: Floats, *groupings: Ints) -> Iterator[int]:
    moments = np.unique(t, return_inverse=True)[1]
    for groups in groupings:
        yield len(np.unique(moments * (groups.max(initial=0) + 1) + groups))


def _too_many() -> FileError:
    return FileError(f"it names over {MOST_CHANNELS:,} sensors; check --sensor")
