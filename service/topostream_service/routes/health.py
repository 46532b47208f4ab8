"""Liveness, readiness and metrics."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from topostream.schema.responses import Error
from topostream.store import members, streams
from topostream.store.errors import UnavailableError
from topostream_service.api.auth import needs
from topostream_service.api.metrics import StoreMetrics
from topostream_service.dependencies import TheService

router = APIRouter(tags=["service"])


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def healthz() -> dict[str, str]:
    """Answers as long as this process does."""
    return {"status": "ok"}


@router.head("/readyz", include_in_schema=False)
@router.get(
    "/readyz",
    responses={
        "4XX": {"model": Error},
        503: {"model": Error, "description": "Not ready, and why."},
    },
)
async def readyz(
    service: TheService,
    scoring: Annotated[
        bool, Query(description="With false, streams that stand still do not count.")
    ] = True,
) -> dict[str, str]:
    """Ready means that Redis takes writes, this service's own workers run, and work is moving."""
    await service.readiness.check(scoring)
    return {"status": "ready"}


@router.get(
    "/metrics",
    dependencies=[needs("read")],
    response_class=PlainTextResponse,
    responses={"4XX": {"model": Error}},
)
async def metrics(service: TheService) -> Response:
    """Prometheus metrics."""
    connection = service.connection
    try:
        records = await streams.records(connection, await streams.names(connection))
        store_metrics = StoreMetrics(True, len(await members.alive(connection)), records)
    except UnavailableError:
        store_metrics = StoreMetrics(False, 0, [])
    text = service.metrics.exposition(store_metrics) + await service.readiness.exposition()
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
