"""Stored cycles as the API gives them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from topostream.arrays import Floats, Floats32, Ints, nullable
from topostream.maps.cmds.cycle_store import CycleStore
from topostream.maps.cmds.nominal_cycle import WHOLE, compare, weighted_mean
from topostream.preprocessing.scaling import Scaler
from topostream.schema.views import Curve, CycleDetail, CycleSignal

# A channel that hardly varies between cycles is measured against this, in standard deviations.
_LEAST_SPREAD = 0.01


class CycleReport:
    """Compares the stored cycles in a range of times with their nominal cycle.

    Parameters
    ----------
    store : The cycles.
    scaler : Standardises their readings.
    heights : Gives the map's y, (n,), for (n, channels) scaled rows and their (n,) phases.
    times : The range, in epoch seconds; None leaves an end open. Cycles without times are
        always in range.
    phases : Cycles are compared over the bins that this range touches. It may wrap round.
    """

    def __init__(
        self,
        store: CycleStore,
        scaler: Scaler,
        heights: Callable[[Floats32, Floats], Floats],
        times: tuple[float | None, float | None],
        phases: tuple[float, float],
    ) -> None:
        self._store = store
        self._scaler = scaler
        self._heights = heights
        self._headers = store.headers()
        early = self._headers["end"] < (-np.inf if times[0] is None else times[0])
        late = self._headers["start"] > (np.inf if times[1] is None else times[1])
        self._positions = np.flatnonzero(~early & ~late)
        edges = np.arange(store.bins + 1) / store.bins
        after = edges[1:] > phases[0] + 1e-9
        before = edges[:-1] < phases[1] - 1e-9
        self._within = after & before if phases[0] <= phases[1] else after | before

    def curves(self, latest: int = 0) -> dict[str, Any]:
        """`phases`, `nominal` and `curves`, of all the cycles or only the `latest` few."""
        positions = self._positions[-latest:]
        headers = self._headers[positions]
        heights = self._read(positions)[1]
        comparison = compare(heights, self._within)
        whole = (~np.isnan(heights)).mean(axis=1) >= WHOLE
        columns = {
            **{name: headers[name].tolist() for name in ("cycle", "first_seq", "last_seq")},
            "start": nullable(headers["start"]),
            "end": nullable(headers["end"]),
            "complete": (whole & (positions < len(self._store) - 1)).tolist(),
            "values": nullable(heights, 4),
            "outlierness": nullable(comparison.outlierness, 4),
            "deviation": nullable(comparison.deviations, 4),
        }
        rows = zip(*columns.values(), strict=True)
        return {
            "phases": self._store.phases.tolist(),
            "nominal": nullable(comparison.nominal, 4),
            "curves": [Curve(**dict(zip(columns, row, strict=True))) for row in rows],
        }

    def detail(self, number: int, names: Sequence[str]) -> CycleDetail | None:
        """Each channel's nominal cycle is weighted as the nominal curve is."""
        found = np.flatnonzero(self._headers["cycle"] == number)[-1:]
        if not len(found):
            return None
        scaled, heights = self._read(self._positions)
        weights = compare(heights, self._within).weights
        usual = weighted_mean(scaled, weights)
        spread = np.sqrt(weighted_mean((scaled - usual) ** 2, weights))
        observed = self._store.readings(found)[0]
        distance = weighted_mean(np.abs(self._scaler.scaled(observed) - usual), self._within)
        deviation = distance / np.maximum(weighted_mean(spread, self._within), _LEAST_SPREAD)
        columns = (observed, self._scaler.readings(usual), spread * self._scaler.scale, deviation)
        rows = zip(names, *(nullable(column.T) for column in columns), strict=True)
        fields = ("name", "observed", "nominal", "spread", "deviation")
        start, end = (nullable(self._headers[name][found])[0] for name in ("start", "end"))
        channels = [CycleSignal(**dict(zip(fields, row, strict=True))) for row in rows]
        phases = self._store.phases.tolist()
        return CycleDetail(cycle=number, start=start, end=end, phases=phases, channels=channels)

    def _read(self, positions: Ints) -> tuple[Floats32, Floats]:
        """(cycles, bins, channels) scaled readings, and (cycles, bins) of W."""
        readings = self._store.readings(positions)
        scaled = self._scaler.scaled(readings.reshape(-1, readings.shape[2]))
        heights = self._heights(scaled, np.tile(self._store.phases, len(positions)))
        return scaled.reshape(readings.shape), heights.reshape(readings.shape[:2])
