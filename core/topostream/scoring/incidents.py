"""Groups outliers into incidents. Each channel is in one active incident at most.

An outlier on a new channel joins an incident that is still spreading, and otherwise opens its own.
"""

import math

import numpy as np

from topostream.arrays import Array, Floats
from topostream.kernels.jit import exact_kernel, inlined
from topostream.scoring.explanation import CERTAIN, rated
from topostream.scoring.readout import uses
from topostream.scoring.records import SIGNALS, SPIKE, Record, record

SLOTS = 32
# An incident ends after this many values without an outlier. A marginal or gradual one, which
# flickers, waits this share of its length as well.
QUIET = 20.0
_FLICKER = 0.125
_MARGINAL = 0.75
# Samples that lack the guilty channel say nothing of it, but no incident waits longer than this.
_BLIND = 200
# A fault is spreading for this many samples after it reaches a channel, unless it has paused.
_SPREADING = 30
_PAUSE = 3.0
# Later, a channel joins only if it creeps over the threshold, by less than this factor, and
# predicts or is predicted by a member; or if the incident already has this many.
_CREEPING = 2.0
_MANY = 3
# In an old incident, a jump is another fault if it is this many times the incident's peak. So is
# a spike away from health that is so many times the rms of the channel's jumps in its alarm.
_WORSE = 2.5
_RARER = 3.3
# An incident at a hard limit goes on until the channel is this many of its usual moves inside it.
_DEADBAND = 3.0
NONE = -1

INCIDENT = record(
    "start",
    "end",
    "claimed",  # the first outlier's time, while that is in doubt
    "peak",  # the largest evidence
    "peak_score",
    "blame",  # the sum of all its channels'
    "quiet",  # values of the leading channel since the last outlier
    id="<i8",  # 0 if the slot is free
    last="<i8",  # the `seq` of its last outlier, of its peak, and of the last channel to join
    peak_seq="<i8",
    joined="<i8",
    hovered="<i8",  # and at which its channel was last within the noise of a hard limit
    signal="<i8",
    lead="<i8",
    members="<i8",
    standing="?",
    ending="?",  # whether it has gone quiet
    superseded="?",
    due="?",  # whether it has lasted long enough to be accepted automatically
    lasting="?",  # whether it is a drift or beyond a hard limit, and so is never accepted unasked
)
MEMBER = record(
    "blame",  # the sum of its shares, and the largest
    "most",
    "observed",  # at the largest
    "expected",
    "outliers",
    slot="<i8",  # of its active incident, and of its standing one; NONE for none
    standing_slot="<i8",
)


@inlined
def _related(channels: Array, j: int, slot: int) -> bool:
    for other in range(len(channels)):
        member = channels[other].member.slot == slot
        if member and (uses(channels[j].relation, other) or uses(channels[other].relation, j)):
            return True
    return False


@inlined
def _slot_for(channels: Array, slots: Array, j: int, seq: int, line: float) -> int:
    """The active incident that a channel should join, or else a free slot."""
    creeping = channels[j].strongest < _CREEPING * line and channels[j].evidence[SPIKE] <= line
    free = NONE
    joined = NONE
    newest = NONE
    for slot in range(SLOTS):
        incident = slots[slot]
        if not incident.id:
            free = slot
        elif not (incident.standing or incident.ending):
            spreading = seq - incident.joined <= _SPREADING
            spreading &= incident.quiet < _PAUSE or channels[j].strongest < _CREEPING * line
            kin = creeping and (incident.members >= _MANY or _related(channels, j, slot))
            if newest == NONE or incident.id > slots[newest].id:
                newest = slot
            if (spreading or kin) and (joined == NONE or incident.id > slots[joined].id):
                joined = slot
    if joined != NONE:
        return joined
    return free if free != NONE else newest


@inlined
def _open(incident: Record, when: Record, now: float) -> None:
    """The last time believed stands in for one in doubt."""
    doubted = not (math.isnan(now) or math.isnan(when.t) or when.t == now)
    incident.id = when.seq
    incident.claimed = when.t if doubted else np.nan
    incident.start = now if doubted else when.t
    incident.end = incident.start


@inlined
def _confirm_start(incident: Record, now: float) -> None:
    """A doubted time was true if the clock has since passed it, as it does after a gap."""
    if incident.start <= incident.claimed <= now:
        incident.start = incident.claimed
        incident.end = max(incident.end, incident.claimed)
        incident.claimed = np.nan


