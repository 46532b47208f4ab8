from tests.history.conftest import anyio_backend, connection, folder, server, stored

__all__ = ["anyio_backend", "connection", "folder", "server", "stored"]
