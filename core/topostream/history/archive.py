"""The history store as an event loop uses it: on threads of its own, with bounded caches."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, TypeVar, cast

from topostream.arrays import Array
from topostream.history.address import backend_at
from topostream.history.errors import DamagedFileError, HistoryError, MissingFileError
from topostream.history.layout import File
from topostream.history.summaries import BY_PAGE, Summaries
from topostream.persistence.codec import NewerFormatError
from topostream.schema.points import Points
from topostream.similarity.series import Envelopes, Readings

if TYPE_CHECKING:
    from topostream.history.parquet import Content, Footer, Reader

Result = TypeVar("Result")

# Each thread keeps memory of its own, and only a remote store gains from many.
_THREADS = 2
_REMOTE_THREADS = 16
_SUMMARY_CACHE_BYTES = 24 * 2**20
_POINT_CACHE_BYTES = 16 * 2**20
_ENVELOPE_CACHE_BYTES = 16 * 2**20
_FOOTER_CACHE_BYTES = 24 * 2**20


class Archive:
    """Reads and writes the files of one store. Every failure is a `HistoryError`.

    A file is only ever replaced by one with the same points and more, so the results for a
    `File` are those that it lists, whichever version is there.

    Parameters
    ----------
    address : A folder, or `s3://BUCKET/PREFIX`.
    """

    def __init__(self, address: str) -> None:
        self.address = address
        self.backend = backend_at(address)
        threads = _REMOTE_THREADS if self.backend.is_remote else _THREADS
        self._threads = ThreadPoolExecutor(threads, "history")
        self._summaries = _Cache(_SUMMARY_CACHE_BYTES)
        self._groups = _Cache(_POINT_CACHE_BYTES)
        self._envelopes = _Cache(_ENVELOPE_CACHE_BYTES)
        self._footers = _Cache(_FOOTER_CACHE_BYTES)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    async def run(self, work: Callable[..., Result], *arguments: Any) -> Result:
        """Call a method of the `backend`, or other slow work, on a thread."""
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, work, *arguments)
        except OSError as error:
            reason = error.strerror or error
            raise HistoryError(f"the history store {self.backend.name} failed: {reason}") from None

    async def points(self, file: File, after: int) -> list[Points]:
        """Some of the file's points, from the one that follows `after`."""
        seq = max(after + 1, file.first)
        runs = self._groups.find(lambda key: key[0] == file and key[1] <= seq <= key[2])
        if runs is None:
            runs = await self.run(self._read, file, lambda reader: reader.group_with(seq))
            key = (file, int(runs[0].seq[0]), int(runs[-1].seq[-1]))
            self._groups.put(key, runs, sum(run.records.nbytes for run in runs))
        return between(runs, after, file.last)

    async def index(self, file: File) -> Array:
        """The index records of the pages that end in the file."""
        index = self._summaries.get(file)
        if index is None:
            index = await self.run(self._read, file, lambda reader: _index(reader, file))
            self._summaries.put(file, index, index.nbytes)
        return cast(Array, index)

    async def summaries(self, file: File, granule: int) -> list[Summaries]:
        """Those pages' summaries, perhaps merged into granules of up to `granule` points."""
        parts = self._summaries.get((file, granule))
        if parts is None:
            parts = await self.run(self._read, file, lambda r: _summaries(r, file, granule))
            self._summaries.put((file, granule), parts, sum(part.nbytes for part in parts))
        return list(parts)

    async def envelopes(self, file: File, granule: int) -> list[Envelopes]:
        """Their extremes alone, in granules of that size. A month of pages fits the cache."""

        def read(reader: "Reader") -> list[Envelopes]:
            return [part.envelopes().merged(granule) for part in _summaries(reader, file, granule)]

        parts = self._envelopes.get((file, granule))
        if parts is None:
            parts = await self.run(self._read, file, read)
            self._envelopes.put((file, granule), parts, sum(part.nbytes for part in parts))
        return list(parts)

    async def readings(
        self, file: File, spans: Sequence[tuple[int, int]], columns: Sequence[int], errors: bool
    ) -> list[Readings]:
        """Some channels, or their errors, from the first to the last `seq` of each span."""

        def read(reader: "Reader") -> tuple[list[Readings], "Footer"]:
            return [reader.readings(*span, columns, errors) for span in spans], reader.footer

        # For a few channels, parsing the footer takes longer than reading them.
        found, footer = await self.run(self._read, file, read, self._footers.get(file))
        self._footers.put(file, footer, footer.nbytes)
        return list(found)

    async def content(self, file: File) -> "Content":
        """Everything in the file, to write it again with more."""
        return await self.run(self._read, file, lambda reader: _content(reader, file))

    def _read(
        self, file: File, read: Callable[["Reader"], Result], footer: "Footer | None" = None
    ) -> Result:
        import pyarrow as pa

        from topostream.history.parquet import Reader

        def attempt() -> Result:
            with self.backend.open(file.path) as opened:
                return read(Reader(opened, self.backend.is_remote, footer))

        try:
            try:
                return attempt()
            except (OSError, ValueError, pa.ArrowException):
                # On S3 a file can be replaced between two reads of it.
                return attempt()
        except FileNotFoundError:
            raise MissingFileError(f"the history file {file.path} is missing") from None
        except NewerFormatError:
            raise
        except (OSError, ValueError, pa.ArrowException) as error:
            # pyarrow raises OSError for a bad page too. The system's and S3's errors are marked.
            if getattr(error, "errno", None) or "AWS Error" in str(error):
                raise
            raise DamagedFileError(
                f"the history file {file.path} is damaged ({error}); restore it, or remove it to "
                "read the rest"
            ) from None


