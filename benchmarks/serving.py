"""A real `serve` with one worker for a benchmark to load, and what its processes spend."""

import contextlib
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import orjson
import psutil

from benchmarks.timing import Feed
from tests.harness import Service, wait_for

_PARTS = {"API": "child api", "worker": "child worker", "Redis": "valkey.sock"}


@contextlib.contextmanager
def serving(*flags: str, python: str | None = None) -> Iterator[Service]:
    with tempfile.TemporaryDirectory() as folder:
        service = Service(Path(folder), *flags, python=python)
        try:
            yield service
        finally:
            # A clean stop would first save every model, and nobody wants them.
            processes = [psutil.Process(service.process.pid), *service.children()]
            for process in processes:
                process.kill()
            service.close()


def single_samples(feed: Feed, start: int, count: int) -> list[str]:
    """A message for each sample."""
    values, t = feed.read(start, count)
    rows = zip(t.tolist(), values.tolist(), strict=True)
    samples = ({"t": t, **dict(zip(feed.channels, row, strict=True))} for t, row in rows)
    return [orjson.dumps(sample).decode() for sample in samples]


def backlog(service: Service) -> int:
    """Samples that are stored and not yet scored, in all streams."""
    listed = service.http.get("/v1/streams", params={"limit": 1000}).json()
    assert len(listed["streams"]) == listed["total"]
    return sum(stream["backlog"] for stream in listed["streams"])


def drain(service: Service) -> None:
    wait_for(lambda: not backlog(service), pause=0.2)


def processes_of(service: Service) -> dict[str, psutil.Process]:
    found = {name: service.children(word)[0] for name, word in _PARTS.items()}
    return found | {"serve": psutil.Process(service.process.pid)}


class Meter:
    """Adds up the processor time that each process uses inside its `with` blocks."""

    def __init__(self, processes: dict[str, psutil.Process]) -> None:
        self._processes = processes
        self._used: Counter[str] = Counter()
        self._seconds = 0.0

    def __enter__(self) -> None:
        self._add(-1)

    def __exit__(self, *_: object) -> None:
        self._add(1)

    def _add(self, sign: int) -> None:
        self._seconds += sign * time.perf_counter()
        for name, process in self._processes.items():
            self._used[name] += sign * sum(process.cpu_times()[:2])

    @property
    def total(self) -> float:
        return sum(self._used.values())

    def per(self, count: int) -> str:
        each = {name: 1e6 * used / count for name, used in self._used.items() if name != "serve"}
        return ", ".join(f"{name} {micros:.1f} us" for name, micros in each.items())

    def share(self) -> str:
        shares = {name: used / self._seconds for name, used in self._used.items()}
        parts = ", ".join(f"{name} {share:.1%}" for name, share in shares.items())
        return f"{sum(shares.values()):.1%} of a core ({parts})"
