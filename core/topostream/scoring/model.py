"""What is normal for a stream: the arrays that the scorer's kernels learn in."""

from typing import Self

import numpy as np

from topostream.arrays import Array, Floats, Floats32, Ints
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import Field, StateFormat
from topostream.samples import Samples
from topostream.scoring import (
    advice,
    baseline,
    burst,
    conditions,
    cycle,
    drift,
    dynamics,
    incidents,
    inputs,
    ladder,
    limits,
    novelty,
    pace,
    readout,
    selection,
    settling,
    step,
    stuck,
    tuning,
)
from topostream.scoring.records import CYCLE, RELATION, SIGNALS, TESTED, record
from topostream.scoring.rungs import RUNGS, SLOW

CHANNEL = record(
    "value",  # standard, less the offset; NaN if there is none
    "expected",  # in the user's units
    "strongest",  # the largest of `evidence`
    "lingering",  # its recent peak, up to 1
    error=("<f8", TESTED),
    scale=("<f8", TESTED),  # standard units in one unit of each error
    evidence=("<f8", SIGNALS),  # 1 is at the limit
    rung=("<i8", SIGNALS),  # the one that gave each signal's evidence
    present="?",
    stepped="?",  # whether its baseline held a step
    source=inputs.INPUT,
    dynamics=dynamics.DYNAMICS,
    condition=conditions.CONDITION,
    jump=burst.JUMP,
    cycle=cycle.CYCLE_STATE,
    wear=drift.WEAR,
    member=incidents.MEMBER,
    stuck=stuck.STUCK_STATE,
    state=novelty.STATE,
    slow=ladder.SLOW_STATE,
    relation=readout.RELATION_STATE,
    advice=advice.ADVICE,
)
STREAM = record(
    "log_channels",
    "line",  # the threshold, as evidence
    "accept_samples",  # an incident is accepted when it has lasted both of these
    "accept_seconds",
    "accept",  # the same, in samples
    "changes",  # lasting changes of late, and the count of samples at the last
    "changed_at",
    "changeable",  # from 0, if there have been none, towards 1
    "sudden_factor",  # on evidence: at its onset, once it lasts, and of a lasting broken relation
    "lasting_factor",
    "relation_factor",
    knot="<i8",
    alarming="<i8",  # how many channels are in an alarm
    open="<i8",  # how many incidents are open
    normal_states="<i8",  # how many the operator has named
    advised="?",  # whether there are any, or a direction or a tolerance
    has_context="?",
    judging="?",  # false in the baseline
    learning="?",
    may_settle="?",
    attention="?",
    pace=pace.PACE,
    novelty=novelty.NOVELTY_STATE,
    burst=burst.BURST_STATE,
    drift=drift.DRIFT_STATE,
)
# In the order in which `step.run` takes them, each with its type if it holds records.
_ARRAYS = {
    "stream": STREAM,
    "channels": CHANNEL,
    "tests": ladder.TEST,
    "histories": limits.HISTORY,
    "slots": incidents.INCIDENT,
    "features": None,
    "members": None,
    "groups": readout.GROUP,
    "moments": None,
    "curve": cycle.KNOT,
    "codebook": None,
    "nodes": None,
    "drifts": None,
}
_BY_CHANNEL = ("channels", "tests", "histories", "codebook", "drifts")
_NO_RESULTS = np.zeros((0, 0), np.uint8), np.zeros(0, np.int64), np.zeros(0, np.int64)


