import contextlib

import pytest

from tests.history.s3_server import S3Server
from tests.store.conftest import anyio_backend, connection, server
from topostream.store import history_store

__all__ = ["anyio_backend", "connection", "server"]


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "history"


@pytest.fixture
async def stored(connection, folder):
    """A connection whose history is in `folder`."""
    await history_store.attach(connection, str(folder))
    return connection


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    with (
        pytest.MonkeyPatch.context() as patched,
        contextlib.closing(S3Server(tmp_path_factory.mktemp("s3"))) as running,
    ):
        for name, value in running.variables.items():
            patched.setenv(name, value)
        yield running
