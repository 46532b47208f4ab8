"""A child process that is started again whenever it dies."""

import asyncio
import contextlib
import ctypes
import logging
import signal
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable, Sequence

from topostream.store.errors import StoreError

logger = logging.getLogger(__name__)
# A child that exits this often before it is ready will not get there.
MAX_START_FAILURES = 3
_STOP_SECONDS = 30.0
# A child that dies sooner than this after starting waits longer each time.
_STEADY_SECONDS = 1.0
_LONGEST_PAUSE = 10.0
_SET_PARENT_DEATH_SIGNAL = 1


def _end_with_parent() -> None:
    ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGTERM)


class ChildProcess:
    """Starts a process at once, and again whenever it ends, until `stop` is called.

    Parameters
    ----------
    label : What the log calls it.
    command : The program and its arguments, or what prepares each start and returns them.
    stdin : A line to write to its standard input, which then stays open.
    files : File descriptors that it inherits.

    Attributes
    ----------
    failures : How often it has exited by itself.
    refusal : Why the latest start could not be prepared, if it could not.
    """

    def __init__(
        self,
        label: str,
        command: Sequence[str] | Callable[[], Awaitable[Sequence[str]]],
        stdin: str = "",
        files: Sequence[int] = (),
    ) -> None:
        self.label = label
        self.failures = 0
        self.refusal: str | None = None
        self._command = command
        self._stdin = stdin
        self._files = files
        self._process: asyncio.subprocess.Process | None = None
        self._restart_task = asyncio.create_task(self._keep_alive())

    async def stop(self) -> None:
        self._restart_task.cancel()
        await asyncio.wait([self._restart_task])
        if not self._process:
            return
        with contextlib.suppress(ProcessLookupError):
            self._process.terminate()
            try:
                await asyncio.wait_for(self._process.wait(), _STOP_SECONDS)
            except TimeoutError:
                self._process.kill()
                await self._process.wait()

    async def _keep_alive(self) -> None:
        pause = 0.0
        while True:
            began = time.monotonic()
            try:
                status = await self._run_once()
            except (StoreError, OSError) as error:
                # The first refusal is left for whoever is starting the service to report.
                self.refusal = str(error)
                await asyncio.sleep(_STEADY_SECONDS)
                logger.error("%s cannot be started: %s", self.label, error)
                await asyncio.sleep(_LONGEST_PAUSE)
                continue
            self.failures += status >= 0
            how = (
                f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
            )
            logger.warning("%s %s; starting it again", self.label, how)
            failing = status >= 0 or time.monotonic() - began < _STEADY_SECONDS
            pause = min(max(0.1, 2 * pause), _LONGEST_PAUSE) if failing else 0.0
            await asyncio.sleep(pause)

    async def _run_once(self) -> int:
        command = await self._command() if callable(self._command) else self._command
        process = await asyncio.create_subprocess_exec(
            *command,
            stdin=subprocess.PIPE,
            pass_fds=self._files,
            # In a group of its own, Ctrl-C reaches only `serve`, which stops things in order.
            start_new_session=True,
            preexec_fn=_end_with_parent if sys.platform == "linux" else None,
        )
        self._process = process
        self.refusal = None
        assert process.stdin
        process.stdin.write(f"{self._stdin}\n".encode())
        try:
            return await process.wait()
        finally:
            if process.returncode is not None:
                process.stdin.close()
