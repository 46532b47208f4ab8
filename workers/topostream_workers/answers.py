"""A model's answers to the API's questions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from topostream.maps.cmds.map import Cmds
from topostream.model.monitor import Monitor
from topostream.schema.modes import ModeList
from topostream.schema.views import Cycles
from topostream.store import pages
from topostream.store.questions import Question


class RefusedError(Exception):
    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status


def answer(monitor: Monitor, question: Question) -> tuple[int, bytes]:
    """An HTTP status, and the body or the reason."""
    try:
        return 200, _ANSWERS[question.kind](monitor, question.payload, **question.arguments)
    except RefusedError as refusal:
        return refusal.status, str(refusal).encode()


def _view(monitor: Monitor, _: bytes, name: str) -> bytes:
    if name not in monitor.settings.map_names:
        maps = ", ".join(monitor.settings.map_names) or "none"
        raise RefusedError(404, f"the stream has no map {name[:40]!r}; its maps are: {maps}")
    return monitor.view(name).model_dump_json().encode()


def _project(monitor: Monitor, payload: bytes, channels: list[str]) -> bytes:
    table = np.frombuffer(payload, "<f8").reshape(-1, len(channels) + 1)
    values = np.full((len(table), len(monitor.channels)), np.nan)
    columns = {name: column for column, name in enumerate(monitor.channels)}
    for name, given in zip(channels, table.T[1:], strict=True):
        if name not in columns:
            raise RefusedError(422, f"the stream has no channel {name[:60]!r}")
        values[:, columns[name]] = given
    return pages.pack(monitor.project(values, table[:, 0]))


def _place(monitor: Monitor, payload: bytes) -> bytes:
    points = monitor.placed_anew(pages.unpack(payload))
    return pages.pack(points)


def _modes(monitor: Monitor, _: bytes) -> bytes:
    return ModeList(modes=monitor.modes).model_dump_json().encode()


def _cmds(monitor: Monitor) -> Cmds | None:
    if "cmds" not in monitor.settings.map_names:
        cure = "add cmds to the maps" if monitor.settings.period else "give it a period"
        raise RefusedError(409, f"the stream has no cycles: {cure} in its settings")
    found = monitor.atlas.maps.get("cmds")
    return found if isinstance(found, Cmds) else None


def _cycles(monitor: Monitor, _: bytes, **ranges: Any) -> bytes:
    cmds = _cmds(monitor)
    return (cmds.cycles(**ranges) if cmds else Cycles()).model_dump_json().encode()


def _cycle(monitor: Monitor, _: bytes, number: int, **ranges: Any) -> bytes:
    cmds = _cmds(monitor)
    detail = cmds.cycle(number, monitor.used_channels, **ranges) if cmds else None
    if detail is None:
        raise RefusedError(404, f"cycle {number} is not among those kept")
    return detail.model_dump_json().encode()


_ANSWERS: dict[str, Callable[..., bytes]] = {
    "view": _view,
    "project": _project,
    "place": _place,
    "modes": _modes,
    "cycles": _cycles,
    "cycle": _cycle,
}
