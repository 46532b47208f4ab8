"""Uvicorn's WebSocket protocol, with a short way past ASGI for small, frequent messages."""

from collections.abc import Callable
from typing import Any

from fastapi import WebSocket
from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.http11 import Request
from websockets.protocol import State

from topostream_service.sockets import frames

# Telegraf's websocket output hangs up after 30 s without a ping. Other sockets keep slower ones.
_TELEGRAF_PATHS = ("/telegraf", "/api/v2/write")
_TELEGRAF_PING_SECONDS = 15.0
_EXTENSION = "topostream.protocol"


class SocketProtocol(WebSocketsSansIOProtocol):
    """Hands messages to and from the application by plain calls, whenever neither side must wait.

    Through ASGI, each would wake a task, and stop and restart the reading of its socket. Whatever
    cannot take the short way goes through ASGI, in order, and so meets its flow control.

    Attributes
    ----------
    receiver : Offered each whole message. It returns whether it has taken it.
    """

    receiver: Callable[[bytes | str], bool] | None = None
    _boundaries: frames.Boundaries | None = None

    def handle_connect(self, event: Request) -> None:
        if event.path.partition("?")[0].endswith(_TELEGRAF_PATHS):
            self.ping_interval = _TELEGRAF_PING_SECONDS
        super().handle_connect(event)
        if not self.close_sent:
            extensions: dict[str, Any] = self.scope["extensions"]
            extensions[_EXTENSION] = {"protocol": self}
            self._boundaries = frames.Boundaries()

    def data_received(self, data: bytes) -> None:
        if boundaries := self._boundaries:
            # No message may overtake one that waits in the queue, or is half received.
            is_next = boundaries.is_between_frames and self.queue.empty() and not self.frames
            if is_next and self.receiver and self.conn.state is State.OPEN:
                at = 0
                while at < len(data):
                    found = frames.message_at(data, at, self.config.ws_max_size)
                    if not (found and self.receiver(found[0])):
                        break
                    at = found[1]
                if not (data := data[at:]):
                    return
            boundaries.follow(data)
        super().data_received(data)

    def send_now(self, text: bytes) -> bool:
        """Send UTF-8 `text` if the socket is open and has room. Return whether it was sent."""
        is_open = self.conn.state is State.OPEN and not self.transport.is_closing()
        if not (is_open and self.writable.is_set()):
            return False
        self.transport.write(frames.text_frame(text))
        return True


def protocol_of(socket: WebSocket) -> SocketProtocol | None:
    """None if the application is run by another server."""
    extension: dict[str, SocketProtocol] = socket.scope.get("extensions", {}).get(_EXTENSION, {})
    return extension.get("protocol")
