"""One sender's socket: its messages are stored in order, and each gets one answer."""

import asyncio
from collections.abc import Sequence

from fastapi import WebSocket, WebSocketDisconnect

from topostream.schema.limits import MessageError, PastLimitError
from topostream.schema.messages import Batch, parse
from topostream.schema.responses import Ack, IngestError
from topostream.store.errors import BacklogFullError, ConflictError, UnavailableError
from topostream_service.api.intake import Intake
from topostream_service.api.metrics import Metrics
from topostream_service.sockets.cadence import Cadence
from topostream_service.sockets.protocol import protocol_of

# Messages that arrive during one write are stored together by the next, and share its fsync.
_GROUP_MESSAGES = 256
_GROUP_BYTES = 1024 * 1024
# So much is worth a write of its own, and does not wait for other senders.
_ENOUGH_MESSAGES = 16
_ENOUGH_BYTES = 64 * 1024
_BACKLOG_PAUSE = 0.05

Answer = Ack | IngestError


class Sender:
    """Serves one `/ingest` socket, and answers each message with an `Ack` or an `IngestError`.

    Parameters
    ----------
    socket : An accepted WebSocket.
    name : The stream to write to.
    intake : Stores the samples.
    cadence : Says when to, so that many senders share a write.
    metrics : Counts the messages that are refused.
    """

    def __init__(
        self, socket: WebSocket, name: str, intake: Intake, cadence: Cadence, metrics: Metrics
    ) -> None:
        self._socket = socket
        self._protocol = protocol_of(socket)
        self._name = name
        self._intake = intake
        self._cadence = cadence
        self._metrics = metrics
        self._waiting: list[bytes | str] = []
        self._waiting_bytes = 0
        self._turn = asyncio.get_running_loop().create_future()
        self._has_room = asyncio.Event()
        self._disconnected = False
        # By producer, the id that must be sent again before any later one is taken.
        self._resend_from: dict[str, int] = {}

    async def serve(self) -> None:
        """Return when the sender has left and all that it sent is dealt with."""
        if self._protocol:
            self._protocol.receiver = self._take
        # Each in a task of its own: this one is woken through every layer of the framework.
        async with asyncio.TaskGroup() as tasks:
            reader = tasks.create_task(self._read())
            await tasks.create_task(self._answer())
            reader.cancel()

    async def _answer(self) -> None:
        loop = asyncio.get_running_loop()
        protocol = self._protocol
        while self._waiting or not self._disconnected:
            await self._turn
            self._turn = loop.create_future()
            group = self._waiting
            self._waiting = []
            self._waiting_bytes = 0
            self._has_room.set()
            items = [self._parse(data) for data in group]
            stored = iter(await self._store([item for item in items if isinstance(item, Batch)]))
            for item in items:
                answer = next(stored) if isinstance(item, Batch) else item
                text = answer.__pydantic_serializer__.to_json(answer)
                try:
                    if not (self._disconnected or (protocol and protocol.send_now(text))):
                        await self._socket.send_text(text.decode())
                except (WebSocketDisconnect, RuntimeError):
                    self._disconnected = True

    async def _read(self) -> None:
        """Take the messages that the protocol could not hand over at once, and see the end."""
        try:
            while (message := await self._socket.receive())["type"] == "websocket.receive":
                while not self._take(message.get("text") or message.get("bytes") or b""):
                    await self._wait_for_room()
        finally:
            self._disconnected = True
            self._start_turn()

    async def _wait_for_room(self) -> None:
        """Meanwhile no later message may overtake the one that waits."""
        if self._protocol:
            self._protocol.receiver = None
        self._has_room.clear()
        await self._has_room.wait()
        if self._protocol:
            self._protocol.receiver = self._take

    def _take(self, data: bytes | str) -> bool:
        """Add a message to the next group, unless that is full."""
        waiting = self._waiting
        if len(waiting) >= _GROUP_MESSAGES or self._waiting_bytes >= _GROUP_BYTES:
            return False
        waiting.append(data)
        self._waiting_bytes += len(data)
        if len(waiting) >= _ENOUGH_MESSAGES or self._waiting_bytes >= _ENOUGH_BYTES:
            self._start_turn()
        elif len(waiting) == 1:
            self._cadence.hold(self._name, self._turn)
        return True

    def _start_turn(self) -> None:
        if not self._turn.done():
            self._turn.set_result(None)

    def _parse(self, data: bytes | str) -> Batch | IngestError:
        try:
            batch = parse(data, self._intake.limits)
        except MessageError as error:
            self._metrics.count_refusal(error)
            return _error(error.id, str(error), retry=False)
        if batch.producer in self._resend_from and isinstance(batch.id, int):
            if batch.id > (expected := self._resend_from[batch.producer]):
                return _error(batch.id, f"send message {expected} again first", retry=True)
            del self._resend_from[batch.producer]
        return batch

    async def _store(self, batches: list[Batch]) -> Sequence[Answer]:
        while batches:
            try:
                return await self._intake.store(self._name, batches)
            except BacklogFullError as error:
                if self._disconnected:
                    return self._ask_to_resend(batches, error)
                await asyncio.sleep(_BACKLOG_PAUSE)
            except (UnavailableError, ConflictError) as error:
                return self._ask_to_resend(batches, error)
            except PastLimitError as error:
                if len(batches) > 1:
                    return await self._store_apart(batches)
                self._metrics.count_refusal(error)
                return [_error(batches[0].id, str(error), retry=False)]
        return []

    async def _store_apart(self, batches: list[Batch]) -> list[Answer]:
        """One message past a limit must not take the others with it."""
        answers: list[Answer] = []
        for done, batch in enumerate(batches):
            answers += await self._store([batch])
            last = answers[-1]
            if isinstance(last, IngestError) and last.retry:
                return answers + self._ask_to_resend(batches[done + 1 :], last.message)
        return answers

    def _ask_to_resend(self, batches: list[Batch], reason: object) -> list[Answer]:
        for batch in batches:
            if batch.producer and isinstance(batch.id, int):
                self._resend_from.setdefault(batch.producer, batch.id)
        return [_error(batch.id, f"{reason}; send it again", retry=True) for batch in batches]


def _error(id_: int | str | None, message: str, retry: bool) -> IngestError:
    return IngestError(id=id_, message=message, retry=retry)
