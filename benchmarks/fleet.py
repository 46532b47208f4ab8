"""Many streams on a real `serve` with one worker: latency, backlog and idle cost.

python -m benchmarks.fleet DATA [--peer OTHER_CHECKOUT/.venv/bin/python]

Samples go out on a fixed schedule, and a delay is counted from when its sample was due, so a
stall cannot hide by holding the sender up. Every viewer asks for maps too, as the dashboard does.
"""

import argparse
import asyncio
import contextlib
import gc
import resource
import time
from dataclasses import dataclass

import numpy as np
import orjson
import uvloop
from websockets.asyncio.client import connect

from benchmarks import timing
from benchmarks.serving import Meter, backlog, drain, processes_of, serving, single_samples
from benchmarks.timing import Feed
from tests.harness import PATIENCE, Service
from topostream.schema import binary
from topostream.schema.settings import Settings
from topostream_workers.warm import compile_kernels

_BASELINE = Settings().baseline
# Streams read the recording this many samples apart, so that no two are the same.
_APART = 37
_SETTLE_SECONDS = 3
_BACKLOG_SECONDS = 5
# Viewers are sent maps in turn, so some are still owed when the samples stop.
_LAST_MAPS_SECONDS = 15
_FIGURES = ("median delay, ms", "p99 delay, ms", "worst delay, ms", "CPU for a sample, us")


