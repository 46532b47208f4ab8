"""The results of a check."""

from datetime import UTC, datetime
from typing import Literal, NamedTuple

# Clocks further apart than this make streams look silent.
SKEW_SECONDS = 5.0
Level = Literal["ok", "warning", "problem"]


class Finding(NamedTuple):
    """One result. A problem stops topostream from working; a warning puts data at risk."""

    level: Level
    subject: str
    text: str


def shown(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M:%S UTC")
