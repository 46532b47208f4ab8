import contextlib
import re

import httpx
import pytest
from websockets.exceptions import InvalidStatus

from tests.harness import Service
from tests.sockets import exchange, open_socket, receive

TOKENS = {"read": "r-s3cret", "write": "w-s3cret", "admin": "a-s3cret"}
OPEN_TO_ALL = {"/healthz", "/readyz", "/v1/session", "/ping", "/health"}


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    flags = ["--token", TOKENS["admin"], "--write-token", TOKENS["write"], "--workers", 0]
    flags += ["--allowed-host", "plant.example"]
    env = {"TOPOSTREAM_READ_TOKEN": TOKENS["read"]}
    with contextlib.closing(Service(tmp_path_factory.mktemp("locked"), *flags, env=env)) as running:
        running.http.put("/v1/streams/s")
        yield running
        commands = " ".join(" ".join(child.cmdline()) for child in running.children())
    assert "s3cret" not in running.log + commands


@pytest.fixture
def stranger(locked):
    with httpx.Client(base_url=locked.url, trust_env=False, timeout=60) as http:
        yield http


def bearer(role):
    return {"Authorization": f"Bearer {TOKENS.get(role, role)}"}


def routes(service):
    for path, methods in service.http.get("/openapi.json").json()["paths"].items():
        for method in methods:
            yield method.upper(), re.sub(r"\{\w+\}", "1", path.replace("{name}", "s"))


def test_no_data_route_answers_without_a_valid_token(locked, stranger):
    guarded = [(method, path) for method, path in routes(locked) if path not in OPEN_TO_ALL]
    assert len(guarded) > 20
    for method, path in guarded:
        for headers in ({}, bearer("a-s3cre"), {"Authorization": b"Basic \xff"}):
            assert stranger.request(method, path, headers=headers).status_code == 401, path


def test_a_role_changes_only_what_it_may(locked, stranger):
    def allowed(role):
        return {
            f"{method} {path.removeprefix('/v1/streams/s')}".strip()
            for method, path in routes(locked)
            if path.startswith("/v1/streams/")
            and (method != "GET" or path.endswith("export"))
            and stranger.request(method, path, headers=bearer(role)).status_code != 403
        }

    assert allowed("read") == {"POST /project"}
    assert allowed("write") == {
        "POST /project",
        "POST /samples",
        "PUT /replay",
        "POST /files",
        "PATCH /modes/1",
        "PATCH /incidents",
        "PATCH /incidents/1",
    }


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("live", {}, 401),
        ("ingest", {}, 401),
        ("ingest", bearer("read"), 403),
        ("live", bearer("admin") | {"Origin": "https://elsewhere.example"}, 403),
    ],
)
def test_sockets_are_guarded(locked, path, headers, status):
    with pytest.raises(InvalidStatus) as refusal:
        open_socket(locked, f"s/{path}", additional_headers=headers)
    assert refusal.value.response.status_code == status


def test_a_write_token_sends(locked):
    with open_socket(locked, "s/ingest", additional_headers=bearer("write")) as socket:
        assert exchange(socket, {"a": 1})["accepted"] == 1


def test_signing_in_gives_a_cookie_that_opens_routes_and_sockets(locked, stranger):
    assert stranger.get("/v1/session").json() == {"role": None, "tokens": True, "home": None}
    assert stranger.post("/v1/session", json={"token": "guess"}).status_code == 401
    cookie = stranger.post("/v1/session", json={"token": TOKENS["read"]}).headers["set-cookie"]
    assert "HttpOnly" in cookie
    assert "s3cret" not in cookie
    assert stranger.get("/v1/streams/s").status_code == 200
    assert stranger.delete("/v1/streams/s").status_code == 403
    headers = {"Cookie": cookie.partition(";")[0], "Origin": locked.url}
    with open_socket(locked, "s/live", additional_headers=headers) as socket:
        assert receive(socket)["type"] == "snapshot"
    stranger.delete("/v1/session")
    assert stranger.get("/v1/streams/s").status_code == 401


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "rebound.example", "Origin": "http://rebound.example"}, 403),
        ({"Host": "localhost.rebound.example"}, 403),
        ({"Host": "localhost:8000", "Origin": "http://localhost:8000"}, 200),
        ({"Authorization": "Bearer not-needed"}, 200),
    ],
)
def test_other_sites_cannot_use_an_open_local_service(service, headers, status):
    assert service.http.get("/v1/streams", headers=headers).status_code == status
    sent = service.http.post("/v1/streams/origin/samples", content='{"a": 1}', headers=headers)
    assert sent.status_code == status


def test_an_allowed_name_passes(locked):
    headers = {"Host": "plant.example", "Origin": "https://plant.example"}
    assert locked.http.get("/v1/streams", headers=headers).status_code == 200


def test_the_page_has_a_strict_policy_and_the_docs_need_no_other_host(service):
    policy = service.http.get("/").headers["content-security-policy"]
    assert "default-src 'self'" in policy
    assert "unsafe" not in policy
    assets = re.findall(r'(?:src|href)="([^"]+)"', service.http.get("/docs").text)
    assert assets
    assert all(url.startswith("/") and service.http.get(url).is_success for url in assets)