@inlined
def _add_outlier(
    channels: Array, slots: Array, j: int, reading: float, when: Record, stream: Record
) -> None:
    channel = channels[j]
    member = channel.member
    if member.slot == NONE:
        member.slot = _slot_for(channels, slots, j, when.seq, stream.line)
        member.blame = 0.0
        member.most = 0.0
        member.outliers = 0.0
        slots[member.slot].members += 1
        slots[member.slot].joined = when.seq
    incident = slots[member.slot]
    if not incident.id:
        _open(incident, when, stream.pace.now)
    if incident.last != when.seq or channel.strongest > channels[incident.lead].strongest:
        incident.lead = j
    member.outliers += 1.0
    incident.last = when.seq
    incident.quiet = 0.0
    incident.lasting |= channel.strongest >= CERTAIN
    if when.t == stream.pace.now and when.t >= incident.start:
        incident.end = when.t
    if channel.strongest > incident.peak:
        incident.peak = channel.strongest
        incident.peak_score = rated(channel.strongest)
        incident.peak_seq = when.seq
        for signal in range(SIGNALS):
            if channel.evidence[signal] == channel.strongest:
                incident.signal = signal
    if channel.strongest > member.most:
        member.most = channel.strongest
        member.observed = reading
        member.expected = channel.expected


@exact_kernel
def extend(channels: Array, slots: Array, readings: Floats, when: Record, stream: Record) -> None:
    """Take in one sample's evidence. Ask for attention if an incident must be ended or accepted."""
    lead = 0
    for j in range(len(channels)):
        lead = j if channels[j].strongest > channels[lead].strongest else lead
    strongest = channels[lead].strongest
    if strongest <= stream.line and not stream.open:
        return
    for turn in range(len(channels) + 1 if strongest > stream.line else 0):
        j = turn - 1 if turn else lead
        if channels[j].strongest > stream.line and (turn == 0 or j != lead):
            _add_outlier(channels, slots, j, readings[j], when, stream)
    for j in range(len(channels)):
        member = channels[j].member
        if member.slot != NONE and channels[j].strongest > stream.line:
            most = channels[slots[member.slot].lead].strongest
            blame = rated(most) * (channels[j].strongest / most) ** 4
            member.blame += blame
            slots[member.slot].blame += blame
    stream.open = 0
    for slot in range(SLOTS):
        incident = slots[slot]
        if incident.id:
            stream.open += 1
            _confirm_start(incident, stream.pace.now)
            _age(incident, channels[incident.lead], when.seq, stream)


@inlined
def _is_worse(channel: Record, incident: Record, line: float) -> bool:
    jump = channel.evidence[SPIKE]
    rare = channel.error[SPIKE] ** 2 > _RARER**2 * channel.condition.noise > 0.0
    away = (channel.source.reading - channel.expected) / channel.source.change > 0.5
    return bool(jump > _WORSE * incident.peak or (jump > max(line, 1.0) and rare and away))


@inlined
def supersede(channels: Array, slots: Array, seq: int, line: float) -> bool:
    """Mark an old incident as ended if one of its channels jumps further from health."""
    for j in range(len(channels)):
        slot = channels[j].member.slot
        old = slot != NONE and seq - slots[slot].id > _SPREADING
        if old and not slots[slot].lasting and _is_worse(channels[j], slots[slot], line):
            slots[slot].superseded = True
            return True
    return False


@inlined
def _is_near_limit(channel: Record) -> bool:
    source = channel.source
    band = _DEADBAND * math.sqrt(channel.dynamics.lagged) * source.unit
    return bool(source.reading > source.high - band or source.reading < source.low + band)


@inlined
def _age(incident: Record, lead: Record, seq: int, stream: Record) -> None:
    if incident.peak >= CERTAIN and lead.present and _is_near_limit(lead):
        incident.hovered = seq
        incident.quiet = 0.0
    elif not incident.standing and incident.last != seq:
        incident.quiet += lead.present
        wait = QUIET
        gradual = lead.condition.gradual and not lead.condition.away
        if gradual or rated(incident.peak / stream.line) < _MARGINAL:
            wait += _FLICKER * min(incident.last - incident.id, stream.pace.settle)
        unseen = seq - max(incident.last, incident.hovered)
        incident.ending |= incident.quiet >= wait or unseen >= _BLIND + wait
    going_on = incident.standing or (incident.last == seq and not incident.lasting)
    incident.due = stream.learning and going_on and seq - incident.id + 1 >= stream.accept
    stream.attention |= incident.ending or incident.due


@exact_kernel
def resume(channels: Array, slots: Array, readings: Floats, timing: Array, streams: Array) -> None:
    """`extend` by the one sample in `timing`, once the incident that it supersedes is closed."""
    extend(channels, slots, readings, timing[0], streams[0])
    streams[0].attention = False
