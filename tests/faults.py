"""Things that go wrong with a `serve` that has two workers. Each ends only that service's own
processes, by id."""

import asyncio
import contextlib
import random
import socket
import time

import httpx
import numpy as np
import psutil
import pyarrow.parquet as pq
import redis

from tests.clocks import YEAR, SettableClock
from tests.harness import Service, wait_for
from tests.streams import names, simulated
from tests.traffic import Traffic
from tests.webhooks import Receiver
from topostream.store import append_only, embedded, keys, retention
from topostream.store.connection import Connection
from topostream.store.retention import Retention

_CHANNELS = 20


class Target(Service):
    """A service for these faults. Its server is the system's Redis, on a clock of its own."""

    def __init__(self, folder):
        self.clock = SettableClock(folder / "clock")
        self.receiver = Receiver()
        flags = ["--workers", 2, "--webhook", self.receiver.url, "--max-channels", _CHANNELS]
        super().__init__(folder, *flags, env={"PATH": str(self.clock.program.parent)})

    def close(self):
        super().close()
        self.receiver.close()


def _one(service, word, rng):
    return rng.choice(sorted(wait_for(lambda: service.children(word)), key=lambda c: c.pid))


def _redis(service):
    return redis.Redis(unix_socket_path=str(service.data_dir / "valkey.sock"), protocol=2)


def _kill(*processes):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    wait_for(lambda: not any(map(_is_alive, processes)), pause=0.01)


def _is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def _saving_worker(service, rng):
    """A worker that has been told to stop, caught as it starts to write its snapshots."""
    worker = _one(service, "child worker", rng)
    with _redis(service) as client:
        before = client.info("stats")["total_net_input_bytes"]
        worker.terminate()
        # Nothing else sends Redis this much so suddenly.
        while _is_alive(worker):
            if client.info("stats")["total_net_input_bytes"] > before + 300_000:
                break
    return worker


def kill_worker(service, _, rng):
    _kill(_one(service, "child worker", rng))


def kill_api(service, _, rng):
    _kill(_one(service, "child api", rng))


def kill_redis(service, _, rng):
    _kill(_one(service, "valkey.sock", rng))


def kill_serve(service, *_):
    service.kill()
    service.start()


def kill_everything(service, *_):
    _kill(psutil.Process(service.process.pid), *service.children())
    service.process.wait()
    service.start()


def kill_worker_during_snapshot(service, _, rng):
    _kill(_saving_worker(service, rng))


def kill_redis_during_snapshot(service, _, rng):
    server = _one(service, "valkey.sock", rng)
    _saving_worker(service, rng)
    _kill(server)


def kill_everything_during_snapshot(service, _, rng):
    everything = [*service.children(), psutil.Process(service.process.pid)]
    _kill(_saving_worker(service, rng), *everything)
    service.process.wait()
    service.start()


def kill_redis_during_its_rewrite(service, _, rng):
    server = _one(service, "valkey.sock", rng)
    with _redis(service) as client, contextlib.suppress(redis.ResponseError):
        client.bgrewriteaof()
    time.sleep(rng.uniform(0, 0.05))
    _kill(server)


def pause_worker_past_its_lease(service, traffic, rng):
    """Returns the seconds until every stream was moving again."""
    worker = _one(service, "child worker", rng)
    worker.suspend()
    began = time.monotonic()
    try:
        traffic.wait_for_progress()
        taken_over = time.monotonic() - began
    finally:
        worker.resume()
    with _redis(service) as client:
        wait_for(lambda: client.zcard(keys.WORKERS) >= 2)
    return taken_over


@contextlib.contextmanager
def _archiving(service, rng):
    """Enters as a worker starts on a file of a new stream, or is about to move it into place.

    The stream is too long to stay in Redis. Afterwards it must be whole, and once in the files.
    """
    name = f"archived-{rng.getrandbits(32)}"
    values, _ = simulated(7000, _CHANNELS, seed=rng.getrandbits(32))
    (meta,) = keys.of_stream(name, ("meta",))
    moment = rng.choice(["archive_token", "archive_intent"])

    def send(rows):
        block = {"channels": names(values), "rows": values[rows].tolist(), "t": [*rows]}
        _post(service, name, block)

    def archived():
        with contextlib.suppress(httpx.TransportError):
            return (service.http.get(f"/v1/streams/{name}").json().get("history") or {}).get(
                "archived", 0
            )
        return 0

    wait_for(lambda: service.http.put(f"/v1/streams/{name}", json={"maps": []}).is_success)
    send(range(300))
    before = wait_for(archived)
    send(range(300, 7000))
    with _redis(service) as client:
        wait_for(
            lambda: client.hmget(meta, moment, "archive_last") != [None, b"%d" % before], pause=0
        )
    yield
    wait_for(lambda: archived() > 2000 and service.http.get("/readyz").is_success)
    service.drained(name)
    found = service.get(f"{name}/values", budget=7000)["channels"]
    assert [channel["max"] for channel in found] == values.T.tolist()
    filed = _filed(service, name, "c0")
    assert len(filed) > 2000
    assert filed == values[: len(filed), 0].tolist()
    service.http.delete(f"/v1/streams/{name}")


