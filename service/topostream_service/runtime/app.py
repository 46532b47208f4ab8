"""The FastAPI application."""

import contextlib
from collections.abc import AsyncIterator
from importlib.metadata import version

from fastapi import FastAPI
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline

from topostream_dashboard.bundle import STATIC
from topostream_service.api import errors
from topostream_service.api.origin_guard import OriginGuard
from topostream_service.config import ApiConfig
from topostream_service.dependencies import Service
from topostream_service.influx import routes as influx
from topostream_service.routes import (
    alerts,
    files,
    health,
    incident_report,
    incidents,
    jobs,
    maintenance,
    maps,
    modes,
    plant,
    points,
    samples,
    session,
    similar,
    streams,
    transfer,
    tuning,
)
from topostream_service.runtime.startup import connect, tune_garbage_collector

_DESCRIPTION = """\
Send a stream of sensor samples; get live maps, a score for every sample, and incidents that name
the channel to blame. Every time in a response is epoch seconds.

Two WebSockets are not listed below. `/v1/streams/{name}/ingest` takes what `POST /samples` takes.
`/v1/streams/{name}/live?after=SEQ` sends a `snapshot`, then `points`, `map`, `incident`, `status`
and `skipped` messages.
"""


def create_app(config: ApiConfig) -> FastAPI:
    @contextlib.asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        connection = await connect(
            config.redis_url, folder=config.data_folder, history=config.history
        )
        service = Service(config, connection)
        app.state.service = service
        connection.spawn(service.bus.run())
        connection.spawn(service.readiness.run())
        tune_garbage_collector()
        yield
        await connection.close()

    app = FastAPIOffline(
        title="topostream",
        version=version("topostream"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        separate_input_output_schemas=False,
        swagger_ui_parameters={"validatorUrl": None},
    )
    errors.install(app)
    for routes in (
        streams,
        samples,
        plant,
        points,
        maps,
        modes,
        incidents,
        maintenance,
        incident_report,
        similar,
        tuning,
        jobs,
        files,
        transfer,
        alerts,
        influx,
        session,
        health,
    ):
        app.include_router(routes.router)

    @app.get("/", include_in_schema=False)
    async def page() -> FileResponse:
        return FileResponse(STATIC / "index.html")

    app.mount("/static", StaticFiles(directory=STATIC, check_dir=False))
    if config.tokens:
        _offer_token_field(app)
    check_host = config.on_loopback or not config.tokens
    app.add_middleware(OriginGuard, check_host=check_host, allowed_hosts=config.allowed_hosts)
    return app


def _offer_token_field(app: FastAPI) -> None:
    document = app.openapi()
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"token": []}]
