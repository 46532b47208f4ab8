"""One self-contained HTML file about a recording, drawn by the dashboard's own code."""

import heapq
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import orjson

from topostream.arrays import Array
from topostream.schema.incidents import Incident
from topostream.schema.points import DOWNTIMES, Points
from topostream_dashboard import bundle
from topostream_dashboard.spool import Spool

if TYPE_CHECKING:
    from topostream.model.monitor import Monitor

# These keep the file to a few megabytes.
_MAX_POINTS = 20_000
_MAX_READINGS = 600_000
_MAX_CYCLE_READINGS = 400_000
_MAX_INCIDENTS = 1000
# The worst incidents keep every sample around their peak.
_DETAILED = 20


class Report:
    """Give `add` every batch of a Monitor's points, in order, then `write` the file.

    The points wait in a temporary file, so memory does not grow with the recording.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self._spool = Spool()
        self._incidents: dict[int, Incident] = {}
        self._incident_count = 0
        self._newest_incident = 0
        self._outliers = 0

    def add(self, points: Points) -> None:
        self._spool.add(points)
        self._outliers += int(points.outlier.sum())
        for incident in points.incidents:
            self._incident_count += incident.id > self._newest_incident
            self._newest_incident = max(self._newest_incident, incident.id)
            self._incidents[incident.id] = incident
        if len(self._incidents) > 2 * _MAX_INCIDENTS:
            self._incidents = {worst.id: worst for worst in self._worst(_MAX_INCIDENTS)}

    def write(self, path: str | Path, monitor: "Monitor") -> None:
        """Write the report, with every point placed on `monitor`'s final maps."""
        if not self._spool.count:
            raise ValueError("a report needs at least one sample")
        listed = {each.id: each for each in self._worst(_MAX_INCIDENTS) + monitor.incidents}
        incidents = [listed[id_] for id_ in sorted(listed, reverse=True)]
        recording = {
            "stream": self._stream(monitor),
            "totals": {"incidents": self._incident_count, "outliers": self._outliers},
            "incidents": incidents,
            "maps": [monitor.view(name) for name in monitor.settings.map_names],
            **self._history(monitor),
            **_cycles(monitor),
        }
        data = orjson.dumps(recording, lambda model: model.model_dump(), orjson.OPT_SERIALIZE_NUMPY)
        Path(path).write_text(bundle.page(self.name, data), "utf-8")

    def _worst(self, count: int) -> list[Incident]:
        return heapq.nlargest(count, self._incidents.values(), lambda found: found.peak_score)

    def _stream(self, monitor: "Monitor") -> dict[str, Any]:
        return monitor.status().model_dump() | {
            "name": self.name,
            "channels": monitor.channels,
            "settings": monitor.settings.model_dump() | {"maps": monitor.settings.map_names},
            "threshold": monitor.settings.threshold,
            "first": monitor.seq - self._spool.count + 1,
            "backlog": 0,
            "processed": monitor.seq,
        }

    def _history(self, monitor: "Monitor") -> dict[str, Any]:
        budget = int(np.clip(_MAX_READINGS // max(1, len(monitor.channels)), 500, _MAX_POINTS))
        marked = [incident.peak_seq for incident in self._worst(_DETAILED)]
        buckets = self._spool.thinned(budget, marked, monitor.placed_anew)
        peaks = buckets.peaks
        maps = monitor.settings.map_names
        thinned = len(peaks) < self._spool.count
        return {
            "first_seq": buckets.first_seq,
            "seq": peaks["seq"].tolist(),
            "t": peaks["t"].tolist(),
            "score": peaks["score"].astype(np.float32),
            "outlier": peaks["outlier"].tolist(),
            "downtime": [DOWNTIMES[kind] for kind in peaks["off"].tolist()],
            "mode": peaks["mode"].tolist(),
            "first_mode": buckets.first_mode,
            "blamed": peaks["blamed"][:, 0].tolist(),
            "places": {name: _coarse(peaks["places"][:, i]) for i, name in enumerate(maps)},
            "values": _columns(peaks["values"]),
            "expected": _coarse(buckets.expected),
            "low": _columns(buckets.low) if thinned else None,
            "high": _columns(buckets.high) if thinned else None,
        }


def _cycles(monitor: "Monitor") -> dict[str, Any]:
    """Every cycle's curve, and the readings of as many as fit, the oddest first."""
    cmds: Any = monitor.atlas.maps.get("cmds")
    if cmds is None:
        return {"cycles": None, "details": []}
    cycles = cmds.cycles()
    names = monitor.view("cmds").channels
    room = _MAX_CYCLE_READINGS // max(1, len(cycles.phases) * len(names))
    oddest = heapq.nlargest(room, cycles.cycles, lambda curve: curve.deviation or 0)
    details = [cmds.cycle(curve.cycle, names).model_dump() for curve in oddest]
    for signal in (signal for detail in details for signal in detail["channels"]):
        for part in ("observed", "nominal", "spread"):
            signal[part] = _coarse(np.array(signal[part], float))
    return {"cycles": cycles, "details": details}


def _columns(table: Array) -> Array:
    return np.ascontiguousarray(table.T)


def _coarse(table: Array) -> Array:
    """Columns cut to a hundredth of their usual step: finer than is drawn, and far shorter."""
    table = table.astype(np.float64)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):  # empty columns
        step = np.nanmedian(np.abs(np.diff(table, axis=0)), axis=0)
        scale = 10 ** np.ceil(2 - np.log10(step))
        rounded = np.round(table * scale) / scale
    return _columns(np.where(np.isfinite(rounded), rounded, table))
