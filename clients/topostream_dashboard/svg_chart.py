"""A small chart as inline SVG, which takes the width of its page while its text keeps its size."""

import math
from collections.abc import Sequence
from html import escape

import numpy as np

from topostream.arrays import Array

_WIDTH = 1000
_HEIGHT = 120
_LARGEST = 1e300


class Chart:
    """Marks are drawn in the order they are added, each with a class for the page to style.

    Parameters
    ----------
    x : (n,) rising places along the chart.
    extents : Values that must all be in view.
    shaded : The first and last place of a stretch to shade.
    """

    def __init__(self, x: Array, extents: Sequence[Array], shaded: tuple[float, float]) -> None:
        domain = [x[0], max(x[-1], x[0] + 1)]
        self._x = np.interp(x, domain, [0, _WIDTH])
        values = np.concatenate(extents).clip(-_LARGEST, _LARGEST)
        known = values[~np.isnan(values)].tolist() or [0.0]
        room = max((max(known) - min(known)) * 0.06, abs(known[0]) * 1e-9)
        room = room if room > 1e-300 else 1.0
        self._low = min(known) - room
        self._high = max(known) + room
        left, right = np.interp(shaded, domain, [0, _WIDTH])
        size = f'width="{max(2, right - left):.1f}" height="{_HEIGHT}"'
        self._marks = [f'<rect class="incident" x="{left:.1f}" {size}/>']

    def line(self, kind: str, values: Array) -> None:
        runs = _runs(~np.isnan(values))
        self._add(kind, [self._path(rows, values[rows]) for rows in runs])

    def area(self, kind: str, low: Array, high: Array) -> None:
        """The space between two lines, which is a line where they are equal."""
        outlines = [
            self._path(np.concatenate([rows, rows[::-1]]), np.append(high[rows], low[rows][::-1]))
            for rows in _runs(~np.isnan(low) & ~np.isnan(high))
        ]
        self._add(kind, outlines)

    def figure(self, title: str, unit: str, ends: tuple[str, str]) -> str:
        """The chart under its title, with `ends` as the labels of its horizontal axis."""
        rough = (self._high - self._low) / 4
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * size for size in (1, 2, 5, 10) if power * size >= rough)
        ticks = np.arange(math.ceil(self._low / step), math.floor(self._high / step) + 1) * step
        grid = "".join(
            f'<line class="grid" x2="100%" y1="{y:.1f}" y2="{y:.1f}"/>'
            f'<text x="-6" y="{y + 4:.1f}" text-anchor="end">{tick:.10g}</text>'
            for tick, y in zip(ticks, self._y(ticks), strict=True)
        )
        return (
            f"<figure><h3>{escape(title)} <span>{escape(unit)}</span></h3><div class=plot>"
            f'<svg width="100%" height="{_HEIGHT}" role="img" aria-label="{escape(title)}">{grid}'
            f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" preserveAspectRatio="none">'
            f"{''.join(self._marks)}</svg>"
            f'<text y="{_HEIGHT + 15}">{escape(ends[0])}</text>'
            f'<text x="100%" y="{_HEIGHT + 15}" text-anchor="end">{escape(ends[1])}</text>'
            "</svg></div></figure>"
        )

    def _y(self, values: Array) -> Array:
        shares = (values.clip(self._low, self._high) - self._low) / (self._high - self._low)
        places: Array = _HEIGHT * (1 - shares)
        return places

    def _path(self, rows: Array, values: Array) -> str:
        places = zip(self._x[rows].tolist(), self._y(values).tolist(), strict=True)
        return "M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in places)

    def _add(self, kind: str, paths: Sequence[str]) -> None:
        self._marks.append(f'<path class="{kind}" d="{"".join(paths)}"/>')


def _runs(known: Array) -> list[Array]:
    rows = np.flatnonzero(known)
    return [run for run in np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(run)]