def _filed(service, name, column):
    """A column of the stream, as a reader of the history folder finds it."""
    paths = (service.data_dir / "history").glob(f"stream={name}/*/*.parquet")
    tables = (pq.ParquetFile(path).read([column]) for path in sorted(paths, key=lambda p: p.name))
    return [value for table in tables for value in table[column].to_pylist()]


def wrongly_filed(service, traffic):
    """The streams whose files do not hold their first readings, each once."""
    found = {name: _filed(service, name, "c0") for name in traffic.data}
    return [
        name
        for name, (values, _) in traffic.data.items()
        if not found[name] or found[name] != values[: len(found[name]), 0].tolist()
    ]


def kill_workers_while_archiving(service, _, rng):
    workers = service.children("child worker")
    with _archiving(service, rng):
        _kill(*workers)


def kill_redis_while_archiving(service, _, rng):
    server = _one(service, "valkey.sock", rng)
    with _archiving(service, rng):
        _kill(server)


def kill_everything_while_archiving(service, _, rng):
    everything = [*service.children(), psutil.Process(service.process.pid)]
    with _archiving(service, rng):
        _kill(*everything)
        service.process.wait()
        service.start()


def _refusal(service, path="/readyz"):
    reply = service.http.get(path)
    return "" if reply.is_success else reply.json()["message"]


def _post(service, name, body):
    """Send it until it is stored."""

    def stored():
        reply = service.http.post(f"/v1/streams/{name}/samples", json=body)
        assert reply.status_code in (200, 429, 503), reply.text
        return reply.is_success

    wait_for(stored)


def _aligned_rows_go_on(service):
    """Readings without times, which are placed by their arrival."""
    wait_for(lambda: service.http.put("/v1/streams/aligned", json={"interval": "50ms"}).is_success)
    goal = service.drained("aligned")["processed"] + 3

    def has_rows():
        _post(service, "aligned", {"level": 1})
        return service.drained("aligned")["processed"] >= goal

    wait_for(has_rows, patience=60)


def cut_the_power_and_lose_the_time(service, _, rng):
    """The last write is torn, and the clock comes back behind."""
    _aligned_rows_go_on(service)
    _kill(psutil.Process(service.process.pid), *service.children())
    service.process.wait()
    begun = b"*1\r\n$5\r\nMULTI\r\n*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$900\r\n"
    with append_only.files(service.data_dir).increments[-1].open("ab") as file:
        file.write(begun[: rng.randrange(len(begun))] + bytes(rng.randint(1, 8192)))
    service.clock.set(rng.choice([-3600, -40 * YEAR]) - rng.randrange(3600))
    cuts = service.log.count("torn tail")
    service.start()
    assert service.log.count("torn tail") == cuts + 1
    _aligned_rows_go_on(service)


def set_the_clock_two_years_ahead(service, traffic, _):
    """It stays there, so workers that later faults restart also apply retention by it."""
    _aligned_rows_go_on(service)
    service.clock.set(2 * YEAR)
    asyncio.run(_apply_retention(service, traffic.data))
    _aligned_rows_go_on(service)


def set_the_clock_back(service, _, rng):
    _aligned_rows_go_on(service)
    service.clock.set(service.clock.offset - rng.choice([2, 60, 86_400]))
    _aligned_rows_go_on(service)


async def _apply_retention(service, names):
    """Now, since a running worker does it only every ten minutes."""
    connection = await Connection.open(embedded.url_of(service.data_dir))
    try:
        for name in names:
            await retention.expire(connection, name, Retention(400 * 86_400, 10**9, 1000), None)
    finally:
        await connection.close()


def fill_the_disk(service, _, rng):
    """By a limit on the size of this service's files, which its next write may well pass."""
    size = append_only.files(service.data_dir).increments[-1].stat().st_size
    limit = max(size, service.log_path.stat().st_size + 10_000) + rng.randrange(20_000)

    def set_limit(limit):
        for process in (psutil.Process(service.process.pid), *service.children()):
            with contextlib.suppress(psutil.NoSuchProcess):
                hard = process.rlimit(psutil.RLIMIT_FSIZE)[1]
                process.rlimit(psutil.RLIMIT_FSIZE, (limit or hard, hard))

    set_limit(limit)
    try:
        wait_for(lambda: "disk of the data folder is full" in _refusal(service))
        wait_for(lambda: not _refusal(service, "/v1/streams/line-0/points"))
        assert "topostream_disk_full 1" in service.http.get("/metrics").text
    finally:
        set_limit(None)


