"""Runs one stream: claim it, restore its model, then read, compute and commit."""

import asyncio
import contextlib
import logging
import math
import time
import zlib
from collections.abc import AsyncIterator, Sequence
from functools import partial

from topostream.persistence.codec import NewerFormatError
from topostream.schema.period import seconds
from topostream.schema.settings import Settings
from topostream.store import log, streams
from topostream.store.formats import FORMAT
from topostream.store.lease import Lease, Step
from topostream.store.questions import Question
from topostream.store.timeouts import wait_at_most
from topostream_workers import answers
from topostream_workers.alert_maker import AlertMaker
from topostream_workers.context import Context
from topostream_workers.inbox import Inbox
from topostream_workers.model import StreamModel
from topostream_workers.scheduling import Pool, TurnBudget

logger = logging.getLogger(__name__)

# The most log in a turn: about 2,000 samples of 16 channels. `TurnBudget` may take less.
_TURN_BYTES = 256 * 1024
# A snapshot is due when the log outweighs it, or would be slow to replay.
_LEAST_LOG_BYTES = 1024 * 1024
_SHORT_OF_MEMORY_HASTE = 6
_MOST_LOG_ENTRIES = 4000
_MOST_LOG_EFFORT = 100_000
_IDLE_SECONDS = 3600
# So few samples are scored on the event loop: a thread would cost more than it saves.
_MOST_SAMPLES_ON_LOOP = 64


