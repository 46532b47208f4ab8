"""Things that go wrong with a `serve` that has two workers. Each ends only that service's own
processes, by id."""

import contextlib
import time

import httpx
import psutil
import redis

from tests.harness import wait_for
from topostream.store import keys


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


FAULTS = (
    kill_worker,
    kill_api,
    kill_redis,
    kill_serve,
    kill_everything,
    kill_worker_during_snapshot,
    kill_redis_during_snapshot,
    kill_everything_during_snapshot,
    kill_redis_during_its_rewrite,
    pause_worker_past_its_lease,
)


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
