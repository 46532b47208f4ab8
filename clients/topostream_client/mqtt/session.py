"""Finds a bridge's spool, which also holds the name of its session at the broker."""

import hashlib
import time
from pathlib import Path

from topostream_client.connection import log
from topostream_client.spool import Spool, SpoolInUseError
from topostream_client.state_folder import default_folder


def open_spool(folder: Path | None, identity: object, limit: int, shared: bool) -> Spool:
    """The spool of the bridge that has this `identity`, so that the same command finds it again.

    If another bridge has it open, one that has only `shared` subscriptions takes the next spool.
    Any other would store every message a second time, so it waits for the first to end.
    """
    folder = folder or default_folder()
    digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
    number = 1
    is_waiting = False
    while True:
        try:
            return Spool(folder / f"mqtt-{digest}-{number}.db", limit)
        except SpoolInUseError as error:
            if shared:
                number += 1
                continue
            if not is_waiting:
                log.warning("%s by a bridge with the same flags; standing by until it ends", error)
            is_waiting = True
            time.sleep(0.5)


def client_id(spool: Spool) -> str:
    """No other bridge's, and within the 23 letters and digits that every broker must take."""
    return f"topostream{spool.producer[:13]}"
