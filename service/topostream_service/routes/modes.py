"""Operating modes, from the worker that holds the stream's model."""

from typing import Annotated

from fastapi import HTTPException, Path, Request, Response

from topostream.schema.modes import ModeChange, ModeList, NamedMode
from topostream_service.api.auth import needs
from topostream_service.api.errors import Json
from topostream_service.dependencies import Service, TheService
from topostream_service.routes.common import Name, ask, documented_body, read_object, stream_router
from topostream_service.routes.streams import once_applied

router = stream_router("modes")


@router.get("/{name}/modes", response_model=ModeList)
async def list_modes(name: Name, service: TheService) -> Response:
    """The states that the machine stays in, each with its time and the channels that mark it."""
    return Json(await ask(service, name, "modes"))


@router.patch(
    "/{name}/modes/{id}",
    response_model=NamedMode,
    dependencies=[needs("write")],
    openapi_extra=documented_body(ModeChange.model_json_schema(), named={"name": "Night shift"}),
)
async def name_mode(
    name: Name, id: Annotated[int, Path(examples=[1])], request: Request, service: TheService
) -> Response:
    """Name a mode. One that has a name is never merged away or forgotten."""
    change = ModeChange.model_validate(await read_object(request))
    await _with_all(service, name, id)
    position = await service.intake.command(
        name, {"do": "name_mode", "id": id, "name": change.name}
    )
    await once_applied(service, name, position)
    named = await _with_all(service, name, id)
    # The name is stored, though a worker with a backlog may not have come to it yet.
    for mode in (named, *named.modes):
        mode.name = change.name if mode.id == id else mode.name
    return Json(named.model_dump())


async def _with_all(service: Service, name: str, id_: int) -> NamedMode:
    modes = ModeList.model_validate_json(await ask(service, name, "modes")).modes
    for mode in modes:
        if mode.id == id_:
            return NamedMode(**dict(mode), modes=modes)
    known = ", ".join(str(mode.id) for mode in modes) or "none so far"
    raise HTTPException(404, f"{name} has no mode {str(id_)[:20]}; its modes are: {known}")
