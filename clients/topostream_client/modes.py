"""The client's methods for operating modes."""

from collections.abc import Callable, Coroutine
from typing import Any, TypeAlias

from topostream_client.connection import stream_path

Json: TypeAlias = dict[str, Any]


class ModeMethods:
    """The part of `AsyncClient` that lists and names a stream's modes."""

    _request: Callable[..., Coroutine[Any, Any, Any]]

    async def modes(self, stream: str) -> list[Json]:
        """The states that the machine stays in, the largest share first."""
        return list((await self._request("GET", stream_path(stream, "/modes")))["modes"])

    async def name_mode(self, stream: str, id: int, name: str | None) -> Json:
        """Name a mode, or with None take its name away. Return the mode."""
        path = stream_path(stream, f"/modes/{id:d}")
        mode = dict(await self._request("PATCH", path, body={"name": name}))
        del mode["modes"]
        return mode
