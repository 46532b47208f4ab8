"""Samples to one stream over WebSocket: batched, in order, and stored once."""

import asyncio
import uuid
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from types import TracebackType
from typing import Any, Self

import orjson
from numpy.typing import ArrayLike
from websockets.asyncio.client import ClientConnection

from topostream.schema import binary
from topostream_client.connection import (
    Connection,
    Interrupted,
    Retries,
    ServiceError,
    log,
    stream_path,
)
from topostream_client.samples import Block, Rejected, to_blocks

# A block holds at most this many numbers (1 MB), however wide its samples are.
_NUMBERS = 125_000
_REJECTIONS_KEPT = 1000
_REJECTIONS_LOGGED = 10


@dataclass
class Receipt:
    """What has become of a writer's samples so far."""

    accepted: int = 0
    #: The last accepted sample's `seq`.
    seq: int | None = None
    #: The first 1,000 rejected samples; `rejected_count` counts them all.
    rejected: list[Rejected] = field(default_factory=list)
    rejected_count: int = 0


class AsyncWriter:
    """Sends samples to one stream in the background, and again after a lost connection.

    Parameters
    ----------
    connection : The service.
    stream : The stream's name.
    batch : A block is sent when it has this many samples.
    linger : A smaller block is sent when its first sample has waited this many seconds.
    window : The most unacknowledged blocks. Past that `write` waits, so memory stays bounded.
    on_reject : Called with each rejected sample. Without it, the first few are logged.
    """

    def __init__(
        self,
        connection: Connection,
        stream: str,
        batch: int = 1000,
        linger: float = 0.05,
        window: int = 8,
        on_reject: Callable[[Rejected], None] | None = None,
    ) -> None:
        if batch < 1 or window < 1:
            raise ValueError("batch and window must be at least 1")
        self.receipt = Receipt()
        self._connection = connection
        self._stream = stream
        self._path = stream_path(stream, "/ingest")
        self._batch = batch
        self._linger = linger
        self._window = window
        self._on_reject = on_reject
        self._producer = uuid.uuid4().hex
        self._written = 0
        self._last_id = 0
        self._waiting: list[Block] = []
        self._waiting_rows = 0
        self._timer: asyncio.TimerHandle | None = None
        self._unacknowledged: deque[tuple[int, Block]] = deque()
        self._changed = asyncio.Event()
        self._lock = asyncio.Lock()
        self._task: asyncio.Task[None] | None = None
        self._failure: Exception | None = None

    async def write(
        self, samples: Any, channels: Iterable[str] | None = None, t: ArrayLike | None = None
    ) -> None:
        """Queue a dict, an iterable of dicts, a data frame, or an array with its `channels`."""
        async with self._lock:
            self._check()
            for part in to_blocks(samples, channels, t, self._written):
                if isinstance(part, Rejected):
                    self._written += 1
                    self._reject(part)
                    continue
                self._written += len(part)
                size = max(1, min(self._batch, _NUMBERS // (len(part.channels) + 1)))
                for start in range(0, len(part), size):
                    await self._queue(part[start : start + size], size)

    async def flush(self) -> Receipt:
        """Wait until the service has stored or rejected everything written so far."""
        async with self._lock:
            await self._until(lambda: len(self._unacknowledged) < self._window)
            self._seal()
            await self._until(lambda: not self._unacknowledged)
        return self.receipt

    async def close(self, flush: bool = True) -> None:
        try:
            if flush and not self._failure:
                await self.flush()
        finally:
            self._failure = self._failure or ServiceError("the writer is closed")
            self._notify()
            if self._timer:
                self._timer.cancel()
            if self._task:
                self._task.cancel()
                await asyncio.wait([self._task])

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        try:
            if kind is None:
                await self.flush()
        finally:
            # Samples written before the caller's own error still count; an interrupt is prompt.
            with suppress(ServiceError):
                await self.close(flush=kind is not None and issubclass(kind, Exception))

    async def _queue(self, block: Block, size: int) -> None:
        if self._waiting_rows + len(block) > size:
            await self._until(lambda: len(self._unacknowledged) < self._window)
            self._seal()
        self._waiting.append(block)
        self._waiting_rows += len(block)
        if self._waiting_rows >= size and len(self._unacknowledged) < self._window:
            self._seal()
        elif not self._timer:
            self._timer = asyncio.get_running_loop().call_later(self._linger, self._lingered)

    def _lingered(self) -> None:
        if len(self._unacknowledged) < self._window:
            self._seal()
        else:
            self._timer = asyncio.get_running_loop().call_later(0.05, self._lingered)

    def _seal(self) -> None:
        """Give the waiting samples an id. From here on the block never changes."""
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if not self._waiting:
            return
        self._last_id += 1
        self._unacknowledged.append((self._last_id, Block.join(self._waiting)))
        self._waiting = []
        self._waiting_rows = 0
        self._task = self._task or asyncio.create_task(self._run())
        self._notify()

    def _notify(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    def _check(self) -> None:
        if self._failure:
            raise self._failure

    async def _until(self, condition: Callable[[], object]) -> None:
        self._check()
        while not condition():
            await self._changed.wait()
            self._check()

    async def _run(self) -> None:
        retries = Retries(self._connection)
        try:
            while True:
                await self._until(lambda: self._unacknowledged)
                try:
                    async with self._connection.socket(self._path) as socket:
                        await self._send_and_receive(socket, retries)
                except Interrupted as cause:
                    if self._unacknowledged:
                        await retries.pause(cause)
        except Exception as error:
            self._failure = error
            self._notify()

    async def _send_and_receive(self, socket: ClientConnection, retries: Retries) -> None:
        sending = asyncio.create_task(self._send(socket))
        try:
            while True:
                self._handle_answer(orjson.loads(await socket.recv()))
                retries.reset()
        finally:
            sending.cancel()
            # Whatever stops the sending also closes the socket, which `recv` reports.
            await asyncio.gather(sending, return_exceptions=True)

    async def _send(self, socket: ClientConnection) -> None:
        sent = 0
        while True:
            unsent = next((entry for entry in self._unacknowledged if entry[0] > sent), None)
            if unsent is None:
                await self._changed.wait()
                continue
            sent, block = unsent
            await socket.send(
                binary.encode(block.channels, block.values, block.t, sent, self._producer)
            )

    def _handle_answer(self, answer: dict[str, Any]) -> None:
        if answer.get("type") not in ("ack", "error") or not self._unacknowledged:
            return
        if answer.get("retry"):
            # Starting over sends every unacknowledged block again, in order.
            raise Interrupted(answer["message"])
        if answer["type"] == "error" and answer.get("id") is None:
            raise ServiceError(answer["message"])
        _, block = self._unacknowledged.popleft()
        if answer["type"] == "error":
            rejected = [Rejected(index, answer["message"]) for index in block.index.tolist()]
        else:
            rejected = [
                Rejected(int(block.index[each["index"]]), each["reason"])
                for each in answer["rejected"]
            ]
            self.receipt.seq = answer["seq"] or self.receipt.seq
        self.receipt.accepted += len(block) - len(rejected)
        for rejection in rejected:
            self._reject(rejection)
        self._notify()

    def _reject(self, rejection: Rejected) -> None:
        self.receipt.rejected_count += 1
        if len(self.receipt.rejected) < _REJECTIONS_KEPT:
            self.receipt.rejected.append(rejection)
        if self._on_reject:
            self._on_reject(rejection)
        elif self.receipt.rejected_count <= _REJECTIONS_LOGGED:
            log.warning(
                "%s: sample %d was rejected: %r", self._stream, rejection.index, rejection.reason
            )
