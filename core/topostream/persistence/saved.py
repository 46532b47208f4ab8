"""A base class for objects whose whole state is in their attributes."""

from functools import cache
from inspect import get_annotations
from typing import Any, ClassVar, Self, cast, get_origin, get_type_hints

import numpy as np

from topostream.persistence.codec import State
from topostream.persistence.state_format import VERSIONS, Field, StateFormat


class Saved:
    """Gives a class `state` and `from_state`, as its `state_format` declares.

    A subclass declares only the keys that it adds, and has a version of its own. All the keys
    go in one dictionary. `from_state` does not call `__init__`.

    >>> class Mean(Saved):
    ...     state_format = StateFormat("mean", {"sum": "_total", "count": "_count"})
    >>> Mean.from_state({"sum": 6.0, "count": 4}).state()
    {'sum': 6.0, 'count': 4, '@versions': {'mean': 1}}

    A class that declares no format saves its annotated attributes under their own names, with no
    version. That serves maps written outside this package.
    """

    state_format: ClassVar[StateFormat]

    def state(self) -> State:
        """Everything needed to carry on. It may share memory with the object."""
        return self._state_in(declared_formats(cast(type, type(self))))

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The object that gave `state`, in this release or an earlier one."""
        return cls._from_state_in(declared_formats(cast(type, cls)), state)

    def _state_in(self, formats: list[StateFormat]) -> State:
        state: State = {}
        versions: dict[str, int] = {}
        for state_format in formats:
            state |= state_format.save(self)
            versions |= state.pop(VERSIONS)
        for name in undeclared_attributes(cast(type, type(self))):
            if hasattr(self, name):
                value = getattr(self, name)
                state[name] = Field(name, _kind_of(type(value))).pack(value)
        return state | {VERSIONS: versions} if versions else state

    @classmethod
    def _from_state_in(cls, formats: list[StateFormat], state: State) -> Self:
        restored = cls.__new__(cls)
        # All migrations come first, as one may move a key between a class and its base.
        for state_format in formats:
            state = state_format.migrated(state)
        for state_format in formats:
            state_format.restore(restored, state)
        for name, hint in undeclared_attributes(cast(type, cls)).items():
            if name in state:
                setattr(restored, name, Field(name, _kind_of(hint)).unpack(state[name]))
        return restored


@cache
def declared_formats(cls: type) -> list[StateFormat]:
    """The formats of `cls` and its bases, bases first."""
    return [
        vars(each)["state_format"] for each in reversed(cls.__mro__) if "state_format" in vars(each)
    ]


@cache
def undeclared_attributes(cls: type) -> dict[str, Any]:
    """The attributes, with their types, that `cls` saves only because they are annotated."""
    undeclared = {
        name
        for each in cls.__mro__
        if "state_format" not in vars(each)
        for name in get_annotations(each)
    }
    for state_format in declared_formats(cls):
        undeclared -= {field.attribute for field in state_format.fields.values()}
    return {
        name: hint
        for name, hint in get_type_hints(cls).items()
        if name in undeclared and get_origin(hint) is not ClassVar
    }


def _kind_of(hint: Any) -> Any:
    is_class = get_origin(hint) is None and isinstance(hint, type)
    return hint if is_class and issubclass(hint, Saved | np.random.Generator) else None