@dataclass(frozen=True)
class Load:
    title: str
    streams: int
    hertz: int
    viewers: int
    seconds: int
    # Samples each stream has had before. Those short of the baseline end their warm-up in the run.
    preloaded: range
    # Long enough to hold a ping each way on every socket.
    idle_seconds: int = 0

    @property
    def each(self) -> int:
        return self.seconds * self.hertz

    def history(self, stream: int) -> int:
        return self.preloaded[stream * len(self.preloaded) // self.streams]

    def due(self, stream: int, sample: int) -> float:
        """Seconds into the run."""
        return (sample + stream / self.streams) / self.hertz


_STAGGERED = range(_BASELINE - 240, _BASELINE)
_LIVE = range(_BASELINE + 100, _BASELINE + 300)
LOADS = {
    "steady": Load("all are live", 100, 10, 10, 15, _LIVE),
    "steady-watched": Load("all are live", 100, 10, 100, 15, _LIVE),
    "latency": Load("each ends its warm-up at its own time", 100, 10, 10, 25, _STAGGERED),
    "watched": Load("each ends its warm-up at its own time", 100, 10, 100, 25, _STAGGERED),
    "together": Load(
        "all end their warm-up at once", 100, 10, 10, 25, range(_BASELINE - 20, _BASELINE - 19)
    ),
    "thousand": Load(
        "a tenth end their warm-up", 1000, 1, 50, 30, range(_BASELINE - 30, _BASELINE + 270)
    ),
    "idle": Load("then all fall silent", 1000, 1, 50, 5, _LIVE, 40),
}


async def send(senders: list, messages: list[list[str]], load: Load, began: float) -> None:
    for sample in range(load.each):
        for stream, socket in enumerate(senders):
            if (early := began + load.due(stream, sample) - time.perf_counter()) > 0:
                await asyncio.sleep(max(early, 0.001))
            await socket.send(messages[stream][sample])


async def take_acks(socket, load: Load) -> None:
    for _ in range(load.each):
        assert (answer := await socket.recv()).startswith('{"type":"ack"'), answer


async def view(socket, stream: int, load: Load, began: float) -> list[float]:
    """The delay of each of the stream's points."""
    delays: list[float] = []
    while len(delays) < load.each:
        if (text := await socket.recv()).startswith('{"type":"points"'):
            now = time.perf_counter() - began
            for point in orjson.loads(text)["points"]:
                assert point["seq"] == load.history(stream) + len(delays) + 1
                delays.append(now - load.due(stream, len(delays)))
    return delays


async def follow_backlog(service: Service, load: Load) -> list[int]:
    looks = []
    for _ in range(load.seconds // _BACKLOG_SECONDS):
        looks.append(asyncio.create_task(asyncio.to_thread(backlog, service)))
        await asyncio.sleep(_BACKLOG_SECONDS)
    return [*await asyncio.gather(*looks), await asyncio.to_thread(backlog, service)]


async def run(service: Service, messages: list[list[str]], load: Load) -> list[float]:
    """Return the `_FIGURES`."""
    processes = processes_of(service)
    busy = Meter(processes)
    idle = Meter(processes)
    async with contextlib.AsyncExitStack() as stack:

        async def socket(stream: int, route: str):
            url = f"{service.ws_url}/v1/streams/s{stream}/{route}"
            opening = connect(url, proxy=None, ping_timeout=None, max_queue=None)
            return await stack.enter_async_context(opening)

        senders = [await socket(stream, "ingest") for stream in range(load.streams)]
        watched = range(0, load.streams, load.streams // load.viewers)
        viewers = {stream: await socket(stream, "live") for stream in watched}
        await asyncio.sleep(_SETTLE_SECONDS)
        gc.freeze()
        with busy:
            began = time.perf_counter()
            async with asyncio.timeout(load.seconds + PATIENCE):
                delays, backlogs, *_ = await asyncio.gather(
                    asyncio.gather(
                        *(view(it, stream, load, began) for stream, it in viewers.items())
                    ),
                    follow_backlog(service, load),
                    send(senders, messages, load, began),
                    *(take_acks(sender, load) for sender in senders),
                )
        print(f"  CPU: {busy.share()}; for a sample: {busy.per(load.streams * load.each)}")
        memory = processes["worker"].memory_info().rss / 1e6
        print(
            f"  backlog every {_BACKLOG_SECONDS} s: {backlogs}; the worker holds {memory:,.0f} MB"
        )
        if load.idle_seconds:
            await asyncio.sleep(_LAST_MAPS_SECONDS)
            with idle:
                await asyncio.sleep(load.idle_seconds)
            print(f"  CPU once idle, with every socket still open: {idle.share()}")
    cpu = 1e6 * busy.total / (load.streams * load.each)
    return [*1000 * np.percentile(delays, [50, 99, 100]), cpu]


def run_afresh(feed: Feed, load: Load, python: str | None) -> list[float]:
    messages = []
    with serving(python=python) as service:
        for stream in range(load.streams):
            url = f"/v1/streams/s{stream}"
            start = _APART * stream
            history = load.history(stream)
            service.http.put(url, json={"period": "1d"}).raise_for_status()
            block = binary.encode(feed.channels, *feed.read(start, history))
            service.http.post(f"{url}/samples", content=block).raise_for_status()
            messages.append(single_samples(feed, start + history, load.each))
        drain(service)
        return uvloop.run(run(service, messages, load))


def measure(feed: Feed, load: Load, options: argparse.Namespace) -> None:
    print(
        f"{load.streams:,} streams at {load.hertz} Hz for {load.seconds} s, "
        f"{load.viewers} viewers; {load.title}"
    )
    pythons = [None, options.peer] if options.peer else [None]
    turns = range(min(3, options.repeats))
    runs = np.array([[run_afresh(feed, load, python) for python in pythons] for _ in turns])
    for name, (ours, *theirs) in zip(_FIGURES, runs.T, strict=True):
        line = f"  {name}: {timing.spread(ours)}"
        for peer in theirs:
            line += f"; peer {timing.spread(peer)}; ratio {timing.spread(ours / peer, '.2f')}"
        print(line, flush=True)


if __name__ == "__main__":
    given = timing.options(__doc__, list(LOADS), peer=True)
    most_files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    compile_kernels()
    for name in given.only:
        measure(Feed(given.data), LOADS[name], given)
