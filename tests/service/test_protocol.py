"""The short way past ASGI gives what the long way would, however the bytes are cut."""

import asyncio
import itertools

import pytest
import uvicorn
from hypothesis import given, settings
from hypothesis import strategies as st
from uvicorn.server import ServerState
from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.uri import parse_uri

from topostream_service.sockets.protocol import SocketProtocol

MAX_SIZE = 70_000
SIZES = st.sampled_from([0, 1, 125, 126, 300, 65_535, 65_536])
MESSAGES = st.text(max_size=5) | SIZES.map(lambda n: "x" * n) | SIZES.map(lambda n: b"\x81" * n)


class Wire(asyncio.Transport):
    """Joins a `SocketProtocol` to a client in memory. `got` is what its application received."""

    def __init__(self, takes):
        super().__init__()
        self.got, self.direct, self.closed = [], 0, False
        self._takes = itertools.cycle(takes)
        self.client = ClientProtocol(parse_uri("ws://test/"), max_size=None)
        config = uvicorn.Config(self._app, log_config=None, ws_max_size=MAX_SIZE, interface="asgi3")
        self.server = SocketProtocol(config, ServerState(), {})
        self.server.connection_made(self)
        self.client.send_request(self.client.connect())
        self.server.data_received(b"".join(self.client.data_to_send()))
        self.server.receiver = self._take
        (self.serving,) = self.server.tasks

    async def _app(self, _, receive, send):
        await receive()
        await send({"type": "websocket.accept"})
        while (message := await receive())["type"] == "websocket.receive":
            self.got.append(message.get("text", message.get("bytes")))

    def _take(self, message):
        if taken := next(self._takes):
            self.got.append(message)
            self.direct += 1
        return taken

    def write(self, data):
        self.client.receive_data(data)

    def close(self):
        self.closed = True

    def is_closing(self):
        return self.closed

    def pause_reading(self): ...

    def resume_reading(self): ...


async def opened(takes=(True,)):
    wire = Wire(takes)
    await asyncio.sleep(0)
    return wire


def framed(message, in_parts=False):
    kind = Opcode.TEXT if isinstance(message, str) else Opcode.BINARY
    data = message.encode() if isinstance(message, str) else message
    frames = [Frame(kind, data)]
    if in_parts:
        frames = [
            Frame(kind, data[:1], False),
            Frame(Opcode.PING, b""),
            Frame(Opcode.CONT, data[1:]),
        ]
    return [frame.serialize(mask=True) for frame in frames]


@settings(max_examples=30)
@given(
    st.lists(st.tuples(MESSAGES, st.booleans()), max_size=8),
    st.lists(st.sampled_from([None, 1, 2, 3, 7, 140]), min_size=1),
    st.lists(st.booleans(), min_size=1),
    st.lists(st.booleans(), min_size=1),
)
def test_messages_arrive_whole_and_in_order(messages, cuts, takes, pauses):
    frames = [frame for each in messages for frame in framed(*each)]
    frames.append(Frame(Opcode.CLOSE, b"").serialize(mask=True))
    data = b"".join(frames)
    starts = itertools.accumulate(map(len, frames), initial=0)
    # Each cut is at the start of a frame, or a little way into it.
    inside = (start + (cut or 0) for start, cut in zip(starts, itertools.cycle(cuts)))
    ends = sorted({0, len(data), *(min(at, len(data)) for at in inside)})

    async def run():
        wire = await opened(takes)
        for (start, end), pause in zip(itertools.pairwise(ends), itertools.cycle(pauses)):
            wire.server.data_received(data[start:end])
            if pause:
                await asyncio.sleep(0)
        await wire.serving
        return wire.got

    assert asyncio.run(run()) == [message for message, _ in messages]


@pytest.mark.parametrize(
    ("frame", "code"),
    [
        (Frame(Opcode.TEXT, b"\xff").serialize(mask=True), 1007),
        (Frame(Opcode.TEXT, b"unmasked").serialize(mask=False), 1002),
        (b"\xc1" + framed("compressed")[0][1:], 1002),
        (framed("begun", in_parts=True)[0] + framed("another")[0], 1002),
        (framed(bytes(MAX_SIZE + 1))[0], 1009),
    ],
    ids=["not text", "unmasked", "reserved bit", "interleaved", "too large"],
)
def test_a_bad_frame_closes_the_socket_and_loses_nothing_before_it(frame, code):
    async def run():
        wire = await opened()
        wire.server.data_received(framed("good")[0] + frame)
        await wire.serving
        assert (wire.got, wire.direct, wire.client.close_rcvd.code) == (["good"], 1, code)
        assert not wire.server.send_now(b"late")

    asyncio.run(run())


def test_text_is_sent_at_once_unless_the_socket_is_full():
    texts = [b"x" * size for size in (0, 125, 126, 65_535, 65_536)]

    async def run():
        wire = await opened()
        assert all(map(wire.server.send_now, texts))
        wire.server.pause_writing()
        assert not wire.server.send_now(b"no room")
        return wire.client.events_received()[1:]

    assert asyncio.run(run()) == [Frame(Opcode.TEXT, text) for text in texts]
