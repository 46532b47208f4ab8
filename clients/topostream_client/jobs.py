"""The client's methods for jobs."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, TypeAlias
from urllib.parse import quote

from topostream_client.connection import ServiceError, stream_path

Json: TypeAlias = dict[str, Any]


class JobMethods:
    """The part of `AsyncClient` that follows jobs."""

    _request: Callable[..., Coroutine[Any, Any, Any]]

    async def jobs(self, stream: str) -> list[Json]:
        """The stream's latest jobs, newest first, without their results."""
        return list((await self._request("GET", stream_path(stream, "/jobs")))["jobs"])

    async def job(self, stream: str, job: str) -> Json:
        """A job's `state` and `progress`, and then its `result` or its `error`."""
        return dict(await self._request("GET", _path(stream, job)))

    async def cancel_job(self, stream: str, job: str) -> Json:
        """Cancel a job. One that has already ended is left as it is."""
        return dict(await self._request("DELETE", _path(stream, job)))

    async def wait_for_job(self, stream: str, job: str) -> Json:
        """Wait until a job ends. Return its result, or raise `ServiceError` with its error."""
        pause = 0.02
        while (found := await self.job(stream, job))["state"] == "running":
            await asyncio.sleep(pause)
            pause = min(1.5 * pause, 0.5)
        if found["state"] == "error":
            raise ServiceError(f"the {found['kind']} job failed: {found['error']}")
        return dict(found["result"])


def _path(stream: str, job: str) -> str:
    return stream_path(stream, f"/jobs/{quote(job, safe='')}")
