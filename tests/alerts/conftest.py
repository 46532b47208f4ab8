import socket
import warnings

import pytest

from tests.reliability.conftest import closing  # noqa: F401
from tests.store.conftest import anyio_backend, connection, server  # noqa: F401


@pytest.fixture(autouse=True)
def apprise_may_load():
    """One of its plugins imports a module that Python 3.11 deprecates."""
    warnings.filterwarnings("ignore", "'imghdr' is deprecated", DeprecationWarning)


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    """Whatever address a test gives Apprise, nothing leaves this machine."""
    resolve = socket.getaddrinfo

    def guarded(host, *arguments, **options):
        if host not in ("127.0.0.1", b"127.0.0.1"):
            raise socket.gaierror(f"a test tried to reach {host}")
        return resolve(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    monkeypatch.setattr(socket, "getfqdn", lambda *_: "localhost")
    monkeypatch.setenv("no_proxy", "*")
