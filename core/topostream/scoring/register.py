"""Makes `Incident` records of the open incidents, and ends them."""

import math

import numpy as np

from topostream.arrays import Array, Ints
from topostream.schema.incidents import Blame, Incident, Resolution, Trend
from topostream.scoring import incidents, inputs
from topostream.scoring.incidents import NONE
from topostream.scoring.model import Model
from topostream.scoring.pace import DAY
from topostream.scoring.records import LEVEL, PART_OF, PARTS

_NAMED = 5
# A channel is named if it has this share of the blame, has come this near to the peak, or has
# alarmed this often in the shadow of a worse one.
_SHARE = 0.02
_NEAR_PEAK = 0.5
_OFTEN = 20
# A channel swings by about this many standard deviations of its slow movement.
_SWING = 1.5


def members(model: Model, slot: int) -> Ints:
    """The channels of the incident in a slot."""
    field = "standing_slot" if model.slots["standing"][slot] else "slot"
    return np.flatnonzero(model.channels["member"][field] == slot)


def described(model: Model, slot: int, names: list[str]) -> Incident:
    """The active incident in a slot, as it stands."""
    incident = dict(zip(incidents.INCIDENT.names or (), model.slots.item(slot), strict=True))
    inside = members(model, slot)
    blames = model.channels["member"][inside].tolist()
    total = incident["blame"]
    channels = [
        Blame(
            name=names[j],
            share=min(blame / total, 1.0),
            observed=observed,
            expected=expected,
            limit=_passed(model.channels["source"][j], observed),
        )
        for j, (blame, most, observed, expected, outliers, *_) in zip(
            inside.tolist(), blames, strict=True
        )
        if blame >= _SHARE * total or most >= _NEAR_PEAK * incident["peak"] or outliers >= _OFTEN
    ]
    return Incident(
        id=incident["id"],
        start=number(incident["start"]),
        peak_score=incident["peak_score"],
        peak_seq=incident["peak_seq"],
        signal=PARTS[PART_OF[incident["signal"]]],
        channels=sorted(channels, key=lambda blame: -blame.share)[:_NAMED],
    )


def ending(model: Model, slot: int) -> Resolution | None:
    """How an incident that has gone quiet ends; None if it becomes a standing condition."""
    conditions = model.channels["condition"][members(model, slot)]
    if model.slots["quiet"][slot] < incidents.QUIET:
        return "no_data"
    # A channel that was standing before this incident began has been away for longer.
    settled = conditions["away"] <= model.slots["quiet"][slot] + _length(model.slots[slot])
    settled &= conditions["away"] > 0
    if (settled & conditions["standing"]).any():
        return None
    return "accepted_automatically" if settled[_leading(model, slot)] else "recovered"


def trend(model: Model, slot: int, names: list[str]) -> Trend | None:
    """The drift of the incident's leading channel, if that is what it is."""
    j = int(members(model, slot)[_leading(model, slot)])
    channel = model.channels[j]
    if not (channel["condition"]["age"] and channel["wear"]["slope"]):
        return None
    stream = model.stream[0]
    if not stream["pace"]["timed"]:
        return Trend(channel=names[j], per_day=None)
    source = channel["source"]
    slope = float(channel["wear"]["slope"] * source["unit"])
    level = channel["dynamics"]["mean"] + channel["condition"]["offset"] + channel["wear"]["size"]
    # A channel that moves with its load reaches the limit at the end of its swing.
    level += math.copysign(_SWING * math.sqrt(channel["slow"]["variance"][LEVEL]), slope)
    level = source["origin"] + source["unit"] * level
    left = (source["high" if slope > 0 else "low"] - level) / slope
    counter = source["kind"] == inputs.COUNTER  # its drift is one of its rate
    limit_at = np.nan if counter else stream["pace"]["now"] + np.maximum(left, 0.0)
    return Trend(channel=names[j], per_day=slope * DAY, limit_at=number(limit_at))


def release(model: Model, slot: int) -> None:
    """Free a slot and its channels."""
    for field in ("slot", "standing_slot"):
        model.channels["member"][field][model.channels["member"][field] == slot] = NONE
    model.slots[slot] = np.zeros(1, incidents.INCIDENT)[0]


def number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _passed(source: Array, reading: float) -> float | None:
    """The hard limit that a reading is beyond, if any."""
    if reading > source["high"]:
        return float(source["high"])
    return float(source["low"]) if reading < source["low"] else None


def _length(incident: Array) -> int:
    return int(incident["last"] - incident["id"] + 1)


def _leading(model: Model, slot: int) -> int:
    """The position, among the incident's channels, of the one with most blame."""
    return int(model.channels["member"]["blame"][members(model, slot)].argmax())
