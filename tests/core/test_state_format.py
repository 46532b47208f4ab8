"""Saved state keeps its meaning when the code that reads it changes."""

import importlib
import pkgutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import topostream
from tests.maps.feeds import PERIOD, feed
from topostream import Monitor
from topostream.maps import Oving
from topostream.persistence import codec
from topostream.persistence.codec import NewerFormatError, StateError
from topostream.persistence.saved import Saved, declared_formats, undeclared_attributes
from topostream.persistence.state_format import (
    VERSIONS,
    Field,
    StateFormat,
    adding,
    named_entries,
    records_by_name,
    renaming,
)
from topostream.schema.maps import MAP_NAMES

RANGE = np.dtype([("low", "<f8"), ("high", "<f8"), ("counts", "<i8", (2,))])


class Tally(Saved):
    state_format = StateFormat(
        "tally",
        {
            "total": "_total",
            "ranges": Field("_ranges", RANGE),
            "extremes": Field("_extremes", named_entries(float, least=0, most=1)),
        },
    )

    def __init__(self):
        self._total = 7
        self._ranges = np.array([(1.0, 2.0, (3, 4))], RANGE)
        self._extremes = np.array([-5.0, 5.0])


def stored(thing):
    return codec.load(codec.dump(thing.state()))


def test_renaming_an_attribute_and_reordering_a_record_change_no_meaning():
    reordered = np.dtype([("counts", "<i8", (2,)), ("high", "<f8"), ("low", "<f8")], align=True)

    class Later(Saved):
        state_format = StateFormat(
            "tally",
            {
                "total": "_sum",
                "ranges": Field("_limits", reordered),
                "extremes": Field("_ends", named_entries(float, most=0, least=1)),
            },
        )

    later = Later.from_state(stored(Tally()))
    assert later._sum == 7
    assert later._limits.dtype == reordered
    assert later._limits.dtype.isalignedstruct
    assert later._limits["low"].tolist() == [1.0]
    assert later._limits["high"].tolist() == [2.0]
    assert later._limits["counts"].tolist() == [[3, 4]]
    assert later._ends.tolist() == [5.0, -5.0]
    assert codec.dump(Tally.from_state(stored(later)).state()) == codec.dump(Tally().state())


@given(st.permutations(RANGE.names), st.booleans())
def test_records_in_any_order_come_back(names, align):
    records = np.array([(1.0, 2.0, (3, 4)), (5.0, 6.0, (7, 8))], RANGE)
    shuffled = records_by_name(records, np.dtype([(n, RANGE[n]) for n in names], align=align))
    assert shuffled.dtype.names == tuple(names)
    assert records_by_name(shuffled, RANGE).tobytes() == records.tobytes()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ([("low", "<f8"), ("counts", "<i8", (2,))], "lacks the field 'high'"),
        ([("low", "<f8"), ("high", "<f8"), ("counts", "<i8", (1,))], "'counts' has shape"),
    ],
)
def test_a_record_that_does_not_fit_is_refused(fields, message):
    with pytest.raises(StateError, match=message):
        records_by_name(np.zeros(1, fields), RANGE)


class Timer(Saved):
    state_format = StateFormat(
        "timer",
        {"seconds": "seconds", "laps": "laps"},
        version=4,
        migrations={
            1: lambda state: state | {"time": 60 * state["time"]},
            2: renaming(time="seconds"),
            3: adding(laps=0),
        },
    )


@pytest.mark.parametrize(
    "old",
    [
        {"time": 2},
        {"time": 2, VERSIONS: {"timer": 1}},
        {"time": 120, VERSIONS: {"timer": 2}},
        {"seconds": 120, VERSIONS: {"timer": 3}},
        {"seconds": 120, "laps": 0, VERSIONS: {"timer": 4}},
    ],
)
def test_each_migration_runs_once_and_in_order(old):
    before = codec.dump(old)
    assert Timer.from_state(old).state() == {"seconds": 120, "laps": 0, VERSIONS: {"timer": 4}}
    assert codec.dump(old) == before


def test_a_subclass_has_a_version_of_its_own():
    class Named(Timer):
        state_format = StateFormat("named", {"name": "name"}, 2, {1: renaming(label="name")})

    named = Named.from_state({"seconds": 5, "laps": 1, "label": "a", VERSIONS: {"timer": 4}})
    assert (named.seconds, named.name) == (5, "a")
    assert named.state()[VERSIONS] == {"timer": 4, "named": 2}


def test_a_version_without_its_migration_is_refused_when_declared():
    with pytest.raises(ValueError, match="each version before 3"):
        StateFormat("timer", {}, version=3, migrations={2: adding()})


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({}, "timer lacks 'time'"),
        ({"seconds": 1, VERSIONS: {"timer": 4}}, "timer lacks 'laps'"),
        ({VERSIONS: {"timer": "4"}}, "damaged"),
        ({VERSIONS: {"timer": 0}}, "damaged"),
        ({VERSIONS: 4}, "damaged"),
        ([], "damaged"),
    ],
)
def test_incomplete_state_is_a_clear_error(state, message):
    with pytest.raises(StateError, match=message):
        Timer.from_state(state)


