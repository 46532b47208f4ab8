"""What every process does first: set up its log, and reach Redis."""

import asyncio
import gc
import logging
import math
import time
from pathlib import Path

from topostream.store import health, history_store
from topostream.store.connection import Connection
from topostream.store.errors import DeniedError, UnavailableError

logger = logging.getLogger(__name__)
_QUIET_SECONDS = 2.0


def tune_garbage_collector() -> None:
    """Call once everything is loaded. A collection stalls every stream, and seldom finds much."""
    gc.freeze()
    # Above the number of objects that a thousand messages hold while they are on their way.
    gc.set_threshold(50_000)


def set_up_logging() -> None:
    # Libraries stay at warnings: their finer lines hold addresses, and so perhaps secrets.
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    for package in ("topostream", "topostream_workers", "topostream_service"):
        logging.getLogger(package).setLevel(logging.INFO)


async def connect(
    url: str,
    patience: float = math.inf,
    warn: bool = False,
    folder: Path | None = None,
    history: str | None = None,
) -> Connection:
    """Wait up to `patience` seconds for a Redis that is fit for our data.

    `folder` is the data folder, if the Redis is the embedded server. `history` is as
    `history_store.attach` takes it, or None for a caller that will not use points.
    """
    began = time.monotonic()
    said = False
    while True:
        connection = None
        try:
            connection = await Connection.open(url, folder)
            for warning in await health.prepare(connection):
                if warn:
                    logger.warning(warning)
            if history is not None:
                await history_store.attach(connection, history)
            return connection
        except BaseException as error:
            if connection:
                await connection.close()
            waited = time.monotonic() - began
            if not isinstance(error, UnavailableError) or waited > patience:
                raise
            # Someone is waiting for this start, and can mend the rules.
            if isinstance(error, DeniedError) and patience < math.inf:
                raise
            if waited > _QUIET_SECONDS and not said:
                logger.warning("%s; waiting for it", error)
                said = True
        await asyncio.sleep(0.05 if waited < _QUIET_SECONDS else 0.25)
