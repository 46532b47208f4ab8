"""The maps, a file or folder each. `from topostream.maps import Oving` gives one on its own.

Each is named after its method. The defaults are `oving`, the map of states; `esn`, of dynamics; and
with a period `cmds`, of cycles. `base` is what a map inherits, and `shared` is their mathematics.
"""

import pkgutil
from typing import Any

from topostream.schema.maps import MapSettings

_IMPLEMENTATIONS = {
    field.default.implementation.partition(":")[2]: field.default.implementation
    for field in MapSettings.model_fields.values()
} | {
    # The methods of the residual map, for arrays of means and covariances.
    name: f"topostream.maps.probabilistic.methods:{name}"
    for name in ("Nns", "Tns", "Plle", "Piso", "Pwnm")
}

__all__ = list(_IMPLEMENTATIONS)


def __getattr__(name: str) -> Any:
    # On demand, so that importing the package does not load numba.
    if name in _IMPLEMENTATIONS:
        return pkgutil.resolve_name(_IMPLEMENTATIONS[name])
    raise AttributeError(f"module 'topostream.maps' has no attribute {name!r}")
