"""Days of 30 simulated channels at 1 Hz through a real service: what history costs.

python -m benchmarks.history [--days 30] [--repeats 15] [--also-import]
"""

import argparse
import statistics
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyarrow.parquet as pq
import redis

from benchmarks.serving import Meter, drain, processes_of, serving
from benchmarks.timing import spread
from tests.harness import Service, wait_for
from topostream.arrays import Floats
from topostream.schema import binary
from topostream.store import keys

DAY = 86_400
START = 1_735_689_600.0
CHANNELS = [f"c{number}" for number in range(30)]
_BLOCK = 3600
_MB = 2**20


def simulated_day(number: int) -> tuple[Floats, Floats]:
    """A few slow cycles and noise. Half the sensors report two decimals, and half every bit."""
    seconds = number * DAY + np.arange(DAY)
    cycles = np.sin(2 * np.pi * seconds[:, None] / [DAY, DAY / 3, 3600, 600])
    mix = np.random.default_rng(0).normal(size=(4, len(CHANNELS)))
    values = 50 + cycles @ mix + np.random.default_rng(number).normal(0, 0.1, (DAY, len(mix.T)))
    values[:, ::2] = values[:, ::2].round(2)
    return values, START + seconds


def send(
    service: Service,
    name: str,
    days: range,
    day: Callable[[int], tuple[Floats, Floats]] = simulated_day,
) -> float:
    """Send as fast as the backlog allows. Return samples a second, up to the last one's point."""
    began = time.perf_counter()
    for number in days:
        values, t = day(number)
        for start in range(0, DAY, _BLOCK):
            block = binary.encode(
                CHANNELS, values[start : start + _BLOCK], t[start : start + _BLOCK]
            )
            while not (
                reply := service.http.post(f"/v1/streams/{name}/samples", content=block)
            ).is_success:
                assert reply.status_code == 429, reply.text
                time.sleep(0.1)
    drain(service)
    return len(days) * DAY / (time.perf_counter() - began)


def settle(service: Service, name: str) -> None:
    """Until no more is about to be archived: under 4 MB of points wait."""

    def waiting() -> int:
        stream = service.get(name)
        return stream["processed"] - (stream["history"] or {"archived": 0})["archived"]

    wait_for(lambda: waiting() < 8000, pause=0.2)
    time.sleep(0.5)


def _redis_memory(service: Service, name: str) -> str:
    with redis.Redis(unix_socket_path=str(service.data_dir / "valkey.sock"), protocol=2) as client:

        def size(*kinds: str) -> float:
            found = (client.memory_usage(key, samples=0) for key in keys.of_stream(name, kinds))
            return sum(filter(None, found)) / _MB

        points = size("pages", "summaries", "index", "tail")
        total = client.info("memory")["used_memory"] / _MB
        return (
            f"{total:.1f} MB (points {points:.1f}, catalogue {size('files'):.3f}, "
            f"model and log {size('snapshot', 'log'):.1f})"
        )


@contextmanager
def _peak(what: str, processes: dict[str, psutil.Process]) -> Iterator[None]:
    """Print the most resident memory that each process had during the block."""
    peaks = dict.fromkeys(processes, 0)
    done = threading.Event()

    def watch() -> None:
        while True:
            for name, process in processes.items():
                peaks[name] = max(peaks[name], process.memory_info().rss)
            if done.wait(0.1):
                return

    watcher = threading.Thread(target=watch)
    watcher.start()
    began = time.perf_counter()
    try:
        yield
    finally:
        done.set()
        watcher.join()
    shown = ", ".join(f"{name} {size / _MB:.0f} MB" for name, size in peaks.items())
    print(f"  {what} ({time.perf_counter() - began:.0f} s): {shown}", flush=True)


def _disk(service: Service) -> None:
    folder = service.data_dir / "history" / "stream=long"
    paths = list(folder.glob("*/*.parquet"))
    ours = sum(path.stat().st_size for path in paths)
    table = pq.read_table(folder, partitioning=None)
    single = service.data_dir.parent / "single.parquet"
    pq.write_table(table, single, compression="zstd")
    theirs = single.stat().st_size
    print(
        f"disk: {ours / _MB:,.0f} MB in {len(paths)} files, {ours / len(table):.0f} bytes a point; "
        f"one zstd file: {theirs / _MB:,.0f} MB; ratio {ours / theirs:.2f}"
    )


