"""What a stream's settings say about its channels, by name or by pattern."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from topostream.schema.maps import Options

# Every channel is matched against every pattern, so their number is bounded.
MAX_PATTERNS = 100
MAX_MISSING = 20


def optional(description: str, **limits: Any) -> Any:
    """A key that is left out while unset, as clients of the first release refuse unknown keys."""
    return Field(None, description=description, exclude_if=lambda value: value is None, **limits)


class ChannelInfo(Options):
    """What is known of a channel. A key that is null is left to the patterns that match it."""

    unit: str | None = Field(None, max_length=40)
    category: str | None = Field(None, max_length=100)
    kind: Literal["auto", "gauge", "counter", "angle"] | None = optional(
        "A gauge reads a level, a counter only counts up, and an angle is in degrees. "
        "By default auto."
    )
    min: float | None = optional("The lowest reading allowed.")
    max: float | None = optional("The highest reading allowed.")
    role: Literal["watch", "context", "ignore"] | None = optional(
        "A context channel helps to predict the others and never alarms. An ignored one is only "
        "stored. By default watch."
    )
    missing: tuple[float, ...] | None = optional(
        "Values that mean no reading, such as -127.", max_length=MAX_MISSING
    )
    direction: Literal["both", "above", "below"] | None = optional(
        "Which side of the expected value alarms. By default both."
    )
    tolerance: float | None = optional(
        "A departure smaller than this, in the channel's units, is no outlier.", ge=0
    )

    @model_validator(mode="after")
    def _limits_in_order(self) -> Self:
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise ValueError(f"min must be below max, got {self.min:g} and {self.max:g}")
        return self


class ChannelLookup:
    """Finds what `channel_info` says about a channel.

    Each key comes from the channel's own name if that sets it, and otherwise from the matching
    pattern with the most characters other than `*`. Of equals, the first in sorted order wins.

    Parameters
    ----------
    entries : Each name or pattern, with its keys.
    """

    def __init__(self, entries: Mapping[str, ChannelInfo]) -> None:
        self._entries = entries
        names = [name for name in entries if "*" in name]
        if len(names) > MAX_PATTERNS:
            # The first release had no patterns, and its settings may name any number of channels.
            names = []
        names.sort(key=lambda name: (name.count("*") - len(name), name))
        self._patterns = [(_Pattern(name), entries[name]) for name in names]

    def __call__(self, channel: str) -> ChannelInfo:
        found = [self._entries[channel]] if channel in self._entries else []
        found += [info for pattern, info in self._patterns if pattern.matches(channel)]
        keys: dict[str, Any] = {}
        for info in found:
            merged = {key: value for key, value in info if value is not None} | keys
            if "min" in merged and "max" in merged and merged["min"] >= merged["max"]:
                # A limit gives way to a more specific one that contradicts it.
                del merged["max" if "min" in keys else "min"]
            keys = merged
        return ChannelInfo(**{"kind": "auto"} | keys)


def check_patterns(entries: dict[str, ChannelInfo]) -> dict[str, ChannelInfo]:
    """Refuse too many patterns, unless they could be the plain names of the first release."""
    patterns = [info for name, info in entries.items() if "*" in name]
    if len(patterns) > MAX_PATTERNS and any(
        info.model_dump(exclude={"unit", "category"}) for info in patterns
    ):
        raise ValueError(f"at most {MAX_PATTERNS} names may have a *, got {len(patterns):,}")
    return entries


class _Pattern:
    """A name in which `*` stands for any text. Matching never backtracks."""

    def __init__(self, text: str) -> None:
        pieces = text.split("*")
        self._head = pieces[0]
        self._middle = [piece for piece in pieces[1:-1] if piece]
        self._tail = pieces[-1]
        self._shortest = len(text) - text.count("*")

    def matches(self, name: str) -> bool:
        if len(name) < self._shortest:
            return False
        if not (name.startswith(self._head) and name.endswith(self._tail)):
            return False
        position = len(self._head)
        end = len(name) - len(self._tail)
        for piece in self._middle:
            position = name.find(piece, position, end)
            if position < 0:
                return False
            position += len(piece)
        return True
