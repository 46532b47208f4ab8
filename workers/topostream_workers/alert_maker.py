"""Makes a step's alerts whole: their units, and whether they are news or history."""

from topostream.schema.incidents import Incident
from topostream.store import log, outbox, replays, streams
from topostream.store.connection import Connection
from topostream.store.lease import Step
from topostream.store.outbox import Alert, Origin
from topostream.store.streams import Record
from topostream_workers.liveness import Liveness


class AlertMaker:
    """One stream's alerts. Most steps call for none, and cost no call to the store.

    All the alerts of an incident have the origin of its first, so that whoever hears it open hears
    it close. One that opened in history, and is still active when the feed is live, opens again.

    Parameters
    ----------
    connection : Where the stream is.
    record : The stream's record when it was claimed.
    """

    def __init__(self, connection: Connection, record: Record) -> None:
        self.liveness = Liveness.of(record)
        self._connection = connection
        self._name = record.name
        self._pause = float(record.status.get("pause", 0.0))
        self._open = {incident.id: incident for incident in record.open_incidents}
        self._unread = list(self._open)
        self._origins: dict[int, Origin] = {}

    async def add_to(self, step: Step) -> None:
        """Fill in `step.outgoing`, and what must be committed with it."""
        if self._unread:
            found = await outbox.opened(self._connection, self._name, self._unread)
            alerted = {each.incident.id: each.origin for each in found}
            self._origins = {id_: alerted.get(id_, "live") for id_ in self._unread}
            self._unread = []
        for incident in step.incidents:
            self._open[incident.id] = incident
            if incident.end_seq is not None:
                del self._open[incident.id]
        if step.status:
            self._pause = step.status.get("pause", self._pause)
        if self.liveness.is_feed and not (step.alerts or self._open):
            return
        arrived = log.arrival(step.position)
        t: float | None = step.points[-1].records["t"].item(-1) if step.points else None
        span_ends = t is not None and self.liveness.ends_span(arrived, self._pause)
        if not (step.alerts or span_ends or self._still_active(arrived, t)):
            return
        record = await streams.get(self._connection, self._name)
        declared = replays.origin(record, arrived)
        if t is not None and span_ends:
            self.liveness.note(arrived, t, replayed=bool(declared))
            step.fields |= self.liveness.fields
        for incident in step.alerts:
            origin = self._origin(incident, arrived, declared)
            step.outgoing.append(_alert(record, arrived, incident, origin))
        for incident in [] if declared else self._still_active(arrived, t):
            was = self._origins[incident.id]
            self._origins[incident.id] = "live"
            step.outgoing.append(_alert(record, arrived, incident, "live", was))

    def _origin(self, incident: Incident, arrived: float, declared: Origin | None) -> Origin:
        if incident.end_seq is not None:
            return self._origins.pop(incident.id, "live")
        if incident.id not in self._origins:
            news = self.liveness.is_news(arrived, incident.start)
            judged: Origin = "live" if news else "backfill"
            # A replay into a stream that has a live feed must not mute that feed.
            is_feeds = news and self.liveness.is_feed
            self._origins[incident.id] = judged if is_feeds else declared or judged
        return self._origins[incident.id]

    def _still_active(self, arrived: float, t: float | None) -> list[Incident]:
        """The incidents from history that go on in a sample that is news."""
        if t is None or not self.liveness.is_news(arrived, t):
            return []
        return [
            incident
            for id_, incident in self._open.items()
            if self._origins.get(id_, "live") != "live" and not incident.standing
        ]


def _alert(
    record: Record, arrived: float, incident: Incident, origin: Origin, was: Origin | None = None
) -> Alert:
    settings = record.settings
    names = [blame.name for blame in incident.channels]
    names += [incident.trend.channel] if incident.trend else []
    units = {name: unit for name in names if (unit := settings.info(name).unit)}
    return Alert(record.name, arrived, incident, units, settings.timezone, origin, was)
