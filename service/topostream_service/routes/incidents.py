"""Reading, acknowledging, accepting and naming incidents; and the faults they are named as."""

import asyncio
from typing import Annotated, Any, Literal

from fastapi import HTTPException, Path, Query, Request, Response
from pydantic import AfterValidator, BaseModel, Field

from topostream.faults.signature import Signature, own_channels
from topostream.faults.summary import HISTORY, LONGEST
from topostream.schema.incidents import Incident, check_label, known_faults
from topostream.schema.limits import MAX_LABEL
from topostream.schema.maps import Options
from topostream.schema.points import Points
from topostream.schema.responses import IncidentPage, KnownFaults
from topostream.store import incidents, streams
from topostream.store import points as stored_points
from topostream.store.points import LAST_SEQ
from topostream_service.api.acceptance import acceptance_of
from topostream_service.api.auth import needs, require
from topostream_service.api.errors import Json
from topostream_service.dependencies import Service, TheService
from topostream_service.routes.common import (
    Name,
    Times,
    documented_body,
    read_object,
    stream_router,
)
from topostream_service.routes.streams import once_applied

router = stream_router("incidents")
Id = Annotated[int, Path(ge=0, lt=LAST_SEQ)]
Label = Annotated[str, AfterValidator(check_label)]
# How many earlier incidents are searched for one that overlaps an incident being named.
_NEIGHBOURS = 500


class IncidentChange(Options):
    acknowledged: bool | None = Field(None, description="Somebody has seen it.")
    accepted: Literal[True] | None = Field(None, description="Take its state as normal.")
    label: Label | None = Field(
        None,
        description=f"The fault it is an example of, in up to {MAX_LABEL} characters. Null takes "
        "its name away.",
    )


class IncidentsChange(Options):
    acknowledged: bool = Field(description="Somebody has seen them.")
    ids: list[Annotated[int, Field(ge=0, lt=LAST_SEQ)]] | None = Field(
        None, max_length=10_000, description="By default every incident."
    )
    before: int = Field(LAST_SEQ, ge=0, le=LAST_SEQ, description="Only lower ids.")


class Changed(BaseModel):
    changed: int = Field(description="How many incidents were not marked so already.")


@router.get("/{name}/incidents", response_model=IncidentPage)
async def list_incidents(
    name: Name,
    service: TheService,
    times: Times,
    before: Annotated[int, Query(ge=0, le=LAST_SEQ, description="Only lower ids.")] = LAST_SEQ,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> Response:
    """Incidents that overlap the time range, newest first."""
    found = await incidents.overlapping(service.connection, name, times, limit + 1, before)
    page = [incident.model_dump() for incident in found[:limit]]
    return Json({"incidents": page, "next": page[-1]["id"] if len(found) > limit else None})


@router.patch(
    "/{name}/incidents",
    response_model=Changed,
    dependencies=[needs("write")],
    openapi_extra=documented_body(
        IncidentsChange.model_json_schema(),
        all={"acknowledged": True},
        some={"acknowledged": True, "ids": [601, 950]},
    ),
)
async def change_incidents(name: Name, request: Request, service: TheService) -> Response:
    """Acknowledge many incidents at once. An id that is not kept is passed over."""
    change = IncidentsChange.model_validate(await read_object(request))
    connection = service.connection
    await streams.get(connection, name)
    if change.ids is None:
        count = await incidents.acknowledge_all(
            connection, name, change.before, change.acknowledged
        )
    else:
        ids = [id_ for id_ in change.ids if id_ < change.before]
        count = await incidents.acknowledge_many(connection, name, ids, change.acknowledged)
    return Json({"changed": count})


@router.get("/{name}/incidents/{id}", response_model=Incident)
async def get_incident(name: Name, id: Id, service: TheService) -> Response:
    """One incident."""
    return Json((await _incident(service, name, id)).model_dump())


@router.patch(
    "/{name}/incidents/{id}",
    response_model=Incident,
    dependencies=[needs("write")],
    openapi_extra=documented_body(
        IncidentChange.model_json_schema(),
        seen={"acknowledged": True},
        normal={"accepted": True},
        named={"label": "worn bearing"},
    ),
)
async def change_incident(name: Name, id: Id, request: Request, service: TheService) -> Response:
    """Acknowledge or name an incident, or (as an admin) accept its state as normal."""
    change = IncidentChange.model_validate(await read_object(request))
    incident = await _incident(service, name, id)
    acceptance = None
    if change.accepted:
        require(service.tokens.role_of(request), "admin")
        acceptance = await acceptance_of(service.connection, name, incident)
    if "label" in change.model_fields_set and (change.label or incident.label):
        incident = await _name(service, name, incident, change.label)
    if acceptance:
        position = await service.intake.command(name, acceptance)
        await once_applied(service, name, position)
    if change.acknowledged is not None:
        await incidents.acknowledge(service.connection, name, id, change.acknowledged)
    # One that was kept only for its name has gone with it.
    return Json((await incidents.get(service.connection, name, id) or incident).model_dump())


@router.get("/{name}/faults", response_model=KnownFaults)
async def list_faults(name: Name, service: TheService) -> Response:
    """The names given to this stream's incidents, each with its examples."""
    faults = known_faults(await incidents.named(service.connection, name))
    return Json(KnownFaults(faults=faults).model_dump())


@router.delete("/{name}/faults", response_model=KnownFaults, dependencies=[needs("admin")])
async def forget_fault(
    name: Name, label: Annotated[Label, Query(description="The fault.")], service: TheService
) -> Response:
    """Take a name from every incident that has it. The answer lists the faults that remain."""
    position = await incidents.forget(service.connection, name, label)
    if position is None:
        raise HTTPException(404, f"{name} has no fault named {label!r}")
    await _once_learned(service, name, position)
    return await list_faults(name, service)


async def _name(service: Service, name: str, incident: Incident, label: str | None) -> Incident:
    signature = None
    if label and incident.end_seq is not None:
        signature = await _signature(service, name, incident, incident.end_seq)
    incident = incident.model_copy(update={"label": label})
    position = await incidents.set_label(service.connection, name, incident, signature)
    if position is None:
        raise HTTPException(404, f"{name} has no incident {incident.id}")
    await _once_learned(service, name, position)
    return incident


async def _signature(service: Service, name: str, incident: Incident, end: int) -> list[Any] | None:
    """From the stored points, for a model that has not kept so old an incident."""
    after = max(incident.id - HISTORY - 1, 0)
    until = min(end, incident.id + LONGEST - 1)
    runs = [run async for run in stored_points.read_all(service.connection, name, after, until)]
    if not runs:
        return None
    record = await streams.get(service.connection, name)
    others = await incidents.newest(service.connection, name, _NEIGHBOURS, until + 1)
    only = own_channels(incident, others + record.open_incidents, record.channels)
    found = await asyncio.to_thread(
        lambda: Signature.recalled(incident, Points.join(runs).records, only)
    )
    return found.as_lists() if found else None


async def _once_learned(service: Service, name: str, position: str) -> None:
    if service.config.wait_replicas:
        await service.connection.wait_for_replicas(name, service.config.wait_replicas)
    await once_applied(service, name, position)


async def _incident(service: Service, name: str, id_: int) -> Incident:
    incident = await incidents.get(service.connection, name, id_)
    if incident is None:
        raise HTTPException(404, f"{name} has no incident {id_}")
    return incident