# A whole monitor

VALUES = feed(700, 3)
VALUES[580:640, 1] += 9
TIMES = 60.0 * np.arange(len(VALUES))


@pytest.fixture(scope="module")
def snapshot():
    """Every map, an aligner and an open incident."""
    monitor = Monitor(3, maps=MAP_NAMES, period=PERIOD, baseline=200, interval="1m")
    monitor.update(VALUES[:600], TIMES[:600])
    assert monitor.incident
    return monitor.save()


def containers(node):
    """Every dictionary and list in a state."""
    if isinstance(node, dict | list):
        yield node
        for child in list(node.values() if isinstance(node, dict) else node):
            yield from containers(child)


def versioned(state):
    return [node for node in containers(state) if isinstance(node, dict) and VERSIONS in node]


def continued(state):
    points = Monitor.restored(state).update(VALUES[600:], TIMES[600:])
    fields = {name: points.records[name].tobytes() for name in points.records.dtype.names}
    return fields, points.incidents


def test_a_monitor_goes_on_the_same_if_all_its_records_were_stored_in_another_order(snapshot):
    state = codec.load(snapshot)
    reordered = 0
    for node in containers(state):
        for key, value in list(node.items() if isinstance(node, dict) else enumerate(node)):
            if isinstance(value, np.ndarray) and value.dtype.names:
                backwards = [(name, value.dtype[name]) for name in value.dtype.names[::-1]]
                node[key] = records_by_name(value, np.dtype(backwards))
                reordered += 1
    assert reordered >= 5
    assert continued(codec.load(codec.dump(state))) == continued(codec.load(snapshot))


def test_a_newer_version_of_any_part_of_a_monitor_is_refused(snapshot):
    state = codec.load(snapshot)
    refused = set()
    for node in versioned(state):
        for name in node[VERSIONS]:
            node[VERSIONS][name] += 1
            with pytest.raises(NewerFormatError, match=f"{name} was saved by a newer release"):
                Monitor.restored(state)
            node[VERSIONS][name] -= 1
            refused.add(name)
    assert refused >= {"monitor", "aligner", "clock", "pipeline", "scorer", "map", "oving map"}


def test_a_newer_monitor_is_refused_before_its_settings_are_read(snapshot):
    state = codec.load(snapshot)
    state[VERSIONS]["monitor"] += 1
    state["settings"]["not_yet_invented"] = True
    with pytest.raises(NewerFormatError):
        Monitor.restored(state)


def test_any_key_missing_from_a_monitor_is_named(snapshot):
    state = codec.load(snapshot)
    checked = 0
    for node in versioned(state):
        for key in [key for key in node if key != VERSIONS]:
            value = node.pop(key)
            with pytest.raises(StateError, match=f"lacks '{key}'"):
                Monitor.restored(state)
            node[key] = value
            checked += 1
    assert checked > 100


@pytest.mark.parametrize("given_first", [0, 100, 550])
def test_a_map_used_alone_can_be_saved_at_any_stage(given_first):
    whole = Oving(nodes=20).partial_fit(VALUES)
    first = Oving(nodes=20)
    if given_first:
        first.partial_fit(VALUES[:given_first])
    second = Oving.restored(stored(first), first.options).partial_fit(VALUES[given_first:])
    assert second.transform(VALUES).tobytes() == whole.transform(VALUES).tobytes()


# Classes that declare nothing


def test_annotated_attributes_are_saved_beside_a_base_classs_declared_ones():
    class Outside(Tally):
        weights: np.ndarray
        rng: np.random.Generator
        inner: Timer
        unset: int

    outside = Outside()
    outside.weights = np.arange(3.0)
    outside.rng = np.random.default_rng(1)
    outside.inner = Timer.from_state({"time": 1})
    outside.not_annotated = 1
    restored = Outside.from_state(stored(outside))
    assert set(vars(restored)) == {"_total", "_ranges", "_extremes", "weights", "rng", "inner"}
    assert restored.weights.tolist() == [0, 1, 2]
    assert restored.rng.random() == outside.rng.random()
    assert restored.inner.seconds == 60


def our_saved_classes():
    for module in pkgutil.walk_packages(topostream.__path__, "topostream."):
        for thing in vars(importlib.import_module(module.name)).values():
            if isinstance(thing, type) and issubclass(thing, Saved):
                yield thing


def test_none_of_our_classes_relies_on_annotations():
    classes = set(our_saved_classes())
    assert len(classes) > 10
    assert [cls for cls in classes if undeclared_attributes(cls)] == []


def test_no_class_of_ours_shares_a_key_or_a_format_name_with_its_base():
    for cls in our_saved_classes():
        formats = declared_formats(cls)
        keys = [key for each in formats for key in each.fields]
        assert len(set(keys)) == len(keys), cls
        assert len({each.name for each in formats}) == len(formats), cls
