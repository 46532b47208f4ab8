"""Arrays as JSON has them."""

from typing import Any

import numpy as np

from topostream.arrays import Array


def nullable(values: Array, decimals: int | None = None) -> Any:
    """Nested lists with None for whatever is not finite."""
    values = values.astype(np.float64)
    if decimals is not None:
        values = values.round(decimals)
    finite = np.isfinite(values)
    return (values if finite.all() else np.where(finite, values, np.array(None))).tolist()
