"""Relearning, backtests, and a stream's earlier models."""

import asyncio
from typing import Annotated, Any

from fastapi import HTTPException, Path, Request, Response

from topostream.persistence import codec
from topostream.schema.jobs import JobStarted
from topostream.schema.responses import Stream
from topostream.schema.tuning import ALIGNMENT, BacktestRequest, ModelList, RelearnRequest
from topostream.store import jobs, log, models, ranges, streams
from topostream.store.errors import ConflictError
from topostream.store.streams import Record
from topostream_service.api import stream_status
from topostream_service.api.auth import needs
from topostream_service.api.errors import Json
from topostream_service.dependencies import Service, TheService
from topostream_service.routes.common import Name, documented_body, read_object, stream_router
from topostream_service.routes.jobs import started
from topostream_service.routes.streams import once_applied

router = stream_router("tuning")
_ADMIN = [needs("admin")]
_RANGES = {"ranges": [{"from": "2025-03-03T00:00Z", "to": "2025-03-10T00:00Z"}]}


def _body(model: type[RelearnRequest | BacktestRequest], **examples: Any) -> dict[str, Any]:
    """The document has no place for a schema's own definitions, so a range is spelled out."""
    schema = model.model_json_schema()
    schema["properties"]["ranges"]["anyOf"][0]["items"] = schema.pop("$defs")["HealthyRange"]
    extra = documented_body(schema, **examples)
    extra["requestBody"]["required"] = False
    return extra


@router.post(
    "/{name}/relearn",
    response_model=Stream,
    responses={202: {"model": JobStarted, "description": "With `ranges`: the job."}},
    dependencies=_ADMIN,
    openapi_extra=_body(RelearnRequest, healthy=_RANGES),
)
async def relearn(name: Name, request: Request, service: TheService) -> Response:
    """Replace the model, and keep the old one among `/models`. Points and incidents are kept.

    With `ranges`, a job learns those stored samples as healthy, while the old model goes on
    scoring. With no body, the stream warms up on its next samples.
    """
    body = RelearnRequest.model_validate(await read_object(request))
    if not body.ranges:
        position = await service.intake.command(name, {"do": "relearn"})
        return Json(stream_status.stream(await once_applied(service, name, position)).model_dump())
    record, position = await _caught_up(service, name)
    if _has_reached(record, position):
        await ranges.healthy(service.connection, record, body.ranges, record.settings)
    described = {"body": body.model_dump(), "position": position}
    return started(name, await jobs.submit(service.connection, name, "relearn", described))


@router.post(
    "/{name}/backtest",
    status_code=202,
    response_model=JobStarted,
    dependencies=_ADMIN,
    openapi_extra=_body(BacktestRequest, quieter={"settings": {"threshold": 0.6}}, healthy=_RANGES),
)
async def backtest(name: Name, request: Request, service: TheService) -> Response:
    """Start a job that scores stored samples under other settings. The stream is not changed.

    Its result has the `incidents` that they would have raised.
    """
    body = BacktestRequest.model_validate(await read_object(request))
    record, position = await _caught_up(service, name)
    settings = record.settings.patched(body.settings)
    service.intake.limits.check_values(settings.baseline, len(record.channels), "a baseline")
    if _has_reached(record, position):
        await ranges.tested(service.connection, record, body)
        if body.ranges:
            await ranges.healthy(service.connection, record, body.ranges, settings)
    described = {
        "body": body.model_dump(exclude={"settings"}),
        "settings": settings.model_dump(),
        "position": position,
    }
    return started(name, await jobs.submit(service.connection, name, "backtest", described))


@router.get("/{name}/models", response_model=ModelList)
async def list_models(name: Name, service: TheService) -> Response:
    """The present model and the earlier ones that can be restored, newest first."""
    record = await streams.get(service.connection, name)
    return Json(ModelList(models=models.listed(record)).model_dump())


@router.post("/{name}/models/{id}/restore", response_model=Stream, dependencies=_ADMIN)
async def restore_model(
    name: Name, id_: Annotated[str, Path(alias="id", description="The model.")], service: TheService
) -> Response:
    """Go back to an earlier model, and keep the present one among `/models`.

    Settings stay as they are, except that the `interval` goes back to the model's own.
    """
    record, _ = await _caught_up(service, name)
    present, *earlier = (str(version.id) for version in models.listed(record))
    if id_ != present:
        packed = await models.packed(service.connection, name, int(id_)) if id_ in earlier else None
        if packed is None:
            kept = ", ".join([present, *earlier])
            raise HTTPException(404, f"{name} has no model {id_[:40]!r}; those kept are {kept}")
        record = await _restore(service, record, int(id_), packed)
    return Json(stream_status.stream(record).model_dump())


async def _restore(service: Service, record: Record, id_: int, packed: bytes) -> Record:
    name = record.name
    own = await asyncio.to_thread(_alignment_of, packed)
    if own["interval"] != record.settings.interval:
        await service.intake.configure(name, lambda latest: latest.settings.patched(own))
    command = models.adoption(packed, "restore", source=id_)
    position = await models.log_adoption(service.connection, name, command)
    newest = models.listed(record)[0].id
    record = await once_applied(service, name, position)
    restored = any(each.source == id_ and each.id > newest for each in models.listed(record))
    if _has_reached(record, position) and not restored:
        raise ConflictError(f"model {id_} cannot be used: its channels are all ignored or retired")
    return record


def _alignment_of(packed: bytes) -> dict[str, Any]:
    """It raises `StateError` for a damaged model, which is better refused than logged."""
    settings = codec.load(models.unpack(packed))["settings"]
    return {key: settings[key] for key in ALIGNMENT}


async def _caught_up(service: Service, name: str) -> tuple[Record, str]:
    """The stream once what was sent so far has been scored, if that is soon; and that position."""
    record = await streams.get(service.connection, name)
    record.changed()  # it raises if the stream is being imported, or is a newer release's
    position = record.fields["last"].decode()
    return await once_applied(service, name, position), position


def _has_reached(record: Record, position: str) -> bool:
    """If not, a range may yet fill up, so its checks are left to the job."""
    return log.order(record.position) >= log.order(position)
