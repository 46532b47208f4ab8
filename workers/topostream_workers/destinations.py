"""Where alerts go, which ones each receiver wants, and what those that take JSON are sent."""

import hashlib
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from typing import Any, ClassVar
from urllib.parse import unquote

import httpx

from topostream.store.outbox import SILENCE, TEST, Alert, Origin
from topostream_workers import markup
from topostream_workers.alert_text import link, whole_story
from topostream_workers.alert_text import summary as summary
from topostream_workers.alertmanager_hold import Hold

_ROUTED = re.compile(r"([A-Za-z0-9._:*,!-]+)=(\w+://.*)", re.DOTALL)
# These refusals are about the one alert. Any other may be put right, so it is tried again.
_PERMANENT_REFUSALS = (400, 413, 422)
_LONGEST_ANSWER = 300
_SHORTEST_SECRET = 4


@dataclass(frozen=True)
class Answer:
    """How a receiver answered.

    Parameters
    ----------
    delivered : Whether it took the alert.
    text : What it said, or why it could not be reached. It holds no part of the address.
    status : The HTTP status, if that is known.
    """

    delivered: bool
    text: str
    status: int | None = None

    @property
    def is_final(self) -> bool:
        return self.delivered or self.status in _PERMANENT_REFUSALS


class Destination(ABC):
    """A receiver of alerts.

    Parameters
    ----------
    address : Its URL. Before it may stand `PATTERNS=`: the streams it is for, separated by commas.
        In a pattern `*` is any text, and a leading `!` leaves those streams out.
    public_url : The service's address, for the link to each incident.
    origins : Those of the alerts that it is sent, if not its kind's usual ones.
    """

    kind: ClassVar[str]
    usual_origins: ClassVar[tuple[Origin, ...]] = ("live", "backfill")
    # Seconds between reminders of each open incident, for a receiver that needs them.
    remind_every: ClassVar[float | None] = None
    # Whether people read it, so that alerts that come together should be one message.
    folds: ClassVar[bool] = False
    # Names it in the log and on the page.
    label = ""

    def __init__(
        self, address: str, public_url: str, origins: Collection[Origin] | None = None
    ) -> None:
        routed = _ROUTED.fullmatch(address)
        self.patterns = list(filter(None, routed[1].split(","))) if routed else []
        self._address = routed[2] if routed else address
        self._public_url = public_url.rstrip("/")
        self._origins = origins or self.usual_origins
        # The address may hold a secret, so neither Redis nor the log sees all of it.
        self.key = hashlib.sha256(f"{self.kind} {address}".encode()).hexdigest()[:16]

    def wants(self, alert: Alert) -> bool:
        if alert.origin not in self._origins or alert.was in self._origins:
            return False
        left_out = [each[1:] for each in self.patterns if each.startswith("!")]
        taken = [each for each in self.patterns if not each.startswith("!")] or ["*"]
        return _matches(alert.stream, taken) and not _matches(alert.stream, left_out)

    @abstractmethod
    async def send(self, http: httpx.AsyncClient, alerts: Sequence[Alert]) -> Answer:
        """Try once. Unless it `folds`, there is one alert."""

    def _without_secrets(self, text: str) -> str:
        """One short line of `text`, less any word of the address that the label does not show."""
        _, _, rest = self._address.partition("://")
        credentials = re.match(r"([^/]*)@", rest)
        secrets = set(credentials[1].split(":")) if credentials else set()
        for word in re.split(r"[/?&#@:]", rest):
            value = word.partition("=")[2] or word
            if len(value) >= _SHORTEST_SECRET and value not in self.label.split():
                secrets.add(value)
        spellings = {each for secret in secrets for each in (secret, unquote(secret)) if each}
        if spellings:
            longest_first = sorted(spellings, key=len, reverse=True)
            text = re.sub("|".join(map(re.escape, longest_first)), "…", text, flags=re.IGNORECASE)
        return " ".join(markup.one_line(text).split())[:_LONGEST_ANSWER]


