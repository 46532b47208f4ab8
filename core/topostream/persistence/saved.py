"""Saving and restoring an object by its annotated attributes."""

from functools import cache
from typing import Any, ClassVar, Self, cast, get_origin, get_type_hints

import numpy as np

from topostream.persistence.codec import State


class Saved:
    """Its state is the attributes annotated in the class body, and in those of its bases.

    They may be JSON values, arrays, random generators or other `Saved` objects. Their names are
    part of the saved format.
    """

    def state(self) -> State:
        """Everything needed to carry on. It may share memory with the object."""
        names = [name for name in _attributes(cast(type, type(self))) if hasattr(self, name)]
        return {name: _packed(getattr(self, name)) for name in names}

    @classmethod
    def from_state(cls, state: State) -> Self:
        restored = cls.__new__(cls)
        for name, kind in _attributes(cast(type, cls)).items():
            if name in state:
                setattr(restored, name, _unpacked(state[name], kind))
        return restored


@cache
def _attributes(cls: type) -> dict[str, Any]:
    hints = get_type_hints(cls)
    return {name: kind for name, kind in hints.items() if get_origin(kind) is not ClassVar}


def _packed(value: Any) -> Any:
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    return value.state() if isinstance(value, Saved) else value


def _unpacked(value: Any, kind: Any) -> Any:
    if kind is np.random.Generator:
        generator = np.random.default_rng(0)
        generator.bit_generator.state = value
        return generator
    if get_origin(kind) is None and issubclass(kind, Saved):
        return kind.from_state(value)
    return value
