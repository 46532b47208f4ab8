"""What a class saves, under which names and in which version."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from topostream.arrays import Array
from topostream.persistence.codec import NewerFormatError, State, StateError

# Takes a state of one version and returns it in the next. It is given a shallow copy, so it may
# add and remove keys, but must not change their values in place.
Migration: TypeAlias = Callable[[State], State]

# The key under which a state holds {format name: version}.
VERSIONS = "@versions"


@dataclass(frozen=True)
class Converter:
    """How a value that a state cannot hold as it is goes in (`pack`) and comes out (`unpack`)."""

    pack: Callable[[Any], Any]
    unpack: Callable[[Any], Any]


@dataclass(frozen=True)
class Field:
    """One key of a saved state.

    Parameters
    ----------
    attribute : Where the object keeps the value. With None, the class passes the value to
        `StateFormat.save` itself, and reads it from what `StateFormat.restore` returns.
    kind : None for JSON values and plain arrays. Otherwise a structured dtype, whose records
        are restored by field name; `np.random.Generator`; a subclass of `Saved`; or a
        `Converter`. A value of any kind may be None.
    """

    attribute: str | None
    kind: Any = None

    def pack(self, value: Any) -> Any:
        if value is None or self.kind is None or isinstance(self.kind, np.dtype):
            return value
        if self.kind is np.random.Generator:
            return value.bit_generator.state
        if isinstance(self.kind, Converter):
            return self.kind.pack(value)
        return value.state()

    def unpack(self, value: Any) -> Any:
        if value is None or self.kind is None:
            return value
        if isinstance(self.kind, np.dtype):
            return records_by_name(value, self.kind)
        if self.kind is np.random.Generator:
            generator = np.random.default_rng(0)
            generator.bit_generator.state = value
            return generator
        if isinstance(self.kind, Converter):
            return self.kind.unpack(value)
        return self.kind.from_state(value)


# A key whose value the class works out and reads back itself.
COMPUTED = Field(None)


class StateFormat:
    """The saved form of one class.

    Parameters
    ----------
    name : Stored with the version, and shown in errors. It must never change.
    fields : Each saved key, with its `Field` or just the name of its attribute. Keys are stored
        and attributes are not, so an attribute can be renamed freely.
    version : Raise it whenever a key is added or changes its meaning. A state that names no
        version is version 1.
    migrations : For each earlier version, the function that turns it into the next.

    >>> class Counter:
    ...     total = 0
    >>> counter = Counter()
    >>> counter_format = StateFormat(
    ...     "counter", {"sum": "total"}, version=2, migrations={1: renaming(n="sum")}
    ... )
    >>> _ = counter_format.restore(counter, {"n": 7})
    >>> counter_format.save(counter)
    {'sum': 7, '@versions': {'counter': 2}}
    """

    def __init__(
        self,
        name: str,
        fields: Mapping[str, str | Field],
        version: int = 1,
        migrations: Mapping[int, Migration] | None = None,
    ) -> None:
        self.name = name
        self.fields = {
            key: Field(field) if isinstance(field, str) else field for key, field in fields.items()
        }
        self.version = version
        self._migrations = dict(migrations or {})
        if set(self._migrations) != set(range(1, version)):
            raise ValueError(f"{name} needs one migration from each version before {version}")

    def save(self, owner: object, /, **computed: Any) -> State:
        """The state of `owner`. `computed` has the values of the fields without an attribute."""
        state = {}
        for key, field in self.fields.items():
            value = computed[key] if field.attribute is None else getattr(owner, field.attribute)
            state[key] = field.pack(value)
        state[VERSIONS] = {self.name: self.version}
        return state

    def restore(self, owner: object, state: State) -> State:
        """Set the attributes of `owner` from a state of any known version. Return `read(state)`."""
        values = self.read(state)
        for key, field in self.fields.items():
            if field.attribute is not None:
                setattr(owner, field.attribute, values[key])
        return values

    def read(self, state: State) -> State:
        """The unpacked value of every field, from a state of any known version."""
        state = self.migrated(state)
        if missing := [key for key in self.fields if key not in state]:
            raise StateError(f"the saved {self.name} lacks {', '.join(map(repr, missing))}")
        return {key: field.unpack(state[key]) for key, field in self.fields.items()}

    def migrated(self, state: State) -> State:
        """`state` in the current version. The argument is left as it was."""
        versions = state.get(VERSIONS, {}) if isinstance(state, dict) else None
        version = versions.get(self.name, 1) if isinstance(versions, dict) else None
        if versions is None or not isinstance(version, int) or version < 1:
            raise StateError(f"the saved {self.name} is damaged: its version cannot be read")
        if version > self.version:
            raise NewerFormatError(
                f"the {self.name} was saved by a newer release, in version {version}; this "
                f"release reads up to version {self.version}. Upgrade topostream to open it"
            )
        for older in range(version, self.version):
            try:
                state = self._migrations[older](dict(state))
            except KeyError as error:
                raise StateError(f"the saved {self.name} lacks {error}") from error
            state[VERSIONS] = versions | {self.name: older + 1}
        return state


def adding(**defaults: Any) -> Migration:
    """A migration that gives keys a value where the older version has none."""
    return lambda state: defaults | state


def renaming(**new_keys: str) -> Migration:
    """A migration that renames keys, each given as old="new"."""
    return lambda state: {new_keys.get(key, key): value for key, value in state.items()}


def named_entries(dtype: type, **positions: int) -> Converter:
    """Saves a short array, whose entries kernels find by position, as {name: entry}."""

    def pack(array: Array) -> dict[str, Any]:
        return {name: array.item(position) for name, position in positions.items()}

    def unpack(entries: dict[str, Any]) -> Array:
        array: Array = np.zeros(len(positions), dtype)
        for name, position in positions.items():
            if name not in entries:
                raise StateError(f"a saved record lacks the field {name!r}")
            array[position] = entries[name]
        return array

    return Converter(pack, unpack)


def records_by_name(records: Array, dtype: np.dtype[Any]) -> Array:
    """A structured array as `dtype`, matching fields by name, where NumPy would go by position."""
    # numba compiles anew for a record type that differs only in its `aligned` flag.
    if records.dtype == dtype and records.dtype.isalignedstruct == dtype.isalignedstruct:
        return records
    converted = np.zeros(records.shape, dtype)
    for name in dtype.names or ():
        if name not in (records.dtype.names or ()):
            raise StateError(f"a saved record lacks the field {name!r}")
        saved = records[name]
        if saved.shape != converted[name].shape:
            raise StateError(
                f"the saved field {name!r} has shape {saved.shape}, not {converted[name].shape}"
            )
        inner = dtype[name].base
        converted[name] = records_by_name(saved, inner) if inner.names else saved
    return converted
