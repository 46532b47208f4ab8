"""The routes that span streams: one list of incidents, and the comparison of like machines."""

import asyncio
import math
from typing import Annotated, Literal

from fastapi import HTTPException, Query, Response

from topostream.schema.plant import Comparison, PlantIncidentPage
from topostream.store import incident_search, streams
from topostream.store.incident_search import Filter, Place
from topostream.store.points import LAST_SEQ
from topostream_service.api.errors import Json
from topostream_service.dependencies import TheService
from topostream_service.routes.common import Times, stream_router

router = stream_router("plant", prefix="/v1")
Signal = Literal["spike", "level", "noise", "stuck", "relation", "cycle", "drift"]
Match = Annotated[
    str,
    Query(
        max_length=1000,
        description="Streams' names, with commas between. `*` stands for any text, `?` for any "
        "character, and `[1-4]` for one of those.",
        examples=["pump-*"],
    ),
]


@router.get("/incidents", response_model=PlantIncidentPage)
async def list_plant_incidents(
    service: TheService,
    times: Times,
    match: Match = "*",
    open: Annotated[bool | None, Query(description="Only open ones, or only closed.")] = None,
    acknowledged: bool | None = None,
    signal: Annotated[Signal | None, Query(description="Only this kind.")] = None,
    channel: Annotated[
        str, Query(max_length=1000, description="One that it blames. `*` stands for any text.")
    ] = "",
    before: Annotated[str, Query(max_length=300, description="The last page's `next`.")] = "",
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> Response:
    """The incidents of all streams that overlap the time range, the latest to start first."""
    wanted = Filter(open, acknowledged, signal, channel or None, times.times)
    place = _place(before) if before else None
    names = await streams.matching(service.connection, match or "*")
    found = await incident_search.search(service.connection, names, wanted, limit + 1, place)
    page = [{"stream": place.stream} | incident.model_dump() for place, incident in found[:limit]]
    return Json(
        {"incidents": page, "next": _cursor(found[limit - 1][0]) if found[limit:] else None}
    )


@router.get("/compare", response_model=Comparison)
async def compare_streams(
    service: TheService,
    times: Times,
    match: Match = "*",
    readings: Annotated[
        int, Query(ge=0, le=1000, description="Also give up to so many samples of each, to plot.")
    ] = 0,
) -> Response:
    """Place like machines on one map, and rank them by how odd their channels' relations are.

    Without a time range, each stream's last week is compared.
    """
    comparison = await service.comparer.compare(match or "*", times, readings)
    return Json(await asyncio.to_thread(comparison.model_dump))


def _cursor(place: Place) -> str:
    return f"{place.start!r}~{place.stream}~{place.id}"


def _place(cursor: str) -> Place:
    try:
        start, stream, id_ = cursor.split("~")
        place = Place(float(start), stream, int(id_))
        if math.isfinite(place.start) and 0 <= place.id < LAST_SEQ:
            return place
    except ValueError:
        pass
    raise HTTPException(422, f"before: expected the `next` of a page, got {cursor[:60]!r}")
