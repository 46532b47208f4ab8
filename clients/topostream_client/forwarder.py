"""Sends what a spool holds to the service, each sample once and each stream in order."""

import asyncio
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from topostream.schema import binary
from topostream_client.connection import Connection, Interrupted, ServiceError, log, stream_path
from topostream_client.notices import Notices
from topostream_client.spool import Block, Spool, SpoolError

_STREAMS_AT_ONCE = 64
_REQUESTS_AT_ONCE = 16
_SAMPLES_AT_ONCE = 2000
_NUMBERS_AT_ONCE = 125_000
_RETRY_SECONDS = 1.0
_LONGEST_UNIT = 40
# Statuses that blame the samples: sending them again cannot help, and must not hold up the rest.
_BAD_SAMPLE_STATUSES = (400, 409, 413, 422)


@dataclass
class _Progress:
    #: The most samples in the next block. A refusal halves it, down to the sample to blame.
    most: int = _SAMPLES_AT_ONCE
    #: When it is next due, on the monotonic clock.
    due: float = 0.0
    configured: bool = False
    waiting: bool = False


class Forwarder:
    """Empties a spool into the service. A stream that must wait does not hold up the others.

    Parameters
    ----------
    spool : Where samples wait.
    service : Where they go. Its patience should be endless.
    settings : Applied to each stream before its first samples.
    """

    def __init__(self, spool: Spool, service: Connection, settings: Mapping[str, Any]) -> None:
        self._spool = spool
        self._service = service
        self._settings = settings
        self._streams: dict[str, _Progress] = {}
        self._notices = Notices()
        self._requests = asyncio.Semaphore(_REQUESTS_AT_ONCE)
        self._waiting = 0

    async def run(self, stop: asyncio.Event) -> None:
        """Send until `stop` is set and nothing can be sent. Cancelling it loses nothing.

        Raises `ServiceError` if the service refuses the sender, as for a wrong token.
        """
        while True:
            stopping = stop.is_set()
            self._spool.added.clear()
            try:
                if await self._round():
                    continue
            except SpoolError as error:
                self._notices.warn(str(self._spool.path), f"{error}; trying again")
                await asyncio.sleep(_RETRY_SECONDS)
            if stopping:
                return
            if self._waiting:
                await asyncio.sleep(0.2)
            else:
                await asyncio.to_thread(self._spool.added.wait, 0.2)

    async def _round(self) -> bool:
        """Send a block of each stream that has waited longest. Return whether any got through."""
        now = time.monotonic()
        streams = {
            name: self._streams.setdefault(name, _Progress()) for name in self._spool.streams()
        }
        due = [name for name, progress in streams.items() if progress.due <= now]
        due.sort(key=lambda name: streams[name].due)
        most = {name: streams[name].most for name in due[:_STREAMS_AT_ONCE]}
        if not most:
            return False
        finished: list[Block] = []
        refused: list[Block] = []

        async def send(block: Block) -> None:
            async with self._requests:
                is_finished = await self._try(block, streams[block.stream])
            if is_finished is not None:
                (finished if is_finished else refused).append(block)

        blocks = await asyncio.to_thread(self._spool.blocks, most)
        for outcome in await asyncio.gather(*map(send, blocks), return_exceptions=True):
            if outcome:
                raise outcome
        await asyncio.to_thread(self._spool.settle, finished, refused)
        return bool(finished or refused)

    async def _try(self, block: Block, progress: _Progress) -> bool | None:
        """True if the block is done with, False if it must be cut smaller, None if it must wait."""
        stored = False
        try:
            stored = await self._store(block, progress)
        except (Interrupted, ServiceError) as error:
            status = error.status if isinstance(error, ServiceError) else 503
            if status and status >= 500:
                self._postpone(progress, error)
                return None
            if status not in _BAD_SAMPLE_STATUSES:
                raise
            if len(block.entries) == 1:
                text = f"left out samples that the service refuses: {str(error)!r}"
                self._notices.warn(block.stream, text, f"status {status}")
        if progress.waiting:
            progress.waiting = False
            self._waiting -= 1
            if not self._waiting:
                log.info("the service is taking samples again")
        progress.due = time.monotonic()
        if stored:
            progress.most = min(2 * progress.most, _SAMPLES_AT_ONCE)
        else:
            progress.most = max(len(block.entries) // 2, 1)
        return stored or len(block.entries) == 1

    def _postpone(self, progress: _Progress, cause: Exception) -> None:
        if not self._waiting:
            log.warning("%s: %s; spooling, and trying again", self._service.url, cause)
        self._waiting += not progress.waiting
        progress.waiting = True
        progress.due = time.monotonic() + _RETRY_SECONDS

    async def _store(self, block: Block, progress: _Progress) -> bool:
        """Return False, having sent nothing, if the block is too large."""
        stream, number, entries = block
        channels = list(dict.fromkeys(name for entry in entries for name in entry.values))
        if len(entries) > 1 and len(entries) * len(channels) > _NUMBERS_AT_ONCE:
            return False
        if not progress.configured:
            await self._configure(stream)
            progress.configured = True
            log.info("sending to the stream %s", stream)
        rows = [[entry.values.get(name, math.nan) for name in channels] for entry in entries]
        t = np.array([entry.t for entry in entries], np.float64)
        body = binary.encode(channels, np.array(rows, np.float64), t, number, self._spool.producer)
        path = stream_path(stream, "/samples")
        ack = await self._service.request("POST", path, body=body, retry=False)
        for rejected in ack["rejected"]:
            self._notices.warn(stream, f"left out a sample: {rejected['reason']!r}", "rejected")
        if units := {name: unit for each in entries for name, unit in (each.units or {}).items()}:
            await self._set_units(stream, units)
        return True

    async def _configure(self, stream: str) -> None:
        try:
            if self._settings:
                await self._service.configure(stream, self._settings)
        except ServiceError as error:
            # A zone alone is given for the sake of the source's times, which are already read.
            only_zone = error.status == 403 and set(self._settings) == {"timezone"}
            if not only_zone and error.status not in _BAD_SAMPLE_STATUSES:
                raise
            self._notices.warn(stream, f"the settings were not applied: {error}")

    async def _set_units(self, stream: str, units: Mapping[str, str]) -> None:
        """Give a unit to each channel that has none, since an operator's choice comes first."""
        try:
            known = (await self._service.request("GET", stream_path(stream)))["settings"]
            new = {
                name: {"unit": unit[:_LONGEST_UNIT]}
                for name, unit in units.items()
                # A name with a star would be taken for a pattern.
                if "*" not in name and not known["channel_info"].get(name, {}).get("unit")
            }
            if new:
                await self._service.configure(stream, {"channel_info": new})
        except ServiceError as error:
            self._notices.warn(stream, f"the units were not set: {error}", "units")
