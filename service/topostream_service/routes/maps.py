"""Maps and cycles, from the worker that holds the stream's model."""

from typing import Annotated, Any

from fastapi import Depends, Path, Query, Response

from topostream.schema.views import CycleDetail, Cycles, MapView
from topostream_service.api.errors import Json
from topostream_service.dependencies import TheService
from topostream_service.routes.common import Name, Times, ask, stream_router

router = stream_router("maps")


async def _ranges(
    times: Times,
    phase_from: Annotated[float, Query(ge=0, le=1, description="Above `phase_to`, it wraps.")] = 0,
    phase_to: Annotated[float, Query(ge=0, le=1)] = 1,
) -> dict[str, Any]:
    return {"start": times.start, "end": times.end, "phase_from": phase_from, "phase_to": phase_to}


Ranges = Annotated[dict[str, Any], Depends(_ranges)]


@router.get("/{name}/maps/{map}", response_model=MapView)
async def get_map(
    name: Name,
    map: Annotated[str, Path(max_length=100, examples=["oving"])],
    service: TheService,
) -> Response:
    """The current projection: its nodes, edges or curves, the recent trail, and its quality."""
    return Json(await ask(service, name, "view", name=map))


@router.get("/{name}/cycles", response_model=Cycles)
async def get_cycles(name: Name, service: TheService, ranges: Ranges) -> Response:
    """Each cycle's curve, the nominal curve, and outlierness for these dates and phases."""
    return Json(await ask(service, name, "cycles", **ranges))


@router.get("/{name}/cycles/{cycle}", response_model=CycleDetail)
async def get_cycle(
    name: Name,
    cycle: Annotated[int, Path(ge=-(2**53), le=2**53)],
    service: TheService,
    ranges: Ranges,
) -> Response:
    """One cycle's readings beside the nominal ones."""
    return Json(await ask(service, name, "cycle", number=cycle, **ranges))
