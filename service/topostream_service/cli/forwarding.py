"""What the bridges' commands share: sending their spool to the service until they stop."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from topostream_client.connection import Connection
    from topostream_client.forwarder import Forwarder

# How long a stop waits for the service to take what is in the spool.
_GRACE = 5.0


@asynccontextmanager
async def forwarding(
    forwarder: "Forwarder", service: "Connection", on_end: Callable[[], object]
) -> AsyncIterator[None]:
    """Run `forwarder` during the block, and close `service` after it.

    `on_end` is called when the forwarder ends, so that the reading stops if the sending fails.
    """
    import asyncio

    stop = asyncio.Event()
    sending = asyncio.create_task(forwarder.run(stop))
    sending.add_done_callback(lambda _: on_end())
    try:
        yield
    finally:
        stop.set()
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(sending, _GRACE)
        finally:
            await service.close()
