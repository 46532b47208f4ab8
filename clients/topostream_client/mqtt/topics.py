"""Topic filters: which to subscribe to, and which stream and channels a topic stands for."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from topostream_client.names import stream_name


class Filter(NamedTuple):
    """A topic filter's `levels`, and the prefix that makes its subscription a shared one."""

    share: str
    levels: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> "Filter":
        parts = text.split("/")
        # $queue is EMQX's shared subscription without a group.
        skipped = {"$share": 2, "$queue": 1}.get(parts[0], 0)
        share = parts[:skipped]
        levels = parts[skipped:]
        if share and (not levels or not share[-1] or {"+", "#"} & set(share[-1])):
            raise ValueError(f"expected a shared topic such as $share/GROUP/plant/#, got {text!r}")
        wild = [level for level in levels if "+" in level or "#" in level]
        if levels == [""] or "#" in levels[:-1] or any(len(level) > 1 for level in wild):
            raise ValueError(f"expected a topic such as plant/+/temp or plant/#, got {text!r}")
        return cls("".join(f"{part}/" for part in share), tuple(levels))

    def __str__(self) -> str:
        return self.share + "/".join(self.levels)

    def overlaps(self, levels: Sequence[str]) -> bool:
        """Whether a topic can match both this and `levels`, which are a filter's or a topic's."""
        if self.levels[0].startswith("$") != levels[0].startswith("$"):
            return False
        for ours, theirs in itertools.zip_longest(self.levels, levels):
            if "#" in (ours, theirs):
                return True
            if ours is None or theirs is None or (ours != theirs and "+" not in (ours, theirs)):
                return False
        return True

    def joined(self, other: "Filter") -> "Filter":
        """The narrowest filter that matches whatever this one or the overlapping `other` does."""
        common = []
        for ours, theirs in itertools.zip_longest(self.levels, other.levels):
            if "#" in (ours, theirs):
                common.append("#")
                break
            common.append(ours if ours == theirs else "+")
        levels = tuple(common)
        for each in sorted((self, other)):
            if each.levels == levels:
                return each
        if self.share != other.share:
            raise ValueError(f"{self} and {other} overlap, so must be shared in the same group")
        return Filter(self.share, levels)


def without_overlaps(filters: Sequence[Filter]) -> list[Filter]:
    """Filters that cover these, of which a topic matches only one.

    A broker may send a message once for each subscription that it matches.
    """
    apart: list[Filter] = []
    for each in filters:
        wide = each
        while other := next((kept for kept in apart if kept.overlaps(wide.levels)), None):
            apart.remove(other)
            wide = other.joined(wide)
        apart.append(wide)
    return apart


@dataclass(frozen=True)
class Routing:
    """Splits a topic: its first levels name the stream, and the rest start the channels' names.

    By default the stream takes every level, except that the last names the channel of a message
    with a single reading.

    Parameters
    ----------
    filters : The topic filters that the user asked for.
    stream : One stream for all topics. Channels are then named by what follows the fixed start of
        the `filters`.
    levels : How many levels name the stream.
    """

    filters: Sequence[str]
    stream: str | None = None
    levels: int | None = None

    @cached_property
    def parsed(self) -> list[Filter]:
        return [Filter.parse(each) for each in self.filters]

    def wants(self, topic: str) -> bool:
        levels = topic.split("/")
        return any(each.overlaps(levels) for each in self.parsed)

    def gets_all(self, topic: str) -> bool:
        """Whether every message of the topic comes to this bridge, and none to another instead."""
        levels = topic.split("/")
        return any(each.overlaps(levels) and not each.share for each in self.parsed)

    def split(self, topic: str, single: bool) -> tuple[str, str]:
        """The stream, and the start of its channels' names."""
        parts = topic.strip("/").split("/")
        if self.stream:
            count = min(self._fixed_levels, len(parts) - single)
        else:
            count = self.levels or max(len(parts) - single, 1)
        return self.stream or stream_name(parts[:count]), "/".join(parts[count:])

    def split_sparkplug(self, ids: Sequence[str]) -> tuple[str, str]:
        """The same, for a Sparkplug group, node and perhaps device."""
        if self.stream:
            # The namespace and the type of message are no part of a name.
            count = _fixed([each.levels[1:2] + each.levels[3:] for each in self.parsed])
        else:
            count = self.levels or len(ids)
        return self.stream or stream_name(ids[:count]), "/".join(ids[count:])

    @cached_property
    def _fixed_levels(self) -> int:
        return _fixed(["/".join(each.levels).strip("/").split("/") for each in self.parsed])


def _fixed(filters: Sequence[Sequence[str]]) -> int:
    """How many levels at the start are the same in all the filters, and no wildcard."""
    count = 0
    for level in zip(*filters, strict=False):
        if len(set(level)) > 1 or level[0] in ("+", "#"):
            break
        count += 1
    return count
