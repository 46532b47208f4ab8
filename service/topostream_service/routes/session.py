"""Signing a browser in. A page's WebSocket cannot send a header, so it gets a cookie."""

from fastapi import APIRouter, Request, Response

from topostream.schema.maps import Options
from topostream.schema.responses import Error, Session
from topostream_service.api.auth import COOKIE, Role, cookie_for, require
from topostream_service.api.errors import Json
from topostream_service.dependencies import Service, TheService
from topostream_service.routes.common import documented_body, read_object

router = APIRouter(prefix="/v1/session", tags=["service"], responses={"4XX": {"model": Error}})
# Long enough for a wall display; changing the token ends every session.
_COOKIE_SECONDS = 365 * 86_400


class SignIn(Options):
    token: str


def _session(service: Service, role: Role | None) -> Response:
    home = service.config.home if role else None
    return Json({"role": role, "tokens": service.tokens.required, "home": home})


@router.get("", response_model=Session)
async def get_session(request: Request, service: TheService) -> Response:
    """What the caller may do."""
    return _session(service, service.tokens.role_of(request))


@router.post(
    "",
    response_model=Session,
    openapi_extra=documented_body(SignIn.model_json_schema(), token={"token": "..."}),
)
async def sign_in(request: Request, service: TheService) -> Response:
    """Exchange a token for a cookie."""
    token = SignIn.model_validate(await read_object(request)).token
    role = service.tokens.role_of_token(token)
    require(role, "read")
    response = _session(service, role)
    if service.tokens.required:
        secure = request.headers.get("origin", str(request.url)).startswith("https:")
        response.set_cookie(
            COOKIE,
            cookie_for(token),
            _COOKIE_SECONDS,
            httponly=True,
            samesite="strict",
            secure=secure,
        )
    return response


@router.delete("", status_code=204)
async def sign_out(response: Response) -> None:
    """Forget the cookie."""
    response.delete_cookie(COOKIE, httponly=True, samesite="strict")