class Runner:
    """Owns one stream, and turns its log into commits until it is told to stop.

    After any exception the model may be ahead of the store, so the runner is thrown away.

    Parameters
    ----------
    name : The stream's name.
    context : What it shares with the worker's other runners.
    """

    def __init__(self, name: str, context: Context) -> None:
        self.name = name
        self._context = context
        self._inbox = Inbox(context.turn_timer)
        self._small_turn_at = -math.inf
        self._needed_at = time.monotonic()
        self._stopping = asyncio.Event()
        self._questions: dict[tuple[str, int], Question] = {}
        self._budget = TurnBudget()
        # Entries that have been read, and are left for later turns.
        self._left: list[log.Entry] = []
        # The log since the last snapshot, and that snapshot's size.
        self._log_bytes = 0
        self._log_entries = 0
        self._log_effort = 0.0
        self._snapshot_bytes = 0
        # Streams that began together should not all save together.
        self._stagger = 0.75 + zlib.crc32(name.encode()) % 500 / 1000
        # The settings for which the pool was last chosen, and that pool.
        self._pooled: tuple[Settings | None, Pool] = (None, context.light)
        self._lease: Lease
        self._model: StreamModel
        self._alerts: AlertMaker

    def wake(self, reason: Question | log.WorkNotice) -> None:
        if isinstance(reason, Question):
            self._questions[reason.reply_to, reason.number] = reason
            self._inbox.hurry()
        else:
            self._inbox.note(reason)

    @property
    def is_idle(self) -> bool:
        """Whether nobody has needed the stream for so long that its model may be unloaded."""
        return time.monotonic() - self._needed_at > _IDLE_SECONDS

    def stop(self) -> None:
        """Finish the step in hand, save, and return from `run`."""
        self._stopping.set()
        self._inbox.hurry()

    async def run(self) -> None:
        record = await streams.find(self._context.connection, self.name)
        async with self._context.pool_for(record.settings).restoring:
            if self._stopping.is_set():
                return
            loaded = await self._load()
        # A long replay must not keep other streams from loading.
        if loaded:
            await self._replay()
        while not self._stopping.is_set():
            more = await self.step()
            if self._questions:
                await self._answer_questions()
            not_before = None
            if self._can_wait:
                not_before = self._small_turn_at + self._context.turn_timer.unwatched_wait()
            await self._inbox.next_turn(self._model.position, more, not_before)
        # Samples that were left to gather need not also wait for the stream's next owner.
        if self._inbox.has_gathered:
            await self.step()
        await self.save()

    async def save(self) -> None:
        """Take a snapshot, if anything has happened since the last."""
        if self._log_entries:
            await self._store_saved(Step(self._model.position, self._model.consumed))

    async def step(self) -> bool:
        """Work on the log until it is done or something else is wanted. Return if more waits."""
        self._left = self._left or self._inbox.take(self._model.position)
        if not (self._left or await self._read(self._model.position)):
            return False
        error = self._model.monitor.error
        computing, reached = self._start()
        while True:
            # While a thread computes one turn, the last is committed and the next is read.
            ahead = not (computing.done() or self._questions or self._stopping.is_set())
            goes_on = ahead and await self._read(reached)
            step = await computing
            # A failure might not happen again on replay, so it is saved at once.
            save = self._snapshot_due() or self._model.monitor.error != error
            if not (save or goes_on):
                return await self._store(step)
            async with self._with_snapshot(step) if save else contextlib.nullcontext():
                if not goes_on:
                    return await self._store(step)
                error = self._model.monitor.error
                computing, reached = self._start(following=True)
                await self._store(step)

    async def pause(self, seconds: float) -> None:
        """Do nothing for a while, unless told to stop."""
        await wait_at_most(self._stopping, seconds)

    async def restore(self) -> None:
        """Claim the stream, load its snapshot, and replay its log up to the last commit.

        Data of a newer release raises `NewerFormatError`, and nothing is replaced or trimmed.
        """
        if await self._load():
            await self._replay()

    async def _load(self) -> bool:
        """Claim the stream and load its snapshot. Return False if it had to be halted."""
        connection = self._context.connection
        self._lease, snapshot = await Lease.claim(connection, self.name, self._context.committer)
        record = self._lease.record
        record.check_format()
        self._alerts = AlertMaker(connection, record)
        if snapshot is None and "saved" in record.fields:
            await self._halt("its saved model is missing")
            return False
        try:
            self._model = StreamModel(self.name)
            if snapshot is not None:
                pool = self._context.pool_for(record.settings)
                self._model = await pool.start(StreamModel.load, self.name, snapshot)
                self._snapshot_bytes = len(snapshot)
        except NewerFormatError:
            raise
        except Exception as error:
            await self._halt(f"its saved model cannot be read: {error}")
            return False
        return True

    async def _replay(self) -> None:
        record = self._lease.record
        while await self._read(self._model.position, record.position):
            await self._start()[0]
        reached = (self._model.position, self._model.monitor.seq)
        if reached != (record.position, record.count("processed")):
            await self._halt("part of its log is missing")
        elif self._model.monitor.error and not record.status.get("error"):
            await self._halt(self._model.monitor.error)
        elif step := self._model.reconcile(record):
            await self._store_saved(step)
        elif record.format < FORMAT and record.position != log.START:
            # So that a worker of the earlier release, if one still runs, cannot take it back.
            await self._store_saved(Step(self._model.position, self._model.consumed))

    async def _halt(self, reason: str) -> None:
        logger.error("%s is no longer scored: %s", self.name, reason)
        model = StreamModel.halted(self._lease.record, reason)
        self._model = model
        await self._store_saved(Step(model.position, model.consumed, status=model.status()))

    @property
    def _pool(self) -> Pool:
        settings = self._model.monitor.settings
        if settings is not self._pooled[0]:
            self._pooled = (settings, self._context.pool_for(settings))
        return self._pooled[1]

    @property
    def _can_wait(self) -> bool:
        """Whether the worker is busy, and nobody is known to be waiting for this stream."""
        wanted = self._lease.is_watched or self._questions
        return not wanted and self._context.turn_timer.is_busy

    async def _read(self, after: str, until: str = "+") -> bool:
        """Read the entries after this position, unless some are left. Return if there are any."""
        self._left = self._left or await self._lease.read(after, _TURN_BYTES, until)
        return bool(self._left)

    def _start(self, following: bool = False) -> tuple[asyncio.Future[Step], str]:
        """Apply a turn's entries: here and now if that is quick, and otherwise on a thread.

        Return its result and its last position. `following` says that a turn has only just ended.
        """
        settings = self._model.monitor.settings
        pool = self._pool
        if coming := _settings_in(self._left):
            pool = self._context.pool_for(settings, *coming)
            settings = min(settings, *coming, key=_interval)
        count, work = self._budget.cut(self._left, settings)
        entries = self._left[:count]
        del self._left[:count]
        self._needed_at = time.monotonic()
        small = work <= _MOST_SAMPLES_ON_LOOP and not self._left
        self._small_turn_at = self._needed_at if small else -math.inf
        timer = self._context.turn_timer
        timer.count(len(entries))
        self._log_entries += len(entries)
        self._log_bytes += sum([len(entry.data) for entry in entries])
        self._log_effort += work
        if pool is self._context.light and self._is_quick(entries, work):
            result = asyncio.get_running_loop().create_future()
            result.set_result(self._model.apply(entries, timer.may_renew_status))
            return result, entries[-1].id
        turn = partial(self._budget.timed, work, partial(self._model.apply, entries))
        can_wait = self._can_wait
        # So few samples come here only if they may end a warm-up, or have a heavy map.
        only_a_fit = small and pool is self._context.light and all(e.samples for e in entries)
        if can_wait and only_a_fit:
            return asyncio.ensure_future(pool.in_spare_time(turn, timer.is_hurried)), entries[-1].id
        if following or self._left or can_wait:
            return asyncio.ensure_future(pool.after_others(turn)), entries[-1].id
        return pool.start(turn), entries[-1].id

    def _is_quick(self, entries: list[log.Entry], work: float) -> bool:
        """Whether these are only a few samples, which cannot end a warm-up and so start a fit."""
        counts = [entry.samples for entry in entries]
        monitor = self._model.monitor
        if not all(counts) or work > _MOST_SAMPLES_ON_LOOP:
            return False
        if not (warm_up := monitor.warm_up):
            return True
        # With an interval, one reading may close many rows.
        return not monitor.settings.interval and warm_up.learned + sum(counts) < warm_up.needed

    def _snapshot_due(self) -> bool:
        weight = self._log_bytes / max(_LEAST_LOG_BYTES, 2 * self._snapshot_bytes)
        # Only a snapshot that replaces another frees memory.
        if self._snapshot_bytes and self._context.short_of_memory():
            weight *= _SHORT_OF_MEMORY_HASTE
        slowness = max(self._log_entries / _MOST_LOG_ENTRIES, self._log_effort / _MOST_LOG_EFFORT)
        return max(weight, slowness) > self._stagger

    @contextlib.asynccontextmanager
    async def _with_snapshot(self, step: Step) -> AsyncIterator[None]:
        """Add the model as it is now to `step`, which the caller then stores."""
        async with self._pool.saving:
            step.snapshot = await self._pool.start(self._model.save)
            self._snapshot_bytes = len(step.snapshot)
            self._log_bytes = 0
            self._log_entries = 0
            self._log_effort = 0.0
            yield

    async def _store_saved(self, step: Step) -> None:
        async with self._with_snapshot(step):
            await self._store(step)

    async def _store(self, step: Step) -> bool:
        context = self._context
        if context.alerts_queued:
            await self._alerts.add_to(step)
        kept = context.retention
        can_wait = self._small_turn_at > -math.inf and not step.snapshot and self._can_wait
        more = await self._lease.commit(step, kept.points, kept.incidents, can_wait)
        if context.alerts_queued:
            if step.outgoing:
                context.alerts_queued(self.name)
            if self._alerts.liveness.is_feed:
                context.feed_seen(self.name)
        if context.committed:
            await context.committed(self.name, step.points)
        return more

    async def _answer_questions(self) -> None:
        self._needed_at = time.monotonic()
        # A new viewer asks for maps first. The next commit tells whether there is one.
        self._lease.is_watched = True
        questions = self._questions
        self._questions = {}
        for question in questions.values():
            try:
                status, body = await self._pool.start(answers.answer, self._model.monitor, question)
            except Exception:
                logger.exception("%s could not answer %r", self.name, question.kind)
                status = 500
                body = b"the stream's model failed to answer; see the worker's log"
            await question.answer(self._context.connection, status, body)


def _interval(settings: Settings) -> float:
    """The shorter it is, the more rows the same readings make."""
    return seconds(settings.interval) if settings.interval else math.inf


def _settings_in(entries: Sequence[log.Entry]) -> list[Settings]:
    commands = [entry.command for entry in entries if not entry.samples]
    return [Settings(**command["settings"]) for command in commands if command["do"] == "configure"]
