"""A worker's hold on one job: taking it, reading its input, and reporting on it."""

import math
import secrets
import time
from collections.abc import AsyncIterator, Sequence
from typing import Any, Self

import orjson

from topostream.schema.jobs import MAX_ATTEMPTS
from topostream.store import jobs, keys
from topostream.store.connection import Connection
from topostream.store.errors import FencedError
from topostream.store.notices import Notice
from topostream.store.script import Script

_LOG_COMMAND = Script("log_job_command")
# Each report is a write, which live streams' commits may have to wait for.
_PROGRESS_SECONDS = 0.2
_GIVEN_UP = (
    f"its process ended {MAX_ATTEMPTS} times before it was done, perhaps for lack of memory. "
    "Ask for less at once"
)


class JobClaim:
    """The right to work on one job. Get it from `next`.

    Once the job is cancelled or taken over, or its stream is deleted, a report raises
    `FencedError`. A job may be attempted more than once, so its work must be safe to repeat, or
    must carry on from its `checkpoint`.

    Parameters
    ----------
    connection : Where the stream is.
    stream : The stream's name.
    id : The job's id.
    token : The fencing token, which each report must show.

    Attributes
    ----------
    kind, request : As they were submitted. These and the next two are set by `load`.
    checkpoint : What an earlier attempt last gave to `progress`, or None.
    logged : The position of the command that an earlier attempt logged, or None.
    """

    kind: str
    request: dict[str, Any]
    checkpoint: Any
    logged: str | None
    _chunks: int

    def __init__(self, connection: Connection, stream: str, id: str, token: str) -> None:
        self.connection = connection
        self.stream = stream
        self.id = id
        self.token = token
        self._reported_at = -math.inf

    @classmethod
    async def next(cls, connection: Connection, worker: str, others: Sequence[str]) -> Self | None:
        """Claim the oldest job that none of the `others` has. A stream's jobs run in order."""
        busy = set()
        for name, id_ in await jobs.queued(connection):
            if name in busy:
                continue
            claim = cls(connection, name, id_, secrets.token_hex(8))
            reply = await claim._change("claim", worker, MAX_ATTEMPTS, _GIVEN_UP, *others)
            if reply == b"ok":
                return claim
            if reply == b"busy":
                busy.add(name)
            elif reply != b"held":
                await jobs.dequeue(connection, name, id_)
        return None

    async def load(self) -> None:
        record, request, checkpoint = await self._read("request", "checkpoint")
        self.kind = record["kind"]
        self.request = orjson.loads(request)
        self.checkpoint = orjson.loads(checkpoint or b"null")
        self.logged = record.get("logged")
        self._chunks = record["chunks"]

    async def chunks(self) -> AsyncIterator[bytes]:
        """The job's input, as it was submitted."""
        for number in range(self._chunks):
            yield (await self._read(str(number)))[1]

    async def progress(self, share: float, checkpoint: Any = None) -> None:
        """Report the share that is done, and perhaps JSON for a later attempt to start from."""
        kept = [] if checkpoint is None else [orjson.dumps(checkpoint)]
        if kept or time.monotonic() - self._reported_at >= _PROGRESS_SECONDS:
            await self._report("progress", round(min(share, 0.999), 3), *kept)
            self._reported_at = time.monotonic()

    async def log_command(self, command: bytes, revision: str) -> str | None:
        """Log the job's one command. Return where, or None if the stream has another revision."""
        channels = self.connection.channels
        work = channels.work(keys.partition(self.stream))
        logged = self.stream, command, work, channels.live(self.stream), Notice().encode()
        reply: bytes = await self.connection.run(
            _LOG_COMMAND, self.stream, self.id, self.token, revision, *logged
        )
        if reply == b"gone":
            raise FencedError(self.stream)
        return None if reply == b"stale" else reply.decode()

    async def finish(self, result: dict[str, Any]) -> None:
        await self._report("done", orjson.dumps(result, option=orjson.OPT_SERIALIZE_NUMPY))
        await jobs.dequeue(self.connection, self.stream, self.id)

    async def fail(self, reason: str) -> None:
        await self._report("error", reason[:1000].encode(errors="replace"))
        await jobs.dequeue(self.connection, self.stream, self.id)

    async def release(self) -> None:
        """Give the job back unfinished, without counting this attempt against it."""
        await self._change("release")
        await jobs.announce(self.connection, self.stream)

    async def is_wanted(self) -> bool:
        """False once the job has been cancelled, deleted or taken over."""
        job = await jobs.get(self.connection, self.stream, self.id)
        return bool(job and (job.state == "done" or await self._change("check") == b"ok"))

    async def _read(self, *parts: str) -> list[Any]:
        record, *data = await self.connection.run(jobs.READ, self.stream, self.id, *parts)
        if not record or orjson.loads(record).get("token") != self.token:
            raise FencedError(self.stream)
        return [orjson.loads(record), *data]

    async def _report(self, action: str, *arguments: Any) -> None:
        if await self._change(action, *arguments) != b"ok":
            raise FencedError(self.stream)

    async def _change(self, action: str, *arguments: Any) -> bytes:
        reply: bytes = await self.connection.run(
            jobs.CHANGE, self.stream, action, self.id, self.token, *arguments
        )
        return reply
