"""A Monitor with several incidents open at once."""

from functools import cache
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.scripted import CHANNELS, SETTINGS, ScriptedScorer, readings
from topostream import Monitor
from topostream.model import pipeline
from topostream.persistence import codec

pytestmark = pytest.mark.usefixtures("scripted")
LESSONS = [(101, 40, "a", 30), (401, 40, "b", 8)]


@pytest.fixture(scope="module")
def scripted():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pipeline, "Scorer", ScriptedScorer)
        yield


def ids(incidents):
    return [incident.id for incident in incidents]


def taught(values):
    monitor = Monitor(CHANNELS, **SETTINGS)
    monitor.update(values[:700])
    monitor.name_incident(101, "hot")
    monitor.name_incident(401, "leak")
    return monitor


def test_the_incident_is_the_newest_active_one_and_each_is_accepted_by_its_id():
    values, _ = readings(400, (101, 300, "a", 8), (121, 280, "b", 8), (301, 100, "a", 200))
    monitor = Monitor(CHANNELS, **SETTINGS)
    assert ids(monitor.update(values[:150]).incidents) == ids(monitor.incidents) == [101, 121]
    assert monitor.incident.id == 121
    assert monitor.update(values[:0]).incidents == []
    monitor.update(values[150:300])
    assert (monitor.incident.id, monitor.incident.standing) == (121, True)
    monitor.update(values[300:])
    status = monitor.status()
    assert (status.incident.id, ids(status.incidents)) == (101, [101, 121])

    assert monitor.accept(7) == []
    assert ids(Monitor.load(monitor.save()).accept()) == [101, 121]
    assert ids(Monitor.load(monitor.save()).relearn()) == [101, 121]
    assert [(each.id, each.resolution) for each in monitor.accept(101)] == [(101, "accepted")]
    assert ids(monitor.incidents) == [121]


def test_a_small_fault_in_the_shadow_of_a_large_one_keeps_its_own_name():
    values, _ = readings(1000, *LESSONS, (801, 90, "a", 30), (811, 60, "b", 8))
    monitor = taught(values)
    for rows in (values[700:850], values[850:]):
        found = {each.id: each.looks_like for each in monitor.update(rows).incidents}
        assert {id_: like.label for id_, like in found.items()} == {801: "hot", 811: "leak"}
        assert min(like.confidence for like in found.values()) > 0.9


@pytest.mark.parametrize("named_at", [150, 400], ids=["open", "closed"])
def test_an_example_that_overlapped_another_fault_teaches_only_its_own_channels(named_at):
    overlapping = [(101, 90, "a", 30), (111, 60, "b", 8)]
    values, _ = readings(1200, *overlapping, (601, 40, "a", 30), (901, 40, "b", 8))
    monitor = Monitor(CHANNELS, **SETTINGS)
    monitor.update(values[:named_at])
    monitor.name_incident(111, "leak")
    alone = monitor.update(values[named_at:]).incidents[-2:]
    assert [each.looks_like and each.looks_like.label for each in alone] == [None, "leak"]


def test_an_old_standing_incident_costs_healthy_samples_nothing():
    values, _ = readings(1500, (101, 1400, "a", 8))
    monitor = Monitor(CHANNELS, **SETTINGS)
    monitor.update(values)
    assert ids(monitor.incidents) == [101]
    assert not monitor.casebook.is_following


# Nested, staggered, one that stands, and one that opens just after another's last outlier.
TANGLE = [(711, 250, "c", 9), (731, 40, "a", 30), (741, 60, "b", 8), (805, 20, "a", 30)]
VALUES, _ = readings(1100, *LESSONS, *TANGLE, (1001, 30, "b", 8), (1034, 30, "a", 30))


@cache
def story(cuts):
    monitor = taught(VALUES)
    latest = {}
    for start, stop in pairwise(sorted({700, 750, *cuts, len(VALUES)})):
        latest |= {each.id: each for each in monitor.update(VALUES[start:stop]).incidents}
        assert all(latest[each.id] == each for each in monitor.incidents)
        if stop == 750:
            latest |= {each.id: each for each in monitor.name_incident(731, "very hot")}
        if stop % 3 == 0:
            monitor = Monitor.load(monitor.save())
    signatures = [monitor.casebook.signature(id_).state() for id_ in sorted(latest)]
    return latest, codec.dump({"signatures": signatures})


@settings(max_examples=12)
@given(st.lists(st.integers(701, 1099), max_size=6), st.integers(701, 1040))
def test_overlapping_incidents_do_not_depend_on_batching_or_saving(cuts, singly):
    assert len(story(())[0]) == 6
    assert story((*cuts, *range(singly, singly + 50))) == story(())
