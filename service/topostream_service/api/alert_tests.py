"""The operator's destinations, for an API process to list and test."""

import asyncio
from collections import defaultdict

from fastapi import HTTPException

from topostream.schema.alerts import AlertDestination, AlertTest
from topostream_workers.alert_options import AlertOptions, send_test
from topostream_workers.destinations import Destination


class AlertTests:
    """Sends test alerts. A caller names a destination by number, and can give no address.

    Parameters
    ----------
    options : The alert flags of `serve`.
    """

    def __init__(self, options: AlertOptions) -> None:
        self._options = options
        self._loaded: list[Destination] | None = None
        self._loading = asyncio.Lock()
        self._testing: defaultdict[int, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def destinations(self) -> list[AlertDestination]:
        return [described(id_, each) for id_, each in enumerate(await self._load(), 1)]

    async def test(self, id_: int) -> AlertTest:
        loaded = await self._load()
        if not 1 <= id_ <= len(loaded):
            raise HTTPException(
                404, f"there is no destination {id_}; this service has {len(loaded)}"
            )
        if self._testing[id_].locked():
            raise HTTPException(409, "a test of this destination is still waiting for its answer")
        async with self._testing[id_]:
            return await tested(id_, loaded[id_ - 1])

    async def _load(self) -> list[Destination]:
        async with self._loading:
            if self._loaded is None:
                # Apprise takes a second to load, which samples must not wait for.
                self._loaded = await asyncio.to_thread(self._options.destinations)
        return self._loaded


def described(id_: int, destination: Destination) -> AlertDestination:
    return AlertDestination(id=id_, label=destination.label, streams=destination.patterns)


async def tested(id_: int, destination: Destination) -> AlertTest:
    answer = await send_test(destination)
    fields = described(id_, destination).model_dump()
    return AlertTest(**fields, delivered=answer.delivered, answer=answer.text)
