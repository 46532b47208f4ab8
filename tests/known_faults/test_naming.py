"""Naming faults in a Monitor."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fixtures import make
from tests.reliability.test_formats import unzipped
from tests.streams import simulated
from topostream import Monitor
from topostream.faults import examples, library, summary
from topostream.faults.signature import Signature
from topostream.persistence import codec
from topostream.schema.incidents import check_label
from topostream.schema.limits import PastLimitError

CHANNELS = ["a", "b", "c", "d"]
BOTH = pytest.mark.parametrize("classifier", ["nearest", "cascade"])


class Rig:
    """A Monitor on a simulated stream, with faults made to order."""

    def __init__(self, **settings):
        self.monitor = Monitor(CHANNELS, maps=[], **settings)
        self.values, _ = simulated(12_000)
        self.noise = np.random.default_rng(1).normal(size=1000)
        self.run(600)

    def run(self, count, change=None):
        rows = self.values[self.monitor.seq :][:count, : len(self.monitor.channels)].copy()
        if change:
            change(rows)
        self.points = self.monitor.update(rows)
        return self.points.incidents

    def fault(self, channel, size=8.0, length=60, kind="step", calm=251):
        """The incident that the fault causes, as it is after `calm` more samples."""

        def change(rows):
            column = rows[:length, channel]
            if kind == "stuck":
                column[:] = column[0]
            else:
                column += size * (self.noise[:length] if kind == "noise" else 1)

        return self.run(length + calm, change)[0]

    def teach(self, label, *fault, **options):
        incident = self.fault(*fault, **options)
        self.monitor.name_incident(incident.id, label)
        return incident


def named_as(incident):
    return incident.looks_like and incident.looks_like.label


@BOTH
def test_one_example_names_a_fault_at_any_size_and_length_and_no_other(classifier):
    rig = Rig(fault_classifier=classifier)
    assert rig.teach("high", 1).looks_like is None
    assert named_as(rig.fault(1, 20, 15)) == "high"
    rig.teach("erratic", 1, 3, kind="noise")
    rig.teach("frozen", 2, kind="stuck")
    again = rig.fault(1, 4, 200)
    assert (named_as(again), again.label) == ("high", None)
    assert 0.8 < again.looks_like.confidence <= 1
    assert named_as(rig.fault(1, 6, 120, "noise")) == "erratic"
    assert named_as(rig.fault(2, length=90, kind="stuck")) == "frozen"
    for other in [{"channel": 0}, {"channel": 3}, {"channel": 1, "size": -8}, {"channel": 2}]:
        assert rig.fault(**other).looks_like is None


def test_a_step_is_named_at_its_first_sample():
    rig = Rig()
    rig.teach("high", 1)
    assert named_as(rig.fault(1, length=1, calm=0)) == named_as(rig.monitor.incident) == "high"


def test_a_frozen_channel_outweighs_what_follows_from_it():
    def with_effects(rows):
        rows[:150, 2] = rows[0, 2]
        rows[20:150, 0] += 30

    rig = Rig()
    rig.teach("frozen", 2, kind="stuck")
    rig.teach("high", 0)
    assert named_as(rig.run(200, with_effects)[0]) == "frozen"


def test_a_name_from_one_sample_is_not_sure():
    rig = Rig()
    rig.teach("high", 1)
    first = rig.fault(1, length=1, calm=0)
    assert named_as(first) == "high"
    assert first.looks_like.confidence <= 0.75 < rig.fault(1).looks_like.confidence


def test_a_label_that_cannot_be_seen_is_refused():
    with pytest.raises(ValueError, match="can be seen"):
        check_label("\u200b \u200b")


def test_two_names_for_the_same_thing_lower_the_confidence():
    rig = Rig()
    rig.teach("one", 1)
    sure = rig.fault(1)
    rig.monitor.name_incident(sure, "other")
    assert rig.fault(1).looks_like.confidence < 0.7 < sure.looks_like.confidence


def test_names_can_change_and_go_and_the_open_incident_follows():
    rig = Rig()
    first, open_ = rig.fault(1), rig.fault(1, calm=0)
    monitor = rig.monitor
    (changed,) = monitor.name_incident(first.id, " leak ")
    assert (changed.id, named_as(changed), changed) == (open_.id, "leak", monitor.incident)
    assert named_as(*monitor.name_incident(first.id, "valve")) == "valve"
    (fault,) = monitor.known_faults
    assert (fault.label, [example.id for example in fault.examples]) == ("valve", [first.id])
    assert named_as(*monitor.name_incident(first.id, None)) is None
    monitor.name_incident(first.id, "valve")
    assert named_as(*monitor.forget_fault("valve")) is None
    assert monitor.known_faults == []


def test_an_open_incident_is_learned_at_once_and_again_when_it_is_over():
    rig = Rig()
    open_ = rig.fault(1, length=2, calm=0)
    assert rig.monitor.name_incident(open_.id, "high")[0].label == "high"
    assert len(rig.monitor.casebook.signature(open_.id)) == 1
    closed = rig.fault(1, length=120)
    assert (closed.id, closed.label, closed.looks_like) == (open_.id, "high", None)
    assert len(rig.monitor.casebook.signature(open_.id)) > 1


def test_examples_outlive_relearning_a_new_classifier_and_late_channels():
    rig = Rig()
    rig.teach("high", 1)
    rig.monitor.relearn()
    rig.run(600)
    rig.monitor.configure(rig.monitor.settings.patched({"fault_classifier": "cascade"}))
    rig.monitor.add_channels(["e"])
    rig.values = np.column_stack([rig.values, np.random.default_rng(2).normal(size=12_000)])
    assert named_as(rig.fault(1, calm=700)) == "high"
    rig.teach("late", 4, 12)
    assert [named_as(rig.fault(channel, 15)) for channel in (1, 4)] == ["high", "late"]


def test_an_incident_that_is_no_longer_kept_is_learned_from_its_points_or_its_record(monkeypatch):
    rig = Rig()
    rig.run(500)
    before, old = rig.points.records, rig.fault(1, length=120)
    recalled = Signature.recalled(old, np.concatenate([before, rig.points.records]))
    kept = rig.monitor.casebook.signature(old.id)
    assert np.array_equal(Signature.from_lists(recalled.as_lists()).features, kept.features)
    assert Signature.recalled(old, rig.points.records) is None

    monkeypatch.setattr(examples, "_UNNAMED_BYTES", 1)
    rig.fault(2)
    with pytest.raises(KeyError, match="no recent incident"):
        rig.monitor.name_incident(old.id, "high")
    rig.monitor.name_incident(old, "high")
    assert [named_as(rig.fault(1, size)) for size in (5, -5)] == ["high", None]


def test_a_stream_without_names_does_no_sums_and_keeps_little(monkeypatch):
    monkeypatch.setattr(summary, "_sums", None)
    monkeypatch.setattr(examples, "_UNNAMED_BYTES", 100_000)
    rig = Rig()
    for turn in range(20):
        rig.fault(turn % 4)
    assert len(codec.dump(rig.monitor.casebook.state())) < 150_000


def test_examples_are_limited(monkeypatch):
    monkeypatch.setattr(library, "MAX_EXAMPLES", 1)
    rig = Rig()
    first = rig.teach("one", 1)
    with pytest.raises(PastLimitError, match="named incidents"):
        rig.teach("two", 2)
    rig.monitor.name_incident(first.id, "renamed")


def test_wild_and_missing_readings_do_no_harm():
    rig = Rig(fault_classifier="cascade")
    rig.values[::3, 0], rig.values[700:1500, 3] = np.nan, np.nan
    rig.teach("huge", 1, 1e308)
    assert named_as(rig.fault(1, 1e200)) == "huge"


def story(classifier, cuts):
    """Every incident, and the final state, when the stream is cut and reloaded at `cuts`."""
    faults = [(600, 70, 1), (900, 40, 2), (1000, 150, 1), (1200, 3, 0), (1290, 60, 2)]
    values, _ = simulated(1340, faults=faults)
    commands = {920: (601, "one"), 930: (901, "two"), 1100: (601, "three")}
    monitor, seen = Monitor(CHANNELS, maps=[], fault_classifier=classifier), {}
    for end in sorted({*cuts, *commands, len(values)}):
        seen |= {each.id: each for each in monitor.update(values[monitor.seq : end]).incidents}
        if end in commands:
            seen |= {each.id: each for each in monitor.name_incident(*commands[end])}
        if end in cuts[:3]:
            monitor = Monitor.load(monitor.save())
    return seen, codec.dump(monitor.casebook.state())


@BOTH
@settings(max_examples=12, deadline=None)
@given(cuts=st.lists(st.integers(550, 1339), max_size=8), singly=st.integers(590, 1200))
def test_batching_and_reloading_change_nothing(classifier, cuts, singly):
    whole = story(classifier, [])
    assert [named_as(each) for each in whole[0].values()] == [None, None, "three", None, "two"]
    assert story(classifier, [*cuts, *range(singly, singly + 100)]) == whole


@given(st.text(st.characters(), max_size=220))
def test_a_label_is_refused_or_is_one_line_that_can_be_stored(text):
    try:
        label = check_label(text)
    except ValueError:
        return
    assert [label] == label.encode().decode().splitlines() == [check_label(label)]


@pytest.mark.parametrize("more", [0, 5])
def test_an_incident_that_an_earlier_release_saved_while_open_can_be_named(more):
    monitor = Monitor.load(unzipped(1, "monitor"))
    monitor.update(make.VALUES[600:][:more], make.T[600:][:more])
    monitor.name_incident(monitor.incident.id, "old")
    again = make.VALUES[monitor.seq :].copy()
    again[-100:-80, 1] += 8
    incidents = monitor.update(again, make.T[monitor.seq :]).incidents
    assert incidents[0].label == "old"
    assert [named_as(each) for each in incidents[1:]] == ["old", None]
