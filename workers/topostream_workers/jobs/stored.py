"""What the jobs that read stored history share."""

import asyncio
from collections.abc import AsyncIterator, Sequence

from topostream.model import healthy
from topostream.model.replay import Run
from topostream.model.versions import Learned
from topostream.schema.jobs import JobError
from topostream.schema.settings import Settings
from topostream.schema.tuning import Range
from topostream.store import log, ranges, streams
from topostream.store.job_claim import JobClaim
from topostream.store.streams import Record

_POLL_SECONDS = 0.05
# Of the time that learning from ranges takes, about this share goes on reading them.
_READING = 0.3


async def once_applied(job: JobClaim, position: str) -> Record:
    """The stream, once its worker has committed its log up to `position`."""
    while True:
        record = await streams.get(job.connection, job.stream)
        if log.order(record.position) >= log.order(position):
            return record
        await asyncio.sleep(_POLL_SECONDS)


async def runs(job: JobClaim, spans: Sequence[ranges.Span]) -> AsyncIterator[Run]:
    async for points in ranges.read(job.connection, job.stream, spans):
        yield Run.of(points)


async def learn(
    job: JobClaim,
    record: Record,
    settings: Settings,
    wanted: Sequence[Range],
    before: int,
    share: float,
) -> tuple[Learned, int]:
    """A model of healthy ranges, to follow the sample `before`; and how many samples they held.

    It reports progress up to `share`.
    """
    spans = await ranges.healthy(job.connection, record, wanted, settings)
    total = sum(span.samples for span in ranges.merged(spans))
    found: list[Run] = []
    samples = 0
    async for run in runs(job, spans):
        found.append(run)
        samples += len(run.seq)
        await job.progress(share * _READING * samples / total)
    try:
        learned = healthy.learn(record.channels, settings, found, before, ranges.is_timed(record))
    except healthy.TooFewError as error:
        raise JobError(f"ranges: {error}") from None
    await job.progress(share)
    return learned, samples
