"""Where alerts go, tests of them, and replays that should cause none."""

from typing import Annotated

from fastapi import APIRouter, Path, Request

from topostream.schema.alerts import AlertDestinations, AlertTest, ReplayMark
from topostream.schema.responses import Error
from topostream.store import replays, streams
from topostream_service.api.auth import needs
from topostream_service.dependencies import TheService
from topostream_service.routes.common import Name, documented_body, read_object

router = APIRouter(
    prefix="/v1", tags=["alerts"], responses={"4XX": {"model": Error}, 503: {"model": Error}}
)


@router.get("/alerts/destinations", dependencies=[needs("admin")])
async def list_destinations(service: TheService) -> AlertDestinations:
    """The destinations that this service's flags name, without their addresses."""
    return AlertDestinations(destinations=await service.alert_tests.destinations())


@router.post("/alerts/destinations/{id}/test", dependencies=[needs("admin")])
async def test_destination(
    id_: Annotated[int, Path(alias="id", examples=[1])], service: TheService
) -> AlertTest:
    """Send one of them a test alert, and give its answer. A refusal is a 200 too."""
    return await service.alert_tests.test(id_)


@router.put(
    "/streams/{name}/replay",
    dependencies=[needs("write")],
    status_code=204,
    openapi_extra=documented_body(ReplayMark.model_json_schema(), start={"seconds": 120}),
)
async def mark_replay(name: Name, request: Request, service: TheService) -> None:
    """Say that the samples that now arrive are replayed history, which alerts nobody.

    Like a first sample, this creates the stream if need be.
    """
    mark = ReplayMark.model_validate(await read_object(request))
    if mark.seconds and not (await streams.find(service.connection, name)).exists:
        await service.intake.configure(name, lambda record: record.settings)
    await replays.mark(service.connection, name, mark.seconds, mark.alert)
