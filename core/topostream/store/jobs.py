"""A stream's jobs, and the queue from which workers take them.

A job's state is in its stream's keys. The queue, which all streams share, only says where to look.
"""

import secrets
import sys
from collections.abc import AsyncIterable
from typing import Any

import orjson

from topostream.schema.jobs import JOB_SECONDS, KEPT_JOBS, MAX_JOBS, MAX_STREAM_JOBS, Job
from topostream.store import bus, keys, server_clock
from topostream.store.connection import Connection
from topostream.store.errors import ConflictError, TooManyJobsError, UnknownStreamError
from topostream.store.script import Script

CHANGE = Script("change_job")
READ = Script("read_job")
_SUBMIT = Script("submit_job")
_QUEUE = Script("queue_job")
_CANCELLED = "it was cancelled"


async def submit(
    connection: Connection,
    name: str,
    kind: str,
    request: dict[str, Any],
    chunks: AsyncIterable[bytes] | None = None,
) -> str:
    """Create a job for the existing stream `name`, and return its id.

    `chunks` are its input, each of about a megabyte at most. No worker takes the job until they are
    all stored, and if they raise, it is dropped.
    """
    id_ = secrets.token_hex(8)
    if not await _enqueue(connection, name, id_, MAX_JOBS):
        raise TooManyJobsError(f"the service already has {MAX_JOBS} unfinished jobs")
    try:
        described = orjson.dumps(request), kind, int(chunks is not None), MAX_STREAM_JOBS, KEPT_JOBS
        reply = await connection.run(_SUBMIT, name, "create", id_, *described)
        if reply == b"gone":
            raise UnknownStreamError(name)
        if reply == b"full":
            raise TooManyJobsError(
                f"{name} already has {MAX_STREAM_JOBS} unfinished jobs; wait for one, or cancel it"
            )
        if chunks is not None:
            async for chunk in chunks:
                if await connection.run(_SUBMIT, name, "chunk", id_, chunk) != b"ok":
                    raise ConflictError("the job was cancelled, or its stream was deleted")
            await connection.run(CHANGE, name, "start", id_)
    except BaseException:
        await _drop(connection, name, id_)
        raise
    # Again, in case a worker looked before the job was there.
    await _enqueue(connection, name, id_, sys.maxsize, connection.channels.jobs)
    return id_


async def get(connection: Connection, name: str, id_: str) -> Job | None:
    record, result = await connection.run(READ, name, id_, "result")
    return _job(orjson.loads(record), result) if record else None


async def of_stream(connection: Connection, name: str) -> list[Job]:
    """Newest first, without their results."""
    (key,) = keys.of_stream(name, ("jobs",))
    records = map(orjson.loads, await connection.command("HVALS", key))
    return [_job(record) for record in sorted(records, key=lambda record: -record["number"])]


async def cancel(connection: Connection, name: str, id_: str) -> None:
    """End a job with an error. One that has ended is left as it is."""
    if await connection.run(CHANGE, name, "cancel", id_, "", _CANCELLED) == b"logged":
        raise ConflictError("it is too late to cancel: the job's result is taking effect")
    await dequeue(connection, name, id_)
    await announce(connection, name)


async def announce(connection: Connection, name: str) -> None:
    """Make every worker look at its job, and at the queue."""
    await bus.publish(connection, name, connection.channels.jobs, b"")


async def queued(connection: Connection) -> list[tuple[str, str]]:
    """The stream and the id of each unfinished job, oldest first."""
    return await _members(connection, keys.JOB_QUEUE, "+inf")


async def dequeue(connection: Connection, name: str, id_: str) -> None:
    await connection.command("ZREM", keys.JOB_QUEUE, f"{name}/{id_}")


async def expire(connection: Connection, seconds: float = JOB_SECONDS) -> None:
    """Drop every job that was submitted longer ago than this, whatever its state."""
    cutoff = await server_clock.cutoff(connection, seconds)
    for name, id_ in await _members(connection, keys.JOB_AGES, cutoff):
        await _drop(connection, name, id_)


async def _members(connection: Connection, key: str, most: float | str) -> list[tuple[str, str]]:
    members = await connection.command("ZRANGEBYSCORE", key, "-inf", most)
    return [tuple(member.decode().split("/")) for member in members]


async def _enqueue(connection: Connection, name: str, id_: str, limit: int, *channel: str) -> bool:
    shared = [keys.JOB_QUEUE, keys.JOB_AGES]
    return bool(await connection.run_on(_QUEUE, shared, f"{name}/{id_}", limit, *channel))


async def _drop(connection: Connection, name: str, id_: str) -> None:
    await connection.run(CHANGE, name, "drop", id_)
    await dequeue(connection, name, id_)
    await connection.command("ZREM", keys.JOB_AGES, f"{name}/{id_}")


def _job(record: dict[str, Any], result: bytes | None = None) -> Job:
    waiting = record["state"] == "running" and "worker" not in record
    return Job.model_validate(
        record | {"waiting": waiting, "result": orjson.loads(result or b"null")}
    )
