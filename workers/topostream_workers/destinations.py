"""Where alerts go, and what each kind of receiver is sent."""

import hashlib
from abc import ABC, abstractmethod
from datetime import UTC, datetime
from typing import Any, ClassVar

import httpx

from topostream.schema.incidents import Blame
from topostream.store.outbox import Alert


class Destination(ABC):
    """A receiver of alerts. A subclass says what it is sent.

    Parameters
    ----------
    url : Where alerts are posted.
    public_url : The service's address, for the link to each incident.
    """

    kind: ClassVar[str]
    # Seconds between reminders of each open incident, for a receiver that needs them.
    remind_every: ClassVar[float | None] = None

    def __init__(self, url: str, public_url: str) -> None:
        try:
            self.url = httpx.URL(url)
        except httpx.InvalidURL:
            self.url = httpx.URL()
        if self.url.scheme not in ("http", "https") or not self.url.host:
            raise ValueError(f"the {self.kind} address must be an http:// or https:// URL")
        self._public_url = public_url.rstrip("/")
        # The address may hold a secret, so neither Redis nor the log sees all of it.
        self.key = hashlib.sha256(f"{self.kind} {url}".encode()).hexdigest()[:16]
        self.label = f"the {self.kind} at {self.url.host}"

    @abstractmethod
    def body(self, alert: Alert) -> Any: ...

    def link(self, alert: Alert) -> str:
        return f"{self._public_url}/#/streams/{alert.stream}?incident={alert.incident.id}"


class Webhook(Destination):
    """Gets each alert as a JSON object, with a `text` that chat tools show."""

    kind = "webhook"

    def body(self, alert: Alert) -> Any:
        # Slack and tools like it show `text`, and read these three characters as markup.
        text = summary(alert).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        return {
            "event": alert.event,
            "stream": alert.stream,
            "incident": alert.incident.model_dump(exclude={"recognised"}),
            "url": self.link(alert),
            "text": f"{text} {self.link(alert)}",
        }


class Alertmanager(Destination):
    """A Prometheus Alertmanager, in which an alert fires while its incident is open."""

    kind = "Alertmanager"
    # It resolves an alert that it has not heard of for five minutes.
    remind_every = 60.0

    def __init__(self, url: str, public_url: str) -> None:
        super().__init__(url, public_url)
        base = self.url.path.rstrip("/").removesuffix("/api/v2/alerts")
        self.url = self.url.copy_with(path=f"{base}/api/v2/alerts")

    def body(self, alert: Alert) -> Any:
        incident = alert.incident
        # Labels are an alert's identity: nothing that changes as the incident goes on may be one.
        labels = {"alertname": "TopostreamIncident", "stream": alert.stream}
        posted: dict[str, Any] = {
            "labels": labels | {"incident": str(incident.id)},
            "annotations": {
                "summary": summary(alert),
                "channels": ", ".join(blame.name for blame in incident.channels),
                "peak_score": f"{incident.peak_score:.3f}",
            },
            # Arrival time: a sensor's clock could put the end in the future, or before the start.
            "startsAt": _rfc3339(alert.arrived),
            "generatorURL": self.link(alert),
        }
        if incident.standing:
            posted["annotations"]["standing"] = "true"
        if incident.label is not None:
            posted["annotations"]["label"] = incident.label
        if like := incident.looks_like:
            posted["annotations"] |= {
                "looks_like": like.label,
                "confidence": f"{like.confidence:.3f}",
            }
        if incident.end_seq is not None:
            posted["endsAt"] = posted["startsAt"]
        return [posted]


def summary(alert: Alert) -> str:
    incident = alert.incident
    text = _what_happened(alert)
    if incident.label is not None:
        return f'{text} It was named "{incident.label}".'
    if like := incident.looks_like:
        now = " now" if alert.event == "recognised" else ""
        return f'{text} It{now} looks like "{like.label}" (confidence {like.confidence:.0%}).'
    return text


def _what_happened(alert: Alert) -> str:
    incident = alert.incident
    if incident.end_seq is not None:
        how = (incident.resolution or "ended").replace("_", " ")
        names = ", ".join(blame.name for blame in incident.channels)
        if incident.resolution == "superseded":
            return f"{alert.stream}: the incident on {names} continues in the next one."
        kind = "drift" if incident.signal == "drift" else "incident"
        kind = f"standing {kind}" if incident.standing else kind
        return f"{alert.stream}: the {kind} on {names} is over ({how})."
    sentences = [incident.trend.in_words()] if incident.trend else []
    sentences.append("; ".join(map(_reading, incident.channels)) or "unusual readings")
    if incident.standing:
        sentences.append("The change has settled, and stands until it recovers or is accepted")
    return f"{alert.stream}: {'. '.join(sentences)}."


def _reading(blame: Blame) -> str:
    if blame.observed is not None and blame.limit is not None:
        side = "above its max" if blame.observed > blame.limit else "below its min"
        return f"{blame.name} reads {blame.observed:g}, {side} of {blame.limit:g}"
    if blame.observed is None or blame.expected is None:
        return blame.name
    return f"{blame.name} reads {blame.observed:.4g}, expected {blame.expected:.4g}"


def _rfc3339(epoch: float) -> str:
    return datetime.fromtimestamp(epoch, UTC).isoformat(timespec="milliseconds")
