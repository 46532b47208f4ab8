"""A worker holds a lease, takes its share of the partitions, and runs their busy streams."""

import asyncio
import contextlib
import logging
import secrets
import socket
from collections.abc import Sequence
from pathlib import Path

from topostream.persistence.codec import NewerFormatError
from topostream.store import keys, lease, log, members
from topostream.store.bus import Bus
from topostream.store.connection import Connection
from topostream.store.errors import FencedError, UnavailableError, UnknownStreamError
from topostream.store.questions import Question
from topostream.store.retention import Retention
from topostream.store.timeouts import wait_at_most
from topostream_workers.alerts import AlertSender
from topostream_workers.context import Context
from topostream_workers.destinations import Destination
from topostream_workers.expiry import Expiry
from topostream_workers.jobs.dispatcher import Dispatcher
from topostream_workers.runner import Runner
from topostream_workers.scheduling import TurnTimer
from topostream_workers.sharing import share_of

logger = logging.getLogger(__name__)
_RENEW_SECONDS = 1.0
# Pub/sub can lose the notice that a stream has work, so the pending sets are also looked through.
_SWEEP_SECONDS = 10.0
_RETRY_SECONDS = 30.0


class Worker:
    """Runs the streams of its share of the partitions, with their alerts and retention, and jobs.

    Parameters
    ----------
    connection : Where the streams are.
    retention : How much history is kept.
    destinations : Where alerts go.
    name : Unique among the workers. By default the host's name and a random suffix.
    heartbeat_file : Touched each time the worker renews its lease.
    silent_after : The shortest silence of a feed that is an alert, in seconds; None for never.
    """

    def __init__(
        self,
        connection: Connection,
        retention: Retention,
        destinations: Sequence[Destination] = (),
        name: str | None = None,
        heartbeat_file: Path | None = None,
        silent_after: float | None = None,
    ) -> None:
        self.name = name or f"{socket.gethostname()}-{secrets.token_hex(4)}"
        self._connection = connection
        self._heartbeat_file = heartbeat_file
        self._bus = Bus(connection)
        self._alert_sender = AlertSender(connection, destinations, self._bus, silent_after)
        queued = self._alert_sender.wake if destinations else None
        timer = TurnTimer()
        self._expiry = Expiry(connection, retention, self._is_mine, lambda: timer.is_busy)
        self._context = Context(
            connection,
            retention,
            queued,
            self._expiry.note_commit,
            self._expiry.is_short_of_memory,
            self._alert_sender.note_feed,
            timer,
        )
        self._jobs = Dispatcher(connection, self.name)
        self._workers: list[str] = []
        self._partitions: set[int] = set()
        self._runners: dict[str, tuple[Runner, asyncio.Task[None]]] = {}
        self._renewal_due = asyncio.Event()
        self._sweep_due = asyncio.Event()

    async def run(self, stop: asyncio.Event) -> None:
        """Work until `stop` is set; then save every model and hand the streams over."""
        self._bus.subscribe(self._connection.channels.workers, lambda _: self._renewal_due.set())
        self._bus.subscribe(self._connection.channels.jobs, lambda _: self._jobs.wake())
        try:
            async with asyncio.TaskGroup() as group:
                loops = [
                    self._bus.run(),
                    self._keep_lease(),
                    self._sweep(),
                    self._alert_sender.run(),
                    self._expiry.run(),
                    self._jobs.run(),
                ]
                tasks = [group.create_task(loop) for loop in loops]
                await stop.wait()
                for task in tasks:
                    task.cancel()
            await self._jobs.close()
            self._take(set())
            await asyncio.gather(*(task for _, task in self._runners.values()))
            with contextlib.suppress(UnavailableError):
                await members.renew(self._connection, self.name, 0)
        finally:
            self._context.close()

    async def _keep_lease(self) -> None:
        reachable = True
        while True:
            self._renewal_due.clear()
            try:
                await self._renew()
                if not reachable:
                    logger.info("Redis is back")
                reachable = True
            except UnavailableError as error:
                if reachable:
                    logger.warning("%s; waiting for it", error)
                reachable = False
            await wait_at_most(self._renewal_due, _RENEW_SECONDS)

    async def _renew(self) -> None:
        workers = await members.renew(self._connection, self.name, members.LEASE_SECONDS)
        if self._heartbeat_file:
            with contextlib.suppress(OSError):
                self._heartbeat_file.touch()
        if workers != self._workers:
            self._workers = workers
            self._take(share_of(self.name, workers))
            self._jobs.wake()

    async def _sweep(self) -> None:
        while True:
            await wait_at_most(self._sweep_due, _SWEEP_SECONDS)
            self._sweep_due.clear()
            for runner, _ in self._runners.values():
                if runner.is_idle:
                    runner.stop()
            # In a cluster each is read alone, so that a failed shard hides only its own streams.
            mine = list(self._partitions)
            groups = [[number] for number in mine] if self._connection.is_cluster else [mine]
            reads = [lease.pending(self._connection, group) for group in groups]
            pause = 0.05
            for found in await asyncio.gather(*reads, return_exceptions=True):
                if isinstance(found, BaseException):
                    self._sweep_due.set()
                    pause = _RENEW_SECONDS / 2
                else:
                    for name in found:
                        self._wake(log.WorkNotice(name))
            await asyncio.sleep(pause)

    def _take(self, partitions: set[int]) -> None:
        work = self._connection.channels.work
        for number in self._partitions - partitions:
            self._bus.unsubscribe(work(number))
        for number in partitions - self._partitions:
            self._bus.subscribe(work(number), self._receive)
        if partitions - self._partitions:
            self._expiry.note_new_streams()
        self._partitions = partitions
        self._alert_sender.take(partitions)
        for name, (runner, _) in self._runners.items():
            if not self._is_mine(name):
                runner.stop()

    def _is_mine(self, name: str) -> bool:
        return keys.partition(name) in self._partitions

    def _receive(self, message: bytes | None) -> None:
        if message is None:
            self._sweep_due.set()
        else:
            self._wake(Question.decode(message) or log.WorkNotice.decode(message))

    def _wake(self, reason: Question | log.WorkNotice) -> None:
        name = reason.stream
        if not self._is_mine(name):
            return
        if name not in self._runners:
            runner = Runner(name, self._context)
            self._runners[name] = (runner, asyncio.create_task(self._run_stream(runner)))
        self._runners[name][0].wake(reason)

    async def _run_stream(self, runner: Runner) -> None:
        try:
            await runner.run()
        except (FencedError, UnknownStreamError):
            self._renewal_due.set()
            # Time to learn who else is working, before trying to take the stream back.
            await asyncio.sleep(0.1)
        except UnavailableError:
            await asyncio.sleep(_RENEW_SECONDS / 2)
        except NewerFormatError as error:
            logger.error("%s waits for a newer worker: %s", runner.name, error)
            await runner.pause(_RETRY_SECONDS)
        except Exception:
            logger.exception("cannot run %s; its samples wait in the log", runner.name)
            await runner.pause(_RETRY_SECONDS)
        del self._runners[runner.name]
        # Work may have come in the meantime, or been left undone.
        self._sweep_due.set()
