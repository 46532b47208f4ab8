"""Samples kept on disk until the service has stored them."""

import contextlib
import fcntl
import os
import sqlite3
import threading
import time
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import orjson

_FORMAT = 1
_TABLES = (
    """CREATE TABLE samples (id INTEGER PRIMARY KEY AUTOINCREMENT, stream TEXT NOT NULL,
    size INTEGER NOT NULL, body BLOB NOT NULL)""",
    "CREATE INDEX by_stream ON samples (stream, id, size)",
    "CREATE TABLE blocks (stream TEXT PRIMARY KEY, last INTEGER NOT NULL) WITHOUT ROWID",
    "CREATE TABLE notes (key TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID",
)
# What SQLite adds to a sample: its row's header, its entry in the index, and slack in pages.
_OVERHEAD = 48
_BLOCK_BYTES = 500_000


class SpoolError(Exception):
    """The spool cannot be read or written."""


class SpoolInUseError(SpoolError):
    """Another process has the spool open."""


class Entry(NamedTuple):
    """A sample of a stream, with any units that the service has yet to be told."""

    stream: str
    t: float
    values: Mapping[str, float | None]
    units: Mapping[str, str] | None = None


class Block(NamedTuple):
    """A stream's oldest samples. `id` is the last one's, so it rises from block to block."""

    stream: str
    id: int
    entries: list[Entry]


class Spool:
    """A queue of samples for each stream, in one SQLite file that survives a kill or a power cut.

    A block's extent is saved before it is handed out. After a restart the same block comes out
    under the same `producer` and id, by which the service knows it if it has already stored it.

    Any thread may call any method. A failure raises `SpoolError` and changes nothing.

    Parameters
    ----------
    path : The file, which is created if need be.
    limit : The bytes of samples at which it `is_full`.
    """

    def __init__(self, path: Path, limit: int) -> None:
        self.path = path
        self.limit = limit
        #: Set whenever samples are added.
        self.added = threading.Event()
        self._lock = threading.Lock()
        self._sizes: Counter[str] = Counter()
        with contextlib.ExitStack() as opened:
            try:
                path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                guard = os.open(path.with_suffix(".lock"), os.O_RDWR | os.O_CREAT, 0o600)
                opened.callback(os.close, guard)
                fcntl.flock(guard, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
                opened.callback(self._db.close)
                self._prepare()
            except BlockingIOError:
                raise SpoolInUseError(f"the spool {path} is in use") from None
            except (OSError, sqlite3.Error) as error:
                raise SpoolError(f"cannot open the spool {path}: {error}") from None
            #: Tells this spool from every other, for as long as its file lasts.
            self.producer: str = self.notes("producer")[""]
            self._opened = opened.pop_all()

    def _prepare(self) -> None:
        (found,) = self._db.execute("PRAGMA user_version").fetchone()
        if found > _FORMAT:
            raise SpoolError(f"the spool {self.path} was written by a newer release")
        for pragma in ("auto_vacuum=FULL", "journal_mode=WAL", "synchronous=FULL"):
            self._db.execute(f"PRAGMA {pragma}")
        self._db.execute("PRAGMA journal_size_limit=8000000")
        with self._transaction() as db:
            if not found:
                for statement in _TABLES:
                    db.execute(statement)
                db.execute("INSERT INTO sqlite_sequence VALUES ('samples', 0)")
                producer = orjson.dumps(uuid.uuid4().hex)
                db.execute("INSERT INTO notes VALUES ('producer', ?)", [producer])
                db.execute(f"PRAGMA user_version={_FORMAT}")
            # Were the file restored from a backup, new samples would otherwise pass for resends.
            db.execute("UPDATE sqlite_sequence SET seq = max(seq, ?)", [time.time_ns() // 1000])
            self._sizes.update(dict(db.execute("SELECT stream, sum(size) FROM samples GROUP BY 1")))

    def close(self) -> None:
        with self._lock:
            self._opened.close()

    @property
    def size(self) -> int:
        """The bytes that the waiting samples take."""
        with self._lock:
            return self._sizes.total()

    @property
    def is_full(self) -> bool:
        """Whether the caller should stop adding. `add` itself refuses nothing."""
        return self.size >= self.limit

    def streams(self) -> list[str]:
        """The streams that have samples waiting."""
        with self._lock:
            return list(self._sizes)

    def add(self, entries: Iterable[Entry], notes: Mapping[str, Any] | None = None) -> None:
        """Write samples and notes to disk, all or none. A note of None is deleted.

        Notes are for the state that must agree with the samples after a restart.
        """
        rows = []
        for stream, *sample in entries:
            body = orjson.dumps(sample)
            rows.append((stream, len(body) + 2 * len(stream) + _OVERHEAD, body))
        with self._lock:
            with self._transaction() as db:
                db.executemany("INSERT INTO samples (stream, size, body) VALUES (?, ?, ?)", rows)
                for key, value in (notes or {}).items():
                    if value is None:
                        db.execute("DELETE FROM notes WHERE key = ?", [key])
                    else:
                        db.execute("REPLACE INTO notes VALUES (?, ?)", [key, orjson.dumps(value)])
            for stream, size, _ in rows:
                self._sizes[stream] += size
        if rows:
            self.added.set()

    def notes(self, prefix: str) -> dict[str, Any]:
        """The notes whose keys start with `prefix`, by the rest of their keys."""
        query = "SELECT key, value FROM notes WHERE substr(key, 1, ?) = ?"
        with self._lock, self._transaction() as db:
            found = db.execute(query, [len(prefix), prefix])
            return {key[len(prefix) :]: orjson.loads(value) for key, value in found}

    def blocks(self, most: Mapping[str, int]) -> list[Block]:
        """The next block of each stream in `most`, which gives the most samples for a new one."""
        with self._lock, self._transaction():
            found = [self._block(stream, count) for stream, count in most.items()]
        return [block for block in found if block.entries]

    def _block(self, stream: str, most: int) -> Block:
        db = self._db
        if begun := db.execute("SELECT last FROM blocks WHERE stream = ?", [stream]).fetchone():
            last = begun[0]
        else:
            last = 0
            total = 0
            query = "SELECT id, size FROM samples WHERE stream = ? ORDER BY id LIMIT ?"
            for number, size in db.execute(query, [stream, most]).fetchall():
                if total < _BLOCK_BYTES:
                    last = number
                    total += size
            if last:
                db.execute("INSERT INTO blocks VALUES (?, ?)", [stream, last])
        query = "SELECT body FROM samples WHERE stream = ? AND id <= ? ORDER BY id"
        bodies = db.execute(query, [stream, last])
        return Block(stream, last, [Entry(stream, *orjson.loads(body)) for (body,) in bodies])

    def settle(self, finished: Iterable[Block], refused: Iterable[Block] = ()) -> None:
        """Delete the `finished` blocks. The `refused` were not stored, so may be cut anew."""
        freed: Counter[str] = Counter()
        samples = "FROM samples WHERE stream = ? AND id <= ?"
        with self._lock:
            with self._transaction() as db:
                for stream, last, _ in finished:
                    size = db.execute(f"SELECT total(size) {samples}", [stream, last]).fetchone()
                    freed[stream] = int(size[0])
                    db.execute(f"DELETE {samples}", [stream, last])
                for stream in [*freed, *(block.stream for block in refused)]:
                    db.execute("DELETE FROM blocks WHERE stream = ?", [stream])
            self._sizes -= freed

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._db:
                self._db.execute("BEGIN")
                yield self._db
        except sqlite3.Error as error:
            raise SpoolError(f"cannot use the spool {self.path}: {error}") from None
