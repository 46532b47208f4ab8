"""The connection to one service: its address, its token, and when to try again."""

import asyncio
import logging
import math
import random
import re
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import urlencode

import httpx
import orjson
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidHandshake, InvalidStatus

log = logging.getLogger("topostream_client")

DEFAULT_URL = "http://127.0.0.1:8000"
STREAM_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._:-]{0,199}")
# Overloaded or starting up, as the service or a proxy in front of it says it.
_BUSY = (429, 502, 503, 504)
_LONGEST_PAUSE = 5.0


class ServiceError(Exception):
    """The service refused a request. `status` is the HTTP status, if there was one."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Unreachable(ServiceError):
    """The service did not answer, or stayed too busy, for longer than the client's patience."""


class Interrupted(Exception):
    """A failure that is worth another try."""


class Retries:
    """Pauses between tries, for as long as the connection's patience lasts."""

    def __init__(self, connection: "Connection") -> None:
        self._connection = connection
        self.reset()

    def reset(self) -> None:
        self._since: float | None = None
        self._pause = 0.1

    async def pause(self, cause: Interrupted) -> None:
        url = self._connection.url
        patience = self._connection.patience
        # A service that has never answered is more likely a wrong address than a restart.
        if not self._connection.reached and math.isfinite(patience):
            raise Unreachable(f"cannot reach topostream at {url}: {cause}") from None
        if self._since is None:
            self._since = time.monotonic()
            log.warning("%s: %s; trying again", url, cause)
        if time.monotonic() - self._since >= patience:
            raise Unreachable(f"gave up on {url} after {patience:g} s: {cause}") from None
        await asyncio.sleep(self._pause * random.uniform(0.5, 1.0))
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)


class Connection:
    """HTTP requests and WebSockets to one service, with retries.

    Parameters
    ----------
    url : The service's address.
    token : The access token, if the service needs one.
    patience : For how many seconds a failure is retried.
    """

    def __init__(self, url: str, token: str | None, patience: float) -> None:
        self.url = _checked(url)
        self.patience = patience
        self.reached = False
        if token and not (token.isascii() and token.isprintable()):
            raise ValueError("a token can hold only printable ASCII characters")
        self._headers = {"Authorization": f"Bearer {token.strip()}"} if token else {}
        self._http = httpx.AsyncClient(base_url=self.url, headers=self._headers, timeout=60)

    async def close(self) -> None:
        await self._http.aclose()

    async def request(
        self,
        method: str,
        path: str,
        params: Mapping[str, Any] | None = None,
        body: Any = None,
        *,
        retry: bool = True,
    ) -> Any:
        """The JSON answer to a request that is safe to repeat. Bytes are sent as they are.

        Without `retry`, a failure that is worth another try raises `Interrupted`.
        """
        kind = "application/octet-stream" if isinstance(body, bytes) else "application/json"
        if body is not None and not isinstance(body, bytes):
            body = orjson.dumps(body, option=orjson.OPT_SERIALIZE_NUMPY)
        request = self._http.build_request(
            method, path + _query(params), content=body, headers={"Content-Type": kind}
        )
        retries = Retries(self)
        while True:
            try:
                return await self._send(request)
            except Interrupted as cause:
                if not retry:
                    raise
                await retries.pause(cause)

    async def download(self, path: str, params: Mapping[str, Any], target: Path) -> Path:
        """Save a reply of any size. `target` is replaced only once all of it has come."""
        partial = target.with_name(f"{target.name}.part")
        retries = Retries(self)
        try:
            while True:
                try:
                    with partial.open("wb") as file:
                        await self._copy(path + _query(params), file)
                    return partial.replace(target)
                except Interrupted as cause:
                    await retries.pause(cause)
        finally:
            partial.unlink(missing_ok=True)

    async def _copy(self, address: str, file: BinaryIO) -> None:
        try:
            async with self._http.stream("GET", address) as response:
                self.reached = True
                if not response.is_success:
                    raise _refusal(response.status_code, await response.aread())
                async for chunk in response.aiter_bytes():
                    file.write(chunk)
        except httpx.TransportError as error:
            raise Interrupted(str(error) or type(error).__name__) from None

    async def configure(self, stream: str, settings: Mapping[str, Any]) -> Any:
        """Change these settings and keep the others, creating the stream if need be."""
        try:
            return await self.request("PATCH", stream_path(stream), body=settings)
        except ServiceError as error:
            if error.status != 404:
                raise
        return await self.request("PUT", stream_path(stream), body=settings)

    async def _send(self, request: httpx.Request) -> Any:
        try:
            response = await self._http.send(request)
        except httpx.TransportError as error:
            raise Interrupted(str(error) or type(error).__name__) from None
        self.reached = True
        if not response.is_success:
            raise _refusal(response.status_code, response.content)
        try:
            return orjson.loads(response.content) if response.content else None
        except orjson.JSONDecodeError:
            raise ServiceError(f"{self.url} did not answer in JSON; is it topostream?") from None

    def socket(self, path: str, params: Mapping[str, Any] | None = None) -> "Socket":
        address = "ws" + self.url.removeprefix("http") + path + _query(params)
        return Socket(self, address, self._headers)


