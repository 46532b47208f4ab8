"""One viewer's socket. It reads from the store at its own pace, so a slow one queues nothing."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from fastapi import WebSocket, WebSocketDisconnect

from topostream.history.errors import HistoryError
from topostream.schema.incidents import Incident
from topostream.schema.responses import Error, Stream
from topostream.store import incidents, streams
from topostream.store.errors import UnavailableError, UnknownStreamError
from topostream.store.timeouts import wait_at_most
from topostream_service.api import stream_status
from topostream_service.sockets import messages, updates
from topostream_service.sockets.map_schedule import MapSchedule
from topostream_service.sockets.protocol import protocol_of
from topostream_service.sockets.subscriptions import Subscription

if TYPE_CHECKING:
    from topostream_service.dependencies import Service

_NO_SUCH_STREAM = 4404
TRY_LATER = 1013
# A viewer that falls this much further behind is moved on to the present.
_MOST_LAG = 50_000
_RECENT_INCIDENTS = 20
_MOST_CHANGED_INCIDENTS = 1000
_SEND_SECONDS = 120.0
# The least seconds between two reads of each kind. An open incident changes with every sample.
_POINTS_PAUSE = 0.01
_INCIDENTS_PAUSE = 0.5
_MAP_PAUSE = 0.5
_STATUS_PAUSE = 1.0
# A status costs as much as ten points, so with many viewers each gets it less often.
_STATUS_PAUSE_PER_VIEWER = 0.02
_LONGEST_STATUS_PAUSE = 3.0


class Viewer:
    """Serves one `/live` socket: a snapshot, then points, maps, incidents and status.

    Parameters
    ----------
    socket : An accepted WebSocket.
    name : The stream to follow.
    service : The parts of this API process.
    values : If true, each point also has its sample's readings.
    """

    def __init__(self, socket: WebSocket, name: str, service: "Service", values: bool) -> None:
        self._socket = socket
        self._protocol = protocol_of(socket)
        self._name = name
        self._service = service
        self._connection = service.connection
        self._values = values
        self._points_due = asyncio.Event()
        self._status_due = asyncio.Event()
        self._incidents_due = asyncio.Event()
        self._changed_incidents: set[int] = set()
        self._missed_incidents = False
        self._sent_incidents: dict[int, str] = {}
        # Those that this viewer takes to be open.
        self._open_incidents: set[int] = set()
        self._sending_since: dict[object, float] = {}
        self._seq = 0
        # Whether every known point has been sent, and none is being read.
        self._caught_up = False
        self._allowed_lag = 0
        self._created: float | None = None
        self._status: Stream
        self._subscription: Subscription
        self._maps: MapSchedule

    async def serve(self, after: int | None, maps: bool) -> None:
        """Send the points after the `seq` `after`, or only new ones, until the socket closes."""
        refusal: tuple[int, Exception] | None = None
        try:
            with self._service.subscriptions.subscribe(
                self._name, self._on_commit
            ) as self._subscription:
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._until_stalled())
                    await self._send_snapshot(after)
                    tasks.create_task(self._until_closed())
                    tasks.create_task(self._repeat(self._points_due, self._send_points))
                    tasks.create_task(self._repeat(self._status_due, self._send_status))
                    tasks.create_task(self._repeat(self._incidents_due, self._send_incidents))
                    if maps:
                        tasks.create_task(self._repeat(self._maps.due, self._send_maps))
        except* UnknownStreamError as errors:
            refusal = _NO_SUCH_STREAM, errors.exceptions[0]
        except* (UnavailableError, HistoryError) as errors:
            refusal = TRY_LATER, errors.exceptions[0]
        except* (WebSocketDisconnect, TimeoutError):
            pass
        if refusal:
            await close_with_error(self._socket, refusal[0], str(refusal[1]))

    def _on_commit(self, changed: Sequence[int] | None) -> None:
        if changed is None:
            self._missed_incidents = True
        elif len(self._changed_incidents) < _MOST_CHANGED_INCIDENTS:
            self._changed_incidents.update(changed)
        else:
            self._missed_incidents = True
        self._status_due.set()
        if not (self._caught_up and self._pass_on_points()):
            self._caught_up = False
            self._points_due.set()

    def _pass_on_points(self) -> bool:
        """Send the notice's points here and now, if they are the next and the socket has room."""
        update = updates.announced(self._subscription, self._seq, self._values)
        if not (update and self._protocol and update.created == self._created):
            return False
        if not self._protocol.send_now(update.message):
            return False
        self._note_sent(update)
        if self._changed_incidents or self._missed_incidents:
            self._incidents_due.set()
        return True

    def _note_sent(self, update: updates.Update) -> None:
        self._seq = update.last
        self._maps.note_points(self._seq, update.layouts, self._service.subscriptions.viewers)

    async def _until_closed(self) -> None:
        while (await self._socket.receive())["type"] != "websocket.disconnect":
            pass
        raise WebSocketDisconnect

    async def _repeat(self, due: asyncio.Event, send: Callable[[], Awaitable[None]]) -> None:
        while True:
            due.clear()
            try:
                await send()
            except UnavailableError:
                await asyncio.sleep(1)
                continue
            await due.wait()

    async def _send(self, message: str | bytes) -> None:
        text = message.encode() if isinstance(message, str) else message
        if self._protocol and self._protocol.send_now(text):
            return
        sending = asyncio.current_task()
        self._sending_since[sending] = time.monotonic()
        try:
            await self._socket.send_text(text.decode())
        except RuntimeError:
            raise WebSocketDisconnect from None
        del self._sending_since[sending]

    async def _until_stalled(self) -> None:
        """One timer for the socket: one for each message would cost as much as making it."""
        while True:
            oldest = min(self._sending_since.values(), default=time.monotonic())
            if (left := oldest + _SEND_SECONDS - time.monotonic()) <= 0:
                raise TimeoutError
            await asyncio.sleep(left)

    async def _send_snapshot(self, after: int | None) -> None:
        record = await streams.get(self._connection, self._name)
        recent = await self._read_incidents({incident.id for incident in record.open_incidents})
        processed = record.count("processed")
        self._seq = processed if after is None else min(after, stream_status.received(record))
        self._allowed_lag = _MOST_LAG + processed - self._seq
        self._created = record.number("created")
        self._status = self._service.readiness.annotated(stream_status.stream(record))
        self._maps = MapSchedule(self._status)
        self._sent_incidents = {incident.id: messages.incident(incident) for incident in recent}
        self._open_incidents = {incident.id for incident in recent if incident.end_seq is None}
        await self._send(messages.snapshot(self._status, self._seq, recent))

    async def _send_points(self) -> None:
        announced = updates.announced(self._subscription, self._seq, self._values)
        update = announced
        if update is None:
            read = partial(updates.read, self._connection, self._name, self._seq, self._values)
            update = await self._subscription.shared_read(("points", self._seq, self._values), read)
        if update.created != self._created:
            raise UnknownStreamError(self._name)
        behind = update.processed - self._seq
        self._allowed_lag = min(self._allowed_lag, _MOST_LAG + max(0, behind))
        if behind > self._allowed_lag or self._seq < update.first - 1:
            resume = update.processed - 1 if behind > self._allowed_lag else update.first - 1
            self._service.metrics.skips.inc()
            await self._send(messages.skipped(self._seq, resume))
            self._seq = resume
        elif update.message:
            await self._send(update.message)
            self._note_sent(update)
        if self._changed_incidents or self._missed_incidents:
            self._incidents_due.set()
        if self._seq < update.processed:
            self._points_due.set()
            return
        self._caught_up = not self._points_due.is_set()
        if not announced:
            await asyncio.sleep(_POINTS_PAUSE)

    async def _send_incidents(self) -> None:
        if not self._changed_incidents and not self._missed_incidents:
            return
        ids = self._changed_incidents
        if self._missed_incidents:
            ids |= self._open_incidents
        self._changed_incidents = set()
        self._missed_incidents = False
        try:
            found = await self._read_incidents(ids)
        except UnavailableError:
            self._changed_incidents |= ids
            self._missed_incidents = True
            raise
        sent = self._sent_incidents
        self._sent_incidents = {}
        for incident in reversed(found):
            if incident.id > self._seq:
                self._changed_incidents.add(incident.id)  # after the point that opened it
                continue
            message = messages.incident(incident)
            self._sent_incidents[incident.id] = message
            if incident.end_seq is None:
                self._open_incidents.add(incident.id)
            else:
                self._open_incidents.discard(incident.id)
            if message != sent.get(incident.id):
                await self._send(message)
        await asyncio.sleep(_INCIDENTS_PAUSE)

    async def _read_incidents(self, ids: set[int]) -> list[Incident]:
        """The recent incidents, and those with these ids however old they are. Newest first."""
        recent = await incidents.newest(self._connection, self._name, _RECENT_INCIDENTS)
        older = ids - {incident.id for incident in recent}
        return recent + await incidents.with_ids(self._connection, self._name, older)

    async def _send_status(self) -> None:
        read = partial(streams.get, self._connection, self._name)
        record = await self._subscription.shared_read("record", read)
        status = self._service.readiness.annotated(stream_status.stream(record))
        if status != self._status:
            self._maps.note_status(status)
            self._status = status
            await self._send(messages.status(status))
        pause = _STATUS_PAUSE + _STATUS_PAUSE_PER_VIEWER * self._service.subscriptions.viewers
        await asyncio.sleep(min(pause, _LONGEST_STATUS_PAUSE))
        silent_from = stream_status.silent_from(record)
        if silent_from and not status.silent:
            # Falling silent is the one change that no commit announces.
            if not await wait_at_most(self._status_due, silent_from - record.read_at):
                self._subscription.forget("record")  # silence is judged at the time of the read
            self._status_due.set()

    async def _send_maps(self) -> None:
        for name in self._maps.take():
            ask = partial(self._service.asker.ask, self._name, "view", {"name": name})
            shared = partial(self._subscription.shared_read, ("map", name), ask)
            try:
                status, body = await self._service.map_throttle.run(shared)
            except UnavailableError:
                self._maps.mark_due(self._status.settings.map_names)
                raise
            if status == 200:
                await self._send(messages.map_view(body))
        await asyncio.sleep(_MAP_PAUSE)


async def close_with_error(socket: WebSocket, code: int, reason: str) -> None:
    """Send an `error` message and close the socket, unless the peer has gone or is stalled."""
    with contextlib.suppress(WebSocketDisconnect, RuntimeError, TimeoutError):
        async with asyncio.timeout(_STATUS_PAUSE):
            await socket.send_text(Error(message=reason).model_dump_json())
            await socket.close(code)
