"""A worker's ownership of one stream: reading its log, and committing the results."""

import asyncio
import secrets
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, Self

import orjson

from topostream.schema.incidents import Incident
from topostream.schema.points import Points
from topostream.store import keys, log, pages
from topostream.store.committer import Committer
from topostream.store.connection import Connection
from topostream.store.errors import FencedError, UnknownStreamError
from topostream.store.formats import FORMAT, refuse_newer
from topostream.store.notices import Notice
from topostream.store.outbox import Alert
from topostream.store.script import Script
from topostream.store.streams import Record

_CLAIM = Script("claim")
_READ = Script("read_log")
_COMMIT = Script("commit")


@dataclass
class Step:
    """The results of a turn, which are committed together.

    Parameters
    ----------
    position : The last log entry that they cover.
    consumed : How many samples the log has held up to there.
    points, incidents : The new points, and the incidents that changed.
    alerts : The incidents that opened, were recognised or closed.
    outgoing : The alerts to queue, if alerts are wanted.
    fields : More to write in the stream's record.
    status : The stream's new status, or None to keep the last.
    snapshot : The saved model at `position`. The log is trimmed up to it.
    models : Earlier models to keep, packed, by id. Any that `fields` no longer lists is dropped.
    """

    position: str
    consumed: int
    points: list[Points] = field(default_factory=list)
    incidents: list[Incident] = field(default_factory=list)
    alerts: list[Incident] = field(default_factory=list)
    status: dict[str, Any] | None = None
    snapshot: bytes | None = None
    outgoing: list[Alert] = field(default_factory=list)
    fields: dict[str, str] = field(default_factory=dict)
    models: dict[int, bytes] = field(default_factory=dict)

    @property
    def is_plain(self) -> bool:
        """Whether it holds nothing to store but points and a status."""
        return not (self.incidents or self.outgoing or self.snapshot or self.fields or self.models)


