"""Decides when a worker's streams' points go to the history store, and keeps it within its size."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from topostream.history.errors import DamagedFileError, HistoryError
from topostream.persistence.codec import NewerFormatError
from topostream.schema.points import Points
from topostream.store import (
    archiving,
    catalogue,
    cleanup,
    history_store,
    keys,
    pages,
    retention,
    server_clock,
    streams,
)
from topostream.store.catalogue import Catalogue
from topostream.store.connection import Connection
from topostream.store.errors import FencedError, UnavailableError, UnknownStreamError
from topostream.store.timeouts import wait_at_most

logger = logging.getLogger(__name__)
# The newest points stay in Redis too: an hour of 30 channels at 1 Hz.
_RECENT_BYTES = 2 * 2**20
# Adding to a file writes all of it again. So points wait until they would double it, or until
# there are this many bytes of them, or for this long.
_ADD_BYTES = 4 * 2**20
_ADD_SECONDS = 3600.0
# A file takes points for no longer than this, nor than a tenth of the time they are kept.
_OPEN_SECONDS = 7 * 86_400.0
# A burst is looked at once it has paused, or gone on for long, so that it is written once.
_PAUSE_SECONDS = 1.0
_BURST_SECONDS = 30.0
_TICK_SECONDS = 0.1
_RETRY_SECONDS = 5.0
# After each stream, a busy worker rests for this many times as long as the stream took.
_REST = 3.0
_LONGEST_REST = 0.1
# The size limit is checked whenever this worker has added this share of it.
_CHECK_SHARE = 0.02
_LEAST_FILES = 16
_MOST_LOTS = 8
_MOST_HOLD_SECONDS = 2.0


@dataclass
class _Fresh:
    """What a stream has committed since it was last looked at, and when that reached a page."""

    size: int = 0
    paged_at: float = math.inf
    # Whether some of it was due already, and did not fit in the last file.
    left_over: bool = False


class Archiver:
    """Looks at a stream when it has filled a page, and at each sweep. An idle one costs nothing.

    Parameters
    ----------
    connection : Where the streams are, with a history store.
    kept : How much history is kept.
    is_mine : Whether a stream, by its name, is this worker's.
    is_busy : Whether the worker is taking many messages. Files that can wait are then spaced out.
    """

    def __init__(
        self,
        connection: Connection,
        kept: retention.Retention,
        is_mine: Callable[[str], bool],
        is_busy: Callable[[], bool] = lambda: False,
    ) -> None:
        self._connection = connection
        self._kept = kept
        self._is_mine = is_mine
        self._is_busy = is_busy
        # Set when a stream's points must not wait for the archiver's rests.
        self._pressed = asyncio.Event()
        self._fresh: dict[str, _Fresh] = {}
        # When to look at each stream, by `time.monotonic`.
        self._due: dict[str, float] = {}
        self._woken = asyncio.Event()
        # The bytes of Redis's memory to which a stream must be brought down.
        self._hurried: dict[str, int] = {}
        # Set, and forgotten, once it has been.
        self._relieved: dict[str, asyncio.Event] = {}
        # The last `seq` that this worker published. Anything else means that Redis was wound
        # back, or that another has been at work.
        self._published: dict[str, int] = {}
        self._memory_limit = 0
        self._size_limit = kept.size
        self._added_bytes = 0
        self._housekeeping_at = 0.0
        self._outage = ""
        self._retry_at = 0.0

    def note(self, name: str, run: Points) -> None:
        fresh = self._fresh.get(name) or self._fresh.setdefault(name, _Fresh())
        size = run.records.itemsize
        fresh.size += len(run) * size
        if fresh.size >= size * pages.points_per_page(size):
            now = time.monotonic()
            fresh.paged_at = min(fresh.paged_at, now)
            when = min(now + _PAUSE_SECONDS, fresh.paged_at + _BURST_SECONDS)
            at_once = self._is_batch(fresh.size) or name in self._hurried
            self._look_at(name, 0 if at_once else when)
            if at_once:
                self._pressed.set()

    def _is_batch(self, size: int) -> bool:
        """Whether so many bytes should not wait, when other streams' are waiting too."""
        return size >= archiving.batch_bytes(self._memory_limit // max(1, len(self._due)))

    def _has_urgent_points(self) -> bool:
        largest = max((fresh.size for fresh in self._fresh.values()), default=0)
        return bool(self._hurried) or self._is_batch(largest)

    def note_memory(self, limit: int) -> None:
        self._memory_limit = limit

    async def catch_up(self, name: str) -> None:
        """Hold a hurried stream's scoring back, briefly: its points take more room than its log."""
        if (relieved := self._relieved.get(name)) and not self._outage:
            await wait_at_most(relieved, _MOST_HOLD_SECONDS)

    def hurry(self, name: str, most_bytes: int) -> None:
        """Redis is short of memory: publish whatever the stream has there beyond `most_bytes`."""
        self._hurried[name] = most_bytes
        self._relieved.setdefault(name, asyncio.Event())
        self._pressed.set()
        self._look_at(name, 0)

    def sweep(self, names: Sequence[str]) -> None:
        """Look at these streams, which are all that have any history, and at the store."""
        self._fresh = {name: self._fresh[name] for name in names if name in self._fresh}
        self._published = {name: self._published[name] for name in names if name in self._published}
        self._due = dict.fromkeys(names, 0.0) | self._due
        self._housekeeping_at = 0.0
        self._woken.set()

    def _look_at(self, name: str, when: float) -> None:
        self._due[name] = when
        self._woken.set()

    async def run(self) -> None:
        while True:
            self._woken.clear()
            now = time.monotonic()
            if self._housekeeping_at <= now:
                await self._keep_house()
            due = [name for name, when in self._due.items() if when <= now]
            if due and not self._has_urgent_points():
                self._pressed.clear()
            for name in due:
                began = time.monotonic()
                await self._attend(name)
                if self._is_busy():
                    rest = min(_REST * (time.monotonic() - began), _LONGEST_REST)
                    await wait_at_most(self._pressed, rest)
            if due and not self._outage:
                continue
            if self._due or self._housekeeping_at < math.inf:
                await asyncio.sleep(_PAUSE_SECONDS if self._outage else _TICK_SECONDS)
            else:
                await self._woken.wait()

    async def _attend(self, name: str) -> None:
        del self._due[name]
        left_over = self._fresh.pop(name, _Fresh()).left_over
        most_bytes = self._hurried.pop(name, None)
        try:
            if self._is_mine(name):
                await self.look(name, most_bytes, left_over)
        except (UnknownStreamError, NewerFormatError):
            pass
        except (FencedError, UnavailableError):
            self._look_at(name, time.monotonic() + _PAUSE_SECONDS)
        except HistoryError:
            self._look_at(name, time.monotonic() + _RETRY_SECONDS)
        except Exception as error:
            logger.exception("cannot move the points of %s to the history store", name)
            with contextlib.suppress(UnavailableError):
                await catalogue.set_error(self._connection, name, f"archiving failed: {error}")
        if name in self._relieved and name not in self._hurried:
            self._relieved.pop(name).set()

    async def look(self, name: str, most_bytes: int | None = None, at_once: bool = False) -> None:
        """Publish a file if one is due, expire old ones, and record any failure in the status.

        `most_bytes` is as for `hurry`. With `at_once`, any whole page is due.
        """
        connection = self._connection
        found = await catalogue.read(connection, name, most_pages=archiving.MOST_PAGES)
        if found.importing or not (found.files or found.intent or found.error or len(found.pages)):
            return
        clock = await server_clock.read(connection)
        try:
            cutoff = clock.cutoff(self._kept.seconds)
            await retention.expire_files(connection, name, found, self._kept, cutoff)
            if self._outage and time.monotonic() < self._retry_at:
                raise HistoryError(self._outage)
            if found.error:
                await history_store.verify(connection)
            await self._publish_if_due(name, found, clock, most_bytes, at_once)
        except HistoryError as error:
            if not isinstance(error, DamagedFileError):
                self._note_outage(error)
            if str(error) != found.error:
                await catalogue.set_error(connection, name, str(error))
            raise
        if found.error:
            await catalogue.set_error(connection, name, "")
        recent = _RECENT_BYTES if most_bytes is None else min(_RECENT_BYTES, most_bytes)
        await catalogue.evict(connection, name, recent)

    async def _publish_if_due(
        self,
        name: str,
        found: Catalogue,
        clock: server_clock.Reading,
        most_bytes: int | None,
        at_once: bool,
    ) -> None:
        file_bytes = min(archiving.FILE_BYTES, (self._size_limit or 2**53) // _LEAST_FILES)
        if most_bytes is not None:
            # With little room, points come in small lots, each of which writes the file again.
            file_bytes = min(file_bytes, max(_ADD_BYTES, _MOST_LOTS * most_bytes))
        opened_after = clock.cutoff(min(_OPEN_SECONDS, self._kept.seconds / 10))
        # The rest of a page that a file ends in is no reason to write.
        waiting = found.pages[found.pages["first"] > found.archived]
        size = int((waiting["last"] - waiting["first"] + 1).sum()) * found.point_bytes
        old = archiving.open_file(found, file_bytes, opened_after)
        enough = min(_ADD_BYTES, old.raw_size if old else 0)
        enough = enough if most_bytes is None else min(enough, most_bytes // 2)
        overdue = (waiting["arrived"] < clock.cutoff(_ADD_SECONDS)).any()
        if not (found.intent or (size and (size >= enough or overdue or at_once or found.error))):
            return
        if found.archive_id and self._published.get(name) != found.archived:
            await cleanup.set_orphans_aside(self._connection, name)
        file = await archiving.publish(self._connection, name, file_bytes, opened_after)
        self._note_outage(None)
        self._published[name] = file.last if file else found.archived
        if not (file or found.intent):
            return
        self._added_bytes += file.size if file else 0
        if self._size_limit and self._added_bytes > _CHECK_SHARE * self._size_limit:
            self._housekeeping_at = 0.0
        # What is left over counts as just committed.
        left = max(0, found.processed - self._published[name]) * found.point_bytes
        fresh = self._fresh.setdefault(name, _Fresh())
        fresh.size += left
        fresh.left_over = bool((waiting["first"] > self._published[name]).any())
        pressed = most_bytes is not None and left > most_bytes
        if pressed:
            self._hurried.setdefault(name, most_bytes or 0)
        again = pressed or self._is_batch(fresh.size) or fresh.size >= file_bytes
        self._look_at(name, 0 if again else time.monotonic() + _PAUSE_SECONDS)

    def _note_outage(self, error: HistoryError | None) -> None:
        """While the store is away it is tried every few seconds, not for every stream."""
        if error and not self._outage:
            logger.warning("older points wait in Redis: %s", error)
        if self._outage and not error:
            logger.info("the history store is back")
        if error and time.monotonic() >= self._retry_at:
            self._retry_at = time.monotonic() + _RETRY_SECONDS
        self._outage = str(error or "")

    async def _keep_house(self) -> None:
        self._housekeeping_at = math.inf
        try:
            await self.keep_house()
            if not self._due:
                self._note_outage(None)
        except (HistoryError, UnavailableError) as error:
            if isinstance(error, HistoryError):
                self._note_outage(error)
            self._housekeeping_at = time.monotonic() + _RETRY_SECONDS

    async def keep_house(self) -> None:
        """Remove deleted streams' files, then the largest streams' oldest, down to the limit."""
        connection = self._connection
        binding = await history_store.verify(connection)
        # A store that was moved to S3 has left behind the disk that its limit came from.
        default = 0 if history_store.of(connection).backend.is_remote else binding.size_limit
        if self._size_limit is None and default:
            gigabytes = default / 2**30
            logger.info("history files may take %.1f GB; --keep-size changes that", gigabytes)
        self._size_limit = self._kept.size or default
        self._added_bytes = 0
        await cleanup.remove_deleted(connection, range(keys.PARTITIONS))
        await cleanup.remove_stale_staged(connection)
        used = await catalogue.usage(connection, await streams.names(connection))
        sizes = {name: each.disk for name, each in used.items()}
        share = retention.fair_share(sizes.values(), self._size_limit or math.inf)
        if share is None:
            return
        # Files go whole, so what one stream gives beyond its part is let off the next.
        spare = 0
        for name in sorted(filter(self._is_mine, sizes), key=sizes.__getitem__, reverse=True):
            excess = max(0, sizes[name] - share)
            freed = 0
            if excess > spare:
                with contextlib.suppress(UnknownStreamError, NewerFormatError):
                    freed = await retention.shrink_files(connection, name, excess - spare)
            spare = max(0, spare + freed - excess)