def between(runs: list[Points], after: int, until: int) -> list[Points]:
    """The points in (after, until], of runs whose `seq` rises by one from point to point."""
    found = []
    for run in runs:
        first = int(run.seq[0])
        if len(part := run[max(0, after + 1 - first) : max(0, until + 1 - first)]):
            found.append(part)
    return found


def _index(reader: "Reader", file: File) -> Array:
    index: Array = reader.index[reader.index["last"] <= file.last]
    return index


def _summaries(reader: "Reader", file: File, granule: int) -> list[Summaries]:
    if reader.size == file.size:
        return reader.summaries(granule)
    # The file has grown, and a granule may reach past the pages that are wanted.
    parts = [part.where(part.highs.seq <= file.last) for part in reader.summaries(BY_PAGE)]
    return [part for part in parts if len(part)]


def _content(reader: "Reader", file: File) -> "Content":
    from topostream.history.parquet import Content

    runs: list[Points] = []
    reached = file.first - 1
    while reached < file.last:
        runs += between(reader.group_with(reached + 1), reached, file.last)
        reached = int(runs[-1].seq[-1])
    return Content(runs, _index(reader, file), _summaries(reader, file, BY_PAGE))


class _Cache:
    """The values that were used last, up to `limit` bytes."""

    # What an entry takes besides its arrays.
    _OVERHEAD = 2048

    def __init__(self, limit: int) -> None:
        self._room = limit
        self._entries: OrderedDict[Any, tuple[Any, int]] = OrderedDict()

    def get(self, key: Hashable) -> Any:
        if key not in self._entries:
            return None
        self._entries.move_to_end(key)
        return self._entries[key][0]

    def find(self, matches: Callable[[Any], bool]) -> Any:
        return self.get(next(filter(matches, reversed(self._entries)), None))

    def put(self, key: Hashable, value: Any, size: int) -> None:
        if key in self._entries:
            return
        self._entries[key] = (value, size + self._OVERHEAD)
        self._room -= size + self._OVERHEAD
        while self._room < 0 and len(self._entries) > 1:
            self._room += self._entries.popitem(last=False)[1][1]
