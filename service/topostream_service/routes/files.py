"""Recordings as files: seeing how one is read, and storing one in a stream."""

from dataclasses import asdict
from typing import Annotated

from fastapi import Query, Request, Response

from topostream.schema.files import FileOptions, FileSummary
from topostream.schema.jobs import JobStarted
from topostream.store import jobs, streams
from topostream_service.api.auth import needs, require
from topostream_service.api.errors import Json
from topostream_service.api.uploads import packed_chunks
from topostream_service.dependencies import TheService
from topostream_service.routes.common import Name, stream_router
from topostream_service.routes.jobs import started

router = stream_router("files", "/v1")
_WRITE = [needs("write")]
_BYTES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_FILE = {"requestBody": {"required": True, "content": _BYTES}}
_Options = Annotated[FileOptions, Query()]


@router.get("/files/limits")
async def file_limits(service: TheService) -> dict[str, int]:
    """The most `bytes` that a file may have, packed or unpacked."""
    return {"bytes": service.config.limits.file_bytes}


@router.post("/files/preview", response_model=FileSummary, dependencies=_WRITE, openapi_extra=_FILE)
async def preview_file(options: _Options, request: Request, service: TheService) -> Response:
    """Read the recording in the body and say how it was read, without storing anything."""
    async with service.uploads.received(request) as file:
        return Json(await service.uploads.preview(request, file, options))


@router.post(
    "/streams/{name}/files",
    status_code=202,
    response_model=JobStarted,
    dependencies=_WRITE,
    openapi_extra=_FILE,
)
async def send_file(
    name: Name, options: _Options, request: Request, service: TheService
) -> Response:
    """Add the recording in the body to the stream, which is created if need be.

    The job is done once its samples are scored. Its result is as a preview's, with `stored`.
    """
    role = service.tokens.role_of(request)
    if options.interval:
        require(role, "admin")
    async with service.uploads.received(request) as file:
        await service.uploads.admit(request, file)
        if not (await streams.find(service.connection, name)).exists:
            await service.intake.configure(name, lambda record: record.settings)
        described = {
            "options": options.model_dump(exclude_defaults=True),
            "limits": asdict(service.config.limits),
            "wait_replicas": service.config.wait_replicas,
            "admin": role == "admin",
        }
        id_ = await jobs.submit(service.connection, name, "file", described, packed_chunks(file))
    return started(name, id_)