class Lease:
    """The right to commit to one stream. Get it from `claim`.

    Once another worker claims the stream, every call here raises `FencedError`.

    Parameters
    ----------
    connection : Where the stream is.
    record : The stream's record when it was claimed.
    epoch : The fencing token, which each read and commit must show.
    pager : Holds the stream's stored tail.
    committer : Sends its commits with those of other streams.

    Attributes
    ----------
    is_watched : Whether the stream may have a viewer. Each commit finds out.
    """

    def __init__(
        self,
        connection: Connection,
        record: Record,
        epoch: str,
        pager: pages.Pager,
        committer: Committer,
    ) -> None:
        self.record = record
        self.position = record.position
        self.is_watched = True
        self._connection = connection
        self._created = record.number("created")
        self._epoch = epoch
        self._pager = pager
        self._committer = committer
        self._live_channel = connection.channels.live(record.name)
        self._bare_notice = Notice([], self._created).encode()
        # The tail's header as it is stored, or None until this lease's first commit.
        self._stored_header: bytes | None = None

    @classmethod
    async def claim(
        cls, connection: Connection, name: str, committer: Committer | None = None
    ) -> tuple[Self, bytes | None]:
        """Take the stream from whoever has it. Return the lease and the latest snapshot."""
        reply = await connection.run(_CLAIM, name, name, secrets.token_hex(8), FORMAT)
        if reply is None:
            raise UnknownStreamError(name)
        if isinstance(reply, int):
            refuse_newer(reply, f"the stream {name}")
        epoch, fields, snapshot, tail = reply
        record = Record(name, fields)
        points = record.points_of([data for _, (_, data) in tail])
        pager = pages.Pager(points, record.fields.get("tail_header", b""))
        committer = committer or Committer(connection)
        return cls(connection, record, epoch.decode(), pager, committer), snapshot

    async def read(self, after: str, max_bytes: int, until: str = "+") -> list[log.Entry]:
        """The log's entries in (after, until], up to about `max_bytes` of them."""
        reply = await self._connection.run(
            _READ, self.record.name, self._epoch, self.position, after, until, max_bytes
        )
        if reply is None:
            raise FencedError(self.record.name)
        return list(map(log.Entry, map(bytes.decode, reply[::3]), reply[1::3], reply[2::3]))

    async def commit(
        self, step: Step, keep_points: int, keep_incidents: int, can_wait: bool = False
    ) -> bool:
        """Store `step`. Return whether more entries wait. After any error the lease is useless.

        With `can_wait`, it may be held for a moment, to go with other streams' commits.
        """
        arrived = log.arrival(step.position)
        full, tail = self._pager.add(step.points, arrived)
        if tail and not full and self._pager.header == self._stored_header and step.is_plain:
            arguments = self._points_arguments(step, tail, arrived)
            reply = await self._committer.add_points(self.record.name, arguments, can_wait)
        else:
            await self._committer.wait_for_others(can_wait)
            reply = await self._commit_all(step, full, tail, arrived, keep_points, keep_incidents)
        if reply is None:
            raise FencedError(self.record.name)
        self.position = step.position
        # A cluster's node counts only its own subscribers.
        self.is_watched = reply >= 2 or self._connection.is_cluster
        return bool(reply % 2)

    def _points_arguments(self, step: Step, tail: bytes, arrived: float) -> tuple[Any, ...]:
        """The step as `commit_points.lua` takes it."""
        records = step.points[-1].records
        seq = records["seq"].item(-1)
        t = records["t"].item(-1)
        score = records["score"].item(-1)
        status = b"" if step.status is None else orjson.dumps(step.status)
        move = (self.record.name, self._epoch, self.position, step.position, step.consumed)
        results = (seq, t, score, arrived, status, tail, self._live_channel, self._notice(step))
        return move + results

    async def _commit_all(
        self,
        step: Step,
        full: list[pages.Page],
        tail: bytes,
        arrived: float,
        keep_points: int,
        keep_incidents: int,
    ) -> int | None:
        name = self.record.name
        blobs = [blob for page in full for blob in (page.data, page.summary, page.index)]
        # Numbers go as text: Lua would print large ones with an exponent.
        commit: dict[str, Any] = {
            "name": name,
            "epoch": self._epoch,
            "from": self.position,
            "to": step.position,
            "meta": _record_fields(step, arrived),
            "pages": [str(page.last) for page in full],
            "incidents": [_stored(name, incident, arrived) for incident in step.incidents],
            "keep_incidents": keep_incidents,
            "alerts": [_queued(alert) for alert in step.outgoing],
            "live_channel": self._live_channel,
        }
        if self._pager.header != self._stored_header:
            commit["meta"] += ["format", str(FORMAT), "tail_header", self._pager.header.decode()]
            self._stored_header = self._pager.header
        if full:
            commit["keep_from"] = str(max(0, int(step.points[-1].seq[-1]) + 1 - keep_points))
        if tail:
            commit["tail"] = str(step.points[-1].records["seq"].item(-1))
            blobs.append(tail)
        if step.snapshot:
            milliseconds, count = log.order(step.position)
            commit["trim_log"] = f"{milliseconds}-{count + 1}"
            blobs.append(step.snapshot)
        if "models" in step.fields:
            commit["models"] = list(map(str, step.models))
            blobs += step.models.values()
        blobs.append(self._notice(step))
        reply: int | None = await self._connection.run(_COMMIT, name, orjson.dumps(commit), *blobs)
        return reply

    def _notice(self, step: Step) -> bytes:
        """It has the points only if there was a viewer last time. A new one reads them."""
        points = step.points[0] if self.is_watched and len(step.points) == 1 else None
        if points is None and not step.incidents:
            return self._bare_notice
        return Notice([incident.id for incident in step.incidents], self._created, points).encode()


def _record_fields(step: Step, arrived: float) -> list[str]:
    fields = ["consumed", str(step.consumed)]
    if step.points:
        records = step.points[-1].records
        seq, t, score = [str(records[field].item(-1)) for field in ("seq", "t", "score")]
        fields += ["processed", seq, "t", t, "score", score]
        fields += ["point_bytes", str(records.itemsize), "point_arrived", repr(arrived)]
    if step.snapshot:
        fields += ["saved", step.position]
    if step.status is not None:
        fields += ["status", orjson.dumps(step.status).decode()]
    for pair in step.fields.items():
        fields += pair
    return fields


def _queued(alert: Alert) -> dict[str, Any]:
    return {"id": str(alert.incident.id), "open": alert.is_open, "record": alert.encode()}


def _stored(name: str, incident: Incident, arrived: float) -> dict[str, Any]:
    """An incident as `commit.lua` takes it."""
    record = {"stream": name, "arrived": arrived, "incident": incident.model_dump()}
    text = orjson.dumps(record).decode()
    return {"id": str(incident.id), "open": incident.end_seq is None, "record": text}


async def pending(connection: Connection, partitions: Collection[int]) -> list[str]:
    """The streams of these partitions whose logs hold entries that are not yet committed."""
    sets = [keys.of_partition(number, "pending") for number in partitions]
    if connection.is_cluster:
        found = await asyncio.gather(*(connection.command("SMEMBERS", each) for each in sets))
    else:
        found = [await connection.command("SUNION", *sets)] if sets else []
    return [name.decode() for names in found for name in names]
