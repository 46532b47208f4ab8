"""Makes room for new channels in a stream that has its limit of them, by retiring silent ones."""

from collections.abc import Collection

from topostream.schema.limits import LEAST_SILENCE, Limits
from topostream.store.streams import Record

# Each retirement refits the maps, so this share of the limit is freed at once.
_FREED_SHARE = 0.1


def in_use(record: Record, named: Collection[str] = ()) -> int:
    """How many channels the stream needs once it has those `named`, if all retire that may."""
    return _unretired(record, named) - len(_silent(record, named))


def to_retire(record: Record, named: Collection[str], limits: Limits) -> list[str]:
    """The channels that give up their places to those `named`: the longest silent."""
    if (excess := _unretired(record, named) - limits.channels) <= 0:
        return []
    return _silent(record, named)[: max(excess, int(_FREED_SHARE * limits.channels))]


def _unretired(record: Record, named: Collection[str]) -> int:
    states = record.status.get("channel_states", {})
    retired = {name for name, state in states.items() if state == "retired"}
    return len({*record.channels} - retired | {*named})


def _silent(record: Record, named: Collection[str]) -> list[str]:
    silences: dict[str, int] = record.status.get("missing_for", {})
    found = [name for name in silences if silences[name] >= LEAST_SILENCE and name not in named]
    return sorted(found, key=lambda name: -silences[name])
