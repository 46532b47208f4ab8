"""Why an incident was raised, in words."""

import math

from topostream.schema.incidents import Incident

_KINDS = {
    "spike": "a sudden jump",
    "level": "an unusual level",
    "noise": "erratic readings",
    "stuck": "a stuck reading",
    "relation": "at odds with other channels",
    "cycle": "off its usual cycle",
    "drift": "a slow drift",
}


def reason(incident: Incident, timezone: str = "UTC", unit: str = "") -> str:
    """Its kind, its size and the readings behind it, as a sentence without its full stop.

    `unit` is that of the channel most to blame.
    """
    if incident.trend:
        return incident.trend.in_words(timezone)
    kind = _KINDS.get(incident.signal, "unusual readings")
    blame = incident.channels[0] if incident.channels else None
    if blame and blame.observed is not None and blame.limit is not None:
        observed, limit = told_apart(blame.observed, blame.limit, unit)
        side = "above its max" if blame.observed > blame.limit else "below its min"
        return f"{blame.name} read {observed}, {side} of {limit}"
    # A score is r / (1 + r) for a measurement that is r times its limit.
    times = incident.peak_score / max(1 - incident.peak_score, 1e-9)
    size = f"{float(f'{times:.2g}'):g}" if times < 1000 else "over 1,000"
    text = f"{kind}, {size} times the usual limit"
    if not blame or blame.observed is None or blame.expected is None:
        return text
    observed, expected = told_apart(blame.observed, blame.expected, unit)
    if incident.signal == "stuck":
        return f"{text}: {blame.name} stayed at {observed}"
    return f"{text}: {blame.name} read {observed}, where {expected} was expected"


def told_apart(first: float, second: float, unit: str = "") -> tuple[str, str]:
    """Two readings, with enough digits to show their difference.

    >>> told_apart(1450.26, 1452.01, "rpm")
    ('1450.3 rpm', '1452 rpm')
    """
    size = max(abs(first), abs(second))
    step = abs(first - second)
    digits = 3
    if 0 < step < math.inf:
        digits = max(digits, math.floor(math.log10(size)) - math.floor(math.log10(step)) + 2)

    def shown(value: float) -> str:
        return f"{float(f'{value:.{digits}g}'):.12g} {unit}".strip()

    return shown(first), shown(second)
