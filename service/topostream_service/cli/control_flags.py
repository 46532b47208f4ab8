"""The short forms in which flags give `channel_info`, `off_when` and `maintenance`."""

import re
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from topostream_service.cli.errors import fail


def channel_keys(text: str) -> tuple[str, dict[str, Any]]:
    """The channel and the key in NAME.KEY=VALUE. The name may have dots of its own."""
    path, _, value = text.rpartition("=")
    name, _, key = path.rpartition(".")
    if not (name and key):
        example = "outdoor.*.role=context"
        fail(f"--channel: expected NAME.KEY=VALUE, such as {example}, got {text[:80]!r}")
    if key == "missing":
        return name, {key: value.strip("[]").replace(",", " ").split()}
    return name, {key: None if value == "null" else value}


def off_rule(text: str) -> dict[str, Any]:
    match = re.fullmatch(r"(.+)([<>])([^<>=]+)", text)
    if not match:
        fail(f"--off-when: expected a rule such as 'speed<5' or 'door>0.5', got {text[:80]!r}")
    return {"channel": match[1].strip(), "below" if match[2] == "<" else "above": match[3].strip()}


def window(text: str, timezone: str) -> dict[str, Any]:
    try:
        start, end = (moment(each, ZoneInfo(timezone)) for each in text.split("/"))
    except ValueError:
        example = "2025-03-03T06:00/2025-03-03T14:00"
        fail(f"--maintenance: expected FROM/TO, such as {example}, got {text[:80]!r}")
    return {"from": start, "to": end}


def moment(text: str, zone: ZoneInfo) -> float:
    """Epoch seconds from an epoch number, or from ISO 8601, which is in `zone` if it names none."""
    # Here, because it loads NumPy, which `--help` can do without.
    from topostream.schema.times import to_seconds

    try:
        return to_seconds(float(text))
    except ValueError:
        parsed = datetime.fromisoformat(text.strip())
        return parsed.replace(tzinfo=parsed.tzinfo or zone).timestamp()
