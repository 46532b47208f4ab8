"""Moving a stream's pages from Redis to files. A crash at any step loses and doubles nothing.

1. Begin: take a new token. That fences whoever held the last one.
2. Write the whole file, durably, under a staging name.
3. Intend: record the file in Redis, if the token still holds.
4. Move it into place, atomically.
5. End: list it in the catalogue. Only then may its pages be evicted.

Few points do not become a small file to be merged later. They are merged at once: the newest file
is replaced by one that has them too. One rename is then the only change that a reader of the
folder can see, and at every instant each point is in one file.

Whoever finds an intent finishes it, and seals the file. A former owner that wakes at step 4 finds
its staged file gone, or at worst moves the same bytes again.
"""

import contextlib
import logging
import secrets
from typing import Any

import numpy as np

from topostream.arrays import Array
from topostream.history import layout
from topostream.history.archive import Archive, between
from topostream.history.errors import DamagedFileError, HistoryError, MissingFileError
from topostream.history.layout import File
from topostream.history.summaries import Summaries
from topostream.schema.points import Points
from topostream.store import catalogue, history_store, keys, runs
from topostream.store.catalogue import Catalogue
from topostream.store.connection import Connection
from topostream.store.errors import FencedError
from topostream.store.script import Script
from topostream.store.streams import Record

logger = logging.getLogger(__name__)
_WRITE = Script("archive_write")
# Of points in memory. It bounds what a write holds, and how much of it is written again.
FILE_BYTES = 32 * 2**20
# More than a file can take of the smallest pages.
MOST_PAGES = 2048
_PAGES_AT_ONCE = 8
# A stream has a file for each day if most of this many points fall on one day.
_DAY_WINDOW = 256
# A file past this share of its size is not worth writing again.
_NEARLY_FULL = 0.875
_UNBOUNDED = 1e300


