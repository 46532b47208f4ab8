"""Following and cancelling a stream's jobs."""

from typing import Annotated

from fastapi import HTTPException, Path, Response

from topostream.schema.jobs import Job, JobList
from topostream.store import jobs, streams
from topostream_service.api.auth import needs
from topostream_service.api.errors import Json
from topostream_service.dependencies import Service, TheService
from topostream_service.routes.common import Name, stream_router

router = stream_router("jobs")
_Id = Annotated[str, Path(alias="id", max_length=200, description="The job.")]


def started(name: str, id_: str) -> Response:
    """The reply to a request that has become a job."""
    return Json({"job": id_}, 202, {"Location": f"/v1/streams/{name}/jobs/{id_}"})


@router.get("/{name}/jobs", response_model=JobList)
async def list_jobs(name: Name, service: TheService) -> Response:
    """The stream's latest jobs, newest first, without their results."""
    await streams.get(service.connection, name)
    return Json(JobList(jobs=await jobs.of_stream(service.connection, name)).model_dump())


@router.get("/{name}/jobs/{id}", response_model=Job)
async def get_job(name: Name, id_: _Id, service: TheService) -> Response:
    """A job's state and progress, and then its result or its error."""
    return Json((await _found(service, name, id_)).model_dump())


@router.delete("/{name}/jobs/{id}", response_model=Job, dependencies=[needs("admin")])
async def cancel_job(name: Name, id_: _Id, service: TheService) -> Response:
    """Cancel a job. One that has already ended is left as it is."""
    await _found(service, name, id_)
    await jobs.cancel(service.connection, name, id_)
    return Json((await _found(service, name, id_)).model_dump())


async def _found(service: Service, name: str, id_: str) -> Job:
    await streams.get(service.connection, name)
    if job := await jobs.get(service.connection, name, id_):
        return job
    raise HTTPException(404, f"{name} has no job {id_[:40]!r}; only its latest are kept, for a day")