def _matches(name: str, patterns: Sequence[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)


class _JsonDestination(Destination):
    """Is posted each alert on its own. A subclass says what as."""

    def __init__(
        self, address: str, public_url: str, origins: Collection[Origin] | None = None
    ) -> None:
        super().__init__(address, public_url, origins)
        try:
            self.url = httpx.URL(self._address)
        except httpx.InvalidURL:
            self.url = httpx.URL()
        if self.url.scheme not in ("http", "https") or not self.url.host:
            raise ValueError(f"the {self.kind} address must be an http:// or https:// URL")
        self.label = f"the {self.kind} at {self.url.host}"

    @abstractmethod
    def body(self, alert: Alert) -> Any: ...

    async def send(self, http: httpx.AsyncClient, alerts: Sequence[Alert]) -> Answer:
        return await self._post(http, self.body(alerts[0]))

    async def _post(self, http: httpx.AsyncClient, body: Any) -> Answer:
        try:
            async with http.stream("POST", self.url, json=body) as response:
                said = await _start_of(response)
        except httpx.HTTPError as error:
            return Answer(False, self._without_secrets(str(error) or type(error).__name__))
        text = self._without_secrets(f"it answered {response.status_code} {said}")
        return Answer(response.is_success, text, response.status_code)


async def _start_of(response: httpx.Response) -> str:
    """The status has told whether the alert was taken, so a body that fails changes nothing."""
    try:
        async for chunk in response.aiter_text():
            return chunk[: 20 * _LONGEST_ANSWER]
    except httpx.HTTPError:
        pass
    return ""


class Webhook(_JsonDestination):
    """Gets each alert as a JSON object, with a `text` that chat tools show."""

    kind = "webhook"

    def body(self, alert: Alert) -> Any:
        # Slack and tools like it show `text`, and read these three characters as markup.
        text = markup.defused(summary(alert), kept="<>")
        text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        address = link(alert, self._public_url)
        return {
            "event": alert.event,
            "stream": alert.stream,
            "incident": alert.incident.model_dump(exclude={"recognised"}),
            "units": alert.units,
            "history": alert.origin != "live",
            "url": address,
            "text": f"{text} {address}",
        }


class Alertmanager(_JsonDestination):
    """A Prometheus Alertmanager, in which an alert fires while its incident is open."""

    kind = "Alertmanager"
    # It resolves an alert that it has not heard of for five minutes.
    remind_every = 60.0

    def __init__(
        self, address: str, public_url: str, origins: Collection[Origin] | None = None
    ) -> None:
        super().__init__(address, public_url, origins)
        base = self.url.path.rstrip("/").removesuffix("/api/v2/alerts")
        self.url = self.url.copy_with(path=f"{base}/api/v2/alerts")
        self._hold = Hold(self.url.copy_with(path=f"{base}/api/v2/status"))

    async def send(self, http: httpx.AsyncClient, alerts: Sequence[Alert]) -> Answer:
        alert = alerts[0]
        (posted,) = self.body(alert)
        identity = (alert.stream, alert.incident.id)
        goes_on = alert.is_open and alert.event != "test"
        if not goes_on and (end := await self._hold.end(http, identity)):
            posted["endsAt"] = _rfc3339(end)
            posted["startsAt"] = _rfc3339(min(alert.arrived, end))
        answer = await self._post(http, [posted])
        if answer.delivered:
            self._hold.note(identity, goes_on)
        return answer

    def body(self, alert: Alert) -> Any:
        incident = alert.incident
        # Labels are an alert's identity: nothing that changes as the incident goes on may be one.
        labels = {"alertname": "TopostreamIncident", "stream": alert.stream}
        # It may notify only after the end, so the text still says what was wrong.
        annotations = {"summary": whole_story(alert)}
        if incident.signal in (SILENCE, TEST):
            labels["alertname"] = "TopostreamTest" if alert.event == "test" else "TopostreamSilent"
        else:
            labels["incident"] = str(incident.id)
            annotations["channels"] = ", ".join(blame.name for blame in incident.channels)
            annotations["peak_score"] = f"{incident.peak_score:.3f}"
        if alert.event == "test":
            # Or a second test would be taken for a repeat, and nobody told.
            labels["sent"] = _rfc3339(alert.arrived)
        if incident.standing:
            annotations["standing"] = "true"
        if incident.label is not None:
            annotations["label"] = incident.label
        if like := incident.looks_like:
            annotations |= {"looks_like": like.label, "confidence": f"{like.confidence:.3f}"}
        posted = {
            "labels": labels,
            "annotations": annotations,
            # Arrival time: a sensor's clock could put the end in the future, or before the start.
            "startsAt": _rfc3339(alert.arrived),
            "generatorURL": link(alert, self._public_url),
        }
        return [posted if alert.is_open else posted | {"endsAt": posted["startsAt"]}]


def _rfc3339(epoch: float) -> str:
    return datetime.fromtimestamp(epoch, UTC).isoformat(timespec="milliseconds")
