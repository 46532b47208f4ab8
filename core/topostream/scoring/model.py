"""What is normal for a stream: its units, partners, nominal cycle and tracks."""

import math
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from topostream.arrays import Array, Bools, Floats, Floats32, Ints
from topostream.persistence.codec import State
from topostream.samples import TIMING, Samples
from topostream.scoring import cycle, partners, tracks, tuning, units
from topostream.scoring.tracks import CONTEXT, CYCLE, OWN, RELATION, VIEWS
from topostream.scoring.watch import Findings, findings, watch

# Tracks learn at every sample; the cycle and the partners, at the end of each block.
BLOCK = 128
_KEPT = 2 * BLOCK
# One row in this many is kept to choose partners from.
_THINNING = 5
# Channels take turns to choose partners anew: each once in this many blocks, and few at a time.
_ROUND = 16
_AT_ONCE = 8
# Whether the stream wanders is judged once in this many blocks.
_REVIEW = 4


@dataclass(slots=True)
class Model:
    units: Array  # (channels,)
    tracks: Array  # (channels, VIEWS)
    context: Array  # (1,)
    partners: Ints  # (channels, PARTNERS); -1 for none
    weights: Floats
    trend: Floats  # (channels,)
    rows: Floats32  # (2, channels, ROWS)
    curve: Floats  # (knots, channels)
    seen: Floats
    values: Floats  # (_KEPT, channels): a ring of the latest standard values
    healthy: Bools
    phase: Floats
    per_knot: float = 1.0
    remembered: int = 0  # rows ever put in `rows`
    count: int = 0  # samples ever taken

    @classmethod
    def blank(cls, scales: Array) -> Self:
        channels = len(scales)
        return cls(
            units=scales,
            tracks=tracks.blank(channels, VIEWS),
            context=np.zeros(1, CONTEXT),
            partners=np.full((channels, partners.PARTNERS), -1),
            weights=np.zeros((channels, partners.PARTNERS)),
            trend=np.zeros(channels),
            rows=np.zeros((2, channels, partners.ROWS), np.float32),
            curve=np.zeros((0, channels)),
            seen=np.zeros((0, channels)),
            values=np.full((_KEPT, channels), np.nan),
            healthy=np.zeros((_KEPT, channels), np.bool_),
            phase=np.full(_KEPT, np.nan),
        )

    @classmethod
    def fitted(cls, baseline: Samples, known: Array | None = None) -> Self:
        """Learn a baseline in order, so that limits come from errors on samples not yet seen.

        `known` are units already in use for the first channels.
        """
        values = units.without_glitches(baseline.values)
        codes, states = units.rare(values)
        clean = Samples(np.where(codes, np.nan, values), baseline.timing)
        model = cls.blank(units.measured(clean.values))
        if known is not None:
            model.units[: len(known)] = known
        model._choose_first_partners(clean.values)
        tracks.calibrate(model.context, len(model), tuning.TUNING[0])
        # What cannot be negative rests at zero when idle, and is not stuck.
        zero = np.where((clean.values < 0).any(axis=0, keepdims=True), np.nan, 0.0)
        model.tracks["resting"][:, OWN] = units.standard(zero, model.units)
        model.tracks["rare"][:, OWN] = np.nan_to_num(units.standard(states[None], model.units)[0])
        model.context["trusting"] = True
        found = findings(BLOCK, len(model))
        for first in range(0, len(clean), BLOCK):
            model.advance(clean[first : first + BLOCK], found)
        model.context["trusting"] = False
        tracks.know_rare_states(model.tracks[:, OWN])
        model._review()
        return model

    def __len__(self) -> int:
        return len(self.units)

    @property
    def room(self) -> int:
        """How many samples are left in this block."""
        return BLOCK - self.count % BLOCK

    def advance(self, samples: Samples, found: Findings, learn: bool = True) -> None:
        """Judge and learn at most `room` samples."""
        predictors = self.units, self.partners, self.weights, self.curve, self.seen, self.per_knot
        ring, slot = (self.values, self.healthy, self.phase), self.count % _KEPT
        watch.call(
            samples.values, samples.timing, predictors, self.tracks, self.context, tuning.TUNING,
            learn, ring, slot, found,
        )  # fmt: skip
        self.count += len(samples.values)
        if self.count % BLOCK == 0:
            self._finish_block(slice(slot // BLOCK * BLOCK, (slot // BLOCK + 1) * BLOCK))

    def accept(self, length: int, since: int, spared: Bools) -> None:
        """Take as normal the `length` samples that ended `since` ago, but for `spared` channels."""
        since = min(since, BLOCK)
        # The first half may be the way there, and not the state itself.
        length = min((length + 1) // 2, _KEPT - since)
        slots = np.arange(self.count - since - length, self.count - since) % _KEPT
        fresh = self._learned_from(slots)
        troubled = (self.tracks["calm"] <= since + length) | (self.tracks["age"] > 0)
        troubled[spared] = False
        # Relations with a faulty partner have not been watched, and have moved with it.
        moved, spoilt = self._involving(troubled[:, OWN]), self._involving(spared)
        troubled[:, RELATION] |= self._partnered(troubled[:, OWN])
        troubled[spoilt, RELATION] = False
        # One that has moved and holds a fault as well cannot be learned. It is chosen anew later.
        lost = moved & spoilt
        self.partners[lost], self.weights[lost] = -1, 0.0
        self.tracks[lost, RELATION] = tracks.blank(1)
        begun = (fresh["count"] > 0) & (self.tracks["count"] > 0)
        tracks.adopt(self.tracks, fresh, troubled & begun)
        self.trend = np.where(troubled[:, OWN], self.tracks["level"][:, OWN], self.trend)

    def forget_cycle(self) -> None:
        self.curve, self.seen = self.curve[:0], self.seen[:0]
        self.context["period"], self.phase[:] = 0.0, np.nan
        self.tracks[:, CYCLE] = tracks.blank(len(self))

    def widen(self, recent: Samples) -> None:
        """Take on the extra channels of `recent`, and leave the others as they are."""
        old = len(self)
        first = int((~np.isnan(recent.values[:, old:])).any(axis=1).argmax())
        wide = Model.fitted(recent[first:], self.units)
        for name in ("units", "tracks", "partners", "weights"):
            setattr(self, name, np.concatenate([getattr(self, name), getattr(wide, name)[old:]]))
        # The recent rows may hold a fault, so partners are next chosen from those to come.
        self.rows, self.remembered = np.zeros_like(wide.rows), 0
        self.trend = self.tracks["slow"][:, OWN].copy()
        extra = ((0, 0), (0, len(wide) - old))
        self.values = np.pad(self.values, extra, constant_values=np.nan)
        self.healthy = np.pad(self.healthy, extra)
        self.curve, self.seen = np.pad(self.curve, extra), np.pad(self.seen, extra)
        self.tracks[old:, CYCLE] = tracks.blank(len(self) - old)
        tracks.calibrate(self.context, len(self), tuning.TUNING[0])

    def state(self) -> State:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {k: v.copy() if isinstance(v, np.ndarray) else v for k, v in values.items()}

    def _learned_from(self, slots: Ints) -> Array:
        """New tracks that have seen only these slots of the ring."""
        fresh, context = tracks.blank(len(self), VIEWS), self.context.copy()
        context["trusting"] = True
        plain, timing = np.zeros_like(self.units), np.zeros(len(slots), TIMING)
        plain["unit"], timing["phase"], timing["on_time"] = 1.0, self.phase[slots], True
        predictors = plain, self.partners, self.weights, self.curve, self.seen, self.per_knot
        ring = self.values[slots], self.healthy[slots], self.phase[slots]
        watch.call(
            ring[0], timing, predictors, fresh, context, tuning.TUNING,
            True, ring, 0, findings(len(slots), len(self)),
        )  # fmt: skip
        return fresh

    def _partnered(self, channels: Bools) -> Bools:
        """Which channels have one of these as a partner."""
        return np.asarray((channels[self.partners] & (self.partners >= 0)).any(axis=1))

    def _involving(self, channels: Bools) -> Bools:
        return channels | self._partnered(channels)

    def _choose_first_partners(self, baseline: Floats) -> None:
        values = units.standard(baseline, self.units)
        present = ~np.isnan(values)
        self.trend = np.nan_to_num(values[present.argmax(axis=0), np.arange(len(self))])
        self._remember(values, present, -(-len(values) // partners.ROWS))
        for channel in range(len(self)):
            self._refit(channel, 0)

    def _remember(self, values: Floats, healthy: Bools, step: int) -> None:
        span = float(tuning.TUNING["slow"][0])
        self.remembered = partners.remember(
            values, healthy, span, self.trend, self.rows, self.remembered, step
        )

    def _refit(self, channel: int, turn: int) -> None:
        filled, present = min(self.remembered, partners.ROWS), (self.partners, self.weights)
        new = np.empty(partners.PARTNERS, np.int64), np.empty(partners.PARTNERS)
        left = partners.better.call(self.rows, filled, channel, turn, tuning.TUNING, present, new)
        if not math.isnan(left):
            change = np.zeros(len(self))
            np.add.at(change, *new)
            np.subtract.at(change, self.partners[channel], self.weights[channel])
            tracks.rebase(self.tracks, channel, change, left)
            self.partners[channel], self.weights[channel] = new

    def _finish_block(self, rows: slice) -> None:
        values, healthy = self.values[rows], self.healthy[rows]
        if not len(self.curve) and not np.isnan(self.phase[rows]).all():
            knots, self.per_knot = cycle.knots(self.phase[rows])
            self.curve, self.seen = np.zeros((knots, len(self))), np.zeros((knots, len(self)))
            self.context["period"] = knots * self.per_knot
        cycle.learn(values, healthy, self.phase[rows], self.curve, self.seen, self.per_knot)
        if self.context["trusting"][0] or not self.context["learning"][0]:
            return
        self._remember(values, healthy, _THINNING if self.remembered >= partners.ROWS else 1)
        if tracks.any_held.call(self.tracks, BLOCK):
            return
        if self.count // BLOCK % _REVIEW == 0:
            self._review()
        young = self.remembered < partners.ROWS
        blocks = max(2 if young else _ROUND, -(-len(self) // _AT_ONCE))
        turn, block = divmod(self.count // BLOCK, blocks)
        for channel in range(block, len(self), blocks):
            self._refit(channel, turn)

    def _review(self) -> None:
        self.context["wandering"] = tracks.wandering(self.tracks, tuning.TUNING)
