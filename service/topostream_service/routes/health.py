"""Liveness, readiness and metrics."""

import asyncio
import time

from fastapi import APIRouter, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from topostream.schema.responses import Error
from topostream.store import health, members, streams
from topostream.store.errors import UnavailableError
from topostream_service.api.auth import needs
from topostream_service.api.metrics import StoreMetrics
from topostream_service.dependencies import TheService

router = APIRouter(tags=["service"])
_PATIENCE_SECONDS = 3.0


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def healthz() -> dict[str, str]:
    """Answers as long as this process does."""
    return {"status": "ok"}


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses={503: {"model": Error, "description": "Not ready, and why."}})
async def readyz(service: TheService) -> dict[str, str]:
    """Ready means that Redis takes writes, and that this service's own workers can take work."""
    try:
        async with asyncio.timeout(_PATIENCE_SECONDS):
            await health.check(service.connection)
            alive = await members.alive(service.connection)
    except TimeoutError:
        raise UnavailableError("Redis does not answer") from None
    if not set(service.config.workers) <= set(alive):
        raise UnavailableError("a worker is starting; a first start compiles its kernels")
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
        store_metrics = StoreMetrics(
            True, len(await members.alive(connection)), records, time.time()
        )
    except UnavailableError:
        store_metrics = StoreMetrics(False, 0, [], time.time())
    return Response(service.metrics.exposition(store_metrics), media_type=CONTENT_TYPE_PLAIN_0_0_4)