def _reads(service: Service, days: int, repeats: int) -> None:
    rng = np.random.default_rng(0)

    def hour(span: int) -> dict[str, float]:
        start = START + int(rng.integers(span * DAY - 3600))
        return {"from": start, "to": start + 3599}

    reads: dict[str, tuple[str, Callable[[int], dict[str, Any]]]] = {
        "all of /values, budget=1000": ("values", lambda _: {"budget": 1000}),
        "all of /points, budget=1000": ("points", lambda _: {"budget": 1000}),
        "any hour of /values": ("values", lambda span: hour(span) | {"budget": 3600}),
        "any hour of /points": ("points", lambda span: hour(span) | {"limit": 3600}),
    }

    def milliseconds(name: str, route: str, query: dict[str, Any]) -> float:
        began = time.perf_counter()
        service.http.get(f"/v1/streams/{name}/{route}", params=query).raise_for_status()
        return 1000 * (time.perf_counter() - began)

    # This loads pyarrow, and caches no summary.
    milliseconds("day", "points", {"limit": 1})
    for what, (route, query) in reads.items():
        pairs = [
            (milliseconds("long", route, query(days)), milliseconds("day", route, query(1)))
            for _ in range(repeats + 1)
        ]
        long, day = map(statistics.median, zip(*pairs[1:], strict=True))
        print(
            f"{what}: {long:.1f} ms; a day-old stream: {day:.1f} ms; "
            f"ratio {spread([a / b for a, b in pairs[1:]], '.1f')}; "
            f"the first read: {pairs[0][0]:.1f} and {pairs[0][1]:.1f} ms"
        )


def _export(service: Service, name: str, path: Path | None) -> None:
    with (
        service.http.stream("GET", f"/v1/streams/{name}/export") as reply,
        (path or Path("/dev/null")).open("wb") as file,
    ):
        reply.raise_for_status()
        file.writelines(reply.iter_raw())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30, help="at least 2")
    parser.add_argument("--repeats", type=int, default=15)
    parser.add_argument("--also-import", action="store_true", help="import the export again")
    options = parser.parse_args()
    if options.days < 2:
        parser.error("--days must be at least 2")
    with serving() as service, serving("--history", "off") as peer:
        processes = processes_of(service)
        del processes["serve"]
        print("peak resident memory")
        with _peak("taking the first day", processes):
            send(service, "long", range(1))
            settle(service, "long")
        after_a_day = _redis_memory(service, "long")
        send(peer, "long", range(1))

        # The two take turns on the same days. Each turn is long, so that little archiving is
        # left for after it.
        paired = min(options.days, 7)
        turns = [range(first, min(first + 3, paired)) for first in range(1, paired, 3)]
        rates = []
        meter = Meter(processes)
        peer_meter = Meter(processes_of(peer))
        with _peak("taking the other days", processes):
            for days in turns:
                with meter:
                    ours = send(service, "long", days)
                    settle(service, "long")
                with peer_meter:
                    rates.append((ours, send(peer, "long", days)))
            rest = send(service, "long", range(paired, options.days))
            settle(service, "long")
        at_the_end = _redis_memory(service, "long")
        send(service, "day", range(1))
        settle(service, "day")

        _reads(service, options.days, options.repeats)
        print("peak resident memory, after those reads")
        saved = service.data_dir.parent / "export" if options.also_import else None
        with _peak("exporting the day", processes):
            _export(service, "day", None)
        with _peak(f"exporting {options.days} days", processes):
            _export(service, "long", saved)
        if saved:
            with _peak("importing them", processes), saved.open("rb") as file:
                reply = service.http.post("/v1/streams/copy/import", content=file, timeout=None)
                reply.raise_for_status()

        print(f"Redis after a day: {after_a_day}\nafter {options.days} days: {at_the_end}")
        _disk(service)
        with_store, without = zip(*rates, strict=True)
        print(
            f"intake: {spread(with_store)} samples/s; with --history off: {spread(without)}; "
            f"ratio {spread([a / b for a, b in rates], '.2f')}"
            + (f"; over the remaining days: {rest:,.0f}" if rest else "")
        )
        samples = (paired - 1) * DAY
        print(f"processor time a sample: {meter.per(samples)}; off: {peer_meter.per(samples)}")


if __name__ == "__main__":
    main()
