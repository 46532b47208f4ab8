"""What an OPC UA value means as readings."""

import math
from datetime import UTC, datetime
from typing import Any

import numpy as np
from asyncua import ua

_BAD = 0x80000000
_CODE = 0xFFFF0000
# Uncertain, because they are no present measurement. Other uncertain values are still readings.
_STALE = frozenset(
    [
        ua.StatusCodes.UncertainNoCommunicationLastUsableValue,
        ua.StatusCodes.UncertainLastUsableValue,
        ua.StatusCodes.UncertainSubstituteValue,
        ua.StatusCodes.UncertainInitialValue,
    ]
)


def content(data: ua.DataValue) -> Any:
    """The value, or None if its status says that it is no measurement."""
    code = data.StatusCode.value if data.StatusCode else 0
    if code & _BAD or code & _CODE in _STALE or data.Value is None:
        return None
    value = data.Value.Value
    return _shortest(value) if data.Value.VariantType == ua.VariantType.Float else value


def _shortest(value: Any) -> Any:
    """The float32 nearest to 21.8 is 21.8, and not 21.799999237."""
    if isinstance(value, list):
        return [_shortest(each) for each in value]
    return float(str(np.float32(value))) if isinstance(value, float) else value


def number(value: Any) -> float | None:
    """A Boolean is 0 or 1, and an enumeration its number."""
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def epoch(moment: Any) -> float | None:
    """None for no time, which OPC UA writes as the year 1601, or 9999."""
    if not isinstance(moment, datetime) or not 1601 < moment.year < 9999:
        return None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def unit(data: ua.DataValue) -> str | None:
    """The symbol in an `EngineeringUnits` property. Some servers make it plain text."""
    value = content(data)
    value = getattr(value, "DisplayName", value)
    text = getattr(value, "Text", value)
    return text.strip() or None if isinstance(text, str) else None