def batch_bytes(memory_limit: int) -> int:
    """How many bytes of points may gather before they are written, in a Redis of this size."""
    return min(FILE_BYTES, memory_limit // 16 or FILE_BYTES)


def open_file(found: Catalogue, file_bytes: int, opened_after: float) -> File | None:
    """The newest file, if the next points may be added to it."""
    if not found.files or not len(found.pages):
        return None
    file = found.files[-1]
    follows = found.pages["first"][0] <= file.last + 1
    # A file goes only once all its points have expired, so it must not span too long.
    young = file.first >= found.first and file.opened >= opened_after
    has_room = file.raw_size <= _NEARLY_FULL * file_bytes
    return file if follows and young and has_room and not file.sealed else None


async def publish(
    connection: Connection,
    name: str,
    file_bytes: int = FILE_BYTES,
    opened_after: float = 0.0,
    importing: tuple[str, Record] | None = None,
) -> File | None:
    """Publish a file with the stream's oldest waiting points, or finish one that was begun.

    Return it, or None if there was nothing to do. Raises `FencedError` if another took over.

    Parameters
    ----------
    file_bytes : The most that a file holds.
    opened_after : A file whose first points arrived before this is not extended.
    importing : For a stream that is being imported, the import's token and exported record.
    """
    await history_store.verify(connection)
    writing = _Writing(connection, name)
    former = await writing.step("begin", secrets.token_hex(4), importing[0] if importing else "")
    found = await catalogue.read(connection, name, most_pages=MOST_PAGES)
    if importing:
        found.channels = importing[1].fields["channels"]
        found.point_bytes = importing[1].count("point_bytes")
    if found.intent:
        file, token = found.intent
        return await writing.finish(found, file._replace(sealed=True), token)
    if former:
        await writing.unstage(found, former.decode())
    if not len(found.pages):
        await writing.step("end")
        return None
    return await writing.write(found, open_file(found, file_bytes, opened_after), file_bytes)


class _Writing:
    """One attempt to publish a file of a stream, under one token."""

    def __init__(self, connection: Connection, name: str) -> None:
        self._connection = connection
        self._name = name
        self._history: Archive = history_store.of(connection)
        self._token = secrets.token_hex(4)

    async def step(self, step: str, *arguments: Any) -> Any:
        reply = await self._connection.run(_WRITE, self._name, step, self._token, *arguments)
        if reply is None:
            raise FencedError(self._name)
        return reply

    async def write(self, found: Catalogue, old: File | None, file_bytes: int) -> File | None:
        """Add the waiting points to `old` if they belong there, and otherwise start a file."""
        if not old and (restored := await self._restore_newest(found)):
            return restored
        window = max(1, min(_DAY_WINDOW, file_bytes // found.point_bytes // 2))
        room = max(1, (file_bytes - (old.raw_size if old else 0)) // found.point_bytes)
        points, index, summaries = await self._waiting(found, old, room, window)
        start = int(points[0].seq[0])
        days = layout.days_of(np.concatenate([run.t for run in points]), index["arrived"][0])
        day = old.day if old else layout.opening_day(days)
        count, next_day = layout.day_end(days, day, window)
        if not count and not old:
            # Its first time is stray, and nothing follows that can be judged.
            count = min(len(days), window)
        # Where the points stop at a gap, no more will come to tell.
        if not count and (next_day or len(index) < len(found.pages)):
            return await self.write(found, None, file_bytes)
        if not count:
            await self.step("end")
            return None

        last = start + min(count, room) - 1
        touched = index[index["first"] <= last]
        points = between(points, start - 1, last)
        index = index[index["last"] <= last]
        summaries = [kept for part in summaries if len(kept := part.where(part.highs.seq <= last))]
        if old:
            try:
                earlier = await self._history.content(old)
            except (MissingFileError, DamagedFileError) as error:
                logger.error("%s", error)
                return await self.write(found, None, file_bytes)
            points = earlier.runs + points
            index = np.concatenate([earlier.index, index])
            summaries = earlier.summaries + summaries
        data = await self._history.run(_encode, points, index, summaries)
        first = old.first if old else start
        file = File(
            old.path
            if old
            else layout.path_of(self._name, found.archive_id, day, first, self._token),
            first,
            last,
            *_extent(index, first),
            opened=old.opened if old else float(touched["arrived"][0]),
            arrived=max(float(touched["arrived"].max()), old.arrived if old else 0),
            size=len(data),
            raw_size=(last - first + 1) * max(run.records.itemsize for run in points),
            sealed=False,
        )
        await self._stage(found, file, data, old.last if old else 0)
        return await self.finish(found, file, self._token)

    async def _restore_newest(self, found: Catalogue) -> File | None:
        """Cut the newest file back to what is listed, if Redis has forgotten that it grew.

        A reader of the folder would otherwise find the rest in the next file too.
        """
        if not found.files or (file := found.files[-1]).last < found.first:
            return None
        history = self._history
        if await history.run(history.backend.size, file.path) in (None, file.size):
            return None
        try:
            listed = await history.content(file)
        except (MissingFileError, DamagedFileError):
            return None
        data = await history.run(_encode, listed.runs, listed.index, listed.summaries)
        file = file._replace(size=len(data))
        await self._stage(found, file, data, file.last)
        return await self.finish(found, file, self._token)

    async def _stage(self, found: Catalogue, file: File, data: bytes, extends: int) -> None:
        staged = layout.staged_path(found.archive_id, self._token)
        try:
            await self._history.run(self._history.backend.write, staged, data)
            intent = self._token.encode() + b" " + catalogue.encode_file(file)
            await self.step("intend", intent, extends)
        except (HistoryError, FencedError):
            with contextlib.suppress(HistoryError):
                await self.unstage(found, self._token)
            raise

    async def unstage(self, found: Catalogue, token: str) -> None:
        staged = layout.staged_path(found.archive_id, token)
        await self._history.run(self._history.backend.remove, staged)

    async def finish(self, found: Catalogue, file: File, token: str) -> File | None:
        """Steps 4 and 5, for the file that was staged under `token`."""
        history = self._history
        staged = layout.staged_path(found.archive_id, token)
        await history.run(history.backend.move, staged, file.path)
        if await history.run(history.backend.size, file.path) != file.size:
            # Somebody removed the staged file. Its points are still in Redis.
            await history_store.verify(self._connection)
            await self.step("end")
            return None
        size = file.size + sum(each.size for each in found.files if each.path != file.path)
        await self.step("end", catalogue.encode_file(file), file.first, file.last, size)
        return file

    async def _waiting(
        self, found: Catalogue, old: File | None, room: int, window: int
    ) -> tuple[list[Points], Array, list[Summaries]]:
        """The next points that no file has, to `window` past the end of the `room` or the day."""
        index = found.pages
        after = max(found.archived, int(index["first"][0]) - 1)
        gaps = np.flatnonzero(index["first"][1:] != index["last"][:-1] + 1)
        index = index[: gaps[0] + 1] if len(gaps) else index
        index = index[index["first"] <= after + room + window]
        index = index[: layout.pages_to_read(index, after, old.day if old else None, window)]
        page_key, summary_key = keys.of_stream(self._name, ("pages", "summaries"))

        async def stored(key: str, some: Array) -> list[Points]:
            ends = (int(some["last"][0]), int(some["last"][-1]))
            entries = await self._connection.command("XRANGE", key, *ends)
            if len(entries) != len(some):
                # Retention has dropped them since, or the stream was deleted.
                raise FencedError(self._name)
            return runs.decode([fields[b"data"] for _, fields in entries], found.channels)

        points = []
        summaries = []
        for start in range(0, len(index), _PAGES_AT_ONCE):
            points += await stored(page_key, index[start : start + _PAGES_AT_ONCE])
        for start in range(0, len(index), 32 * _PAGES_AT_ONCE):
            summaries += await stored(summary_key, index[start : start + 32 * _PAGES_AT_ONCE])
        points = between(points, after, int(index["last"][-1]))
        return points, index, list(map(Summaries.of_pages, summaries))


def _encode(points: list[Points], index: Array, summaries: list[Summaries]) -> bytes:
    from topostream.history import parquet

    return parquet.encode(parquet.Content(points, index, summaries))


def _extent(index: Array, first: int) -> tuple[int, int, float, float]:
    """The first and last `seq` of these pages, and bounds on their times that JSON can hold."""
    if not len(index):
        return first, first - 1, _UNBOUNDED, -_UNBOUNDED
    earliest = float(np.fmax(index["t_min"].min(), -_UNBOUNDED))
    latest = float(np.fmin(index["t_max"].max(), _UNBOUNDED))
    return int(index["first"][0]), int(index["last"][-1]), earliest, latest
