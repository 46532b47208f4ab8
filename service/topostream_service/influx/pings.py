"""Pings often enough for Telegraf, whose websocket output hangs up after 30 s without one."""

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol
from websockets.http11 import Request

_PATHS = ("/telegraf", "/api/v2/write")
_PING_SECONDS = 15.0


class SocketProtocol(WebSocketsSansIOProtocol):
    """Uvicorn's WebSocket protocol. Other sockets keep its slower pings, which cost less."""

    def handle_connect(self, event: Request) -> None:
        if event.path.partition("?")[0].endswith(_PATHS):
            self.ping_interval = _PING_SECONDS
        super().handle_connect(event)
