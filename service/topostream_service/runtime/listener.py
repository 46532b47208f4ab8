"""The socket that the service listens on."""

import ipaddress
import socket
from dataclasses import dataclass


class StartError(Exception):
    """The service cannot start, for a reason that fits on one line."""


@dataclass(frozen=True)
class Listener:
    """Held by the supervisor, so that callers queue rather than fail while the API restarts."""

    socket: socket.socket
    on_loopback: bool
    url: str

    @classmethod
    def bind(cls, host: str, port: int) -> "Listener":
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            family, *_, address = min(found, key=lambda option: option[0])
            bound = socket.create_server(address, family=family, backlog=2048)
        except (OSError, UnicodeError) as error:
            reason = (getattr(error, "strerror", None) or str(error)).partition(" (while")[0]
            raise StartError(f"cannot listen on {host} port {port}: {reason}") from None
        ip = ipaddress.ip_address(bound.getsockname()[0])
        shown = ipaddress.ip_address("127.0.0.1" if ip.version == 4 else "::1")
        shown = shown if ip.is_unspecified else ip
        name = f"[{shown}]" if shown.version == 6 else shown
        return cls(bound, ip.is_loopback, f"http://{name}:{bound.getsockname()[1]}")
