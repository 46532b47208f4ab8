"""The main loops of an API process and of a worker. Each imports only its own half."""

import asyncio
import contextlib
import logging
import os
import signal
import socket
import sys
from pathlib import Path

from topostream.store.errors import StoreError
from topostream_service.config import ApiConfig, WorkerConfig
from topostream_service.runtime.startup import connect, set_up_logging, tune_garbage_collector

logger = logging.getLogger(__name__)
REDIS_PATIENCE_SECONDS = 10.0
_OPEN_FILES = 65_536
_SWITCH_SECONDS = 0.0002
_WORKER_NICENESS = 4


def run_api(config: ApiConfig, listener: int) -> None:
    import uvicorn

    from topostream_service.runtime.app import create_app
    from topostream_service.sockets.protocol import SocketProtocol

    set_up_logging()
    _allow_many_sockets()
    options = uvicorn.Config(
        create_app(config),
        log_config=None,
        access_log=False,
        server_header=False,
        ws=SocketProtocol,
        ws_max_size=config.limits.message_bytes,
        ws_per_message_deflate=False,
        # Within the minute after which proxies close a quiet socket. Idle ones cost only this.
        ws_ping_interval=40,
        # A sender held back by a full backlog is not read from, so its pongs are not seen.
        ws_ping_timeout=None,
        timeout_graceful_shutdown=2,
    )
    uvicorn.Server(options).run([socket.socket(fileno=listener)])


def _allow_many_sockets() -> None:
    """The usual limit of 1,024 open files is less than one socket per stream."""
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def run_worker(config: WorkerConfig, alone: bool) -> None:
    """`alone` if no `serve` has already checked Redis and spoken to the operator."""
    import uvloop

    set_up_logging()
    # The event loop lets go of the interpreter often, and must not wait long to get it back.
    sys.setswitchinterval(_SWITCH_SECONDS)
    uvloop.run(_work(config, alone))


def _lower_priority() -> None:
    """Let the API and Redis go first. A worker that falls behind gains by it: its batches grow."""
    with contextlib.suppress(OSError):
        os.nice(_WORKER_NICENESS)
        # Linux may share the processor between sessions first, and each child leads its own.
        Path("/proc/self/autogroup").write_text(str(_WORKER_NICENESS))


async def _work(config: WorkerConfig, alone: bool) -> None:
    from topostream_workers.warm import compile_kernels
    from topostream_workers.worker import Worker

    destinations = config.alerts.destinations()
    if alone:
        trial = connect(config.redis_url, REDIS_PATIENCE_SECONDS, True, history=config.history)
        await (await trial).close()
        logger.info("loading kernels; a first start compiles them")
    compile_kernels()
    tune_garbage_collector()
    if not alone:
        _lower_priority()
    connection = await connect(config.redis_url, folder=config.data_folder, history=config.history)
    worker = Worker(
        connection,
        config.retention,
        destinations,
        config.name,
        config.heartbeat_file,
        config.alerts.silent_after,
    )
    if alone:
        logger.info("worker %s is ready", worker.name)
    try:
        await worker.run(stop_on_signals())
    except ExceptionGroup as group:
        refusal, others = group.split(StoreError)
        if others or not refusal:
            raise
        cause: Exception = refusal
        while isinstance(cause, ExceptionGroup):
            cause = cause.exceptions[0]
        raise cause from None
    finally:
        await connection.close()


def stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop
