"""A worker's job process: `python -m topostream_workers.jobs.process`.

Its first line of input says where the streams are, and each later one names a claimed job. It
answers each with `ended`, or with `later` if Redis could not be used. The end of its input means
that the worker is gone, and then so is this process.
"""

import asyncio
import contextlib
import gc
import importlib
import logging
import os
import pkgutil
import queue
import sys
import threading
from pathlib import Path

import orjson

from topostream.history.archive import Archive
from topostream.history.errors import HistoryError
from topostream.persistence.codec import StateError
from topostream.schema.jobs import JobError
from topostream.schema.limits import MessageError
from topostream.store.connection import Connection
from topostream.store.errors import FencedError, UnavailableError, UnknownStreamError
from topostream.store.job_claim import JobClaim
from topostream_workers.jobs import KINDS

logger = logging.getLogger(__name__)
# A fifth of a worker's share of a contended core. Any less, and a busy machine would finish no job.
_NICENESS = 11


async def attempt(job: JobClaim) -> None:
    """Do a claimed job, and store its result or its error."""
    with contextlib.suppress(FencedError):
        await job.load()
        try:
            if job.kind not in KINDS:
                raise JobError(f"this worker does not know {job.kind!r} jobs; upgrade topostream")
            result = await pkgutil.resolve_name(KINDS[job.kind])(job)
        except (FencedError, UnavailableError):
            raise
        except (JobError, MessageError, HistoryError, StateError, UnknownStreamError) as error:
            await job.fail(str(error))
        except Exception as error:
            logger.exception("a %s job of %s failed", job.kind, job.stream)
            await job.fail(f"it failed with {type(error).__name__}: {error}")
        else:
            await job.finish(result)


async def _connected_attempt(place: bytes, claimed: bytes) -> None:
    url, folder, history = orjson.loads(place)
    connection = await Connection.open(url, folder and Path(folder))
    try:
        if history:
            connection.history = Archive(history)
        await attempt(JobClaim(connection, *orjson.loads(claimed)))
    finally:
        await connection.close()


def _read_input(lines: queue.SimpleQueue[bytes]) -> None:
    with open(0, "rb", closefd=False) as given:
        for line in given:
            lines.put(line)
    os._exit(0)


def _give_way(niceness: int) -> None:
    """Let live scoring have the processor first, and be the first to go if memory runs out."""
    with contextlib.suppress(OSError):
        os.nice(max(0, niceness - os.nice(0)))
        Path("/proc/self/oom_score_adj").write_text("1000")
        # Linux may share the processor between sessions first, and this process leads its own.
        Path("/proc/self/autogroup").write_text(str(os.nice(0)))


def main() -> None:
    # It loads at the worker's own priority, or on a busy machine every job would start late.
    _give_way(0)
    gc.set_threshold(50_000)
    importlib.import_module("topostream.model.monitor")
    _give_way(_NICENESS)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    # Whatever a library prints must not pass for an answer.
    answers = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    lines = queue.SimpleQueue[bytes]()
    threading.Thread(target=_read_input, args=[lines], daemon=True).start()
    place = lines.get()
    while True:
        try:
            asyncio.run(_connected_attempt(place, lines.get()))
            os.write(answers, b"ended\n")
        except UnavailableError:
            os.write(answers, b"later\n")


if __name__ == "__main__":
    main()