def fill_redis_as_an_alert_is_sent(service, _, rng):
    name = f"alarm-{rng.getrandbits(32)}"
    values, _ = simulated(640, faults=[(600, 10, 1)])
    with _redis(service) as client:
        limit = client.config_get("maxmemory")["maxmemory"]

        def fill(body):
            if body["stream"] == name:
                client.config_set("maxmemory", 1)

        def events():
            sent = [body for body in service.receiver.bodies if body["stream"] == name]
            return [(body["event"], body["incident"]["id"]) for body in sent]

        service.receiver.before_reply = fill
        try:
            _post(service, name, {"channels": list("abcd"), "rows": values.tolist()})
            wait_for(lambda: ("closed", 601) in events(), patience=60)
        finally:
            service.receiver.before_reply = None
            client.config_set("maxmemory", limit)
    assert len(events()) == len(set(events()))


def demote_redis_to_a_replica(service, *_):
    with _redis(service) as client, socket.create_server(("127.0.0.1", 0)) as silent:
        client.replicaof(*silent.getsockname())
        wait_for(lambda: "read-only replica" in _refusal(service))
        time.sleep(0.5)
        client.replicaof("NO", "ONE")


def take_away_the_pub_sub_channels(service, *_):
    with _redis(service) as client:
        client.execute_command("ACL", "SETUSER", "default", "resetchannels")
        wait_for(lambda: "PUBLISH" in _refusal(service))
        _post(service, "unheard", {"level": 1})
        client.execute_command("ACL", "SETUSER", "default", "allchannels")


def flood_with_held_rows(service, traffic, rng):
    """Each reading makes 60 rows."""
    names = [f"flood-{number}" for number in range(4)]
    values = np.random.default_rng(rng.getrandbits(32)).normal(size=(500, 2))
    block = {"channels": ["a", "b"], "rows": values.tolist(), "t": [*range(0, 30_000, 60)]}
    for name in names:
        service.http.put(f"/v1/streams/{name}", json={"interval": "1s", "hold": "1h"})
        _post(service, name, block)
    traffic.wait_for_progress()
    for name in names:
        service.http.delete(f"/v1/streams/{name}")


def change_the_channels_names(service, _, rng):
    numbers = np.random.default_rng(rng.getrandbits(32))
    for _ in range(5):
        names = ["steady", *(f"tag-{numbers.integers(2**60)}" for _ in range(_CHANNELS // 3))]
        rows = numbers.normal(size=(300, len(names))).tolist()
        _post(service, "renamed", {"channels": names, "rows": rows})
    assert service.drained("renamed")["state"] == "live"


CRASHES = (
    kill_worker,
    kill_api,
    kill_redis,
    kill_serve,
    kill_everything,
    pause_worker_past_its_lease,
)
CRASHES_WHILE_SAVING = (
    kill_worker_during_snapshot,
    kill_redis_during_snapshot,
    kill_everything_during_snapshot,
    kill_redis_during_its_rewrite,
)
# Together, so that workers restart, and apply retention, under a wrong clock.
CLOCKS_AND_FILES = (
    cut_the_power_and_lose_the_time,
    set_the_clock_two_years_ahead,
    set_the_clock_back,
    kill_workers_while_archiving,
    kill_redis_while_archiving,
    kill_everything_while_archiving,
)
LIMITS = (
    fill_the_disk,
    fill_redis_as_an_alert_is_sent,
    demote_redis_to_a_replica,
    take_away_the_pub_sub_channels,
    flood_with_held_rows,
    change_the_channels_names,
)
FAULTS = (*CRASHES, *CRASHES_WHILE_SAVING, *CLOCKS_AND_FILES, *LIMITS)


def inflict(fault, service, traffic, rng):
    """Do it at a random moment, and wait until the service has got over it by itself."""
    time.sleep(rng.uniform(0, 0.3))
    result = fault(service, traffic, rng)

    def recovered():
        with contextlib.suppress(httpx.TransportError):
            traffic.wait_for_progress()
            return len(service.children()) == 4 and service.http.get("/readyz").is_success

    wait_for(recovered)
    return result


def assert_harmless(some, folder):
    """Inflict each once on a new service. `benchmarks/faults.py` runs hundreds, of all kinds."""
    rng = random.Random(0)
    with contextlib.closing(Target(folder)) as service:
        traffic = Traffic(service, pause=0.25)
        for fault in rng.sample(some, len(some)):
            inflict(fault, service, traffic, rng)
        traffic.wait_for_progress(1000)
        assert traffic.differences() == []
        # A burst is written only once it has paused.
        wait_for(lambda: all(_filed(service, name, "seq") for name in traffic.data))
        assert wrongly_filed(service, traffic) == []
        assert "Traceback" not in service.log, service.log
