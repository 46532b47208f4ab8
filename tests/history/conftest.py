import pytest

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
