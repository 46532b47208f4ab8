"""Stored points and readings."""

from typing import Annotated, Any, Literal

import numpy as np
from fastapi import HTTPException, Query, Response

from topostream.arrays import Array
from topostream.schema.points import Columns, Points
from topostream.schema.responses import ExplainedPoint, PointPage, Values
from topostream.store import overview, streams
from topostream.store import points as stored_points
from topostream_service.api.errors import Json
from topostream_service.dependencies import TheService
from topostream_service.routes import downloads
from topostream_service.routes.common import Name, Selected, stream_router
from topostream_service.routes.placing import place_on_current_layouts

router = stream_router("points")
MAX_POINTS = 10_000
# A page or a set of buckets holds no more readings than this, however wide the stream.
_MAX_VALUES = 1_000_000


@router.get("/{name}/points", response_model=PointPage, responses=downloads.ALSO_CSV)
async def get_points(
    name: Name,
    service: TheService,
    selection: Selected,
    limit: Annotated[int, Query(ge=1, le=MAX_POINTS)] = 1000,
    budget: Annotated[
        int | None,
        Query(ge=1, le=MAX_POINTS, description="Thin the whole range to its highest scores."),
    ] = None,
    layout: Annotated[
        Literal["original", "current"], Query(description="`current` places the samples anew.")
    ] = "original",
    explain: Annotated[bool, Query(description="Add what `/latest` has to each point.")] = False,
    format: downloads.Format = "json",
) -> Response:
    """Points, oldest first."""
    connection = service.connection
    record = await streams.get(connection, name)
    if format == "csv":
        if explain or layout == "current":
            raise HTTPException(
                422, "format: CSV has the points as stored, without explain or layout=current"
            )
        return await downloads.points(connection, record, selection)
    most = _MAX_VALUES // max(1, len(record.channels))
    following = None
    if budget:
        found = await overview.read(connection, name, selection, min(budget, most))
        runs = [found.peaks] if found else []
    else:
        limit = min(limit, most) if explain or layout == "current" else limit
        runs = await stored_points.scan(connection, name, selection, limit)
        last = int(runs[-1].seq[-1]) if runs else 0
        if sum(map(len, runs)) == limit and last < min(selection.until, record.count("processed")):
            following = last
    if runs and layout == "current":
        runs = [await place_on_current_layouts(service, name, Points.join(runs))]
    first = record.count("first", 1)
    return Json(
        {
            "points": [row for run in runs for row in run.rows(explain)],
            "first": first,
            "expired": selection.after < first - 1,
            "next": following,
        }
    )


@router.get("/{name}/latest", response_model=ExplainedPoint)
async def get_latest(name: Name, service: TheService) -> Response:
    """The newest point, with the channels to blame and the score's parts."""
    runs = (await stored_points.read(service.connection, name, -1)).runs
    if not runs:
        raise HTTPException(404, f"{name} has no points: none has been made, or all have expired")
    return Json(runs[-1].rows(explain=True)[-1])


@router.get("/{name}/values", response_model=Values, responses=downloads.ALSO_CSV)
async def get_values(
    name: Name,
    service: TheService,
    selection: Selected,
    budget: Annotated[int, Query(ge=1, le=MAX_POINTS, description="The most buckets.")] = 1000,
    channel: Annotated[list[str] | None, Query(description="Only these channels.")] = None,
    scores_only: bool = False,
    format: downloads.Format = "json",
    expected: Annotated[bool, Query(description="In CSV, add the expected readings.")] = False,
) -> Response:
    """Readings, expected readings and scores, downsampled so that no extreme is lost."""
    record = await streams.get(service.connection, name)
    wanted = [] if scores_only else list(dict.fromkeys(channel or record.channels))
    if unknown := [name for name in wanted if name not in record.columns]:
        raise HTTPException(422, f"channel: the stream has no channel {unknown[0][:60]!r}")
    if format == "csv":
        return await downloads.readings(service.connection, record, selection, wanted, expected)
    budget = min(budget, _MAX_VALUES // max(1, len(wanted)))
    found = await overview.read(service.connection, name, selection, budget)
    nothing = Points.blank(Columns(tuple(record.channels), (), ()), 0)
    lows = Points.join([found.lows if found else nothing, nothing]).records
    highs = Points.join([found.highs if found else nothing, nothing]).records

    def band(field: str, column: int | None = None) -> dict[str, Any]:
        return {"min": _column(lows[field], column), "max": _column(highs[field], column)}

    return Json(
        {
            "samples": found.samples if found else 0,
            "seq": _column(lows["seq"]),
            "last_seq": _column(highs["seq"]),
            "t": _column(lows["t"]),
            "score": band("score"),
            "outlier": _column((found.peaks if found else nothing).outlier),
            "downtime": (found.peaks if found else nothing).downtime.tolist(),
            "mode": [mode or None for mode in lows["mode"].tolist()],
            "channels": [
                {"name": name, "expected": _column(lows["expected"], record.columns[name])}
                | band("values", record.columns[name])
                for name in wanted
            ],
        }
    )


def _column(table: Array, column: int | None = None) -> Array:
    return np.array(table if column is None else table[:, column])
