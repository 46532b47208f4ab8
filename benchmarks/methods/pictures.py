"""Figures with one look."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from topostream.arrays import Array
from topostream.schema.views import Surface


@contextmanager
def panels(path: Path, titles: list[str], rows: int = 1) -> Iterator[np.ndarray]:
    """Titled axes without ticks, saved to `path` afterwards."""
    columns = len(titles) // rows
    figure = Figure(figsize=(3.2 * columns, 3.1 * rows), layout="constrained")
    axes = np.ravel(figure.subplots(rows, columns))
    for each, title in zip(axes, titles, strict=True):
        each.set_title(title, fontsize=10)
        each.set(xticks=[], yticks=[])
    yield axes
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=80)


def discs(panel: Axes, surface: Surface, places: Array, sizes: Array, colours: Array) -> None:
    """Distributions over their uncertainty surface."""
    shade = np.sqrt(surface.density)
    panel.contourf(surface.x, surface.y, shade, np.linspace(0.05, 1, 8) * shade.max(), cmap="Greys")
    panel.collections[-1].set_alpha(0.45)
    panel.scatter(*places.T, s=sizes, c=colours, linewidths=0.3, edgecolors="white")
