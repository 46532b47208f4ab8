"""Receives recordings. They wait on disk and are read by a child, so the API stays responsive."""

import asyncio
import contextlib
import os
import signal
import sys
import tempfile
import zlib
from collections.abc import AsyncIterator
from typing import IO, Literal

import orjson
from fastapi import HTTPException, Request

from topostream.schema.files import FileOptions
from topostream.schema.limits import Limits, MessageError, PastLimitError
from topostream.store.connection import Connection
from topostream.store.errors import UnavailableError
from topostream_client.files.source import is_packed

_AT_ONCE = 8
_CHILDREN = 2
_CHUNK_BYTES = 1024 * 1024
_STALL_SECONDS = 60
# A file waits in Redis for its job, and must leave room there for live samples.
_MOST_MEMORY = 0.8
_CHILD = "topostream_service.api.file_process"


class Uploads:
    """The uploads that one API process has in hand.

    Parameters
    ----------
    connection : The store.
    limits : What a sender may send.
    """

    def __init__(self, connection: Connection, limits: Limits) -> None:
        self._connection = connection
        self._limits = limits
        self._count = 0
        self._children = asyncio.Semaphore(_CHILDREN)

    @contextlib.asynccontextmanager
    async def received(self, request: Request) -> AsyncIterator[IO[bytes]]:
        """The request's body, in a temporary file."""
        if request.headers.get("content-type", "").lower().startswith("multipart/"):
            raise HTTPException(415, "send the file itself as the body: curl --data-binary @FILE")
        self._check_size(int(request.headers.get("content-length", 0)))
        if self._count >= _AT_ONCE:
            raise HTTPException(429, f"{_AT_ONCE} files are already being received; try again")
        self._count += 1
        try:
            with tempfile.TemporaryFile() as file:
                await self._copy(request, file)
                yield file
        finally:
            self._count -= 1

    async def preview(self, request: Request, file: IO[bytes], options: FileOptions) -> bytes:
        """The file's `FileSummary`, as JSON."""
        return await self._ask_child("preview", request, file, options)

    async def admit(self, request: Request, file: IO[bytes]) -> None:
        """Refuse a file that cannot be unpacked within the limit, or that Redis has no room for."""
        size = os.fstat(file.fileno()).st_size
        for server in await self._connection.info():
            if 0 < _MOST_MEMORY * server.get("maxmemory", 0) < server["used_memory"] + size:
                raise UnavailableError(
                    "Redis has no room for the file; try later, compress it, or use `replay`"
                )
        if is_packed(os.pread(file.fileno(), 8, 0)):
            await self._ask_child("size", request, file, FileOptions())

    def _check_size(self, size: int) -> None:
        if size > self._limits.file_bytes:
            raise PastLimitError(
                f"a file may be at most {self._limits.file_bytes:,} bytes; send a larger one with"
                " `topostream replay`, or raise --max-file-bytes"
            )

    async def _copy(self, request: Request, file: IO[bytes]) -> None:
        chunks = request.stream()
        try:
            while chunk := await asyncio.wait_for(anext(chunks, b""), _STALL_SECONDS):
                self._check_size(file.tell() + len(chunk))
                await asyncio.to_thread(file.write, chunk)
            file.flush()
        except TimeoutError:
            raise HTTPException(408, f"nothing arrived for {_STALL_SECONDS} seconds") from None
        except OSError as error:
            raise UnavailableError(f"cannot keep the file in TMPDIR: {error.strerror}") from None
        if not file.tell():
            raise MessageError("the body is empty; send the recording as the body")

    async def _ask_child(
        self,
        task: Literal["preview", "size"],
        request: Request,
        file: IO[bytes],
        options: FileOptions,
    ) -> bytes:
        arguments = task, orjson.dumps(self._limits).decode(), options.model_dump_json()
        async with self._children:
            # A folder of its own, so that a child that is killed leaves nothing behind.
            with tempfile.TemporaryDirectory() as folder:
                child = await asyncio.create_subprocess_exec(
                    *(sys.executable, "-P", "-m", _CHILD, *arguments),
                    stdin=file,
                    stdout=asyncio.subprocess.PIPE,
                    env=os.environ | {"TMPDIR": folder, "OPENBLAS_NUM_THREADS": "1"},
                    start_new_session=True,
                )
                output = await _output(child, request)
        status, _, text = output.partition(b" ")
        if child.returncode or not status.isdigit():
            raise HTTPException(
                422, "the file is damaged, or takes too much time or memory to read"
            )
        if status != b"200":
            raise HTTPException(int(status), text.decode())
        return text


async def packed_chunks(file: IO[bytes]) -> AsyncIterator[bytes]:
    """The file in parts that are each compressed, to take less of Redis's memory."""
    # By offset, since a child has moved the file's position behind its buffer's back.
    for offset in range(0, os.fstat(file.fileno()).st_size, _CHUNK_BYTES):
        chunk = await asyncio.to_thread(os.pread, file.fileno(), _CHUNK_BYTES, offset)
        yield await asyncio.to_thread(zlib.compress, chunk, 1)


async def _output(child: asyncio.subprocess.Process, request: Request) -> bytes:
    """What the child writes. It is stopped, with its own child, if the caller leaves first."""
    reading = asyncio.ensure_future(child.communicate())
    leaving = asyncio.ensure_future(request.receive())
    try:
        await asyncio.wait([reading, leaving], return_when=asyncio.FIRST_COMPLETED)
    finally:
        leaving.cancel()
        if child.returncode != 0:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(child.pid, signal.SIGKILL)
    return (await reading)[0]
