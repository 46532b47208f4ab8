"""`serve`: starts the embedded server, the workers and the API, and stops them in order."""

import asyncio
import contextlib
import logging
import secrets
import socket
import sys
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

import httpx

from topostream.store.embedded import DataFolder
from topostream_service.config import ApiConfig, WorkerConfig
from topostream_service.runtime.child_process import MAX_START_FAILURES, ChildProcess
from topostream_service.runtime.embedded_server import EmbeddedServer
from topostream_service.runtime.listener import Listener, StartError
from topostream_service.runtime.main_loops import REDIS_PATIENCE_SECONDS, stop_on_signals
from topostream_service.runtime.startup import connect

logger = logging.getLogger(__name__)
_CHILD = [sys.executable, "-P", "-m", "topostream_service.runtime.child"]


@dataclass
class Plan:
    """What `supervise` starts.

    Parameters
    ----------
    listener : The socket that the API serves on.
    api : The API process's configuration.
    worker : The configuration of every worker.
    workers : How many workers to start.
    folder : The embedded server's data folder; None to use an external Redis.
    max_memory : The embedded server's limit in bytes; None for half of the machine's memory.
    """

    listener: Listener
    api: ApiConfig
    worker: WorkerConfig
    workers: int
    folder: DataFolder | None
    max_memory: int | None
    # Runs once the service is ready, with its address.
    feed: Callable[[str], Awaitable[None]] | None = None


async def supervise(plan: Plan) -> None:
    """Return after SIGINT or SIGTERM, once everything started has stopped."""
    stop = asyncio.create_task(stop_on_signals().wait())
    async with contextlib.AsyncExitStack() as started:
        running = asyncio.create_task(_run(plan, started))
        await asyncio.wait([stop, running], return_when=asyncio.FIRST_COMPLETED)
        if running.done():
            running.result()
        await stop
        running.cancel()
        await asyncio.wait([running])


async def _run(plan: Plan, started: contextlib.AsyncExitStack) -> None:
    if plan.folder:
        server = EmbeddedServer(plan.folder, plan.max_memory)
        started.push_async_callback(server.stop)
        await server.started()
        plan.api.data_folder = plan.folder.path
        plan.worker.data_folder = plan.folder.path
    else:
        trial = connect(plan.api.redis_url, REDIS_PATIENCE_SECONDS, True, history=plan.api.history)
        await (await trial).close()

    # A restarted worker keeps its name, and so takes its streams back at once.
    prefix = f"{socket.gethostname()}-{secrets.token_hex(4)}"
    plan.api.workers = [f"{prefix}-{number}" for number in range(1, plan.workers + 1)]
    workers = [
        ChildProcess(
            f"worker {name}",
            [*_CHILD, "worker"],
            plan.worker.model_copy(update={"name": name}).model_dump_json(),
        )
        for name in plan.api.workers
    ]
    started.push_async_callback(lambda: asyncio.gather(*(worker.stop() for worker in workers)))
    listener = plan.listener.socket.fileno()
    api = ChildProcess(
        "the API", [*_CHILD, "api", str(listener)], plan.api.model_dump_json(), [listener]
    )
    started.push_async_callback(api.stop)

    await _until_ready(plan.listener.url, [api, *workers])
    kept = f" (data in {plan.folder.path})" if plan.folder else ""
    print(f"topostream is ready at {plan.listener.url}{kept}", flush=True)
    if plan.feed:
        await plan.feed(plan.listener.url)


async def _until_ready(url: str, children: list[ChildProcess]) -> None:
    began = time.monotonic()
    said = ""
    async with httpx.AsyncClient(trust_env=False, timeout=5) as http:
        while True:
            with contextlib.suppress(httpx.TransportError):
                response = await http.get(f"{url}/readyz", params={"scoring": "false"})
                if response.is_success:
                    return
                reason = response.json()["message"]
                if time.monotonic() - began > 4 and reason != said:
                    logger.info("not ready yet: %s", said := reason)
            for child in children:
                if child.refusal:
                    raise StartError(f"{child.label} cannot be started: {child.refusal}")
                if child.failures >= MAX_START_FAILURES:
                    raise StartError(f"{child.label} keeps failing as it starts")
            await asyncio.sleep(0.1)
