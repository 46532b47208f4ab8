"""Takes jobs from the queue, one at a time, and has the worker's job process do them."""

import asyncio
import contextlib
import logging
import math
import os
import sys
import time

import numba
import orjson

from topostream.store import jobs, members
from topostream.store.connection import Connection
from topostream.store.errors import UnavailableError
from topostream.store.job_claim import JobClaim
from topostream.store.timeouts import wait_at_most

logger = logging.getLogger(__name__)
# Pub/sub can lose a notice, so the queue and the job in hand are also looked at this often.
_LOOK_SECONDS = 10.0
_RETRY_SECONDS = 1.0
_EXPIRE_SECONDS = 600.0
# One job is often followed by another, and a new process takes a second or two to load.
_LINGER_SECONDS = 120.0


class Dispatcher:
    """Runs jobs in a child process, so that they never hold the worker's interpreter.

    A job belongs to its worker for as long as that holds its lease. The child ends with the worker.

    Parameters
    ----------
    connection : Where the streams are.
    worker : The worker's name.
    """

    def __init__(self, connection: Connection, worker: str) -> None:
        self._connection = connection
        self._worker = worker
        self._woken = asyncio.Event()
        self._process: asyncio.subprocess.Process | None = None
        self._claim: JobClaim | None = None
        self._worked_at = 0.0
        self._expired_at = -math.inf

    def wake(self) -> None:
        """A job may have been submitted, cancelled or orphaned."""
        self._woken.set()

    async def run(self) -> None:
        while True:
            self._woken.clear()
            try:
                if not await self.step():
                    await wait_at_most(self._woken, _LOOK_SECONDS)
            except UnavailableError:
                await asyncio.sleep(_RETRY_SECONDS)
            except Exception:
                logger.exception("cannot run jobs")
                await asyncio.sleep(_LOOK_SECONDS)

    async def step(self) -> bool:
        """Do the next job. Return whether there was one."""
        connection = self._connection
        await self._give_back()
        if time.monotonic() - self._expired_at > _EXPIRE_SECONDS:
            await jobs.expire(connection)
            self._expired_at = time.monotonic()
        alive = await members.alive(connection)
        # Without a lease, the others would take the job for an orphan.
        if self._worker in alive:
            alive.remove(self._worker)
            self._claim = await JobClaim.next(connection, self._worker, alive)
        if not self._claim:
            if time.monotonic() - self._worked_at > _LINGER_SECONDS:
                await self._end_process()
            return False
        await self._attend(self._claim)
        self._worked_at = time.monotonic()
        return True

    async def close(self) -> None:
        """End the job process, and leave its job to another worker."""
        await self._end_process()
        with contextlib.suppress(UnavailableError):
            await self._give_back()

    async def _attend(self, claim: JobClaim) -> None:
        process = await self._running_process()
        assert process.stdin
        assert process.stdout
        process.stdin.write(orjson.dumps([claim.stream, claim.id, claim.token]) + b"\n")
        reply = asyncio.ensure_future(process.stdout.readline())
        reply.add_done_callback(lambda _: self.wake())
        try:
            while not reply.done() and await self._is_wanted(claim):
                await wait_at_most(self._woken, _LOOK_SECONDS)
                self._woken.clear()
            outcome = reply.result().strip() if reply.done() else None
        finally:
            reply.cancel()
        if outcome == b"later":
            raise UnavailableError("the job process cannot use Redis")
        self._claim = None
        if outcome == b"":
            logger.warning("the job process ended during a job of %s", claim.stream)
        if not outcome:
            await self._end_process()

    async def _is_wanted(self, claim: JobClaim) -> bool:
        try:
            return await claim.is_wanted()
        except UnavailableError:
            return True

    async def _give_back(self) -> None:
        if self._claim:
            await self._claim.release()
            self._claim = None

    async def _running_process(self) -> asyncio.subprocess.Process:
        if self._process and self._process.returncode is None:
            return self._process
        connection = self._connection
        self._process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "topostream_workers.jobs.process"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            # If no usual place is writable, the cache is a folder that only this process knows.
            env=os.environ
            | {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR, "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )
        assert self._process.stdin
        history = connection.history.address if connection.history else None
        # Not as arguments, which would show a password to `ps`.
        place = [connection.url, connection.folder and str(connection.folder), history]
        self._process.stdin.write(orjson.dumps(place) + b"\n")
        return self._process

    async def _end_process(self) -> None:
        if process := self._process:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()
            self._process = None
