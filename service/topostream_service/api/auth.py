"""Who may do what: tokens, roles, and the cookie that stands for a token in a browser."""

import base64
import hashlib
import hmac
from collections.abc import Mapping
from typing import Any, Literal

from fastapi import Depends, HTTPException
from starlette.requests import HTTPConnection

Role = Literal["read", "write", "admin"]
# Each role may do all that those before it may.
ROLES: tuple[Role, ...] = ("read", "write", "admin")
COOKIE = "topostream_session"


def cookie_for(token: str) -> str:
    """It opens this service as the token does, but does not give the token away."""
    return hmac.new(token.encode(errors="replace"), COOKIE.encode(), hashlib.sha256).hexdigest()


class Tokens:
    """Finds a caller's role from its token or its session cookie.

    Parameters
    ----------
    tokens : The token of each role. With none, every caller is an admin.
    """

    def __init__(self, tokens: Mapping[str, str]) -> None:
        self.required = bool(tokens)
        self._cookies = [(role, cookie_for(tokens[role])) for role in ROLES if role in tokens]

    def role_of_token(self, token: str) -> Role | None:
        return self._role_of_cookie(cookie_for(token))

    def role_of(self, caller: HTTPConnection) -> Role | None:
        if not self.required:
            return "admin"
        scheme, _, credentials = caller.headers.get("authorization", "").partition(" ")
        match scheme.lower():
            case "bearer" | "token":
                return self.role_of_token(credentials.strip())
            case "basic":
                # InfluxDB 1.x clients, or a proxy's own sign-in passed along with our cookie.
                if role := self.role_of_token(_password(credentials)):
                    return role
        return self._role_of_cookie(caller.cookies.get(COOKIE, ""))

    def _role_of_cookie(self, cookie: str) -> Role | None:
        if not self.required:
            return "admin"
        # Digests are compared, and all of them, so timing shows neither content nor length.
        given = cookie.encode(errors="replace")
        found = [
            role for role, known in self._cookies if hmac.compare_digest(given, known.encode())
        ]
        return found[-1] if found else None


def _password(credentials: str) -> str:
    try:
        return base64.b64decode(credentials).decode().partition(":")[2]
    except ValueError:
        return ""


def require(role: Role | None, needed: Role) -> None:
    if role is None:
        message = "a valid token is needed: send it as Authorization: Bearer TOKEN"
        raise HTTPException(401, message, {"WWW-Authenticate": "Bearer"})
    if ROLES.index(role) < ROLES.index(needed):
        raise HTTPException(403, f"this needs the {needed} token, and yours may only {role}")


def needs(role: Role) -> Any:
    """A route's dependency that turns away callers with a lesser role."""

    async def check(caller: HTTPConnection) -> None:
        require(caller.app.state.service.tokens.role_of(caller), role)

    return Depends(check)
