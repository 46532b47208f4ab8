"""Names for the array types in use, and their JSON form."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
Floats32: TypeAlias = NDArray[np.float32]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def nullable(values: Array, decimals: int | None = None) -> Any:
    """Return nested lists, with None for whatever is not finite."""
    values = values.astype(np.float64)
    if decimals is not None:
        values = values.round(decimals)
    finite = np.isfinite(values)
    return (values if finite.all() else np.where(finite, values, np.array(None))).tolist()
