"""Alerts in words: a sentence for one, and a message for many."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal
from zoneinfo import ZoneInfo

from topostream.schema.incidents import Blame
from topostream.store.outbox import SILENCE, TEST, Alert

_NAMED_STREAMS = 10


def summary(alert: Alert) -> str:
    """What has just happened."""
    return _with_likeness(alert, _present(alert) if alert.is_open else _ending(alert))


def whole_story(alert: Alert) -> str:
    """The same for someone who has not heard it open: what was wrong, even if it is over."""
    if alert.is_open or alert.incident.signal == SILENCE:
        return summary(alert)
    return _with_likeness(alert, f"{_present(alert)} It is over ({_how(alert)}).")


def _with_likeness(alert: Alert, text: str) -> str:
    incident = alert.incident
    text = f"{alert.stream}: {text}"
    if incident.label is not None:
        return f'{text} It was named "{incident.label}".'
    if like := incident.looks_like:
        now = " now" if alert.event == "recognised" else ""
        return f'{text} It{now} looks like "{like.label}" (confidence {like.confidence:.0%}).'
    return text


def _present(alert: Alert) -> str:
    incident = alert.incident
    if incident.signal == TEST:
        return "this is a test alert. Nothing is wrong."
    if incident.signal == SILENCE:
        last = datetime.fromtimestamp(incident.start or 0, ZoneInfo(alert.timezone))
        return f"the feed is silent. Its last sample came at {last:%Y-%m-%d %H:%M:%S %Z}."
    sentences = []
    if trend := incident.trend:
        words = trend.in_words(alert.timezone)
        before, day, after = words.rpartition(" a day") if trend.per_day else (words, "", "")
        unit = alert.units.get(trend.channel) if day else None
        sentences.append(f"{before} {unit}{day}{after}" if unit else words)
    readings = [_reading(blame, alert.units.get(blame.name)) for blame in incident.channels]
    sentences.append("; ".join(readings) or "unusual readings")
    if incident.standing and alert.is_open:
        sentences.append("The change has settled, and stands until it recovers or is accepted")
    return f"{'. '.join(sentences)}."


def _ending(alert: Alert) -> str:
    incident = alert.incident
    if incident.signal == SILENCE:
        return f"the feed is back, after {_duration((incident.end or 0) - (incident.start or 0))}."
    names = ", ".join(blame.name for blame in incident.channels)
    on = f" on {names}" if names else ""
    if incident.resolution == "superseded":
        return f"the incident{on} continues in the next one."
    kind = "drift" if incident.signal == "drift" else "incident"
    kind = f"standing {kind}" if incident.standing else kind
    return f"the {kind}{on} is over ({_how(alert)})."


def _how(alert: Alert) -> str:
    return (alert.incident.resolution or "ended").replace("_", " ")


def _reading(blame: Blame, unit: str | None) -> str:
    unit = f" {unit}" if unit else ""
    if blame.observed is not None and blame.limit is not None:
        side = "above its max" if blame.observed > blame.limit else "below its min"
        observed, limit = _told_apart(blame.observed, blame.limit, 6)
        return f"{blame.name} reads {observed}{unit}, {side} of {limit}{unit}"
    if blame.observed is None or blame.expected is None:
        return blame.name
    observed, expected = _told_apart(blame.observed, blame.expected, 4)
    return f"{blame.name} reads {observed}{unit}, expected {expected}{unit}"


def _told_apart(first: float, second: float, digits: int) -> tuple[str, str]:
    """Two numbers with at least so many digits, and as many more as it takes to differ.

    >>> _told_apart(101_325.2, 101_310.0, 4), _told_apart(50.0012, 50.0031, 4)
    (('101325', '101310'), ('50.001', '50.003'))
    """
    largest = max(abs(first), abs(second))
    if largest < 1e9:
        digits = max(digits, len(f"{largest:.0f}"))
    while first != second and digits < 9 and f"{first:.{digits}g}" == f"{second:.{digits}g}":
        digits += 1
    return f"{first:.{digits}g}", f"{second:.{digits}g}"


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{max(seconds, 0):.0f} seconds"


def link(alert: Alert, public_url: str) -> str:
    if alert.incident.signal == TEST:
        return f"{public_url}/#/streams"
    stream = f"{public_url}/#/streams/{alert.stream}"
    return stream if alert.incident.signal == SILENCE else f"{stream}?incident={alert.incident.id}"


@dataclass(frozen=True)
class Line:
    """A sentence in plain text, with the address of what it is about."""

    text: str
    link: str = ""


@dataclass(frozen=True)
class Message:
    """What people are told of some alerts.

    Parameters
    ----------
    title : A subject. It says nothing that the lines do not.
    tone : `warning` if anything is still open.
    heading : The count of the lines, if there are several.
    lines : One for each incident: those that are open first, and then the oldest.
    streams : The stream of each line.
    home : The address of the list of streams.
    """

    title: str
    tone: Literal["info", "warning", "success"]
    heading: Line | None
    lines: Sequence[Line]
    streams: Sequence[str]
    home: str

    def first(self, count: int) -> list[Line]:
        """The message with only so many of its lines, and a word on the rest."""
        shown = [*filter(None, [self.heading]), *self.lines[:count]]
        if rest := self.streams[count:]:
            names = list(dict.fromkeys(rest))
            listed = ", ".join(names[:_NAMED_STREAMS])
            others = " and others" if len(names) > _NAMED_STREAMS else ""
            shown.append(Line(f"And {len(rest):,} more, on {listed}{others}.", self.home))
        return shown


def fold(alerts: Sequence[Alert], public_url: str) -> Message:
    """One message for all of `alerts`, with one line for each incident, as it last was."""
    latest = {(alert.stream, alert.incident.id): alert for alert in alerts}
    opened = {(each.stream, each.incident.id) for each in alerts if each.event == "opened"}
    ordered = sorted(latest.items(), key=lambda item: (not item[1].is_open, item[1].arrived))
    lines = [
        Line(whole_story(alert) if key in opened else summary(alert), link(alert, public_url))
        for key, alert in ordered
    ]
    names = [alert.stream for _, alert in ordered]
    first = ordered[0][1]
    tone: Literal["info", "warning", "success"] = (
        "warning" if first.is_open or opened else "success"
    )
    home = f"{public_url}/#/streams"
    if len(lines) == 1:
        return Message(
            _title(first, bool(opened)),
            "info" if first.event == "test" else tone,
            None,
            lines,
            names,
            home,
        )
    where = names[0] if len(set(names)) == 1 else f"{len(set(names)):,} streams"
    still_open = sum(alert.is_open for alert in latest.values())
    title = f"{len(lines):,} alerts on {where}, " + (
        f"{still_open:,} open" if still_open else "all over"
    )
    return Message(title, tone, Line(f"{title}."), lines, names, home)


def _title(alert: Alert, is_news: bool) -> str:
    channels = alert.incident.channels
    what = channels[0].name if channels else "a reading"
    words = {
        "test": "test alert",
        "silent": "the feed is silent",
        "resumed": "the feed is back",
        "closed": f"{what} was unusual" if is_news else f"the incident on {what} is over",
    }
    return f"{alert.stream}: {words.get(alert.event, f'{what} is unusual')}"
