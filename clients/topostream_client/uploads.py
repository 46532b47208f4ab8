"""The client's methods for recordings that the service reads."""

import asyncio
from pathlib import Path
from typing import Any

from topostream_client.connection import Interrupted, ServiceError, Unreachable, stream_path
from topostream_client.jobs import JobMethods, Json


class FileMethods(JobMethods):
    """The part of `AsyncClient` that uploads files.

    A file is a path or its bytes. Options are `replay`'s flags for reading, such as
    `dates="day-first"` or `ignore=["label"]`, and `timezone` and `interval`.
    """

    async def preview_file(self, /, file: str | Path | bytes, **options: Any) -> Json:
        """How the service would read a file: its `channels`, `units`, `columns` and `notes`."""
        return dict(await self._post("/v1/files/preview", file, options, retry=True))

    async def start_file(self, /, stream: str, file: str | Path | bytes, **options: Any) -> str:
        """Upload a file to a stream, which is created if need be. Return the job's id."""
        try:
            answer = await self._post(stream_path(stream, "/files"), file, options, retry=False)
        except Interrupted as cause:
            # Another try could store the file twice.
            raise Unreachable(f"the upload failed ({cause}); see `jobs` before repeating") from None
        return str(answer["job"])

    async def send_file(self, /, stream: str, file: str | Path | bytes, **options: Any) -> Json:
        """Upload a file and wait until it is scored. Return how it was read, with `stored`."""
        return await self.wait_for_job(stream, await self.start_file(stream, file, **options))

    async def _post(self, path: str, file: str | Path | bytes, options: Json, retry: bool) -> Any:
        # Checked first, since a service that refuses a long body may hang up before it is sent.
        limit = (await self._request("GET", "/v1/files/limits"))["bytes"]
        body = file if isinstance(file, bytes) else await asyncio.to_thread(_read, file, limit + 1)
        if len(body) > limit:
            raise ServiceError(f"a file may be at most {limit:,} bytes; use `replay`", 413)
        return await self._request("POST", path, options, body, retry=retry)


def _read(path: str | Path, most: int) -> bytes:
    with Path(path).open("rb") as file:
        return file.read(most)
