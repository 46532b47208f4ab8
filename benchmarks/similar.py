"""A search of days of 30 simulated channels at 1 Hz, against a read of all their `/values`.

python -m benchmarks.similar [--days 30]
"""

import argparse
import statistics
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import httpx
import numpy as np

from benchmarks.history import CHANNELS, DAY, START, send, settle, simulated_day
from benchmarks.serving import serving
from benchmarks.timing import spread
from tests.harness import Service
from tests.similar.planted import SHAPES
from topostream.arrays import Floats

_NAME = "long"
_REPEATS = 5
# In standard deviations of the channel, which are mostly its cycles.
_SIZE = 4


class _Event(NamedTuple):
    shape: str
    seconds: int
    channel: int
    starts: list[int]


def _events(days: int) -> list[_Event]:
    """Each on a channel of its own, at times that do not overlap and are aligned with nothing."""
    kinds = [("step", 20), ("ringing", 300), ("burst", 900), ("bump", 3600), ("step", 6 * 3600)]
    kinds = [kind for kind in kinds if kind[1] * 4 * len(kinds) * _REPEATS <= days * DAY]
    rng = np.random.default_rng(1)
    count = len(kinds) * _REPEATS
    slot = days * DAY // count
    starts = rng.permutation(count) * slot + rng.integers(slot // 4, slot // 2, count)
    each = starts.reshape(-1, _REPEATS).tolist()
    return [_Event(*kind, 3 * number, each[number]) for number, kind in enumerate(kinds)]


def _day_with(events: list[_Event], number: int) -> tuple[Floats, Floats]:
    values, t = simulated_day(number)
    for shape, seconds, channel, starts in events:
        size = _SIZE * values[:, channel].std()
        for repeat, start in enumerate(starts):
            event = size * SHAPES[shape](np.linspace(0, 1, seconds), np.random.default_rng(start))
            if repeat == 1:
                event[seconds // 2 :][: seconds // 10] = np.nan
            rows = np.arange(seconds) + start - number * DAY
            today = (rows >= 0) & (rows < DAY)
            values[rows[today], channel] += event[today]
    return values, t


def _timed(service: Service, route: str, **query: Any) -> tuple[float, Any]:
    began = time.perf_counter()
    reply = service.http.get(f"/v1/streams/{_NAME}/{route}", params=query)
    return 1000 * (time.perf_counter() - began), reply.raise_for_status().json()


def _stretch(event: _Event, start: int) -> dict[str, float]:
    return {"from": START + start, "to": START + start + event.seconds - 1}


@contextmanager
def _watching(service: Service, what: str) -> Iterator[None]:
    """Print how long the API took to answer a trivial request during the block."""
    waits = []
    done = threading.Event()

    def watch() -> None:
        with httpx.Client(base_url=service.url, trust_env=False) as http:
            while not done.wait(0.002):
                waits.append(1000 * http.get("/healthz").elapsed.total_seconds())

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        done.set()
        watcher.join()
    print(f"/healthz during {what}: median {np.median(waits):.1f} ms, worst {max(waits):.1f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    days = parser.parse_args().days
    events = _events(days)
    with serving() as service:
        # Maps play no part in a search, and would only slow the filling.
        service.http.put(f"/v1/streams/{_NAME}", json={"maps": []}).raise_for_status()
        send(service, _NAME, range(days), lambda number: _day_with(events, number))
        settle(service, _NAME)
        # This loads pyarrow, and caches no summary.
        _timed(service, "points", limit=1)
        first_read, _ = _timed(service, "values")
        first_search, _ = _timed(service, "similar", **_stretch(events[0], events[0].starts[0]))
        print(f"{days} days of {len(CHANNELS)} channels")
        print(f"first of each: /similar {first_search:.0f} ms, /values {first_read:.0f} ms")
        for event in events:
            pairs = []
            found = 0
            for start in event.starts:
                search, reply = _timed(service, "similar", **_stretch(event, start))
                pairs.append((search, _timed(service, "values")[0]))
                best = np.array([match["start"] - START for match in reply["matches"]])
                off = np.abs(best[: _REPEATS - 1, None] - event.starts).min(axis=1)
                found += int((off <= event.seconds / 4).sum())
            search, read = map(statistics.median, zip(*pairs, strict=True))
            print(
                f"{event.shape} of {event.seconds} s: /similar {search:.0f} ms, /values "
                f"{read:.0f} ms, ratio {spread([a / b for a, b in pairs], '.1f')}; "
                f"{found} of {_REPEATS * (_REPEATS - 1)} repeats ranked first"
            )
        with _watching(service, "searches"):
            for event in 2 * events:
                _timed(service, "similar", **_stretch(event, event.starts[0]))
        with _watching(service, "reads of /values"):
            for _ in range(20):
                _timed(service, "values")


if __name__ == "__main__":
    main()
