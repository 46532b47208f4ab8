"""Jobs: work on a stream that takes too long for one request."""

from typing import Any, Literal

from pydantic import BaseModel, Field

# Unfinished jobs of one stream, and of the whole service.
MAX_STREAM_JOBS = 4
MAX_JOBS = 100
# A stream keeps this many jobs, and none for longer than this.
KEPT_JOBS = 10
JOB_SECONDS = 86_400
# A job that has lost its process this often is given up: it may be the cause.
MAX_ATTEMPTS = 3


class JobError(Exception):
    """A job cannot be done as it was asked for. The message is for whoever asked."""


class JobStarted(BaseModel):
    job: str = Field(description="Its id, for `GET /jobs/{id}`.")


class Job(BaseModel):
    id: str
    kind: str = Field(description="Such as `relearn` or `backtest`.")
    state: Literal["running", "done", "error"]
    waiting: bool = Field(description="True while it is `running` but no worker has taken it.")
    progress: float = Field(description="From 0 to 1.")
    submitted: float = Field(description="Epoch seconds.")
    error: str | None = Field(None, description="Why it failed, if its state is `error`.")
    result: dict[str, Any] | None = Field(None, description="Null until it is `done`.")


class JobList(BaseModel):
    jobs: list[Job] = Field(description="Newest first, without their results.")
