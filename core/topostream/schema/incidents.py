"""Incidents, the channels to blame for them, and the faults they are named as."""

import unicodedata
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field

from topostream.schema.limits import MAX_EXAMPLES, MAX_LABEL

Resolution = Literal[
    "recovered",
    "accepted",
    "accepted_automatically",
    "relearned",
    "superseded",
    "no_data",
    "stopped",
    "muted",
]


class Blame(BaseModel):
    name: str = Field(description="The channel.")
    share: float = Field(description="Its part of the blame, from 0 to 1.")
    observed: float | None
    expected: float | None
    limit: float | None = Field(
        None,
        description="The channel's `min` or `max`, if `observed` is beyond it; otherwise left out.",
        exclude_if=lambda limit: limit is None,
    )


class Likeness(BaseModel):
    label: str = Field(description="The named fault.")
    confidence: float = Field(description="From 0.5, barely alike, to 1. Not a probability.")


class Trend(BaseModel):
    """How fast a channel drifts, and when it will reach its limit."""

    channel: str
    per_day: float | None = Field(description="In the channel's units; null without timestamps.")
    limit_at: float | None = Field(
        None, description="Epoch seconds at which it reaches its `min` or `max`; null if unknown."
    )

    def in_words(self, timezone: str = "UTC") -> str:
        """The drift as a sentence without its full stop.

        >>> Trend(channel="temp", per_day=0.25, limit_at=1772460000).in_words()
        'temp is drifting up by 0.25 a day, and reaches its limit around 2026-03-02 14:00 UTC'
        """
        text = f"{self.channel} is drifting"
        if self.per_day:
            rate = float(f"{abs(self.per_day):.3g}")
            text += f" {'up' if self.per_day > 0 else 'down'} by {rate:g} a day"
        # A very slow drift reaches its limit after the last year that a date can hold.
        if self.limit_at is not None and -6e10 < self.limit_at < 2e11:
            moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=self.limit_at)
            moment = moment.astimezone(ZoneInfo(timezone))
            text += f", and reaches its limit around {moment:%Y-%m-%d %H:%M %Z}"
        return text


class Incident(BaseModel):
    """A run of outliers with one cause. Several may be open at once."""

    id: int = Field(description="The `seq` of its first sample.")
    start: float | None = Field(description="Epoch seconds; null only if no time is known.")
    end: float | None = Field(None, description="Null while it is open.")
    end_seq: int | None = Field(
        None,
        description="Its last outlier, or the sample at which it ended if it was standing; null "
        "while it is open.",
    )
    peak_score: float
    peak_seq: int
    signal: str = Field(
        description="The part of the score that was highest at the peak, or `drift`."
    )
    channels: list[Blame] = Field(description="Largest share first.")
    resolution: Resolution | None = Field(None, description="How it ended; null while it is open.")
    acknowledged: bool = False
    label: str | None = Field(None, description="The name an operator gave it.")
    looks_like: Likeness | None = Field(
        None, description="The named fault it resembles; null if it is like none of them."
    )
    standing: bool = Field(
        False,
        description="True for a lasting change that has settled. The incident stays open, but its "
        "samples are no longer outliers.",
    )
    trend: Trend | None = Field(None, description="For a drift, its rate; otherwise null.")


def foremost(open_: Sequence[Incident]) -> Incident | None:
    """Of open incidents, oldest first: the newest active one, or else the newest standing one."""
    candidates = [incident for incident in open_ if not incident.standing] or open_
    return candidates[-1] if candidates else None


class Recognised(Incident):
    """An open incident, in the alert that says which fault it has come to look like."""

    recognised: Literal[True] = True


class Example(BaseModel):
    """A named incident. It is kept for as long as it has its name."""

    id: int
    start: float | None
    channels: list[str] = Field(description="Those to blame, largest share first.")


class KnownFault(BaseModel):
    label: str
    examples: list[Example] = Field(description="Newest first.")


def known_faults(incidents: Iterable[Incident]) -> list[KnownFault]:
    """The named ones among `incidents`, grouped in the order of their labels."""
    groups: dict[str, list[Example]] = {}
    for incident in sorted(incidents, key=lambda incident: -incident.id):
        if incident.label is not None:
            channels = [blame.name for blame in incident.channels]
            example = Example(id=incident.id, start=incident.start, channels=channels)
            groups.setdefault(incident.label, []).append(example)
    labels = sorted(groups, key=lambda label: (label.casefold(), label))
    return [KnownFault(label=label, examples=groups[label]) for label in labels]


def check_label(label: str) -> str:
    """The label as it is kept: one line, composed, with no blanks at its ends."""
    if not isinstance(label, str):
        raise TypeError(f"a label is text, not {type(label).__name__}")
    label = label.strip()
    # Composing never joins more than a few characters, and is slow on a very long text.
    if len(label) <= 4 * MAX_LABEL:
        label = unicodedata.normalize("NFC", label)
    if not 1 <= len(label) <= MAX_LABEL:
        raise ValueError(f"a label is 1 to {MAX_LABEL} characters, got {len(label):,}")
    for character in label:
        if unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp"):
            raise ValueError(f"a label is one line of text, but this has U+{ord(character):04X}")
    if all(unicodedata.category(character) in ("Cf", "Zs") for character in label):
        raise ValueError("a label needs a character that can be seen")
    return label


TOO_MANY_EXAMPLES = (
    f"a stream may have at most {MAX_EXAMPLES} named incidents; take the name from one first"
)