class Model(Saved):
    """The scorer's state, for C channels.

    Attributes
    ----------
    stream : (1,) of `STREAM`.
    channels : (C,) of `CHANNEL`.
    tests, histories : (C, signals, rungs): the ladder's means, and their records in health.
    slots : The open incidents.
    features, members, groups, moments : The readout's inputs, and what it has learned of them.
    curve : (knots, C): the nominal cycle.
    codebook, nodes : The learned states.
    drifts : (C, buckets): what drifts are fitted to.
    """

    state_format = StateFormat(
        "scorer model", {name: Field(name, kind) for name, kind in _ARRAYS.items()}
    )

    def __init__(self, sources: Array, groups: Ints) -> None:
        """A model that has seen nothing, for channels with these `inputs.INPUT` records."""
        count = len(sources)
        self.stream: Array = np.zeros(1, STREAM)
        self.channels: Array = np.zeros(count, CHANNEL)
        self.tests: Array = np.zeros((count, TESTED, ladder.MEANS), ladder.TEST)
        self.histories: Array = np.zeros((count, TESTED, RUNGS), limits.HISTORY)
        self.slots: Array = np.zeros(incidents.SLOTS, incidents.INCIDENT)
        self.features: Floats = np.zeros(count * readout.FEATURES)
        self.curve: Array = np.zeros((0, count), cycle.KNOT)
        self.codebook: Floats32 = np.zeros((count, novelty.FEATURES, novelty.NODES), np.float32)
        self.nodes: Floats32 = np.zeros((novelty.NODE_ROWS, novelty.NODES), np.float32)
        self.drifts: Floats32 = np.full((count, drift.BUCKETS), np.nan, np.float32)
        self._regroup(groups)
        self.nodes[novelty.MADE] = novelty.UNUSED
        self.stream["knot"] = -1
        self.stream["drift"]["length"] = drift.FIRST_BUCKET
        self.stream["pace"]["rungs"] = SLOW + 1
        for name in ("previous", "now", "shown"):
            self.stream["pace"][name] = np.nan
        channels = self.channels
        channels["source"] = sources
        channels["scale"] = 1.0
        channels["advice"]["excused"] = np.inf
        channels["advice"]["low"] = np.nan
        channels["cycle"]["low"] = np.nan
        channels["stuck"]["zero"] = np.nan
        channels["stuck"]["resting"] = np.nan
        channels["condition"]["other"] = np.nan
        channels["condition"]["calm"] = 1e9
        channels["condition"]["gate"] = ladder.MEANS
        channels["member"]["slot"] = incidents.NONE
        channels["member"]["standing_slot"] = incidents.NONE

    @classmethod
    def fitted(
        cls, samples: Samples, event_time: Floats, sources: Array, period: float | int | None
    ) -> Self:
        """Learn a baseline in order, so that limits come from errors on samples not yet seen.

        `period` is a count of samples if it is an int, and otherwise seconds.
        """
        usual = pace.usual_step(event_time)
        seconds = usual or pace.UNTIMED_STEP
        steps = np.diff(event_time, prepend=np.nan)
        elapsed = np.where(samples.gap, np.nan, np.where(steps > 0, steps, seconds))
        found = baseline.examine(samples.values, elapsed, sources)
        readings = np.where(found.junk, np.nan, samples.values)
        with np.errstate(over="ignore"):
            standard = (readings - found.sources["origin"]) / found.sources["unit"]
        model = cls(found.sources, selection.groups(standard.clip(-1e6, 1e6)))
        model.stream["pace"]["step"] = seconds
        model.stream["pace"]["timed"] = usual is not None
        model.set_period(period)
        zero = -found.sources["origin"] / found.sources["unit"]
        model.channels["stuck"]["zero"] = np.where(found.signed, np.nan, zero)
        model.channels["stuck"]["resting"] = np.where(found.exact, found.rare, np.nan)
        model.channels["condition"]["other"] = np.where(found.exact, np.nan, found.rare)
        model.channels["stepped"] = found.stepped
        # At first every state is new and every relation poor. That must set no limits.
        third = len(readings) // 3
        clean = Samples(readings, samples.timing)
        model.run(clean[:third], event_time[:third], True, _NO_RESULTS, 0)
        for field in ("peak", "peaks", "healthy"):
            model.stream["novelty"][field] = 0
        model.histories["peaks"][:, RELATION] = 0.0
        model.run(clean, event_time, True, _NO_RESULTS, third)
        model._end_baseline()
        return model

    def __len__(self) -> int:
        return len(self.channels)

    def run(
        self, samples: Samples, event_time: Floats, learn: bool, results: step.Results, start: int
    ) -> int:
        """See `step.run`."""
        arrays = (
            self.stream, self.channels, self.tests, self.histories, self.slots, self.features,
            self.members, self.groups, self.moments, self.curve, self.codebook, self.nodes,
            self.drifts,
        )  # fmt: skip
        return step.run.call(
            samples.values, samples.timing, event_time, arrays, tuning.TUNING, learn, results, start
        )

    def copy(self) -> Self:
        copied = self.__new__(type(self))
        for name in _ARRAYS:
            # Bytes copy much faster than nested records do.
            array = getattr(self, name)
            setattr(copied, name, array.view(np.uint8).copy().view(array.dtype))
        return copied

    def set_period(self, period: float | int | None) -> None:
        """Start the nominal cycle afresh: a count of samples if `period` is an int, or seconds."""
        in_samples = period or 0.0
        if isinstance(period, float):
            in_samples = period / self.stream["pace"]["step"][0]
        self.stream["pace"]["period"] = in_samples
        self.stream["knot"] = -1
        self.curve = np.zeros((cycle.knots(in_samples), len(self)), cycle.KNOT)
        self.channels["cycle"] = np.zeros(1, cycle.CYCLE_STATE)
        self.channels["cycle"]["low"] = np.nan
        self.tests[:, CYCLE] = np.zeros(1, ladder.TEST)
        self.histories[:, CYCLE] = np.zeros(1, limits.HISTORY)

    def accept(self, channel: int) -> None:
        """Take a channel's present state as normal."""
        settling.accept(
            self.channels, self.tests, self.histories, self.stream, tuning.TUNING, channel
        )

    def widen(self, wide: "Model") -> None:
        """Take on the extra channels of `wide`, a model of recent samples. The others go on."""
        old = len(self)
        for name in _BY_CHANNEL:
            setattr(self, name, _joined(getattr(self, name), getattr(wide, name)[old:]))
        self.features = np.concatenate([self.features, wide.features[len(self.features) :]])
        self.curve = np.hstack(
            [self.curve, np.zeros((len(self.curve), len(wide) - old), cycle.KNOT)]
        )
        self.channels["cycle"][old:] = np.zeros(1, cycle.CYCLE_STATE)
        self.channels["cycle"]["low"][old:] = np.nan
        self.tests[old:, CYCLE] = np.zeros(1, ladder.TEST)
        self.histories[old:, CYCLE] = np.zeros(1, limits.HISTORY)
        self.codebook[old:] = self.channels["state"]["means"][old:, :, None]
        self.drifts[old:] = np.nan
        self._regroup(wide.members)

    def narrow(self, kept: Ints) -> None:
        """Keep only the channels at these positions, in this order."""
        position = np.full(len(self), -1)
        position[kept] = np.arange(len(kept))
        self._drop_relations_on(position < 0)
        for name in _BY_CHANNEL:
            setattr(self, name, getattr(self, name)[kept])
        self.features = self.features.reshape(-1, readout.FEATURES)[kept].ravel()
        self.curve = np.ascontiguousarray(self.curve[:, kept])
        owners, kinds = np.divmod(self.channels["relation"]["inputs"], readout.FEATURES)
        self.channels["relation"]["inputs"] = position[owners].clip(0) * readout.FEATURES + kinds
        self.slots["lead"] = position[self.slots["lead"]].clip(0)
        order = position[self.members[self.members >= 0]]
        self._regroup(selection.in_groups(order[order >= 0]))

    def restart(self, channel: int, source: Array) -> None:
        """Forget one channel, whose values have a new meaning. It warms up as it goes."""
        blank = Model(source[None], np.zeros((1, 1), np.int64))
        blank.channels["member"] = self.channels["member"][channel]
        for field in ("context", "direction", "tolerance"):
            blank.channels["advice"][field] = self.channels["advice"][field][channel]
        blank.channels["stuck"]["zero"] = -source["origin"] / source["unit"]
        self.stream["novelty"]["recent"] = novelty.HUSH
        blank.channels["condition"]["calm"] = 1.0
        self._drop_relations_on(np.arange(len(self)) == channel)
        for name in _BY_CHANNEL:
            getattr(self, name)[channel] = getattr(blank, name)[0]
        self.curve[:, channel] = np.zeros(1, cycle.KNOT)
        group = np.flatnonzero((self.members == channel).any(axis=1))
        self.groups[group] = np.zeros(1, readout.GROUP)
        self.moments[group] = 0.0

    def _drop_relations_on(self, lost: Array) -> None:
        relations = self.channels["relation"]
        used = np.arange(readout.INPUTS) < relations["count"][:, None]
        broken = (lost[relations["inputs"] // readout.FEATURES] & used).any(axis=1)
        relations[broken] = np.zeros(1, readout.RELATION_STATE)
        self.tests[broken, RELATION] = np.zeros(1, ladder.TEST)
        self.histories[broken, RELATION] = np.zeros(1, limits.HISTORY)

    def _regroup(self, members: Ints) -> None:
        """Start the readout's moments again. Relations keep their weights until those catch up."""
        size = members.shape[1] * readout.FEATURES
        self.members: Ints = members
        self.groups: Array = np.zeros(len(members), readout.GROUP)
        self.moments: Floats = np.zeros((len(members), size + 1, size))
        self.stream["log_channels"] = np.log(max(len(self), 1))

    def _end_baseline(self) -> None:
        limits.finish_baseline(
            self.channels, self.tests, self.histories, self.stream, tuning.TUNING
        )
        self.stream["judging"] = True
        self.stream["lasting_factor"] = 1.0
        self.stream["relation_factor"] = 1.0


def _joined(first: Array, second: Array) -> Array:
    # Concatenation would drop the records' alignment, and so compile the kernels anew.
    joined = np.zeros((len(first) + len(second), *first.shape[1:]), first.dtype)
    joined[: len(first)] = first
    joined[len(first) :] = second
    return joined
