"""The order in which to give a table's rows, when their times go back here and there."""

from dataclasses import dataclass

import numpy as np

from topostream.arrays import Floats, Ints

# Steps may be this much longer than the usual one without being a gap.
_JITTER = 1.5
# Rows are shuffled, not written by a clock that was set back, if this share of steps go back.
_SHUFFLED = 0.1


@dataclass(frozen=True)
class Order:
    """Each field holds indices of rows."""

    #: The rows to give, in order.
    rows: Ints
    #: Those that came after a row that they now precede.
    late: Ints
    #: Those left out, as copies of an earlier row.
    copies: Ints
    #: Those at which the clock was set back.
    turns: Ints


def put_in_order(t: Floats, digests: Ints) -> Order:
    """Sort rows that were written late into the gaps that they fill.

    Rows that go over times already covered, as when summer time ends, stay where they are: sorting
    would shuffle two stretches together. A row with no time follows the one before it.
    `digests` are equal for rows with the same readings.

    >>> t = np.array([0, 1, 4, 2, 5, 3, 6, 7, 8, 7, 8, 9.0])
    >>> t[put_in_order(t, np.arange(12)).rows].tolist()
    [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 7.0, 8.0, 9.0]
    """
    timed = np.flatnonzero(~np.isnan(t))
    copies = timed[_copies(t[timed], digests[timed])]
    timed = np.setdiff1d(timed, copies, assume_unique=True)
    turns = timed[_turns(t[timed])]
    rows = np.setdiff1d(np.arange(len(t)), copies, assume_unique=True)
    leader = timed[np.maximum(np.searchsorted(timed, rows, "right") - 1, 0)]
    rows = rows[np.lexsort((t[leader], np.searchsorted(turns, rows, "right")))]
    late = rows[rows > np.minimum.accumulate(rows[::-1])[::-1]]
    return Order(rows, np.sort(late), copies, turns)


def _copies(t: Floats, digests: Ints) -> Ints:
    """Rows sent or exported twice. A few that are equal by chance are no copies."""
    by_time = np.lexsort((digests, t))
    same_time = np.diff(t[by_time]) == 0
    same = same_time & (np.diff(digests[by_time]) == 0)
    apart = np.abs(np.diff(by_time)) > 1
    if 2 * np.sum(same & apart) <= np.sum(same_time & apart):
        return by_time[:0]
    return np.sort(by_time[1:][same & apart])


def _turns(t: Floats) -> Ints:
    steps = np.diff(t)
    backs = np.flatnonzero(steps < 0) + 1
    if not (steps > 0).any() or len(backs) > max(_SHUFFLED * len(t), 5):
        return backs[:0]
    usual = np.quantile(steps[steps > 0], 0.25)
    edges = [0, *backs.tolist(), len(t)]
    found = []
    for start, back, stop in zip(edges, edges[1:], edges[2:], strict=False):
        before = t[start:back]
        again = t[back : back + np.searchsorted(t[back:stop], before[-1], "right")]
        following = np.searchsorted(before, again)
        gaps = before[following] - before[np.maximum(following - 1, 0)]
        repeated = before[following] == again
        covered = repeated | ((following > 0) & (gaps <= _JITTER * usual))
        if len(again) > 1 and 2 * covered.sum() > len(again):
            found.append(back)
    return np.array(found, np.int64)
