"""Questions that only a stream's model can answer, sent to the worker that holds it."""

import asyncio
import itertools
import secrets
from dataclasses import dataclass
from typing import Any, Self

import orjson

from topostream.store import bus, keys, members
from topostream.store.connection import Connection
from topostream.store.errors import UnavailableError

# Asking changes nothing, so a question that gets no answer is simply sent again.
_ASK_AGAIN_SECONDS = (0.5, 1.5, 3.0, 5.0, 10.0)
# Redis cuts off a subscriber that is 32 MB behind.
_AT_ONCE = 8


@dataclass
class Question:
    """A request for something that only a stream's model knows.

    Parameters
    ----------
    stream : The stream's name.
    kind, arguments : Which answer is wanted, and its JSON arguments.
    payload : Its binary argument, or nothing.
    reply_to, number : The channel for the answer, and the asker's own number for the question.
    """

    stream: str
    kind: str
    arguments: dict[str, Any]
    payload: bytes
    reply_to: str
    number: int

    def encode(self) -> bytes:
        head = [self.stream, self.kind, self.arguments, self.reply_to, self.number]
        return orjson.dumps(head) + b"\n" + self.payload

    @classmethod
    def decode(cls, message: bytes) -> Self | None:
        """None if the message is a `log.WorkNotice`."""
        if not message.startswith(b"["):
            return None
        head, _, payload = message.partition(b"\n")
        stream, kind, arguments, reply_to, number = orjson.loads(head)
        return cls(stream, kind, arguments, payload, reply_to, number)

    async def answer(self, connection: Connection, status: int, body: bytes) -> None:
        """`body` is JSON if `status` is 200, and otherwise the reason."""
        message = b"%d %d %s" % (self.number, status, body)
        await bus.publish(connection, self.stream, self.reply_to, message)


class Asker:
    """Sends questions from an API process, and waits for their answers.

    Parameters
    ----------
    connection : Where questions are published.
    listener : The process's pub/sub connection, on which answers arrive.
    """

    def __init__(self, connection: Connection, listener: bus.Bus) -> None:
        self._connection = connection
        self._reply_to = connection.channels.answers(secrets.token_hex(8))
        self._numbers = itertools.count()
        self._waiting: dict[int, asyncio.Future[tuple[int, bytes]]] = {}
        self._slots = asyncio.Semaphore(_AT_ONCE)
        listener.subscribe(self._reply_to, self._receive)

    async def ask(
        self, name: str, kind: str, arguments: dict[str, Any], payload: bytes = b""
    ) -> tuple[int, bytes]:
        """The worker's status and body."""
        question = Question(name, kind, arguments, payload, self._reply_to, next(self._numbers))
        channel = self._connection.channels.work(keys.partition(name))
        answer = asyncio.Future[tuple[int, bytes]]()
        self._waiting[question.number] = answer
        try:
            async with self._slots:
                for patience in _ASK_AGAIN_SECONDS:
                    await bus.publish(self._connection, name, channel, question.encode())
                    await asyncio.wait([answer], timeout=patience)
                    if answer.done():
                        return answer.result()
                    if patience > 1 and not await members.alive(self._connection):
                        raise UnavailableError("no worker is running")
        finally:
            del self._waiting[question.number]
        raise UnavailableError(f"the worker that holds {name} did not answer")

    def _receive(self, message: bytes | None) -> None:
        if message:
            number, status, body = message.split(b" ", 2)
            answer = self._waiting.get(int(number))
            if answer and not answer.done():
                answer.set_result((int(status), body))
