"""The names of keys and channels in Redis."""

import zlib
from functools import lru_cache

from topostream.schema.names import check_name
from topostream.store.formats import FORMAT as FORMAT

# The 1 is the version of these names, not of what the keys hold. Stored data is found by them.
_PREFIX = "topostream:1:"
FORMAT_KEY = "topostream:format"
STREAMS = f"{_PREFIX}{{all}}:streams"
WORKERS = f"{_PREFIX}{{all}}:workers"
HISTORY = f"{_PREFIX}{{all}}:history"
CLOCK = f"{_PREFIX}{{all}}:clock"
JOB_QUEUE = f"{_PREFIX}{{all}}:job_queue"
JOB_AGES = f"{_PREFIX}{{all}}:job_ages"

# Streams fall into partitions. A partition is the hash tag, so a stream's keys share a cluster
# slot with the set that says it has work; it is also the unit that workers share out.
PARTITIONS = 256
PARTITION_KINDS = ("pending", "alerts", "alerted", "firing", "replicated", "deleted")
STREAM_KINDS = (
    "meta",
    "log",
    "snapshot",
    "pages",
    "tail",
    "summaries",
    "index",
    "files",
    "incidents",
    "acknowledged",
    "labels",
    "examples",
    "producers",
    "producer_order",
    "jobs",
    "job_data",
    "models",
)
_SHARED_KINDS = ("format", "streams", "workers", "clock", "history", "job_queue", "job_ages")
# Every kind of key that a Lua script may declare.
KINDS = (*_SHARED_KINDS, *PARTITION_KINDS, *STREAM_KINDS)


def partition(name: str) -> int:
    return zlib.crc32(name.encode()) % PARTITIONS


def of_partition(number: int, kind: str) -> str:
    return f"{_PREFIX}{{p{number}}}:{kind}"


@lru_cache(maxsize=50_000)
def of_stream(name: str, kinds: tuple[str, ...]) -> tuple[str, ...]:
    """The stream's keys of these kinds, or its partition's for `PARTITION_KINDS`.

    A name holds no slash or brace, so it cannot reach another stream's keys or tag.
    """
    tag = of_partition(partition(check_name(name)), "")
    return tuple(tag + kind if kind in PARTITION_KINDS else f"{tag}{name}/{kind}" for kind in kinds)


class Channels:
    """The names of the pub/sub channels.

    Parameters
    ----------
    database : The Redis database's number. Pub/sub ignores it, so the names carry it.
    """

    def __init__(self, database: int) -> None:
        self._prefix = f"{_PREFIX}{database}:"
        self.workers = f"{self._prefix}workers"
        # Carries the name of a stream that has queued alerts.
        self.alerts = f"{self._prefix}alerts"
        self.jobs = f"{self._prefix}jobs"

    def work(self, number: int) -> str:
        """Carries a `WorkNotice` or a `Question` about a stream of partition `number`."""
        return f"{self._prefix}work:{number}"

    def live(self, name: str) -> str:
        """Carries a `Notice` when the stream changes."""
        return f"{self._prefix}live:{name}"

    def answers(self, asker: str) -> str:
        return f"{self._prefix}answers:{asker}"
