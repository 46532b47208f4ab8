"""The job that learns a model from healthy ranges, while the present one goes on scoring."""

from typing import Any

from topostream.schema.jobs import JobError
from topostream.schema.tuning import RelearnRequest
from topostream.store import models, streams
from topostream.store.job_claim import JobClaim
from topostream_workers.jobs import stored


async def run(job: JobClaim) -> dict[str, Any]:
    """It is done only once the new model is the one that scores."""
    record = await stored.once_applied(job, job.logged or await _learn_and_log(job))
    for version in models.listed(record):
        if version.job == job.id:
            return {"model": version.id, "samples": version.samples, "seq": version.seq}
    raise JobError("the new model could not be put to use; see the worker's log")


async def _learn_and_log(job: JobClaim) -> str:
    wanted = RelearnRequest(**job.request["body"]).ranges or []
    record = await stored.once_applied(job, job.request["position"])
    while True:
        settings = record.settings
        before = record.count("processed")
        learned, samples = await stored.learn(job, record, settings, wanted, before, 0.9)
        command = models.adoption(
            models.pack(learned.save()), "ranges", job=job.id, samples=samples
        )
        # A model can follow any change of settings but that of its rows' length.
        while (record := await streams.get(job.connection, job.stream)).settings.interval == (
            settings.interval
        ):
            if position := await job.log_command(command, record.revision):
                return position
