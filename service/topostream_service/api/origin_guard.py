"""Keeps other sites' pages out, and gives every response its security headers."""

import ipaddress
from collections.abc import Sequence
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from topostream_service.api.errors import refusal

_POLICY = (
    "default-src 'self'; img-src 'self' data:; object-src 'none'; base-uri 'none'; "
    "form-action 'self'; frame-ancestors 'none'"
)
# Swagger UI starts from an inline script and styles its elements inline.
_DOCS_POLICY = f"{_POLICY}; script-src 'self' 'unsafe-inline'; style-src 'self' 'unsafe-inline'"
_HEADERS = [
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cross-origin-resource-policy", b"same-origin"),
    # Asking again is cheap, and an upgrade must not leave old modules in a browser.
    (b"cache-control", b"no-cache"),
]


class OriginGuard:
    """ASGI middleware that refuses cross-site requests and adds security headers.

    Another site's page can reach a local port directly, which shows in `Origin`, or by DNS
    rebinding, which shows in `Host`.

    Parameters
    ----------
    app : The application to protect.
    check_host : Whether to check `Host` as well as `Origin`.
    allowed_hosts : Further host names to accept in either. "*" accepts any `Host`.
    """

    def __init__(self, app: ASGIApp, check_host: bool, allowed_hosts: Sequence[str]) -> None:
        self._app = app
        self._check_host = check_host and "*" not in allowed_hosts
        self._allowed = {host.lower() for host in allowed_hosts}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self._app(scope, receive, send)
            return
        policy = _DOCS_POLICY if scope["path"] == "/docs" else _POLICY

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                extra = [*_HEADERS, (b"content-security-policy", policy.encode())]
                message["headers"] = [*message.get("headers", ()), *extra]
            await send(message)

        reason = self._reason_to_refuse(Headers(scope=scope))
        app = refusal(403, reason) if reason else self._app
        await app(scope, receive, send_with_headers if scope["type"] == "http" else send)

    def _reason_to_refuse(self, headers: Headers) -> str | None:
        host = headers.get("host", "").lower()
        origin = headers.get("origin")
        try:
            name = urlsplit(f"//{host}").hostname or ""
            page = urlsplit((origin or "").lower())
        except ValueError:
            return "the Host or Origin header cannot be read"
        if self._check_host and name not in self._allowed and not _cannot_be_rebound(name):
            return f"this service does not answer to {name[:100]!r}; allow it with --allowed-host"
        if origin is not None and page.netloc != host and page.hostname not in self._allowed:
            return "requests from another site's page are refused; see --allowed-host"
        return None


def _cannot_be_rebound(name: str) -> bool:
    """True of addresses, and of names that nobody can register."""
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return "." not in name or name.endswith(".localhost")
    return True
