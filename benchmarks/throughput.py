"""How much gets through a real `serve` with one worker, the sender on the same machine.

python -m benchmarks.throughput DATA
"""

import argparse
import asyncio
import contextlib
import itertools
import sys
import time

import orjson
import psutil
import redis
import uvloop
from websockets.asyncio.client import connect

from benchmarks import timing
from benchmarks.monitor import monitor_rate
from benchmarks.serving import Meter, drain, processes_of, serving, single_samples
from benchmarks.timing import Feed
from tests.harness import Process, Service, free_port, wait_for
from topostream.schema import binary
from topostream.store import keys
from topostream_workers.warm import compile_kernels

BLOCK = 1000
SAMPLES = 200_000
CONNECTIONS = 100
MESSAGES_EACH = 200
# Blocks sent and not yet acknowledged.
_WINDOW = 8
_names = (f"s{number}" for number in itertools.count())


def block(feed: Feed, start: int, as_json: bool) -> bytes:
    values, t = feed.read(start, BLOCK)
    if not as_json:
        return binary.encode(feed.channels, values, t)
    message = {"channels": feed.channels, "t": t, "rows": values}
    return orjson.dumps(message, option=orjson.OPT_SERIALIZE_NUMPY)


async def converse(socket, messages, window: int) -> None:
    """Send `messages`, with up to `window` of them unanswered, and take every ack."""
    unanswered = 0
    for message in messages:
        await socket.send(message)
        unanswered += 1
        if unanswered == window:
            assert (answer := await socket.recv()).startswith('{"type":"ack"'), answer
            unanswered -= 1
    for _ in range(unanswered):
        assert (answer := await socket.recv()).startswith('{"type":"ack"'), answer


def end_to_end_rate(service: Service, feed: Feed, as_json: bool, meter: Meter) -> float:
    """A new stream, from the first block's encoding until the last point is stored."""
    name = next(_names)
    service.http.put(f"/v1/streams/{name}", json={"period": "1d"})

    async def send() -> None:
        async with connect(f"{service.ws_url}/v1/streams/{name}/ingest", proxy=None) as socket:
            encoded = (block(feed, start, as_json) for start in range(0, SAMPLES, BLOCK))
            await converse(socket, encoded, _WINDOW)

    with meter:
        began = time.perf_counter()
        uvloop.run(send())
        wait_for(lambda: service.get(name)["processed"] == SAMPLES, pause=0.03)
        rate = SAMPLES / (time.perf_counter() - began)
    service.http.delete(f"/v1/streams/{name}")
    return rate


def blocks(service: Service, feed: Feed, options: argparse.Namespace) -> None:
    for as_json in (False, True):
        meter = Meter(processes_of(service) | {"sender": psutil.Process()})
        timing.compare(
            f"one stream end to end, {'JSON' if as_json else 'binary'} blocks",
            lambda as_json=as_json, meter=meter: end_to_end_rate(service, feed, as_json, meter),
            "Monitor alone",
            lambda: monitor_rate(feed, SAMPLES, 250),
            options.repeats,
        )
        print(f"  CPU for a sample: {meter.per(SAMPLES * options.repeats)}")


def message_rate(url: str, names: list[str], messages: list[str], window: int) -> float:
    """Acks a second, with up to `window` messages unanswered on each connection."""

    async def run() -> float:
        async with contextlib.AsyncExitStack() as stack:
            opening = (connect(f"{url}/v1/streams/{name}/ingest", proxy=None) for name in names)
            sockets = [await stack.enter_async_context(socket) for socket in opening]
            began = time.perf_counter()
            await asyncio.gather(*(converse(socket, messages, window) for socket in sockets))
            return len(names) * len(messages) / (time.perf_counter() - began)

    return uvloop.run(run())


def messages(service: Service, feed: Feed, options: argparse.Namespace) -> None:
    """Each connection has a stream that is already live, so the worker scores every sample."""
    port = free_port()
    names = list(itertools.islice(_names, CONNECTIONS))
    for name in names:
        service.http.put(f"/v1/streams/{name}", json={"period": "1d"})
        service.http.post(f"/v1/streams/{name}/samples", content=block(feed, 0, False))
    drain(service)
    starts = itertools.count(BLOCK, MESSAGES_EACH)
    count = CONNECTIONS * MESSAGES_EACH

    def compare(window: int, bare: psutil.Process) -> None:
        meter = Meter(processes_of(service) | {"sender": psutil.Process()})
        bare_meter = Meter({"bare endpoint": bare})
        scored = []

        def ours() -> float:
            samples = single_samples(feed, next(starts), MESSAGES_EACH)
            with meter:
                rate = message_rate(service.ws_url, names, samples, window)
                acknowledged = time.perf_counter()
                drain(service)
            scored.append(count / (count / rate + time.perf_counter() - acknowledged))
            return rate

        def theirs() -> float:
            samples = single_samples(feed, 0, MESSAGES_EACH)
            with bare_meter:
                return message_rate(f"ws://127.0.0.1:{port}", names, samples, window)

        what = f"single samples from {CONNECTIONS} connections, {window} unanswered on each"
        timing.compare(what, ours, "bare endpoint", theirs, options.repeats)
        print(f"  counted until the last is scored too: {timing.spread(scored)}/s")
        total = count * options.repeats
        print(f"  CPU for a message: {meter.per(total)}; {bare_meter.per(total)}")

    command = [sys.executable, "-m", "benchmarks.bare_endpoint", port]
    with contextlib.closing(Process(command, service.log_path.with_name("bare.log"))) as bare:
        bare.wait_for_line("Uvicorn running")
        for window in (1, 32):
            compare(window, psutil.Process(bare.process.pid))


def history(service: Service, feed: Feed, options: argparse.Namespace) -> None:
    for name, count in (("short", 20), ("long", 200), ("longest", 1000)):
        service.http.put(f"/v1/streams/{name}", json={"period": "1d"})
        for start in range(0, count * BLOCK, BLOCK):
            url = f"/v1/streams/{name}/samples"
            body = block(feed, start, False)
            wait_for(lambda url=url, body=body: service.http.post(url, content=body).is_success)
        middle = service.drained(name)["processed"] // 2
        since = feed.read(middle, 1)[1][0]
        for path in ("latest", f"points?after={middle}", f"points?from={since}", "values"):
            took = []
            for _ in range(5 * options.repeats):
                began = time.perf_counter()
                service.http.get(f"/v1/streams/{name}/{path}").raise_for_status()
                took.append(1000 * (time.perf_counter() - began))
            print(
                f"{2 * middle:,} points, {path.partition('=')[0]}: {timing.spread(took, '.1f')} ms"
            )
    with redis.Redis(unix_socket_path=str(service.data_dir / "valkey.sock")) as client:
        kept = keys.of_stream(name, ("pages", "summaries", "index", "tail"))
        used = sum(client.memory_usage(key, samples=0) or 0 for key in kept)
    print(f"Redis: {used / (2 * middle):.0f} bytes per 16-channel sample")


PARTS = {part.__name__: part for part in (blocks, messages, history)}

if __name__ == "__main__":
    given = timing.options(__doc__, list(PARTS))
    compile_kernels()
    for part in given.only:
        with serving() as started:
            PARTS[part](started, Feed(given.data), given)
