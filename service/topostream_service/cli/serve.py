"""`serve`, `demo` and `worker`."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from topostream.schema.limits import Limits
from topostream.schema.period import seconds
from topostream.store.errors import StoreError, UnavailableError
from topostream_service.cli import service_flags as flags
from topostream_service.cli.alerts import AlertFlags
from topostream_service.cli.errors import fail
from topostream_service.cli.flags import DEFAULT_URL, with_flags
from topostream_service.runtime.listener import Listener, StartError

if TYPE_CHECKING:
    from topostream.store.retention import Retention
    from topostream_service.config import WorkerConfig
    from topostream_workers.alert_options import AlertOptions


@with_flags
def serve(
    context: typer.Context,
    host: flags.Host = "127.0.0.1",
    port: flags.Port = 8000,
    data_dir: flags.DataDir = None,
    redis_url: flags.OptionalRedisUrl = None,
    workers: flags.Workers = None,
    wait_replicas: flags.WaitReplicas = 0,
    token: flags.Token = None,
    write_token: flags.WriteToken = None,
    read_token: flags.ReadToken = None,
    no_auth: flags.NoAuth = False,
    allowed_host: flags.AllowedHost = None,
    *,
    alerts: AlertFlags,
    keep_for: flags.KeepFor = flags.KEEP_FOR,
    keep_points: flags.KeepPoints = None,
    keep_incidents: flags.KeepIncidents = flags.KEEP_INCIDENTS,
    history: flags.History = None,
    keep_size: flags.KeepSize = None,
    max_memory: flags.MaxMemory = None,
    max_message_bytes: flags.MaxMessageBytes = flags.LIMITS.message_bytes,
    max_message_samples: flags.MaxMessageSamples = flags.LIMITS.message_samples,
    max_values: flags.MaxValues = flags.LIMITS.values,
    max_channels: flags.MaxChannels = flags.LIMITS.channels,
    max_name_length: flags.MaxNameLength = flags.LIMITS.name_length,
    max_streams: flags.MaxStreams = flags.LIMITS.streams,
    max_viewers: flags.MaxViewers = flags.LIMITS.viewers,
    max_backlog: flags.MaxBacklog = flags.LIMITS.backlog,
    max_file_bytes: flags.MaxFileBytes = flags.LIMITS.file_bytes,
) -> None:
    """Run the API, the dashboard, workers and, without --redis-url, an embedded server."""
    import asyncio

    from topostream.store.embedded import DataFolder
    from topostream_service.config import ApiConfig
    from topostream_service.runtime.startup import set_up_logging
    from topostream_service.runtime.supervisor import Plan, supervise

    is_demo = context.info_name == "demo"
    tokens = _tokens({"admin": token, "write": write_token, "read": read_token})
    limits = Limits(
        message_bytes=max_message_bytes,
        message_samples=max_message_samples,
        values=max_values,
        channels=max_channels,
        name_length=max_name_length,
        streams=max_streams,
        viewers=max_viewers,
        backlog=max_backlog,
        file_bytes=max_file_bytes,
    )
    set_up_logging()
    with _briefly(), contextlib.ExitStack() as cleanup:
        listener = Listener.bind(host, port)
        if not (listener.on_loopback or tokens or no_auth):
            fail(f"anyone who can reach {host} could use this; give --token, or --no-auth")
        if is_demo and not (redis_url or data_dir):
            data_dir = Path(cleanup.enter_context(tempfile.TemporaryDirectory("-topostream")))
        data_dir = data_dir or Path("topostream-data")
        if not (redis_url or history):
            history = str(data_dir.resolve() / "history")
        retention = _retention(history, keep_for, keep_points, keep_incidents, keep_size)
        worker = _worker_config(redis_url, history, retention, alerts.options(listener.url))
        folder = None
        if not redis_url:
            folder = DataFolder(data_dir)
            worker.redis_url = folder.url
        api = ApiConfig(
            redis_url=worker.redis_url,
            history=worker.history,
            limits=limits,
            tokens=tokens,
            on_loopback=listener.on_loopback,
            allowed_hosts=_allowed_hosts(allowed_host or [], alerts.public_url),
            alerts=worker.alerts,
            wait_replicas=wait_replicas,
        )
        if workers is None:
            workers = max(1, min(4, (os.cpu_count() or 1) // 2))
        plan = Plan(listener, api, worker, workers, folder, max_memory)
        if is_demo:
            from topostream_service.cli import demo

            api.home = demo.HOME
            # Its clock outruns the real one, so its live samples would be taken for a backfill.
            worker.alerts.origins = worker.alerts.origins or ["live", "backfill"]
            plan.feed = partial(demo.run_demo, token=token)
        asyncio.run(supervise(plan))


@with_flags
def worker(
    redis_url: flags.RedisUrl,
    heartbeat_file: flags.HeartbeatFile = None,
    *,
    alerts: AlertFlags,
    keep_for: flags.KeepFor = flags.KEEP_FOR,
    keep_points: flags.KeepPoints = None,
    keep_incidents: flags.KeepIncidents = flags.KEEP_INCIDENTS,
    history: flags.History = None,
    keep_size: flags.KeepSize = None,
) -> None:
    """Run one more worker, on any machine that can reach Redis."""
    from topostream_service.runtime.main_loops import run_worker

    retention = _retention(history, keep_for, keep_points, keep_incidents, keep_size)
    config = _worker_config(redis_url, history, retention, alerts.options(DEFAULT_URL))
    if heartbeat_file and not os.access(heartbeat_file.parent, os.W_OK):
        fail(f"--heartbeat-file: cannot write in {heartbeat_file.parent}")
    config.heartbeat_file = heartbeat_file
    with _briefly():
        run_worker(config, alone=True)


@contextlib.contextmanager
def _briefly() -> Iterator[None]:
    try:
        yield
    except (StartError, StoreError, UnavailableError) as error:
        fail(error)


def _tokens(given: dict[str, str | None]) -> dict[str, str]:
    tokens = {role: token for role, token in given.items() if token is not None}
    if not all(t and t.isascii() and t.isprintable() and " " not in t for t in tokens.values()):
        fail("a token must be printable ASCII without spaces, and not empty")
    if tokens and "admin" not in tokens:
        fail("--read-token and --write-token need --token too, or nobody could change anything")
    if len(set(tokens.values())) < len(tokens):
        fail("each role needs a different token")
    return tokens


def _allowed_hosts(names: list[str], public_url: str | None) -> list[str]:
    from urllib.parse import urlsplit

    try:
        given = [name if "//" in name else f"//{name}" for name in [*names, public_url or ""]]
        return [host for address in given if (host := urlsplit(address).hostname)]
    except ValueError as error:
        fail(f"--allowed-host or --public-url cannot be read: {error}")


def _retention(
    history: str | None, keep_for: str, points: int | None, incidents: int, size: int | None
) -> "Retention":
    from topostream.history.address import OFF
    from topostream.store.retention import Retention

    has_store = bool(history) and history != OFF
    if size and not has_store:
        fail("--keep-size limits the history store's files, so it needs --history")
    points = points or (flags.MOST_POINTS if has_store else flags.KEEP_POINTS)
    try:
        return Retention(seconds(keep_for), points, incidents, size)
    except ValueError as error:
        fail(f"--keep-for: {error}")


def _worker_config(
    redis_url: str | None,
    history: str | None,
    retention: "Retention",
    alerts: "AlertOptions",
) -> "WorkerConfig":
    from topostream.history.address import backend_at
    from topostream_service.config import WorkerConfig

    try:
        backend_at(history or "")
    except ValueError as error:
        fail(f"--history: {error}")
    return WorkerConfig(
        redis_url=redis_url or "",
        history=history or "",
        retention=retention,
        alerts=alerts,
    )