class Socket:
    """An open WebSocket, in `async with`.

    Losing it raises `Interrupted`, and a refusal raises `ServiceError`. It is a class because a
    generator inside an abandoned subscription would be closed twice at shutdown.
    """

    def __init__(self, connection: Connection, address: str, headers: dict[str, str]) -> None:
        self._connection = connection
        self._address = address
        self._headers = headers

    async def __aenter__(self) -> ClientConnection:
        try:
            # A full backlog stalls the service's reading, so a late pong proves little.
            self._socket = await connect(
                self._address,
                additional_headers=self._headers,
                compression=None,
                max_size=None,
                ping_timeout=120,
                close_timeout=1,
            )
        except InvalidStatus as error:
            self._connection.reached = True
            raise _refusal(error.response.status_code, bytes(error.response.body)) from None
        except (OSError, EOFError, InvalidHandshake, ConnectionClosed) as error:
            raise Interrupted(str(error) or type(error).__name__) from None
        self._connection.reached = True
        return self._socket

    async def __aexit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if isinstance(error, GeneratorExit):
            # The loop may be shutting down, too late for a closing handshake.
            self._socket.transport.abort()
            await self._socket.wait_closed()
        else:
            await self._socket.close()
        if isinstance(error, ConnectionClosed):
            raise _closure(error) from None


def stream_path(stream: str, rest: str = "") -> str:
    if not STREAM_NAME.fullmatch(stream):
        raise ValueError(
            "a stream's name is 1 to 200 of A-Z a-z 0-9 . _ : -, starting with a letter or digit;"
            f" got {stream[:60]!r}"
        )
    return f"/v1/streams/{stream}{rest}"


def _checked(url: str) -> str:
    try:
        parsed = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL:
        parsed = httpx.URL()
    scheme = parsed.scheme.replace("ws", "http")
    if scheme not in ("http", "https") or not parsed.host or (parsed.port or 0) > 65_535:
        raise ValueError(f"expected an address such as {DEFAULT_URL}, got {url[:80]!r}")
    return str(parsed.copy_with(scheme=scheme, query=None, fragment=None)).rstrip("/")


def _query(params: Mapping[str, Any] | None) -> str:
    given = {key: value for key, value in (params or {}).items() if value is not None}
    return "?" + urlencode(given, doseq=True) if given else ""


def _refusal(status: int, body: bytes) -> Exception:
    try:
        message = str(orjson.loads(body)["message"])
    except (ValueError, LookupError, TypeError):
        message = f"the service answered with status {status}"
        if status in (401, 403):
            message += "; check the token"
    return Interrupted(message) if status in _BUSY else ServiceError(message, status)


def _closure(error: ConnectionClosed) -> Exception:
    """The service's own close codes are 4000 plus an HTTP status."""
    code, reason = (error.rcvd.code, error.rcvd.reason) if error.rcvd else (0, "")
    if code == 1009:
        return ServiceError("a block was too large for the service; use a smaller batch", 413)
    if 4400 <= code < 4500 and code - 4000 not in _BUSY:
        return ServiceError(reason or f"the service closed the socket ({code})", code - 4000)
    return Interrupted(reason or "the connection was lost")
