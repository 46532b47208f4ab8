"""Work that takes too long for a request. It runs in a process of its own, beside the worker.

The `dispatcher` claims jobs and hands them to the `process`. To add a kind, write an
`async def run(job: JobClaim) -> dict`, list it in `KINDS`, and call `store.jobs.submit`. It may
compute for as long as it likes, and raises `JobError` with a message for whoever asked.
"""

# Each kind's function, which only the job process imports.
KINDS = {
    "backtest": "topostream_workers.jobs.backtest:run",
    "relearn": "topostream_workers.jobs.relearn:run",
    # Storing a file takes the readers and the intake, so the service has this one.
    "file": "topostream_service.api.file_job:run",
}
