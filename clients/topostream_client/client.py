"""The client without `await`: an `AsyncClient` on an event loop in a thread of its own."""

import asyncio
import atexit
import functools
import threading
from collections.abc import Callable, Coroutine, Generator, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from types import TracebackType
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from numpy.typing import ArrayLike

from topostream_client import live
from topostream_client.async_client import AsyncClient, Json
from topostream_client.samples import Rejected
from topostream_client.writer import AsyncWriter, Receipt

P = ParamSpec("P")
T = TypeVar("T")


def _blocking(
    method: Callable[Concatenate[AsyncClient, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate["Client", P], T]:
    def call(self: "Client", /, *args: P.args, **kwargs: P.kwargs) -> T:
        return self._run(method(self._client, *args, **kwargs))

    functools.update_wrapper(call, method)
    return call


class Client:
    """A client of one topostream service. It can be shared by threads, and used in a notebook.

    Parameters
    ----------
    url : The service's address. By default, TOPOSTREAM_URL.
    token : The access token. By default, TOPOSTREAM_TOKEN.
    patience : Once the service has answered, a failure is retried for this many seconds before
        `Unreachable` is raised. With `math.inf` it is retried for ever, from the first try.
    """

    def __init__(
        self, url: str | None = None, token: str | None = None, patience: float = 120.0
    ) -> None:
        self._client = AsyncClient(url, token, patience)
        self.url = self._client.url
        self._writers: set[Writer] = set()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        atexit.register(self.close)

    wait = _blocking(AsyncClient.wait)
    streams = _blocking(AsyncClient.streams)
    status = _blocking(AsyncClient.status)
    configure = _blocking(AsyncClient.configure)
    delete = _blocking(AsyncClient.delete)
    points = _blocking(AsyncClient.points)
    frame = _blocking(AsyncClient.frame)
    latest = _blocking(AsyncClient.latest)
    incidents = _blocking(AsyncClient.incidents)
    all_incidents = _blocking(AsyncClient.all_incidents)
    compare = _blocking(AsyncClient.compare)
    acknowledge = _blocking(AsyncClient.acknowledge)
    acknowledge_all = _blocking(AsyncClient.acknowledge_all)
    configure_channel = _blocking(AsyncClient.configure_channel)
    add_maintenance = _blocking(AsyncClient.add_maintenance)
    end_maintenance = _blocking(AsyncClient.end_maintenance)
    accept = _blocking(AsyncClient.accept)
    name_incident = _blocking(AsyncClient.name_incident)
    known_faults = _blocking(AsyncClient.known_faults)
    forget_fault = _blocking(AsyncClient.forget_fault)
    map = _blocking(AsyncClient.map)
    cycles = _blocking(AsyncClient.cycles)
    modes = _blocking(AsyncClient.modes)
    name_mode = _blocking(AsyncClient.name_mode)
    project = _blocking(AsyncClient.project)
    values = _blocking(AsyncClient.values)
    similar = _blocking(AsyncClient.similar)
    save_values = _blocking(AsyncClient.save_values)
    save_points = _blocking(AsyncClient.save_points)
    save_incident_report = _blocking(AsyncClient.save_incident_report)
    alert_destinations = _blocking(AsyncClient.alert_destinations)
    test_alert = _blocking(AsyncClient.test_alert)
    mark_replay = _blocking(AsyncClient.mark_replay)
    relearn = _blocking(AsyncClient.relearn)
    backtest = _blocking(AsyncClient.backtest)
    models = _blocking(AsyncClient.models)
    restore_model = _blocking(AsyncClient.restore_model)
    jobs = _blocking(AsyncClient.jobs)
    job = _blocking(AsyncClient.job)
    cancel_job = _blocking(AsyncClient.cancel_job)
    wait_for_job = _blocking(AsyncClient.wait_for_job)
    preview_file = _blocking(AsyncClient.preview_file)
    start_file = _blocking(AsyncClient.start_file)
    send_file = _blocking(AsyncClient.send_file)

    def writer(
        self,
        stream: str,
        batch: int = 1000,
        linger: float = 0.05,
        window: int = 8,
        on_reject: Callable[[Rejected], None] | None = None,
    ) -> "Writer":
        """A writer for a feed that goes on. Use it in `with`, which flushes at the end."""
        return Writer(self, self._client.writer(stream, batch, linger, window, on_reject))

    def send(
        self,
        stream: str,
        samples: Any,
        channels: Iterable[str] | None = None,
        t: ArrayLike | None = None,
    ) -> Receipt:
        """Send dicts, a data frame, or an array with its `channels`, and wait until stored."""
        with self.writer(stream) as writer:
            writer.write(samples, channels, t)
        return writer.receipt

    def messages(
        self, stream: str, after: int | None = None, maps: bool = False, values: bool = False
    ) -> Generator[Json, None, None]:
        """Every message of `/live`, for ever, resuming after a lost connection."""
        messages = self._client.messages(stream, after, maps, values)

        async def following() -> Json:
            # Started on the loop, so that the loop knows to close it at shutdown.
            return await anext(messages)

        try:
            while True:
                yield self._run(following())
        finally:
            # After an interrupt it is already being cancelled; after `close` it is gone.
            with suppress(RuntimeError):
                self._run(messages.aclose())

    def subscribe(
        self, stream: str, after: int | None = None, values: bool = False
    ) -> Generator[Json, None, None]:
        """Each point after `after` (default: from now on), once and in order, for ever."""
        with closing(self.messages(stream, after, values=values)) as messages:
            for message in messages:
                yield from live.points_of(message)

    def close(self) -> None:
        """Flush the writers that are still open, and disconnect."""
        if self._loop.is_closed():
            return
        atexit.unregister(self.close)
        try:
            for writer in list(self._writers):
                writer.close()
        finally:
            self._run(self._shut_down())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    async def _shut_down(self) -> None:
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
        await self._loop.shutdown_asyncgens()
        await self._client.close()

    def _run(self, work: Coroutine[Any, Any, T]) -> T:
        if self._loop.is_closed() or threading.current_thread() is self._thread:
            work.close()
            raise RuntimeError("the client is closed, or was called from its own callback")
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            return future.result()
        finally:
            future.cancel()


class Writer:
    """An `AsyncWriter` without `await`, made by `Client.writer`.

    Its `on_reject` runs in the client's thread.
    """

    def __init__(self, client: Client, writer: AsyncWriter) -> None:
        self._client = client
        self._writer = writer
        self.receipt = writer.receipt
        client._writers.add(self)

    def write(
        self, samples: Any, channels: Iterable[str] | None = None, t: ArrayLike | None = None
    ) -> None:
        """Queue a dict, an iterable of dicts, a data frame, or an array with its `channels`."""
        if isinstance(samples, Iterator) and channels is None and t is None:
            # A generator may wait for its sensor, so it must not run on the event loop.
            for sample in samples:
                self.write(sample if isinstance(sample, Mapping) else [sample])
        else:
            self._client._run(self._writer.write(samples, channels, t))

    def flush(self) -> Receipt:
        """Wait until the service has stored or rejected everything written so far."""
        return self._client._run(self._writer.flush())

    def close(self) -> None:
        self.__exit__(None, None, None)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        if self in self._client._writers:
            self._client._writers.discard(self)
            self._client._run(self._writer.__aexit__(kind, error, trace))
