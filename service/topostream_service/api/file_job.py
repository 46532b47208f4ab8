"""The job that stores an uploaded recording. It runs in a worker's job process.

Its blocks carry the job as their producer and their number as their id. The log refuses a block
that it already has, so an attempt that takes over from another stores nothing twice.
"""

import asyncio
import tempfile
import zlib
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from itertools import islice
from typing import IO, Any

from topostream.schema import binary, messages
from topostream.schema.files import FileOptions
from topostream.schema.jobs import JobError
from topostream.schema.limits import Limits
from topostream.schema.settings import Settings
from topostream.store import replays, streams
from topostream.store.errors import BacklogFullError, UnknownStreamError
from topostream.store.job_claim import JobClaim
from topostream.store.streams import Record
from topostream_client.files import FileError, Recording
from topostream_client.files.long import STAGGERED
from topostream_service.api import file_reading, stream_status
from topostream_service.api.intake import Intake
from topostream_service.api.metrics import Metrics

# The shares of the progress at which reading ends, and storing. Scoring is the rest.
_READ = 0.3
_STORED = 0.9
_BLOCK_SAMPLES = 2000
_BLOCK_VALUES = 125_000
_POLL_SECONDS = 0.1
# What arrives for this long after each step is history, and no alert.
_REPLAY_SECONDS = 30


@dataclass
class _Checkpoint:
    """How the first attempt cut the file into blocks, and how far any has come."""

    size: int
    only_timed: bool
    blocks: int = 0
    samples: int = 0


class _ExistingStreams(Intake):
    """An intake that does not bring a deleted stream back."""

    async def admit(
        self, record: Record, settings: Settings, channels: int, in_use: int = 0
    ) -> None:
        if not record.exists:
            raise UnknownStreamError(record.name)
        await super().admit(record, settings, channels, in_use)


async def run(job: JobClaim) -> dict[str, Any]:
    """Read the file, store its samples, and wait until they have been scored."""
    options = FileOptions(**job.request["options"])
    limits = Limits(**job.request["limits"])
    # Half of the backlog is left for the stream's live feed.
    limits = replace(limits, backlog=(limits.backlog + 1) // 2)
    intake = _ExistingStreams(job.connection, limits, Metrics(), job.request["wait_replicas"])
    with ExitStack() as stack:
        file = stack.enter_context(tempfile.TemporaryFile())
        async for chunk in job.chunks():
            file.write(zlib.decompress(chunk))
        file.flush()
        try:
            recording = await _read(job, file, options, limits, stack)
        except FileError as error:
            raise JobError(f"cannot read the file: {error}") from None
        summary = file_reading.summary(recording)
        record = await streams.get(job.connection, job.stream)
        summary.notes += recording.unit_conflicts(record.settings.model_dump()["channel_info"])
        settings = record.settings
        if not job.request["admin"]:
            unset = recording.new_units(settings.model_dump()["channel_info"])
            summary.notes += ["the units were not set: that takes the admin token"] if unset else []
        elif not job.checkpoint and _settings(record, recording, options) != settings:
            _, settings, _ = await intake.configure(
                job.stream, lambda now: _settings(now, recording, options)
            )
        if settings.interval:
            summary.notes = [note for note in summary.notes if note != STAGGERED]
        width = len({*record.channels, *recording.channels}) + 1
        size = min(
            _BLOCK_SAMPLES, limits.message_samples, min(_BLOCK_VALUES, limits.values) // width
        )
        first = _Checkpoint(max(size, 1), bool(settings.interval) and recording.timed)
        checkpoint = _Checkpoint(**job.checkpoint) if job.checkpoint else first
        await _store(job, intake, recording, checkpoint)
    await _wait_for_points(job)
    await replays.mark(job.connection, job.stream, 0)
    return summary.model_dump() | {"stored": checkpoint.samples}


async def _read(
    job: JobClaim, file: IO[bytes], options: FileOptions, limits: Limits, stack: ExitStack
) -> Recording:
    share = 0.0

    def note(done: float) -> None:
        nonlocal share
        share = done

    opening = file_reading.opened(file, options, limits, note)
    reading = asyncio.ensure_future(asyncio.to_thread(stack.enter_context, opening))
    while not (await asyncio.wait([reading], timeout=5 * _POLL_SECONDS))[0]:
        await job.progress(_READ * share)
    return reading.result()


def _settings(record: Record, recording: Recording, options: FileOptions) -> Settings:
    """The stream's settings, with what the file and its options add."""
    settings = record.settings
    changes: dict[str, Any] = {
        "channel_info": recording.new_units(settings.model_dump()["channel_info"])
    }
    if options.interval:
        changes["interval"] = options.interval
    # A file in another zone must not move the cycle of a stream that is under way.
    if options.timezone and not record.channels:
        changes["timezone"] = options.timezone
    return settings.patched(changes)


async def _store(job: JobClaim, intake: Intake, recording: Recording, done: _Checkpoint) -> None:
    async def report() -> None:
        share = _READ + (_STORED - _READ) * done.samples / recording.samples
        await job.progress(share, asdict(done))
        await replays.mark(job.connection, job.stream, _REPLAY_SECONDS)

    await report()
    for t, values in islice(recording.blocks(done.size, done.only_timed), done.blocks, None):
        block = binary.encode(recording.channels, values, t, done.blocks, f"file job {job.id}")
        batch = messages.parse(block, intake.limits)
        while True:
            try:
                (ack,) = await intake.store(job.stream, [batch])
                break
            except BacklogFullError:
                await asyncio.sleep(_POLL_SECONDS)
                await report()
        done.blocks += 1
        done.samples += ack.accepted
        await report()


async def _wait_for_points(job: JobClaim) -> None:
    record = await streams.get(job.connection, job.stream)
    goal = record.count("taken")
    waiting = stream_status.backlog(record)
    while (left := goal - record.count("consumed")) > 0:
        await job.progress(1 - (1 - _STORED) * left / max(waiting, left))
        await asyncio.sleep(_POLL_SECONDS)
        record = await streams.get(job.connection, job.stream)
